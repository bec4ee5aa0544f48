//! Making a publisher's folder again from its operators' shares, so that its versions go on counting.
//!
//! It writes the manifest, and then repairs each share into being. If too few shares hold the newest
//! version, it falls back on the one before, and notes the lost number so that it is not signed again.

use std::{
    fs,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{
    Repair,
    helper::{self, Helper},
};
use crate::{
    error::{Result, ensure, error},
    store::{
        Progress,
        files::{self, cannot},
        folders::NewFolders,
        share::names::{self, MANIFEST, SEQUENCE},
    },
    table::Manifest,
};

/// Writes the folder that a build had written, from any set of its shares that determines the table.
#[must_use]
pub struct Recover<'a> {
    folder: PathBuf,
    shares: Vec<PathBuf>,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// What a recovery did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Recovered {
    /// The newest version that the shares determine.
    pub manifest: Manifest,
    /// What could not be recovered, and why.
    pub warnings: Vec<String>,
}

impl<'a> Recover<'a> {
    /// A recovery into `folder`, which must be new or empty, from `shares`, the folders of the
    /// operators' shares.
    pub fn new(
        folder: impl Into<PathBuf>,
        shares: impl IntoIterator<Item = impl Into<PathBuf>>,
    ) -> Self {
        let shares = shares.into_iter().map(Into::into).collect();
        Self { folder: folder.into(), shares, progress: Box::new(drop) }
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Writes every share. If it fails, it leaves the folder empty.
    pub fn run(mut self) -> Result<Recovered> {
        let _folders = NewFolders::create(&self.folder)?;
        ensure!(
            files::list(&self.folder)?.is_empty(),
            Invalid,
            "{} is not empty: recover into a new folder",
            self.folder.display()
        );
        let helpers: Vec<_> =
            self.shares.iter().map(|share| Helper::folder(share)).try_collect()?;
        let versions = all_versions(&helpers)?;

        let mut failures = Vec::new();
        for &manifest in &versions {
            let holders =
                self.shares.iter().zip(&helpers).filter(|(_, helper)| helper.holds(manifest));
            let holders = holders.map(|(share, _)| share.clone()).collect_vec();
            match self.write(manifest, &holders, versions[0].sequence()) {
                Ok(mut warnings) => {
                    for cause in failures {
                        warnings.push(format!(
                            "{cause}; its changes are lost, and its number is not used again"
                        ));
                    }
                    return Ok(Recovered { manifest: manifest.clone(), warnings });
                }
                Err(cause) => {
                    failures.push(cause.context(format!("version {}", manifest.version())));
                    clear(&self.folder)?;
                }
            }
        }
        let first = failures.into_iter().next();
        Err(first.unwrap_or_else(|| error!(Invalid, "there is no share to recover from")))
    }

    /// Writes the version `manifest` from its `holders`, and returns any warnings. `last` is the highest
    /// sequence number in any of the shares.
    fn write(
        &mut self,
        manifest: &Manifest,
        holders: &[PathBuf],
        last: u64,
    ) -> Result<Vec<String>> {
        // A repair takes its version from the manifest beside the share.
        files::write_synced(&self.folder.join(MANIFEST), manifest.to_json())?;
        if last > manifest.sequence() {
            files::write_synced(&self.folder.join(SEQUENCE), format!("{last}\n"))?;
        }
        let mut warnings = Vec::new();
        for server in 0..manifest.code().servers() {
            let repair = Repair::new(names::share_folder(&self.folder, server));
            let repair = holders.iter().fold(repair, Repair::folder).progress(&mut self.progress);
            warnings.extend(repair.run()?.warnings);
        }
        files::sync_folder(&self.folder)?;
        Ok(warnings.into_iter().unique().collect())
    }
}

/// Every version that any of `helpers` holds, newest first. It fails unless they are all of one
/// database, and each has a sequence number of its own.
fn all_versions(helpers: &[Helper]) -> Result<Vec<&Manifest>> {
    let versions = helpers.iter().flat_map(Helper::versions).unique_by(|version| version.version());
    let versions = versions.sorted_by_key(|version| version.sequence()).rev().collect_vec();
    let is_one_history = versions.iter().map(|version| version.name()).all_equal()
        && versions.iter().map(|version| version.sequence()).all_unique();
    if is_one_history { Ok(versions) } else { Err(helper::different_builds(helpers)) }
}

/// Removes all that is in `folder`.
fn clear(folder: &Path) -> Result<()> {
    for name in files::list(folder)? {
        let path = folder.join(name);
        let removed = fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path));
        removed.map_err(cannot("remove", &path))?;
    }
    Ok(())
}
