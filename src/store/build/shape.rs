//! Chooses the shape of a table: the one that makes a lookup cheapest without wasting storage.
//!
//! One part needs large blocks to fill evenly, which suits dense queries. Where point or grid queries
//! apply, a compact table can have two parts of small blocks instead. Under [`Tune::Rate`] rows are
//! wide, and hashed keys always go in two parts, which is how blocks fill almost to the brim.

use std::iter;

use itertools::Itertools;
use rayon::prelude::*;

use super::{
    Tune,
    contents::{Contents, Order},
    payloads::Placement,
    price::{Lookups, Price, Shape},
};
use crate::{
    code::Code,
    error::{Result, error},
    table::{
        Layout, MAX_RECORD_BYTES,
        index::{CELLS, Index, MAX_SEGMENTS},
        layer::{self, MAX_BLOCK_BYTES, MAX_BLOCKS},
        manifest,
    },
};

/// With fewer words than this, schemes apply that do not carry over to other shapes.
const FEW_WORDS: usize = 64;
/// Not the number of threads, on which the result must not depend.
const CANDIDATES_AT_ONCE: usize = 2;
/// A row size is refused if it would leave the blocks less than `1 / MAX_SPARSENESS` full.
pub(super) const MAX_SPARSENESS: u64 = 8;
/// With point or grid queries a lookup moves so little that a manifest should have no more fences than this.
const FEW_SEGMENTS: usize = 64;
/// The blocks of a table for point or grid queries should take this percentage of its records.
const POINT_STORAGE: u64 = 120;
/// Compression gives a little of its gain back for shorter blocks, of which a signature is more.
const COMPRESSED_STORAGE: u64 = 127;
/// The most bytes that a patch may take beyond its budget, since emptier blocks can be smaller.
const PATCH_SLACK: u64 = 1 << 20;
/// Two parts fit that storage from about this many keys a block, and nearly always by the second.
const KEYS_A_BLOCK: [u64; 2] = [6, 64];
/// A search for tight blocks leaves one part in this many empty at first, and as much more at each try.
const TIGHT_SLACK: u64 = 128;

/// A shape, and where the records go in it.
pub(super) struct Arrangement {
    pub shape: Shape,
    pub index: Index,
    pub placement: Placement,
}

/// The storage past the budget, then the bytes of a lookup. Lower is better.
type Score = (u64, u64);

#[derive(Clone)]
pub(super) struct Planner<'a> {
    pub lookups: Lookups<'a>,
    pub row_bytes: Option<usize>,
    tune: Tune,
    is_patch: bool,
    /// The percentage of its records that a table for point or grid queries may take.
    storage: u64,
    /// The scheme that shapes are compared by.
    aim: Price,
    has_keys: bool,
}

impl<'a> Planner<'a> {
    /// A planner of tables for `lookups`, with rows of `row_bytes` if the user fixed them. It
    /// refuses whatever settings can be refused before the input is read.
    pub fn new(lookups: Lookups<'a>, tune: Tune, row_bytes: Option<usize>) -> Result<Self> {
        manifest::check_shards(lookups.code, lookups.shards)?;
        row_bytes.map_or(Ok(()), |row_bytes| layer::check_row_bytes(lookups.code, row_bytes))?;
        let aim = lookups.first_aim()?;
        Ok(Self {
            lookups,
            row_bytes,
            tune,
            is_patch: false,
            storage: POINT_STORAGE,
            has_keys: aim.has_keys(),
            aim,
        })
    }

    /// This planner for a patch. That is small beside its base, so wide rows would only add to every answer.
    pub fn for_patch(self) -> Self {
        Self { is_patch: true, tune: Tune::Bytes, ..self }
    }

    pub fn for_compressed(self) -> Self {
        Self { storage: COMPRESSED_STORAGE, ..self }
    }

    /// Whether the planner may choose two parts, for which it needs [`Contents::keys`].
    pub fn wants_keys(&self) -> bool {
        self.has_keys || self.tune == Tune::Rate
    }

