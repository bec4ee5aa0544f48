//! When a lookup begins again.
//!
//! An *attempt* sends all of a lookup's queries under one agreement, with fresh masks, and stores
//! the answers unread. Only the last attempt's answers are decoded. So whether there is another
//! attempt follows from statuses, headers, the clock and whether replies are well formed, and never
//! from a key or from what was fetched. **A lookup whose answers fail authentication does not begin
//! again.** If it did, a server could spoil one block, and learn from the retry whether that block
//! was wanted.
//!
//! A lookup begins again in five cases, and in no others. `docs/architecture.md` numbers them alike.
//!
//! If the session remembers an agreement, the first attempt uses it without asking the servers what
//! they hold ([`Attempts::try_remembered`]). There is only one such attempt, so a lookup meets at
//! most one of the first three cases, once:
//!
//! 1. **A server finds a request unfit** for what it holds: it replies 400, 404, 409 or 413, or
//!    answers from another share. This counts even if the fault could be tolerated. It also counts if
//!    the gate of a hidden table replies 404, as it does once an old secret is destroyed.
//! 2. **The exchange fails with a new fault**, and either a new fault is an unreachable server, or
//!    the agreement left some server out as faulty.
//! 3. **The exchange succeeds, but its headers do not confirm the version**, or name a new one that
//!    the session has not seen. Discovery then finds another manifest, other servers or other shares,
//!    or `Trust` now rejects the manifest.
//!
//! If the table changes often, some header would name a new version to almost every lookup. So the
//! clock takes the headers' place in case 3 ([`Attempts::try_recent`]): the attempt stands if its
//! agreement was discovered within [`FRESH`], or is discovered again beside it.
//!
//! The other two arise under an agreement that discovery has just found
//! ([`Attempts::try_discovered`]):
//!
//! 4. **The side files or the exchange fail, and a server has dropped the version**: it listed the
//!    version and then replied 409, as happens during an update. The next discovery prefers any
//!    other version. This happens at most [`MAX_RETRIES`] times.
//! 5. **`Trust` rejects the manifest, and the session's newest signed version has changed** since
//!    this lookup last checked ([`Attempts::recheck_newest`]). No query is sent under that manifest.
//!    This happens at most once for each such change.
//!
//! Any other failure ends the lookup. Sending one request again, after `Retry-After` or a failed
//! connection, is no new attempt: `transport` does that, with the very same bytes.

use std::sync::Arc;

use futures_util::future::{OptionFuture, join};

use super::{
    Session,
    collusion::Shortfall,
    discovery::discover,
    drawing::Located,
    exchange::{SpooledAnswers, exchange},
    gate::{self, Gate},
    memory::FRESH,
    roster::{Agreement, Roster},
};
use crate::{
    error::Result,
    table::Key,
    transport::{Fault, Io},
};

/// How often a lookup may begin again because a server has dropped a version (case 4).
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
    /// The version of each retry so far, which some server listed and then answered with 409.
    dropped: Vec<String>,
    /// The sequence number of the session's newest signed version when this lookup began, or when
    /// `Trust` last rejected a manifest that it had discovered.
    newest_seen: Option<u64>,
    /// The bytes of side files fetched so far.
    pub side_bytes: u64,
    pub gate: Gate,
    /// The worst shortfall of any attempt so far. The servers have seen even the attempts that were
    /// thrown away.
    pub shortfall: Option<Shortfall>,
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

/// What came of trying an agreement that discovery has just found.
enum Discovered {
    /// The attempt is the lookup's last, whether it succeeded or failed.
    Final(Box<Attempt>),
    /// The lookup goes back to discovery.
    BeginAgain,
}

/// A sign, in an attempt under the remembered agreement, that the agreement is out of date.
enum Doubt {
    /// Cases 1 and 2: a server failed in a way that [`is_explained_by_memory`]. The lookup runs
    /// discovery and begins again.
    ServerFailed,
    /// Case 3: the exchange succeeded, but the replies' headers do not confirm that discovery would
    /// choose the same version, or they name one whose manifest the session should see. The lookup
    /// runs discovery, and begins again unless the agreement still stands.
    VersionUnconfirmed,
}

/// Where the agreement of an attempt came from.
#[derive(Clone, Copy, PartialEq)]
enum AgreementOrigin {
    Memory,
    Discovery,
}

impl<'a> Attempts<'a> {
    pub fn new(session: &'a Session, io: &'a Io, keys: Arc<[Key]>) -> Self {
        let newest_seen = session.trust.newest();
        Self {
            session,
            io,
            keys,
            dropped: Vec::new(),
            newest_seen,
            side_bytes: 0,
            gate: Gate::default(),
            shortfall: None,
        }
    }

