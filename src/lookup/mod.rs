//! A private lookup, without I/O: every rule of `docs/security.md` that is not the transport's.
//!
//! A lookup has three steps, strictly in turn: agree on a manifest (`discovery`) and fetch its side
//! files (`sides`), send every query and collect every answer (`exchange`), then decode and
//! authenticate (`recovery`). Nothing is sent once the last has begun, and nothing that it finds is
//! kept, so no server can see how it went.
//!
//! A [`Session`] keeps what the first step found, so that later lookups take one round trip. A
//! [`Merger`] puts lookups that overlap through those steps together.

mod claimant;
pub(crate) mod config;
mod discovery;
mod drawing;
mod election;
mod exchange;
mod fetched;
mod memory;
mod merge;
mod recovery;
mod report;
mod requests;
mod roster;
mod sides;
#[cfg(feature = "client")]
mod status;
mod strategy;
#[cfg(all(test, feature = "store"))]
mod tests;
mod trust;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use config::Config;
use discovery::discover;
use drawing::Located;
use exchange::Answers;
pub(crate) use exchange::Spool;
use fetched::{Fetched, Unmet, telling};
use memory::Memory;
pub(crate) use merge::Merger;
pub use merge::{KEEP_IDLE, Merged};
pub(crate) use report::Progress;
pub use report::{Lookup, Stats};
use roster::{Agreement, Roster};
use sides::SideFiles;
#[cfg(feature = "client")]
pub use status::{Held, Status};
use strategy::Strategies;
use trust::Trust;

use crate::{
    code::MAX_SERVERS,
    error::{Result, ensure},
    query::Queries,
    table::{Key, Manifest, PublicKey, manifest::check_name},
    transport::{Access, Fault, Io, Server},
};

/// How often a lookup begins again because a server refuses a version that it has just listed.
const RETRIES: usize = 2;

/// The user's settings. No server has a say in any of them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Choices {
    pub database: Option<String>,
    pub manifest: Option<Manifest>,
    pub publisher: Option<PublicKey>,
    /// The t to be private against. If unset, the table's t, or the nearest below it that the other
    /// choices allow.
    pub collude: Option<usize>,
    pub tolerate: usize,
    pub keep_alive: bool,
    pub scheme: Option<String>,
    pub queries: Queries,
    pub progress: Progress,
}

/// One client's servers, and what it remembers of them. Any number of lookups may share it.
pub(crate) struct Session {
    pub servers: Vec<Server>,
    pub choices: Choices,
    /// Makes the place where answers wait.
    spool: fn() -> Box<dyn Spool>,
    memory: Memory,
    sides: SideFiles,
    strategies: Strategies,
    trust: Trust,
}

/// A lookup whose queries have been sent.
struct Attempt {
    located: Located,
    roster: Roster,
    answers: Result<Answers>,
}

impl Session {
    /// A session with the addresses `servers`, once its settings are checked. `spool` makes the storage
    /// for each exchange's answers. Nothing is sent until the first lookup.
    pub fn new(
        servers: &[String],
        access: &Access,
        mut choices: Choices,
        spool: fn() -> Box<dyn Spool>,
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
        choices.database.as_deref().map(check_name).transpose()?;
        let servers = access.servers(servers)?;
        let trust = Trust::new(choices.publisher);
        Ok(Self {
            servers,
            choices,
            spool,
            memory: Memory::default(),
            sides: SideFiles::default(),
            strategies: Strategies::default(),
            trust,
        })
    }

    /// Looks up `keys` on connections of its own, which close before decoding begins.
    pub async fn look_up(self: Arc<Self>, io: Io, keys: Vec<String>) -> Result<Lookup> {
        let keys: Arc<[Key]> = keys.into_iter().map(|key| Key::new(&key)).collect();
        // Normalizing took time, which no deadline should count.
        io.catch_up().await;
        let count = keys.len();
        let fetched = self.fetch(&io, keys).await?;
        // A socket that closed later would tell its server how long decoding took.
        io.hang_up().await;
        fetched.decode(&io, &[count]).await.remove(0)
    }

