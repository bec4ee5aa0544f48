//! Merging the lookups that overlap, for a client that keeps its connections.
//!
//! No timer gathers the lookups. A few exchanges may be in flight, each holding a *seat*, and the
//! lookups that arrive meanwhile wait to go together in the next. An exchange gives up its seat when
//! it has its replies, before it decodes them, because the time of decoding depends on the keys.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use super::{Lookup, Session, lock};
use crate::{
    error::Result,
    table::Key,
    transport::{Io, Machine},
};

/// How long a kept connection stays open after its last reply. A server's default is to wait 30 s.
pub const KEEP_IDLE: Duration = Duration::from_secs(20);
/// The number of exchanges that may always be in flight. [`has_free_seat`] says when more may.
pub(super) const IN_FLIGHT: usize = 4;
/// The most keys that are merged. A longer list goes alone and at once, and keeps nobody waiting.
pub(super) const MOST_KEYS: usize = 1024;

/// The lookups that wait for an exchange. A `T` stands for the caller of one.
pub(crate) struct Merger<T> {
    session: Arc<Session>,
    waiting: Mutex<VecDeque<Waiting<T>>>,
    /// The seats of the exchanges in flight. One is freed when its exchange drops it, even by a panic.
    seats: Mutex<Vec<Weak<Seat>>>,
}

/// A lookup that is not yet part of an exchange.
struct Waiting<T> {
    caller: T,
    keys: Vec<Key>,
}

/// What an exchange holds until it has its replies.
struct Seat {
    /// The exchange's number of keys, and at least 1.
    keys: usize,
}

/// One exchange of merged lookups.
pub struct Merged<T> {
    /// The callers whose keys it carries.
    pub callers: Vec<T>,
    /// The machine that runs it, and ends with an outcome for each caller, in order.
    pub machine: Machine<Vec<Result<Lookup>>>,
}

impl<T> Merger<T> {
    pub fn new(session: Arc<Session>) -> Self {
        Self { session, waiting: Mutex::default(), seats: Mutex::default() }
    }

    /// Queues the lookup of `keys` for `caller`. The keys come normalized, so that normalizing delays
    /// no exchange.
    pub fn join(&self, caller: T, keys: Vec<Key>) {
        let mut waiting = lock(&self.waiting);
        if keys.len() > MOST_KEYS {
            waiting.push_front(Waiting { caller, keys });
        } else {
            waiting.push_back(Waiting { caller, keys });
        }
    }

    /// Takes an exchange that may begin now, dropping each caller that `has_left`. Call it until it
    /// returns `None` after each `join`, and whenever an exchange's machine says to make way.
    pub fn next(&self, has_left: impl Fn(&T) -> bool) -> Option<Merged<T>> {
        let mut waiting = lock(&self.waiting);
        let mut seats = lock(&self.seats);
        seats.retain(|seat| seat.strong_count() > 0);
        let has_seat = has_free_seat(&seats, &waiting, &has_left);

        let mut callers = Vec::new();
        let mut counts = Vec::new();
        let mut keys = Vec::new();
        while let Some(next) = waiting.pop_front_if(|next| {
            let fits = has_seat && keys.len() + next.keys.len() <= MOST_KEYS;
            let goes_alone = callers.is_empty() && next.keys.len() > MOST_KEYS;
            fits || goes_alone || has_left(&next.caller)
        }) {
            if !has_left(&next.caller) {
                callers.push(next.caller);
                counts.push(next.keys.len());
                keys.extend(next.keys);
            }
        }
        if callers.is_empty() {
            return None;
        }

        // A long list takes no seat, so that it keeps nobody waiting.
        let seat = (keys.len() <= MOST_KEYS).then(|| Arc::new(Seat { keys: keys.len().max(1) }));
        if let Some(seat) = &seat {
            seats.push(Arc::downgrade(seat));
        }
        let session = self.session.clone();
        let machine = Machine::new(|io| look_up_merged(session, io, keys, counts, seat));
        Some(Merged { callers, machine })
    }
}

/// Whether another exchange may begin. Past [`IN_FLIGHT`], one needs half as many keys waiting as
/// are in flight. That keeps exchanges few, and yet lets a burst go within one round trip.
fn has_free_seat<T>(
    seats: &[Weak<Seat>],
    waiting: &VecDeque<Waiting<T>>,
    has_left: impl Fn(&T) -> bool,
) -> bool {
    if seats.len() < IN_FLIGHT {
        return true;
    }
    let keys_in_flight: usize = seats.iter().filter_map(Weak::upgrade).map(|seat| seat.keys).sum();
    if keys_in_flight > 2 * MOST_KEYS {
        return false;
    }
    let ready = waiting.iter().take(MOST_KEYS).filter(|lookup| !has_left(&lookup.caller));
    let keys_waiting: usize = ready.map(|lookup| lookup.keys.len()).sum();
    keys_in_flight <= 2 * keys_waiting
}

/// Looks up `keys` in one exchange, for callers who asked for `counts` of them each.
async fn look_up_merged(
    session: Arc<Session>,
    io: Io,
    keys: Vec<Key>,
    counts: Vec<usize>,
    seat: Option<Arc<Seat>>,
) -> Vec<Result<Lookup>> {
    let fetched = session.fetch(&io, keys.into()).await;

    // The next exchange begins before decoding does, so that no server can time the decoding.
    drop(seat);
    io.make_way().await;

    match fetched {
        Ok(fetched) => fetched.decode(&io, &counts).await,
        Err(cause) => vec![Err(cause); counts.len()],
    }
}
