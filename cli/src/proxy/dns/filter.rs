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
    listings::{Listing, Listings},
    reply_to,
    sockets::{read_frame, write_frame},
    start_of_authority,
};

/// Less than the five seconds after which most clients give up.
const TIMEOUT: Duration = Duration::from_secs(4);

pub async fn answer(
    listings: &Listings,
    upstream: SocketAddr,
    request: &Message,
    transport: Transport,
) -> Result<Message, ResponseCode> {
    let name = &request.queries[0].name;
    let Listing { texts, ttl } =
        listings.get(host_labels(name).iter().rev().join("."), false).await?;
    if !texts.is_empty() {
        let mut reply = reply_to(request, ResponseCode::NXDomain);
        reply.add_authority(start_of_authority(&name.base_name(), ttl));
        return Ok(reply);
    }
    let forwarded = time::timeout(TIMEOUT, forward(upstream, request.clone(), transport)).await;
    let mut reply = forwarded.unwrap_or_else(|late| Err(late.into())).map_err(|cause| {
        listings.lookups.warn(format!("the resolver {upstream} failed: {}", cause.kind()));
        ResponseCode::ServFail
    })?;
    reply.metadata.id = request.id;
    // If this reply were kept longer than a refusal, only listed names would be asked again soon.
    for record in
        [&mut reply.answers, &mut reply.authorities, &mut reply.additionals].into_iter().flatten()
    {
        record.ttl = record.ttl.min(ttl);
    }
    Ok(reply)
}

/// A fresh port and a random number make a forged reply hard to pass off, as RFC 5452 advises.
async fn forward(
    upstream: SocketAddr,
    mut request: Message,
    transport: Transport,
) -> io::Result<Message> {
    request.metadata.id = rand::random();
    if let Some(edns) = &mut request.edns {
        edns.set_max_payload(edns.max_payload().min(MAX_DATAGRAM));
    }
    let bytes = request.to_vec().map_err(io::Error::other)?;
    let read = |bytes: &[u8]| {
        Message::from_vec(bytes).ok().filter(|reply| {
            (reply.id, reply.message_type, &reply.queries)
                == (request.id, MessageType::Response, &request.queries)
        })
    };
    if transport == Transport::Tcp {
        let mut stream = TcpStream::connect(upstream).await?;
        write_frame(&mut stream, &bytes).await?;
        return read(&read_frame(&mut stream).await?).ok_or(io::ErrorKind::InvalidData.into());
    }
    let any: IpAddr = if upstream.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).await?;
    let mut datagram = vec![0; 4096];
    socket.connect(upstream).await?;
    socket.send(&bytes).await?;
    loop {
        let length = socket.recv(&mut datagram).await?;
        if let Some(reply) = read(&datagram[..length]) {
            return Ok(reply);
        }
    }
}
