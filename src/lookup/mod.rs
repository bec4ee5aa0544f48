//! A private lookup, without I/O. It keeps every rule of `docs/security.md` that is not the
//! transport's.
//!
//! A lookup has three steps:
//!
//! 1. **Discovery** asks the servers what they hold (`discovery`), picks a version (`election`,
//!    `trust`) and fetches its side files (`sides`). The result is an *agreement*: a manifest, and
//!    a `roster` of the servers that claim its shares (`claimant`).
//! 2. **The exchange** sends every query and stores every answer unread (`exchange`, `drawing`,
//!    `requests`). It follows a `strategy`, which the `planner` makes without seeing any key.
//!    In a hidden table, it first asks the `gate` where the keys are.
//! 3. **Recovery** decodes and authenticates the answers (`recovery`), and gives each caller a
//!    result (`fetched`, `allowance`, `report`).
//!
//! The first two steps may be repeated. The third runs once, and last: nothing is sent after it has
//! begun, and nothing that it finds is remembered, so no server can see how it went.
//!
//! Three decisions matter most, and each has a file of its own:
//!
//! - `attempts` says **when a lookup begins again**.
//! - `collusion` says **how t is chosen**, the number of servers that may pool what they see.
//! - `trust` says **which versions may be read**, from what `knowledge` has of the others.
//!
//! A [`Session`] remembers the last agreement (`memory`), so that later lookups skip discovery. A
//! [`Merger`] takes lookups that overlap through the steps together.

mod allowance;
mod attempts;
mod claimant;
mod collusion;
pub(crate) mod config;
mod discovery;
mod drawing;
mod election;
mod exchange;
mod fetched;
mod gate;
mod knowledge;
mod memory;
mod merge;
mod planner;
mod recovery;
mod report;
mod requests;
mod roster;
mod sides;
#[cfg(feature = "client")]
mod status;
mod strategy;
mod strategy_cache;
#[cfg(all(test, feature = "store"))]
mod tests;
mod trust;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use attempts::{Attempt, Attempts};
use collusion::Shortfall;
pub use config::Config;
pub(crate) use exchange::Spool;
use fetched::Fetched;
#[cfg(feature = "client")]
pub use knowledge::Lag;
use memory::Memory;
pub(crate) use merge::Merger;
pub use merge::{KEEP_IDLE, Merged};
pub(crate) use report::ProgressCallback;
pub use report::{Lookup, Stats};
use roster::Roster;
use sides::SideFiles;
#[cfg(feature = "client")]
pub use status::{Held, Status};
use strategy_cache::StrategyCache;
use trust::Trust;

use crate::{
    code::MAX_SERVERS,
    error::{Result, ensure},
    query::Queries,
    table::{Key, Manifest, PublicKey, Publishers, manifest::check_name},
    transport::{Access, Io, Server},
};

/// The user's settings. No server has a say in any of them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Choices {
    pub database: Option<String>,
    /// The manifest that the user has *pinned*: lookups read that version, or fail.
    pub manifest: Option<Manifest>,
    /// The keys of which one must have signed each manifest.
    pub publishers: Option<Vec<PublicKey>>,
    /// The address of the gate, which a hidden table needs.
    pub gate: Option<String>,
    /// The t to be private against. If it is unset, `collusion` chooses one.
    pub collude: Option<usize>,
    /// The number of servers that may be dead, slow or wrong.
    pub tolerate: usize,
    /// Whether the client keeps its connections, merges lookups and remembers faulty servers.
    pub keep_alive: bool,
    /// The scheme to use in place of the cheapest.
    pub scheme: Option<String>,
    /// The kind of query to send.
    pub queries: Queries,
    pub progress: ProgressCallback,
    /// The most memory that the records of one lookup may take.
    pub record_bytes: Option<usize>,
}

/// One client's servers, and what it remembers of them. Any number of lookups may share it.
pub(crate) struct Session {
    pub servers: Vec<Server>,
    pub gate: Option<Server>,
    pub choices: Choices,
    /// Makes the storage in which one exchange's answers wait.
    new_spool: fn() -> Box<dyn Spool>,
    memory: Memory,
    /// The version of the latest answers to arrive, whatever came of them.
    last_answered: Mutex<Option<Manifest>>,
    sides: SideFiles,
    strategies: StrategyCache,
    trust: Arc<Trust>,
}

