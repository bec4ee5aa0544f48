//! Locking a mutex and splitting a range, which every part of the backend does.

use std::{
    ops::Range,
    sync::{Mutex, MutexGuard, PoisonError},
};

/// Locks `mutex` even if it is poisoned: nothing that is locked here can be left half changed by a panic.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `range` in consecutive parts of `size`, or of 1 if that is 0.
pub(super) fn split(
    range: Range<usize>,
    size: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    let end = range.end;
    let size = size.max(1);
    range.step_by(size).map(move |start| start..end.min(start.saturating_add(size)))
}
