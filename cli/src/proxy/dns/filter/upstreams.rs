//! The resolvers behind the filter: asking them, asking again, and taking their replies as they are.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    pin::pin,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use hickory_proto::{
    op::{Message, MessageType, Query, ResponseCode},
    rr::{Name, RecordType},
};
use pirx::internal::NameService;
use tokio::{
    net::{self, TcpStream, UdpSocket},
    time,
};

use crate::proxy::{
    Lookups,
    dns::{
        MAX_DATAGRAM, Transport,
        outline::Outline,
        sockets::{read_frame, write_frame},
        without_records,
    },
};

/// The time that the resolvers get. It is less than the five seconds after which most clients give up.
const TIMEOUT: Duration = Duration::from_secs(4);
/// The wait after a first try before the second begins. Each later wait is this much longer.
const FIRST_WAIT: Duration = Duration::from_millis(400);
/// How often a question is sent over UDP, where it or its reply may be lost.
const DATAGRAM_TRIES: usize = 4;
/// How long a resolver that has stood in for an earlier one is asked first.
const STAND_IN: Duration = Duration::from_secs(30);
/// How long the system's resolver alone is asked where a server is.
const SYSTEM_HEAD_START: Duration = Duration::from_secs(1);
/// The bit for "recursion available", in the fourth byte of a message.
const RECURSION_AVAILABLE: u8 = 0x80;

/// The resolvers, in the order in which they are tried.
pub struct Upstreams {
    addresses: Vec<SocketAddr>,
    /// The position of the one that is asked first, and since when.
    stand_in: Mutex<Option<(usize, Instant)>>,
    lookups: Arc<Lookups>,
}

/// A resolver's reply.
pub(super) struct Forwarded {
    bytes: Vec<u8>,
    outline: Outline,
}

impl Upstreams {
    pub fn new(addresses: Vec<SocketAddr>, lookups: Arc<Lookups>) -> Self {
        Self { addresses, stand_in: Mutex::default(), lookups }
    }

    /// The first reply of any resolver to `request`, over the client's own `transport`.
    pub(super) async fn ask(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Forwarded, ResponseCode> {
        let outcome = time::timeout(TIMEOUT, self.ask_in_turn(request, transport)).await;
        let outcome = outcome.inspect_err(|_| {
            self.lookups.warnings.log(format!("no resolver replied in {TIMEOUT:?}"));
        });
        outcome.ok().flatten().ok_or(ResponseCode::ServFail)
    }

    /// Like [`Self::ask`], but asks again over TCP for a reply that was truncated.
    pub(super) async fn ask_for_all(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Forwarded, ResponseCode> {
        let reply = self.ask(request, transport).await?;
        if reply.outline.metadata.truncation && transport == Transport::Udp {
            return Ok(self.ask(request, Transport::Tcp).await.unwrap_or(reply));
        }
        Ok(reply)
    }

    /// Tries one resolver after another, each once the last has failed or is late. A late one may yet be
    /// the first to reply. Returns `None` if every try has failed.
    async fn ask_in_turn(&self, request: &Message, transport: Transport) -> Option<Forwarded> {
        let count = self.addresses.len();
        let tries = if transport == Transport::Udp { count.max(DATAGRAM_TRIES) } else { count };
        let first = self.first();
        let mut positions = (first..first + tries).map(|turn| turn % count);
        let mut under_way = FuturesUnordered::new();
        let mut wait = Duration::ZERO;
        loop {
            if let Some(position) = positions.next() {
                let asking = ask_once(self.addresses[position], request.clone(), transport);
                under_way.push(asking.map(move |outcome| (position, outcome)));
            }
            wait += FIRST_WAIT;
            let Ok(ended) = time::timeout(wait, under_way.next()).await else { continue };
            match ended? {
                (position, Ok(reply)) => {
                    if position != first {
                        *self.stand_in.lock().unwrap_or_else(PoisonError::into_inner) =
                            Some((position, Instant::now()));
                    }
                    return Some(reply);
                }
                (position, Err(cause)) => {
                    let address = self.addresses[position];
                    self.lookups.warnings.log(format!("the resolver {address} failed: {cause}"));
                }
            }
        }
    }

    /// The position of the resolver to ask first.
    fn first(&self) -> usize {
        match *self.stand_in.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((position, since)) if since.elapsed() < STAND_IN => position,
            _ => 0,
        }
    }

    /// How the proxy finds its own servers: by the system's resolver, or else by these.
    ///
    /// The system's may be this proxy, which passes the servers' own names. But on its way it may ask
    /// about others, such as aliases, and those would wait for the very lookup that waits for it.
    pub fn name_service(self: Arc<Self>) -> NameService {
        Arc::new(move |host| self.clone().find_server(host).boxed())
    }

    async fn find_server(self: Arc<Self>, host: String) -> io::Result<Vec<IpAddr>> {
        let by_system = net::lookup_host((host.as_str(), 0));
        let mut by_system =
            pin!(by_system.map(|found| Ok(found?.map(|socket| socket.ip()).collect())));
        match time::timeout(SYSTEM_HEAD_START, &mut by_system).await {
            Ok(Ok(addresses)) => Ok(addresses),
            Ok(Err(cause)) => self.addresses_of(&host).await.ok_or(cause),
            Err(_) => match self.addresses_of(&host).await {
                Some(addresses) => Ok(addresses),
                None => by_system.await,
            },
        }
    }

    /// The addresses that the resolvers give for `host`, if there are any.
    async fn addresses_of(&self, host: &str) -> Option<Vec<IpAddr>> {
        let name = Name::from_ascii(host).ok()?.append_domain(&Name::root()).ok()?;
        let ask = async |kind| {
            let mut request = Message::query();
            request.metadata.recursion_desired = true;
            request.add_query(Query::query(name.clone(), kind));
            let reply = self.ask_for_all(&request, Transport::Udp).await.ok()?;
            Some(Message::from_vec(&reply.bytes).ok()?.answers)
        };
        let answers = <[_; 2]>::from(tokio::join!(ask(RecordType::A), ask(RecordType::AAAA)));
        let records = answers.into_iter().flatten().flatten();
        let addresses: Vec<_> = records.filter_map(|record| record.data.ip_addr()).collect();
        (!addresses.is_empty()).then_some(addresses)
    }
}

impl Forwarded {
    /// The message in `bytes`, if it is a reply to `request`. Of one that lacks its question or is cut
    /// short, only the header is taken.
    fn read(request: &Message, bytes: Vec<u8>) -> Option<Self> {
        let outline = Outline::of(&bytes)?;
        let mut metadata = outline.metadata;
        if metadata.id != request.id || metadata.message_type != MessageType::Response {
            return None;
        }
        let has_question = !outline.queries.is_empty();
        if has_question && outline.queries != request.queries {
            return None;
        }
        if has_question && outline.is_whole {
            return Some(Self { bytes, outline });
        }

        // A header alone can refuse. If it says that there are answers, the client must ask over TCP.
        metadata.truncation |= metadata.response_code == ResponseCode::NoError;
        let mut reply = without_records(request, metadata);
        // By FORMERR without an OPT record, a resolver says that it lacks EDNS.
        reply.edns.take_if(|_| metadata.response_code == ResponseCode::FormErr);
        let bytes = reply.to_vec().ok()?;
        Some(Self { outline: Outline::of(&bytes)?, bytes })
    }

