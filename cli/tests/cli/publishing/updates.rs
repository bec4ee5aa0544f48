//! A publisher updates a table, operators install it, and clients follow, as `docs/deploying.md` says.

use std::{thread, time::SystemTime};

use itertools::Itertools;
use pirx::{
    client::{Client, blocking},
    table::Manifest,
};

use crate::support::{Sandbox, Server, has_gpu, while_repeating};

const ROWS: usize = 20_000;

/// The keys that each update under lookups gives its own sequence number.
const CHANGING_KEYS: [&str; 3] = ["k1", "k500", "k19999"];

/// Builds a table on two replicas, signed by the key in `secret`, in which every value is 1.
/// Returns its sandbox and the publisher's public key.
fn signed_table(flags: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    let rows = (0..ROWS).map(|i| format!("{:0100},k{i}\n", 1)).join("");
    sandbox.write("t.csv", format!("value,key\n{rows}"));
    let public = sandbox.keygen("secret");
    let build =
        "build t.csv --key key --header --layout compact --code replica:n=2 --sign secret --out db";
    sandbox.pirx(&format!("{build} {flags}")).succeeds();
    (sandbox, public)
}

fn install(sandbox: &Sandbox, server: usize) {
    sandbox.pirx(&format!("install db/server-{server} live/server-{server}")).succeeds();
}

/// Installs the newest version for each server in turn, and waits until that server has switched.
fn roll_out(sandbox: &Sandbox, servers: &[Server]) {
    for (number, server) in servers.iter().enumerate() {
        install(sandbox, number);
        server.switch_to(sandbox.manifest().version());
    }
}

fn install_and_serve(sandbox: &Sandbox, backend: &str) -> Vec<Server> {
    install(sandbox, 0);
    install(sandbox, 1);
    sandbox.serve_all("live", backend)
}

/// Looks up [`CHANGING_KEYS`], and returns the sequence number that all their values must be.
fn look_up(client: &blocking::Client) -> u64 {
    let lookup = client.get(CHANGING_KEYS).unwrap();
    let sequence = lookup.manifest.sequence();
    let values = lookup.records.iter().map(|records| records[0].get("value").unwrap());
    assert_eq!(values.map(|value| value.parse::<u64>().unwrap()).collect_vec(), [sequence; 3]);
    sequence
}

/// Publishes a version in which [`CHANGING_KEYS`] have the value `sequence`.
fn update(sandbox: &Sandbox, sequence: u64) {
    let rows = CHANGING_KEYS.map(|key| format!("{sequence},{key}\n")).concat();
    sandbox.write("new.csv", format!("value,key\n{rows}"));
    sandbox.pirx("update db --put new.csv --sign secret").succeeds();
}

/// Rolls out this many updates while lookups go on. Returns one server's memory after each.
fn update_under_lookups(backend: &str, updates: u64) -> Vec<u64> {
    let (sandbox, public) = signed_table("");
    let servers = install_and_serve(&sandbox, backend);
    let client = Client::builder(servers.iter().map(Server::url))
        .publisher(public.parse().unwrap())
        .build_blocking()
        .unwrap();

    let mut seen = Vec::new();
    let mut memory = Vec::new();
    while_repeating(
        || seen.push(look_up(&client)),
        || {
            for sequence in 2..2 + updates {
                update(&sandbox, sequence);
                roll_out(&sandbox, &servers);
                assert_eq!(look_up(&client), sequence);
                memory.push(servers[0].resident_bytes());
            }
        },
    );
    assert!(seen.len() > 1 && seen.is_sorted(), "{seen:?}");

    // A server logs each part that it loads, and part 0 belongs to the base.
    let log = servers[0].log();
    assert_eq!(log.matches(" part=0").count(), 1, "{log}");
    servers[0].assert_untroubled();
    memory
}

#[test]
fn fifty_updates_under_lookups_fail_none_mix_none_and_load_the_base_once() {
    let memory = update_under_lookups("cpu", 50);
    // A copy of the base for each version would take 2 MB more each time.
    assert!(memory[49] <= memory[10] + (8 << 20), "{memory:?}");
}

