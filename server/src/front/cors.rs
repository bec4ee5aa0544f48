//! Which web pages may call the service.

use std::time::Duration;

use axum::http::{HeaderName, HeaderValue, Method, header};
use pirx::internal::wire;
use tower_http::cors::{AllowOrigin, CorsLayer};
use url::{Position, Url};

use crate::Error;

/// The reply headers that a client reads.
const EXPOSED: [&str; 4] =
    [wire::VERSION_HEADER, wire::VERSIONS_HEADER, wire::SERVER_HEADER, "retry-after"];

/// The layer that lets pages from `origins` call the service, if there are any.
pub fn cors(origins: &[String]) -> Result<Option<CorsLayer>, Error> {
    if origins.is_empty() {
        return Ok(None);
    }
    let allowed = if origins.iter().any(|origin| origin == "*") {
        AllowOrigin::any()
    } else {
        AllowOrigin::list(
            origins.iter().map(|origin| parse(origin)).collect::<Result<Vec<_>, _>>()?,
        )
    };
    let layer = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
        .expose_headers(EXPOSED.map(HeaderName::from_static))
        .max_age(Duration::from_secs(3600));
    Ok(Some(layer))
}

/// `origin` as a browser sends it: with its host in lower-case ASCII, and without the scheme's own port.
fn parse(origin: &str) -> Result<HeaderValue, Error> {
    let refusal =
        || Error::new(format!("{origin:?} is not an origin such as https://example.org, or *"));
    let url = Url::parse(origin).map_err(|_| refusal())?;
    let has_path = !matches!(&url[Position::BeforePath..], "" | "/");
    if !url.has_host() || has_path || origin.contains(['@', '*']) {
        return Err(refusal());
    }
    HeaderValue::from_str(&url[..Position::BeforePath].to_lowercase()).map_err(|_| refusal())
}
