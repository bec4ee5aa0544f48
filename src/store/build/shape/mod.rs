//! Chooses a layer's shape: the one that makes a lookup cheapest without wasting storage.
//!
//! A shape is a number of parts, of words in each, and of bytes in a row. A block's *payload* is the
//! room that its seal leaves for records. The [`ShapePlanner`] has a budget of storage, and of the shapes
//! that keep to it takes the one whose lookup moves the fewest bytes.
//!
//! - `one_part` needs large blocks to fill them evenly, which suits dense queries.
//! - `two_parts` fills even small blocks evenly, which suits *short queries*: point and grid keys.
//!   It also fills the wide rows of [`Tune::Rate`] almost to the brim.
//! - `even` gives a hidden table two parts whose shape is not left to chance.
//! - `rows` converts between payloads, rows and words.
//! - `advice` tells the user why a shape is costly or impossible.
//! - `estimate` foresees a shape without placing any record.

mod advice;
mod estimate;
mod even;
mod one_part;
mod rows;
mod two_parts;

pub use self::estimate::shape;
use super::{
    Tune,
    contents::Contents,
    payloads::Assignment,
    price::{Lookups, Price, Shape},
};
use crate::{
    error::{Error, Hint, Result, error},
    table::{Digest, Keying, index::Index, layer, manifest},
};

/// A length of row is refused if it would leave the blocks less than `1 / MAX_SPARSENESS` full.
pub(super) const MAX_SPARSENESS: u64 = 8;
/// With fewer words than this, schemes apply that do not carry over to other shapes.
const FEW_WORDS: usize = 64;
/// The blocks of a table for short queries should take this percentage of its records' bytes.
const SHORT_QUERY_STORAGE: u64 = 120;
/// The same for a compressed table. Its blocks are shorter, so their signatures take more of them.
const COMPRESSED_STORAGE: u64 = 127;
/// The most bytes that a patch may take beyond its budget, since emptier blocks can be smaller.
const PATCH_SLACK: u64 = 1 << 20;

/// A shape, and where the records go in it.
pub(super) struct Arrangement {
    pub shape: Shape,
    pub index: Index,
    pub assignment: Assignment,
}

/// How good a shape is. Lower is better, and the first field counts before the second.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Score {
    /// The bytes that are stored beyond the budget.
    pub excess: u64,
    /// The bytes that a client moves.
    pub traffic: u64,
}

/// The chooser of one layer's shape.
#[derive(Clone)]
pub(super) struct ShapePlanner<'a> {
    pub lookups: Lookups<'a>,
    /// The length of a row, if the user fixed it.
    pub row_bytes: Option<usize>,
    /// Whether rows of that length give way to longer ones, if they are too short.
    rows_may_give: bool,
    tune: Tune,
    is_patch: bool,
    is_hidden: bool,
    /// The percentage of its records' bytes that a layer for short queries may take.
    storage: u64,
    /// The scheme that shapes are compared by.
    aim: Price,
    /// Whether lookups send point or grid keys, whose length hardly grows with the number of words.
    has_short_queries: bool,
}

impl<'a> ShapePlanner<'a> {
    /// A planner of tables for `lookups`, with rows of `row_bytes` if the user fixed them. It
    /// refuses whatever settings can be refused before the input is read.
    pub fn new(lookups: Lookups<'a>, tune: Tune, row_bytes: Option<usize>) -> Result<Self> {
        manifest::check_shards(lookups.code, lookups.shards)?;
        if let Some(row_bytes) = row_bytes {
            layer::check_row_bytes(lookups.code, row_bytes)?;
        }

        let aim = lookups.first_aim()?;
        Ok(Self {
            lookups,
            row_bytes,
            rows_may_give: false,
            tune,
            is_patch: false,
            is_hidden: false,
            storage: SHORT_QUERY_STORAGE,
            has_short_queries: aim.has_short_queries(),
            aim,
        })
    }

    /// This planner for a patch. A patch is small beside its base, so wide rows would only add to
    /// every answer.
    pub fn for_patch(self) -> Self {
        Self { is_patch: true, tune: Tune::Bytes, row_bytes: None, ..self }
    }

    /// This planner for a table that exists. A patch takes records of any size, so its base must too,
    /// even if the rows that the user fixed are too short for them.
    pub fn for_rebuild(self) -> Self {
        Self { rows_may_give: true, ..self }
    }

