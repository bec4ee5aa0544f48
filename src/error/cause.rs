//! The source of an error, held so that the error can be cloned, compared and sent anywhere.

use std::{error::Error, fmt, ops::Deref, panic::AssertUnwindSafe, sync::Arc};

/// An error of any type that caused one of ours. Two are equal if they say the same.
pub struct Cause(
    // A cause is only ever read, so a panic cannot leave it half changed.
    AssertUnwindSafe<Arc<dyn Error + Send + Sync>>,
);

impl Cause {
    /// Holds `error`, which may be plain text.
    pub fn new(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self(AssertUnwindSafe(error.into().into()))
    }

    /// The last error in the chain of sources, which is the one that tells a user something.
    pub(crate) fn root(&self) -> &(dyn Error + 'static) {
        let mut error: &dyn Error = self.deref();
        while let Some(source) = error.source() {
            error = source;
        }
        error
    }
}

impl Deref for Cause {
    type Target = dyn Error + Send + Sync;

    fn deref(&self) -> &Self::Target {
        self.0.as_ref()
    }
}

impl Clone for Cause {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Arc::clone(&self.0)))
    }
}

impl PartialEq for Cause {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

impl Eq for Cause {}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.deref(), f)
    }
}