#[test]
fn versions_share_their_base_on_the_gpu() {
    if has_gpu() {
        update_under_lookups("gpu", 3);
    }
}

#[test]
fn get_holds_the_servers_to_the_publishers_key_and_its_expiry() {
    let (sandbox, public) = signed_table("--expires 1s");
    let servers = install_and_serve(&sandbox, "cpu");
    let get = |key: &str| sandbox.get(&servers, &format!("k1 --publisher {key}"));
    let expiry = sandbox.manifest().expires().unwrap();
    thread::sleep(expiry.duration_since(SystemTime::now()).unwrap_or_default());
    get(&public).fails("expired on");
    sandbox.get(&servers, "k1").succeeds().notes("has expired");

    sandbox.write("gone", "k2\r\nnobody\r\n");
    sandbox.pirx("update db --delete gone").fails("give --sign");
    sandbox
        .pirx("update db --delete gone --sign secret --expires 7d")
        .succeeds()
        .notes("1 key to delete had no record");
    roll_out(&sandbox, &servers);
    get(&public).succeeds();
    sandbox.get(&servers, "k2").exits(1);
    get(&sandbox.keygen("other")).fails("must be signed by");

    // A secret key that is given in the wrong place must not be echoed.
    let secret = sandbox.read_text("secret");
    let digits = &secret.trim()[secret.len() - 30..];
    get(&secret).exits(2).never_notes(digits);
    sandbox.pirx(&format!("update db --sign {secret}")).exits(2).never_notes(digits);
    assert!(!servers[0].log().contains(digits));
}

#[test]
fn an_update_that_runs_out_of_room_changes_nothing() {
    let (sandbox, _) = signed_table("");
    let before = sandbox.manifest();
    let rows = (0..1000).map(|i| format!("{i:0100},k{i}\n")).join("");
    sandbox.write("new.csv", format!("value,key\n{rows}"));

    sandbox.pirx_with_room(60, "update db --put new.csv --sign secret").fails("cannot write");
    assert_eq!(sandbox.manifest().version(), before.version());
    assert_eq!(sandbox.list("db").len(), 4);
    sandbox.pirx("check db/server-0").succeeds();

    sandbox.pirx("update db --put new.csv --sign secret").succeeds();
    sandbox.pirx("update db --put t.csv --sign secret").succeeds().notes("the base was rebuilt");
}

/// Builds a table of 1 MiB that holds only the byte `fill`.
fn build_filled(sandbox: &Sandbox, fill: u8) -> Manifest {
    sandbox.write("t", vec![fill; 1 << 20]);
    sandbox.pirx("build t --record-size 64 --code replica:n=2 --out db").succeeds();
    sandbox.manifest()
}

#[test]
fn the_live_version_keeps_the_card_through_builds() {
    if !has_gpu() {
        return;
    }
    let sandbox = Sandbox::new();
    build_filled(&sandbox, 1);
    let server = sandbox.serve("db/server-0 --adapter 0,0 --gpu-memory 1100KiB");
    for fill in [2, 3] {
        let manifest = build_filled(&sandbox, fill);
        let version = manifest.version();
        server.switch_to(version);

        let bytes = manifest.rows(0) * manifest.row_bytes();
        let gauge = format!(
            "pirx_resident_bytes{{database=\"t\",version=\"{version}\",shard=\"0\"}} {bytes}\n"
        );
        let metrics = server.get("/metrics");
        assert!(metrics.contains(&gauge), "{gauge}{metrics}");
    }
}

#[test]
fn an_update_that_halves_the_table_warns_once() {
    let sandbox = Sandbox::new();
    sandbox.write("t.txt", "a.test\nb.test\nc.test\n");
    sandbox.write("gone", "a.test\nb.test\n");
    sandbox.pirx("build t.txt --layout compact --out db").succeeds();
    let run = sandbox.pirx("update db --delete gone").succeeds();
    assert_eq!(run.stderr.matches("under half the 3 of the last").count(), 1);
}