    pub fn plan(
        mut self,
        contents: &mut Contents,
        warnings: &mut Vec<String>,
    ) -> Result<Arrangement> {
        let heaviest = contents.heaviest();
        if let Some(tight) = self.tight_parts(contents)? {
            if self.row_bytes.is_none() {
                warnings.extend(self.blame(contents, heaviest, &self.lookups.aim(tight.shape)?));
            }
            return Ok(tight);
        }
        let two_parts = self.two_parts(contents)?;
        let contents = &*contents;
        if let Some(row_bytes) = self.row_bytes {
            let fitting =
                self.with_rows(contents, heaviest, row_bytes).into_iter().chain(two_parts);
            let best = fitting.min_by_key(|arrangement| self.score(contents, arrangement.shape));
            return best.ok_or_else(|| {
                error!(Invalid, "{}", self.too_short(contents, heaviest, row_bytes))
            });
        }
        let mut best = self.cheapest(contents, heaviest, two_parts)?;
        let mut price = self.lookups.aim(best.shape)?;
        // Another scheme may be the default at this shape, and be cheaper still at its own.
        if !self.has_keys && !price.is_sent_as(&self.aim) && best.shape.words >= FEW_WORDS {
            self.aim = price.clone();
            let other = self.cheapest(contents, heaviest, None)?;
            let other_price = self.lookups.aim(other.shape)?;
            if other_price.bytes() < price.bytes() {
                best = other;
                price = other_price;
            }
        }
        warnings.extend(self.blame(contents, heaviest, &price));
        Ok(best)
    }

    /// The most that all blocks should take. For dense queries that is under twice the input, and
    /// under 1.5 times the records of a large table. Files so small that their paths alone break the
    /// first are exempt.
    fn budget(&self, contents: &Contents) -> u64 {
        if self.has_keys {
            return contents.bytes * self.storage / 100 + self.slack(contents.bytes);
        }
        let budget = contents.bytes * if contents.records < 500_000 { 190 } else { 145 } / 100;
        let cap = contents.input_bytes * 195 / 100;
        if cap < contents.bytes { budget } else { budget.min(cap) }
    }

    /// The bytes that a layer with `bytes` bytes of records may take beyond its budget: 0 unless it
    /// is a patch.
    pub fn slack(&self, bytes: u64) -> u64 {
        if self.is_patch { bytes.min(PATCH_SLACK) } else { 0 }
    }

    /// The bytes of all blocks in `shape`, and the bytes that one lookup in it moves.
    pub fn measure(&self, shape: Shape) -> (u64, u64) {
        let blocks = (shape.parts * shape.words * self.lookups.blocks_per_word()) as u64;
        let (up, down) = self.lookups.bytes(&self.aim, shape);
        (blocks * self.block_bytes(shape.row_bytes), up + down)
    }

    fn score(&self, contents: &Contents, shape: Shape) -> Score {
        let (stored, lookup) = self.measure(shape);
        (stored.saturating_sub(self.budget(contents)), lookup)
    }

    /// The smallest blocks with which two parts keep to the budget, or the fewest of a given size.
    fn two_parts(&self, contents: &mut Contents) -> Result<Option<Arrangement>> {
        let bytes = contents.bytes;
        let budget = self.budget(contents);
        let Some(keys) = contents.keys.as_ref().filter(|_| self.has_keys) else { return Ok(None) };
        let segments = keys.segments.len() as u64;
        let seal = self.seal_bytes(1);
        let affordable = |row_bytes| budget / self.block_bytes(row_bytes).max(1) / (2 * segments);
        let trials = match self.row_bytes {
            Some(row) => iter::successors(Some(affordable(row).max(1)), |blocks| {
                Some(blocks + blocks.div_ceil(8))
            })
            .take_while(|&blocks| blocks <= MAX_SPARSENESS * affordable(row) + 8)
            .map(|blocks| (row, blocks))
            .collect_vec(),
            None => {
                let most = (KEYS_A_BLOCK[1] * bytes / keys.count)
                    .max(4 * keys.heaviest)
                    .max(16 * seal)
                    .max(self.least_payload(budget) * 2);
                let rows = iter::successors(Some(keys.heaviest), |payload| {
                    Some(payload + payload.div_ceil(24))
                })
                .take_while(|&payload| payload <= most)
                .filter_map(|payload| self.short_row(payload + seal));
                rows.dedup().map(|row| (row, affordable(row))).collect()
            }
        };
        // On short blocks, no search fills the last few hundredths.
        let has_room = |&(row_bytes, blocks): &(usize, u64)| {
            2 * segments * blocks * self.payload(row_bytes) >= bytes + bytes / 32
        };
        self.place(contents, trials.into_iter().filter(has_room))
    }

