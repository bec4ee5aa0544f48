//! The proxy's DNS side, with `dig` as the client, and dnsmasq before and behind it.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpStream, UdpSocket},
    process::Command,
    time::Duration,
};

use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::{NAMES, serve_list, start_proxy};
use crate::support::{Daemon, Sandbox, Server, free_address, has_program, run};

pub fn has_peers() -> bool {
    has_program("dig", "Debian's bind9-dnsutils") && has_program("dnsmasq", "Debian's dnsmasq-base")
}

/// Starts a proxy that answers DNS too, and returns it with its port for DNS.
pub fn start_dns_proxy(sandbox: &Sandbox, servers: &[Server], flags: &str) -> (Server, u16) {
    let mut proxy = start_proxy(sandbox, servers, &format!("--dns 0 {flags}"));
    let port = proxy.next_line().trim().strip_prefix("dns on 127.0.0.1:").unwrap().parse().unwrap();
    (proxy, port)
}

/// Asks the resolver at `port`, and sums its reply up as in `NOERROR, 60 A 192.0.2.1`.
pub fn dig(port: u16, question: &str) -> String {
    let line = format!(
        "-r @127.0.0.1 -p {port} +time=20 +tries=1 +noall +comments +answer +authority {question}"
    );
    let output = run(Command::new("dig").args(line.split(' '))).succeeds();
    let text = output.text();
    let status = text.split("status: ").last().unwrap().split(',').next().unwrap();
    let records = text.lines().filter(|line| !line.is_empty() && !line.starts_with(';'));
    [status.to_owned()].into_iter().chain(records.map(sum_up_record)).join(", ")
}

/// The lifetime, type and data of a record that `dig` printed. The data of an SOA is left out.
fn sum_up_record(line: &str) -> String {
    let words = line.split_whitespace().collect_vec();
    match words.as_slice() {
        [_name, ttl, _class, "SOA", ..] => format!("{ttl} SOA"),
        [_name, ttl, _class, rest @ ..] => format!("{ttl} {}", rest.join(" ")),
        _ => panic!("this is no record: {line}"),
    }
}

/// Starts a dnsmasq on loopback, which reads no file and knows only what `flags` tell it.
fn start_dnsmasq(flags: &str) -> Daemon {
    let address = free_address();
    let port = address.port();
    let line = format!(
        "-k -C /dev/null --pid-file= -8 /dev/null --no-resolv --no-hosts -z -a 127.0.0.1 -p {port} {flags}"
    );
    Daemon::start(Command::new("dnsmasq").args(line.split(' ')), address)
}

