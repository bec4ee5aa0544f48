//! Chooses the size of an ordered layer's blocks. Small ones make each lookup cheap, and the side file long.

use std::iter;

use itertools::Itertools;

use super::cuts::{Cutting, Gaps};
use crate::{
    error::{Result, ensure, error},
    store::build::{
        price::Shape,
        shape::{MAX_SPARSENESS, Planner},
    },
    table::{fences, side},
};

/// The lookups that a client is taken to make for each time that it fetches the side file.
const LOOKUPS: u64 = 5;
/// A layer should take the larger of these percentages of its input and of its stored records.
const STORAGE: [u64; 2] = [118, 105];
/// The most sizes to cut by, each of which takes a pass over the gaps.
const MAX_TRIALS: usize = 8;
/// The stored bytes of a fence, until a trial has measured them.
const FENCE_BYTES: f64 = 4.0;

/// The storage past the budget, then the bytes of the side file and the lookups. Lower is better.
type Score = (u64, u64);

pub(super) struct Sizing<'a> {
    planner: &'a Planner<'a>,
    /// Of all records, each counted once.
    bytes: u64,
    budget: u64,
}

/// What the last trial tells of other sizes.
#[derive(Clone, Copy)]
struct Model {
    /// The bytes of a payload that are empty, or repeat a rule from the block before.
    waste: f64,
    fence_bytes: f64,
}

const IDEAL: Model = Model { waste: 0.0, fence_bytes: FENCE_BYTES };

impl<'a> Sizing<'a> {
    pub fn new(planner: &'a Planner<'a>, bytes: u64, input_bytes: u64) -> Self {
        let budget = (input_bytes * STORAGE[0]).max(bytes * STORAGE[1]) / 100;
        Self { planner, bytes, budget: budget + planner.slack(bytes) }
    }

    /// Returns the layer's shape, and the payload to give [`Gaps::cut`]. Adds to `warnings` if the
    /// rules over one key make every lookup costly.
    pub fn choose(&self, gaps: &mut Gaps, warnings: &mut Vec<String>) -> Result<(Shape, u64)> {
        let (shape, payload) = match self.planner.row_bytes {
            Some(row_bytes) => self.with_rows(gaps, row_bytes)?,
            None => self.search(gaps)?,
        };
        if self.planner.row_bytes.is_none() {
            warnings.extend(self.blame(gaps, shape)?);
        }
        Ok((shape, payload))
    }

    /// Cuts by the size that looks best, and learns from that, until no other looks better.
    fn search(&self, gaps: &mut Gaps) -> Result<(Shape, u64)> {
        let mut rows = self.rows(gaps.depth);
        let mut model = IDEAL;
        let mut best: Option<(Score, Shape, u64)> = None;
        for _ in 0..MAX_TRIALS {
            let Some((hoped, Shape { row_bytes, .. })) = self.most_hopeful(&rows, model) else {
                break;
            };
            if best.is_some_and(|(score, ..)| score <= hoped) {
                break;
            }
            rows.retain(|&other| other != row_bytes);
            let payload = self.planner.payload(row_bytes);
            let cutting = gaps.cut(payload, drop)?;
            if cutting.blocks > 1 {
                let blocks = cutting.blocks as f64;
                let fences = (cutting.blocks - 1) as f64;
                // The last block is half full, on average.
                let waste = (payload as f64 - self.bytes as f64 / (blocks - 0.5)).max(0.0);
                model = Model { waste, fence_bytes: cutting.stored_bytes as f64 / fences };
            }
            let snug = self.row(cutting.fullest).unwrap_or(row_bytes);
            let found = self.score(snug, cutting).map(|(score, shape)| (score, shape, payload));
            best = best.into_iter().chain(found).min_by_key(|&(score, ..)| score);
        }
        let (_, shape, payload) = best.ok_or_else(|| {
            error!(Invalid, "the rules do not fit the limits on blocks and on the side file")
        })?;
        Ok((shape, payload))
    }

