//! Puts a new share together beside the old one, version by version.
//!
//! A file that the old share holds whole is linked. Any other is copied from the source, and verified.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{Installed, source::Source};
use crate::{
    error::{ErrorKind, Result, ensure, error},
    store::{
        Part, Progress,
        files::cannot,
        node::HEADER_BYTES,
        share::{
            names::HEADER,
            swap::{Swap, link},
        },
        side,
    },
};

/// The staged folder of an install, while it is being filled.
pub(super) struct Stage<'a> {
    source: &'a Source,
    swap: &'a Swap,
    /// What the old share has.
    held: &'a [Part],
    /// The files that are staged so far. Versions may have some in common.
    placed: HashSet<PathBuf>,
    installed: Installed,
    progress: &'a mut dyn FnMut(Progress),
}

impl<'a> Stage<'a> {
    pub fn new(
        source: &'a Source,
        swap: &'a Swap,
        held: &'a [Part],
        installed: Installed,
        progress: &'a mut dyn FnMut(Progress),
    ) -> Self {
        Self { source, swap, held, placed: HashSet::new(), installed, progress }
    }

    /// Stages the source's `parts`, which are by version and newest first, and seals the folder.
    /// Returns the install's report, with the bytes and any warning added.
    pub fn fill(mut self, parts: &[Part]) -> Result<Installed> {
        for (age, version) in parts.chunk_by(|a, b| a.manifest() == b.manifest()).enumerate() {
            match self.add_version(version) {
                Ok(()) => {}
                // The newest version is of use without those before it.
                Err(cause) if age > 0 && cause.kind() == ErrorKind::Damaged => {
                    self.installed.warnings.push(format!(
                        "version {} and those before it are left out: {cause}",
                        version[0].manifest().version()
                    ));
                    break;
                }
                Err(cause) => return Err(cause),
            }
        }

        let folders = self.placed.iter().flat_map(|path| path.ancestors().skip(1));
        self.swap.seal(folders.filter(|folder| folder.starts_with(&self.swap.staged)).unique())?;
        Ok(self.installed)
    }

    /// Places the files of one version's `parts`, or else none of them.
    fn add_version(&mut self, parts: &[Part]) -> Result<()> {
        let before = self.placed.clone();
        let outcome = parts.iter().try_for_each(|part| self.add_part(part));
        if outcome.is_err() {
            for path in self.placed.extract_if(|path| !before.contains(path)) {
                fs::remove_file(path).ok();
            }
            // Older versions are staged later, so this version's folders are empty again.
            for part in parts.iter().filter(|part| part.is_previous()) {
                fs::remove_dir(self.staged_folder(part)).ok();
            }
        }
        outcome
    }

    /// Where the folder of the source's `part` lies in the staged share.
    fn staged_folder(&self, part: &Part) -> PathBuf {
        self.swap.staged.join(self.source.relative(part.folder()))
    }

    fn add_part(&mut self, part: &Part) -> Result<()> {
        let staged = part.moved(self.staged_folder(part));
        if self.placed.insert(staged.folder().join(HEADER)) {
            staged.write_header()?;
        }
        self.add_side_file(&staged)?;
        staged.nodes().try_for_each(|node| self.add_node(&staged, node))
    }

    fn add_side_file(&mut self, staged: &Part) -> Result<()> {
        let Some((file, place)) = staged.side_file() else { return Ok(()) };
        if !self.placed.insert(place.clone()) {
            return Ok(());
        }

        let bytes = file.bytes as u64;
        let mut copies = self.held.iter().filter_map(Part::side_file);
        match copies.find(|(old, path)| *old == file && side::read(file, path).is_ok()) {
            Some((_, old)) => self.reuse(&old, &place, bytes),
            None => {
                self.copy(&place, bytes)?;
                self.accept_copy(&place, bytes, side::read(file, &place).map(drop))
            }
        }
    }

    fn add_node(&mut self, staged: &Part, node: usize) -> Result<()> {
        let place = staged.node_path(node);
        if !self.placed.insert(place.clone()) {
            return Ok(());
        }

        let label = staged.label(node);
        let mut copies =
            self.held.iter().filter(|old| old.nodes().contains(&node) && old.label(node) == label);
        match copies.find(|old| old.verify_node(node).is_ok()) {
            Some(old) => self.reuse(&old.node_path(node), &place, label.bytes),
            None => {
                self.copy(&place, HEADER_BYTES as u64 + label.bytes)?;
                self.accept_copy(&place, label.bytes, staged.verify_node(node))
            }
        }
    }

    /// Links the old share's file `old`, which has `bytes` of data, to `place`.
    fn reuse(&mut self, old: &Path, place: &Path, bytes: u64) -> Result<()> {
        self.installed.kept_bytes += bytes;
        link(old, place).map_err(cannot("write", place))
    }

    /// Copies the source's file, which must have `length` bytes, to `place`.
    fn copy(&mut self, place: &Path, length: u64) -> Result<()> {
        let name = self.name_of(place);
        let mut file = File::create(place).map_err(cannot("write", place))?;
        let mut done = 0;
        let is_there = self.source.get(name, length, &mut |piece| {
            done += piece.len() as u64;
            (self.progress)(Progress { stage: "copying", done, total: Some(length) });
            file.write_all(piece).map_err(cannot("write", place))
        })?;
        file.sync_all().map_err(cannot("write", place))?;

        let origin = self.source.root().join(name);
        let shown = origin.display();
        ensure!(is_there, Damaged, "{shown} is missing");
        ensure!(done == length, Damaged, "{shown} is cut short: it has {done} bytes, not {length}");
        Ok(())
    }

    /// Counts the `bytes` of data that were copied to `place`, if they were `verified`. An error names
    /// the source's file, since the copy is about to be removed.
    fn accept_copy(&mut self, place: &Path, bytes: u64, verified: Result<()>) -> Result<()> {
        if verified.is_err() {
            let origin = self.source.root().join(self.name_of(place));
            return Err(error!(Damaged, "{} does not match its manifest", origin.display()));
        }
        self.installed.copied_bytes += bytes;
        Ok(())
    }

    /// The path within the share of the staged file at `place`.
    fn name_of<'p>(&self, place: &'p Path) -> &'p Path {
        place.strip_prefix(&self.swap.staged).expect("it is staged")
    }
}