    /// Two parts of wide rows, with as few blocks as the keys can be placed in. `None` unless the
    /// table is tuned for rate, has hashed keys, and is large enough for wide rows.
    fn tight_parts(&self, contents: &mut Contents) -> Result<Option<Arrangement>> {
        let Some(keys) = &contents.keys else { return Ok(None) };
        let typical = contents.bytes / keys.count;
        let Some(row_bytes) = self.tight_row(contents, typical, keys.heaviest) else {
            return Ok(None);
        };
        let brimful = contents.bytes / (2 * keys.segments.len() as u64 * self.payload(row_bytes));
        let looser = |&blocks: &u64| Some(blocks + blocks.div_ceil(TIGHT_SLACK).max(1));
        let trials = iter::successors(looser(&brimful), looser)
            .take_while(|&blocks| blocks <= 2 * (brimful + 1))
            .map(|blocks| (row_bytes, blocks));
        self.place(contents, trials)
    }

    /// The row for [`Self::tight_parts`], whose block holds many keys of the `typical` weight, and the `heaviest`.
    fn tight_row(&self, contents: &Contents, typical: u64, heaviest: u64) -> Option<usize> {
        let wide = self.wide_payload(contents.bytes)?;
        if let Some(row_bytes) = self.row_bytes {
            return (self.payload(row_bytes) >= heaviest).then_some(row_bytes);
        }
        // A dense query has a coefficient for each row, so a large table needs rows wider still.
        let for_dense = match self.has_keys {
            true => 0,
            false => self.candidates(contents, heaviest).first()?.1,
        };
        let payload = wide
            .max(for_dense)
            .max(KEYS_A_BLOCK[0] * typical)
            .max(heaviest)
            .max(2 * self.least_payload(contents.bytes));
        self.short_row(payload + self.seal_bytes(1))
    }

    /// The least payload of a layer with `bytes` bytes of records, if its rows are to be wide.
    pub fn wide_payload(&self, bytes: u64) -> Option<u64> {
        let row_bytes = self.tune.wide_row(bytes / self.lookups.code.dimension() as u64)?;
        Some(self.payload(row_bytes))
    }

    /// The bytes of records that a signed block holds, when rows have `row_bytes` bytes.
    pub fn payload(&self, row_bytes: usize) -> u64 {
        self.block_bytes(row_bytes).saturating_sub(self.seal_bytes(1))
    }

    /// Two parts by the first of `trials` that the keys can be placed in. A trial is the length of a
    /// row, and the blocks that each segment has in each part.
    fn place(
        &self,
        contents: &mut Contents,
        trials: impl Iterator<Item = (usize, u64)>,
    ) -> Result<Option<Arrangement>> {
        let (Order::Hashed { salt, .. }, Some(keys)) = (&contents.order, &mut contents.keys) else {
            return Ok(None);
        };
        let segments = keys.segments.len() as u64;
        for (row_bytes, blocks) in trials {
            let payload = self.payload(row_bytes);
            if payload >= keys.heaviest
                && let Some(words) = self.words(segments * blocks)
                && let Some(sides) = keys.place(blocks as u32, payload)?
            {
                let segments = segments as u32;
                let blocks = blocks as u32;
                return Ok(Some(Arrangement {
                    shape: Shape { parts: 2, words, row_bytes },
                    index: Index::Choices { salt: *salt, segments, blocks_per_segment: blocks },
                    placement: Placement::Choices(sides, blocks),
                }));
            }
        }
        Ok(None)
    }