    /// The first two steps.
    async fn fetch(&self, io: &Io, keys: Arc<[Key]>) -> Result<Fetched> {
        let start = io.now();
        let mut side_bytes = 0;
        let Attempt { located, roster, answers } =
            self.collect_answers(io, &keys, &mut side_bytes).await?;
        let own = located.manifest().collude();
        let used = located.strategy.collude;
        let unmet = (self.choices.collude.is_none() && used < own).then_some(Unmet { own, used });
        if let Some(unmet) = unmet {
            tracing::warn!("the servers and settings allowed a lookup only {unmet}");
        }
        let newer =
            roster.newer(located.manifest().version()).filter(|_| self.choices.manifest.is_none());
        let answers = answers.map_err(telling(unmet))?;
        Ok(Fetched { located, roster, answers, start, side_bytes, newer, unmet })
    }

    /// The last attempt. Whether there is another follows from statuses and headers alone.
    async fn collect_answers(
        &self,
        io: &Io,
        keys: &Arc<[Key]>,
        side_bytes: &mut u64,
    ) -> Result<Attempt> {
        let mut newest = self.trust.newest();
        let remembered = self.memory.recall(io.now());
        let mut found = None;
        if let Some(old) =
            remembered.filter(|old| self.trust.accept(&old.manifest, io.now()).is_ok())
        {
            let attempt = self.attempt(io, &old, keys, false).await?;
            let roster = &attempt.roster;
            let absent = old.roster.faults.len();
            // What was remembered may be why a server refused, why it could not be found, or why
            // too few were left.
            let has_moved =
                |fault: &Fault| attempt.answers.is_err() && (absent > 0 || fault.is_unreachable());
            let was_refused =
                roster.faults[absent..].iter().any(|fault| fault.is_refusal() || has_moved(fault));
            let is_pinned = self.choices.manifest.is_some();
            let is_stale = attempt.answers.is_ok()
                && !roster.confirms(old.manifest.version(), is_pinned, absent);
            if was_refused || is_stale {
                found = Some(self.discover(io, &[]).await?);
            }
            if !was_refused && found.as_ref().is_none_or(|new| new.repeats(&old)) {
                return Ok(attempt);
            }
        }
        let mut refused = Vec::new();
        loop {
            let mut agreement = match found.take() {
                Some(agreement) => agreement,
                None => self.discover(io, &refused).await?,
            };
            if let Err(cause) = self.trust.accept(&agreement.manifest, io.now()) {
                // Another lookup may have gone on to a newer version since the servers were asked.
                if std::mem::replace(&mut newest, self.trust.newest()) == newest {
                    return Err(cause);
                }
                continue;
            }
            let may_retry = |roster: &Roster| {
                refused.len() < RETRIES && roster.faults.iter().any(Fault::is_stale)
            };
            match self.sides.complete(io, &mut agreement).await {
                Err(cause) if !may_retry(&agreement.roster) => return Err(cause),
                Err(_) => {}
                Ok(bytes) => {
                    *side_bytes += bytes;
                    let attempt = self.attempt(io, &agreement, keys, true).await?;
                    if attempt.answers.is_ok() || !may_retry(&attempt.roster) {
                        return Ok(attempt);
                    }
                }
            }
            refused.push(agreement.manifest.version().to_owned());
        }
    }

    async fn discover(&self, io: &Io, refused: &[String]) -> Result<Agreement> {
        let is_last_resort = |version: &str| {
            self.trust.has_left(version) || refused.iter().any(|other| other == version)
        };
        discover(io, &self.servers, &self.choices, &is_last_resort).await
    }

    /// Sends the queries under `agreement`, which is new or else remembered.
    async fn attempt(
        &self,
        io: &Io,
        agreement: &Agreement,
        keys: &Arc<[Key]>,
        is_new: bool,
    ) -> Result<Attempt> {
        let strategy = self.strategies.get(agreement, &self.choices, keys.len());
        let located = Located::new(strategy.inspect_err(|_| self.memory.forget())?, keys.clone());
        let mut roster = agreement.roster.clone();
        let answers =
            exchange::exchange(io, &located, &mut roster, (self.spool)(), &self.choices.progress)
                .await;
        // A server that does not tell with each reply what it holds must be asked each time.
        if answers.is_err()
            || !roster.has_news()
            || !(self.choices.keep_alive || roster.faults.is_empty())
        {
            self.memory.forget();
        } else if is_new || roster.faults.len() > agreement.roster.faults.len() {
            self.memory.keep(agreement, &roster, io.now());
        }
        Ok(Attempt { located, roster, answers })
    }
}

/// Nothing that is locked here can be left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
