//! Why a service cannot start.

use std::{fmt::Display, path::Path};

/// A share, a file or a setting that cannot be used. The message names it and the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    /// An error that says the file at `path` cannot be used as `what`, because of `cause`.
    pub(crate) fn file(what: &str, path: &Path, cause: impl Display) -> Self {
        Self(format!("cannot use {} as {what}: {cause}", path.display()))
    }
}

impl From<pirx::Error> for Error {
    fn from(error: pirx::Error) -> Self {
        Self(error.to_string())
    }
}
