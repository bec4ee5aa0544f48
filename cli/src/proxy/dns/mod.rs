//! DNS: a blocklist under a zone, or a filter before a resolver.
//!
//! hickory reads and writes the messages. Its server is not used, since that logs each name and takes
//! any number of requests at once.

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

use super::Lookups;

/// The longest datagram that is sent. It fits the least packet of IPv6.
const MAX_DATAGRAM: u16 = 1232;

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

pub struct Responder {
    role: Role,
    listings: Listings,
}

impl Responder {
    pub fn new(role: Role, lookups: Arc<Lookups>, lifetime: Duration) -> Self {
        Self { role, listings: Listings::new(lookups, lifetime) }
    }

    /// The reply to a message, unless that is no request. Without room for it, that is SERVFAIL.
    async fn respond(&self, bytes: &[u8], transport: Transport, has_room: bool) -> Option<Vec<u8>> {
        let header = Header::from_bytes(bytes).ok()?.metadata;
        if header.message_type != MessageType::Query {
            return None;
        }
        let Ok(request) = Message::from_vec(bytes) else {
            return Message::error_msg(header.id, header.op_code, ResponseCode::FormErr)
                .to_vec()
                .ok();
        };
        let outcome = match &self.role {
            _ if header.op_code != OpCode::Query => Err(ResponseCode::NotImp),
            _ if request.queries.len() != 1 => Err(ResponseCode::FormErr),
            _ if request.version() > 0 => Err(ResponseCode::BADVERS),
            _ if !has_room => Err(ResponseCode::ServFail),
            Role::Blocklist(zone) => blocklist::answer(&self.listings, zone, &request).await,
            Role::Filter(upstream) => {
                filter::answer(&self.listings, *upstream, &request, transport).await
            }
        };
        let mut reply = outcome.unwrap_or_else(|code| reply_to(&request, code));
        reply.metadata.recursion_available = matches!(self.role, Role::Filter(_));
        let most = if transport == Transport::Udp {
            request.max_payload().min(MAX_DATAGRAM)
        } else {
            u16::MAX
        };
        reply
            .to_vec()
            .ok()
            .filter(|bytes| bytes.len() <= most.into())
            .or_else(|| reply.truncate().to_vec().ok())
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

/// The labels of `name` in lower case, the last first. One that no host's name could have becomes `_`,
/// so that the rules of its parents still cover it.
fn host_labels(name: &Name) -> Vec<String> {
    let is_plain = |label: &[u8]| {
        label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
    };
    let labels = name.iter().rev().map(|label| if is_plain(label) { label } else { b"_" });
    labels.map(|label| String::from_utf8_lossy(label).to_ascii_lowercase()).collect()
}
