//! Puts a new share together beside the old one, version by version.
//!
//! A file that the old share holds whole is linked. Any other is downloaded, and verified.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{
    Installed,
    downloads::{Downloads, Wanted},
    source::Source,
    workspace::Workspace,
};
use crate::{
    error::{Result, error},
    store::{
        Part, Progress,
        files::cannot,
        share::{
            names::HEADER,
            swap::{Swap, link},
        },
        side,
    },
};

/// How far an install believes in the files that the share has already.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum HeldFiles {
    /// It reads each in full.
    Doubted,
    /// The caller has verified them. If the table changes often, a node's header and length will then do,
    /// since each change would otherwise cost a reading of the base.
    Verified,
}

/// The staged folder of an install, while it is being filled.
pub(super) struct Stage<'a> {
    source: &'a Source,
    swap: &'a Swap,
    downloads: &'a Downloads,
    /// What the old share has.
    held: &'a [Part],
    held_files: HeldFiles,
    /// The files that are staged so far. Versions may have some in common.
    placed: HashSet<PathBuf>,
    installed: Installed,
    progress: &'a mut dyn FnMut(Progress),
}

impl<'a> Stage<'a> {
    pub fn new(
        source: &'a Source,
        workspace: &'a Workspace,
        held: &'a [Part],
        held_files: HeldFiles,
        installed: Installed,
        progress: &'a mut dyn FnMut(Progress),
    ) -> Self {
        let Workspace { swap, downloads, .. } = workspace;
        Self {
            source,
            swap,
            downloads,
            held,
            held_files,
            placed: HashSet::new(),
            installed,
            progress,
        }
    }

    /// Stages the source's `parts`, which are by version and newest first, and seals the folder.
    /// Returns the install's report, with the bytes and any warning added.
    pub fn fill(mut self, parts: &[Part]) -> Result<Installed> {
        for (age, version) in parts.chunk_by(|a, b| a.manifest() == b.manifest()).enumerate() {
            match self.add_version(version) {
                Ok(()) => {}
                // The newest version is of use without those before it.
                Err(cause) if age > 0 && Source::may_lack(&cause) => {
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

        let wanted = Wanted::side_file(file);
        let holders = self.holders(staged);
        let mut copies = holders.iter().filter_map(Part::side_file);
        match copies.find(|(old, path)| *old == file && side::read(file, path).is_ok()) {
            Some((_, old)) => self.reuse(&wanted, &old, &place),
            None => self.fetch(&wanted, &place, || side::read(file, &place).is_ok()),
        }
    }

    fn add_node(&mut self, staged: &Part, node: usize) -> Result<()> {
        let place = staged.node_path(node);
        if !self.placed.insert(place.clone()) {
            return Ok(());
        }

        let wanted = Wanted::node(staged, node);
        let label = staged.label(node);
        let holders = self.holders(staged);
        let copies =
            holders.iter().filter(|old| old.nodes().contains(&node) && old.label(node) == label);
        let mut copies = copies.unique_by(|old| old.node_path(node));
        let is_verified =
            self.held_files == HeldFiles::Verified && self.installed.manifest.changes_often();
        let is_whole = |old: &&Part| {
            if is_verified { old.read_node(node).is_ok() } else { old.verify_node(node).is_ok() }
        };
        match copies.find(is_whole) {
            Some(old) => self.reuse(&wanted, &old.node_path(node), &place),
            None => self.fetch(&wanted, &place, || staged.verify_node(node).is_ok()),
        }
    }

    /// The parts of the old share that may have a file of `staged`. The last is that part itself, in
    /// case only its header was lost.
    fn holders(&self, staged: &Part) -> Vec<Part> {
        let in_place = staged.moved(self.swap.share.join(self.name_of(staged.folder())));
        self.held.iter().cloned().chain([in_place]).collect()
    }

    /// Links the old share's file `old`, which is the one `wanted`, to `place`.
    fn reuse(&mut self, wanted: &Wanted, old: &Path, place: &Path) -> Result<()> {
        self.installed.kept_bytes += wanted.data_bytes;
        link(old, place).map_err(cannot("write", place))
    }

    /// Downloads the file `wanted`, and links it to `place`. `is_right` verifies what is there.
    fn fetch(&mut self, wanted: &Wanted, place: &Path, is_right: impl Fn() -> bool) -> Result<()> {
        let name = self.name_of(place);
        loop {
            let had = self.downloads.complete(wanted, self.source, name, self.progress)?;
            link(&self.downloads.path(wanted), place).map_err(cannot("write", place))?;
            if is_right() {
                let kept = wanted.data_among(had);
                self.installed.kept_bytes += kept;
                self.installed.copied_bytes += wanted.data_bytes - kept;
                return Ok(());
            }

            fs::remove_file(place).map_err(cannot("remove", place))?;
            self.downloads.discard(wanted)?;
            // If the download was resumed, the fault may lie in its old bytes, so it begins again.
            if had == 0 {
                let origin = self.source.root().join(name);
                return Err(error!(Damaged, "{} does not match its manifest", origin.display()));
            }
        }
    }

    /// The path within the share of the staged file at `place`.
    fn name_of<'p>(&self, place: &'p Path) -> &'p Path {
        place.strip_prefix(&self.swap.staged).expect("it is staged")
    }
}
