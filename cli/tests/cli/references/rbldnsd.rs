//! rbldnsd's datasets: the same addresses and texts must answer for every key.

use std::{
    fs::{self, Permissions},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    os::unix::fs::PermissionsExt,
    process::Command,
};

use hickory_proto::rr::RecordType;
use itertools::Itertools;
use rand::{RngExt, rngs::SmallRng, seq::IndexedRandom};
use serde_json::Value;

use super::{DnsServer, look_up, names, pick, seeds};
use crate::{
    proxy::{asking::ask, dns::start_dns_proxy},
    support::{Sandbox, free_address, has_program},
};

const VALUES: [&str; 13] = [
    "",
    "",
    " # a comment",
    " ; another",
    " :3",
    " :127.0.1.4:",
    "\t:127.5 : spaced, $ # and no comment",
    " :10.1.6:$1/$ costs $$5, $7",
    " its own text; for $",
    " == outside the base",
    " r$$1",
    " :0:refused",
    " :9 refused",
];
const SETTINGS: [&str; 6] =
    [":127.0.0.7:see $1 about $", ":8", ":127.2.0.9:", "# a comment", "$TTL 60", ":x:refused"];

/// A dataset of `entries`, some of them excluded, among values and settings.
fn dataset(rng: &mut SmallRng, opening: &str, entries: Vec<String>) -> String {
    let mut text = format!("{opening}\n#$1 the desk ($)\n$1 ignored\n");
    for entry in entries {
        if rng.random_ratio(1, 8) {
            text += &format!("{}\n", pick(rng, &SETTINGS));
        }
        text +=
            &format!("{}{entry}{}\n", pick(rng, &["", "", "", "", "!", "! "]), pick(rng, &VALUES));
    }
    text
}

/// What rbldnsd is asked for `key`.
fn question(key: &str) -> String {
    let labels = match key.parse() {
        Ok(IpAddr::V4(v4)) => v4.octets().iter().rev().join("."),
        Ok(IpAddr::V6(v6)) => format!("{:032x}", v6.to_bits()).chars().rev().join("."),
        Err(_) => key.into(),
    };
    format!("{labels}.bl.test")
}

/// The cells of `records` in one `column`, as [`DnsServer::ask`] gives an answer.
fn cells(records: &[Value], column: &str) -> Vec<String> {
    let cells = records.iter().map(|record| record[column].as_str().unwrap().to_owned());
    cells.filter(|cell| !cell.is_empty()).sorted().dedup().collect()
}