    /// Branch and bound over the payloads of one part: perfectly full blocks bound what each can
    /// achieve. It gives back its `rival` if none is better.
    fn cheapest(
        &self,
        contents: &Contents,
        heaviest: u64,
        rival: Option<Arrangement>,
    ) -> Result<Arrangement> {
        let mut best = rival.map(|rival| (self.score(contents, rival.shape), rival));
        let is_affordable = best.as_ref().is_some_and(|((excess, _), _)| *excess == 0);
        let attempt = |&(_, payload): &(_, u64)| {
            let most = is_affordable.then(|| self.budget(contents) / payload);
            let (index, placement, blocks, fullest) = self.cut(contents, payload, most)?;
            let shape = self.shape(blocks, fullest)?;
            Some((self.score(contents, shape), Arrangement { shape, index, placement }))
        };
        for candidates in self.candidates(contents, heaviest).chunks(CANDIDATES_AT_ONCE) {
            if best.as_ref().is_some_and(|(score, _)| *score <= candidates[0].0) {
                break;
            }
            let found: Vec<_> = candidates.par_iter().filter_map(attempt).collect();
            best = best.into_iter().chain(found).min_by_key(|(score, _)| *score);
        }
        best.map(|(_, arrangement)| arrangement).ok_or_else(|| {
            error!(
                Invalid,
                "the table does not fit the limits of {MAX_BLOCKS} blocks and {MAX_BLOCK_BYTES} bytes a block over {}",
                self.lookups.code.field()
            )
        })
    }

    fn cut(
        &self,
        contents: &Contents,
        payload: u64,
        most: Option<u64>,
    ) -> Option<(Index, Placement, u64, u64)> {
        let segments = if self.has_keys { FEW_SEGMENTS } else { MAX_SEGMENTS };
        let sparsest = MAX_SPARSENESS * contents.bytes.div_ceil(payload) + segments as u64;
        contents.cut(payload, most.unwrap_or(sparsest), segments)
    }

    /// Payloads from `least` up to the whole table, each after the best score that it could have.
    fn candidates(&self, contents: &Contents, least: u64) -> Vec<(Score, u64)> {
        let first = least.max(self.wide_payload(contents.bytes).unwrap_or(0));
        let larger = |&payload: &u64| {
            (payload < contents.bytes).then(|| contents.bytes.min(payload + payload.div_ceil(12)))
        };
        let bounded = |payload: u64| {
            let blocks = contents.bytes.div_ceil(payload);
            let shape = self.shape(blocks, contents.bytes.div_ceil(blocks).max(least))?;
            Some((self.score(contents, shape), payload))
        };
        iter::successors(Some(first), larger).filter_map(bounded).sorted().collect()
    }

    /// The least payload with which two parts hold `bytes` within the limit on blocks.
    fn least_payload(&self, bytes: u64) -> u64 {
        bytes.div_ceil(2 * MAX_BLOCKS as u64)
    }

    /// The shape of one part with `blocks` blocks of `payload` bytes, and with the user's row
    /// length if one is fixed. `None` if those rows are too short, or a limit is passed.
    pub fn holding(&self, blocks: u64, payload: u64) -> Option<Shape> {
        let Some(row_bytes) = self.row_bytes else { return self.shape(blocks, payload) };
        let words = self.words(blocks)?;
        (self.block_bytes(row_bytes) >= payload + self.seal_bytes(words)).then_some(Shape {
            parts: 1,
            words,
            row_bytes,
        })
    }

    /// The number of words that hold `blocks` blocks, and at least one a shard. `None` past the
    /// limit on blocks.
    pub fn words(&self, blocks: u64) -> Option<usize> {
        let each = self.lookups.blocks_per_word() as u64;
        let words = blocks.div_ceil(each).max(self.lookups.shards as u64);
        (words * each <= MAX_BLOCKS as u64).then_some(words as usize)
    }

    pub fn block_bytes(&self, row_bytes: usize) -> u64 {
        self.lookups.block_bytes(row_bytes) as u64
    }

    pub fn seal_bytes(&self, words: usize) -> u64 {
        self.lookups.layout.seal_bytes(words * self.lookups.blocks_per_word()) as u64
    }

