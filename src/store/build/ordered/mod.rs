//! Lays rules out in order, so that one block holds every rule over any point.
//!
//! The rules are sorted by where they start (`runs`). A `sweep` along them finds each place where
//! the line could be cut, and what a cut there would cost. `cuts` chooses among those places for one
//! size of block, and `size` chooses the size. A second sweep then fills the blocks.

mod cuts;
mod runs;
mod size;
mod sweep;

use std::path::Path;

use cuts::Gaps;
use runs::Runs;
use size::Sizing;

use super::{
    Report,
    packer::Packer,
    payloads::Placement,
    scratch::{BATCH_BYTES, Scratch},
    shape::{Arrangement, Planner},
    spill::Spill,
};
use crate::{
    error::Result,
    table::{fences, index::Index},
};

/// Sorts the rules in `spill` and cuts them into blocks, with scratch files in `folder`. Returns the layer's
/// arrangement, the records of its blocks back to back, and its fences as a side file stores them.
pub(super) fn arrange(
    mut spill: Spill,
    packer: &Packer,
    planner: &Planner,
    folder: &Path,
    report: &mut Report,
) -> Result<(Arrangement, Scratch, Vec<u8>)> {
    spill.finish()?;
    let bytes = spill.bytes();
    let input_bytes = spill.input_bytes;
    let mut runs = Runs::sort(spill, packer, folder, report)?;
    report.step("laying out", 0, None);
    let mut gaps = Gaps::survey(&mut runs, folder)?;
    let sizing = Sizing::new(
        planner,
        runs.bytes,
        (input_bytes as f64 * runs.bytes as f64 / bytes as f64) as u64,
    );
    let (shape, payload) = sizing.choose(&mut gaps, &mut report.warnings)?;

    let mut cuts = Vec::new();
    gaps.cut(payload, |gap| cuts.push(gap))?;
    let Blocks { file, bounds, fences, .. } = Blocks::fill(&mut runs, &cuts, folder)?;
    let arrangement =
        Arrangement { shape, index: Index::Ordered {}, placement: Placement::Ranges(bounds) };
    Ok((arrangement, file, fences))
}

/// The blocks so far.
struct Blocks {
    file: Scratch,
    /// What is not yet in the file.
    batch: Vec<u8>,
    /// Where each block begins, and where the last ends.
    bounds: Vec<u64>,
    /// As a side file stores them.
    fences: Vec<u8>,
}

impl Blocks {
    /// `cuts` are the numbers of the gaps at which blocks begin, in order.
    fn fill(runs: &mut Runs, cuts: &[u64], folder: &Path) -> Result<Self> {
        let file = Scratch::new(folder)?;
        let bounds = vec![0];
        let mut blocks = Self { file, batch: Vec::new(), bounds, fences: Vec::new() };
        let mut cuts = cuts.iter().peekable();
        let mut gaps = 0;
        let mut last_fence = Vec::new();
        sweep::sweep(runs, |rule, fence, open| {
            if let Some(fence) = fence {
                if cuts.next_if_eq(&&gaps).is_some() {
                    blocks.end_block()?;
                    fences::write_change(&last_fence, fence, &mut blocks.fences);
                    fence.clone_into(&mut last_fence);
                    open.records().for_each(|record| blocks.batch.extend_from_slice(record));
                }
                gaps += 1;
            }
            blocks.batch.extend_from_slice(rule.record);
            Ok(())
        })?;
        blocks.end_block()?;
        blocks.file.append(&mut blocks.batch)?;
        Ok(blocks)
    }

    fn end_block(&mut self) -> Result<()> {
        self.bounds.push(self.file.length() + self.batch.len() as u64);
        if self.batch.len() >= BATCH_BYTES {
            self.file.append(&mut self.batch)?;
        }
        Ok(())
    }
}
