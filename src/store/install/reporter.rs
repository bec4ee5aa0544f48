//! Holds an install's progress callback, so that the install is `Send` even if the callback is not.
//!
//! `Install::progress` accepts any closure, such as one that holds an `Rc`. Such a closure is tied to
//! the thread that gave it: no other thread can call it or drop it.

use std::{
    mem,
    thread::{self, ThreadId},
};

use crate::{
    error::{Result, ensure},
    store::Progress,
};

pub(super) enum Reporter<'a> {
    Sendable(Box<dyn FnMut(Progress) + Send + 'a>),
    Tied(Tied<'a>),
}

/// A callback that only its `owner` may touch.
pub(super) struct Tied<'a> {
    callback: Box<dyn FnMut(Progress) + 'a>,
    owner: ThreadId,
}

// SAFETY: Only `Reporter::callback` and `drop` reach the closure, and both first check that they run on
// the thread that gave it. A thread's id is never used again. Other threads only move the pointer.
#[allow(unsafe_code)]
unsafe impl Send for Tied<'_> {}

impl<'a> Reporter<'a> {
    /// A reporter that works on this thread alone.
    pub fn tied(callback: impl FnMut(Progress) + 'a) -> Self {
        Self::Tied(Tied { callback: Box::new(callback), owner: thread::current().id() })
    }

    /// The callback, unless it is tied to another thread.
    pub fn callback(&mut self) -> Result<&mut dyn FnMut(Progress)> {
        match self {
            Self::Sendable(callback) => Ok(callback),
            Self::Tied(tied) => {
                ensure!(
                    tied.is_with_owner(),
                    Invalid,
                    "the callback of `Install::progress` cannot move to another thread: \
                     give it to `Install::sendable_progress`"
                );
                Ok(&mut tied.callback)
            }
        }
    }
}

impl Tied<'_> {
    fn is_with_owner(&self) -> bool {
        thread::current().id() == self.owner
    }
}

impl Drop for Tied<'_> {
    fn drop(&mut self) {
        if !self.is_with_owner() {
            // Dropping what the closure holds could race with its own thread, so it is leaked.
            mem::forget(mem::replace(&mut self.callback, Box::new(drop)));
        }
    }
}
