//! Why a service cannot start.

use std::{error::Error as StdError, path::Path};

use pirx::internal::error::Cause;

/// A share, a file or a setting that cannot be used. The message names it, and already includes the
/// text of the [source](StdError::source).
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    source: Option<Cause>,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), source: None }
    }

    /// This error, with the error that caused it. The message stays as it is.
    pub(crate) fn with_source(self, source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self { source: Some(Cause::new(source)), ..self }
    }

    /// An error that says the file at `path` cannot be used as `what`, because of `cause`.
    pub(crate) fn file(
        what: &str,
        path: &Path,
        cause: impl Into<Box<dyn StdError + Send + Sync>>,
    ) -> Self {
        let cause = cause.into();
        Self::new(format!("cannot use {} as {what}: {cause}", path.display())).with_source(cause)
    }
}

impl From<pirx::Error> for Error {
    fn from(error: pirx::Error) -> Self {
        Self::new(error.to_string()).with_source(error)
    }
}
