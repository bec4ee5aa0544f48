//! Updates that reach a server late, in part or damaged.

use crate::support::{Sandbox, Server, publish, published};

#[test]
fn a_server_that_lags_is_named_or_else_warned_of() {
    let sandbox = published("");
    let servers = sandbox.serve_all("db", "cpu");
    publish(&sandbox, "b", "");
    servers[..3].iter().for_each(|server| server.reload("now serving"));
    let tolerant = sandbox.get(&servers, "k1 --tolerate 1").succeeds().notes(servers[3].url());
    assert_eq!(tolerant.json()[0]["value"], "1b");
    assert_eq!(sandbox.get(&servers, "k1").succeeds().notes("newer").json()[0]["value"], "1");
}

/// Replaces one shard of the share in `live` with the publisher's.
fn deliver(sandbox: &Sandbox, shard: &str) {
    sandbox.remove(&format!("live/{shard}"));
    sandbox.rename(&format!("db/server-0/{shard}"), &format!("live/{shard}"));
}

/// The value that a lookup of `k1` finds.
fn look_up(sandbox: &Sandbox, servers: &[Server]) -> String {
    sandbox.get(servers, "k1").succeeds().json()[0]["value"].as_str().unwrap().into()
}

#[test]
fn a_version_is_served_only_once_all_its_shards_are_there() {
    let flags = "--code replica:n=2 --shards 2";
    let sandbox = published(flags);
    sandbox.pirx("install db/server-0 live").succeeds();
    let mut servers =
        ["live", "db/server-1"].map(|share| sandbox.serve(&format!("{share} --backend cpu")));
    publish(&sandbox, "b", flags);
    servers[1].reload("now serving");

    deliver(&sandbox, "shard-0");
    servers[0].reload("lacks shard 1");
    assert_eq!(look_up(&sandbox, &servers), "1");
    assert_eq!(servers[0].metric("pirx_behind"), 1.0);

    servers[0] = sandbox.serve("live --backend cpu");
    assert_eq!(look_up(&sandbox, &servers), "1");
    assert_eq!(servers[0].metric("pirx_behind"), 1.0);

    deliver(&sandbox, "shard-1");
    servers[0].reload("now serving");
    assert_eq!(look_up(&sandbox, &servers), "1b");
    assert_eq!(servers[0].metric("pirx_behind"), 0.0);
}

#[test]
fn a_start_on_a_damaged_update_serves_the_version_before_it_loudly() {
    for file in ["node-0", "share.json"] {
        let sandbox = published("");
        publish(&sandbox, "b", "");
        sandbox.write(&format!("db/server-2/{file}"), "cut");
        let servers = sandbox.serve_all("db", "cpu");
        assert!(servers[2].log().lines().any(|line| line.contains("ERROR") && line.contains(file)));
        assert_eq!(servers[2].metric("pirx_behind"), 1.0);
        assert_eq!(look_up(&sandbox, &servers), "1");
    }
}
