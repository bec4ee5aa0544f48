//! A share, and the tiles of it that are on cards.

use std::{
    ops::Range,
    sync::{Arc, Mutex, atomic::AtomicBool},
};

use itertools::Itertools;

use super::{
    band::{ColumnBand, SLAB_ROWS},
    card::Card,
    commands::Commands,
    context::GpuContext,
    policy::Claim,
    util::{lock, split},
};
use crate::{engine::Rows, error::Result};

/// A share's rows on the host, and the copies of them that are on cards.
pub(super) struct TiledShare {
    pub rows: Arc<Rows>,
    pub bands: Vec<ColumnBand>,
    /// Whether the share is of a previous version, and so gives up its room on the cards to the others.
    pub is_previous: AtomicBool,
    tiles: Mutex<Vec<Arc<Tile>>>,
}

/// A range of a share's rows that stays on a card. A product keeps alive the tiles that it began with.
pub(super) struct Tile {
    pub card: usize,
    pub context: Arc<GpuContext>,
    pub rows: Range<usize>,
    /// The rows on the device: a buffer for each band.
    pub buffers: Vec<wgpu::Buffer>,
}

impl TiledShare {
    pub fn new(rows: Arc<Rows>, band_bytes: usize) -> Self {
        let bands = split(0..rows.row_bytes(), band_bytes).map(ColumnBand).collect();
        Self { rows, bands, is_previous: false.into(), tiles: Mutex::default() }
    }

    /// The room that the whole share would take on a card.
    pub fn claim(&self) -> Claim {
        let slab_bytes = self.bands.iter().map(|band| band.size(1) as u64).sum();
        Claim { slabs: self.rows.count().div_ceil(SLAB_ROWS), slab_bytes }
    }

    /// The share's tiles, less those whose devices are lost.
    pub fn tiles(&self) -> Vec<Arc<Tile>> {
        let mut tiles = lock(&self.tiles);
        tiles.retain(|tile| !tile.context.is_lost());
        tiles.clone()
    }

    /// The number of this share's slabs that card number `card` holds.
    pub fn slabs_on(&self, card: usize) -> usize {
        self.tiles()
            .iter()
            .filter(|tile| tile.card == card)
            .map(|tile| tile.rows.len().div_ceil(SLAB_ROWS))
            .sum()
    }

    /// The rows that are in none of `ranges`.
    pub fn outside(&self, ranges: impl Iterator<Item = Range<usize>>) -> Vec<Range<usize>> {
        let mut gaps = Vec::new();
        let mut start = 0;
        for taken in ranges.sorted_by_key(|rows| rows.start) {
            gaps.push(start..taken.start);
            start = taken.end;
        }
        gaps.push(start..self.rows.count());
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    /// Drops tiles until card number `card` holds at most `slabs` slabs of the share.
    /// Says whether it dropped any.
    pub fn shrink(&self, card: usize, slabs: usize) -> bool {
        let was_larger = self.slabs_on(card) > slabs;
        while self.slabs_on(card) > slabs {
            let mut tiles = lock(&self.tiles);
            if let Some(last) = tiles.iter().rposition(|tile| tile.card == card) {
                tiles.remove(last);
            }
        }
        was_larger
    }

    /// Uploads tiles until `card`, whose number is `number`, holds `slabs` slabs of the share.
    /// Returns `false` if it has no room for them.
    pub fn grow(&self, number: usize, card: &Card, slabs: usize) -> Result<bool> {
        let sizes = &card.sizes;
        let mut wanted = slabs.saturating_sub(self.slabs_on(number)) * SLAB_ROWS;
        let gaps = self.outside(self.tiles().iter().map(|tile| tile.rows.clone()));
        for rows in
            gaps.into_iter().flat_map(|gap| split(gap, self.bands[0].rows_in(sizes.tile_bytes)))
        {
            if wanted == 0 {
                break;
            }
            let context = card.context()?;
            let rows = rows.start..rows.end.min(rows.start + wanted);
            wanted -= rows.len().next_multiple_of(SLAB_ROWS);

            let Ok(buffers) = self.allocate(&context, sizes.headroom(), rows.len()) else {
                // The card is only full, unless `guard` finds that it is lost.
                return context.guard(|| Ok(false));
            };
            let tile = Tile { card: number, context: context.clone(), rows, buffers };
            context.guard(|| self.write(&tile, sizes.buffer_bytes))?;
            lock(&self.tiles).push(tile.into());
        }
        Ok(true)
    }

    /// A buffer for each band of `rows` rows, if the device then still has `headroom` bytes to work in.
    fn allocate(
        &self,
        context: &GpuContext,
        headroom: usize,
        rows: usize,
    ) -> Result<Vec<wgpu::Buffer>> {
        let _held_meanwhile = context.buffer(headroom)?;
        self.bands.iter().map(|band| context.buffer(band.size(rows))).collect()
    }

    /// Uploads the rows of `tile`, about `at_once` bytes in each submission, and waits for them.
    fn write(&self, tile: &Tile, at_once: usize) -> Result<()> {
        let Tile { context, rows, buffers, .. } = tile;
        for (band, buffer) in self.bands.iter().zip(buffers) {
            for range in split(rows.clone(), band.rows_in(at_once)) {
                let first = range.start - rows.start;
                let mut commands = Commands::new(context);
                band.write(&mut commands, &self.rows, range, buffer, first)?;
                commands.submit()?;
            }
        }
        context.finish_all()
    }
}
