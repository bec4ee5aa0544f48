//! Servers move to a new version one by one, while lookups go on.

use std::{
    sync::mpsc::{self, Receiver},
    thread,
};

use crate::support::{Sandbox, Server};
use itertools::Itertools;
use pirx::client::{Client, blocking};
use rustix::process::Signal;

/// Builds a table whose every value is its sequence number, and returns its version.
fn publish(sandbox: &Sandbox, sequence: usize) -> String {
    // The versions differ in shape too.
    let rows = (0..100 * sequence).map(|key| format!("k{key},{sequence}\n"));
    sandbox.write("t.csv", format!("key,value\n{}", rows.collect::<String>()));
    sandbox.pirx("build t.csv --out db").succeeds();
    let manifest = pirx::table::Manifest::from_json(sandbox.read("db/manifest.json")).unwrap();
    manifest.version().into()
}

fn update(server: &Server, version: &str) {
    server.signal(Signal::HUP);
    server.await_log(version);
}

/// The sequence number that one lookup used, which all its records must bear.
fn look_up(client: &blocking::Client) -> u64 {
    let lookup = client.get((0..100).step_by(9).map(|key| format!("k{key}"))).unwrap();
    let sequence = lookup.manifest.sequence();
    for records in &lookup.records {
        let values = records.iter().map(|record| record.get("value").unwrap()).collect_vec();
        assert_eq!(values, [sequence.to_string()]);
    }
    sequence
}

/// What a lookup that begins after now uses.
fn next(lookups: &Receiver<u64>) -> u64 {
    lookups.try_iter().for_each(drop);
    lookups.iter().nth(1).expect("a lookup failed")
}

#[test]
fn a_roll_out_fails_no_lookup_and_mixes_no_versions() {
    let sandbox = Sandbox::new();
    publish(&sandbox, 1);
    let servers = sandbox.serve_all("db", "cpu");
    let client = Client::builder(servers.iter().map(Server::url)).build_blocking().unwrap();
    thread::scope(|scope| {
        let streams = [0, 1].map(|_| {
            let (sender, lookups) = mpsc::channel();
            let client = &client;
            scope.spawn(move || while sender.send(look_up(client)).is_ok() {});
            lookups
        });
        for sequence in 2..=4 {
            let version = publish(&sandbox, sequence as usize);
            for server in &servers {
                assert_eq!(streams.each_ref().map(next), [sequence - 1; 2]);
                update(server, &version);
            }
        }
        assert_eq!(streams.each_ref().map(next), [4; 2]);
    });
}

#[test]
fn get_says_which_version_it_used_and_keeps_to_a_pinned_one() {
    let sandbox = Sandbox::new();
    let first = publish(&sandbox, 1);
    sandbox.write("first.json", sandbox.read("db/manifest.json"));
    let servers = sandbox.serve_all("db", "cpu");
    let value = |flags, version| {
        sandbox.get(&servers, &format!("k1 {flags}")).succeeds().notes(version).json()[0]["value"]
            .clone()
    };

    let second = publish(&sandbox, 2);
    servers[..3].iter().for_each(|server| update(server, &second));
    assert_eq!(value("", &first), "1");
    sandbox.get(&servers, "k1 --manifest db/manifest.json").fails(servers[3].url()).notes("409");
    update(&servers[3], &second);
    assert_eq!(value("", &second), "2");
    assert_eq!(value("--manifest first.json", &first), "1");

    let third = publish(&sandbox, 3);
    servers.iter().for_each(|server| update(server, &third));
    sandbox.get(&servers, "k1 --manifest first.json").fails(&first);
}
