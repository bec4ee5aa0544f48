//! The library's one error type.
//!
//! An error has a kind and a message, and may have a cause and a [`Hint`]. No message spells out the
//! name of a setting, since a flag of the command is a method in Rust and an argument in Python.
//! It formats a `Hint` there instead, and `wording` has the front end put that in its own terms.

mod cause;
mod hint;
#[cfg(test)]
mod tests;
mod wording;

use std::{error::Error as StdError, fmt, io};

pub use cause::Cause;
pub use hint::{HINTS, Hint};
pub use wording::{Mention, Value, set_wording};

#[cfg(feature = "lookup")]
use crate::transport::Fault;

/// The result of anything in this library that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure: a kind, a hint and a source for programs, and a message for people.
///
/// The message already includes the text of the [source](StdError::source), so a report that
/// follows the chain of sources can stop here.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    hint: Option<Hint>,
    source: Option<Cause>,
    /// Whether a lookup met this error in its answers, so that it may depend on the keys.
    #[cfg_attr(not(feature = "client"), allow(dead_code))]
    is_in_answers: bool,
    /// The faults of servers that the message lists.
    #[cfg(feature = "lookup")]
    faults: Box<[Fault]>,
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
    /// An error of this `kind`, for your own implementation of a trait such as
    /// [`Backend`](crate::engine::Backend).
    ///
    /// ```
    /// use pirx::{Error, ErrorKind};
    ///
    /// let cause = std::io::Error::other("it is unplugged");
    /// let error = Error::new(ErrorKind::Device, format!("the card failed: {cause}")).with_source(cause);
    /// assert_eq!(error.to_string(), "the card failed: it is unplugged");
    /// ```
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            hint: None,
            source: None,
            is_in_answers: false,
            #[cfg(feature = "lookup")]
            faults: Box::default(),
        }
    }

    /// This error, with the error that caused it. The message stays as it is.
    #[must_use]
    pub fn with_source(self, source: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self { source: Some(Cause::new(source)), ..self }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The setting to give, change or leave out, or the step to take, if the message advises one.
    /// Where it offers several, this is the likeliest.
    pub fn hint(&self) -> Option<Hint> {
        self.hint
    }

    /// This error, with the hint that its message mentions.
    pub(crate) fn with_hint(self, hint: impl Into<Option<Hint>>) -> Self {
        Self { hint: hint.into(), ..self }
    }

    /// This error, as one that a lookup met once all its answers had arrived.
    #[cfg(feature = "lookup")]
    pub(crate) fn in_answers(self) -> Self {
        Self { is_in_answers: true, ..self }
    }

    /// Whether a lookup met this error in its answers. Any other error is the same for all keys.
    #[cfg(feature = "client")]
    pub(crate) fn is_in_answers(&self) -> bool {
        self.is_in_answers
    }

    /// This error, with the faults that its message lists.
    #[cfg(feature = "lookup")]
    pub(crate) fn with_faults(self, faults: &[Fault]) -> Self {
        Self { faults: faults.into(), ..self }
    }

    /// The faults of servers that the message lists.
    #[cfg(feature = "lookup")]
    pub(crate) fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// An I/O failure while `doing` something, such as `cannot read data.csv`.
    pub(crate) fn io(doing: impl fmt::Display, cause: &io::Error) -> Self {
        // An `io::Error` cannot be cloned, so the source is one with the same code, or kind and text.
        let source = match cause.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(cause.kind(), cause.to_string()),
        };
        Self::new(ErrorKind::Io, format!("{doing}: {cause}")).with_source(source)
    }

    /// The same error, prefixed with where it happened.
    pub(crate) fn context(self, place: impl fmt::Display) -> Self {
        let message = format!("{place}: {self}");
        self.wrap(message)
    }

    /// The same error, with `more` said after it.
    pub(crate) fn followed_by(self, more: impl fmt::Display) -> Self {
        let message = format!("{self}{more}");
        self.wrap(message)
    }

    /// An error with this one's kind, hint and faults, and with this one as its source.
    fn wrap(self, message: String) -> Self {
        let outer = Self::new(self.kind, message).with_hint(self.hint);
        #[cfg(feature = "lookup")]
        let outer = outer.with_faults(&self.faults);
        outer.with_source(self)
    }
}

/// Makes an [`Error`] from a kind and a format string.
///
/// A [`Hint`] or a [`Mention`] may come between the two. It becomes the error's hint, and the
/// string can name it: `error!(Invalid, hint = Hint::Select, "it has one sheet: drop {hint}")`.
macro_rules! error {
    ($kind:ident, $name:ident = $hint:expr, $($message:tt)+) => {{
        let $name = $hint;
        $crate::error::error!($kind, $($message)+).with_hint($crate::error::Mention::from($name).hint)
    }};
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds. The other arguments are those of `error!`.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        if !$condition {
            return Err($crate::error::error!($kind, $($message)+));
        }
    };
}

pub(crate) use {ensure, error};
