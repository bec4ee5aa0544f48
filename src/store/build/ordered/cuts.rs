//! The places where the line of rules could be cut, and which to take for one size of block.

use std::path::Path;

use bytemuck::{Pod, Zeroable};

use super::{runs::Runs, sweep::sweep};
use crate::{
    error::Result,
    store::build::scratch::{BATCH_BYTES, Scratch},
    table::fences,
};

/// A block may leave `1 / SLACK` of itself empty, if it then ends at a shorter fence.
const SLACK: u64 = 32;

/// The place before the rules that start at one point.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Gap {
    /// The records of the earlier rules that cross it, which a cut here stores twice.
    crossing: u32,
    /// The records of the rules that start here.
    starting: u32,
    /// The length of its fence, and how much of that the fence of the gap before has too.
    length: u32,
    shared: u32,
}

/// Every place where the line of rules could be cut, in order.
pub(super) struct Gaps {
    file: Scratch,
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
    /// Roughly the bytes that the fences take in a side file. `expanded_bytes` is their size in a client.
    pub stored_bytes: u64,
    pub expanded_bytes: u64,
}

impl Gaps {
    pub fn survey(runs: &mut Runs, folder: &Path) -> Result<Self> {
        let mut file = Scratch::new(folder)?;
        let mut batch = Vec::<Gap>::new();
        let mut last_fence = Vec::new();
        let mut depth = 0;
        let mut deepest = Vec::new();
        sweep(runs, |rule, fence, open| {
            if let Some(fence) = fence {
                if size_of_val(&batch[..]) >= BATCH_BYTES {
                    file.append(&mut bytemuck::pod_collect_to_vec(&std::mem::take(&mut batch)))?;
                }
                let [crossing, length, shared] =
                    [open.bytes, fence.len(), fences::shared(&last_fence, fence)].map(|n| n as u32);
                batch.push(Gap { crossing, starting: 0, length, shared });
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
        // The gaps of the block that is filling, the number of its first, and its records.
        let mut block = Vec::<Gap>::new();
        let mut first = 0;
        let mut load = 0;
        let length = self.file.length();
        let mut bytes = Vec::new();
        for start in (0..length).step_by(BATCH_BYTES) {
            bytes.clear();
            self.file.read(start..length.min(start + BATCH_BYTES as u64), &mut bytes)?;
            for gap in bytemuck::pod_collect_to_vec::<u8, Gap>(&bytes) {
                block.push(gap);
                load += u64::from(gap.starting);
                while load > payload {
                    let (at, filled) = best_end(&block, load, payload);
                    let Gap { crossing, length, .. } = block[at];
                    let shared = block[1..=at].iter().map(|gap| gap.shared).min().unwrap_or(0);
                    cutting.blocks += 1;
                    cutting.fullest = cutting.fullest.max(filled);
                    cutting.stored_bytes += u64::from(2 + length - shared);
                    cutting.expanded_bytes += u64::from(length);
                    first += at as u64;
                    load = load - filled + u64::from(crossing);
                    block.drain(..at);
                    on_cut(first);
                }
            }
        }
        Ok(Cutting { fullest: cutting.fullest.max(load), ..cutting })
    }
}

/// The gap at which to end a block that its last rules have overfilled to `load`, and its records
/// before that gap. Of those that leave it nearly full, that is the last with the shortest fence.
fn best_end(block: &[Gap], load: u64, payload: u64) -> (usize, u64) {
    let mut ends = (1..block.len()).rev().scan(load, |filled, at| {
        *filled -= u64::from(block[at].starting);
        Some((at, *filled))
    });
    let last = ends.next().expect("the rules over one point fit a block");
    let nearly_full = ends.take_while(|&(_, filled)| filled >= payload - payload / SLACK);
    nearly_full
        .fold(last, |best, end| if block[end.0].length < block[best.0].length { end } else { best })
}
