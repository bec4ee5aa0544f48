//! What a share's folder should hold, worked out from whatever is left of it.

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
        share::{self, HEADER, MANIFEST, PREVIOUS, SERVER, SHARD},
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
    /// The numbers in the folder's path, as in `server-2/shard-1`.
    named_server: Option<usize>,
    named_shard: Option<usize>,
}

/// The parts that belong in a share.
pub(super) struct Layout {
    pub newest: Vec<Part>,
    /// The parts of every version before the newest, the latest first.
    pub previous: Vec<Part>,
}

impl ShareSurvey {
    /// Looks through the share's folder `root`. `offered` are versions that a part without a header
    /// may turn out to be.
    pub fn survey(root: &Path, offered: &[Manifest]) -> Result<Self> {
        let absolute = path::absolute(root).map_err(files::cannot("find", root))?;
        let number = |path: &Path, prefix| files::numbered(path.file_name()?.to_str()?, prefix);
        let named_shard = number(&absolute, SHARD);
        let share = absolute.ancestors().nth(named_shard.is_some().into()).unwrap_or(&absolute);
        let named_server = number(share, SERVER);
        let beside = named_server.and_then(|_| {
            let json = files::read_document(&share.with_file_name(MANIFEST)).ok()?;
            Manifest::from_json(json).ok()
        });

        let folders = if root.exists() {
            share::part_folders(root, share::is_part_file)?
        } else {
            Vec::new()
        };
        ensure!(
            !folders.is_empty() || !root.join(MANIFEST).exists(),
            Invalid,
            "{} holds a whole build; name a share in it, such as {}",
            root.display(),
            root.join("server-0").display()
        );
        let (mut known, mut unknown): (Vec<_>, Vec<_>) = folders
            .into_iter()
            .map(|folder| Part::open(root, &folder).or(Err(folder)))
            .partition_result();
        // A compact version has only its header in `previous`.
        let emptied = known.iter().map(|part| part.folder().join(PREVIOUS));
        unknown.extend(
            emptied.filter(|folder| files::list(folder).is_ok_and(|names| names.is_empty())),
        );
        let versions = known.iter().map(Part::manifest).chain(offered).chain(&beside);
        let versions = versions.unique_by(|manifest| manifest.version()).cloned().collect_vec();
        unknown.retain(|folder| {
            // The nodes of a compact version stay beside those of the one after it.
            let before = known.iter().find(|part| part.is_previous() && part.home() == folder);
            let after = known.iter().find(|part| part.folder().join(PREVIOUS) == *folder);
            let is_between = |version: &&Manifest| {
                before.is_none_or(|part| part.manifest().sequence() < version.sequence())
                    && after.is_none_or(|part| version.sequence() < part.manifest().sequence())
            };
            let found = identify(root, folder, versions.iter().filter(is_between));
            let holds_own =
                files::list(folder).is_ok_and(|names| names.iter().any(|n| share::is_own_file(n)));
            let is_stray = found.is_none() && (holds_own || after.is_some() || known.is_empty());
            known.extend(found);
            is_stray
        });
        Ok(Self { root: root.into(), known, unknown, beside, named_server, named_shard })
    }

    pub fn is_empty(&self) -> bool {
        self.known.is_empty() && self.unknown.is_empty()
    }

    /// The database's name, if anything tells it.
    pub fn name(&self) -> Option<&str> {
        self.known.first().map(Part::manifest).or(self.beside.as_ref()).map(Manifest::name)
    }

