//! A publisher changes its key, by the steps in `docs/usage.md`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pirx::client::Config;
use serde_json::json;

use crate::support::{Sandbox, Server, publish, server_flags, wait_until, while_repeating};

/// A table signed by the key in the file `old`, and the public keys of that and of the file `new`.
fn signed_table() -> (Sandbox, [String; 2]) {
    let sandbox = Sandbox::new();
    let keys = ["old", "new"].map(|name| sandbox.keygen(name));
    publish(&sandbox, "", "--layout compact --code replica:n=2 --sign old");
    (sandbox, keys)
}

fn follow(sandbox: &Sandbox, publishers: &str) -> [Server; 2] {
    [0, 1].map(|share| {
        let follow = format!("--follow db/server-{share} --every 50ms {publishers}");
        sandbox.serve(&format!("share-{share} --backend cpu {follow}"))
    })
}

#[test]
fn no_lookup_fails_while_the_key_changes() {
    let (sandbox, [old, new]) = signed_table();
    let both = format!("--publisher {old} --publisher {new}");
    let servers = follow(&sandbox, &both);
    let config = json!({ "servers": servers.each_ref().map(Server::url), "publisher": [old, new] });
    let client = Config::from_json(config.to_string()).unwrap().builder().build_blocking().unwrap();

    let read = AtomicUsize::new(0);
    let look_up = || {
        let lookup = client.get(["k1"]).unwrap();
        assert_eq!(lookup.records[0][0].get("value"), Some("1"));
        sandbox.get(&servers, &format!("k1 {both}")).succeeds();
        read.store(lookup.manifest.sequence() as usize, Relaxed);
    };
    while_repeating(look_up, || {
        assert!(wait_until(|| read.load(Relaxed) == 1));
        sandbox.pirx("update db --sign new").fails("--new-key");
        sandbox.pirx("update db --sign new --new-key").succeeds().prints("in 0 B of new files");
        assert!(wait_until(|| read.load(Relaxed) == 2));
        sandbox.pirx("update db --sign new").succeeds();
        assert!(wait_until(|| read.load(Relaxed) == 3));
    });

    sandbox.get(&servers, &format!("k1 --publisher {new}")).succeeds();
    sandbox.get(&servers, &format!("k1 --publisher {old}")).fails(&format!("signed by {new}"));
}

#[test]
fn status_tells_when_every_server_refuses_the_newest_version() {
    let (sandbox, [old, _]) = signed_table();
    let servers = follow(&sandbox, &format!("--publisher {old}"));
    let status = format!("status {}", server_flags(&servers));
    sandbox.pirx(&status).succeeds().prints("Nothing is wrong");

    sandbox.pirx("update db --sign new --new-key").succeeds();
    assert!(wait_until(|| servers.iter().all(|one| one.metric("pirx_follow_failures") > 0.0)));
    let refusal = |server: &Server| format!("{} has refused its publisher's newest", server.url());
    sandbox.pirx(&status).exits(1).prints(&refusal(&servers[0])).prints(&refusal(&servers[1]));
}
