//! Holds an install's progress callback, so that the install is `Send` even if the callback is not.
//!
//! `Install::progress` accepts any closure, such as one that holds an `Rc`. Such a closure is tied to
//! the thread that gave it: no other thread can call it or drop it.

use std::mem;

use send_wrapper::SendWrapper;

use crate::{
    error::{Result, error},
    store::Progress,
};

pub(super) enum Reporter<'a> {
    Sendable(Box<dyn FnMut(Progress) + Send + 'a>),
    Tied(Tied<'a>),
}

/// A callback that only the thread which gave it may touch. It is `None` only while it is dropped.
pub(super) struct Tied<'a>(Option<SendWrapper<Callback<'a>>>);

type Callback<'a> = Box<dyn FnMut(Progress) + 'a>;

impl<'a> Reporter<'a> {
    /// A reporter that works on this thread alone.
    pub fn tied(callback: impl FnMut(Progress) + 'a) -> Self {
        Self::Tied(Tied(Some(SendWrapper::new(Box::new(callback)))))
    }

    /// The callback, unless it is tied to another thread.
    pub fn callback(&mut self) -> Result<&mut dyn FnMut(Progress)> {
        match self {
            Self::Sendable(callback) => Ok(callback),
            Self::Tied(Tied(Some(callback))) if callback.valid() => Ok(&mut ***callback),
            Self::Tied(_) => Err(error!(
                Invalid,
                "the callback of `Install::progress` cannot move to another thread: \
                 give it to `Install::sendable_progress`"
            )),
        }
    }
}

impl Drop for Tied<'_> {
    fn drop(&mut self) {
        // On another thread the wrapper would panic rather than drop the closure, so there it is leaked.
        mem::forget(self.0.take_if(|callback| !callback.valid()));
    }
}
