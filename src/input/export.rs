//! An export, with the options that read it back. Those belong to the readers, so the public face of
//! an export is here, and `store` gives it its name.

use std::path::Path;

use super::options::Options;
use crate::{
    error::Result,
    store::{Progress, write_export},
    table::Manifest,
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
    let (manifest, warnings) = write_export(shares, out.as_ref(), &mut progress)?;
    Ok(Exported { options: Options::for_export(&manifest), manifest, warnings })
}
