//! Turns spilled records into a layer: sorts them, chooses a shape, and writes the node files.

use std::path::Path;

use itertools::iproduct;

use super::{
    BuildReporter,
    buckets::Grain,
    contents::Contents,
    encode::Encoder,
    ordered,
    packer::Packer,
    payloads::Payloads,
    positions,
    price::{Lookups, Price},
    scratch::ScratchFile,
    shape::{Arrangement, ShapePlanner},
    sort,
    spill::Spill,
    two_choice::KeyList,
};
use crate::{
    error::Result,
    store::{
        SecretKey, files,
        secret::Signing,
        share::{self, names},
    },
    table::{
        FormatVersion, Layer,
        format_version::PartKeys,
        keys::Place,
        side::{Side, SideFile},
    },
};

/// Plans and writes layers, for a build or an update.
pub(super) struct LayerWriter<'a> {
    /// The folder for scratch files, in which each server's new files get a folder too.
    staging: &'a Path,
    /// The publisher's key, if each part's signing key is to be derived from it.
    publisher: Option<&'a SecretKey>,
}

/// A layer whose records are sorted and placed, and not yet encoded.
pub(super) struct Planned<'a> {
    lookups: Lookups<'a>,
    placed: PlacedRecords,
    /// The content of its side file, if it needs one.
    side: Option<Vec<u8>>,
    pub price: Price,
}

/// A layer's records, and the block of each.
struct PlacedRecords {
    arrangement: Arrangement,
    /// The packed records, back to back.
    sorted: ScratchFile,
    /// The keys of those records, which an arrangement in two parts needs.
    keys: Option<KeyList>,
}

impl<'w> LayerWriter<'w> {
    /// A writer of layers into the folder `staging`, for a table of the version `format`.
    pub fn new(staging: &'w Path, signing: &'w Signing, format: FormatVersion) -> Self {
        let publisher = match format.part_keys() {
            PartKeys::Derived => signing.key.as_ref(),
            PartKeys::Drawn => None,
        };
        Self { staging, publisher }
    }

    /// Packs and sorts the records of `spill`, and has `planner` choose the layer's shape. Unless
    /// they are rules or compressed raw records, `inspect` is shown their summary.
    pub fn plan<'a>(
        &self,
        spill: Spill,
        packer: &Packer,
        planner: ShapePlanner<'a>,
        report: &mut BuildReporter,
        inspect: impl FnOnce(&Contents),
    ) -> Result<Planned<'a>> {
        let lookups = planner.lookups;
        let staging = self.staging;
        let mut fences = Vec::new();
        let placed = if spill.records == 0 {
            let arrangement = planner.empty(&spill.keying)?;
            PlacedRecords { arrangement, sorted: spill.file, keys: None }
        } else if spill.keying.matching.is_some() {
            let rules = ordered::arrange(spill, packer, &planner, staging, report)?;
            fences = rules.fences;
            PlacedRecords { arrangement: rules.arrangement, sorted: rules.blocks, keys: None }
        } else if let Place::Position(record_size) = spill.keying.place
            && !packer.is_plain()
        {
            let (arrangement, sorted) =
                positions::arrange(spill, record_size, packer, planner, staging, report)?;
            PlacedRecords { arrangement, sorted, keys: None }
        } else {
            self.place_by_cell(spill, packer, planner, report, inspect)?
        };

        let side = Side::write(&fences, &packer.new_symbols);
        // A table that no lookup could read is refused before it is encoded.
        let price = lookups.price(placed.arrangement.shape)?;
        Ok(Planned { lookups, placed, side, price })
    }

    /// Places records by the hashes of their keys, or plain raw records by their positions.
    fn place_by_cell(
        &self,
        spill: Spill,
        packer: &Packer,
        mut planner: ShapePlanner,
        report: &mut BuildReporter,
        inspect: impl FnOnce(&Contents),
    ) -> Result<PlacedRecords> {
        let has_fingerprints = spill.keying.fingerprint_bytes().is_some();
        if spill.keying.is_hidden {
            planner = planner.for_hidden();
        }
        let grain = if planner.wants_keys() {
            Grain::ListedKeys
        } else if has_fingerprints {
            Grain::Keys
        } else {
            Grain::Cells
        };
        let (sorted, mut contents) = sort::by_cell(spill, packer, grain, self.staging, report)?;

        report.step("laying out", 0, None);
        if !packer.new_symbols.is_empty() && !has_fingerprints {
            planner = planner.for_compressed();
        }
        let arrangement = planner.plan(&mut contents, &mut report.warnings)?;
        inspect(&contents);
        Ok(PlacedRecords { arrangement, sorted, keys: contents.keys })
    }

    /// Encodes the `planned` layer into the staging folder, with its parts numbered from `first`.
    pub fn write(
        &self,
        planned: Planned,
        first: usize,
        report: &mut BuildReporter,
    ) -> Result<Layer> {
        let Planned { lookups, placed, side, .. } = planned;
        let Arrangement { shape, index, assignment } = placed.arrangement;
        let encoder = Encoder::new(lookups, shape, first, self.publisher);
        let mut payloads = Payloads::new(placed.sorted, placed.keys, assignment);

        let mut parts = Vec::new();
        for part in 0..shape.parts {
            parts.push(encoder.write(part, &mut payloads, self.staging, report)?);
        }
        let side = side.map(|content| self.stage_side(lookups, &content)).transpose()?;
        let block_rows = lookups.has_row_blocks.then_some(1);
        Ok(Layer { words: shape.words, row_bytes: shape.row_bytes, block_rows, index, side, parts })
    }

    /// Writes a side file beside the nodes of every shard of every share.
    fn stage_side(&self, lookups: Lookups, content: &[u8]) -> Result<SideFile> {
        let file = SideFile::of(content);
        for (server, shard) in iproduct!(0..lookups.code.servers(), 0..lookups.shards) {
            let share = names::share_folder(self.staging, server);
            let folder = share::shard_folder(&share, lookups.shards, shard);
            files::write_synced(&folder.join(file.name()), content)?;
        }
        Ok(file)
    }
}