impl Session {
    /// Checks the settings, and makes a session with the addresses `servers`. `new_spool` makes the
    /// storage for each exchange's answers. Nothing is sent until the first lookup.
    pub fn new(
        servers: &[String],
        access: &Access,
        mut choices: Choices,
        new_spool: fn() -> Box<dyn Spool>,
    ) -> Result<Self> {
        let count = servers.len();
        let tolerate = choices.tolerate;
        ensure!(
            (1..=MAX_SERVERS).contains(&count),
            Invalid,
            "give from 1 to {MAX_SERVERS} servers, not {count}"
        );
        ensure!(
            tolerate < count,
            Invalid,
            "{tolerate} faulty servers of {count} would leave none: tolerate fewer"
        );

        if let Some(pinned) = choices.manifest.as_ref().map(Manifest::name) {
            let name = choices.database.get_or_insert_with(|| pinned.into());
            ensure!(name == pinned, Invalid, "the manifest is of {pinned:?}, not of {name:?}");
        }
        if let Some(name) = &choices.database {
            check_name(name)?;
        }

        let mut access = access.clone();
        let gate = choices.gate.as_deref().map(|url| access.gate(url, servers)).transpose()?;
        Ok(Self {
            servers: access.servers(servers)?,
            gate,
            trust: Trust::new(choices.publishers.clone().map(Publishers::new).transpose()?).into(),
            choices,
            new_spool,
            memory: Memory::default(),
            last_answered: Mutex::default(),
            sides: SideFiles::default(),
            strategies: StrategyCache::default(),
        })
    }

    /// Goes on from what `earlier` knows of versions, if it took the same parties' word for the same
    /// database. Otherwise new settings would be a chance to roll a client back, or to lower its t.
    #[cfg(feature = "client")]
    pub fn inherit(&mut self, earlier: &Self) {
        let addresses = |session: &Self| {
            let addresses = session.servers.iter().map(|server| server.address().to_string());
            addresses.collect::<std::collections::HashSet<_>>()
        };
        let has_same_witnesses = self.choices.publishers == earlier.choices.publishers
            && (self.choices.publishers.is_some() || addresses(self) == addresses(earlier));
        if has_same_witnesses && self.choices.database == earlier.choices.database {
            self.trust = earlier.trust.clone();
        }
    }

    /// Looks up `keys` on connections of its own, which close before decoding begins.
    pub async fn look_up(self: Arc<Self>, io: Io, keys: Vec<String>) -> Result<Lookup> {
        let keys: Arc<[Key]> = keys.into_iter().map(|key| Key::new(&key)).collect();
        let count = keys.len();
        // Read the clock again, so that no deadline counts the time spent normalizing the keys.
        io.catch_up().await;

        let fetched = self.fetch(&io, keys).await?;

        // A socket that closed later would tell its server how long decoding took.
        io.hang_up().await;
        fetched.decode(&io, &[count]).await.remove(0)
    }

    /// Does all of a lookup that talks to servers, and returns the answers unread.
    async fn fetch(&self, io: &Io, keys: Arc<[Key]>) -> Result<Fetched> {
        let start = io.now();
        let mut attempts = Attempts::new(self, io, keys);
        let outcome = attempts.run().await;

        // An attempt that was thrown away may have had a shortfall, however the lookup then ended.
        let shortfall = attempts.shortfall;
        if let Some(shortfall) = shortfall {
            // It is the number of servers given that lowers t, and never their behaviour.
            tracing::warn!("the servers and settings allowed a lookup only {shortfall}");
        }
        let with_shortfall = |cause| Shortfall::add_to(cause, shortfall);
        let Attempt { located, roster, answers } = outcome.map_err(with_shortfall)?;
        let mut answers = answers.map_err(with_shortfall)?;
        answers.bytes_up += attempts.gate.bytes_up;
        answers.bytes_down += attempts.gate.bytes_down;
        *lock(&self.last_answered) = Some(located.manifest().clone());

        let newer = match self.choices.manifest {
            Some(_) => None,
            None => self.newer_than(located.manifest(), &roster, io),
        };
        let side_bytes = attempts.side_bytes;
        let record_bytes = self.choices.record_bytes;
        Ok(Fetched { located, roster, answers, start, side_bytes, newer, shortfall, record_bytes })
    }

    #[cfg(feature = "client")]
    pub fn last_answered(&self) -> Option<Manifest> {
        lock(&self.last_answered).clone()
    }

    /// A version that is newer than `manifest`: one that the session believes in, or else one that some
    /// server of `roster` merely names.
    fn newer_than(&self, manifest: &Manifest, roster: &Roster, io: &Io) -> Option<String> {
        let believed = self.trust.lag(manifest, io.now()).map(|lag| lag.newest);
        believed.or_else(|| roster.newer(manifest.version()))
    }
}

/// Locks `mutex`, even after a panic. Nothing that a lookup locks can be left half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
