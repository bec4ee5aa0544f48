//! A failure of one server. A lookup may tolerate some, and decides from their kinds whether to
//! begin again.

use std::slice;

use http::StatusCode;

use crate::error::{Cause, Error, ErrorKind, Hint};

/// What went wrong with one server.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{server} {problem}{advice}")]
pub struct Fault {
    pub(super) server: String,
    pub(super) problem: Box<str>,
    /// What the user might do, with the punctuation that joins it to `problem`. It may be empty.
    pub(super) advice: Box<str>,
    /// The status of the server's reply, if the fault is that it was not 200.
    pub(super) status: Option<StatusCode>,
    pub(super) is_unreachable: bool,
    pub(super) hint: Option<Hint>,
    /// Why no reply came. An error that may quote a reply is not kept, since that may hold our token.
    pub(super) source: Option<Cause>,
}

impl Fault {
    /// The server's address.
    pub fn server(&self) -> &str {
        &self.server
    }

    /// What the server did, in words that follow its address.
    pub(crate) fn problem(&self) -> &str {
        &self.problem
    }

    /// The setting that the fault's text advises.
    pub(crate) fn hint(&self) -> Option<Hint> {
        self.hint
    }

    /// This fault, followed by `advice`, which may mention `hint`.
    pub(crate) fn advising(self, advice: String, hint: impl Into<Option<Hint>>) -> Self {
        Self { advice: advice.into(), hint: hint.into(), ..self }
    }

    /// Whether the server does not hold the version that it was asked for, which it says by status 409.
    pub(crate) fn is_version_conflict(&self) -> bool {
        self.status == Some(StatusCode::CONFLICT)
    }

    /// Whether the server replied 404, as a gate does that lacks the secret.
    pub(crate) fn is_not_found(&self) -> bool {
        self.status == Some(StatusCode::NOT_FOUND)
    }

    /// Whether no connection was made, so that nothing was sent.
    pub(crate) fn is_unreachable(&self) -> bool {
        self.is_unreachable
    }

    /// Whether the server is away or overloaded: the fault has no status, or 429 or a 5xx.
    pub(crate) fn is_down(&self) -> bool {
        self.status.is_none_or(|status| {
            status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
        })
    }

    /// Whether the server found the request unfit for what it holds: status 400, 404, 409 or 413.
    /// An answer from another share than the one claimed counts as a 404.
    pub(crate) fn is_unfit_request(&self) -> bool {
        use StatusCode as S;
        matches!(
            self.status,
            Some(S::BAD_REQUEST | S::NOT_FOUND | S::CONFLICT | S::PAYLOAD_TOO_LARGE)
        )
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let error = Self::new(ErrorKind::Server, fault.to_string()).with_hint(fault.hint);
        error.with_faults(slice::from_ref(&fault)).with_source(fault)
    }
}
