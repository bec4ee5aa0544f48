//! What travels between a client and a server, besides queries and answers.
//!
//! Whoever reads one of these has it from a stranger: nothing here is validated. Unknown fields
//! are ignored, so that later servers can say more.

pub mod shards;

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// The reply header that names the version which answered.
pub const VERSION_HEADER: &str = "pirx-version";
/// The reply header that lists the versions held, newest first, with commas between.
pub const VERSIONS_HEADER: &str = "pirx-versions";
/// The reply header that gives the number of the share which answered.
pub const SERVER_HEADER: &str = "pirx-server";
/// The most versions of a database that are considered in one server's description: its newest.
pub const MAX_VERSIONS: usize = 128;
/// The most that are considered in a [`VERSIONS_HEADER`], and that clients of formats 1 to 3 consider at all.
pub const MAX_ANNOUNCED: usize = 16;
/// The media type of queries and answers.
pub const BINARY: &str = "application/octet-stream";
/// The media type of a [`Problem`].
pub const PROBLEM: &str = "application/problem+json";

/// The versions in a [`VERSIONS_HEADER`].
pub fn read_versions(header: &str) -> Vec<String> {
    header.split(',').take(MAX_ANNOUNCED).map(|version| version.trim().into()).collect()
}

/// The reply to `GET /v1/databases`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Databases {
    /// The newest version of each, by name.
    pub databases: Vec<Database>,
}

/// The reply to `GET /v1/databases/{name}`: the newest version, or the one that `?version=` names.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Database {
    /// The name in its routes.
    pub name: String,
    /// The version described.
    pub version: String,
    /// Every version held, newest first.
    pub versions: Vec<String>,
    /// The number of this share, from 0.
    pub server: usize,
    /// Such as `gf256`.
    pub field: String,
    /// The rows of the share's first part, over all its shards.
    pub rows: usize,
    /// The length of each row.
    pub row_bytes: usize,
    /// Every shard in order, whichever process serves it. An unsharded share is one.
    pub shards: Vec<Shard>,
    /// The kinds of query that it takes. All take `dense`.
    #[serde(default)]
    pub queries: Vec<String>,
    /// What it computes on: `cpu`, `gpu` or `software`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// Whether it has a newer version on disk, which it cannot load. It is left out if not.
    #[serde(default, skip_serializing_if = "is_default")]
    pub behind: bool,
    /// How many of its polls of the publisher in a row have failed. It is left out if none has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub follow_failures: u32,
    /// What one request may hold.
    pub limits: Limits,
    /// The text of `manifest.json`, as a JSON object.
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub manifest: Box<RawValue>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A range of a share's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Shard {
    /// Where it starts in the share.
    pub first_row: usize,
    /// Its length.
    pub rows: usize,
}

/// What one request may hold. Past any of these it gets 413.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Limits {
    /// The length of the body, and of what the keys of any one query expand to.
    pub body_bytes: usize,
    /// The length of all that the body's keys expand to. A server that does not say takes `body_bytes`.
    #[serde(default)]
    pub expanded_bytes: u64,
    /// The queries in the body.
    pub queries: usize,
    /// The pieces that a row is cut into.
    pub stripes: usize,
    /// The length of the reply.
    pub reply_bytes: usize,
    /// The words that are read as one. A server that does not say reads each alone.
    #[serde(default)]
    pub fold: usize,
    /// The buckets in each table of a bucket query.
    #[serde(default)]
    pub buckets: usize,
}

impl Limits {
    /// The most queries that fit one request, which may be none. Each is `sent` as that many bytes, and
    /// counts for `charged` once its keys are expanded.
    pub fn queries_that_fit(&self, sent: usize, charged: usize, answer_bytes: usize) -> usize {
        if charged > self.body_bytes {
            return 0;
        }
        let expanded_bytes = self.expanded_bytes.max(self.body_bytes as u64);
        let by_expansion = expanded_bytes / charged.max(1) as u64;
        let by_body = (self.body_bytes / sent.max(1)) as u64;
        let by_reply = self.reply_bytes / answer_bytes.max(1);
        self.queries.min(by_expansion.min(by_body) as usize).min(by_reply)
    }
}

/// The body of every error (RFC 9457).
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
pub struct Problem {
    /// The reason phrase of the status.
    pub title: String,
    /// The HTTP status.
    pub status: u16,
    /// The cause, and the right value.
    pub detail: String,
}

/// The JSON body of `POST /v1/databases/{name}[/shards/{i}]/repair[?version=&part=]`.
///
/// The reply is [`BINARY`]: word after word, `matrix` times the word's served symbols, so
/// `matrix.len()` rows a word. It is within the server's [`Limits`], or else of one word.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Repair {
    /// Numbered as in the whole share. They lie in the shard that the route names.
    #[cfg_attr(feature = "openapi", schema(schema_with = range_schema))]
    pub words: Range<usize>,
    /// Rows of field elements, with a column for each symbol that the server serves of a word.
    pub matrix: Vec<Vec<u64>>,
}

#[cfg(feature = "openapi")]
fn range_schema() -> utoipa::openapi::ObjectBuilder {
    let add = |range: utoipa::openapi::ObjectBuilder, name| {
        range.property(name, <usize as utoipa::PartialSchema>::schema()).required(name)
    };
    ["start", "end"].into_iter().fold(Default::default(), add)
}
