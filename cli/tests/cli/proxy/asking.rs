//! A DNS client for tests that ask many questions, or look at a reply's bytes.

use std::{net::UdpSocket, time::Duration};

use hickory_proto::{
    op::{Message, Query},
    rr::{Name, RData, RecordType},
};
use itertools::Itertools;

/// A request for the records of `name` of this `kind`.
pub fn question(name: &str, kind: RecordType) -> Message {
    let labels = name.split('.').map(str::as_bytes);
    let mut request = Message::query();
    request.metadata.recursion_desired = true;
    request.add_query(Query::query(Name::from_labels(labels).unwrap(), kind));
    request
}

/// Sends one datagram to `port` of loopback, and returns the reply, which must bear the same ID.
pub fn exchange(port: u16, request: &[u8]) -> Vec<u8> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket.send(request).unwrap();

    let mut reply = vec![0; 4096];
    let length = socket.recv(&mut reply).unwrap();
    reply.truncate(length);
    assert_eq!(reply[..2], request[..2]);
    reply
}

pub fn send(port: u16, request: &Message) -> Message {
    Message::from_vec(&exchange(port, &request.to_vec().unwrap())).unwrap()
}

/// The answers for `name`, sorted and with commas between. Without any, it is the reply's code.
pub fn ask(port: u16, name: &str, kind: RecordType) -> String {
    let reply = send(port, &question(name, kind));
    if reply.answers.is_empty() {
        return format!("{:?}", reply.response_code).to_uppercase();
    }
    let data = reply.answers.iter().map(|record| match &record.data {
        RData::TXT(text) => text.txt_data.concat().escape_ascii().to_string(),
        other => other.to_string(),
    });
    data.sorted().join(", ")
}

/// [`ask`] for A records.
pub fn address(port: u16, name: &str) -> String {
    ask(port, name, RecordType::A)
}

/// [`ask`] for TXT records.
pub fn text(port: u16, name: &str) -> String {
    ask(port, name, RecordType::TXT)
}

/// The labels by which a blocklist is asked about `address`.
pub fn backwards(address: &str) -> String {
    match address.parse::<std::net::Ipv6Addr>() {
        Ok(six) => format!("{:032x}", six.to_bits()).chars().rev().join("."),
        Err(_) => address.rsplit('.').join("."),
    }
}