    /// Makes attempts until one is final, and returns that one.
    pub async fn run(&mut self) -> Result<Attempt> {
        let remembered = match self.try_remembered().await {
            Err(_) if self.gate.lacks_secret => {
                self.session.memory.forget();
                Remembered::Nothing
            }
            remembered => remembered?,
        };
        let mut agreement = match remembered {
            Remembered::Final(attempt) => return Ok(*attempt),
            Remembered::Replaced(agreement) => agreement,
            Remembered::Nothing => {
                gate::connect_to_gate(self.io, self.session);
                self.discover().await?
            }
        };
        loop {
            match self.try_discovered(agreement).await? {
                Discovered::Final(attempt) => return Ok(*attempt),
                Discovered::BeginAgain => agreement = self.discover().await?,
            }
        }
    }

    /// Makes an attempt under the remembered agreement, if there is one that is still trusted, and
    /// decides whether that attempt is final.
    async fn try_remembered(&mut self) -> Result<Remembered> {
        let now = self.io.now();
        let Some(remembered) = self.session.memory.recall(now) else {
            return Ok(Remembered::Nothing);
        };
        if self.session.trust.accept(&remembered.manifest, now).is_err() {
            return Ok(Remembered::Nothing);
        }

        if remembered.manifest.changes_often() && self.session.choices.manifest.is_none() {
            return self.try_recent(&remembered).await;
        }

        let attempt = self.attempt(&remembered, AgreementOrigin::Memory).await?;
        let Some(doubt) = self.doubt(&remembered, &attempt) else {
            return Ok(Remembered::Final(attempt.into()));
        };

        let discovered = self.discover().await?;
        let still_stands = matches!(doubt, Doubt::VersionUnconfirmed)
            && discovered.repeats(&remembered)
            && self.session.trust.accept(&discovered.manifest, self.io.now()).is_ok();
        if !still_stands {
            return Ok(Remembered::Replaced(discovered));
        }
        self.session.memory.note_listings(&discovered);
        Ok(Remembered::Final(attempt.into()))
    }

