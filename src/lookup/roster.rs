//! The servers that a lookup can still count on, and those that have failed it.
//!
//! Every step passes the servers' results through [`Roster::keep`], so a lookup has one count of
//! faults from discovery to its last answer.

use std::time::Duration;

use itertools::Itertools;

use super::claimant::Claimant;
use crate::{
    error::{Error, Result, ensure, error},
    table::Manifest,
    transport::{Address, Fault},
};

/// What discovery finds: the manifest of one version, and the servers that hold it.
#[derive(Clone)]
pub(super) struct Agreement {
    pub manifest: Manifest,
    pub roster: Roster,
    /// When the servers were asked what they hold. No later version could be read before then.
    pub asked_at: Duration,
}

impl Agreement {
    /// Whether this has the manifest, servers and shares of `old`, so that answers got under `old` still stand.
    pub fn repeats(&self, old: &Self) -> bool {
        self.manifest == old.manifest && self.claims().eq(old.claims())
    }

    /// The address of each claimant, and the share that it claims.
    fn claims(&self) -> impl Iterator<Item = (&Address, usize)> {
        self.roster.claimants.iter().map(|claimant| (claimant.server.address(), claimant.share))
    }
}

/// The servers that a lookup still counts on, and the faults of the others.
#[derive(Clone)]
pub(super) struct Roster {
    /// The most faults that the user allows.
    pub tolerate: usize,
    pub claimants: Vec<Claimant>,
    /// The faults in the order in which they were found.
    pub faults: Vec<Fault>,
}

impl Roster {
    pub fn new(tolerate: usize) -> Self {
        Self { tolerate, claimants: Vec::new(), faults: Vec::new() }
    }

    /// Whether some claimant holds `share`.
    pub fn holds(&self, share: usize) -> bool {
        self.claimants.iter().any(|claimant| claimant.share == share)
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
        let error = match (self.faults.len(), self.tolerate) {
            (1, _) => return first.into(),
            (failed, 0) => error!(Server, "{failed} servers failed:"),
            (failed, tolerate) => {
                error!(Server, "{failed} servers failed, past the {tolerate} tolerated:")
            }
        };
        self.list_faults(error)
            .with_hint(self.faults.iter().find_map(Fault::hint))
            .with_source(first)
    }

    /// Makes `claimants` the servers to count on. Fails if two shares lead to one socket, or if two
    /// servers claim one share and no fault is tolerated.
    pub fn enrol(&mut self, claimants: Vec<Claimant>) -> Result<()> {
        for (a, b) in claimants.iter().tuple_combinations() {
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
        self.claimants = claimants;
        Ok(())
    }

    /// How many more claimants may fail, when a scheme queries the shares `asked`.
    pub fn spare(&self, asked: &[usize]) -> Result<usize> {
        let missing = asked.iter().filter(|&&share| !self.holds(share)).collect_vec();
        if missing.len() > self.tolerate {
            return Err(self.list_faults(error!(
                Server,
                "no working server holds share {}, and this lookup asks {} shares: give a server for each",
                missing.iter().join(", "),
                asked.len()
            )));
        }

        // The scheme can do without `tolerate` of the shares that it asks, and any fault that was
        // seen already has used up one of the user's.
        let surplus = self.claimants.len() + self.tolerate - asked.len();
        let spare = surplus.min(self.tolerate - self.faults.len());

        // Where two servers claim one share, one of them is a fault that is still to be found.
        let duplicates = self.claimants.len() + missing.len() - asked.len();
        if duplicates > spare {
            let claim = |one: &Claimant| format!("{} claims {}", one.server.address(), one.share);
            let claims = self.claimants.iter().map(claim).join(", ");
            let error = error!(Server, "too many servers claim the same share: {claims}");
            return Err(self.list_faults(error));
        }
        Ok(spare)
    }

    /// Whether every claimant has answered, and named the versions that it holds in each reply.
    pub fn all_announce_versions(&self) -> bool {
        self.claimants.iter().all(|claimant| claimant.announced.is_some())
    }

    /// Whether enough claimants announce one version newer than `version` that discovery might elect
    /// it. `left_out` is the number of servers that were not asked, as they were remembered as faulty.
    pub fn could_elect_newer(&self, version: &str, left_out: usize) -> bool {
        let quorum = (self.claimants.len() + left_out).saturating_sub(self.tolerate);
        let lists = self.claimants.iter().filter_map(|claimant| claimant.announced.as_ref());
        let votes = lists.flat_map(|list| newer_than(version, list).unique()).counts();
        votes.into_values().any(|count| count >= quorum)
    }

    /// Each version that a claimant now announces as its newest, and did not list at discovery.
    pub fn newly_announced(&self) -> impl Iterator<Item = &str> {
        self.claimants.iter().filter_map(|claimant| {
            let newest = claimant.announced.as_ref()?.first()?;
            (!claimant.listed.contains(newest)).then_some(newest.as_str())
        })
    }

    /// A version that some claimant lists as newer than `version`. Only a well-formed name is passed
    /// on, and no other text of a server's.
    pub fn newer(&self, version: &str) -> Option<String> {
        self.claimants
            .iter()
            .map(|claimant| claimant.announced.as_ref().unwrap_or(&claimant.listed))
            .flat_map(|list| newer_than(version, list))
            .find(|name| is_well_formed(name))
            .cloned()
    }

    /// `error`, followed by each fault on a line of its own.
    pub fn list_faults(&self, error: Error) -> Error {
        let lines = self.faults.iter().map(|fault| format!("\n  {fault}")).join("");
        error.followed_by(lines).with_faults(&self.faults)
    }
}

/// The versions that come before `version` in a server's `list`, which has the newest first.
fn newer_than<'a>(version: &str, list: &'a [String]) -> impl Iterator<Item = &'a String> {
    list.iter().take_while(move |other| *other != version)
}

/// Whether `name` could be a version's, such as `2-9f86d081884c7d65`.
fn is_well_formed(name: &str) -> bool {
    name.len() <= 40 && name.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
}
