//! When a lookup begins again.
//!
//! An *attempt* sends all of a lookup's queries under one agreement, with fresh masks, and stores
//! the answers unread. Only the last attempt's answers are decoded. So whether there is another
//! attempt follows from statuses, headers, the clock and whether replies are well formed, and never
//! from a key or from what was fetched. **A lookup whose answers fail authentication does not begin
//! again.** If it did, a server could spoil one block, and learn from the retry whether that block
//! was wanted.
//!
//! A lookup begins again in these cases, and in no others:
//!
//! 1. **The remembered agreement was out of date** ([`Attempts::try_remembered`]). If the session
//!    remembers an agreement, the first attempt uses it without asking the servers what they hold.
//!    [`Doubt`] lists the signs that send the lookup to discovery after all. This happens at most
//!    once.
//! 2. **A server refused a version that it had just listed** ([`Attempts::may_retry`]), with status
//!    409, as happens during an update. If the side files or the exchange then failed, the lookup
//!    goes back to discovery, and prefers any other version. This happens at most [`MAX_RETRIES`]
//!    times.
//! 3. **The session moved to a newer signed version meanwhile** ([`Attempts::session_has_advanced`]),
//!    and `Trust` rejects the manifest that this lookup discovered. No query is sent under that
//!    manifest, and the lookup goes back to discovery. This happens once for each such move.
//!
//! Any other failure ends the lookup. Sending one request again, after `Retry-After` or a failed
//! connection, is no new attempt: `transport` does that, with the very same bytes.

use std::sync::Arc;

use super::{
    Session,
    discovery::discover,
    drawing::Located,
    exchange::{SpooledAnswers, exchange},
    roster::{Agreement, Roster},
};
use crate::{
    error::Result,
    table::Key,
    transport::{Fault, Io},
};

/// How often a lookup may begin again because a server refuses a version that it has just listed.
const MAX_RETRIES: usize = 2;

/// One sending of all of a lookup's queries.
pub(super) struct Attempt {
    pub located: Located,
    /// The servers that answered, and the faults of those that failed before or during the attempt.
    pub roster: Roster,
    /// The answers, still unread, or why the exchange failed, as when too many servers did.
    pub answers: Result<SpooledAnswers>,
}

/// What one lookup carries from each attempt to the next.
pub(super) struct Attempts<'a> {
    session: &'a Session,
    io: &'a Io,
    keys: Arc<[Key]>,
    /// The version of each retry so far, which some server listed and then refused.
    refused: Vec<String>,
    /// The sequence number of the session's newest signed version, when this lookup last checked.
    newest_seen: Option<u64>,
    /// The bytes of side files fetched so far.
    pub side_bytes: u64,
}

/// What came of trying the remembered agreement.
enum Remembered {
    /// The session has no agreement to use, so nothing was sent.
    Nothing,
    /// The attempt is the lookup's last, whether it succeeded or failed.
    Final(Box<Attempt>),
    /// The attempt is thrown away, and the lookup begins again under this new agreement.
    Replaced(Agreement),
}

/// A sign, in an attempt under the remembered agreement, that the agreement is out of date.
enum Doubt {
    /// A server failed in a way that the agreement could explain: see [`is_explained_by_memory`].
    /// The lookup runs discovery and begins again, even if it could have done without that server.
    ServerFailed,
    /// The exchange succeeded, but the replies' headers do not confirm that discovery would choose
    /// the same version. The lookup runs discovery, and begins again unless that finds the same
    /// manifest, servers and shares.
    VersionUnconfirmed,
}

/// Where the agreement of an attempt came from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Memory,
    Discovery,
}

impl<'a> Attempts<'a> {
    pub fn new(session: &'a Session, io: &'a Io, keys: Arc<[Key]>) -> Self {
        let newest_seen = session.trust.newest();
        Self { session, io, keys, refused: Vec::new(), newest_seen, side_bytes: 0 }
    }

    /// Makes attempts until one is final, and returns that one.
    pub async fn run(&mut self) -> Result<Attempt> {
        let mut agreement = match self.try_remembered().await? {
            Remembered::Final(attempt) => return Ok(*attempt),
            Remembered::Replaced(agreement) => agreement,
            Remembered::Nothing => self.discover().await?,
        };
        loop {
            if let Some(attempt) = self.try_discovered(agreement).await? {
                return Ok(attempt);
            }
            agreement = self.discover().await?;
        }
    }

    /// Makes an attempt under the remembered agreement, if there is one that is still trusted, and
    /// decides whether that attempt is final.
    async fn try_remembered(&self) -> Result<Remembered> {
        let now = self.io.now();
        let Some(remembered) = self.session.memory.recall(now) else {
            return Ok(Remembered::Nothing);
        };
        if self.session.trust.accept(&remembered.manifest, now).is_err() {
            return Ok(Remembered::Nothing);
        }

        let attempt = self.attempt(&remembered, Origin::Memory).await?;
        let Some(doubt) = self.doubt(&remembered, &attempt) else {
            return Ok(Remembered::Final(attempt.into()));
        };

        let discovered = self.discover().await?;
        Ok(match doubt {
            Doubt::VersionUnconfirmed if discovered.repeats(&remembered) => {
                Remembered::Final(attempt.into())
            }
            Doubt::VersionUnconfirmed | Doubt::ServerFailed => Remembered::Replaced(discovered),
        })
    }