    /// Makes an attempt under the `remembered` agreement on a table that changes often, and decides
    /// whether it is final. Every few seconds a discovery runs beside it, for the lookups to come.
    async fn try_recent(&mut self, remembered: &Agreement) -> Result<Remembered> {
        let Self { session, io, .. } = *self;
        // Only a client that has chosen speed is given a version that it knows to be superseded.
        if !session.choices.keep_alive {
            return Ok(Remembered::Nothing);
        }
        let age = io.now().checked_sub(remembered.asked_at);
        let is_fresh = age.is_some_and(|age| age < FRESH);
        let must_refresh = session.memory.claim_refresh(io.now()) || !is_fresh;

        let refresh = OptionFuture::from(must_refresh.then(|| prepare_next(session, io.beside())));
        let attempt = self.attempt(remembered, AgreementOrigin::Memory);
        let (attempt, refreshed) = join(attempt, refresh).await;
        let attempt = attempt?;
        let next = match refreshed {
            Some(Ok((next, side_bytes))) => {
                self.side_bytes += side_bytes;
                session.memory.keep(&next, &next.roster, io.now());
                Some(next)
            }
            // The failure shows once a lookup cannot do without discovery.
            Some(Err(_)) | None => None,
        };

        let has_server_failed =
            matches!(self.doubt(remembered, &attempt), Some(Doubt::ServerFailed));
        let is_current = is_fresh || next.as_ref().is_some_and(|next| next.repeats(remembered));
        let is_trusted = session.trust.check(&remembered.manifest, io.now()).is_ok();
        if !has_server_failed && (attempt.answers.is_err() || is_current && is_trusted) {
            return Ok(Remembered::Final(attempt.into()));
        }
        Ok(match next {
            Some(next) if !has_server_failed => Remembered::Replaced(next),
            _ => Remembered::Replaced(self.discover().await?),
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
        let manifest = &remembered.manifest;
        let is_unseen = |version: &str| !self.session.trust.has_seen(manifest.name(), version);
        let has_news = roster.could_elect_newer(manifest.version(), left_out)
            || roster.newly_announced().any(is_unseen);
        let is_pinned = self.session.choices.manifest.is_some();
        let is_confirmed = roster.all_announce_versions() && (is_pinned || !has_news);
        if is_confirmed { None } else { Some(Doubt::VersionUnconfirmed) }
    }

    /// Makes an attempt under an `agreement` that discovery has just found, if it is trusted and its
    /// side files can be had, and decides whether that attempt is final.
    async fn try_discovered(&mut self, mut agreement: Agreement) -> Result<Discovered> {
        if let Err(cause) = self.session.trust.accept(&agreement.manifest, self.io.now()) {
            let has_changed = self.recheck_newest();
            return if has_changed { Ok(Discovered::BeginAgain) } else { Err(cause) };
        }

        match self.session.sides.complete(self.io, &mut agreement).await {
            Ok(bytes) => self.side_bytes += bytes,
            Err(_) if self.may_retry(&agreement.roster) => {
                self.note_dropped(&agreement);
                return Ok(Discovered::BeginAgain);
            }
            Err(cause) => return Err(cause),
        }

        let attempt = self.attempt(&agreement, AgreementOrigin::Discovery).await?;
        if attempt.answers.is_err() && self.may_retry(&attempt.roster) {
            self.note_dropped(&agreement);
            return Ok(Discovered::BeginAgain);
        }
        Ok(Discovered::Final(attempt.into()))
    }

    /// Case 5: brings `newest_seen` up to date, and returns whether it has changed.
    ///
    /// Another lookup may accept a newer version while this one waits for discovery, whose result is
    /// then too old through no fault of the servers. The test is wider than that: a version that this
    /// lookup accepted for an earlier attempt is a change too, and the reason for the rejection is not
    /// looked at. A needless retry costs one discovery, whose manifest is checked like any other, and
    /// a further one takes a newer version that the publisher has signed.
    fn recheck_newest(&mut self) -> bool {
        let newest = self.session.trust.newest();
        let has_changed = newest != self.newest_seen;
        self.newest_seen = newest;
        has_changed
    }

    /// Case 4: whether a lookup that has just failed may begin again. Some server of `roster` must
    /// have replied 409, and the retries must not be used up.
    fn may_retry(&self, roster: &Roster) -> bool {
        self.dropped.len() < MAX_RETRIES && roster.faults.iter().any(Fault::is_version_conflict)
    }

    /// Uses up one retry, and has the next discovery avoid the version of `agreement`.
    fn note_dropped(&mut self, agreement: &Agreement) {
        self.dropped.push(agreement.manifest.version().to_owned());
    }

    /// Asks the servers what they hold. A version that a server has dropped during this lookup is
    /// chosen only if no other can be.
    async fn discover(&self) -> Result<Agreement> {
        discover(self.io, self.session, &self.dropped).await
    }

    /// Plans the lookup under `agreement`, sends its queries, and updates the session's memory.
    /// If no strategy can be found or the gate fails, no query is sent and the lookup ends with that error.
    async fn attempt(&mut self, agreement: &Agreement, origin: AgreementOrigin) -> Result<Attempt> {
        let Session { choices, strategies, memory, trust, new_spool, .. } = self.session;
        let default_t = trust.default_t(&agreement.manifest);
        let strategy = strategies.get(agreement, choices, &default_t, self.keys.len());
        let strategy = strategy.inspect_err(|_| memory.forget())?;
        if origin == AgreementOrigin::Memory {
            gate::connect_to_servers(self.io, self.session, &agreement.roster, &strategy);
        }
        let entry_keys =
            self.gate.entry_keys(self.io, self.session, &strategy.manifest, &self.keys).await?;
        let shortfall = Shortfall::of(&strategy, &default_t, choices);
        self.shortfall = Shortfall::worse(self.shortfall, shortfall);
        let located = Located::new(strategy, self.keys.clone(), entry_keys);

        let mut roster = agreement.roster.clone();
        let answers =
            exchange(self.io, &located, &mut roster, new_spool(), &choices.progress).await;

        let attempt = Attempt { located, roster, answers };
        self.update_memory(agreement, origin, &attempt);
        Ok(attempt)
    }

    /// Decides whether the next lookup may use `agreement` without discovery.
    fn update_memory(&self, agreement: &Agreement, origin: AgreementOrigin, attempt: &Attempt) {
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
        } else if origin == AgreementOrigin::Discovery || has_new_faults {
            memory.keep(agreement, roster, self.io.now());
        }
    }
}

/// Whether a new `fault` may have arisen only because `attempt` used a remembered agreement, which
/// `left_out` that many servers as faulty.
fn is_explained_by_memory(fault: &Fault, attempt: &Attempt, left_out: usize) -> bool {
    // Case 1: the server may hold another version or share by now, or have other limits.
    if fault.is_unfit_request() {
        return true;
    }
    // Case 2: other faults count only if the exchange failed. Discovery might then find an
    // unreachable server at a new socket, or find that one which was left out is back.
    attempt.answers.is_err() && (fault.is_unreachable() || left_out > 0)
}

/// Discovers an agreement for later lookups, and fetches its side files. Also returns their bytes.
///
/// The session does not move on to its version yet, since other lookups are still using the last.
async fn prepare_next(session: &Session, io: Io) -> Result<(Agreement, u64)> {
    let mut agreement = discover(&io, session, &[]).await?;
    session.trust.check(&agreement.manifest, io.now())?;
    let side_bytes = session.sides.complete(&io, &mut agreement).await?;
    Ok((agreement, side_bytes))
}