    fn with_rows(&self, gaps: &mut Gaps, row_bytes: usize) -> Result<(Shape, u64)> {
        let payload = self.planner.payload(row_bytes);
        let too_short = format!("rows of {row_bytes} bytes are too short");
        ensure!(
            payload >= gaps.depth,
            Invalid,
            "{too_short}, since a block holds its signature and the rules over {:?} ({} bytes): {}",
            gaps.deepest,
            gaps.depth,
            self.row(gaps.depth)
                .map_or("no row is long enough".into(), |row| format!("it takes {row}"))
        );
        let cutting = gaps.cut(payload, drop)?;
        let is_dense = cutting.blocks <= MAX_SPARSENESS * self.bytes.div_ceil(payload);
        let (_, shape) = self.score(row_bytes, cutting).filter(|_| is_dense).ok_or_else(|| {
            error!(Invalid, "{too_short}, since the rules would take {} blocks", cutting.blocks)
        })?;
        Ok((shape, payload))
    }

    /// A warning if the rules over one point have at least doubled the blocks.
    fn blame(&self, gaps: &Gaps, shape: Shape) -> Result<Option<String>> {
        let Gaps { depth, deepest, .. } = gaps;
        let Some((_, ideal)) = self.most_hopeful(&self.rows(1), IDEAL) else { return Ok(None) };
        if *depth < 1024 || shape.row_bytes < 2 * ideal.row_bytes {
            return Ok(None);
        }
        let [cost, ideal] = [shape, ideal].map(|shape| self.planner.lookups.price(shape));
        Ok(Some(format!(
            "key {:?} is covered by {depth} bytes of rules and sets the cost of every lookup: {} bytes, where small rules that lie apart would cost about {}",
            format!("{deepest:.100}"),
            cost?.bytes(),
            ideal?.bytes()
        )))
    }

    /// Rows for payloads from `least` up to all the records.
    fn rows(&self, least: u64) -> Vec<usize> {
        let least = least.max(self.planner.wide_payload(self.bytes).unwrap_or(0));
        let larger = |&payload: &u64| {
            (payload < self.bytes).then(|| self.bytes.min(payload + payload.div_ceil(24)))
        };
        iter::successors(Some(least), larger)
            .filter_map(|payload| self.row(payload))
            .dedup()
            .collect()
    }

    fn row(&self, payload: u64) -> Option<usize> {
        self.planner.short_row(payload + self.planner.seal_bytes(1))
    }

    /// The best score that any of `rows` would have by `model`.
    fn most_hopeful(&self, rows: &[usize], model: Model) -> Option<(Score, Shape)> {
        let estimate = |&row_bytes: &usize| {
            let blocks = match self.planner.payload(row_bytes) {
                payload if payload >= self.bytes => 1.0,
                payload => (self.bytes as f64 / (payload as f64 - model.waste).max(1.0)).ceil(),
            };
            let stored_bytes = ((blocks - 1.0) * model.fence_bytes) as u64;
            self.score(
                row_bytes,
                Cutting { blocks: blocks as u64, stored_bytes, ..Cutting::default() },
            )
        };
        rows.iter().filter_map(estimate).min_by_key(|&(score, _)| score)
    }

    /// `None` past a limit.
    fn score(&self, row_bytes: usize, cutting: Cutting) -> Option<(Score, Shape)> {
        let Cutting { blocks, stored_bytes: side_bytes, expanded_bytes, .. } = cutting;
        let shape = Shape { parts: 1, words: self.planner.words(blocks)?, row_bytes };
        let (stored, lookup) = self.planner.measure(shape);
        let score =
            ((stored + side_bytes).saturating_sub(self.budget), side_bytes + LOOKUPS * lookup);
        // The lengths in a fence may take more bytes than were counted, but not four times all.
        let fits = 4 * side_bytes < side::MAX_BYTES as u64
            && expanded_bytes <= fences::MAX_EXPANDED_BYTES as u64;
        fits.then_some((score, shape))
    }
}