    /// Whether the resolver has failed or refused, and so says nothing of the name.
    pub fn is_refusal(&self) -> bool {
        !matches!(
            self.outline.metadata.response_code,
            ResponseCode::NoError | ResponseCode::NXDomain
        )
    }

    /// The names that the answers' CNAME records lead to.
    pub fn aliases(&self) -> impl Iterator<Item = Name> {
        self.outline.aliases(&self.bytes)
    }

    /// The reply for a client whose request had this `id`, to be kept for `ttl` seconds at most.
    pub fn for_client(mut self, id: u16, ttl: u32) -> Vec<u8> {
        self.outline.shorten_lifetimes(&mut self.bytes, ttl);
        self.bytes[..2].copy_from_slice(&id.to_be_bytes());
        self.bytes[3] |= RECURSION_AVAILABLE;
        self.bytes
    }
}

/// Asks `upstream` from a fresh port and with a random ID, which make a forged reply hard to pass off,
/// as RFC 5452 advises.
async fn ask_once(
    upstream: SocketAddr,
    mut request: Message,
    transport: Transport,
) -> io::Result<Forwarded> {
    request.metadata.id = rand::random();
    if let Some(edns) = &mut request.edns {
        edns.set_max_payload(edns.max_payload().min(MAX_DATAGRAM));
    }
    match transport {
        Transport::Tcp => ask_over_tcp(upstream, &request).await,
        Transport::Udp => ask_over_udp(upstream, &request).await,
    }
}

async fn ask_over_tcp(upstream: SocketAddr, request: &Message) -> io::Result<Forwarded> {
    let bytes = request.to_vec().map_err(io::Error::other)?;
    let mut stream = TcpStream::connect(upstream).await?;
    write_frame(&mut stream, &bytes).await?;
    let reply = Forwarded::read(request, read_frame(&mut stream).await?);
    reply.ok_or_else(|| io::Error::other("it sent what is no reply to the question"))
}

/// Sends `request` once, and waits for its reply, ignoring any other datagram.
async fn ask_over_udp(upstream: SocketAddr, request: &Message) -> io::Result<Forwarded> {
    let bytes = request.to_vec().map_err(io::Error::other)?;
    let any: IpAddr = if upstream.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(upstream).await?;
    socket.send(&bytes).await?;

    let mut datagram = vec![0; 4096];
    loop {
        let length = socket.recv(&mut datagram).await?;
        if let Some(reply) = Forwarded::read(request, datagram[..length].into()) {
            return Ok(reply);
        }
    }
}
