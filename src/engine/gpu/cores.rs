//! Measures how much of the machine's cores is free for computing rows beside a card.
//!
//! A card must be fed: by HTTP, the expansion of keys, staging and the check. A core that computes rows
//! instead does a small part of what the card could, while the card waits. So only the time that
//! feeding leaves idle counts towards the CPU's rate.

use std::{
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use super::util::lock;

/// The process's use of the cores is measured over at least this long.
const WINDOW: Duration = Duration::from_millis(200);

/// The part of the cores' time that everything but the CPU's rows has left free lately.
pub(super) struct SpareCores {
    cores: f64,
    state: Mutex<CoreUsage>,
}

struct CoreUsage {
    /// The start of the current window. The first product begins the first.
    start: Option<Reading>,
    /// The cores' time that has gone on rows in the current window.
    on_rows: Duration,
    /// The spare part of the cores in the last whole window.
    fraction: f64,
}

/// A moment, and the time that the process's threads had run by then.
#[derive(Clone, Copy)]
struct Reading {
    at: Instant,
    used: Duration,
}

impl SpareCores {
    pub fn new() -> Self {
        Self {
            cores: thread::available_parallelism().map_or(1, usize::from) as f64,
            state: Mutex::new(CoreUsage { start: None, on_rows: Duration::ZERO, fraction: 1.0 }),
        }
    }

    /// Notes that `time` of the cores went on the CPU's rows of a product.
    pub fn spent_on_rows(&self, time: Duration) {
        lock(&self.state).on_rows += time;
    }

    /// The spare part of the cores, from 0 to 1. It is 1 until it has been measured, and where the system does not tell.
    pub fn fraction(&self) -> f64 {
        let mut state = lock(&self.state);
        if state.start.is_some_and(|start| start.at.elapsed() < WINDOW) {
            return state.fraction;
        }
        let Some(used) = process_time() else { return 1.0 };
        if let Some(start) = state.start {
            let feeding = used.saturating_sub(start.used + state.on_rows);
            let all = self.cores * start.at.elapsed().as_secs_f64();
            state.fraction = (1.0 - feeding.as_secs_f64() / all).max(0.0);
        }
        state.start = Some(Reading { at: Instant::now(), used });
        state.on_rows = Duration::ZERO;
        state.fraction
    }
}

/// The time that all the process's threads have run so far.
#[cfg(unix)]
fn process_time() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime).try_into().ok()
}

#[cfg(not(unix))]
fn process_time() -> Option<Duration> {
    None
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    /// The spare fraction of a thousandth of a core, after a window in which this process has used more.
    fn after_a_busy_window(on_rows: Duration) -> f64 {
        let spare = SpareCores { cores: 1e-3, ..SpareCores::new() };
        assert_eq!(spare.fraction(), 1.0);
        let start = Instant::now();
        let used = process_time().unwrap();
        while start.elapsed() < WINDOW || process_time().unwrap() < used + WINDOW / 10 {}
        spare.spent_on_rows(on_rows);
        spare.fraction()
    }

    #[test]
    fn time_on_feeding_uses_the_cores_up_and_time_on_rows_does_not() {
        assert_eq!(after_a_busy_window(Duration::ZERO), 0.0);
        assert_eq!(after_a_busy_window(Duration::from_secs(3600)), 1.0);
    }
}
