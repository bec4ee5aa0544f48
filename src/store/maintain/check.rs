//! Finding every missing or damaged file of a share.

use std::path::Path;

use itertools::Itertools;

use super::{Meter, expected::ShareSurvey};
use crate::{
    error::{Error, Result, ensure, error},
    store::{
        KEPT_VERSIONS, Part, Progress, files,
        share::{self, HEADER},
        side,
    },
};

const CHUNK_BYTES: usize = 256 << 10;

/// What [`check`] found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked {
    /// The parts, shards and versions that the share should hold, newest first.
    pub parts: Vec<Part>,
    /// One for each file that is missing or damaged, naming it. A whole share has none.
    pub faults: Vec<Error>,
    /// The length of the data in the nodes.
    pub bytes: u64,
}

/// Reads every file of the folder `share`, compares it with the manifest, and calls `progress` now
/// and then. Damage is listed in the result: this fails only where there is no share.
pub fn check(share: impl AsRef<Path>, mut progress: impl FnMut(Progress)) -> Result<Checked> {
    let share = share.as_ref();
    files::list(share)?;
    let remains = ShareSurvey::survey(share, &[])?;
    let layout = remains.layout(&[], &[], None)?;
    let parts = layout.map(|layout| [layout.newest, layout.previous].concat()).unwrap_or_default();
    ensure!(
        !remains.is_empty() || !parts.is_empty(),
        Invalid,
        "{} is not a share: it has no {HEADER}",
        share.display()
    );
    // Versions may have files in common.
    let files = |part: &&Part| (part.paths().collect_vec(), part.number());
    let distinct = parts.iter().unique_by(files).cloned().collect_vec();
    let bytes = data_bytes(&distinct);
    let mut meter = Meter::new(&mut progress, "checking", bytes);
    let mut faults = Vec::new();
    faults.extend(parts.iter().filter_map(header_fault));
    for part in &distinct {
        faults.extend(node_faults(part, &mut meter).into_iter().map(|(_, fault)| fault));
        faults.extend(part.side_file().and_then(|(file, path)| side::read(file, &path).err()));
    }
    // Without a manifest, a header's fault is all that can be told.
    let lost = parts.is_empty().then(|| share.to_owned()).filter(|_| remains.unknown.is_empty());
    let unplaced = remains.unknown.iter().filter(|f| parts.iter().all(|part| part.folder() != *f));
    faults.extend(unplaced.chain(&lost).filter_map(|folder| Part::open(share, folder).err()));
    let mut older = share::older_folders(share)?;
    // A folder may only lead to an older one, where its own version has other shards and so lies elsewhere.
    for age in (1..KEPT_VERSIONS).filter(|&age| parts.iter().all(|part| part.age() != age)) {
        older.extend(share::folders_at(share, age..age + 1, |_| true)?);
    }
    faults.extend(older.iter().filter_map(|folder| Part::open(share, folder).err()));
    let faults = faults.into_iter().unique_by(Error::to_string).collect();
    Ok(Checked { parts, faults, bytes })
}

pub(super) fn data_bytes(parts: &[Part]) -> u64 {
    parts.iter().flat_map(|part| part.nodes().map(|node| part.label(node).bytes)).sum()
}

/// The number of each node of `part` that is missing or damaged, with what is wrong.
pub(super) fn node_faults(part: &Part, meter: &mut Meter) -> Vec<(usize, Error)> {
    part.nodes().filter_map(|node| Some((node, check_node(part, node, meter).err()?))).collect()
}

/// What is wrong with the header in the folder of `part`, if anything. Only a folder's first part reports it.
pub(super) fn header_fault(part: &Part) -> Option<Error> {
    (part.number() == 0).then(|| check_header(part).err())?
}

fn check_header(part: &Part) -> Result<()> {
    let path = part.folder().join(HEADER);
    check_present(&path)?;
    if files::read_document(&path)? == part.header().as_bytes() {
        return Ok(());
    }
    Part::open(part.folder(), part.folder())?;
    Err(error!(Damaged, "{} was edited, or belongs to another share or build", path.display()))
}

fn check_node(part: &Part, node: usize, meter: &mut Meter) -> Result<()> {
    check_present(&part.node_path(node))?;
    let mut reader = part.read_node(node)?;
    let mut left = part.label(node).bytes;
    let mut buffer = vec![0; CHUNK_BYTES];
    while left > 0 {
        let chunk = &mut buffer[..left.min(CHUNK_BYTES as u64) as usize];
        reader.read(chunk)?;
        left -= chunk.len() as u64;
        meter.advance(chunk.len());
    }
    reader.finish()
}

fn check_present(path: &Path) -> Result<()> {
    ensure!(path.try_exists().unwrap_or(true), Damaged, "{} is missing", path.display());
    Ok(())
}