    /// The sign in `attempt`, if there is any, that the `remembered` agreement is out of date.
    fn doubt(&self, remembered: &Agreement, attempt: &Attempt) -> Option<Doubt> {
        // The attempt left out the servers that were remembered as faulty. Their faults come first.
        let left_out = remembered.roster.faults.len();
        let new_faults = &attempt.roster.faults[left_out..];
        if new_faults.iter().any(|fault| is_explained_by_memory(fault, attempt, left_out)) {
            return Some(Doubt::ServerFailed);
        }
        if attempt.answers.is_err() {
            return None;
        }

        let roster = &attempt.roster;
        let is_pinned = self.session.choices.manifest.is_some();
        let is_confirmed = roster.all_announce_versions()
            && (is_pinned || !roster.could_elect_newer(remembered.manifest.version(), left_out));
        if is_confirmed { None } else { Some(Doubt::VersionUnconfirmed) }
    }

    /// Makes an attempt under an `agreement` that discovery has just found. Returns `None` if the
    /// lookup must go back to discovery.
    async fn try_discovered(&mut self, mut agreement: Agreement) -> Result<Option<Attempt>> {
        if let Err(cause) = self.session.trust.accept(&agreement.manifest, self.io.now()) {
            return if self.session_has_advanced() { Ok(None) } else { Err(cause) };
        }

        match self.session.sides.complete(self.io, &mut agreement).await {
            Ok(bytes) => self.side_bytes += bytes,
            Err(_) if self.may_retry(&agreement.roster) => {
                self.note_refused(&agreement);
                return Ok(None);
            }
            Err(cause) => return Err(cause),
        }

        let attempt = self.attempt(&agreement, Origin::Discovery).await?;
        if attempt.answers.is_err() && self.may_retry(&attempt.roster) {
            self.note_refused(&agreement);
            return Ok(None);
        }
        Ok(Some(attempt))
    }

    /// Whether the session has accepted a newer signed version since this lookup last checked.
    /// Another lookup may do that while this one waits for discovery, whose result is then too old
    /// through no fault of the servers.
    fn session_has_advanced(&mut self) -> bool {
        let newest = self.session.trust.newest();
        let has_advanced = newest != self.newest_seen;
        self.newest_seen = newest;
        has_advanced
    }

    /// Whether a lookup that has just failed may begin again: some server of `roster` refused the
    /// version, and the retries are not used up.
    fn may_retry(&self, roster: &Roster) -> bool {
        self.refused.len() < MAX_RETRIES && roster.faults.iter().any(Fault::is_stale)
    }

    /// Uses up one retry, and has the next discovery avoid the version of `agreement`.
    fn note_refused(&mut self, agreement: &Agreement) {
        self.refused.push(agreement.manifest.version().to_owned());
    }

    /// Asks the servers what they hold. A version that was refused, or that the session has moved
    /// past, is chosen only if no other can be.
    async fn discover(&self) -> Result<Agreement> {
        let Session { servers, choices, trust, .. } = self.session;
        let is_last_resort = |version: &str| {
            trust.has_moved_past(version) || self.refused.iter().any(|refused| refused == version)
        };
        discover(self.io, servers, choices, &is_last_resort).await
    }

    /// Plans the lookup under `agreement`, sends its queries, and updates the session's memory.
    /// If no strategy can be found, nothing is sent and the lookup ends with that error.
    async fn attempt(&self, agreement: &Agreement, origin: Origin) -> Result<Attempt> {
        let Session { choices, strategies, memory, new_spool, .. } = self.session;
        let strategy =
            strategies.get(agreement, choices, self.keys.len()).inspect_err(|_| memory.forget())?;
        let located = Located::new(strategy, self.keys.clone());

        let mut roster = agreement.roster.clone();
        let answers =
            exchange(self.io, &located, &mut roster, new_spool(), &choices.progress).await;

        let attempt = Attempt { located, roster, answers };
        self.update_memory(agreement, origin, &attempt);
        Ok(attempt)
    }

    /// Decides whether the next lookup may use `agreement` without discovery.
    fn update_memory(&self, agreement: &Agreement, origin: Origin, attempt: &Attempt) {
        let Session { choices, memory, .. } = self.session;
        let roster = &attempt.roster;

        // Without the versions in every reply, the next lookup could not notice an update. And only
        // a client with `keep_alive` goes on doing without a server that has failed.
        let is_reusable = attempt.answers.is_ok()
            && roster.all_announce_versions()
            && (roster.faults.is_empty() || choices.keep_alive);
        let has_new_faults = roster.faults.len() > agreement.roster.faults.len();

        if !is_reusable {
            memory.forget();
        } else if origin == Origin::Discovery || has_new_faults {
            memory.keep(agreement, roster, self.io.now());
        }
    }
}

/// Whether `fault` may have arisen only because `attempt` used a remembered agreement, which
/// `left_out` that many servers as faulty.
fn is_explained_by_memory(fault: &Fault, attempt: &Attempt, left_out: usize) -> bool {
    // The server may hold another version or share by now, or have other limits.
    if fault.is_refusal() {
        return true;
    }
    // Other faults count only if the exchange failed. Discovery might then find an unreachable
    // server at a new socket, or find that one which was left out is back.
    attempt.answers.is_err() && (fault.is_unreachable() || left_out > 0)
}
