//! Restoring a share byte for byte.
//!
//! A repair works out what the share should hold, and checks each file. It computes the nodes that are
//! lost from its own and its helpers' symbols, copies any lost side file, and writes the header last.

use std::{
    fmt, fs,
    ops::Range,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{
    Meter,
    check::{data_bytes, header_fault, node_faults},
    expected::{self, Expected, ShareSurvey},
    helper::{self, Helper, PartShard, SymbolSource},
    planes::{Plane, gather},
    repair_plan::Goal,
    staged::StagedFile,
    symbols::{Reconstructor, Sink, Verdict},
};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    store::{
        Part, Progress,
        files::{self, UNFINISHED},
        folders::{NewFolders, lock},
        node::NodeWriter,
        share::names::{HEADER, PREVIOUS, SHARD},
        side,
    },
    table::Manifest,
};

/// Restores a damaged or vanished share, from its own spare nodes and from other shares.
///
/// No file is replaced until its new content matches the manifest, so a repair that fails or is
/// killed leaves the share no worse, and can be run again.
///
/// ```no_run
/// use pirx::store::Repair;
///
/// let repaired = Repair::new("db/server-0").folder("db/server-1").folder("db/server-2").run()?;
/// println!("{} bytes moved", repaired.moved_bytes);
/// # Ok::<(), pirx::Error>(())
/// ```
#[must_use]
pub struct Repair<'a> {
    share: PathBuf,
    server: Option<usize>,
    database: Option<String>,
    helpers: Vec<Connect>,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// Opens a helper, given the database's name if that is known.
type Connect = Box<dyn FnOnce(Option<&str>) -> Result<Helper> + Send>;

/// What a [`Repair`] did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Repaired {
    /// The files that were restored. There are none if the share was whole.
    pub files: Vec<PathBuf>,
    /// The bytes that helpers sent. A folder counts for what it would send as a server.
    pub moved_bytes: u64,
    /// The bytes that decoding everything would have moved.
    pub decoding_bytes: u64,
    /// Helpers that had to be left out, and why.
    pub warnings: Vec<String>,
}

impl<'a> Repair<'a> {
    /// A repair of the share in the folder `share`, which need not exist.
    pub fn new(share: impl Into<PathBuf>) -> Self {
        Self {
            share: share.into(),
            server: None,
            database: None,
            helpers: Vec::new(),
            progress: Box::new(drop),
        }
    }

    /// Gives the share's number, `server`, where neither its files nor its folder's name tell it.
    pub fn server(self, server: usize) -> Self {
        Self { server: Some(server), ..self }
    }

    /// Names the database, where the share has vanished and the helpers serve several.
    pub fn database(self, name: impl Into<String>) -> Self {
        Self { database: Some(name.into()), ..self }
    }

    /// Adds a helper: another share, in the folder `path`.
    pub fn folder(mut self, path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        // A pattern such as `db/server-*` names the share itself too.
        let is_itself = match (fs::canonicalize(&path), fs::canonicalize(&self.share)) {
            (Ok(helper), Ok(share)) => helper == share,
            _ => false,
        };
        if !is_itself {
            self.helpers.push(Box::new(move |_| Helper::folder(&path)));
        }
        self
    }

    /// Adds helpers: the running servers at `urls`, reached through `network`. They must allow repairs.
    #[cfg(feature = "client")]
    pub fn urls(
        mut self,
        urls: &[impl AsRef<str>],
        network: &crate::transport::Connector,
    ) -> Result<Self> {
        let servers = network.access.servers(urls)?;
        let driver = network.driver(&servers)?;
        for server in servers {
            let driver = driver.clone();
            self.helpers.push(Box::new(move |database| Helper::server(server, driver, database)));
        }
        Ok(self)
    }

