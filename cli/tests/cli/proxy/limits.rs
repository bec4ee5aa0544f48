//! Clients that stall, crowd the proxy or ask it for too much.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use hickory_proto::{op::Message, rr::RecordType};
use itertools::Itertools;
use rustix::process::Signal;

use super::{
    NAMES, asking::question, dns::start_dns_proxy, http::look_up, serve_list, start_proxy,
};
use crate::support::wait_until;

const HALF_A_HEADER: &str = "POST /v1/lookups HTTP/1.1\r\nHo";
const HALF_A_BODY: &str =
    "POST /v1/lookups HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{";

#[test]
fn a_request_that_is_half_sent_is_timed_out_and_does_not_keep_the_proxy_alive() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let proxy = start_proxy(&sandbox, &servers, "--header-timeout 0.5 --body-timeout 0.5");
    let replies = [HALF_A_HEADER, HALF_A_BODY].map(|half| proxy.send(half));
    let [to_header, to_body] = replies.map(|socket| std::io::read_to_string(socket).unwrap());
    assert_eq!(to_header, "");
    assert!(to_body.starts_with("HTTP/1.1 408"), "{to_body}");

    let mut proxy = start_proxy(&sandbox, &servers, "--header-timeout 9000 --body-timeout 9000");
    let _stalled = [HALF_A_HEADER, HALF_A_BODY].map(|half| proxy.send(half));
    assert!(wait_until(|| proxy.metric("pirx_proxy_connections ") >= 3.0));
    proxy.signal(Signal::TERM);
    assert_eq!(proxy.wait(), Some(0));
}

#[test]
fn one_large_record_cannot_be_asked_for_without_bound() {
    let list = format!("name,text\nlarge.example,{}\n", "x".repeat(20_000));
    let (sandbox, servers) = serve_list(&list, "--match domain --format csv --header");
    let proxy = start_proxy(&sandbox, &servers, "--max-reply-bytes 100kB");
    let detail = |key, times| {
        let reply = look_up(&proxy, &vec![key; times]);
        format!("{} {}", reply.status, reply.body["detail"])
    };
    assert_eq!(detail("large.example", 4), "200 null");
    assert_eq!(detail("absent.example", 6), "200 null");
    assert_eq!(
        detail("large.example", 6),
        r#"413 "the records are past the limit of 100000 bytes""#
    );

    let answered = || servers.iter().map(|server| server.metric("pirx_scanned_bytes")).sum::<f64>();
    let before = answered();
    assert!(detail("large.example", 10_000).starts_with("413 \"each key of this table fetches"));
    assert_eq!(answered(), before);
}

#[test]
fn idle_dns_connections_make_way_for_one_with_a_question() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl --max-connections 16");
    let connect = || TcpStream::connect(("127.0.0.1", port)).unwrap();
    let _idle = (0..40).map(|_| connect()).collect_vec();

    let request = question("ads.example.bl", RecordType::A).to_vec().unwrap();
    let mut stream = connect();
    stream.write_all(&[&[0, request.len() as u8], &request[..]].concat()).unwrap();
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(Message::from_vec(&reply).unwrap().answers.len(), 1);
    assert_eq!(proxy.metric("pirx_proxy_connections_shed"), 25.0);
}
