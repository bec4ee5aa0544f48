//! Its DNS side, with `dig` as the client and dnsmasq before and behind it.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    process::{Child, Command},
    time::Duration,
};

use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::{NAMES, proxy, serve};
use crate::support::{Sandbox, Server, run, skip};

fn has_peers(test: &str) -> bool {
    let found =
        ["dig", "dnsmasq"].iter().all(|program| Command::new(program).arg("-v").output().is_ok());
    if !found {
        skip(test, "dig and dnsmasq (on Debian, bind9-dnsutils and dnsmasq-base)");
    }
    found
}

/// A proxy, and its port for DNS.
fn start(sandbox: &Sandbox, servers: &[Server], flags: &str) -> (Server, u16) {
    let mut proxy = proxy(sandbox, servers, &format!("--dns 0 {flags}"));
    let port = proxy.next_line().trim().strip_prefix("dns on 127.0.0.1:").unwrap().parse().unwrap();
    (proxy, port)
}

/// The status, and then the lifetime, type and data of each record.
fn dig(port: u16, line: &str) -> String {
    let line = format!(
        "-r @127.0.0.1 -p {port} +time=20 +tries=1 +noall +comments +answer +authority {line}"
    );
    let output = run(Command::new("dig").args(line.split(' '))).succeeds();
    let status =
        output.text().split("status: ").last().unwrap().split(',').next().unwrap().to_owned();
    let records = output.text().lines().filter(|line| !line.is_empty() && !line.starts_with(';'));
    let record = |line: &str| match line.split_whitespace().collect_vec()[..] {
        [_, ttl, _, "SOA", ..] => format!("{ttl} SOA"),
        [_, ttl, _, ref rest @ ..] => format!("{ttl} {}", rest.join(" ")),
        _ => panic!("{line}"),
    };
    [status].into_iter().chain(records.map(record)).join(", ")
}

/// Killed when dropped.
struct Dnsmasq(Child, u16);

impl Dnsmasq {
    fn start(flags: &str) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let line = format!(
            "-k -C /dev/null --pid-file= -8 /dev/null --no-resolv --no-hosts -z -a 127.0.0.1 -p {port} {flags}"
        );
        let mut own = Self(Command::new("dnsmasq").args(line.split(' ')).spawn().unwrap(), port);
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(own.0.try_wait().unwrap().is_none(), "dnsmasq has ended");
        }
        own
    }
}

impl Drop for Dnsmasq {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn a_blocklist_answers_for_both_kinds_of_address_and_a_second_question_costs_no_lookup() {
    if !has_peers("a_blocklist_answers_for_both_kinds_of_address") {
        return;
    }
    let long = "x".repeat(600);
    let list = format!("net,why\n192.0.2.0/24,spam\n2001:db8::/32,bots\n198.51.100.7,{long}\n");
    let (sandbox, mut servers) = serve(&list, "--match network --format csv --header");
    let (proxy, port) = start(&sandbox, &servers, "--zone BL.test --ttl 9000 --timeout 2");
    let resolver = Dnsmasq::start(&format!("--server=/bl.test/127.0.0.1#{port}"));
    let six = format!("1{}.8.b.d.0.1.0.0.2", ".0".repeat(23));
    for (port, line, status, data) in [
        (resolver.1, "99.2.0.192.bl.test", "NOERROR", "A 127.0.0.2"),
        (resolver.1, "99.2.0.192.bl.test TXT", "NOERROR", r#"\"why\":\"spam\"}""#),
        (port, "99.2.0.192.bl.test AAAA +tcp", "NOERROR", "SOA"),
        (resolver.1, "99.3.0.192.bl.test", "NXDOMAIN", "SOA"),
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
    assert!(!proxy.log().contains("192"), "{}", proxy.log());
}

#[test]
fn a_filter_between_two_resolvers_follows_an_update_and_outlasts_a_death() {
    if !has_peers("a_filter_between_two_resolvers") {
        return;
    }
    let (sandbox, mut servers) = serve(NAMES, "--match domain");
    let behind = Dnsmasq::start("--address=/#/192.0.2.1 --local-ttl=5000");
    let flags = format!("--upstream 127.0.0.1:{} --tolerate 1 --timeout 2", behind.1);
    let (_lasting, port) = start(&sandbox, &servers, &flags);
    assert_eq!(
        ["a.ads.example", "fine.example"].map(|name| dig(port, name)),
        ["NXDOMAIN, 60 SOA", "NOERROR, 60 A 192.0.2.1"]
    );

    let (_proxy, port) = start(&sandbox, &servers, &format!("{flags} --ttl 0"));
    let before = Dnsmasq::start(&format!("--server=127.0.0.1#{port}"));
    let status = |line: &str| dig(before.1, line).split(',').next().unwrap().to_owned();
    let names = ["WWW.Spy.test", "a*b.ads.example +tcp", "new.example", "bads.example +tcp"];
    assert_eq!(names.map(status), ["NXDOMAIN", "NXDOMAIN", "NOERROR", "NOERROR"]);
    sandbox.write("list.txt", "ads.example\nnew.example\n");
    sandbox.pirx("update db --from list.txt").succeeds();
    servers.iter().for_each(|server| server.reload("now serving"));
    servers[2].kill();
    assert_eq!(names.map(status), ["NOERROR", "NXDOMAIN", "NXDOMAIN", "NOERROR"]);
    drop(behind);
    assert_eq!(
        ["fine.example", "ads.example"].map(|name| dig(port, name)),
        ["SERVFAIL", "NXDOMAIN, 0 SOA"]
    );
    servers[1].kill();
    assert_eq!(dig(port, "ads.example"), "SERVFAIL");
}

#[test]
fn malformed_and_oversized_messages_are_refused_and_the_next_is_answered() {
    let (sandbox, servers) = serve(NAMES, "--match domain");
    let (proxy, port) = start(&sandbox, &servers, "--zone bl");
    let query = b"\xAB\xCD\0\0\0\x01\0\0\0\0\0\0\x03ads\x07example\x02bl\0\0\x01\0\x01";
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let code = |message: &[u8]| {
        let mut reply = [0; 2000];
        socket.send(message).unwrap();
        socket.recv(&mut reply).unwrap();
        assert_eq!(reply[..2], message[..2]);
        reply[3] & 15
    };
    let looping = [&query[..12], b"\xC0\x0C\0\x01\0\x01"].concat();
    let oversized = [&query[..12], &[63; 60_000]].concat();
    assert_eq!([&query[..20], &looping, &oversized, &[0; 12]].map(code), [1; 4]);
    let rng = &mut SmallRng::seed_from_u64(26);
    for _ in 0..300 {
        let mut changed = *query;
        changed[rng.random_range(3..query.len())] = rng.random();
        code(&changed);
    }
    // Neither a scrap nor a reply gets a reply.
    for silent in [&b"\x01"[..], b"\0\0\x80\0\0\0\0\0\0\0\0\0"] {
        socket.send(silent).unwrap();
    }
    assert_eq!(code(query), 0);

    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let mut replies = Vec::new();
    let framed = [&[0, query.len() as u8], &query[..]].concat();
    stream.write_all(&[&[0, 0], &framed.repeat(200)[..], b"\xFF\xFFcut"].concat()).unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    stream.read_to_end(&mut replies).unwrap();
    assert_eq!(replies.windows(4).filter(|four| *four == [127, 0, 0, 2]).count(), 200);
    assert!(!proxy.log().contains("panic"));
}
