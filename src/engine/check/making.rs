//! A digest while it is being made. Every computation that needs it goes on from where the last one paused,
//! so it is made once, and none of it is lost when a client leaves.

use std::{
    mem,
    ops::Range,
    sync::{Mutex, MutexGuard, OnceLock, PoisonError},
};

/// The words of a digest.
pub(super) struct Making<W> {
    length: usize,
    progress: Mutex<DigestProgress<W>>,
    whole: OnceLock<Vec<W>>,
}

struct DigestProgress<W> {
    words: Vec<W>,
    done: usize,
}

impl<W: Copy + Default> Making<W> {
    /// A digest of `length` words, of which none is done.
    pub fn new(length: usize) -> Self {
        let progress = DigestProgress { words: vec![W::default(); length], done: 0 };
        Self { length, progress: Mutex::new(progress), whole: OnceLock::new() }
    }

    /// The number of words that are done, or `None` if all are.
    pub fn words_done(&self) -> Option<usize> {
        Some(self.lock().done).filter(|&done| done < self.length)
    }

    /// Has `write` put the next words, which are those in `range`, in the digest. It does nothing if another
    /// thread has been quicker.
    pub fn extend(&self, range: Range<usize>, write: impl FnOnce(&mut [W])) {
        let mut progress = self.lock();
        if progress.done != range.start {
            return;
        }
        write(&mut progress.words);
        progress.done = range.end;
        if progress.done == self.length {
            self.whole.get_or_init(|| mem::take(&mut progress.words));
        }
    }

    /// The digest, once all its words are done.
    pub fn whole(&self) -> &[W] {
        self.whole.get().expect("a digest is made before it is used")
    }

    fn lock(&self) -> MutexGuard<'_, DigestProgress<W>> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