#[test]
fn a_blocklist_answers_for_both_kinds_of_address_and_a_second_question_costs_no_lookup() {
    if !has_peers() {
        return;
    }
    let long = "x".repeat(600);
    let list = format!("net,why\n192.0.2.0/24,spam\n2001:db8::/32,bots\n198.51.100.7,{long}\n");
    let (sandbox, mut servers) = serve_list(&list, "--match network --format csv --header");
    let (proxy, port) =
        start_dns_proxy(&sandbox, &servers, "--zone BL.test --ttl 9000 --timeout 2");
    let resolver = start_dnsmasq(&format!("--server=/bl.test/127.0.0.1#{port}"));
    let resolver_port = resolver.address.port();

    // A blocklist is asked about an address backwards. This one is 2001:db8::1.
    let six = format!("1{}.8.b.d.0.1.0.0.2", ".0".repeat(23));
    for (port, line, status, data) in [
        (resolver_port, "99.2.0.192.bl.test", "NOERROR", "A 127.0.0.2"),
        (resolver_port, "99.2.0.192.bl.test TXT", "NOERROR", r#"\"why\":\"spam\"}""#),
        (port, "99.2.0.192.bl.test AAAA +tcp", "NOERROR", "SOA"),
        (resolver_port, "99.3.0.192.bl.test", "NXDOMAIN", "SOA"),
        (port, "99.3.0.192.bl.test TXT", "NXDOMAIN", "SOA"),
        (port, &format!("{six}.bl.test +tcp"), "NOERROR", "A 127.0.0.2"),
        (port, "7.100.51.198.bl.test TXT +noedns", "NOERROR", r#"xx\"}""#),
        (port, "2.0.0.127.bl.test", "NOERROR", "A 127.0.0.2"),
        (port, "1.0.0.127.bl.test", "NXDOMAIN", "SOA"),
        (port, "0.192.bl.test", "NOERROR", "SOA"),
        (port, "bl.test SOA", "NOERROR", "SOA"),
        (port, "99.2.0.192.other.test", "REFUSED", ""),
        (port, "bl.test +edns=1 +noednsnegotiation", "BADVERS", ""),
        (port, "bl.test +opcode=5", "NOTIMP", ""),
    ] {
        let reply = dig(port, line);
        assert!(reply.starts_with(status) && reply.ends_with(data), "{line}: {reply}");
    }
    assert_eq!(proxy.metric("pirx_proxy_lookups_total"), 4.0);
    assert_eq!(dig(port, "1.2.0.192.bl.test"), "NOERROR, 9000 A 127.0.0.2");
    assert_eq!(dig(port, "1.3.0.192.bl.test"), "NXDOMAIN, 9000 SOA");
    servers.iter_mut().for_each(Server::kill);
    assert_eq!(dig(port, "2.3.0.192.bl.test"), "SERVFAIL");

    // Whole words only, since a time, a port or a version may have the same digits within it.
    let log = proxy.log();
    assert!(log.split(|c: char| !c.is_alphanumeric()).all(|word| word != "192"), "{log}");
}

#[test]
fn a_filter_between_two_resolvers_follows_an_update_and_outlasts_a_death() {
    if !has_peers() {
        return;
    }
    let (sandbox, mut servers) = serve_list(NAMES, "--match domain");
    let behind = start_dnsmasq("--address=/#/192.0.2.1 --local-ttl=5000");
    let flags = format!("--upstream {} --tolerate 1 --timeout 2", behind.address);
    let (_lasting, port) = start_dns_proxy(&sandbox, &servers, &flags);
    assert_eq!(dig(port, "a.ads.example"), "NXDOMAIN, 60 SOA");
    assert_eq!(dig(port, "fine.example"), "NOERROR, 60 A 192.0.2.1");

    // With a lifetime of 0 no answer is cached, so an update shows at once.
    let (_proxy, port) = start_dns_proxy(&sandbox, &servers, &format!("{flags} --ttl 0"));
    let before = start_dnsmasq(&format!("--server=127.0.0.1#{port}"));
    let status =
        |line: &str| dig(before.address.port(), line).split(',').next().unwrap().to_owned();
    let names = ["WWW.Spy.test", "a*b.ads.example +tcp", "new.example", "bads.example +tcp"];
    assert_eq!(names.map(status), ["NXDOMAIN", "NXDOMAIN", "NOERROR", "NOERROR"]);

    sandbox.write("list.txt", "ads.example\nnew.example\n");
    sandbox.pirx("update db --from list.txt").succeeds();
    servers.iter().for_each(|server| server.reload("now serving"));
    servers[2].kill();
    assert_eq!(names.map(status), ["NOERROR", "NXDOMAIN", "NXDOMAIN", "NOERROR"]);

    drop(behind);
    assert_eq!(dig(port, "fine.example"), "SERVFAIL");
    assert_eq!(dig(port, "ads.example"), "NXDOMAIN, 0 SOA");
    servers[1].kill();
    assert_eq!(dig(port, "ads.example"), "SERVFAIL");
}

/// A DNS message that asks for the A record of `ads.example.bl`.
const QUESTION: &[u8] = b"\xAB\xCD\0\0\0\x01\0\0\0\0\0\0\x03ads\x07example\x02bl\0\0\x01\0\x01";
const HEADER_BYTES: usize = 12;
const NOERROR: u8 = 0;
const FORMERR: u8 = 1;

/// Sends `message`, and returns the response code of the next reply, which must bear its ID.
fn response_code(socket: &UdpSocket, message: &[u8]) -> u8 {
    let mut reply = [0; 2000];
    socket.send(message).unwrap();
    socket.recv(&mut reply).unwrap();
    assert_eq!(reply[..2], message[..2]);
    reply[3] & 0x0F
}

fn assert_survives_bad_datagrams(port: u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();

    let header = &QUESTION[..HEADER_BYTES];
    let cut_short = &QUESTION[..20];
    let name_points_at_itself = [header, b"\xC0\x0C\0\x01\0\x01"].concat();
    let oversized = [header, &[63; 60_000]].concat();
    let asks_nothing = [0; HEADER_BYTES];
    for message in [cut_short, &name_points_at_itself, &oversized, &asks_nothing] {
        assert_eq!(response_code(&socket, message), FORMERR);
    }

    // The first three bytes are spared, since they hold the ID and the bit that marks a reply.
    let mut rng = SmallRng::seed_from_u64(26);
    for _ in 0..300 {
        let mut changed = QUESTION.to_vec();
        changed[rng.random_range(3..QUESTION.len())] = rng.random();
        response_code(&socket, &changed);
    }

    // Neither a scrap nor a reply gets a reply, so the next reply to come is the question's.
    socket.send(b"\x01").unwrap();
    socket.send(b"\0\0\x80\0\0\0\0\0\0\0\0\0").unwrap();
    assert_eq!(response_code(&socket, QUESTION), NOERROR);
}

/// Sends an empty message, 200 questions and half a message. Each question must be answered.
fn assert_survives_a_bad_stream(port: u16) {
    // Over TCP, each message follows its length in two bytes.
    let framed = [&[0, QUESTION.len() as u8], QUESTION].concat();
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.write_all(&[&[0, 0], &framed.repeat(200)[..], b"\xFF\xFFcut"].concat()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();

    let mut replies = Vec::new();
    stream.read_to_end(&mut replies).unwrap();
    let listed = [127, 0, 0, 2];
    assert_eq!(replies.windows(4).filter(|four| *four == listed).count(), 200);
}

#[test]
fn malformed_and_oversized_messages_are_refused_and_the_next_is_answered() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl");
    assert_survives_bad_datagrams(port);
    assert_survives_a_bad_stream(port);
    assert!(!proxy.log().contains("panic"));
}
