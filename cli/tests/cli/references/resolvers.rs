//! The settings of dnsmasq and Unbound, and policy zones: the same names must be blocked.

use std::{
    net::{IpAddr, SocketAddr, UdpSocket},
    process::Command,
    thread,
};

use hickory_proto::{
    op::Message,
    rr::{RData, Record, RecordType},
};
use itertools::Itertools;
use rand::{
    RngExt,
    rngs::SmallRng,
    seq::{IndexedRandom, SliceRandom},
};

use super::{DnsServer, look_up, names, pick, seeds};
use crate::support::{Sandbox, free_address, has_program};

/// What the upstream answers for every name.
const UPSTREAM: [&str; 2] = ["203.0.113.1", "2001:db8::1"];
const TREES: usize = 60;

/// Starts a resolver that gives every name the addresses in [`UPSTREAM`], until the tests end.
fn start_upstream() -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let mut request = [0; 4096];
        while let Ok((length, peer)) = socket.recv_from(&mut request) {
            let request = Message::from_vec(&request[..length]).unwrap();
            let query = request.queries[0].clone();
            let data = match query.query_type() {
                RecordType::AAAA => RData::AAAA(UPSTREAM[1].parse().unwrap()),
                _ => RData::A(UPSTREAM[0].parse().unwrap()),
            };
            let mut reply = Message::response(request.metadata.id, request.metadata.op_code);
            reply.metadata.recursion_available = true;
            reply.add_answer(Record::from_rdata(query.name().clone(), 60, data));
            reply.add_query(query);
            socket.send_to(&reply.to_vec().unwrap(), peer).unwrap();
        }
    });
    address
}

/// Whether `resolver` withholds an address of `name`, and gives no host of its own in its place.
fn is_blocked(resolver: &DnsServer, name: &str) -> bool {
    let answers = [RecordType::A, RecordType::AAAA].map(|kind| resolver.ask(name, kind)).concat();
    let is_sink = |ip: IpAddr| ip.is_unspecified() || ip.is_loopback();
    let is_own_host =
        |data: &String| !UPSTREAM.contains(&data.as_str()) && !data.parse().is_ok_and(is_sink);
    answers != UPSTREAM && !answers.iter().any(is_own_host)
}

