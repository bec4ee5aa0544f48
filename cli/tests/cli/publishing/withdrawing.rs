//! Taking a version back, and withdrawing those before it.

use serde_json::json;

use crate::support::{publish, published, server_flags};

const FLAGS: &str = "--layout compact --code replica:n=2";

#[test]
fn a_lookup_fails_while_one_operator_serves_what_the_other_has_withdrawn() {
    let sandbox = published(FLAGS);
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.get(&servers, "k1").succeeds();

    sandbox.write("gone.txt", "k1\n");
    let updated = sandbox.pirx("update db --delete gone.txt --withdraw").succeeds();
    updated.prints("every earlier version is withdrawn").notes("format 4");
    servers[0].reload("now serving");
    assert_eq!(servers[0].describe()["versions"], json!([sandbox.manifest().version()]));
    sandbox.get(&servers, "k1").fails("no version in common");

    servers[1].reload("now serving");
    sandbox.get(&servers, "k1").exits(1);
    sandbox.get(&servers, "k2").succeeds();
}

#[test]
fn a_revert_reaches_the_servers_like_any_version() {
    let sandbox = published(FLAGS);
    let first = sandbox.manifest();
    publish(&sandbox, "wrong", FLAGS);
    let servers = sandbox.serve_all("db", "cpu");

    sandbox.pirx("update db --revert --put t.csv").fails("cannot be used with");
    sandbox.pirx("update db --revert").succeeds().prints(first.version());
    servers.iter().for_each(|server| server.reload("now serving"));
    assert_eq!(sandbox.get(&servers, "k1").succeeds().notes("version 3-").json()[0]["value"], "1");
}

#[test]
fn status_tells_when_no_server_can_load_the_newest_version() {
    let sandbox = published("--code replica:n=2");
    publish(&sandbox, "b", "--code replica:n=2");
    for share in sandbox.shares("db") {
        sandbox.write(&format!("{share}/node-0"), "cut");
    }
    let servers = sandbox.serve_all("db", "cpu");
    let status = sandbox.pirx(&format!("status {}", server_flags(&servers)));
    status.exits(1).prints("cannot load the newest version");
}
