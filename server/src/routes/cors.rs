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
    let parse = |origin: &String| {
        // A browser sends a host in ASCII, and leaves out the scheme's own port.
        let url =
            Url::parse(origin).ok().filter(|url| url.has_host() && !origin.contains(['@', '*']));
        let bare = url.filter(|url| matches!(&url[Position::BeforePath..], "" | "/"));
        bare.and_then(|url| url[..Position::BeforePath].to_lowercase().parse::<HeaderValue>().ok())
            .ok_or_else(|| {
                Error::new(format!("{origin:?} is not an origin such as https://example.org, or *"))
            })
    };
    let allowed = if origins.iter().any(|origin| origin == "*") {
        AllowOrigin::any()
    } else {
        AllowOrigin::list(origins.iter().map(parse).collect::<Result<Vec<_>, _>>()?)
    };
    let layer = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
        .expose_headers(EXPOSED.map(HeaderName::from_static))
        .max_age(Duration::from_secs(3600));
    Ok((!origins.is_empty()).then_some(layer))
}
