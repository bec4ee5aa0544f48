//! Completes a staged share, which has its new node files, with its headers and its older versions.

use std::{fs, path::PathBuf};

use itertools::Itertools;

use super::Output;
use crate::{
    error::Result,
    store::{
        Part,
        files::cannot,
        share::{self, names::HEADER, retention, swap::link},
    },
    table::Manifest,
};

impl Output {
    /// Makes the staged share of `server` ready to take its place, with `manifest` as its newest version.
    pub(super) fn complete(
        &self,
        manifest: &Manifest,
        server: usize,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let swap = self.swap(server);
        let mut folders = Vec::new();
        for first in Part::firsts(manifest, server, &swap.staged, None, 0)? {
            first.write_header()?;
            self.link_unwritten(&first)?;
            folders.push(first.folder().to_owned());
        }
        if let Some(current) = &self.current
            && server < current.code().servers()
        {
            folders.extend(self.carry_over(manifest, current, server, warnings)?);
        }

        // Syncing the folders only now lets the file system write all their changes at once.
        let with_parents = folders.iter().flat_map(|folder| folder.ancestors());
        swap.seal(with_parents.filter(|folder| folder.starts_with(&swap.staged)).unique())
    }

    /// Links in those files of the staged version that this job has not written, because an older
    /// version brought them. `first` is the first part of one of its shards.
    fn link_unwritten(&self, first: &Part) -> Result<()> {
        let staged = self.staged_share(first.server());
        for part in first.all() {
            for to in part.paths().filter(|path| !path.exists()) {
                let name = to.strip_prefix(&staged).expect("it is in the staged share");
                let from = self.share(first.server()).join(name);
                link(&from, &to).map_err(cannot("keep", &from))?;
            }
        }
        Ok(())
    }

    /// Links into the staged share of `server` the versions that it keeps behind `manifest`, and
    /// returns their folders.
    fn carry_over(
        &self,
        manifest: &Manifest,
        current: &Manifest,
        server: usize,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<PathBuf>> {
        let old_share = self.share(server);
        let staged = self.staged_share(server);
        let mut held = share::readable_parts(&old_share).unwrap_or_default();
        held.retain(|part| part.server() == server && part.number() == 0);
        let candidates = held.iter().map(Part::manifest).filter(|old| old.name() == current.name());
        let versions = retention::in_folder(&[manifest, current], candidates);

        let mut folders = Vec::new();
        for (age, version) in versions.into_iter().enumerate().skip(1) {
            for kept in Part::firsts(version, server, &staged, None, age)? {
                let shard = kept.shard();
                let copies =
                    held.iter().filter(|old| old.manifest() == version && old.shard() == shard);
                match copies.min_by_key(|old| old.is_previous()) {
                    Some(old) => {
                        link_version(old, &kept)?;
                        folders.push(kept.folder().to_owned());
                    }
                    None if age == 1 => warnings.push(format!(
                        "{} did not hold version {}, so it has no previous version",
                        share::shard_folder(&old_share, current.shards(), shard).display(),
                        current.version()
                    )),
                    None => {}
                }
            }
        }
        Ok(folders)
    }
}

/// Gives one shard of one version a place in a staged share. `old` is its first part where it lies
/// now, and `kept` is that part where it is to lie. The caller syncs the folders.
pub(super) fn link_version(old: &Part, kept: &Part) -> Result<()> {
    fs::create_dir_all(kept.folder()).map_err(cannot("create", kept.folder()))?;
    let header = old.folder().join(HEADER);
    link(&header, &kept.folder().join(HEADER)).map_err(cannot("keep", &header))?;

    for (old, kept) in old.all().zip(kept.all()) {
        for (from, to) in old.paths().zip(kept.paths()) {
            // A compact node or a side file is named by its content, so a newer version may have brought it.
            if from.exists() && !to.exists() {
                link(&from, &to).map_err(cannot("keep", &from))?;
            }
        }
    }
    Ok(())
}
