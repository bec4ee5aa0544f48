//! A new share that is put together beside the old one, and then trades places with it.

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
        files::{self, cannot},
        folders::folder_of,
        maintain::Helper,
        node::HEADER_BYTES,
        replace::{check_replaceable, link, replace},
        share::{self, HEADER},
        side,
    },
};

pub(super) struct Stage<'a> {
    pub share: &'a Path,
    pub new: &'a Path,
    pub aside: &'a Path,
}

/// Fills a stage with the files of each version.
struct Filling<'a> {
    source: &'a Source,
    new: &'a Path,
    /// What the old share has.
    held: &'a [Part],
    placed: HashSet<PathBuf>,
    installed: Installed,
    progress: &'a mut dyn FnMut(Progress),
}

impl Filling<'_> {
    /// Places the files of one version's `parts`, or else none of them.
    fn add_version(&mut self, parts: &[Part]) -> Result<()> {
        let before = self.placed.clone();
        let outcome = parts.iter().try_for_each(|part| self.add_part(part));
        if outcome.is_err() {
            self.placed
                .extract_if(|path| !before.contains(path))
                .for_each(|path| _ = fs::remove_file(path));
            // Its folders hold nothing else yet.
            parts.iter().filter(|part| part.is_previous()).for_each(|part| {
                _ = fs::remove_dir(self.new.join(self.source.relative(part.folder())))
            });
        }
        outcome
    }

    fn add_part(&mut self, part: &Part) -> Result<()> {
        let staged = part.moved(self.new.join(self.source.relative(part.folder())));
        fs::create_dir_all(staged.folder()).map_err(cannot("create", staged.folder()))?;
        if self.placed.insert(staged.folder().join(HEADER)) {
            files::write_synced(&staged.folder().join(HEADER), part.header())?;
        }
        if let Some((file, place)) = staged.side_file() {
            let copies =
                self.held.iter().filter_map(Part::side_file).filter(|(old, _)| *old == file);
            let whole = || copies.map(|(_, path)| path).find(|path| side::read(file, path).is_ok());
            self.place(&place, 0, file.bytes as u64, whole, || side::read(file, &place).map(drop))?;
        }
        for node in part.nodes() {
            let label = part.label(node);
            let verify = |part: &Part| part.read_node(node).and_then(|file| file.finish());
            let mut copies = self
                .held
                .iter()
                .filter(|old| old.nodes().contains(&node) && old.label(node) == label);
            let whole = || copies.find(|old| verify(old).is_ok()).map(|old| old.node_path(node));
            self.place(&staged.node_path(node), HEADER_BYTES as u64, label.bytes, whole, || {
                verify(&staged)
            })?;
        }
        Ok(())
    }

    /// Puts a file of a header and `bytes` of data at `place`: the old share's if that is `whole`, and
    /// else the source's, which must pass `verify`.
    fn place(
        &mut self,
        place: &Path,
        header_bytes: u64,
        bytes: u64,
        whole: impl FnOnce() -> Option<PathBuf>,
        verify: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        if !self.placed.insert(place.into()) {
            return Ok(());
        }
        if let Some(old) = whole() {
            self.installed.kept_bytes += bytes;
            return link(&old, place).map_err(cannot("write", place));
        }
        let name = place.strip_prefix(self.new).expect("it is staged");
        let mut file = File::create(place).map_err(cannot("write", place))?;
        let mut done = 0;
        let length = header_bytes + bytes;
        let is_there = self.source.get(name, length, &mut |piece| {
            done += piece.len() as u64;
            (self.progress)(Progress { stage: "copying", done, total: Some(length) });
            file.write_all(piece).map_err(cannot("write", place))
        })?;
        file.sync_all().map_err(cannot("write", place))?;
        let shown = self.source.root().join(name);
        ensure!(is_there, Damaged, "{} is missing", shown.display());
        ensure!(
            done == length,
            Damaged,
            "{} is cut short: it has {done} bytes, not {length}",
            shown.display()
        );
        verify().map_err(|_| error!(Damaged, "{} does not match its manifest", shown.display()))?;
        self.installed.copied_bytes += bytes;
        Ok(())
    }
}

