//! Getting the records back from any sufficient set of shares.
//!
//! The patch's records are written first, and then those of the base whose keys it does not change.

use std::{borrow::Cow, path::Path};

use itertools::Itertools;

use super::{
    RecordReader,
    helper::{self, Helper},
    output,
};
use crate::{
    error::{Error, Result, ensure},
    records::{self, Tally, excerpt},
    store::Progress,
    table::{Fields, Format, Manifest, Schema, stack::Stack},
};

/// What an export wrote, and what its user should know.
pub(crate) struct WrittenExport {
    pub manifest: Manifest,
    /// The shares and nodes that had to be left out, and why.
    pub warnings: Vec<String>,
    /// The cells that a spreadsheet would run.
    pub formulas: Tally,
}

/// Writes to `out` every record of the newest version that all of `shares` hold.
pub(crate) fn write_export(
    shares: &[impl AsRef<Path>],
    out: &Path,
    progress: &mut dyn FnMut(Progress),
) -> Result<WrittenExport> {
    let (helpers, faults): (Vec<_>, Vec<_>) =
        shares.iter().map(|share| Helper::folder(share.as_ref())).partition_result();
    let mut warnings = faults.iter().map(Error::to_string).collect();
    let mut formulas = Tally::default();
    match write(helpers, out, progress, &mut warnings, &mut formulas) {
        Ok(manifest) => Ok(WrittenExport { manifest, warnings, formulas }),
        Err(cause) => Err(helper::with_faults(cause, &warnings)),
    }
}

/// Exports the newest version that all `helpers` hold, and returns its manifest.
fn write(
    helpers: Vec<Helper>,
    out: &Path,
    progress: &mut dyn FnMut(Progress),
    warnings: &mut Vec<String>,
    formulas: &mut Tally,
) -> Result<Manifest> {
    ensure!(!helpers.is_empty(), Invalid, "there is no usable share to export from");
    let common = helper::common_versions(&helpers).into_iter().next();
    let manifest = common.ok_or_else(|| helper::different_builds(&helpers))?;
    ensure!(
        !manifest.is_hidden(),
        Unsupported,
        "a hidden table cannot be exported: its shares hold no keys, and even with the secret a record opens only for its key. Keep the input that it was made of"
    );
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
    let outcome = copy(&mut stored, out, progress, formulas);
    warnings.append(&mut stored.faults);
    outcome.map(|()| manifest)
}

fn copy(
    stored: &mut RecordReader,
    out: &Path,
    progress: &mut dyn FnMut(Progress),
    formulas: &mut Tally,
) -> Result<()> {
    let keying = stored.manifest.keying().clone();
    let stated = stored.manifest.records();
    let format = records::write::format(&stored.manifest);
    let opening = records::write::rbldnsd_opening(&stored.manifest).unwrap_or_default();
    let mut output = output::create(stored.manifest.schema(), format, opening, out)?;
    let mut inspect = |cell: &[u8]| {
        if format == Format::Csv && records::write::is_formula(cell) {
            formulas.add(|| excerpt(&String::from_utf8_lossy(cell)));
        }
    };
    if let Schema::Csv { columns, .. } = stored.manifest.schema() {
        columns.iter().map(String::as_bytes).for_each(&mut inspect);
    }

    let mut found = 0;
    let write = |record: &Fields| {
        found += 1;
        let record = match keying.fingerprints {
            Some(_) => keying.with_key(record, &keying.label(record)?)?,
            None => Cow::Borrowed(record),
        };
        record.iter().for_each(&mut inspect);
        output.write(&record)
    };
    stored.stack(progress).for_each_record(&keying, write)?;
    ensure!(found == stated, Damaged, "there are {found} records, but the manifest says {stated}");
    output.finish()
}
