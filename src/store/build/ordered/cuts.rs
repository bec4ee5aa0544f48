//! The places where the line of rules could be cut, and which to take for one size of block.
//!
//! One sweep writes what a cut would cost at each place. Trying a size of block then reads only those
//! few numbers, and no rule.

use std::path::Path;

use bytemuck::{Pod, Zeroable};

use super::{runs::Runs, sweep::sweep};
use crate::{
    error::Result,
    store::build::scratch::{BATCH_BYTES, ScratchFile},
    table::fences,
};

/// A block may leave `1 / SLACK` of itself empty, if it then ends at a shorter fence.
const SLACK: u64 = 32;

/// The place before the rules that start at one point.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Gap {
    /// The bytes of the earlier rules that cross it, which a cut here stores twice.
    crossing: u32,
    /// The bytes of the rules that start here.
    starting: u32,
    /// The length of its fence.
    length: u32,
    /// The bytes at the start of its fence that the previous gap's fence has too.
    shared: u32,
}

/// Every place where the line of rules could be cut, in order.
pub(super) struct Gaps {
    file: ScratchFile,
    /// The most bytes of records over one point, which is the least that a block must hold.
    pub depth: u64,
    /// A key at the point that has that depth, for messages.
    pub deepest: String,
}

/// The blocks and fences that result from cutting the line for one size of block.
#[derive(Clone, Copy, Default)]
pub(super) struct Cutting {
    pub blocks: u64,
    /// The bytes of records in the fullest block.
    pub fullest: u64,
    /// Roughly the bytes that the fences take in a side file.
    pub stored_bytes: u64,
    /// The bytes that the fences take in a client's memory.
    pub expanded_bytes: u64,
}

impl Gaps {
    /// Finds the gaps between the rules of `runs`, and keeps them in a scratch file in `folder`.
    pub fn survey(runs: &mut Runs, folder: &Path) -> Result<Self> {
        let mut file = ScratchFile::new(folder)?;
        let mut batch = Vec::<Gap>::new();
        let mut last_fence = Vec::new();
        let mut depth = 0;
        let mut deepest = Vec::new();

        sweep(runs, |rule, fence, open| {
            if let Some(fence) = fence {
                if size_of_val(&batch[..]) >= BATCH_BYTES {
                    file.append(&mut bytemuck::pod_collect_to_vec(&batch))?;
                    batch.clear();
                }
                batch.push(Gap {
                    crossing: open.bytes as u32,
                    starting: 0,
                    length: fence.len() as u32,
                    shared: fences::shared(&last_fence, fence) as u32,
                });
                fence.clone_into(&mut last_fence);
            }

            batch.last_mut().expect("the first rule has a gap").starting +=
                rule.record.len() as u32;
            if open.bytes + rule.record.len() > depth {
                depth = open.bytes + rule.record.len();
                rule.start.clone_into(&mut deepest);
            }
            Ok(())
        })?;
        file.append(&mut bytemuck::pod_collect_to_vec(&batch))?;

        let deepest = runs.keying.matching.iter().map(|rules| rules.spell(&deepest)).collect();
        Ok(Self { file, depth: depth as u64, deepest })
    }

    /// Cuts the line into blocks of at most `payload` bytes, which must be at least `depth`. Calls
    /// `on_cut` with the number of each gap where it cuts.
    pub fn cut(&mut self, payload: u64, mut on_cut: impl FnMut(u64)) -> Result<Cutting> {
        let mut cutting = Cutting { blocks: 1, ..Cutting::default() };
        // `block` has the gaps of the block that is filling, from the one numbered `first`, and
        // `load` is the bytes of its records.
        let mut block = Vec::<Gap>::new();
        let mut first = 0;
        let mut load = 0;
        let mut bytes = Vec::new();

        for range in self.file.batches() {
            bytes.clear();
            self.file.read(range, &mut bytes)?;
            for gap in bytemuck::pod_collect_to_vec::<u8, Gap>(&bytes) {
                block.push(gap);
                load += u64::from(gap.starting);
                while load > payload {
                    let end = best_end(&block, load, payload);
                    cutting.add(&block, end);
                    first += end.gap as u64;
                    load = load - end.filled + u64::from(block[end.gap].crossing);
                    block.drain(..end.gap);
                    on_cut(first);
                }
            }
        }
        Ok(Cutting { fullest: cutting.fullest.max(load), ..cutting })
    }
}

impl Cutting {
    /// Counts a cut at `end`, of the block whose gaps are `block`.
    fn add(&mut self, block: &[Gap], end: BlockEnd) {
        let length = block[end.gap].length;
        // Fences are sorted, so two share the least that any neighbours between them do.
        let shared = block[1..=end.gap].iter().map(|gap| gap.shared).min().unwrap_or(0);
        self.blocks += 1;
        self.fullest = self.fullest.max(end.filled);
        self.stored_bytes += u64::from(2 + length - shared);
        self.expanded_bytes += u64::from(length);
    }
}

/// A place at which a block could end.
#[derive(Clone, Copy)]
struct BlockEnd {
    /// The gap, counted from the block's first.
    gap: usize,
    /// The bytes of the block's records before that gap.
    filled: u64,
}

/// Where to end a block that its last rules have overfilled to `load`. Of the gaps that leave it
/// nearly full, that is the last with the shortest fence.
fn best_end(block: &[Gap], load: u64, payload: u64) -> BlockEnd {
    let mut ends = (1..block.len()).rev().scan(load, |filled, gap| {
        *filled -= u64::from(block[gap].starting);
        Some(BlockEnd { gap, filled: *filled })
    });

    let mut best = ends.next().expect("the rules over one point fit a block");
    for end in ends.take_while(|end| end.filled >= payload - payload / SLACK) {
        if block[end.gap].length < block[best.gap].length {
            best = end;
        }
    }
    best
}
