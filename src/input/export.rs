//! An export, with the options that read it back. Those belong to the readers, so the public face of
//! an export is here, and `store` gives it its name.

use std::path::Path;

use super::options::{NO_COLUMN, Options, has_column_none};
use crate::{
    error::Result,
    store::{Progress, write_export},
    table::{Format, Manifest, Match, Schema, keys::rbldnsd},
};

/// What [`export`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Exported {
    /// The version that was exported.
    pub manifest: Manifest,
    /// The options with which a build reads the output back to the same records, leaving nothing to
    /// detection.
    pub options: Options,
    /// Shares and nodes that had to be left out, and why.
    pub warnings: Vec<String>,
    /// What to beware of in the output, such as cells that a spreadsheet would run as formulas.
    pub cautions: Vec<String>,
}

/// Writes every record of the newest version that all of `shares` hold, each authenticated.
///
/// `out` is a folder for files, and otherwise a file in the table's format, gzipped if its name
/// ends in `.gz`. It must be new or empty. The records of one key keep their order, and so do raw
/// records; other order is not stored.
pub fn export(
    shares: &[impl AsRef<Path>],
    out: impl AsRef<Path>,
    mut progress: impl FnMut(Progress),
) -> Result<Exported> {
    let written = write_export(shares, out.as_ref(), &mut progress)?;
    let formulas = written.formulas.report(
        "cells that a spreadsheet would take for formulas",
        "they are written exactly, so import the file as text, and do not simply open it",
    );

    let mut options = Options::for_export(&written.manifest);
    let has_inputs = matches!(written.manifest.schema(), Schema::Csv { columns, .. } if columns.len() > rbldnsd::COLUMNS.len());
    let lost_inputs = (options.format == Some(Format::Rbldnsd) && has_inputs).then(|| {
        "a dataset of rbldnsd has no place for the input that each entry came from".into()
    });

    // The table covers what it does, whatever its other columns look like.
    let has_extent = options.last.is_some() || options.length.is_some() || options.count.is_some();
    let may_deny = options.key.is_some() && !has_column_none(written.manifest.schema());
    if options.matching == Some(Match::Network) && may_deny && !has_extent {
        options.last = Some(NO_COLUMN.into());
    }
    Ok(Exported {
        manifest: written.manifest,
        options,
        warnings: written.warnings,
        cautions: formulas.into_iter().chain(lost_inputs).collect(),
    })
}