/// Builds the file `list`, in the format of today's clients, and compares which names it lists.
fn compare(sandbox: &Sandbox, is_listed: impl Fn(&str) -> bool) {
    sandbox.pirx("build list --match domain --code replica:n=2 --out db").succeeds();
    assert!(sandbox.read_text("db/manifest.json").replace(' ', "").contains(r#""format":3"#));

    let keys = names(TREES).into_iter().flat_map(|name| [format!("x.{name}"), name]).collect_vec();
    let found = look_up(sandbox, "db", &keys);
    let list = sandbox.read_text("list");
    for (key, records) in keys.iter().zip(&found) {
        let tree = &key[key.find('n').unwrap()..];
        let lines = || list.lines().filter(|line| line.to_lowercase().contains(tree)).join("\n");
        assert_eq!(!records.is_empty(), is_listed(key), "{key} in\n{}", lines());
    }
    let listed = found.iter().filter(|records| !records.is_empty()).count();
    assert!((keys.len() / 10..keys.len() * 9 / 10).contains(&listed), "{listed} are listed");
}

fn in_any_case(rng: &mut SmallRng, name: &str) -> String {
    if rng.random_ratio(1, 6) { name.to_uppercase() } else { name.into() }
}

#[test]
fn a_name_is_listed_if_dnsmasq_blocks_it() {
    if !has_program("dnsmasq", "Debian's dnsmasq-base") {
        return;
    }
    let upstream = format!("127.0.0.1#{}", start_upstream().port());
    let blocking = [("address", ""), ("local", ""), ("server", ""), ("address", "#")];
    let others =
        [("address", "192.0.2.8"), ("server", "#"), ("server", &upstream), ("local", &upstream)];
    let sinks = ["0.0.0.0", "127.0.0.1"].map(|sink| ("address", sink));
    for rng in &mut seeds().collect_vec() {
        let names = names(TREES);
        let mut lines = Vec::new();
        for _ in 0..names.len() {
            let name = names.choose(rng).unwrap();
            let name = in_any_case(rng, name);
            let (domain, choices) = match rng.random_range(0..8) {
                0 => (format!("*.{name}"), &blocking[..]),
                1 | 2 => (format!(".{name}"), &blocking[..]),
                3 | 4 => (name, &sinks[..]),
                _ => (name, &others[..]),
            };
            let (option, value) = choices.choose(rng).unwrap();
            lines.push(format!("{option}=/{domain}/{value}\n"));
            // Alone, this would leave IPv4 to a wider line, and pirx has one answer for both.
            if *value == "0.0.0.0" {
                lines.push(format!("address=/{domain}/::\n"));
            }
        }
        let sandbox = Sandbox::new();
        sandbox.write("list", lines.concat());

        let address = free_address();
        let line = format!(
            "-d -C list --no-resolv --no-hosts -z -a 127.0.0.1 -p {} --server={upstream}",
            address.port()
        );
        let mut command = Command::new("dnsmasq");
        let dnsmasq =
            DnsServer::start(command.args(line.split(' ')).current_dir(sandbox.path("")), address);
        compare(&sandbox, |name| is_blocked(&dnsmasq, name));
    }
}

/// Starts Unbound with these `settings` after its own. It forwards to the upstream alone.
fn start_unbound(sandbox: &Sandbox, settings: &str) -> DnsServer {
    let address = free_address();
    let port = address.port();
    let upstream = start_upstream().port();
    let own = format!(
        r#"forward-zone:
  name: "."
  forward-addr: 127.0.0.1@{upstream}
server:
  interface: 127.0.0.1@{port}
  do-not-query-localhost: no
  module-config: "respip iterator"
  username: ""
  chroot: ""
  directory: ""
  pidfile: ""
  use-syslog: no
"#
    );
    sandbox.write("unbound.conf", own + settings);
    let mut command = Command::new("unbound");
    DnsServer::start(
        command.args(["-d", "-c", "unbound.conf"]).current_dir(sandbox.path("")),
        address,
    )
}

#[test]
fn a_name_is_listed_if_unbound_blocks_it() {
    if !has_program("unbound", "Debian's unbound") {
        return;
    }
    // The types that drop a question are left out, since only a timeout would tell.
    let types = "static refuse redirect inform_redirect always_refuse always_nxdomain always_nodata \
                 always_null transparent typetransparent always_transparent inform noview nodefault";
    let types = types.split(' ').collect_vec();
    let records = [
        "A 0.0.0.0",
        "60 IN A 127.0.0.1",
        "AAAA ::",
        "A 192.0.2.8",
        "AAAA 2001:db8::8",
        "TXT hello",
    ];
    for rng in &mut seeds().collect_vec() {
        let mut lines = Vec::new();
        // Unbound refuses data below the top of a zone that redirects.
        let mut redirected: Vec<String> = Vec::new();
        for name in names(TREES) {
            let kind = if rng.random_ratio(2, 5) { pick(rng, &types) } else { "" };
            if !kind.is_empty() {
                lines.push(format!("local-zone: \"{}.\" {kind}\n", in_any_case(rng, &name)));
            }
            if !redirected.iter().any(|below| name.ends_with(below)) {
                for _ in 0..rng.random_range(0..3) {
                    lines.push(format!("local-data: \"{name} {}\"\n", pick(rng, &records)));
                }
            }
            if kind.ends_with("redirect") {
                redirected.push(format!(".{name}"));
            }
        }
        lines.shuffle(rng);
        let sandbox = Sandbox::new();
        sandbox.write("list", format!("server:\n{}", lines.concat()));
        let unbound = start_unbound(&sandbox, "include: list\n");
        compare(&sandbox, |name| is_blocked(&unbound, name));
    }
}

/// A zone called `rpz.test`, whose owners have these `records`.
fn policy_zone(rng: &mut SmallRng, records: &[&str]) -> String {
    let mut zone =
        "$TTL 60\n$ORIGIN rpz.test.\n@ SOA ns.test. me.test. 1 60 60 60 60\n  NS ns.test.\n"
            .to_owned();
    for name in names(TREES) {
        for owner in [format!("*.{name}"), name] {
            if rng.random_ratio(1, 4) {
                zone += &format!("{} {}\n", in_any_case(rng, &owner), pick(rng, records));
            }
        }
    }
    zone
}

/// Starts NSD, which serves the file `list` as the zone `rpz.test`.
fn start_nsd(sandbox: &Sandbox) -> DnsServer {
    let address = free_address();
    let port = address.port();
    let settings = format!(
        r#"server:
  ip-address: 127.0.0.1@{port}
  rrl-ratelimit: 0
  username: ""
  zonesdir: "."
  database: ""
  pidfile: ""
  xfrdfile: ""
  xfrdir: "."
  zonelistfile: ""
remote-control:
  control-enable: no
zone:
  name: rpz.test
  zonefile: list
"#
    );
    sandbox.write("nsd.conf", settings);
    let mut command = Command::new("nsd");
    DnsServer::start(command.args(["-d", "-c", "nsd.conf"]).current_dir(sandbox.path("")), address)
}

/// Served as an ordinary zone, a policy zone shows which owner matches each name by RFC 4592.
#[test]
fn a_wildcard_covers_what_it_does_in_a_zone_that_nsd_serves() {
    if !has_program("nsd", "Debian's nsd") {
        return;
    }
    for rng in &mut seeds().collect_vec() {
        let sandbox = Sandbox::new();
        sandbox.write("list", policy_zone(rng, &["CNAME .", "CNAME *.", "CNAME rpz-passthru."]));
        let nsd = start_nsd(&sandbox);
        compare(&sandbox, |name| {
            let targets = nsd.ask(&format!("{name}.rpz.test"), RecordType::CNAME);
            targets.iter().any(|target| target != "rpz-passthru.")
        });
    }
}

/// Unbound's policies overlook a name that exists only as a domain above an owner, so here all are owners.
#[test]
fn a_name_is_listed_if_unbound_blocks_it_by_a_policy_zone() {
    if !has_program("unbound", "Debian's unbound") {
        return;
    }
    let records = ["CNAME .", "CNAME *.", "A 0.0.0.0", "CNAME rpz-passthru."];
    for rng in &mut seeds().collect_vec() {
        let mut zone = policy_zone(rng, &records);
        for name in names(TREES) {
            let owners = zone.to_lowercase();
            if owners.contains(&format!(".{name} ")) && !owners.contains(&format!("\n{name} ")) {
                zone += &format!("{name} {}\n", pick(rng, &records));
            }
        }
        let sandbox = Sandbox::new();
        sandbox.write("list", zone);
        let unbound = start_unbound(&sandbox, "rpz:\n  name: rpz.test\n  zonefile: list\n");
        compare(&sandbox, |name| is_blocked(&unbound, name));
    }
}