    /// The parts that the share should hold, or `None` if nothing tells the version. What the share no longer
    /// tells comes from `common`, the versions that all `helpers` hold, and from `server`, its number.
    pub fn layout(
        &self,
        helpers: &[Helper],
        common: &[Manifest],
        server: Option<usize>,
    ) -> Result<Option<Layout>> {
        let known = |is_previous: bool| {
            let parts = self.known.iter().filter(|part| part.is_previous() == is_previous);
            parts.map(Part::manifest).max_by_key(|manifest| manifest.sequence())
        };
        let follows = |manifest: &&Manifest| {
            known(true).is_none_or(|previous| previous.sequence() < manifest.sequence())
        };
        let Some(newest) = known(false).or_else(|| self.beside.iter().chain(common).find(follows))
        else {
            return Ok(None);
        };
        let server = self.server(server)?;
        let precedes = |manifest: &&Manifest| {
            manifest.name() == newest.name()
                && manifest.sequence() < newest.sequence()
                && server < manifest.code().servers()
        };
        let peers = helpers.iter().filter(|helper| helper.holds(newest));
        let offered = peers.flat_map(Helper::versions).filter(precedes).collect_vec().into_iter();
        let previous =
            known(true).or_else(|| offered.clone().max_by_key(|version| version.sequence()));
        let own = share::older_folders(&self.root).unwrap_or_default();
        let own = own.iter().flat_map(|folder| Part::open(&self.root, folder)).collect_vec();
        let is_older =
            |version: &&Manifest| Some(version.sequence()) < previous.map(Manifest::sequence);
        let older = own.iter().map(Part::manifest).filter(precedes).chain(offered).filter(is_older);
        let older = older
            .sorted_by_key(|version| Reverse(version.sequence()))
            .unique_by(|version| version.sequence());
        let versions = share::kept([newest].into_iter().chain(previous).chain(older).cloned());
        let mut previous = Vec::new();
        for (age, version) in versions.iter().enumerate().skip(1) {
            // A version stays where it is, though one before it is lost.
            let placed = own.iter().find(|part| age > 1 && part.manifest() == version);
            previous.extend(self.parts(version, server, placed.map_or(age, Part::age))?);
        }
        Ok(Some(Layout { newest: self.parts(newest, server, 0)?, previous }))
    }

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

    fn parts(&self, manifest: &Manifest, server: usize, age: usize) -> Result<Vec<Part>> {
        let own = self.known.iter().find(|p| p.folder() == self.root && p.manifest().shards() > 1);
        let alone = own.map(Part::shard).or(self.named_shard);
        match alone {
            // An older version may have been cut otherwise.
            Some(_) if age > 0 && manifest.shards() == 1 => return Ok(Vec::new()),
            Some(shard) if age == 0 => _ = Part::new(manifest, server, shard, PathBuf::new())?,
            _ => {}
        }
        Ok(Part::firsts(manifest, server, &self.root, alone, age)?
            .iter()
            .flat_map(Part::all)
            .collect())
    }
}

/// The first part of the version that the folder's nodes are labelled with. Versions may share some,
/// so it is the one that lacks the fewest, and then the latest.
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
pub(super) fn check_replaceable(part: &Part) -> Result<()> {
    let folder = part.folder();
    let other = match Part::open(folder, folder) {
        Ok(held) if held.header() == part.header() => return Ok(()),
        Ok(_) => Some(folder.join(HEADER)),
        Err(_) if nodes_found(part) > 0 => return Ok(()),
        Err(_) => {
            let names = files::list(folder).unwrap_or_default().into_iter();
            let nodes = names.filter(|name| share::is_own_file(name));
            nodes.map(|name| folder.join(name)).find(|path| is_whole_node(path).unwrap_or(false))
        }
    };
    other.map_or(Ok(()), |path| {
        Err(error!(
            Invalid,
            "{} is whole, but belongs to another build or server than server {} of version {}: \
             remove it if it is to be replaced",
            path.display(),
            part.server(),
            part.manifest().version()
        ))
    })
}

/// Whether a node's data has the digest that ends its own header.
fn is_whole_node(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let mut header = [0; HEADER_BYTES];
    file.read_exact(&mut header)?;
    Ok(header.ends_with(blake3::Hasher::new().update_reader(file)?.finalize().as_bytes()))
}