    /// Passes on the `refusal` of the user's length of row, or only warns of it if that may give way.
    pub fn give_up_rows(&self, refusal: Error, warnings: &mut Vec<String>) -> Result<()> {
        if !self.rows_may_give {
            return Err(refusal);
        }
        warnings.push(format!("this base ignores {}: {refusal}", Hint::RowBytes));
        Ok(())
    }

    /// This planner for compressed records, which get a larger budget.
    pub fn for_compressed(self) -> Self {
        Self { storage: COMPRESSED_STORAGE, ..self }
    }

    /// This planner for the entries of a hidden table.
    pub fn for_hidden(self) -> Self {
        Self { is_hidden: true, ..self }
    }

    /// Whether the planner may choose two parts, for which it needs [`Contents::keys`].
    pub fn wants_keys(&self) -> bool {
        self.has_short_queries || self.tune == Tune::Rate
    }

    /// Chooses the shape for `contents`, and places their records in it. Adds to `warnings` if one
    /// key makes every lookup costly.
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

        if let Some(even) = self.even_parts(contents)? {
            return Ok(even);
        }

        let two_parts = self.two_parts(contents)?;
        if let Some(row_bytes) = self.row_bytes {
            let one_part = self.one_part_with_rows(contents, heaviest, row_bytes);
            let fitting = one_part.into_iter().chain(two_parts);
            let best = fitting.min_by_key(|arrangement| self.score(contents, arrangement.shape));
            if let Some(best) = best {
                return Ok(best);
            }
            self.give_up_rows(self.too_short(contents, heaviest, row_bytes), warnings)?;
            return Self { row_bytes: None, ..self }.plan(contents, warnings);
        }

        let mut best = self.cheapest(contents, heaviest, two_parts)?;
        let mut price = self.lookups.aim(best.shape)?;
        // Another scheme may be the default at this shape, and be cheaper still at a shape of its own.
        if !self.has_short_queries && !price.is_sent_as(&self.aim) && best.shape.words >= FEW_WORDS
        {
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

    /// The arrangement of a layer that has no records: one block, which every key leads to.
    pub fn empty(&self, keying: &Keying) -> Result<Arrangement> {
        let shape = self.holding(1, 1).ok_or_else(|| {
            error!(
                Invalid,
                hint = Hint::RowBytes,
                "{hint} leaves a block no room for its signature"
            )
        })?;
        let index = if keying.matching.is_some() {
            Index::Ordered {}
        } else {
            Index::Hash {
                salt: Digest(blake3::hash(&[])),
                fences: Vec::new(),
                blocks_per_segment: 1,
            }
        };
        Ok(Arrangement { shape, index, assignment: Assignment::Ranges(Vec::new()) })
    }

    /// The most bytes that all blocks should take.
    ///
    /// For dense queries that is under twice the input, and under 1.5 times the records of a large
    /// table.
    fn budget(&self, contents: &Contents) -> u64 {
        if self.has_short_queries {
            return contents.bytes * self.storage / 100 + self.slack(contents.bytes);
        }
        let percent = if contents.records < 500_000 { 190 } else { 145 };
        let by_records = contents.bytes * percent / 100;
        let by_input = contents.input_bytes * 195 / 100;
        // Files can be so small that their paths alone pass the bound by the input.
        if by_input < contents.bytes { by_records } else { by_records.min(by_input) }
    }

    /// The bytes that a layer with `bytes` bytes of records may take beyond its budget: 0 unless it
    /// is a patch.
    pub fn slack(&self, bytes: u64) -> u64 {
        if self.is_patch { bytes.min(PATCH_SLACK) } else { 0 }
    }

    /// The bytes of all the blocks in `shape`.
    pub fn stored_bytes(&self, shape: Shape) -> u64 {
        let blocks = shape.parts * shape.words * self.lookups.blocks_per_word();
        blocks as u64 * self.block_bytes(shape.row_bytes)
    }

    /// The bytes that one lookup in `shape` moves, by the scheme that the planner aims for.
    pub fn lookup_bytes(&self, shape: Shape) -> u64 {
        self.lookups.transfer(&self.aim, shape).total()
    }

    fn score(&self, contents: &Contents, shape: Shape) -> Score {
        Score {
            excess: self.stored_bytes(shape).saturating_sub(self.budget(contents)),
            traffic: self.lookup_bytes(shape),
        }
    }
}
