//! Chooses the size of an ordered layer's blocks. Small ones make each lookup cheap, and the side file long.
//!
//! Cutting by one size takes a pass over the gaps. So a model foresees the score of every size, only
//! the most hopeful is tried, and that trial corrects the model.

use std::iter;

use itertools::Itertools;

use super::cuts::{Cutting, Gaps};
use crate::{
    error::{Result, ensure, error},
    store::build::{
        price::Shape,
        shape::{MAX_SPARSENESS, Score, ShapePlanner},
    },
    table::{fences, side},
};

/// The lookups that a client is taken to make for each time that it fetches the side file.
const LOOKUPS: u64 = 5;
/// A layer may take this percentage of its input's bytes.
const INPUT_STORAGE: u64 = 118;
/// A layer may take this percentage of its stored records' bytes, if that is more.
const RECORD_STORAGE: u64 = 105;
/// The most sizes to cut by, each of which takes a pass over the gaps.
const MAX_TRIALS: usize = 8;
/// The stored bytes of a fence, until a trial has measured them.
const FENCE_BYTES: f64 = 4.0;

/// A layer's shape, and the payload by which [`Gaps::cut`] fills it.
#[derive(Clone, Copy)]
pub(super) struct BlockSize {
    pub shape: Shape,
    pub payload: u64,
}

/// A shape and its score, whose traffic is the side file and [`LOOKUPS`] lookups.
#[derive(Clone, Copy)]
struct ScoredShape {
    score: Score,
    shape: Shape,
}

/// The chooser of one ordered layer's size of block.
pub(super) struct Sizing<'a> {
    planner: &'a ShapePlanner<'a>,
    /// The bytes of all records, each counted once.
    bytes: u64,
    /// The most bytes that the blocks and the side file should take.
    budget: u64,
}

/// What the last trial tells of other sizes.
#[derive(Clone, Copy)]
struct Model {
    /// The bytes of a payload that are empty, or repeat a rule from the block before.
    waste: f64,
    /// The bytes that a fence takes in the side file.
    fence_bytes: f64,
}

const IDEAL: Model = Model { waste: 0.0, fence_bytes: FENCE_BYTES };

impl<'a> Sizing<'a> {
    pub fn new(planner: &'a ShapePlanner<'a>, bytes: u64, input_bytes: u64) -> Self {
        let budget = (input_bytes * INPUT_STORAGE).max(bytes * RECORD_STORAGE) / 100;
        Self { planner, bytes, budget: budget + planner.slack(bytes) }
    }

    /// Chooses the size. Adds to `warnings` if the rules over one key make every lookup costly.
    pub fn choose(&self, gaps: &mut Gaps, warnings: &mut Vec<String>) -> Result<BlockSize> {
        if let Some(row_bytes) = self.planner.row_bytes {
            match self.with_rows(gaps, row_bytes) {
                Ok(size) => return Ok(size),
                Err(refusal) => self.planner.give_up_rows(refusal, warnings)?,
            }
        }
        let size = self.search(gaps)?;
        warnings.extend(self.blame(gaps, size.shape)?);
        Ok(size)
    }

    /// Cuts by the size that looks best, and learns from that, until no other looks better.
    fn search(&self, gaps: &mut Gaps) -> Result<BlockSize> {
        let mut rows = self.rows(gaps.depth);
        let mut model = IDEAL;
        let mut best: Option<(Score, BlockSize)> = None;
        for _ in 0..MAX_TRIALS {
            let Some(hoped) = self.most_hopeful(&rows, model) else { break };
            if best.is_some_and(|(score, _)| score <= hoped.score) {
                break;
            }

            let row_bytes = hoped.shape.row_bytes;
            rows.retain(|&other| other != row_bytes);
            let payload = self.planner.payload(row_bytes);
            let cutting = gaps.cut(payload, drop)?;
            if cutting.blocks > 1 {
                model = self.learn(payload, cutting);
            }

            let snug_row = self.planner.row_for(cutting.fullest).unwrap_or(row_bytes);
            if let Some(found) = self.score(snug_row, cutting)
                && best.is_none_or(|(score, _)| found.score < score)
            {
                best = Some((found.score, BlockSize { shape: found.shape, payload }));
            }
        }

        best.map(|(_, size)| size).ok_or_else(|| {
            error!(Invalid, "the rules do not fit the limits on blocks and on the side file")
        })
    }

