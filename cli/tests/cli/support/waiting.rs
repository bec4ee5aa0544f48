//! Keeping a test in step with its processes and threads, without a guess at how fast they are.

use std::{
    sync::{
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::Receiver,
    },
    thread,
    time::{Duration, Instant},
};

/// How long a test waits for something that should come at once. The machine may be very busy.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `is_met`, and returns whether that came in time.
#[must_use]
pub fn wait_until(mut is_met: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + PATIENCE;
    while !is_met() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(Duration::from_millis(5));
    }
    true
}

/// Runs `work`, while another thread calls `step` again and again. A panic in either fails the test.
pub fn while_repeating<T>(mut step: impl FnMut() + Send, work: impl FnOnce() -> T) -> T {
    let is_over = &AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(move || {
            while !is_over.load(Relaxed) {
                step();
            }
        });
        // The scope waits for that thread, so the flag must be set even if `work` panics.
        let _over = SetOnDrop(is_over);
        work()
    })
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Waits for a lookup that begins after this call, and returns what it reported.
///
/// `lookups` hears from one thread, which reports each of its lookups as that ends.
#[track_caller]
pub fn next_lookup<T>(lookups: &Receiver<T>) -> T {
    while lookups.try_recv().is_ok() {}
    // The first lookup to end from here on may have begun before this call.
    lookups.iter().nth(1).expect("a lookup failed")
}
