//! Finds a strategy that the working servers can run. The planner is told the number of keys, and
//! never sees a key.
//!
//! It first fixes t, as `collusion` describes. Then it tries a few ways to plan, all at that same
//! t, and takes the first that works. They differ in two things:
//!
//! - how they count the servers that have failed already ([`Planner::margins`]);
//! - whose terms they respect: at first every claimant's, and then all but the narrowest few. Those
//!   few then count as faulty, so a server that the user can do without cannot block a lookup by
//!   stating tiny limits.

use itertools::{Itertools, iproduct};

use super::{
    Choices,
    collusion::{DefaultT, choose_t},
    roster::{Agreement, Roster},
    strategy::{Needs, Strategy},
};
use crate::{
    error::{Result, error},
    query::{MAX_BUCKETS, Queries},
    scheme::{Allowed, Reach},
    table::Manifest,
    wire::Limits,
};

/// All that a strategy may depend on.
pub(super) struct Planner<'a> {
    pub manifest: &'a Manifest,
    pub roster: &'a Roster,
    pub choices: &'a Choices,
    pub default_t: &'a DefaultT,
    /// The shares that no working server holds, in ascending order.
    pub absent: Vec<usize>,
    /// How many claimants name a share that another has claimed. Of two such, one is faulty.
    pub duplicates: usize,
    /// The number of keys.
    keys: usize,
    /// A random number that picks among sets of servers that cost the same.
    turn: usize,
}

/// The room that a scheme leaves for faulty servers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Margin {
    /// How many of the shares that the scheme asks may give no right answer.
    pub tolerate: usize,
    /// How many absent shares the scheme may count among those that it asks. Nobody answers for
    /// them, so each uses up one of `tolerate`.
    pub absent_to_ask: usize,
}

impl<'a> Planner<'a> {
    /// A planner for `keys` keys. It refuses early if the working servers cannot hold a block
    /// between them, since planning for a large code can take seconds.
    pub fn new(
        agreement: &'a Agreement,
        choices: &'a Choices,
        default_t: &'a DefaultT,
        keys: usize,
        turn: usize,
    ) -> Result<Self> {
        let Agreement { manifest, roster, .. } = agreement;
        let code = manifest.code();
        let (held, absent): (Vec<_>, Vec<_>) =
            (0..code.servers()).partition(|&share| roster.holds(share));

        let symbols: usize = held.iter().map(|&share| code.served(share).len()).sum();
        if symbols < code.block_rows() {
            return Err(roster.list_faults(error!(
                Server,
                "these servers hold too little: no working server holds share {}",
                absent.iter().join(", ")
            )));
        }

        let duplicates = roster.claimants.len() - held.len();
        Ok(Self { manifest, roster, choices, default_t, absent, duplicates, keys, turn })
    }

    /// The first strategy that works. If none does, the error says why the first way failed.
    pub fn plan(&self) -> Result<Strategy> {
        let t = choose_t(self)?;

        let mut first_error = None;
        for (ignored, margin) in iproduct!([0, self.faults_left()], self.margins()).unique() {
            match self.plan_with(t, margin, &self.absent, self.allowed_by_terms(ignored)) {
                Ok(strategy) => return Ok(strategy),
                Err(cause) => first_error = first_error.or(Some(cause)),
            }
        }
        Err(self.roster.list_faults(first_error.expect("some way was tried")))
    }

    /// Plans in one way: against `t` servers, with this `margin`, supposing that the shares `absent`
    /// are missing, and with requests that are `allowed`.
    pub fn plan_with(
        &self,
        t: usize,
        margin: Margin,
        absent: &[usize],
        allowed: Allowed,
    ) -> Result<Strategy> {
        let needs = Needs {
            collude: t,
            tolerate: margin.tolerate,
            wanted: self.keys.max(1),
            reach: Reach { absent, slack: margin.absent_to_ask, turn: self.turn },
            allowed,
            scheme: self.choices.scheme.as_deref(),
        };
        Strategy::new(self.manifest, needs)
    }

    /// How many more servers may fail.
    fn faults_left(&self) -> usize {
        self.roster.tolerate - self.roster.faults.len()
    }

    /// The ways to leave room for faults, in the order in which they are tried. Here the user
    /// tolerates F faults, f servers have failed, and d claimants are duplicates.
    ///
    /// | Margin | `tolerate` | `absent_to_ask` |
    /// |---|---|---|
    /// | [`Self::asking_the_failed`] | F | f |
    /// | [`Self::avoiding_the_failed`] | F − f − d, or 0 | 0 |
    /// | [`Self::asking_any_absent`] | F | F |
    fn margins(&self) -> [Margin; 3] {
        [self.asking_the_failed(), self.avoiding_the_failed(), self.asking_any_absent()]
    }

    /// Plans for all the faults that the user tolerates, and may ask an absent share for each server
    /// that has failed. Those shares are then among the faults.
    fn asking_the_failed(&self) -> Margin {
        Margin { tolerate: self.roster.tolerate, absent_to_ask: self.roster.faults.len() }
    }

    /// Asks only shares that are held, and plans only for the faults that are still to come.
    fn avoiding_the_failed(&self) -> Margin {
        Margin { tolerate: self.faults_left().saturating_sub(self.duplicates), absent_to_ask: 0 }
    }

    /// Plans for all the faults that the user tolerates, and may spend them all on absent shares, even
    /// on those for which no server was given.
    fn asking_any_absent(&self) -> Margin {
        Margin { tolerate: self.roster.tolerate, absent_to_ask: self.roster.tolerate }
    }

    /// The requests that the claimants' terms allow. For each limit and each kind of query, the
    /// `ignored` claimants with the narrowest terms have no say.
    fn allowed_by_terms(&self, ignored: usize) -> Allowed {
        let manifest = self.manifest;
        let asked = self.choices.queries;
        let least = |limit: fn(&Limits) -> usize| self.least_limit(limit, ignored);
        let fold = least(|limits| limits.fold).min(manifest.layout().most_fold());

        // The first release of the server took only dense queries, without folds. Lookups that are
        // held to those are planned as that release planned them.
        let only_dense_is_offered = Queries::KINDS
            .into_iter()
            .all(|kind| kind == Queries::Dense || !self.is_offered(kind, ignored));
        let must_be_dense =
            asked == Queries::Dense || (asked == Queries::Auto && only_dense_is_offered);
        if must_be_dense && fold <= 1 {
            return Allowed::PLAIN;
        }

        Allowed {
            offered: Queries::KINDS.map(|kind| self.is_offered(kind, ignored)),
            buckets: least(|limits| limits.buckets).min(MAX_BUCKETS),
            stripes: least(|limits| limits.stripes),
            query_bytes: least(|limits| limits.body_bytes) / manifest.parts(),
            answer_bytes: least(|limits| limits.reply_bytes) / manifest.parts(),
            ..Allowed::new(asked, fold, manifest.shards())
        }
    }

    /// The lowest value that any claimant gives for one `limit`, apart from the `ignored` lowest.
    fn least_limit(&self, limit: fn(&Limits) -> usize, ignored: usize) -> usize {
        let values = self.roster.claimants.iter().map(|claimant| limit(&claimant.terms.limits));
        values.sorted().nth(ignored).unwrap_or(usize::MAX)
    }

    /// Whether all but `ignored` of the claimants take this `kind` of query.
    fn is_offered(&self, kind: Queries, ignored: usize) -> bool {
        let refusing = self.roster.claimants.iter().filter(|claimant| !claimant.terms.takes(kind));
        refusing.count() <= ignored
    }
}
