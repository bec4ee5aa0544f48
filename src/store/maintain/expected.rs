//! What a share's folder should hold, worked out from whatever is left of it.
//!
//! A version is known by its header. If that is lost, it may still be known by the labels of its node
//! files, by the manifest beside the share, or by what the helpers of a repair hold.

use std::{
    cmp::Reverse,
    fs::File,
    io::{self, Read},
    path::{self, Path, PathBuf},
};

use itertools::{Itertools, iproduct};

use super::helper::Helper;
use crate::{
    error::{Hint, Result, ensure, error},
    store::{
        Part, files,
        node::HEADER_BYTES,
        share::{
            names::{self, HEADER, MANIFEST, PREVIOUS, SERVER, SHARD},
            retention,
            scan::{Evidence, Nested, OLDER, RECENT, Scan},
        },
    },
    table::Manifest,
};

/// What the files left in a share's folder, and its path, tell of the share.
pub(super) struct ShareSurvey {
    root: PathBuf,
    /// The first part of each folder that is known by its header, or else by its nodes.
    known: Vec<Part>,
    /// Folders with files of a part that is not known.
    pub unknown: Vec<PathBuf>,
    /// The build's own `manifest.json`, if the share lies beside one.
    beside: Option<Manifest>,
    /// The server's number in the folder's path, as in `server-2/shard-1`.
    named_server: Option<usize>,
    /// The shard's number in that path.
    named_shard: Option<usize>,
}

/// The parts that belong in a share.
pub(super) struct Expected {
    pub newest: Vec<Part>,
    /// The parts of every version before the newest, the latest first.
    pub previous: Vec<Part>,
}

impl ShareSurvey {
    /// Looks through the share's folder `root`. `offered` are versions that a part without a header
    /// may turn out to be.
    pub fn survey(root: &Path, offered: &[Manifest]) -> Result<Self> {
        let absolute = path::absolute(root).map_err(files::cannot("find", root))?;
        if let Some(Nested { top, .. }) = Nested::at(root) {
            return Err(error!(
                Invalid,
                "{} is an older version, whose files lie with the newest: name {}",
                root.display(),
                top.display()
            ));
        }
        let named_shard = number_of(&absolute, SHARD);
        let share = match named_shard {
            Some(_) => absolute.parent().unwrap_or(&absolute),
            None => &absolute,
        };
        let named_server = number_of(share, SERVER);
        let beside = named_server.and_then(|_| manifest_beside(share));

        let scan = if root.exists() {
            Scan::of(root, RECENT, Evidence::PartFile)?
        } else {
            Scan::default()
        };
        let has_files = !scan.firsts.is_empty() || !scan.unreadable.is_empty();
        ensure!(
            has_files || !root.join(MANIFEST).exists(),
            Invalid,
            "{} holds a whole build; name a share in it, such as {}",
            root.display(),
            names::share_folder(root, 0).display()
        );

        let known = scan.firsts;
        let mut headless = scan.unreadable.into_iter().map(|found| found.folder).collect_vec();
        // A compact version has only its header in `previous`, so an empty one has lost a version.
        let previous = known.iter().map(|part| part.folder().join(PREVIOUS));
        headless.extend(
            previous.filter(|folder| files::list(folder).is_ok_and(|held| held.is_empty())),
        );

        let versions = known.iter().map(Part::manifest).chain(offered).chain(&beside);
        let versions = versions.unique_by(|manifest| manifest.version()).cloned().collect_vec();
        let mut survey = Self {
            root: root.into(),
            known,
            unknown: Vec::new(),
            beside,
            named_server,
            named_shard,
        };
        for folder in headless {
            survey.add_headless(folder, &versions);
        }
        Ok(survey)
    }

