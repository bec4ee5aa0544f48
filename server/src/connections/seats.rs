//! A bounded number of connections, of which no address can hold all against the others.
//!
//! When all seats are taken, a newcomer gets one from the address that has most, or else that of the
//! connection which has idled longest.

use std::{
    cmp::Reverse,
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Instant,
};

use itertools::Itertools;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce};

use crate::{client::Client, lock};

/// The places for one listener's connections.
pub struct Seats {
    free: Arc<Semaphore>,
    taken: Arc<Mutex<Taken>>,
}

#[derive(Default)]
struct Taken {
    /// Who has each seat, by the seat's number.
    occupants: HashMap<u64, Arc<Occupant>>,
    /// The number of seats that have ever been taken.
    count: u64,
}

struct Occupant {
    address: Client,
    activity: Mutex<Activity>,
    must_leave: SetOnce<()>,
}

/// How many requests a connection has under way, and when one last began or ended.
#[derive(Clone, Copy)]
struct Activity {
    requests: usize,
    since: Instant,
}

/// One connection's place within the limit. The place is free again when this is dropped.
pub struct Seat {
    occupant: Arc<Occupant>,
    number: u64,
    taken: Arc<Mutex<Taken>>,
    was_occupied: bool,
    _permit: OwnedSemaphorePermit,
}

impl Seats {
    pub fn new(count: usize) -> Self {
        Self { free: Semaphore::new(count).into(), taken: Arc::default() }
    }

    /// A seat for a connection from `address`. If all are taken, it waits for a connection with a
    /// weaker claim to close, or returns `None` if there is no such one.
    pub async fn take(&self, address: Client) -> Option<Seat> {
        let free = self.free.clone().try_acquire_owned().ok();
        let was_occupied = free.is_none();
        let _permit = match free {
            Some(permit) => permit,
            None => {
                lock(&self.taken).weakest(address)?.must_leave.set(()).ok();
                self.free.clone().acquire_owned().await.ok()?
            }
        };
        let activity = Mutex::new(Activity { requests: 0, since: Instant::now() });
        let occupant = Arc::new(Occupant { address, activity, must_leave: SetOnce::new() });
        let mut taken = lock(&self.taken);
        taken.count += 1;
        let number = taken.count;
        taken.occupants.insert(number, occupant.clone());
        Some(Seat { occupant, number, taken: self.taken.clone(), was_occupied, _permit })
    }
}

impl Taken {
    /// Whoever should make way for a newcomer from `address`, if anyone.
    ///
    /// That is a connection from the address with most, and of those an idle one before a busy one, and
    /// the one that has been so for longest.
    fn weakest(&self, address: Client) -> Option<&Occupant> {
        let counts = self.occupants.values().counts_by(|occupant| occupant.address);
        let own = counts.get(&address).copied().unwrap_or(0);
        let claims = self.occupants.values().filter_map(|occupant| {
            let count = counts[&occupant.address];
            let Activity { requests, since } = *lock(&occupant.activity);
            let is_busy = requests > 0;
            // A busy connection gives way only if that makes the two addresses' counts more even.
            let may_be_closed = if is_busy { count > own + 1 } else { count >= own };
            let claim = (Reverse(count), is_busy, since);
            may_be_closed.then_some((claim, occupant.as_ref()))
        });
        claims.min_by_key(|&(claim, _)| claim).map(|(_, occupant)| occupant)
    }
}

impl Seat {
    pub(super) fn was_taken_from_another(&self) -> bool {
        self.was_occupied
    }

    /// Completes when this seat is wanted for a newcomer, so that all who hold it must let go.
    pub async fn lost(&self) {
        self.occupant.must_leave.wait().await;
    }

    /// Runs `request`, and counts the seat as busy until it is answered.
    pub async fn during<T>(self: Arc<Self>, request: impl Future<Output = T>) -> T {
        self.count(|requests| requests + 1);
        let reply = request.await;
        self.count(|requests| requests - 1);
        reply
    }

    fn count(&self, change: fn(usize) -> usize) {
        let mut activity = lock(&self.occupant.activity);
        *activity = Activity { requests: change(activity.requests), since: Instant::now() };
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        lock(&self.taken).occupants.remove(&self.number);
    }
}