    /// The shape of one part with `blocks` blocks of `payload` bytes, if the limits allow.
    fn shape(&self, blocks: u64, payload: u64) -> Option<Shape> {
        let words = self.words(blocks)?;
        let least =
            self.least_row(0, |row| self.block_bytes(row) >= payload + self.seal_bytes(words))?;
        // The kernels like whole cache lines, which cost a long row next to nothing.
        let row_bytes = if least < 2048 { least } else { least.next_multiple_of(64) };
        let is_allowed = layer::check_row_bytes(self.lookups.code, row_bytes).is_ok();
        is_allowed.then_some(Shape { parts: 1, words, row_bytes })
    }

    /// The length of a row for blocks of at least `block_bytes` bytes, if the limits allow. The number of
    /// blocks is still to be chosen, so rounding the row up to whole cache lines wastes nothing.
    pub fn short_row(&self, block_bytes: u64) -> Option<usize> {
        let least = self.least_row(0, |row| self.block_bytes(row) >= block_bytes)?;
        let row_bytes = if least < 192 { least } else { least.next_multiple_of(64) };
        layer::check_row_bytes(self.lookups.code, row_bytes).is_ok().then_some(row_bytes)
    }

    /// A row longer than `short` that is `enough` while the next shorter is not.
    fn least_row(&self, short: usize, enough: impl Fn(usize) -> bool) -> Option<usize> {
        let element = self.lookups.code.field().element_bytes();
        let most = MAX_BLOCK_BYTES / self.lookups.code.block_rows() / element;
        let mut low = short / element;
        let mut high = most;
        if !enough(high * element) {
            return None;
        }
        while high - low > 1 {
            let middle = low.midpoint(high).min(2 * low + 1);
            *(if enough(middle * element) { &mut high } else { &mut low }) = middle;
        }
        Some(high * element)
    }

    /// One part. Paths take room from payloads, which takes more blocks, which may take longer paths.
    fn with_rows(
        &self,
        contents: &Contents,
        heaviest: u64,
        row_bytes: usize,
    ) -> Option<Arrangement> {
        let mut seal_bytes = 0;
        loop {
            let payload = self
                .block_bytes(row_bytes)
                .checked_sub(seal_bytes)
                .filter(|&left| left >= heaviest)?;
            let mut words = self.words(contents.bytes.div_ceil(payload))?;
            if self.seal_bytes(words) <= seal_bytes {
                let (index, placement, blocks, _) = self.cut(contents, payload, None)?;
                words = self.words(blocks)?;
                if self.seal_bytes(words) <= seal_bytes {
                    return Some(Arrangement {
                        shape: Shape { parts: 1, words, row_bytes },
                        index,
                        placement,
                    });
                }
            }
            seal_bytes = self.seal_bytes(words);
        }
    }

    fn too_short(&self, contents: &Contents, heaviest: u64, row_bytes: usize) -> String {
        let largest = match &contents.order {
            Order::Hashed { heaviest_key, .. } => format!("the records of key {heaviest_key:?}"),
            Order::Positions { .. } => "a record".into(),
        };
        let least = self.least_row(row_bytes, |r| self.with_rows(contents, heaviest, r).is_some());
        let advice = least.map_or("no row is long enough".into(), |least| match contents.keys {
            Some(_) => format!("one that works is {least}"),
            None => format!("the least that works is {least}"),
        });
        let seal = if self.lookups.layout == Layout::Classic { "Merkle path" } else { "signature" };
        format!(
            "rows of {row_bytes} bytes are too short, since a block holds its {seal} and {largest} ({heaviest} bytes): {advice}"
        )
    }

    /// A warning if one key, far heavier than the others, has at least doubled the blocks.
    fn blame(&self, contents: &Contents, heaviest: u64, price: &Price) -> Option<String> {
        let Order::Hashed { histogram, heaviest_key, .. } = &contents.order else { return None };
        let mean = (contents.bytes - heaviest).checked_div(histogram.weights().len() as u64 - 1)?;
        let (payload, cost) = match self.has_keys {
            true => self
                .foresee_two(contents, mean, mean)
                .map(|shape| (self.block_bytes(shape.row_bytes), self.score(contents, shape).1))?,
            false => self
                .candidates(contents, mean)
                .first()
                .map(|&((_, cost), payload)| (payload, cost))?,
        };
        (heaviest >= 1024 && heaviest >= 2 * payload).then(|| {
            format!(
                "key {heaviest_key:?} holds {heaviest} bytes and sets the cost of every lookup: {} bytes, where keys of equal size would cost about {cost}",
                price.bytes()
            )
        })
    }

