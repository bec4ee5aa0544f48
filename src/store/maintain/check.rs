//! Finding every missing or damaged file of a share.
//!
//! A survey says which files the share should hold, and each is then read and compared with the manifest.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::{Meter, expected::ShareSurvey};
use crate::{
    error::{Error, Result, ensure, error},
    store::{
        Part, Progress, files,
        node::BadNode,
        share::{
            names::HEADER,
            retention::KEPT_VERSIONS,
            scan::{Evidence, OLDER, Scan},
        },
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
    let parts = match remains.expected(&[], &[], None)? {
        Some(expected) => [expected.newest, expected.previous].concat(),
        None => Vec::new(),
    };
    ensure!(
        !remains.is_empty() || !parts.is_empty(),
        Invalid,
        "{} is not a share: it has no {HEADER}",
        share.display()
    );

    // Versions may have files in common, and those are read once.
    let files = |part: &&Part| (part.paths().collect_vec(), part.number());
    let distinct = parts.iter().unique_by(files).cloned().collect_vec();
    let bytes = data_bytes(&distinct);
    let mut meter = Meter::new(&mut progress, "checking", bytes);

    let mut faults = parts.iter().filter_map(header_fault).collect_vec();
    for part in &distinct {
        faults.extend(node_faults(part, &mut meter).into_iter().map(|fault| fault.cause));
        if let Some((file, path)) = part.side_file()
            && let Err(cause) = side::read(file, &path)
        {
            faults.push(cause);
        }
    }
    faults.extend(unidentified_faults(share, &remains, &parts));
    faults.extend(older_faults(share, &parts)?);

    let faults = faults.into_iter().unique_by(Error::to_string).collect();
    Ok(Checked { parts, faults, bytes })
}

/// The faults of the folders whose version nothing tells, and so hold none of the expected `parts`.
/// Without a manifest, only what is wrong with a folder's header can be said.
fn unidentified_faults(share: &Path, remains: &ShareSurvey, parts: &[Part]) -> Vec<Error> {
    if parts.is_empty() && remains.unknown.is_empty() {
        return Part::open(share, share).err().into_iter().collect();
    }
    let is_unexpected = |folder: &&PathBuf| parts.iter().all(|part| part.folder() != *folder);
    let folders = remains.unknown.iter().filter(is_unexpected);
    folders.filter_map(|folder| Part::open(share, folder).err()).collect()
}

/// The faults of the older versions' headers, which the expected `parts` may not account for.
fn older_faults(share: &Path, parts: &[Part]) -> Result<Vec<Error>> {
    let mut unreadable = Scan::of(share, OLDER, Evidence::Header)?.unreadable;
    // A folder with no header is no fault if the version of its age is known. That version has other
    // shards and so lies elsewhere, and the folder only leads to an older one.
    for age in 1..KEPT_VERSIONS {
        if parts.iter().all(|part| part.age() != age) {
            unreadable.extend(Scan::of(share, age..age + 1, Evidence::None)?.unreadable);
        }
    }
    Ok(unreadable.into_iter().map(|unreadable| unreadable.cause).collect())
}

/// The length of the data in all the nodes of `parts`.
pub(super) fn data_bytes(parts: &[Part]) -> u64 {
    parts.iter().flat_map(|part| part.nodes().map(|node| part.label(node).bytes)).sum()
}

/// The nodes of `part` that are missing or damaged.
pub(super) fn node_faults(part: &Part, meter: &mut Meter) -> Vec<BadNode> {
    let fault = |node| Some(BadNode { node, cause: check_node(part, node, meter).err()? });
    part.nodes().filter_map(fault).collect()
}

/// What is wrong with the header in the folder of `part`, if anything. Only a folder's first part reports it.
pub(super) fn header_fault(part: &Part) -> Option<Error> {
    if part.number() == 0 { check_header(part).err() } else { None }
}

fn check_header(part: &Part) -> Result<()> {
    let path = part.folder().join(HEADER);
    check_present(&path)?;
    if files::read_document(&path)? == part.header().as_bytes() {
        return Ok(());
    }
    // A header that does not open has an error of its own, which says more.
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
