//! One database's versions. All that is listed is in memory, so no request makes the server read a file.

use std::{collections::HashSet, path::PathBuf, sync::Arc};

use itertools::Itertools;
use pirx::{
    engine::{Engine, Health},
    internal::{ManifestExt, share, wire},
    store::Part,
    table::Manifest,
};

use super::version::Version;
use crate::problem::Problem;

/// One share of a database at one moment. A reload replaces it, and requests keep theirs.
#[derive(Clone)]
pub struct Database {
    pub(super) name: String,
    /// The folders that hold the share, or its shards.
    pub(super) paths: Vec<PathBuf>,
    /// The version that is served, and then the others, which other operators may still be on.
    pub(super) versions: Vec<Version>,
    /// The parts of each whole version that the folders held at the last reload, newest first.
    pub(super) on_disk: Vec<Vec<Part>>,
    /// The lowest sequence number that is not withdrawn by any manifest that this server has read.
    pub(super) oldest: u64,
    /// Whether the folders hold a newer version, which is damaged or incomplete.
    pub is_behind: bool,
    /// The failures and times of the engines that are no longer in memory.
    pub(super) past_work: Health,
}

impl Database {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The versions that answer now, newest first. One whose time is up is left out at once, though it
    /// stays in memory until the next sweep or reload.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions.iter().filter(|version| self.may_serve(version))
    }

    pub(super) fn may_serve(&self, version: &Version) -> bool {
        version.manifest().sequence() >= self.oldest && share::may_stay(version, self.newest())
    }

    /// Whether some older version is in memory though it no longer answers.
    pub(super) fn needs_sweep(&self) -> bool {
        !self.versions[1..].iter().all(|version| self.may_serve(version))
    }

    /// This database without those older versions that no longer answer.
    pub(super) fn swept(mut self) -> Self {
        let older = self.versions.split_off(1);
        let kept: Vec<_> = older.into_iter().filter(|version| self.may_serve(version)).collect();
        self.versions.extend(kept);
        self
    }

    pub fn newest(&self) -> &Manifest {
        self.versions[0].manifest()
    }

    /// Each engine in memory, once.
    fn engines(&self) -> impl Iterator<Item = &Arc<Engine>> {
        let all = self.versions.iter().flat_map(Version::engines).map(|(_, engine)| engine);
        all.unique_by(|engine| Arc::as_ptr(engine))
    }

    /// The failures and times of every engine that this database has had.
    pub fn work(&self) -> Health {
        self.engines().fold(self.past_work, add_work)
    }

    /// Takes the place of `old`, and with it the work of the engines that only `old` has.
    pub(super) fn succeed(&mut self, old: &Self) {
        let own: HashSet<_> = self.engines().map(Arc::as_ptr).collect();
        let gone = old.engines().filter(|engine| !own.contains(&Arc::as_ptr(engine)));
        self.past_work = gone.fold(old.past_work, add_work);
    }

    /// The version called `name`, or the newest if no name is given.
    pub fn version(&self, name: Option<&str>) -> Result<&Version, Problem> {
        let Some(name) = name else {
            const NONE: &str = "the old versions are withdrawn, and the newest could not be loaded";
            return self.versions().next().ok_or_else(|| Problem::VersionNotHeld(NONE.into()));
        };
        self.versions().find(|version| version.name() == name).ok_or_else(|| {
            let mut all = self.versions().map(Version::name);
            let held: Vec<_> = all.by_ref().take(wire::MAX_ANNOUNCED).collect();
            let more = if all.next().is_some() { " and some before" } else { "" };
            Problem::VersionNotHeld(format!("version {name:?} is not held, only {held:?}{more}"))
        })
    }

    /// The headers of a reply from `version`. They let a client go on without another description.
    pub fn headers(&self, version: &Version) -> [(&'static str, String); 3] {
        // The clients of a table that changes often go by the clock, so they are spared the long list.
        let most = if self.newest().changes_often() { 1 } else { usize::MAX };
        let mut held =
            self.versions().map(Version::name).take(most).chain([version.name()]).unique();
        [
            (wire::VERSION_HEADER, version.name().into()),
            (wire::VERSIONS_HEADER, held.join(", ")),
            (wire::SERVER_HEADER, version.server().to_string()),
        ]
    }

    /// What a client is told of the version called `version`, or of the newest if none is named.
    pub fn describe(
        &self,
        version: Option<&str>,
        limits: wire::Limits,
    ) -> Result<wire::Database, Problem> {
        let versions = self.versions().map(|version| version.name().into()).collect();
        let described = self.version(version)?.describe(versions, limits);
        Ok(wire::Database { behind: self.is_behind, ..described })
    }
}

fn add_work(mut sum: Health, engine: &Arc<Engine>) -> Health {
    let health = engine.health();
    sum.check_failures += health.check_failures;
    sum.device_failures += health.device_failures;
    sum.product_time += health.product_time;
    sum.check_time += health.check_time;
    sum.expansion_time += health.expansion_time;
    sum
}
