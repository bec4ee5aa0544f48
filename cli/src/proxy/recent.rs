//! A check of the servers that many may want at once, and that is made once for them all.

use std::time::{Duration, Instant};

use pirx::Error;
use tokio::sync::Mutex;

/// The latest outcome of a check. The lock is held during one, so that two never overlap.
#[derive(Default)]
pub struct Recent(Mutex<Option<Checked>>);

struct Checked {
    ended: Instant,
    outcome: Result<(), Error>,
}

impl Recent {
    /// The outcome of a check that ended at most `max_age` before this call, or else that of `check`.
    pub async fn or_run(
        &self,
        max_age: Duration,
        check: impl Future<Output = Result<(), Error>>,
    ) -> Result<(), Error> {
        let called = Instant::now();
        let mut latest = self.0.lock().await;
        if let Some(checked) = latest.as_ref().filter(|checked| checked.ended + max_age > called) {
            return checked.outcome.clone();
        }
        let outcome = check.await;
        *latest = Some(Checked { ended: Instant::now(), outcome: outcome.clone() });
        outcome
    }

    /// Has the next caller check afresh, unless a check is under way.
    pub fn forget(&self) {
        if let Ok(mut latest) = self.0.try_lock() {
            *latest = None;
        }
    }
}
