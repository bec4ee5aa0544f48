//! A server that says that it holds a share, and the terms on which it answers.

use std::net::SocketAddr;

use crate::{query::Queries, transport::Server, wire::Limits};

/// A server that claims a share.
///
/// It gets that share's queries and no others. Where two claim one share, both get the same
/// queries: the liar sees no more than any server, and the other's answers still count.
#[derive(Clone)]
pub(super) struct Claimant {
    pub server: Server,
    /// The socket that its address last led to. Its queries go to no other.
    pub peer: Option<SocketAddr>,
    pub share: usize,
    pub terms: Terms,
    /// The versions in its description, newest first.
    pub listed: Vec<String>,
    /// The versions that the headers of all its latest answers named, newest first. It is `None`
    /// before the server has answered, and if any of those replies lacked the header.
    pub announced: Option<Vec<String>>,
}

/// The limits and the kinds of query that a server says it accepts.
#[derive(Clone, PartialEq)]
pub(super) struct Terms {
    pub limits: Limits,
    pub queries: Vec<Queries>,
}

impl Terms {
    /// Whether the server takes this kind of query. Every server takes dense ones.
    pub fn takes(&self, queries: Queries) -> bool {
        queries == Queries::Dense || self.queries.contains(&queries)
    }
}
