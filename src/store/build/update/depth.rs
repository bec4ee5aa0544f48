//! Refuses rules that would pass the limit on those over one key, together with the table's.
//!
//! Each layer keeps to that limit when it is written. But layers that pass it together could never
//! be merged. Nearly always the sizes of the blocks show that there is room, and nothing is read.

use super::UpdateContext;
use crate::{
    error::Result,
    store::build::{
        ordered::{self, Depth},
        packer::Packer,
        spill::Spill,
    },
    table::{Manifest, stack::Stack},
};

/// The least that a block takes for a rule.
const LEAST_RULE_BYTES: u64 = 2;
/// A compressed byte stands for at most eight, which a new compressor might leave as they are.
const MOST_EXPANSION: u64 = 8;

/// A bound on the depth of the table `manifest` once rules of the depth `added` are put. In a table of
/// exact keys it is zero.
pub(super) fn bound(manifest: &Manifest, added: Depth) -> Depth {
    if manifest.keying().matching.is_none() {
        return Depth::default();
    }
    // All the rules over a key lie in its one block of each layer.
    let block_bytes = manifest.layers().map(|(layer, _)| layer.block_bytes(manifest.code()) as u64);
    let bytes: u64 = block_bytes.sum();
    added + Depth { rules: bytes / LEAST_RULE_BYTES, bytes: bytes * MOST_EXPANSION }
}

/// Fails if a change would take the table past the limit, and else returns a bound on its new depth.
///
/// `add_puts` adds the records that are put to a spill, and `is_changed` tells the rules that they
/// replace, and those that are deleted.
pub(super) fn check(
    context: &mut UpdateContext,
    mut add_puts: impl FnMut(&mut Spill) -> Result<()>,
    is_changed: impl Fn(&[u8]) -> bool,
) -> Result<Depth> {
    let manifest = context.stored.manifest.clone();
    let keying = manifest.keying();
    let packer = Packer::like(&manifest);
    let staging = context.output.staging();

    let mut puts = context.new_base()?;
    add_puts(&mut puts)?;
    let most =
        bound(&manifest, ordered::measure_depth(puts, &packer, staging, &mut context.report)?);
    if most.is_allowed() {
        return Ok(most);
    }

    let mut whole = context.new_base()?;
    add_puts(&mut whole)?;
    context.stored.verify_files(&mut context.report.progress);
    context.stored.stack(&mut context.report.progress).for_each_record(keying, |record| {
        if is_changed(&keying.identity(record)?) { Ok(()) } else { whole.push(record) }
    })?;
    ordered::measure_depth(whole, &packer, staging, &mut context.report)
}
