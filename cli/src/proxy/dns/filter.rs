//! A filter: NXDOMAIN for a listed name, and a resolver's answer for any other.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use hickory_proto::op::{Message, MessageType, ResponseCode};
use itertools::Itertools;
use tokio::{
    net::{TcpStream, UdpSocket},
    time,
};

use super::{
    MAX_DATAGRAM, Transport, host_labels,
    listings::{Listing, Listings, Question},
    reply_to,
    sockets::{read_frame, write_frame},
    start_of_authority,
};

/// The time that the resolver gets. It is less than the five seconds after which most clients give up.
const TIMEOUT: Duration = Duration::from_secs(4);

/// Answers `request` with NXDOMAIN if its name is listed, and else with what `upstream` says.
pub async fn answer(
    listings: &Listings,
    upstream: SocketAddr,
    request: &Message,
    transport: Transport,
) -> Result<Message, ResponseCode> {
    let name = &request.queries[0].name;
    let key = host_labels(name).iter().rev().join(".");
    let Listing { texts, ttl } = listings.get(key, Question::First).await?;
    if !texts.is_empty() {
        let mut reply = reply_to(request, ResponseCode::NXDomain);
        reply.add_authority(start_of_authority(&name.base_name(), ttl));
        return Ok(reply);
    }

    let mut reply = forward(upstream, request.clone(), transport).await.map_err(|cause| {
        listings.client.warn(format!("the resolver {upstream} failed: {}", cause.kind()));
        ResponseCode::ServFail
    })?;
    reply.metadata.id = request.id;
    // If this reply were kept longer than a refusal, only listed names would be asked again soon.
    for section in [&mut reply.answers, &mut reply.authorities, &mut reply.additionals] {
        for record in section {
            record.ttl = record.ttl.min(ttl);
        }
    }
    Ok(reply)
}

/// Asks `upstream` over the client's own `transport`. The request gets a fresh port and a random
/// number, which make a forged reply hard to pass off, as RFC 5452 advises.
async fn forward(
    upstream: SocketAddr,
    mut request: Message,
    transport: Transport,
) -> io::Result<Message> {
    request.metadata.id = rand::random();
    if let Some(edns) = &mut request.edns {
        edns.set_max_payload(edns.max_payload().min(MAX_DATAGRAM));
    }
    match transport {
        Transport::Tcp => time::timeout(TIMEOUT, ask_over_tcp(upstream, &request)).await?,
        Transport::Udp => time::timeout(TIMEOUT, ask_over_udp(upstream, &request)).await?,
    }
}

async fn ask_over_tcp(upstream: SocketAddr, request: &Message) -> io::Result<Message> {
    let bytes = request.to_vec().map_err(io::Error::other)?;
    let mut stream = TcpStream::connect(upstream).await?;
    write_frame(&mut stream, &bytes).await?;
    let frame = read_frame(&mut stream).await?;
    parse_reply(request, &frame).ok_or(io::ErrorKind::InvalidData.into())
}

/// Sends `request` once, and waits for its reply, ignoring any other datagram.
async fn ask_over_udp(upstream: SocketAddr, request: &Message) -> io::Result<Message> {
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
        if let Some(reply) = parse_reply(request, &datagram[..length]) {
            return Ok(reply);
        }
    }
}

/// The message in `bytes`, if it is a reply to `request`.
fn parse_reply(request: &Message, bytes: &[u8]) -> Option<Message> {
    let reply = Message::from_vec(bytes).ok()?;
    let is_ours = reply.id == request.id
        && reply.message_type == MessageType::Response
        && reply.queries == request.queries;
    is_ours.then_some(reply)
}
