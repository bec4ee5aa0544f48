//! Why a request is refused, and the one place where that becomes a status.

use axum::{
    Json,
    extract::rejection::{PathRejection, QueryRejection},
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use pirx::{ErrorKind, internal::wire};

/// The most bytes of a problem's detail that are sent. It may quote the request, which may be huge.
const DETAIL_BYTES: usize = 1000;

/// A refusal. Its text gives the cause and the right value, and may quote a query: never log it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "each stands for the status that `into_response` gives it")]
pub enum Problem {
    Malformed(String),
    Unauthorized(String),
    Disabled(String),
    NotFound(String),
    WrongMethod(String),
    TooSlow(String),
    VersionNotHeld(String),
    PastLimit(String),
    /// The client is past its quota, and must wait this number of seconds.
    PastQuota(String, u64),
    Failed(String),
    /// The servers behind this one have failed it.
    BadGateway(String),
    Unavailable(String),
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let wait = if let Self::PastQuota(_, seconds) = self { seconds } else { 1 };
        let (status, mut detail) = match self {
            Self::Malformed(detail) => (StatusCode::BAD_REQUEST, detail),
            Self::Unauthorized(detail) => (StatusCode::UNAUTHORIZED, detail),
            Self::Disabled(detail) => (StatusCode::FORBIDDEN, detail),
            Self::NotFound(detail) => (StatusCode::NOT_FOUND, detail),
            Self::WrongMethod(detail) => (StatusCode::METHOD_NOT_ALLOWED, detail),
            Self::TooSlow(detail) => (StatusCode::REQUEST_TIMEOUT, detail),
            Self::VersionNotHeld(detail) => (StatusCode::CONFLICT, detail),
            Self::PastLimit(detail) => (StatusCode::PAYLOAD_TOO_LARGE, detail),
            Self::PastQuota(detail, _) => (StatusCode::TOO_MANY_REQUESTS, detail),
            Self::Failed(detail) => (StatusCode::INTERNAL_SERVER_ERROR, detail),
            Self::BadGateway(detail) => (StatusCode::BAD_GATEWAY, detail),
            Self::Unavailable(detail) => (StatusCode::SERVICE_UNAVAILABLE, detail),
        };
        detail.truncate(detail.floor_char_boundary(DETAIL_BYTES));
        let title = status.canonical_reason().unwrap_or_default().into();
        let body = Json(wire::Problem { title, status: status.as_u16(), detail });
        let mut response = (status, [(header::CONTENT_TYPE, wire::PROBLEM)], body).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => {
                (header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            StatusCode::REQUEST_TIMEOUT => (header::CONNECTION, HeaderValue::from_static("close")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                (header::RETRY_AFTER, wait.into())
            }
            _ => return response,
        };
        response.headers_mut().insert(name, value);
        response
    }
}

impl From<pirx::Error> for Problem {
    fn from(error: pirx::Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid => Self::Malformed(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<PathRejection> for Problem {
    fn from(rejection: PathRejection) -> Self {
        Self::Malformed(rejection.body_text())
    }
}

impl From<QueryRejection> for Problem {
    fn from(rejection: QueryRejection) -> Self {
        Self::Malformed(rejection.body_text())
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::Failed("the server failed while working on this request".into())
    }
}

/// Refuses `count` of `what` if it is past `limit`.
pub fn within(limit: usize, count: usize, what: &str) -> Result<(), Problem> {
    if count > limit {
        return Err(Problem::PastLimit(format!("{count} {what}, and the limit is {limit}")));
    }
    Ok(())
}