    /// About the two parts that keys of this `typical` weight would get, without placing any.
    fn foresee_two(&self, contents: &Contents, typical: u64, heaviest: u64) -> Option<Shape> {
        // A shorter payload would spend the budget on its signature.
        let payload = (KEYS_A_BLOCK[0] * typical)
            .max(heaviest)
            .max(7 * self.seal_bytes(1))
            .max(self.wide_payload(contents.bytes).unwrap_or(0))
            .max(self.least_payload(self.budget(contents)));
        let row_bytes = self.short_row(payload + self.seal_bytes(1))?;
        let words = self.words(self.budget(contents) / self.block_bytes(row_bytes) / 2)?;
        Some(Shape { parts: 2, words, row_bytes })
    }

    /// Roughly the bytes that a lookup would move in a table of `contents`. `None` unless point
    /// queries apply.
    pub fn foresee(self, contents: &Contents) -> Option<u64> {
        let shape = match &contents.order {
            _ if !self.has_keys => return None,
            Order::Positions { .. } => {
                let &(_, payload) = self.candidates(contents, contents.heaviest()).first()?;
                let payload = payload.next_multiple_of(contents.heaviest());
                self.shape(contents.bytes.div_ceil(payload), payload)?
            }
            Order::Hashed { histogram, .. } => {
                // The key that a byte is likely to belong to, less the keys that share its cell.
                let squares: u128 =
                    histogram.weights().map(|weight| u128::from(weight).pow(2)).sum();
                let typical = (squares / u128::from(contents.bytes)) as u64;
                let typical = typical.saturating_sub(contents.bytes / u64::from(CELLS));
                self.foresee_two(contents, typical, contents.heaviest())?
            }
        };
        Some(self.lookups.price(shape).ok()?.bytes())
    }
}

/// The shape that a build gives `bytes` bytes of records of `record_bytes` each, if they pack well.
/// The other parameters are the settings of [`Build`](super::Build) with the same names.
pub fn shape(
    code: &Code,
    layout: Layout,
    collude: usize,
    tune: Tune,
    bytes: u64,
    record_bytes: u64,
    row_bytes: Option<usize>,
) -> Result<Shape> {
    let record_bytes = record_bytes.clamp(1, MAX_RECORD_BYTES as u64);
    // Far past what the limits allow, and far from overflow.
    let bytes = bytes.clamp(1, 1 << 56);
    let record_size = bytes.min(record_bytes);
    let records = bytes.div_ceil(record_size);
    let order = Order::Positions { record_size: record_size as usize };
    let mut contents = Contents { bytes, records, input_bytes: bytes, order, keys: None };
    let planner = Planner::new(Lookups::new(code, layout, collude, 1), tune, row_bytes)?;
    if let Some(row_bytes) = planner.tight_row(&contents, record_bytes, record_bytes) {
        let blocks = records.div_ceil(2 * (planner.payload(row_bytes) / record_bytes));
        if let Some(words) = planner.words(blocks + blocks / TIGHT_SLACK) {
            return Ok(Shape { parts: 2, words, row_bytes });
        }
    }
    if planner.has_keys && bytes >= 1000 * record_bytes {
        let two_parts = match row_bytes {
            None => planner.foresee_two(&contents, record_bytes, record_bytes),
            Some(row_bytes) => {
                let payload = planner.payload(row_bytes);
                let blocks = (payload >= record_bytes).then(|| (bytes + bytes / 8) / payload / 2);
                blocks.and_then(|blocks| planner.words(blocks)).map(|words| Shape {
                    parts: 2,
                    words,
                    row_bytes,
                })
            }
        };
        if let Some(shape) = two_parts {
            return Ok(shape);
        }
    }
    Ok(planner.plan(&mut contents, &mut Vec::new())?.shape)
}
