//! Servers move to a new version one by one, while lookups go on.

use std::{sync::mpsc, thread};

use itertools::Itertools;
use pirx::client::{Client, blocking};

use crate::support::{Sandbox, Server, next_lookup};

/// Builds a table whose every value is its sequence number, and returns its version.
fn build_version(sandbox: &Sandbox, sequence: u64) -> String {
    // Each version has more rows than the last, so that their shapes differ too.
    let rows: String = (0..100 * sequence).map(|key| format!("k{key},{sequence}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx("build t.csv --out db").succeeds();
    sandbox.manifest().version().into()
}

/// Looks up several keys, and returns the sequence number that all their records must bear.
fn look_up(client: &blocking::Client) -> u64 {
    let lookup = client.get((0..100).step_by(9).map(|key| format!("k{key}"))).unwrap();
    let sequence = lookup.manifest.sequence();
    for records in &lookup.records {
        let values = records.iter().map(|record| record.get("value").unwrap()).collect_vec();
        assert_eq!(values, [sequence.to_string()]);
    }
    sequence
}

#[test]
fn a_roll_out_fails_no_lookup_and_mixes_no_versions() {
    let sandbox = Sandbox::new();
    build_version(&sandbox, 1);
    let servers = sandbox.serve_all("db", "cpu");
    let client = Client::builder(servers.iter().map(Server::url)).build_blocking().unwrap();
    thread::scope(|scope| {
        // Each stream of lookups ends when its receiver is dropped.
        let streams = [0, 1].map(|_| {
            let (sender, lookups) = mpsc::channel();
            let client = &client;
            scope.spawn(move || while sender.send(look_up(client)).is_ok() {});
            lookups
        });
        for sequence in 2..=4 {
            let version = build_version(&sandbox, sequence);
            for server in &servers {
                assert_eq!(streams.each_ref().map(next_lookup), [sequence - 1; 2]);
                server.switch_to(&version);
            }
        }
        assert_eq!(streams.each_ref().map(next_lookup), [4; 2]);
    });
}

#[test]
fn get_says_which_version_it_used_and_keeps_to_a_pinned_one() {
    let sandbox = Sandbox::new();
    let first = build_version(&sandbox, 1);
    sandbox.write("first.json", sandbox.read("db/manifest.json"));
    let servers = sandbox.serve_all("db", "cpu");
    let value = |flags, version| {
        let found = sandbox.get(&servers, &format!("k1 {flags}")).succeeds().notes(version);
        found.json()[0]["value"].clone()
    };

    let second = build_version(&sandbox, 2);
    servers[..3].iter().for_each(|server| server.switch_to(&second));
    assert_eq!(value("", &first), "1");
    sandbox.get(&servers, "k1 --manifest db/manifest.json").fails(servers[3].url()).notes("409");
    servers[3].switch_to(&second);
    assert_eq!(value("", &second), "2");
    assert_eq!(value("--manifest first.json", &first), "1");

    let third = build_version(&sandbox, 3);
    servers.iter().for_each(|server| server.switch_to(&third));
    sandbox.get(&servers, "k1 --manifest first.json").fails(&first);
}
