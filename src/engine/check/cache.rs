//! The few digests that a share keeps.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use super::digest::Digest;
use crate::engine::{Cpu, Rows};

const MAX_DIGESTS: usize = 8;
/// Digests may take a sixteenth of the share's memory, or this if it is more.
const MIN_BUDGET: usize = 32 << 20;
/// A digest gives way only when unused for this long, which bounds how often any is computed.
const IDLE: Duration = Duration::from_secs(600);

pub(super) struct Cache {
    budget: usize,
    entries: Mutex<Vec<Entry>>,
}

struct Entry {
    stripes: usize,
    digest: Arc<Digest>,
    used: Instant,
}

impl Cache {
    pub fn new(rows: &Rows) -> Self {
        Self { budget: MIN_BUDGET.max(rows.bytes().len() / 16), entries: Mutex::default() }
    }

    /// The digest for this stripe count, made if there is room for it.
    pub fn get(&self, rows: &Rows, cpu: &Cpu, stripes: usize) -> Option<Arc<Digest>> {
        self.get_at(Instant::now(), rows, cpu, stripes)
    }

    pub fn get_at(
        &self,
        now: Instant,
        rows: &Rows,
        cpu: &Cpu,
        stripes: usize,
    ) -> Option<Arc<Digest>> {
        let fits = |entries: &[Entry]| {
            let counts = entries.iter().map(|entry| entry.stripes).chain([stripes]);
            let bytes =
                counts.map(|stripes| Digest::bytes(rows, stripes)).fold(0, usize::saturating_add);
            entries.len() < MAX_DIGESTS && bytes <= self.budget
        };
        let lock = || self.entries.lock().unwrap_or_else(PoisonError::into_inner);

        let mut entries = lock();
        if let Some(entry) = entries.iter_mut().find(|entry| entry.stripes == stripes) {
            entry.used = now;
            return Some(entry.digest.clone());
        }
        if !fits(&entries) {
            entries.retain(|entry| now.duration_since(entry.used) < IDLE);
        }
        fits(&entries).then_some(())?;
        // Not under the lock: this waits for a thread pool whose threads may be our callers.
        drop(entries);
        let digest = Arc::new(Digest::new(rows, cpu, stripes));

        let mut entries = lock();
        if fits(&entries) && entries.iter().all(|entry| entry.stripes != stripes) {
            entries.push(Entry { stripes, digest: digest.clone(), used: now });
        }
        Some(digest)
    }
}