    /// The model that fits a `cutting` into several blocks of `payload` bytes.
    fn learn(&self, payload: u64, cutting: Cutting) -> Model {
        // The last block is half full, on average.
        let mean_filled = self.bytes as f64 / (cutting.blocks as f64 - 0.5);
        let fences = (cutting.blocks - 1) as f64;
        Model {
            waste: (payload as f64 - mean_filled).max(0.0),
            fence_bytes: cutting.stored_bytes as f64 / fences,
        }
    }

    /// The size with the user's rows of `row_bytes` bytes, unless those are too short.
    fn with_rows(&self, gaps: &mut Gaps, row_bytes: usize) -> Result<BlockSize> {
        let payload = self.planner.payload(row_bytes);
        let too_short = format!("rows of {row_bytes} bytes are too short");
        ensure!(
            payload >= gaps.depth,
            Invalid,
            "{too_short}, since a block holds its signature and the rules over {:?} ({} bytes): {}",
            gaps.deepest,
            gaps.depth,
            self.planner
                .row_for(gaps.depth)
                .map_or("no row is long enough".into(), |row| format!("it takes {row}"))
        );

        let cutting = gaps.cut(payload, drop)?;
        let is_dense = cutting.blocks <= MAX_SPARSENESS * self.bytes.div_ceil(payload);
        let scored = self.score(row_bytes, cutting).filter(|_| is_dense).ok_or_else(|| {
            error!(Invalid, "{too_short}, since the rules would take {} blocks", cutting.blocks)
        })?;
        Ok(BlockSize { shape: scored.shape, payload })
    }

    /// A warning if the rules over one point have at least doubled the size of a block.
    fn blame(&self, gaps: &Gaps, shape: Shape) -> Result<Option<String>> {
        let Gaps { depth, deepest, .. } = gaps;
        let Some(ideal) = self.most_hopeful(&self.rows(1), IDEAL) else { return Ok(None) };
        if *depth < 1024 || shape.row_bytes < 2 * ideal.shape.row_bytes {
            return Ok(None);
        }
        Ok(Some(format!(
            "key {:?} is covered by {depth} bytes of rules and sets the cost of every lookup: {} bytes, where small rules that lie apart would cost about {}",
            format!("{deepest:.100}"),
            self.planner.lookups.price(shape)?.bytes(),
            self.planner.lookups.price(ideal.shape)?.bytes()
        )))
    }

    /// The lengths of rows for payloads from `least` up to all the records.
    fn rows(&self, least: u64) -> Vec<usize> {
        let least = least.max(self.planner.wide_payload(self.bytes).unwrap_or(0));
        let larger = |&payload: &u64| {
            (payload < self.bytes).then(|| self.bytes.min(payload + payload.div_ceil(24)))
        };
        iter::successors(Some(least), larger)
            .filter_map(|payload| self.planner.row_for(payload))
            .dedup()
            .collect()
    }

    /// The best that any of `rows` would do by `model`.
    fn most_hopeful(&self, rows: &[usize], model: Model) -> Option<ScoredShape> {
        let foresee = |&row_bytes: &usize| self.score(row_bytes, self.foresee(row_bytes, model));
        rows.iter().filter_map(foresee).min_by_key(|scored| scored.score)
    }

    /// The cutting that `model` expects for rows of `row_bytes` bytes.
    fn foresee(&self, row_bytes: usize, model: Model) -> Cutting {
        let payload = self.planner.payload(row_bytes);
        let filled = (payload as f64 - model.waste).max(1.0);
        let blocks = if payload >= self.bytes { 1.0 } else { (self.bytes as f64 / filled).ceil() };
        let stored_bytes = ((blocks - 1.0) * model.fence_bytes) as u64;
        Cutting { blocks: blocks as u64, stored_bytes, ..Cutting::default() }
    }

    /// Scores `cutting` on rows of `row_bytes` bytes. `None` if it passes a limit on the blocks or
    /// on the fences.
    fn score(&self, row_bytes: usize, cutting: Cutting) -> Option<ScoredShape> {
        let side_bytes = cutting.stored_bytes;
        // The lengths in a fence may take more bytes than were counted, but never four times as many.
        if 4 * side_bytes >= side::MAX_BYTES as u64
            || cutting.expanded_bytes > fences::MAX_EXPANDED_BYTES as u64
        {
            return None;
        }

        let shape = Shape { parts: 1, words: self.planner.words(cutting.blocks)?, row_bytes };
        let score = Score {
            excess: (self.planner.stored_bytes(shape) + side_bytes).saturating_sub(self.budget),
            traffic: side_bytes + LOOKUPS * self.planner.lookup_bytes(shape),
        };
        Some(ScoredShape { score, shape })
    }
}
