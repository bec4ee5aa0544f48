//! Keeping shares whole: checking and repairing them, and getting the records back.
//!
//! `check`, `repair`, `recover` and `export` are the four jobs. `expected` works out what a damaged
//! share should hold, and `helper` opens the other shares. `repair_plan` chooses which of their symbols
//! to read, and `symbols` and `planes` read and combine them. `stored` turns symbols back into records,
//! and `seek` does so for a few keys.

mod check;
mod expected;
#[cfg(feature = "store")]
mod export;
mod helper;
#[cfg(feature = "store")]
mod output;
mod planes;
mod recover;
#[cfg(feature = "client")]
mod remote;
mod repair;
mod repair_plan;
mod seek;
mod staged;
mod stored;
mod symbols;
#[cfg(all(test, feature = "store"))]
mod tests;

pub use check::{Checked, check};
#[cfg(feature = "store")]
pub(crate) use export::write_export;
pub use recover::{Recover, Recovered};
pub use repair::{Repair, Repaired};
pub(super) use seek::RecordsByIdentity;
pub(super) use stored::RecordReader;

use super::Progress;

/// Reports the progress of one stage.
struct Meter<'a> {
    report: &'a mut dyn FnMut(Progress),
    progress: Progress,
}

impl<'a> Meter<'a> {
    fn new(report: &'a mut dyn FnMut(Progress), stage: &'static str, total: u64) -> Self {
        Self { report, progress: Progress { stage, done: 0, total: Some(total) } }
    }

    fn advance(&mut self, work: usize) {
        self.progress.done += work as u64;
        (self.report)(self.progress);
    }
}