    #[cfg(test)]
    pub(super) fn helper(mut self, helper: impl FnOnce() -> Helper + Send + 'static) -> Self {
        self.helpers.push(Box::new(move |_| Ok(helper())));
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Does the repair. It blocks, so async code should give it a thread.
    pub fn run(self) -> Result<Repaired> {
        let Self { share, server, database, helpers, mut progress } = self;
        let remains = ShareSurvey::survey(&share, &[])?;
        if remains.is_empty() {
            check_vacant(&share)?;
        }
        let database = database.as_deref().or(remains.name());
        let (helpers, faults): (Vec<_>, Vec<_>) =
            helpers.into_iter().map(|connect| connect(database)).partition_result();
        let warnings = faults.iter().map(Error::to_string).collect();
        let report = Repaired { warnings, ..Repaired::default() };
        let mut job = RepairRun { helpers: &helpers, progress: &mut progress, report };
        let outcome = job.run(&share, server, database);
        let warnings = job.report.warnings.into_iter().unique().collect_vec();
        match outcome {
            Ok(()) => Ok(Repaired { warnings, ..job.report }),
            Err(cause) => Err(helper::with_faults(cause, &warnings)),
        }
    }
}

impl fmt::Debug for Repair<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "repair of {:?} from {} helpers", self.share, self.helpers.len())
    }
}

/// A repair that is running, with the helpers that could be opened.
struct RepairRun<'a> {
    helpers: &'a [Helper],
    progress: &'a mut dyn FnMut(Progress),
    report: Repaired,
}

