//! The parts that need no server. Whole lookups are tested in `cli/tests`.

use itertools::Itertools;
use serde_json::json;

use super::{
    Client, Network,
    election::elect,
    roster::{Holder, Roster},
};
use crate::{Result, testing::assert_fails, wire::Database};

fn client(servers: &[&str]) -> Result<Client> {
    Client::builder(servers.iter().copied()).build()
}

fn database(name: &str, versions: &[&str]) -> Database {
    let limits = json!({"body_bytes": 1, "queries": 1, "stripes": 1, "reply_bytes": 1});
    let description = json!({
        "name": name, "version": versions[0], "versions": versions, "server": 0, "field": "gf2",
        "rows": 1, "row_bytes": 1, "shards": [], "limits": limits, "manifest": {},
    });
    serde_json::from_str(&description.to_string()).unwrap()
}

/// The version elected when each server holds the versions in one of these texts, newest first.
fn elected(held: &[&str], tolerate: usize) -> Result<Option<String>> {
    let listing = |versions: &&str| [database("t", &versions.split(' ').collect_vec())];
    let listings = held.iter().map(listing).collect_vec();
    let listings = listings.iter().map(|listing| &listing[..]).collect_vec();
    Ok(elect(&listings, held.len() - tolerate, tolerate, &[])?.map(|(_, version)| version.into()))
}

#[test]
fn one_address_is_refused_twice_in_any_spelling() {
    for pair in [
        ["https://pir.example", "https://pir.example"],
        ["https://pir.example", "HTTPS://PIR.Example.:443/"],
        ["https://pir.example/a", "https://pir.example/b"],
        ["https://bücher.example", "https://xn--bcher-kva.example"],
        ["https://192.0.2.1", "https://[::ffff:192.0.2.1]"],
        ["http://127.0.0.1:9", "http://localhost:9"],
        ["http://127.1:9", "http://0x7f000001:09"],
        ["http://[::1]:9", "http://0.0.0.0:9"],
        ["http://127.0.0.1:9", "https://a.localhost:9"],
    ] {
        assert_fails(client(&pair), "given twice");
    }
    assert!(client(&["http://127.0.0.1:8", "http://127.0.0.1:9", "http://127.0.0.2:9"]).is_ok());
}

#[test]
fn two_names_for_one_socket_get_no_two_shares() {
    let servers =
        Network::default().servers(&["http://localhost:8", "http://localhost:9"]).unwrap();
    let (peer, limits) = ("127.0.0.1:9".parse().ok(), database("t", &["1"]).limits);
    let holder = |(share, server)| Holder { server, peer, share, limits };
    let holders = servers.into_iter().enumerate().map(holder).collect();
    assert_fails(Roster::new(1).enrol(holders), "the same socket");
}

#[test]
fn plain_http_stays_on_this_machine_unless_allowed() {
    for url in ["http://pir.example", "http://192.0.2.1", "http://localhost.pir.example"] {
        assert_fails(client(&[url]), "not encrypted");
        assert!(
            Client::builder([url]).network(Network::default().allow_http(true)).build().is_ok()
        );
    }
    assert_fails(client(&["pir.example:8080"]), "not a server's address");
    assert_fails(client(&["ftp://pir.example"]), "not a server's address");
}

#[test]
fn no_message_repeats_a_credential() {
    let with_token = |token| Network::default().token("http://localhost:9", token);
    let builder = |url| Client::builder([url]).network(with_token("hunter2").unwrap());
    for shown in [
        client(&["https://me:hunter2@pir.example"]).unwrap_err().to_string(),
        client(&["me:hunter2@pir.example"]).unwrap_err().to_string(),
        client(&["https://pir.example/?token=hunter2"]).unwrap_err().to_string(),
        with_token("hunter2\n").unwrap_err().to_string(),
        builder("http://localhost:8").build().unwrap_err().to_string(),
        format!("{:?}", builder("http://localhost:9")),
        format!("{:?}", builder("http://localhost:9").build().unwrap()),
    ] {
        assert!(!shown.contains("hunter2"), "{shown}");
    }
}

#[test]
fn the_newest_version_that_all_hold_is_elected() {
    assert_eq!(elected(&["2 1", "2 1", "2 1"], 0).unwrap().unwrap(), "2");
    assert_eq!(elected(&["10 9", "10 9"], 0).unwrap().unwrap(), "10");
    assert_eq!(elected(&["2 1", "1", "2 1"], 0).unwrap().unwrap(), "1");
    assert_eq!(elected(&["2 1", "1", "2 1"], 1).unwrap().unwrap(), "1");
    assert_eq!(elected(&["3 2", "1", "2 1"], 0).unwrap(), None);
}

#[test]
fn tolerated_liars_cannot_elect_a_version_of_their_own() {
    assert_eq!(elected(&["x", "1", "1"], 1).unwrap().unwrap(), "1");
    assert_eq!(elected(&["x 1", "x 1", "1", "1"], 2).unwrap().unwrap(), "1");
    assert_eq!(elected(&["x", "y", "2 1", "2 1"], 2).unwrap().unwrap(), "2");
    assert_fails(elected(&["x", "x", "1", "1"], 2), "pin it with --manifest");
    assert_eq!(elected(&["x x x x", "y", "1", "1"], 1).unwrap(), None);
}

#[test]
fn a_database_needs_naming_only_if_several_are_common() {
    let both = [database("a", &["1"]), database("b", &["1"])];
    assert_eq!(elect(&[&both, &both[1..]], 2, 0, &[]).unwrap(), Some(("b", "1")));
    assert_fails(elect(&[&both, &both], 2, 0, &[]), "--database: a, b");
}
