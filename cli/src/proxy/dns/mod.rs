//! DNS: blocklists under their zones, and a filter before a resolver.
//!
//! `sockets` receives each request, and a [`Responder`] checks it and passes it to a `blocklist` or to the
//! `filter`. Each has `listings`, a cache of private lookups. `spelling` turns a name into keys for those,
//! and `answers` turns their records into addresses and texts.
//!
//! The hickory crate reads requests and writes our own replies. Others' replies are passed on as bytes,
//! by way of `outline`. Its server is not used, since that logs each name and takes any number of requests.

mod answers;
mod blocklist;
mod filter;
mod listings;
mod outline;
mod sockets;
mod spelling;

use std::{sync::Arc, time::Duration};

pub use answers::Columns;
use anyhow::ensure;
pub use blocklist::Blocklist;
pub use filter::{Checked, Exceptions, Filter, Upstreams};
use futures_util::future::join_all;
use hickory_proto::{
    op::{Edns, Message, MessageType, Metadata, OpCode, ResponseCode},
    rr::{Name, RData, Record, rdata::SOA},
};
use outline::Outline;
use prometheus_client::registry::Registry;
pub use sockets::Sockets;
use tokio::{sync::Semaphore, time::Instant};

/// How long a question waits for its lookup. Resolvers give up after five seconds.
pub const PATIENCE: Duration = Duration::from_secs(3);
/// The longest datagram that is sent. It fits the smallest packet that IPv6 must carry whole.
const MAX_DATAGRAM: u16 = 1232;

#[derive(Clone, Copy, PartialEq)]
enum Transport {
    Udp,
    Tcp,
}

enum Reply {
    Own(Message),
    /// A resolver's reply, as it wrote it but for the lifetimes and the ID.
    Forwarded(Vec<u8>),
}

/// Turns requests into replies, with a bound on how many it works on at once.
pub struct Responder {
    blocklists: Vec<Blocklist>,
    /// What answers for a name outside their zones.
    filter: Option<Arc<Filter>>,
    /// A permit for each request that may be worked on.
    room: Semaphore,
}

impl Responder {
    pub fn new(
        blocklists: Vec<Blocklist>,
        filter: Option<Arc<Filter>>,
        most_requests: u32,
    ) -> Self {
        Self { blocklists, filter, room: Semaphore::new(most_requests as usize) }
    }

    /// Fails if the filter cannot use its table, or if no zone's has one of `columns`. Tables whose servers
    /// do not reply in time are let pass.
    pub async fn check_tables(&self, columns: &Columns) -> anyhow::Result<()> {
        let deadline = Instant::now() + PATIENCE;
        let of_zones = self.blocklists.iter().map(|blocklist| blocklist.table(deadline));
        let of_filter = self.filter.iter().map(|filter| filter.listings.table(deadline));
        let (tables, of_filter) = tokio::join!(join_all(of_zones), join_all(of_filter));
        of_filter.iter().flatten().try_for_each(filter::check_table)?;

        let Ok(tables) = tables.into_iter().collect::<Result<Vec<_>, _>>() else { return Ok(()) };
        for column in columns.named() {
            ensure!(
                tables.iter().any(|table| answers::may_have(table, column)),
                "no zone's table has the column {column:?}: pirx get shows a record's columns"
            );
        }
        Ok(())
    }

    pub fn register(&self, metrics: &mut Registry) {
        if let Some(filter) = &self.filter {
            filter.register(metrics);
        }
    }

    /// The reply to the message in `bytes`, or `None` if that is no request.
    async fn respond(&self, bytes: &[u8], transport: Transport) -> Option<Vec<u8>> {
        let (request, outcome) = match Message::from_vec(bytes) {
            Ok(request) if request.message_type != MessageType::Query => return None,
            Ok(request) => {
                let outcome = self.answer(&request, transport).await;
                (request, outcome)
            }
            Err(_) => (Outline::of(bytes)?.as_request()?, Err(ResponseCode::FormErr)),
        };
        let reply = match outcome.unwrap_or_else(|code| Reply::Own(reply_to(&request, code))) {
            Reply::Own(reply) => self.write(reply)?,
            Reply::Forwarded(bytes) => bytes,
        };

        let most_bytes = match transport {
            Transport::Udp => request.max_payload().min(MAX_DATAGRAM),
            Transport::Tcp => u16::MAX,
        };
        if reply.len() <= most_bytes.into() {
            return Some(reply);
        }
        self.write(without_records(&request, Outline::of(&reply)?.metadata).truncate())
    }

    fn write(&self, mut reply: Message) -> Option<Vec<u8>> {
        reply.metadata.recursion_available = self.filter.is_some();
        reply.to_vec().ok()
    }

    /// The answer to `request`, or the code with which to refuse it.
    async fn answer(&self, request: &Message, transport: Transport) -> Result<Reply, ResponseCode> {
        if request.op_code != OpCode::Query {
            return Err(ResponseCode::NotImp);
        }
        let [query] = &request.queries[..] else { return Err(ResponseCode::FormErr) };
        if request.version() > 0 {
            return Err(ResponseCode::BADVERS);
        }

        let _room = self.room.try_acquire().map_err(|_| ResponseCode::ServFail)?;
        let above = self.blocklists.iter().filter(|blocklist| blocklist.zone.zone_of(&query.name));
        match (above.max_by_key(|blocklist| blocklist.zone.len()), &self.filter) {
            (Some(closest), _) => closest.answer(request).await.map(Reply::Own),
            // Boxed, so that a question to a zone does not carry the size of one that is forwarded.
            (None, Some(filter)) => Box::pin(filter.answer(request, transport)).await,
            (None, None) => Err(ResponseCode::Refused),
        }
    }
}

/// A reply with no records yet.
fn reply_to(request: &Message, code: ResponseCode) -> Message {
    let mut reply = Message::response(request.id, request.op_code);
    reply.metadata = Metadata::response_from_request(request);
    reply.metadata.response_code = code;
    reply.add_queries(request.queries.first().cloned());
    if let Some(asked) = &request.edns {
        // RFC 3225 has the DO bit copied. A resolver that misses it may give up DNSSEC.
        let edns = reply.edns.insert(Edns::new());
        edns.set_max_payload(MAX_DATAGRAM).set_dnssec_ok(asked.flags().dnssec_ok);
    }
    reply
}

/// A reply to `request` with the ID, the flags and the code in `metadata`, and no records.
fn without_records(request: &Message, metadata: Metadata) -> Message {
    let mut reply = reply_to(request, metadata.response_code);
    reply.metadata = metadata;
    reply
}

/// The record by which a resolver knows how long to keep a reply that has no answer.
fn start_of_authority(zone: &Name, ttl: u32) -> Record {
    let start = SOA::new(Name::root(), Name::root(), 1, 3600, 3600, 3600, ttl);
    Record::from_rdata(zone.clone(), ttl, RData::SOA(start))
}
