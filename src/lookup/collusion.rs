//! How t is chosen. A lookup hides its keys from any t servers that pool what they see, and the
//! settings call that number `collude`.
//!
//! 1. If the user has set t, that is the lookup's t. It is never lowered.
//! 2. Otherwise t is the table's: the highest that any of its versions is shaped for, of those that
//!    the client reads or has seen and believed (`trust`). That is a [`DefaultT`].
//! 3. If no scheme can give the table's t, then t is the highest that some scheme can give, and at
//!    least 1. That is a [`Shortfall`], and the user is told of it.
//!
//! In the third rule only the table, the number of keys and the user's own choices count: too few
//! servers given, faults to tolerate, a named scheme or a kind of query. **No server can lower t**:
//!
//! - Not by failing or by stating narrow terms. [`is_possible`] says why. If the servers as they really
//!   are cannot meet t, the attempt fails before any query is sent, and does not try a lower one.
//! - Not by holding the lookup to an older version, since the second rule counts the other servers'
//!   newest too. If the older version is on another code, which cannot give that t, the third rule
//!   does not apply and the attempt fails. So it does on any such code, once the client has read a
//!   version with that t.
//!
//! A manifest that is neither pinned nor signed is only the servers' word, and so is its t.

use itertools::Itertools;

use super::{
    Choices,
    planner::{Margin, Planner},
    strategy::Strategy,
};
use crate::{
    error::{Error, Hint, Result, ensure},
    scheme::Allowed,
    table::Manifest,
};

/// The t that a table calls for, under the version that a lookup reads.
#[derive(Clone, PartialEq)]
pub(super) struct DefaultT {
    pub t: usize,
    /// What a shortfall may not go below, if anything.
    floor: Option<Floor>,
}

/// A version that binds the client to its t, and is on another code than the one that is read.
#[derive(Clone, PartialEq)]
struct Floor {
    t: usize,
    version: String,
}

impl DefaultT {
    /// The t under the version `read`, where `highest_t` is that of any other. The `binding` versions
    /// are those that are newer, or that the client has read before.
    pub fn new<'a>(
        read: &Manifest,
        highest_t: usize,
        binding: impl Iterator<Item = &'a Manifest>,
    ) -> Self {
        let stricter = binding.filter(|other| other.collude() > read.collude());
        let on_other_codes = stricter.filter(|other| !other.has_code_of(read));
        let strictest = on_other_codes.max_by_key(|other| other.collude());
        let floor =
            strictest.map(|other| Floor { t: other.collude(), version: other.version().into() });
        Self { t: highest_t.max(read.collude()), floor }
    }
}

/// The t of the lookup that `planner` is planning.
pub(super) fn choose_t(planner: &Planner) -> Result<usize> {
    if let Some(users_t) = planner.choices.collude {
        return Ok(users_t);
    }

    let t = highest_possible(planner, planner.default_t.t);
    if let Some(floor) = &planner.default_t.floor {
        ensure!(
            t >= floor.t,
            Server,
            hint = Hint::Collude,
            "the servers offer version {}, which cannot be read at the t = {} that version {} is shaped for: set {hint} to accept a lower t",
            planner.manifest.version(),
            floor.t,
            floor.version
        );
    }
    Ok(t)
}

/// The highest t up to `tables_t` that some scheme can give, and at least 1.
fn highest_possible(planner: &Planner, tables_t: usize) -> usize {
    if tables_t == 1 || is_possible(planner, tables_t) {
        return tables_t;
    }

    // What is private against t servers is private against fewer, so a binary search will do.
    let lower = (2..tables_t).collect_vec();
    let possible = lower.partition_point(|&t| is_possible(planner, t));
    lower[..possible].last().copied().unwrap_or(1)
}

/// Whether some scheme would be private against `t` servers, if every server that the user gave
/// worked and took any request.
///
/// The servers' terms are not read. Their faults are read only to undo them, since a client learns
/// which share a server holds from that server alone. Each server given either adds a share to
/// those held, or has failed, or repeats another's claim. So each of the last two sorts makes exactly
/// one more share absent, and with that many put back, as many are absent as if all had worked.
///
/// For example, a user gives the servers of shares 1 to 5 of a code with six, so share 0 is absent.
/// If the server of share 3 fails, 0 and 3 are absent and one server is faulty. Share 0 is put
/// back, and t is chosen for five servers, as before.
///
/// As there, the wrong share may be put back. That cannot happen if a server was given for every
/// share, and does not matter on a code whose shares are all alike, such as `rs` or `replica`. For
/// other codes there is a second try, which admits any scheme that asks only the servers given.
fn is_possible(planner: &Planner, t: usize) -> bool {
    let Planner { manifest, roster, choices, absent, .. } = planner;
    let any_request =
        Allowed::new(choices.queries, manifest.layout().most_fold(), manifest.shards());
    let tolerate = roster.tolerate;

    // First suppose that the faulty servers hold the lowest-numbered of the absent shares.
    let faulty = roster.faults.len() + planner.duplicates;
    let still_absent = &absent[faulty.min(absent.len())..];
    let margin = Margin { tolerate, absent_to_ask: 0 };
    if planner.plan_with(t, margin, still_absent, any_request).is_ok() {
        return true;
    }

    // Then let the scheme ask any of the absent shares, one for each faulty server.
    let margin = Margin { tolerate, absent_to_ask: faulty };
    faulty > 0 && planner.plan_with(t, margin, absent, any_request).is_ok()
}

/// An attempt had a lower t than its table is shaped for, and the user had not asked for that.
#[derive(Clone, Copy, thiserror::Error, Debug)]
#[error("at t = {used_t}, though the table is shaped for t = {tables_t}")]
pub(super) struct Shortfall {
    pub tables_t: usize,
    pub used_t: usize,
}

impl Shortfall {
    /// The shortfall of an attempt that followed `strategy` where the table called for `default_t`, if
    /// it had one.
    pub fn of(strategy: &Strategy, default_t: &DefaultT, choices: &Choices) -> Option<Self> {
        let tables_t = default_t.t;
        let used_t = strategy.collude;
        (choices.collude.is_none() && used_t < tables_t).then_some(Self { tables_t, used_t })
    }

    /// The shortfall to tell of after two attempts: the one with the lower t, or else the `later`.
    pub fn worse(earlier: Option<Self>, later: Option<Self>) -> Option<Self> {
        later.into_iter().chain(earlier).min_by_key(|shortfall| shortfall.used_t)
    }

    /// Adds any `shortfall` to the message of `error`. Once any attempt's queries have gone out at a
    /// lower t, the user must hear of it even though the lookup failed.
    pub fn add_to(error: Error, shortfall: Option<Self>) -> Error {
        match shortfall {
            Some(shortfall) => error.context(shortfall),
            None => error,
        }
    }
}