/// Compares the answers to `keys` from `text`, a dataset of this `kind`. So too through the proxy,
/// and after an export.
fn compare(kind: &str, text: &str, flags: &str, keys: &[String]) {
    if !has_program("rbldnsd", "Debian's rbldnsd") {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write("list", text);
    // rbldnsd gives up the rights of root before it reads.
    fs::set_permissions(sandbox.path(""), Permissions::from_mode(0o755)).unwrap();
    let address = free_address();
    let line = format!("-n -b 127.0.0.1/{} bl.test:{kind}:list", address.port());
    let mut command = Command::new("rbldnsd");
    let reference =
        DnsServer::start(command.args(line.split(' ')).current_dir(sandbox.path("")), address);

    sandbox.pirx(&format!("build list --code replica:n=2 --out db {flags}")).succeeds();
    let found = look_up(&sandbox, "db", keys);
    for (key, records) in keys.iter().zip(&found) {
        for (column, kind) in [("address", RecordType::A), ("text", RecordType::TXT)] {
            assert_eq!(
                cells(records, column),
                reference.ask(&question(key), kind),
                "{key} in\n{text}"
            );
        }
    }
    assert!(4 * found.iter().filter(|records| !records.is_empty()).count() > keys.len());

    let servers = sandbox.serve_all("db", "cpu");
    let (_proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl.test");
    let test_entries = ["127.0.0.1", "127.0.0.2", "test", "invalid"];
    for name in keys.iter().map(String::as_str).chain(test_entries).map(question) {
        for kind in [RecordType::A, RecordType::TXT] {
            assert_eq!(
                ask(port, &name, kind),
                ask(address.port(), &name, kind),
                "{name} in\n{text}"
            );
        }
    }

    sandbox.pirx("export --from db/server-0 --out exported").succeeds();
    sandbox.pirx("update db --from exported").succeeds();
    assert_eq!(sandbox.manifest().sequence(), 1);
    sandbox.pirx("build exported --code replica:n=2 --out again").succeeds();
    assert_eq!(look_up(&sandbox, "again", keys), found);
}

/// Addresses that lie close enough for their networks to overlap.
fn near_ip4(rng: &mut SmallRng) -> Ipv4Addr {
    let [b, c] = [(); 2].map(|()| rng.random_range(0..3));
    Ipv4Addr::new(rng.random_range(10..16), b, c, *[0, 1, 9, 127, 128, 255].choose(rng).unwrap())
}

/// The first `count` octets of `address`.
fn octets(address: Ipv4Addr, count: usize) -> String {
    address.octets()[..count].iter().join(".")
}

/// A network as `10.1.0.0/16`, `10.1/16` or `10.1`, with its first address and its length.
fn ip4_network(rng: &mut SmallRng) -> (String, Ipv4Addr, usize) {
    let length = *[8, 15, 16, 22, 23, 24, 24, 25, 25, 28, 31, 32, 32, 32].choose(rng).unwrap();
    let base = Ipv4Addr::from_bits(near_ip4(rng).to_bits() & (u32::MAX << (32 - length)));
    let count = rng.random_range(usize::div_ceil(length, 8)..=4);
    let slash = if 8 * count == length && count > 1 { String::new() } else { format!("/{length}") };
    (octets(base, count) + &slash, base, length)
}

/// A range in any spelling. Some are reversed or malformed.
fn ip4_range(rng: &mut SmallRng) -> String {
    let first = near_ip4(rng);
    let last = Ipv4Addr::from_bits(first.to_bits() + rng.random_range(0..600));
    let count = rng.random_range(2..=4);
    match rng.random_range(0..6) {
        0 => format!("{}-{}", octets(first, count), octets(last, 3)),
        1 | 2 => format!("{}-{}", octets(first, count), last.octets()[count - 1]),
        _ => format!("{}-{}", octets(first, count), octets(last, count)),
    }
}

fn ip4_keys(rng: &mut SmallRng) -> Vec<String> {
    (0..200).map(|_| near_ip4(rng).to_string()).chain(["9.0.0.1".into()]).unique().collect()
}

#[test]
fn an_ip4set_is_told_by_its_ranges_and_answers_as_rbldnsd_does() {
    for rng in &mut seeds().collect_vec() {
        let mut entries = (0..50).map(|_| ip4_network(rng).0).collect_vec();
        entries.extend((0..25).map(|_| ip4_range(rng)));
        entries.extend(
            ["0/0", "9", "9.0.0.1/24", "8/7", "010.001.002.009", "9.0.0.1x"].map(Into::into),
        );
        let text = dataset(rng, "$MAXRANGE4 /8", entries);
        compare("ip4set", &text, "", &ip4_keys(rng));
    }
}

#[test]
fn an_ip4trie_answers_as_rbldnsd_does() {
    for rng in &mut seeds().collect_vec() {
        let networks =
            (0..90).map(|_| ip4_network(rng)).unique_by(|(_, base, length)| (*base, *length));
        let entries = networks.map(|(text, ..)| text).collect();
        let text = dataset(rng, "$= <$=> at $\n0/0 everything\n!9/8", entries);
        compare("ip4trie", &text, "--match network", &ip4_keys(rng));
    }
}

fn near_ip6(rng: &mut SmallRng) -> Ipv6Addr {
    let [c, d, h] = [(); 3].map(|()| *[0, 1, 0x80, 0xbeef].choose(rng).unwrap());
    Ipv6Addr::new(0x2001, 0xdb8, c, d, 0, 0, 0, h)
}

#[test]
fn an_ip6trie_answers_as_rbldnsd_does() {
    for rng in &mut seeds().collect_vec() {
        let networks = (0..50).map(|_| {
            let length: usize = *[36, 48, 57, 64, 64, 120, 128].choose(rng).unwrap();
            (Ipv6Addr::from_bits(near_ip6(rng).to_bits() & (u128::MAX << (128 - length))), length)
        });
        let networks = networks.unique().collect_vec();
        let entries = networks.into_iter().map(|(base, length)| {
            let groups = &base.segments()[..length.div_ceil(16)];
            let groups = groups.iter().map(|group| format!("{group:X}")).join(":");
            match rng.random_range(0..3) {
                0 if length % 16 == 0 => groups,
                1 => format!("{groups}/{length}"),
                _ => format!("{base}/{length}"),
            }
        });
        let entries = entries.collect();
        let text = dataset(rng, "::1 at $", entries);
        let keys = (0..100).map(|_| near_ip6(rng).to_string()).chain(["::1".into(), "::2".into()]);
        compare("ip6trie", &text, "--format rbldnsd", &keys.unique().collect_vec());
    }
}

#[test]
fn a_dnset_answers_as_rbldnsd_does() {
    for rng in &mut seeds().collect_vec() {
        let mut keys = names(20);
        let entries = (0..120).map(|_| {
            let name = keys.choose(rng).unwrap();
            let name =
                if rng.random_ratio(1, 5) { name.to_uppercase() + "." } else { name.clone() };
            format!("{}{name}", pick(rng, &["", "*.", "."]))
        });
        let entries = entries.collect();
        let text = dataset(rng, "1.2.0.192 as $", entries);
        keys.extend(["192.0.2.1".into(), "1.2.0.192".into()]);
        compare("dnset", &text, "--match domain", &keys);
    }
}
