//! Warnings that come with every lookup while something is wrong, and must not flood the log.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

/// The time before the same warning is logged again.
const QUIET: Duration = Duration::from_secs(60);
/// The most different warnings that are logged within [`QUIET`].
const MAX_WARNINGS: usize = 100;

/// When each recent warning was logged.
#[derive(Default)]
pub struct Warnings(Mutex<HashMap<String, Instant>>);

impl Warnings {
    /// Logs `warning`, unless it or too many others were logged within [`QUIET`].
    pub fn log(&self, warning: impl Into<String>) {
        let warning = warning.into();
        let mut logged = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        logged.retain(|_, since| since.elapsed() < QUIET);
        if logged.len() < MAX_WARNINGS && !logged.contains_key(&warning) {
            tracing::warn!("{warning}");
            logged.insert(warning, Instant::now());
        }
    }
}
