//! Merging the lookups that overlap, for a client that keeps its connections.
//!
//! No timer gathers them. A few exchanges are in flight, and whoever arrives meanwhile goes in the next.
//! That one begins when some exchange has its replies, and never when it has decoded them: the time of
//! decoding depends on the keys.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use super::{Lookup, Session, lock};
use crate::{error::Result, table::Key, transport::Machine};

/// How long a kept connection stays open after its last reply. A server's default is to wait 30 s.
pub const KEEP_IDLE: Duration = Duration::from_secs(20);
/// The number of exchanges that may always be in flight. Another needs half as many keys as they have,
/// which keeps them few, and yet lets a burst go within one round trip.
pub(super) const IN_FLIGHT: usize = 4;
/// The most keys that are merged. A longer list goes alone and at once, and keeps nobody waiting.
pub(super) const MOST_KEYS: usize = 1024;

/// The lookups that wait for an exchange. A `T` stands for the caller of one.
pub(crate) struct Merger<T> {
    session: Arc<Session>,
    waiting: Mutex<VecDeque<(T, Vec<Key>)>>,
    /// The keys of each exchange, which holds that count until it has its replies.
    seats: Mutex<Vec<Weak<usize>>>,
}

/// The callers of one merged exchange, and the machine that returns their outcomes in that order.
pub type Merged<T> = (Vec<T>, Machine<Vec<Result<Lookup>>>);

impl<T> Merger<T> {
    pub fn new(session: Arc<Session>) -> Self {
        Self { session, waiting: Mutex::default(), seats: Mutex::default() }
    }

    /// Queues the lookup of `keys` for `caller`. The keys come normalized, so that normalizing delays
    /// no exchange.
    pub fn join(&self, caller: T, keys: Vec<Key>) {
        match keys.len() > MOST_KEYS {
            true => lock(&self.waiting).push_front((caller, keys)),
            false => lock(&self.waiting).push_back((caller, keys)),
        }
    }

    /// Takes an exchange that may begin now, dropping each caller that `has_left`. Call it until it
    /// returns `None` after each `join`, and whenever an exchange's machine says to make way.
    pub fn next(&self, has_left: impl Fn(&T) -> bool) -> Option<Merged<T>> {
        let mut waiting = lock(&self.waiting);
        let mut seats = lock(&self.seats);
        seats.retain(|seat| seat.strong_count() > 0);
        let mut callers = Vec::new();
        let mut counts = Vec::new();
        let mut keys = Vec::new();
        let flying: usize = seats.iter().flat_map(Weak::upgrade).map(|keys| *keys).sum();
        let ready = waiting.iter().take(MOST_KEYS).filter(|(caller, _)| !has_left(caller));
        let has_seat = seats.len() < IN_FLIGHT
            || flying <= 2 * MOST_KEYS
                && flying <= 2 * ready.map(|(_, own)| own.len()).sum::<usize>();
        while let Some((caller, own)) = waiting.pop_front_if(|(caller, own)| {
            has_left(caller)
                || has_seat && keys.len() + own.len() <= MOST_KEYS
                || callers.is_empty() && own.len() > MOST_KEYS
        }) {
            if !has_left(&caller) {
                callers.push(caller);
                counts.push(own.len());
                keys.extend(own);
            }
        }
        if callers.is_empty() {
            return None;
        }
        let seat = (keys.len() <= MOST_KEYS).then(|| Arc::new(keys.len().max(1)));
        let session = self.session.clone();
        seats.extend(seat.iter().map(Arc::downgrade));
        let machine = Machine::new(|io| async move {
            let fetched = session.fetch(&io, keys.into()).await;
            drop(seat);
            io.make_way().await;
            match fetched {
                Ok(fetched) => fetched.decode(&io, &counts).await,
                Err(cause) => vec![Err(cause); counts.len()],
            }
        });
        Some((callers, machine))
    }
}