    /// Notes a `folder` that has no usable header: as known if its nodes are of one of `versions`,
    /// and otherwise as unknown, unless all its files may be another version's.
    fn add_headless(&mut self, folder: PathBuf, versions: &[Manifest]) {
        // The nodes of a compact version stay beside those of the one after it.
        let before = self.known.iter().find(|part| part.is_previous() && part.home() == folder);
        let after = self.known.iter().find(|part| part.folder().join(PREVIOUS) == folder);
        let is_between = |version: &&Manifest| {
            before.is_none_or(|part| part.manifest().sequence() < version.sequence())
                && after.is_none_or(|part| version.sequence() < part.manifest().sequence())
        };
        if let Some(first) = identify(&self.root, &folder, versions.iter().filter(is_between)) {
            self.known.push(first);
            return;
        }

        let holds_own = files::list(&folder).is_ok_and(|held| Evidence::OwnFile.is_among(&held));
        if holds_own || after.is_some() || self.known.is_empty() {
            self.unknown.push(folder);
        }
    }

    /// Whether the folder has no trace of a share.
    pub fn is_empty(&self) -> bool {
        self.known.is_empty() && self.unknown.is_empty()
    }

    /// The database's name, if anything tells it.
    pub fn name(&self) -> Option<&str> {
        self.known.first().map(Part::manifest).or(self.beside.as_ref()).map(Manifest::name)
    }

    /// The parts that the share should hold, or `None` if nothing tells the version. What the share no longer
    /// tells comes from `common`, the versions that all `helpers` hold, and from `server`, its number.
    pub fn expected(
        &self,
        helpers: &[Helper],
        common: &[Manifest],
        server: Option<usize>,
    ) -> Result<Option<Expected>> {
        let Some(newest) = self.newest(common) else { return Ok(None) };
        let server = self.server(server)?;
        let older = Scan::of(&self.root, OLDER, Evidence::Header).unwrap_or_default().firsts;
        let versions = self.kept_versions(newest, server, &older, helpers);

        let mut previous = Vec::new();
        for (age, version) in versions.into_iter().enumerate().skip(1) {
            // A version stays in the folder where it lies, even if a newer one has been lost.
            let placed = older.iter().find(|part| age > 1 && part.manifest() == version);
            previous.extend(self.parts(version, server, placed.map_or(age, Part::age))?);
        }
        Ok(Some(Expected { newest: self.parts(newest, server, 0)?, previous }))
    }

    /// The share's newest version: the one at its top, or else the first that the build's manifest or
    /// `common` names and that is later than the one in `previous`.
    fn newest<'a>(&'a self, common: &'a [Manifest]) -> Option<&'a Manifest> {
        let previous = self.known_previous();
        let is_later = |version: &&Manifest| {
            previous.is_none_or(|previous| previous.sequence() < version.sequence())
        };
        let at_top = self.known.iter().filter(|part| !part.is_previous());
        latest(at_top.map(Part::manifest))
            .or_else(|| self.beside.iter().chain(common).find(is_later))
    }

    /// The version that the share is known to hold in `previous`.
    fn known_previous(&self) -> Option<&Manifest> {
        latest(self.known.iter().filter(|part| part.is_previous()).map(Part::manifest))
    }

    /// The versions that the share of `server` should keep, from `newest` on. They are drawn from its
    /// own `older` parts, and from those `helpers` that hold `newest` too.
    fn kept_versions<'a>(
        &'a self,
        newest: &'a Manifest,
        server: usize,
        older: &'a [Part],
        helpers: &'a [Helper],
    ) -> Vec<&'a Manifest> {
        let precedes = |version: &&Manifest| {
            version.name() == newest.name()
                && version.sequence() < newest.sequence()
                && server < version.code().servers()
        };
        let peers = helpers.iter().filter(|helper| helper.holds(newest));
        let offered = peers.flat_map(Helper::versions).filter(precedes).collect_vec();
        let previous = self.known_previous().or_else(|| latest(offered.iter().copied()));
        let Some(previous) = previous else { return vec![newest] };

        let own = older.iter().map(Part::manifest).filter(precedes);
        retention::in_folder(&[newest, previous], own.chain(offered))
    }

    /// The share's number: the one in its files, or else the one `given`, or else the one in its path.
    fn server(&self, given: Option<usize>) -> Result<usize> {
        let held = self.known.first().map(Part::server);
        let shown = self.root.display();
        if let (Some(held), Some(given)) = (held, given) {
            ensure!(held == given, Invalid, "{shown} is the share of server {held}, not {given}");
        }
        held.or(given).or(self.named_server).ok_or_else(|| {
            error!(
                Invalid,
                hint = Hint::ShareNumber,
                "nothing tells which share {shown} is: give {hint}, or call it {SERVER}N"
            )
        })
    }

    /// The parts that this folder should hold of the version `manifest`, which has `age` newer ones.
    fn parts(&self, manifest: &Manifest, server: usize, age: usize) -> Result<Vec<Part>> {
        let held_shard = self.known.iter().find_map(|part| part.lone_shard(&self.root));
        let lone_shard = held_shard.or(self.named_shard);
        if let Some(shard) = lone_shard {
            if age == 0 {
                // This fails if the newest version has no such server or shard.
                Part::new(manifest, server, shard, PathBuf::new())?;
            } else if manifest.shards() == 1 {
                // An older version that was not cut into shards lies outside this shard's folder.
                return Ok(Vec::new());
            }
        }
        let firsts = Part::firsts(manifest, server, &self.root, lone_shard, age)?;
        Ok(firsts.iter().flat_map(Part::all).collect())
    }
}

