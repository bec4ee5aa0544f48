//! Tracks what a table's patches have cost, and decides from that which of them a change is merged with.
//!
//! A change becomes a new patch on top while the stack has room, and else is merged with the top one.
//! Leaving a lower patch alone saves rewriting it, but makes those above it ever dearer to rewrite. So
//! it is merged too once as much has been written over it as it holds, as one buys skis once the rent
//! has come to their price. See Mathieu, Rajaraman, Young and Yousefi, "Competitive data-structure
//! dynamization" (2021), for a rule of this kind.
//!
//! The size of the base plays no part. With k patches, each of n equal changes is rewritten about
//! n^(1/k) times, and most changes touch only the top patch.

use serde::{Deserialize, Serialize};

use crate::{
    store::share::retention::KEPT_VERSIONS,
    table::{Digest, Layer, Manifest, stack::Level},
};

/// A patch with no more bytes of entries than this is always merged. Rewriting it costs less than the
/// version's headers do, and another layer would cost every lookup.
const SMALL_PATCH_BYTES: u64 = 4096;

/// What a publisher knows of its last version, and clients need not.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Upkeep {
    /// One for each patch, from the lowest up.
    patches: Vec<PatchUpkeep>,
    /// The latest versions that had the records of the one before, on a new base.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    rebased: Vec<String>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct PatchUpkeep {
    /// The digest of the patch's first node, by which the patch is recognised.
    node: Digest,
    /// The bytes of its entries, before they are compressed.
    bytes: u64,
    /// The bytes of entries in all the patches that have been written over it.
    written_over: u64,
}

impl PatchUpkeep {
    fn new(patch: &Layer, bytes: u64) -> Self {
        Self { node: patch.parts[0].nodes[0][0][0], bytes, written_over: 0 }
    }

    /// Whether the patch should be merged with the `bytes` of entries that would else lie over it.
    fn is_due(&self, bytes: u64) -> bool {
        self.bytes <= SMALL_PATCH_BYTES.max(self.written_over.saturating_add(bytes))
    }
}

impl Upkeep {
    /// This upkeep for just the patches of `manifest`. One that it lacks, as after a
    /// recovery or a revert, begins afresh with the size of the patch's blocks.
    pub fn of(self, manifest: &Manifest) -> Self {
        let find = |patch: &Layer| {
            let fresh = PatchUpkeep::new(patch, patch.all_block_bytes(manifest.code()));
            self.patches.iter().copied().find(|known| known.node == fresh.node).unwrap_or(fresh)
        };
        let patches = manifest.body().layers().skip(1).map(find).collect();
        Self { patches, rebased: self.rebased }
    }

    /// The highest layer that stays as it is, when a change of `change_bytes` comes to a stack that may
    /// have `most_patches`. Those above it are merged with the change.
    pub fn floor_for(&self, change_bytes: u64, most_patches: usize) -> Level {
        let mut kept = self.patches.len().min(most_patches - 1);
        let mut merged_bytes = change_bytes.saturating_add(total(&self.patches[kept..]));
        while let Some(below) = self.patches[..kept].last()
            && below.is_due(merged_bytes)
        {
            merged_bytes = merged_bytes.saturating_add(below.bytes);
            kept -= 1;
        }
        Level(kept as u32)
    }

    /// The bytes of entries in the patches up to the one at `level`.
    pub fn bytes_up_to(&self, level: Level) -> u64 {
        total(&self.patches[..level.index()])
    }

    /// Forgets the patches over `floor`.
    pub fn forget_over(&mut self, floor: Level) {
        self.patches.truncate(floor.index());
    }

    /// Notes that `version` has only brought a new base.
    pub fn note_rebase(&mut self, version: &Manifest) {
        self.rebased.insert(0, version.version().into());
        self.rebased.truncate(KEPT_VERSIONS);
    }

    /// Whether `version` is known to have only brought a new base.
    pub fn is_rebase(&self, version: &Manifest) -> bool {
        self.rebased.iter().any(|name| name == version.version())
    }

    /// Notes that `patch`, with `bytes` of entries, has been written on top.
    pub fn add(&mut self, patch: &Layer, bytes: u64) {
        for lower in &mut self.patches {
            lower.written_over = lower.written_over.saturating_add(bytes);
        }
        self.patches.push(PatchUpkeep::new(patch, bytes));
    }
}

fn total(patches: &[PatchUpkeep]) -> u64 {
    patches.iter().map(|patch| patch.bytes).fold(0, u64::saturating_add)
}
