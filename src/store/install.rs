//! Taking a new version: one share's folder is made equal to another, in one step.

use std::{
    collections::HashSet,
    fs,
    path::{self, Path},
};

use itertools::Itertools;

use super::{
    Checked, Part, Progress, check,
    files::{self, UNFINISHED, cannot},
    folders::{NewFolders, folder_of, lock},
    node::NodeWriter,
    replace::{check_replaceable, link, replace},
    share::{self, HEADER},
    side,
};
use crate::{
    error::{Result, ensure, error},
    table::Manifest,
};

const CHUNK_BYTES: u64 = 1 << 20;

/// What [`install`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Installed {
    /// The newest version that the share now holds.
    pub manifest: Manifest,
    /// The newest that it held before.
    pub replaced: Option<Manifest>,
    /// The bytes of data that were copied.
    pub copied_bytes: u64,
    /// The bytes of data that it already had.
    pub kept_bytes: u64,
}

/// Makes the folder `share`, which need not exist, equal to the share `from`.
///
/// It verifies all of `from`, and copies only the files that `share` does not hold whole. If it fails
/// or is killed, `share` is as it was. It needs to write in the folder above `share`.
pub fn install(
    from: impl AsRef<Path>,
    share: impl AsRef<Path>,
    mut progress: impl FnMut(Progress),
) -> Result<Installed> {
    let (from, share) = (from.as_ref(), share.as_ref());
    // A link to the folder stays, and its target is replaced.
    let share =
        &share.canonicalize().or_else(|_| path::absolute(share)).map_err(cannot("find", share))?;
    let source = from.canonicalize().map_err(cannot("read", from))?;
    ensure!(
        source == *share || !source.starts_with(share) && !share.starts_with(&source),
        Invalid,
        "one of {} and {} lies in the other: keep them apart",
        from.display(),
        share.display()
    );
    let Checked { parts, faults, .. } = check(from, &mut progress)?;
    ensure!(
        faults.is_empty(),
        Damaged,
        "{} is not whole: {}",
        from.display(),
        faults.iter().join("; ")
    );

    let name = share
        .file_name()
        .ok_or_else(|| error!(Invalid, "{} cannot be replaced", share.display()))?;
    let staging = share.with_file_name(format!("{UNFINISHED}install-{}", name.to_string_lossy()));
    let _folders = NewFolders::create(&staging)?;
    let _lock = lock(&staging, "install")?;
    let stage = Stage { share, new: &staging.join("new"), aside: &staging.join("old") };
    stage.tidy()?;
    let outcome = stage.run(from, &parts, &mut progress);
    let tidied = stage.tidy().map(|()| drop(fs::remove_dir(&staging)));
    outcome.and_then(|installed| tidied.map(|()| installed))
}

struct Stage<'a> {
    share: &'a Path,
    new: &'a Path,
    aside: &'a Path,
}

impl Stage<'_> {
    fn run(
        &self,
        from: &Path,
        parts: &[Part],
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Installed> {
        let held = self.held(from, &parts[0])?;
        let replaced =
            held.iter().map(Part::manifest).max_by_key(|manifest| manifest.sequence()).cloned();
        let mut installed = Installed {
            manifest: parts[0].manifest().clone(),
            replaced,
            copied_bytes: 0,
            kept_bytes: 0,
        };
        let (mut placed, mut folders) = (HashSet::new(), Vec::new());
        for (done, part) in (0..).zip(parts) {
            progress(Progress { stage: "copying", done, total: Some(parts.len() as u64) });
            let moved =
                |path: &Path| self.new.join(path.strip_prefix(from).expect("it is in the share"));
            let folder = moved(part.folder());
            if part.number() == 0 {
                fs::create_dir_all(&folder).map_err(cannot("create", &folder))?;
                files::write_synced(&folder.join(HEADER), part.header())?;
                folders.extend([folder, moved(part.home())]);
            }
            if let Some((file, path)) =
                part.side_file().filter(|(_, path)| placed.insert(path.clone()))
            {
                let mut copies = held.iter().filter_map(Part::side_file);
                let is_held =
                    copies.any(|(old, path)| old == file && side::read(old, &path).is_ok());
                files::write_synced(&moved(&path), side::read(file, &path)?)?;
                *(if is_held { &mut installed.kept_bytes } else { &mut installed.copied_bytes }) +=
                    file.bytes as u64;
            }
            for node in part.nodes().filter(|&node| placed.insert(part.node_path(node))) {
                let (label, place) = (part.label(node), moved(&part.node_path(node)));
                let is_same = |old: &&Part| old.nodes().contains(&node) && old.label(node) == label;
                let is_whole =
                    |old: &&Part| old.read_node(node).and_then(|file| file.finish()).is_ok();
                match held.iter().filter(is_same).find(is_whole) {
                    Some(old) => {
                        link(&old.node_path(node), &place).map_err(cannot("write", &place))?;
                        installed.kept_bytes += label.bytes;
                    }
                    None => {
                        copy(part, node, &place)?;
                        installed.copied_bytes += label.bytes;
                    }
                }
            }
        }
        if let Ok(old) = fs::metadata(self.share) {
            fs::set_permissions(self.new, old.permissions()).map_err(cannot("write", self.new))?;
        }
        folders
            .iter()
            .map(|folder| &**folder)
            .chain([self.new])
            .unique()
            .try_for_each(files::sync_folder)?;
        replace(self.new, self.share, self.aside).map_err(cannot("replace", self.share))?;
        files::sync_folder(folder_of(self.share)).map(|()| installed)
    }

    /// The parts that are there now, which must be of the same share as `new`.
    fn held(&self, from: &Path, new: &Part) -> Result<Vec<Part>> {
        if !self.share.exists() {
            return Ok(Vec::new());
        }
        check_replaceable(self.share)?;
        let folders = share::part_folders(self.share, share::is_own_file)?;
        let firsts = folders.iter().flat_map(|folder| Part::open(self.share, folder)).collect_vec();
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
            let (from, share) = (from.display(), self.share.display());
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
        Ok(firsts.iter().flat_map(Part::all).collect())
    }

    /// Clears away an install that has ended, in whatever way.
    fn tidy(&self) -> Result<()> {
        if self.aside.exists() && !self.share.exists() {
            fs::rename(self.aside, self.share).map_err(cannot("restore", self.share))?;
        }
        let mut left = [self.new, self.aside].into_iter().filter(|folder| folder.exists());
        left.try_for_each(|folder| fs::remove_dir_all(folder).map_err(cannot("remove", folder)))
    }
}

/// It verifies what it copies, since the source may have changed since it was checked.
fn copy(part: &Part, node: usize, place: &Path) -> Result<()> {
    let (mut reader, mut writer, label) =
        (part.read_node(node)?, NodeWriter::create(place)?, part.label(node));
    let mut buffer = Vec::new();
    for start in (0..label.bytes).step_by(CHUNK_BYTES as usize) {
        buffer.resize(CHUNK_BYTES.min(label.bytes - start) as usize, 0);
        reader.read(&mut buffer).and_then(|()| writer.write(&buffer))?;
    }
    reader.finish()?;
    writer.finish(label.layout, label.server, label.shard, node).map(drop)
}
