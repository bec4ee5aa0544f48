//! The servers that a lookup can still count on, and those that have failed it.

use std::net::SocketAddr;

use itertools::Itertools;

use super::transport::{Fault, Server};
use crate::{
    error::{Result, ensure, error},
    wire::Limits,
};

/// A server that claims a share.
///
/// It gets that share's queries and no others. Where two claim one share, both get the same
/// queries: the liar sees no more than any server, and the other's answers still count.
pub(super) struct Holder {
    pub server: Server,
    /// The socket that its address led to.
    pub peer: Option<SocketAddr>,
    pub share: usize,
    pub limits: Limits,
}

pub(super) struct Roster {
    pub tolerate: usize,
    pub holders: Vec<Holder>,
    pub faults: Vec<Fault>,
}

impl Roster {
    pub fn new(tolerate: usize) -> Self {
        Self { tolerate, holders: Vec::new(), faults: Vec::new() }
    }

    /// The successes among `results`. It notes the faults, and fails if they are too many.
    pub fn keep<T>(
        &mut self,
        results: impl IntoIterator<Item = Result<T, Fault>>,
    ) -> Result<Vec<T>> {
        let (kept, faults): (_, Vec<_>) = results.into_iter().partition_result();
        self.faults.extend(faults);
        match (self.faults.as_slice(), self.tolerate) {
            (faults, tolerate) if faults.len() <= tolerate => Ok(kept),
            ([fault], _) => Err(fault.clone().into()),
            (faults, 0) => Err(error!(Server, "{} servers failed:{}", faults.len(), self.list())),
            (faults, tolerate) => Err(error!(
                Server,
                "{} servers failed, past the {tolerate} tolerated:{}",
                faults.len(),
                self.list()
            )),
        }
    }

    pub fn enrol(&mut self, holders: Vec<Holder>) -> Result<()> {
        for (a, b) in holders.iter().tuple_combinations() {
            let (first, second) = (a.server.address(), b.server.address());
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

    /// How many more holders may fail, when a scheme asks these shares.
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

    /// The faults, each on a line of its own.
    pub fn list(&self) -> String {
        self.faults.iter().map(|fault| format!("\n  {fault}")).join("")
    }
}