impl RepairRun<'_> {
    fn run(&mut self, share: &Path, server: Option<usize>, database: Option<&str>) -> Result<()> {
        let _folders = NewFolders::create(share)?;
        let _lock = lock(share, "repair")?;
        let Expected { newest, previous } = self.expected(share, server, database)?;
        // Each shard has a copy of every side file, so the share can help itself.
        let own =
            Helper { name: String::new(), parts: [&newest[..], &previous].concat(), remote: None };
        for parts in by_folder(&newest).chain(by_folder(&previous)) {
            expected::check_not_foreign(&parts[0])?;
        }

        for parts in by_folder(&newest) {
            self.restore(parts, &own)?;
        }
        for parts in by_folder(&previous) {
            let outcome = self.restore(parts, &own).map_err(|e| e.context("a previous version"));
            // A share need not hold a previous version, but one that it holds must be whole.
            match outcome {
                Err(cause) if !parts[0].folder().exists() => {
                    self.report.warnings.push(cause.to_string())
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// The parts that `share` should hold. It fails if a helper has none of their versions.
    fn expected(
        &self,
        share: &Path,
        server: Option<usize>,
        database: Option<&str>,
    ) -> Result<Expected> {
        let held = self.helpers.iter().flat_map(Helper::versions).cloned().collect_vec();
        let remains = ShareSurvey::survey(share, &held)?;
        let mut common = helper::common_versions(self.helpers);
        common.retain(|manifest| {
            remains.name().or(database).is_none_or(|name| name == manifest.name())
        });
        let names = common.iter().map(Manifest::name).unique().collect_vec();
        ensure!(
            names.len() < 2,
            Invalid,
            hint = Hint::Database,
            "the helpers serve {names:?}: choose with {hint}"
        );

        let Some(expected) = remains.expected(self.helpers, &common, server)? else {
            ensure!(
                !self.helpers.is_empty(),
                Invalid,
                hint = Hint::Shares,
                "too few helpers: {} has no usable {HEADER}, so give other shares with {hint}",
                share.display()
            );
            return Err(helper::different_builds(self.helpers));
        };

        let versions = || expected.newest.iter().chain(&expected.previous).map(Part::manifest);
        match self.helpers.iter().find(|helper| !versions().any(|version| helper.holds(version))) {
            None => Ok(expected),
            Some(stranger) => Err(error!(
                Invalid,
                "a helper is from another build: {}, but {} belongs to {}",
                stranger.describe(),
                share.display(),
                helper::describe(expected.newest[0].manifest())
            )),
        }
    }

    /// Restores the parts of one folder, and then its header. `own` is the share itself, as a helper.
    fn restore(&mut self, parts: &[Part], own: &Helper) -> Result<()> {
        let _folders = NewFolders::create(parts[0].folder())?;
        for part in parts {
            let mut meter =
                Meter::new(self.progress, "checking", data_bytes(std::slice::from_ref(part)));
            let lost =
                node_faults(part, &mut meter).into_iter().map(|fault| fault.node).collect_vec();
            if !lost.is_empty() {
                self.restore_nodes(part, &lost)?;
            }
            if let Some((file, path)) = part.side_file()
                && side::read(file, &path).is_err()
            {
                let content = helper::side_file([own], file, &mut Vec::new()).or_else(|_| {
                    helper::side_file(self.helpers, file, &mut self.report.warnings)
                })?;
                self.restore_file(path, &content)?;
            }
        }
        if header_fault(&parts[0]).is_some() {
            self.restore_file(parts[0].folder().join(HEADER), parts[0].header().as_bytes())?;
        }
        Ok(())
    }

    fn restore_file(&mut self, path: PathBuf, content: &[u8]) -> Result<()> {
        let staged = StagedFile::new(&path);
        files::write_synced(&staged.path, content)?;
        staged.commit()?;
        self.report.files.push(path);
        Ok(())
    }

    /// Computes the `lost` nodes of `part`, and replaces their files once all match the manifest.
    fn restore_nodes(&mut self, part: &Part, lost: &[usize]) -> Result<()> {
        let manifest = part.manifest();
        let shard = PartShard::of(part);
        let own =
            part.nodes().filter(|node| !lost.contains(node)).map(|n| SymbolSource::node(part, n));
        let others = self.helpers.iter().flat_map(|helper| helper.holders(shard));
        let mut reconstructor = Reconstructor::new(shard, own.collect(), others);
        let columns = lost.iter().flat_map(|&node| part.node_columns(node));
        let goal = Goal::stored(manifest.code(), part.server(), columns);

        let staged = lost.iter().map(|&node| StagedFile::new(&part.node_path(node))).collect_vec();
        let meter = Meter::new(self.progress, "repairing", part.words().len() as u64);
        let mut sink = LostNodes {
            part,
            lost,
            staged: &staged,
            writers: Vec::new(),
            buffer: Vec::new(),
            meter,
        };
        let outcome = reconstructor.deliver(&goal, &mut sink);
        self.report.warnings.append(&mut reconstructor.faults);
        outcome.map_err(|cause| cause.context(part.folder().display()))?;
        staged.into_iter().try_for_each(StagedFile::commit)?;

        let word_bytes = manifest.code().dimension() as u64 * part.row_bytes() as u64;
        self.report.decoding_bytes += part.words().len() as u64 * word_bytes;
        self.report.moved_bytes += reconstructor.moved;
        self.report.files.extend(lost.iter().map(|&node| part.node_path(node)));
        Ok(())
    }
}

/// Writes lost nodes, and compares them with the manifest at the end.
struct LostNodes<'a> {
    part: &'a Part,
    lost: &'a [usize],
    staged: &'a [StagedFile],
    writers: Vec<NodeWriter>,
    buffer: Vec<u8>,
    meter: Meter<'a>,
}

impl Sink for LostNodes<'_> {
    fn take(&mut self, words: Range<usize>, planes: &[Plane]) -> Result<Verdict> {
        let part = self.part;
        // A new attempt begins the files again.
        if words.start == part.words().start {
            self.writers = self.staged.iter().map(|s| NodeWriter::create(&s.path)).try_collect()?;
            self.meter.progress.done = 0;
        }

        let by_node = planes.chunks(part.node_columns(0).len());
        for (writer, planes) in self.writers.iter_mut().zip(by_node) {
            writer.write(gather(planes, part.row_bytes(), &mut self.buffer))?;
        }
        self.meter.advance(words.len());

        if words.end == part.words().end {
            for (mut writer, &node) in self.writers.drain(..).zip(self.lost) {
                let label =
                    writer.finish(part.manifest().layout(), part.server(), part.shard(), node)?;
                if label != part.label(node) {
                    return Ok(Verdict::Wrong);
                }
            }
        }
        Ok(Verdict::Sound)
    }
}

/// Groups `parts` by the folder that has their header.
fn by_folder(parts: &[Part]) -> impl Iterator<Item = &[Part]> {
    parts.chunk_by(|a, b| a.folder() == b.folder())
}

/// Refuses a folder that holds something other than what a share can leave behind.
fn check_vacant(share: &Path) -> Result<()> {
    let is_left = |name: &String| {
        [UNFINISHED, SHARD, PREVIOUS, "lost+found"].iter().any(|start| name.starts_with(start))
    };
    match files::list(share).unwrap_or_default().iter().find(|name| !is_left(name)) {
        Some(name) => Err(error!(Invalid, "{} is not a share: it holds {name:?}", share.display())),
        None => Ok(()),
    }
}
