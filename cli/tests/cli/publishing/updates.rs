//! A publisher updates a table, operators install it, and clients follow, all as `docs/deploying.md` says.

use std::{
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use crate::support::{Sandbox, Server, has_gpu, run};
use itertools::Itertools;
use pirx::{client::Client, table::Manifest};
use rustix::process::Signal;

const ROWS: usize = 20_000;

/// A signed table on two replicas, and the publisher's key.
fn publish(flags: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.csv",
        format!("value,key\n{}", (0..ROWS).map(|i| format!("{:0100},k{i}\n", 1)).join("")),
    );
    let public = sandbox.pirx("keygen --out secret").succeeds().text().trim().to_owned();
    let build =
        "build t.csv --key key --header --layout compact --code replica:n=2 --sign secret --out db";
    sandbox.pirx(&format!("{build} {flags}")).succeeds();
    (sandbox, public)
}

fn version(sandbox: &Sandbox) -> String {
    Manifest::from_json(sandbox.read("db/manifest.json")).unwrap().version().into()
}

fn install(sandbox: &Sandbox, server: usize) {
    sandbox.pirx(&format!("install db/server-{server} live/server-{server}")).succeeds();
}

fn roll_out(sandbox: &Sandbox, servers: &[Server]) {
    for (number, server) in servers.iter().enumerate() {
        install(sandbox, number);
        server.signal(Signal::HUP);
        server.await_log(&format!("now serving database=\"t\" version=\"{}\"", version(sandbox)));
    }
}

fn serve(sandbox: &Sandbox, backend: &str) -> Vec<Server> {
    (0..2).for_each(|server| install(sandbox, server));
    sandbox.serve_all("live", backend)
}

fn update_under_lookups(backend: &str, updates: u64) {
    let (sandbox, public) = publish("");
    let servers = serve(&sandbox, backend);
    let client =
        Client::builder(servers.iter().map(Server::url)).publisher(public.parse().unwrap());
    let client = client.build_blocking().unwrap();
    let is_over = AtomicBool::new(false);
    let keys = ["k1", "k500", "k19999"];
    // Each version gives those keys its own number.
    let look_up = || {
        let lookup = client.get(keys).unwrap();
        let values =
            lookup.records.iter().map(|records| records[0].get("value").unwrap().parse().unwrap());
        assert_eq!(values.collect::<Vec<u64>>(), [lookup.manifest.sequence(); 3]);
        lookup.manifest.sequence()
    };
    let memory = thread::scope(|scope| {
        let stream = scope.spawn(|| {
            let seen = std::iter::from_fn(|| (!is_over.load(Relaxed)).then(look_up)).collect_vec();
            assert!(seen.is_sorted() && seen.len() > 1);
        });
        let updating = scope.spawn(|| {
            let update = |sequence| {
                sandbox.write(
                    "new.csv",
                    format!(
                        "value,key\n{}",
                        keys.map(|key| format!("{sequence},{key}\n")).concat()
                    ),
                );
                sandbox.pirx("update db --put new.csv --sign secret").succeeds();
                roll_out(&sandbox, &servers);
                assert_eq!(look_up(), sequence);
                servers[0].resident_bytes()
            };
            (2..2 + updates).map(update).collect_vec()
        });
        let memory = updating.join();
        is_over.store(true, Relaxed);
        stream.join().unwrap();
        memory.unwrap()
    });
    let log = servers[0].log_but_for_software();
    assert!(log.matches(" part=0").count() == 1 && !log.contains("WARN"), "{log}");
    // A copy of the base for each version would take 2 MB more each time.
    assert!(
        backend == "gpu" || memory[memory.len() - 1] <= memory[memory.len() / 5] + (8 << 20),
        "{memory:?}"
    );
}

#[test]
fn fifty_updates_under_lookups_fail_none_mix_none_and_load_the_base_once() {
    update_under_lookups("cpu", 50);
}

#[test]
fn versions_share_their_base_on_the_gpu() {
    if has_gpu("versions_share_their_base_on_the_gpu") {
        update_under_lookups("gpu", 3);
    }
}

#[test]
fn get_holds_the_servers_to_the_publishers_key_and_its_expiry() {
    let (sandbox, public) = publish("--expires 1s");
    let servers = serve(&sandbox, "cpu");
    let get = |key: &str| sandbox.get(&servers, &format!("k1 --publisher {key}"));
    let expiry = Manifest::from_json(sandbox.read("db/manifest.json")).unwrap().expires().unwrap();
    thread::sleep(expiry.elapsed().err().map_or(Duration::ZERO, |early| early.duration()));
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
    get(sandbox.pirx("keygen --out other").succeeds().text()).fails("must be signed by");

    let secret = String::from_utf8(sandbox.read("secret")).unwrap();
    let digits = &secret.trim()[secret.len() - 30..];
    let mistakes = [get(&secret), sandbox.pirx(&format!("update db --sign {secret}"))];
    assert!(mistakes.into_iter().all(|run| !run.exits(2).stderr.contains(digits)));
    assert!(!servers[0].log().contains(digits));
}

#[test]
fn an_update_that_runs_out_of_room_changes_nothing() {
    let (sandbox, _) = publish("");
    let before = version(&sandbox);
    sandbox.write(
        "new.csv",
        format!("value,key\n{}", (0..1000).map(|i| format!("{i:0100},k{i}\n")).join("")),
    );
    // With the signal ignored, a write past the limit on a file's size fails as on a full disk.
    let script = "trap '' XFSZ; ulimit -f 60; exec \"$0\" update db --put new.csv --sign secret";
    run(Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_pirx")])
        .current_dir(sandbox.path("")))
    .fails("cannot write");
    assert_eq!(
        (version(&sandbox), std::fs::read_dir(sandbox.path("db")).unwrap().count()),
        (before, 4)
    );
    sandbox.pirx("check db/server-0").succeeds();
    sandbox.pirx("update db --put new.csv --sign secret").succeeds();
    sandbox.pirx("update db --put t.csv --sign secret").succeeds().notes("the base was rebuilt");
}

#[test]
fn the_live_version_keeps_the_card_through_builds() {
    if !has_gpu("the_live_version_keeps_the_card_through_builds") {
        return;
    }
    let sandbox = Sandbox::new();
    let build = |fill: u8| {
        sandbox.write("t", vec![fill; 1 << 20]);
        sandbox.pirx("build t --record-size 64 --code replica:n=2 --out db").succeeds();
        let manifest = Manifest::from_json(sandbox.read("db/manifest.json")).unwrap();
        (manifest.version().to_owned(), manifest.rows(0) * manifest.row_bytes())
    };
    build(1);
    let server = sandbox.serve("db/server-0 --adapter 0,0 --gpu-memory 1100KiB");
    for fill in [2, 3] {
        let (version, bytes) = build(fill);
        server.signal(Signal::HUP);
        server.await_log(&format!("now serving database=\"t\" version=\"{version}\""));
        let gauge = format!(
            "pirx_resident_bytes{{database=\"t\",version=\"{version}\",shard=\"0\"}} {bytes}\n"
        );
        assert!(server.get("/metrics").contains(&gauge), "{gauge}{}", server.get("/metrics"));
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
