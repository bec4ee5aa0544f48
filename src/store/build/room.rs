//! Estimates the disk space that a build needs, so that it can fail long before the disk is full.

use std::path::Path;

use super::spill::Spill;
use crate::{
    code::Code,
    error::{Result, ensure},
    table::keys::Place,
};

/// What sorting keeps on disk of each record besides the record.
const KEY_BYTES: f64 = 16.0;

/// Fails if the disk cannot hold the rest of a build whose input is `scale` times what is in `spill`.
///
/// The estimate errs low, so that no build is refused that would have fitted.
pub(super) fn check(
    folder: &Path,
    spill: &Spill,
    scale: f64,
    is_compressed: bool,
    code: &Code,
) -> Result<()> {
    // The fraction of the spilled bytes that packing will leave.
    let left = match (&spill.keying.fingerprints, is_compressed) {
        (None, false) => 1.0,
        (None, true) => spill.sample.foresee() as f64 / 100.0,
        (Some(_), _) => 0.5,
    };
    let spilled = spill.bytes() as f64;
    let is_sorted = !matches!(spill.keying.place, Place::Position(_));
    let stored = left * spilled;
    let keys = if is_sorted { KEY_BYTES * spill.records as f64 } else { 0.0 };
    let shares = stored * code.generator().columns() as f64 / code.dimension() as f64;

    // The disk is fullest either while the records are sorted, or once the shares are written.
    let sorting = if is_sorted { spilled + stored + keys } else { 0.0 };
    let needed = scale * sorting.max(stored + shares);
    // The estimate counts the spill, which has taken its room already.
    let free = free_bytes(folder) + spilled;
    ensure!(
        needed.total_cmp(&free).is_le(),
        Io,
        "this build needs at least {:.1} GB in {}, with {:.1} GB of shares, and only {:.1} GB is free",
        needed / 1e9,
        folder.parent().unwrap_or(folder).display(),
        scale * shares / 1e9,
        free / 1e9
    );
    Ok(())
}

/// The free bytes on the disk of `folder`, or infinity where the system does not tell.
fn free_bytes(folder: &Path) -> f64 {
    #[cfg(unix)]
    if let Ok(disk) = rustix::fs::statvfs(folder)
        && disk.f_blocks > 0
    {
        return disk.f_bfree as f64 * disk.f_frsize as f64;
    }
    _ = folder;
    f64::INFINITY
}