impl Stage<'_> {
    /// Makes the share hold the `parts` of `source`, which are by version and newest first, and reuses whole
    /// files of the `held` parts. Returns `installed` with the bytes and any warnings added.
    pub fn run(
        &self,
        source: &Source,
        parts: &[Part],
        held: &[Part],
        installed: Installed,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Installed> {
        let mut filling =
            Filling { source, new: self.new, held, placed: HashSet::new(), installed, progress };
        for (age, own) in parts.chunk_by(|a, b| a.manifest() == b.manifest()).enumerate() {
            match filling.add_version(own) {
                // The newest version is of use without those before it.
                Err(cause) if age > 0 && cause.kind() == ErrorKind::Damaged => {
                    filling.installed.warnings.push(format!(
                        "version {} and those before it are left out: {cause}",
                        own[0].manifest().version()
                    ));
                    break;
                }
                outcome => outcome?,
            }
        }
        if let Ok(old) = fs::metadata(self.share) {
            fs::set_permissions(self.new, old.permissions()).map_err(cannot("write", self.new))?;
        }
        let folders = filling.placed.iter().flat_map(|path| path.ancestors().skip(1));
        folders
            .filter(|folder| folder.starts_with(self.new))
            .unique()
            .try_for_each(files::sync_folder)?;
        replace(self.new, self.share, self.aside).map_err(cannot("replace", self.share))?;
        files::sync_folder(folder_of(self.share)).map(|()| filling.installed)
    }

    /// The parts that the share holds now. It fails unless they are of the same database, server
    /// and shards as `new`, a part of the source at `from`.
    pub fn held(&self, from: &Path, new: &Part) -> Result<Vec<Part>> {
        if !self.share.exists() {
            return Ok(Vec::new());
        }
        check_replaceable(self.share)?;
        // A header that is damaged counts as absent. One that cannot be read just now might be of a newer version.
        for folder in share::part_folders(self.share, |name| name == HEADER)? {
            files::read_document(&folder.join(HEADER))
                .err()
                .filter(|cause| cause.kind() == ErrorKind::Io)
                .map_or(Ok(()), Err)?;
        }
        let held = Helper::folder(self.share).map(|held| held.parts).unwrap_or_default();
        let firsts = held.iter().filter(|part| part.number() == 0).collect_vec();
        let describe = |part: &Part, root: &Path| {
            let is_one_shard = part.folder() == root && part.manifest().shards() > 1;
            (
                format!("server {} of {:?}", part.server(), part.manifest().name()),
                is_one_shard.then(|| part.shard()),
            )
        };
        let (theirs, their_shard) = describe(new, from);
        for (ours, our_shard) in firsts
            .iter()
            .filter(|part| !part.is_previous() || firsts.len() == 1)
            .map(|part| describe(part, self.share))
        {
            let from = from.display();
            let share = self.share.display();
            ensure!(
                ours == theirs,
                Invalid,
                "{from} is the share of {theirs}, and {share} that of {ours}"
            );
            ensure!(
                our_shard == their_shard,
                Invalid,
                "{from} and {share} are not the same shards of {ours}"
            );
        }
        Ok(held)
    }

    /// Clears away an install that has ended, in whatever way.
    pub fn tidy(&self) -> Result<()> {
        if self.aside.exists() && !self.share.exists() {
            fs::rename(self.aside, self.share).map_err(cannot("restore", self.share))?;
        }
        let mut left = [self.new, self.aside].into_iter().filter(|folder| folder.exists());
        left.try_for_each(|folder| fs::remove_dir_all(folder).map_err(cannot("remove", folder)))
    }
}
