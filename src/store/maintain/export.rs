//! Getting the records back from any sufficient set of shares.
//!
//! The patch's records are written first, and then those of the base whose keys it does not change.

use std::path::Path;

use itertools::Itertools;

use super::{
    RecordReader,
    helper::{self, Helper},
    output,
};
use crate::{
    error::{Error, Result, ensure},
    records,
    store::Progress,
    table::{Fields, Manifest, stack::Stack},
};

/// Writes to `out` every record of the newest version that all of `shares` hold. Returns that version,
/// and a warning for each share or node that had to be left out.
pub(crate) fn write_export(
    shares: &[impl AsRef<Path>],
    out: &Path,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Manifest, Vec<String>)> {
    let (helpers, faults): (Vec<_>, Vec<_>) =
        shares.iter().map(|share| Helper::folder(share.as_ref())).partition_result();
    let mut warnings = faults.iter().map(Error::to_string).collect();
    match write(helpers, out, progress, &mut warnings) {
        Ok(manifest) => Ok((manifest, warnings)),
        Err(cause) => Err(helper::with_faults(cause, &warnings)),
    }
}

/// Exports the newest version that all `helpers` hold, and returns its manifest.
fn write(
    helpers: Vec<Helper>,
    out: &Path,
    progress: &mut dyn FnMut(Progress),
    warnings: &mut Vec<String>,
) -> Result<Manifest> {
    ensure!(!helpers.is_empty(), Invalid, "there is no usable share to export from");
    let common = helper::common_versions(&helpers).into_iter().next();
    let manifest = common.ok_or_else(|| helper::different_builds(&helpers))?;
    let is_newer = |helper: &&Helper| {
        helper.versions().any(|version| version.sequence() > manifest.sequence())
    };
    if let Some(ahead) = helpers.iter().find(is_newer) {
        warnings.push(format!("a newer version, which not all shares hold: {}", ahead.describe()));
    }
    if manifest.fingerprint_bits().is_some() {
        warnings.push("the keys, which this table does not store: each record has its fingerprint in hexadecimal instead".into());
    }

    let mut stored = RecordReader::new(&manifest, helpers, warnings)?;
    let outcome = copy(&mut stored, out, progress);
    warnings.append(&mut stored.faults);
    outcome.map(|()| manifest)
}

fn copy(stored: &mut RecordReader, out: &Path, progress: &mut dyn FnMut(Progress)) -> Result<()> {
    let keying = stored.manifest.keying().clone();
    let stated = stored.manifest.records();
    let format = records::write::format(&stored.manifest);
    let opening = records::write::rbldnsd_opening(&stored.manifest).unwrap_or_default();
    let mut output = output::create(stored.manifest.schema(), format, opening, out)?;
    let mut found = 0;
    let write = |record: &Fields| {
        found += 1;
        match keying.fingerprints {
            Some(_) => output.write(&*keying.with_key(record, &keying.label(record)?)?),
            None => output.write(record),
        }
    };
    stored.stack(progress).for_each_record(&keying, write)?;
    ensure!(found == stated, Damaged, "there are {found} records, but the manifest says {stated}");
    output.finish()
}
