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
use size::{BlockSize, Sizing};
pub(super) use sweep::Depth;

use super::{
    BuildReporter,
    packer::Packer,
    payloads::Assignment,
    scratch::{BATCH_BYTES, ScratchFile},
    shape::{Arrangement, ShapePlanner},
    spill::Spill,
};
use crate::{
    error::Result,
    table::{fences, index::Index},
};

/// A layer of rules, cut into blocks.
pub(super) struct OrderedLayer {
    pub arrangement: Arrangement,
    /// The records of its blocks, back to back.
    pub blocks: ScratchFile,
    /// Its fences, as a side file stores them.
    pub fences: Vec<u8>,
}

/// Sorts the rules in `spill` and cuts them into blocks, with scratch files in `folder`.
pub(super) fn arrange(
    mut spill: Spill,
    packer: &Packer,
    planner: &ShapePlanner,
    folder: &Path,
    report: &mut BuildReporter,
) -> Result<OrderedLayer> {
    spill.finish()?;
    let bytes = spill.bytes();
    let input_bytes = spill.input_bytes;
    let mut runs = Runs::sort(spill, packer, folder, report)?;

    report.step("laying out", 0, None);
    let mut gaps = Gaps::survey(&mut runs, folder)?;
    // The budget follows the input, shrunk by as much as packing has shrunk the records.
    let packed_input_bytes = (input_bytes as f64 * runs.bytes as f64 / bytes as f64) as u64;
    let sizing = Sizing::new(planner, runs.bytes, packed_input_bytes);
    let BlockSize { shape, payload } = sizing.choose(&mut gaps, &mut report.warnings)?;

    let mut cuts = Vec::new();
    gaps.cut(payload, |gap| cuts.push(gap))?;
    let Blocks { file, bounds, fences, .. } = Blocks::fill(&mut runs, &cuts, folder)?;
    let arrangement =
        Arrangement { shape, index: Index::Ordered {}, assignment: Assignment::Ranges(bounds) };
    Ok(OrderedLayer { arrangement, blocks: file, fences })
}

/// The depth of the rules in `spill`, with scratch files in `folder`. Fails if it is not allowed.
pub(super) fn measure_depth(
    mut spill: Spill,
    packer: &Packer,
    folder: &Path,
    report: &mut BuildReporter,
) -> Result<Depth> {
    spill.finish()?;
    sweep::sweep(&mut Runs::sort(spill, packer, folder, report)?, |_, _, _| Ok(()))
}

/// The blocks that have been filled so far.
struct Blocks {
    file: ScratchFile,
    /// The records that are not yet in the file.
    batch: Vec<u8>,
    /// Where each block begins, and where the last ends.
    bounds: Vec<u64>,
    /// The fences between the blocks, as a side file stores them.
    fences: Vec<u8>,
}

impl Blocks {
    /// Fills the blocks with the rules of `runs`. `cuts` are the numbers of the gaps at which blocks
    /// begin, in order.
    fn fill(runs: &mut Runs, cuts: &[u64], folder: &Path) -> Result<Self> {
        let file = ScratchFile::new(folder)?;
        let bounds = vec![0];
        let mut blocks = Self { file, batch: Vec::new(), bounds, fences: Vec::new() };
        let mut cuts = cuts.iter().copied().peekable();
        let mut gap = 0;
        let mut last_fence = Vec::new();

        sweep::sweep(runs, |rule, fence, open| {
            if let Some(fence) = fence {
                if cuts.next_if_eq(&gap).is_some() {
                    blocks.end_block()?;
                    fences::write_change(&last_fence, fence, &mut blocks.fences);
                    fence.clone_into(&mut last_fence);
                    // A rule that crosses the fence is stored again in the new block.
                    for record in open.records() {
                        blocks.batch.extend_from_slice(record);
                    }
                }
                gap += 1;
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