/// The number that follows `prefix` in the last name of `path`.
fn number_of(path: &Path, prefix: &str) -> Option<usize> {
    files::numbered(path.file_name()?.to_str()?, prefix)
}

/// The manifest that lies beside the folder `share`, as it does in a publisher's folder.
fn manifest_beside(share: &Path) -> Option<Manifest> {
    let json = files::read_document(&share.with_file_name(MANIFEST)).ok()?;
    Manifest::from_json(json).ok()
}

fn latest<'a>(versions: impl Iterator<Item = &'a Manifest>) -> Option<&'a Manifest> {
    versions.max_by_key(|version| version.sequence())
}

/// The first part of the version that the folder's nodes are labelled with. Several `versions` may
/// have nodes in common, so it takes the one that lacks the fewest nodes, and of those the latest.
fn identify<'a>(
    root: &Path,
    folder: &Path,
    versions: impl Iterator<Item = &'a Manifest>,
) -> Option<Part> {
    let parts = versions.flat_map(|manifest| {
        iproduct!(0..manifest.code().servers(), 0..manifest.shards())
            .flat_map(|(server, shard)| Part::new(manifest, server, shard, folder.into()))
    });
    let found = parts.map(|part| part.within(root)).filter(|part| nodes_found(part) > 0);
    found.min_by_key(|part| {
        let manifest = part.manifest();
        (manifest.parts() * part.nodes().len() - nodes_found(part), Reverse(manifest.sequence()))
    })
}

/// How many nodes of the parts in a folder have the right labels.
fn nodes_found(first: &Part) -> usize {
    first.all().map(|part| part.nodes().filter(|&node| part.read_node(node).is_ok()).count()).sum()
}

/// Refuses to let `part` replace files that are whole, and belong to something else.
pub(super) fn check_not_foreign(part: &Part) -> Result<()> {
    let folder = part.folder();
    let other = match Part::open(folder, folder) {
        Ok(held) if held.header() == part.header() => return Ok(()),
        Ok(_) => Some(folder.join(HEADER)),
        Err(_) if nodes_found(part) > 0 => return Ok(()),
        Err(_) => {
            let held = files::list(folder).unwrap_or_default().into_iter();
            let nodes = held.filter(|name| names::is_own_file(name));
            nodes.map(|name| folder.join(name)).find(|path| is_whole_node(path).unwrap_or(false))
        }
    };
    let Some(path) = other else { return Ok(()) };
    Err(error!(
        Invalid,
        "{} is whole, but belongs to another build or server than server {} of version {}: \
         remove it if it is to be replaced",
        path.display(),
        part.server(),
        part.manifest().version()
    ))
}

/// Whether a node's data has the digest that ends its own header.
fn is_whole_node(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let mut header = [0; HEADER_BYTES];
    file.read_exact(&mut header)?;
    Ok(header.ends_with(blake3::Hasher::new().update_reader(file)?.finalize().as_bytes()))
}
