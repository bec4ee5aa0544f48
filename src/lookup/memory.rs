//! What a client remembers of its servers, so that a later lookup takes one round trip.
//!
//! It follows from statuses, headers and the clock alone. A server that is caught lying is not
//! remembered, since whether a lie is caught may depend on the keys.

use std::{sync::Mutex, time::Duration};

use super::{
    lock,
    roster::{Agreement, Roster},
};

/// How long a client that keeps its connections does without a server that was down or slow.
pub(super) const ABSENCE: Duration = Duration::from_secs(10);

/// The last agreement, and the time at which its faulty servers are to be tried again.
#[derive(Default)]
pub(super) struct Memory(Mutex<Option<(Agreement, Duration)>>);

impl Memory {
    /// The remembered agreement, or `None` if the servers should be asked afresh. When faults have grown old
    /// by `now`, only one lookup gets `None`, and the others go on without those servers while it finds out.
    pub fn recall(&self, now: Duration) -> Option<Agreement> {
        let mut memory = lock(&self.0);
        let (agreement, until) = memory.as_mut()?;
        if !agreement.roster.faults.is_empty() && now >= *until {
            *until = now + ABSENCE;
            return None;
        }
        Some(agreement.clone())
    }

    /// Remembers `agreement`, less the servers that `roster` lists as faulty.
    pub fn keep(&self, agreement: &Agreement, roster: &Roster, now: Duration) {
        let mut kept = agreement.clone();
        kept.roster.faults.clone_from(&roster.faults);
        kept.roster.holders.retain(|holder| {
            roster.faults.iter().all(|fault| fault.server() != holder.server.address().to_string())
        });
        *lock(&self.0) = Some((kept, now + ABSENCE));
    }

    pub fn forget(&self) {
        *lock(&self.0) = None;
    }
}
