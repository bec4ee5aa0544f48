//! Shares the gate's threads among its customers.
//!
//! Each may have about two large requests a thread under way, and the rest wait uncharged. So one who
//! sends thousands delays another by those few.

use std::{
    collections::HashMap,
    num::NonZero,
    sync::{Arc, Mutex},
};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::spawn_blocking,
};

use crate::{client::Client, lock, problem::Problem};

/// A request of fewer keys counts as this many. Many small ones may be under way, to share a write to the disk.
const SMALL_KEYS: usize = 8;
/// A request of more keys counts as this many.
const LARGE_KEYS: usize = 256;

pub struct Turns {
    threads: Arc<Semaphore>,
    /// The keys that one customer may have under way.
    lane_keys: usize,
    lanes: Mutex<HashMap<Client, Arc<Semaphore>>>,
}

impl Turns {
    pub fn new(threads: NonZero<usize>) -> Self {
        Self {
            threads: Semaphore::new(threads.get()).into(),
            lane_keys: 2 * LARGE_KEYS * threads.get(),
            lanes: Mutex::default(),
        }
    }

    /// Waits until `client` may begin a request of `keys` keys. Its turn lasts until the result is dropped.
    pub async fn wait(&self, client: Client, keys: usize) -> OwnedSemaphorePermit {
        let weight = keys.clamp(SMALL_KEYS, LARGE_KEYS) as u32;
        self.lane(client).acquire_many_owned(weight).await.expect("no lane is closed")
    }

    fn lane(&self, client: Client) -> Arc<Semaphore> {
        let mut lanes = lock(&self.lanes);
        // Before the map grows, forget the customers that have no request.
        if lanes.len() == lanes.capacity() {
            lanes.retain(|_, lane| Arc::strong_count(lane) > 1);
        }
        lanes.entry(client).or_insert_with(|| Semaphore::new(self.lane_keys).into()).clone()
    }

    /// Does `work` once a thread is free.
    pub async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let thread = self.threads.clone().acquire_owned().await.expect("it is never closed");
        let working = spawn_blocking(move || {
            // The thread is taken until the work ends, even if the client has left.
            let _thread = thread;
            work()
        });
        Ok(working.await?)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_customer_with_many_requests_waits_and_another_does_not() {
        let turns = Turns::new(NonZero::<usize>::MIN);
        let begin =
            |name: &[u8]| turns.wait(Client::Token(blake3::hash(name)), 4096).now_or_never();
        let first = begin(b"greedy").unwrap();
        let _second = begin(b"greedy").unwrap();
        for other in 0..100 {
            assert!(begin(&[other]).is_some());
            assert!(begin(b"greedy").is_none());
        }
        drop(first);
        assert!(begin(b"greedy").is_some());
    }
}
