//! The servers that a lookup can still count on, and those that have failed it.

use itertools::Itertools;

use super::claimant::Claimant;
use crate::{
    error::{Error, Result, ensure, error},
    table::Manifest,
    transport::Fault,
};

/// A version, and the servers that hold it.
#[derive(Clone)]
pub(super) struct Agreement {
    pub manifest: Manifest,
    pub roster: Roster,
}

impl Agreement {
    /// Whether this has the manifest, servers and shares of `old`, so that answers got under `old` still stand.
    pub fn repeats(&self, old: &Self) -> bool {
        let claims = |agreement: &Self| {
            agreement
                .roster
                .holders
                .iter()
                .map(|h| (h.server.address().clone(), h.share))
                .collect_vec()
        };
        self.manifest == old.manifest && claims(self) == claims(old)
    }
}

/// The claimants that a lookup still counts on (`holders`), and the `faults` of the others.
#[derive(Clone)]
pub(super) struct Roster {
    pub tolerate: usize,
    pub holders: Vec<Claimant>,
    pub faults: Vec<Fault>,
}

impl Roster {
    pub fn new(tolerate: usize) -> Self {
        Self { tolerate, holders: Vec::new(), faults: Vec::new() }
    }

    /// Returns the successes among `results`, and notes the faults. Fails once there are more than are
    /// tolerated.
    pub fn keep<T>(
        &mut self,
        results: impl IntoIterator<Item = Result<T, Fault>>,
    ) -> Result<Vec<T>> {
        let (kept, faults): (_, Vec<_>) = results.into_iter().partition_result();
        self.faults.extend(faults);
        if self.faults.len() > self.tolerate {
            return Err(self.too_many_faults());
        }
        Ok(kept)
    }

    /// The error that lists every fault. It has the first as its source, and the first hint of any.
    fn too_many_faults(&self) -> Error {
        let first = self.faults[0].clone();
        let list = self.list();
        let error = match (self.faults.len(), self.tolerate) {
            (1, _) => return first.into(),
            (failed, 0) => error!(Server, "{failed} servers failed:{list}"),
            (failed, tolerate) => {
                error!(Server, "{failed} servers failed, past the {tolerate} tolerated:{list}")
            }
        };
        error.with_hint(self.faults.iter().find_map(Fault::hint)).with_source(first)
    }

    /// Makes `holders` the servers to count on. Fails if two shares lead to one socket, or if two
    /// servers claim one share and no fault is tolerated.
    pub fn enrol(&mut self, holders: Vec<Claimant>) -> Result<()> {
        for (a, b) in holders.iter().tuple_combinations() {
            let first = a.server.address();
            let second = b.server.address();
            ensure!(
                a.share != b.share || self.tolerate > 0,
                Server,
                "{first} and {second} both hold share {}: give one server for each share",
                a.share
            );
            ensure!(
                a.share == b.share || a.peer.is_none() || a.peer != b.peer,
                Server,
                "{first} and {second} lead to the same socket, which would see two shares' queries"
            );
        }
        self.holders = holders;
        Ok(())
    }

    /// How many more claimants may fail, when a scheme queries the shares `asked`.
    pub fn spare(&self, asked: &[usize]) -> Result<usize> {
        let held = |share: &&usize| self.holders.iter().any(|holder| holder.share == **share);
        let missing = asked.iter().filter(|share| !held(share)).collect_vec();
        ensure!(
            missing.len() <= self.tolerate,
            Server,
            "no working server holds share {}, and this lookup asks {} shares: give a server for each{}",
            missing.iter().join(", "),
            asked.len(),
            self.list()
        );
        let surplus = self.holders.len() + self.tolerate - asked.len();
        let spare = surplus.min(self.tolerate - self.faults.len());
        let doubles = self.holders.len() + missing.len() - asked.len();
        ensure!(
            doubles <= spare,
            Server,
            "too many servers claim the same share: {}{}",
            self.holders
                .iter()
                .map(|h| format!("{} claims {}", h.server.address(), h.share))
                .join(", "),
            self.list()
        );
        Ok(spare)
    }

    /// Whether the claimants have answered, and each has told what it holds.
    pub fn has_news(&self) -> bool {
        self.holders.iter().all(|holder| holder.news.is_some())
    }

    /// Whether the replies show that discovery would come to `version` again: it `is_pinned`, or no other is
    /// listed before it by enough claimants to be elected. `absent` counts the servers that were not asked.
    pub fn confirms(&self, version: &str, is_pinned: bool, absent: usize) -> bool {
        let lists = self.holders.iter().filter_map(|holder| holder.news.as_ref());
        let newer =
            lists.flat_map(|list| list.iter().take_while(|other| *other != version).unique());
        let needed = (self.holders.len() + absent).saturating_sub(self.tolerate);
        self.has_news() && (is_pinned || newer.counts().into_values().all(|count| count < needed))
    }

    /// A version that some claimant lists as newer than `version`. Only a well-formed name is passed
    /// on, and no other text of a server's.
    pub fn newer(&self, version: &str) -> Option<String> {
        let lists =
            self.holders.iter().map(|holder| holder.news.as_ref().unwrap_or(&holder.listed));
        let is_name = |name: &&String| {
            name.len() <= 40 && name.bytes().all(|b| b == b'-' || b.is_ascii_hexdigit())
        };
        lists
            .flat_map(|list| list.iter().take_while(|other| *other != version))
            .find(is_name)
            .cloned()
    }

    /// The faults, each on a line of its own.
    pub fn list(&self) -> String {
        self.faults.iter().map(|fault| format!("\n  {fault}")).join("")
    }
}
