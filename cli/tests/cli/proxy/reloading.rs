//! SIGHUP, which has the proxy read its files again.

use serde_json::json;

use super::{
    NAMES, asking::address, dns::start_dns_proxy, http::look_up, serve_list, start_proxy,
    upstream::start_ordinary_upstream,
};
use crate::support::{Sandbox, Server};

fn write_config(sandbox: &Sandbox, servers: [&Server; 2], publisher: Option<&str>) {
    let config = json!({"servers": servers.map(Server::url), "publisher": publisher});
    sandbox.write("config.json", config.to_string());
}

#[test]
fn the_config_the_tokens_and_the_allow_list_are_read_again_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    sandbox.write("list.txt", NAMES);
    sandbox.pirx("build list.txt --match domain --code replica:n=2 --out db").succeeds();
    sandbox.write("tokens", "first\n");
    sandbox.write("token", "first\n");
    sandbox.write("allow.txt", "");
    let guarded = sandbox.serve("db/server-0 --backend cpu --tokens tokens");
    let mut open = sandbox.serve("db/server-1 --backend cpu");
    write_config(&sandbox, [&guarded, &open], None);

    let files =
        format!("--config config.json --token-file {}=token --allow allow.txt", guarded.url());
    let flags = format!("{files} --ttl 0 --upstream {}", start_ordinary_upstream());
    let (proxy, port) = start_dns_proxy(&sandbox, &[], &flags);
    let answers = || ["ads.example", "spy.test"].map(|name| address(port, name));
    assert_eq!(answers(), ["NXDOMAIN", "NXDOMAIN"]);

    sandbox.write("tokens", "second\n");
    guarded.reload("reloaded");
    assert_eq!(answers(), ["SERVFAIL", "SERVFAIL"]);
    let moved = sandbox.serve("db/server-1 --backend cpu");
    open.kill();
    write_config(&sandbox, [&guarded, &moved], None);
    sandbox.write("token", "second\n");
    sandbox.write("allow.txt", "ads.example\n");
    proxy.reload("reloaded");
    assert_eq!(answers(), ["192.0.2.1", "NXDOMAIN"]);

    sandbox.write("token", "wrong\n");
    sandbox.write("allow.txt", "spy.test\nhttps://spy.test/\n");
    proxy.reload("which is no name");
    assert_eq!(answers(), ["192.0.2.1", "NXDOMAIN"]);
}

#[test]
fn a_reload_is_no_way_back_to_an_older_version() {
    let sandbox = Sandbox::new();
    let key = sandbox.keygen("key");
    sandbox.write("list.txt", NAMES);
    sandbox.pirx("build list.txt --match domain --code replica:n=2 --sign key --out db").succeeds();
    let old = sandbox.serve_all("db", "cpu");
    sandbox.write("put.txt", "new.test\n");
    sandbox.pirx("update db --put put.txt --sign key").succeeds();
    let new = sandbox.serve_all("db", "cpu");

    write_config(&sandbox, [&new[0], &new[1]], Some(&key));
    let proxy = start_proxy(&sandbox, &[], "--config config.json");
    assert_eq!(look_up(&proxy, &["new.test"]).body["records"], json!([["new.test"]]));
    write_config(&sandbox, [&old[0], &old[1]], Some(&key));
    proxy.reload("reloaded");
    assert_eq!(look_up(&proxy, &["new.test"]).status, 502);
}

#[test]
fn what_was_kept_of_one_table_does_not_answer_for_another() {
    let (sandbox, first) = serve_list(NAMES, "--match domain");
    let (_other, second) = serve_list("new.test\n", "--match domain");
    write_config(&sandbox, [&first[0], &first[1]], None);
    let (proxy, port) = start_dns_proxy(&sandbox, &[], "--config config.json --zone bl");
    assert_eq!(address(port, "new.test.bl"), "NXDOMAIN");
    proxy.reload("reloaded");
    assert_eq!(address(port, "new.test.bl"), "NXDOMAIN");
    assert_eq!(proxy.metric("pirx_proxy_lookups_total"), 1.0);

    write_config(&sandbox, [&second[0], &second[1]], None);
    proxy.reload("reloaded");
    assert_eq!(address(port, "new.test.bl"), "127.0.0.2");
}
