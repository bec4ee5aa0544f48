//! DNS: a blocklist under a zone, or a filter before a resolver.
//!
//! `sockets` receives each request, and a [`Responder`] checks it and passes it to `blocklist` or
//! `filter`. Both ask `listings`, the cache of private lookups.
//!
//! The hickory crate reads and writes the messages. Its server is not used, since that logs each name
//! and takes any number of requests at once.

mod blocklist;
mod filter;
mod listings;
mod sockets;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use hickory_proto::{
    op::{Edns, Header, Message, MessageType, Metadata, OpCode, ResponseCode},
    rr::{Name, RData, Record, rdata::SOA},
    serialize::binary::BinDecodable,
};
use listings::Listings;
pub use sockets::Sockets;
use tokio::sync::Semaphore;

use super::SharedClient;

/// The longest datagram that is sent. It fits the smallest packet that IPv6 must carry whole.
const MAX_DATAGRAM: u16 = 1232;

/// What the proxy is to its DNS clients.
pub enum Role {
    /// Answer as a DNS blocklist under this zone.
    Blocklist(Name),
    /// Answer NXDOMAIN for listed names, and forward the rest to this resolver.
    Filter(SocketAddr),
}

#[derive(Clone, Copy, PartialEq)]
enum Transport {
    Udp,
    Tcp,
}

/// Turns requests into replies, with a bound on how many it works on at once.
pub struct Responder {
    role: Role,
    listings: Listings,
    /// A permit for each request that may be worked on.
    room: Semaphore,
}

impl Responder {
    /// A responder that keeps each lookup's result for `lifetime`, and lets others keep it as long.
    pub fn new(role: Role, client: Arc<SharedClient>, lifetime: Duration) -> Self {
        let room = Semaphore::new(client.max_keys as usize);
        Self { role, listings: Listings::new(client, lifetime), room }
    }

    /// The reply to the message in `bytes`, or `None` if that is no request.
    async fn respond(&self, bytes: &[u8], transport: Transport) -> Option<Vec<u8>> {
        let header = Header::from_bytes(bytes).ok()?.metadata;
        if header.message_type != MessageType::Query {
            return None;
        }
        let Ok(request) = Message::from_vec(bytes) else {
            let reply = Message::error_msg(header.id, header.op_code, ResponseCode::FormErr);
            return reply.to_vec().ok();
        };

        let outcome = self.answer(&request, transport).await;
        let mut reply = outcome.unwrap_or_else(|code| reply_to(&request, code));
        reply.metadata.recursion_available = matches!(self.role, Role::Filter(_));

        let most_bytes = match transport {
            Transport::Udp => request.max_payload().min(MAX_DATAGRAM),
            Transport::Tcp => u16::MAX,
        };
        match reply.to_vec() {
            Ok(bytes) if bytes.len() <= most_bytes.into() => Some(bytes),
            _ => reply.truncate().to_vec().ok(),
        }
    }

    /// The answer to `request`, or the code with which to refuse it.
    async fn answer(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Message, ResponseCode> {
        if request.op_code != OpCode::Query {
            return Err(ResponseCode::NotImp);
        }
        if request.queries.len() != 1 {
            return Err(ResponseCode::FormErr);
        }
        if request.version() > 0 {
            return Err(ResponseCode::BADVERS);
        }

        let _room = self.room.try_acquire().map_err(|_| ResponseCode::ServFail)?;
        match &self.role {
            Role::Blocklist(zone) => blocklist::answer(&self.listings, zone, request).await,
            Role::Filter(upstream) => {
                filter::answer(&self.listings, *upstream, request, transport).await
            }
        }
    }
}

/// A reply with no records yet.
fn reply_to(request: &Message, code: ResponseCode) -> Message {
    let mut reply = Message::response(request.id, request.op_code);
    reply.metadata = Metadata::response_from_request(request);
    reply.metadata.response_code = code;
    reply.add_queries(request.queries.first().cloned());
    if request.edns.is_some() {
        reply.edns.insert(Edns::new()).set_max_payload(MAX_DATAGRAM);
    }
    reply
}

/// The record by which a resolver knows how long to keep a reply that has no answer.
fn start_of_authority(zone: &Name, ttl: u32) -> Record {
    let start = SOA::new(Name::root(), Name::root(), 1, 3600, 3600, 3600, ttl);
    Record::from_rdata(zone.clone(), ttl, RData::SOA(start))
}

/// The labels of `name` in lower case, the last first. A label that no host's name could have
/// becomes `_`, so that the rules for its parents still cover the name.
fn host_labels(name: &Name) -> Vec<String> {
    let is_plain = |label: &[u8]| {
        label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
    };
    let labels = name.iter().rev().map(|label| if is_plain(label) { label } else { b"_" });
    labels.map(|label| String::from_utf8_lossy(label).to_ascii_lowercase()).collect()
}
