//! What a client remembers of its servers, so that a later lookup takes one round trip.
//!
//! What is remembered follows from statuses, headers, the clock and whether replies are well formed.
//! A body of the wrong length or with bytes that are not in the field, or a side file that does not
//! match its digest, is such a fault, whatever the keys are. A server whose answers fail
//! authentication is not remembered, since whether a lie is caught may depend on the keys. `attempts`
//! decides when to keep an agreement, and when to forget it.

use std::{sync::Mutex, time::Duration};

use super::{
    lock,
    roster::{Agreement, Roster},
};

/// How long a client that keeps its connections does without a server that has failed.
pub(super) const ABSENCE: Duration = Duration::from_secs(10);
/// If a table changes often, a lookup may finish under an agreement for this long after its discovery.
pub(super) const FRESH: Duration = Duration::from_secs(6);
/// At this age such an agreement is discovered again, so that the next is ready before it is stale.
const REFRESH: Duration = Duration::from_secs(3);

/// The last agreement that worked, if it may be used again.
#[derive(Default)]
pub(super) struct Memory(Mutex<Option<LastAgreement>>);

struct LastAgreement {
    agreement: Agreement,
    /// When the agreement's faulty servers, if it has any, are to be tried again.
    retry_at: Duration,
    /// When the next lookup is to discover again, beside its attempt, if the table changes often.
    refresh_at: Duration,
}

impl Memory {
    /// The remembered agreement, or `None` if the lookup should begin with discovery.
    ///
    /// When it is time to try the faulty servers again, only one lookup gets `None`. The others go on
    /// without those servers while it finds out.
    pub fn recall(&self, now: Duration) -> Option<Agreement> {
        let mut memory = lock(&self.0);
        let last = memory.as_mut()?;
        if !last.agreement.roster.faults.is_empty() && now >= last.retry_at {
            last.retry_at = now + ABSENCE;
            return None;
        }
        Some(last.agreement.clone())
    }

    /// Remembers `agreement`, less the servers that `roster` lists as faulty.
    pub fn keep(&self, agreement: &Agreement, roster: &Roster, now: Duration) {
        let mut agreement = agreement.clone();
        agreement.roster.faults.clone_from(&roster.faults);
        agreement.roster.claimants.retain(|claimant| {
            let address = claimant.server.address();
            roster.faults.iter().all(|fault| fault.server() != address.to_string())
        });
        let refresh_at = agreement.asked_at + REFRESH;
        *lock(&self.0) = Some(LastAgreement { agreement, retry_at: now + ABSENCE, refresh_at });
    }

    /// Whether the lookup that asks is to refresh the agreement. Of those that overlap, only one is.
    pub fn claim_refresh(&self, now: Duration) -> bool {
        let mut memory = lock(&self.0);
        let Some(last) = memory.as_mut().filter(|last| now >= last.refresh_at) else {
            return false;
        };
        last.refresh_at = now + REFRESH;
        true
    }

    /// Notes what each server listed in a discovery that found the remembered `agreement` again, so
    /// that those versions are no news to the next lookup.
    pub fn note_listings(&self, agreement: &Agreement) {
        let mut memory = lock(&self.0);
        let Some(last) = memory.as_mut().filter(|last| agreement.repeats(&last.agreement)) else {
            return;
        };
        let remembered = &mut last.agreement.roster.claimants;
        for (old, new) in remembered.iter_mut().zip(&agreement.roster.claimants) {
            old.listed.clone_from(&new.listed);
        }
    }

    /// Forgets the agreement unless it is on `manifest`.
    #[cfg(feature = "client")]
    pub fn keep_only(&self, manifest: &crate::table::Manifest) {
        lock(&self.0).take_if(|last| last.agreement.manifest != *manifest);
    }

    pub fn forget(&self) {
        *lock(&self.0) = None;
    }
}
