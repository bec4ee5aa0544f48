//! The library's one error type.

use std::{fmt, io};

/// The result of anything in this library that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure: a kind for programs, and for people a message that names the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or an input is malformed, impossible or past a stated limit.
    Invalid,
    /// The request is well formed, but this code, table or format version cannot meet it.
    Unsupported,
    /// Stored or received data fails its checksum, its authentication or its check.
    Damaged,
    /// A file could not be read or written.
    Io,
    /// A compute device is missing or has failed.
    Device,
    /// A server is unreachable, refuses, or disagrees with the others.
    Server,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message }
    }

    /// An I/O failure while `doing` something, such as `cannot read data.csv`.
    pub(crate) fn io(doing: impl fmt::Display, cause: &io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("{doing}: {cause}"))
    }

    /// The same error, prefixed with where it happened.
    pub(crate) fn context(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Makes an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        if !$condition {
            return Err($crate::error::error!($kind, $($message)+));
        }
    };
}

pub(crate) use {ensure, error};
