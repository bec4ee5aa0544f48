//! The proxy's HTTP side, and the connections that it keeps to the servers.

use std::{io, thread};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{NAMES, serve_list, start_proxy};
use crate::support::{Sandbox, Server, wait_until};

/// What the proxy replied to a lookup.
pub struct ProxyReply {
    pub status: u16,
    pub body: Value,
}

/// The status code in a whole HTTP reply.
pub fn status(reply: &str) -> u16 {
    reply.split(' ').nth(1).unwrap().parse().unwrap()
}

fn post(proxy: &Server, headers: &str, body: &str) -> ProxyReply {
    let request = format!(
        "POST /v1/lookups HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut reply = Vec::new();
    // A refusal may leave some of the request unread, and the connection then ends in an error.
    io::copy(&mut proxy.send(request), &mut reply).ok();

    let reply = String::from_utf8(reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    ProxyReply { status: status(head), body: serde_json::from_str(body).unwrap() }
}

pub fn look_up(proxy: &Server, keys: &[&str]) -> ProxyReply {
    post(proxy, "", &json!({ "keys": keys }).to_string())
}

#[test]
fn many_callers_get_their_own_records_through_an_update_and_a_death_and_no_key_is_logged() {
    let (sandbox, mut servers) = serve_list(NAMES, "--match domain");
    let proxy = start_proxy(&sandbox, &servers, "--tolerate 1 --timeout 6");
    let records = |key| look_up(&proxy, &[key]).body["records"].clone();
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| assert_eq!(records("a.ads.example"), json!([["ads.example"]])));
            scope.spawn(|| assert_eq!(records("other.test"), json!([[]])));
        }
    });

    sandbox.write("put.txt", "other.test\n");
    sandbox.pirx("update db --put put.txt").succeeds();
    servers.iter().for_each(|server| server.reload("now serving"));
    servers[0].kill();
    let found = look_up(&proxy, &["other.test", "no name"]).body;
    assert_eq!(found["records"], json!([["other.test"], []]));
    assert_eq!(found["malformed"], json!([1]));
    assert!(found["version"].as_str().unwrap().starts_with("2-"));

    servers[1].kill();
    assert_eq!(look_up(&proxy, &["other.test"]).status, 502);

    assert_eq!(proxy.metric(r#"pirx_proxy_lookups_total{outcome="answered"#), 33.0);
    assert_eq!(proxy.metric(r#"pirx_proxy_lookups_total{outcome="failed"#), 1.0);
    let told = proxy.log() + &proxy.get("/metrics");
    assert!(told.contains("a lookup failed"), "{told}");
    assert!(!told.contains("other.test") && !told.contains("ads.example"), "{told}");
}

#[test]
fn connections_are_kept_over_tls_and_one_that_its_server_closed_costs_no_lookup() {
    let sandbox = Sandbox::new();
    sandbox.write("list.txt", NAMES);
    sandbox.pirx("build list.txt --layout compact --code replica:n=2 --out db").succeeds();
    sandbox.issue_certificate();
    sandbox.write("etc/ca.pem", sandbox.read("cert.pem"));
    sandbox.remove("cert.pem");
    let line =
        |share| format!("db/server-{share} --backend cpu --tls-cert etc/ca.pem --tls-key key.pem");
    let mut servers = [0, 1].map(|share| sandbox.serve(&line(share)));

    // A path in a config is relative to the config's own folder.
    let config =
        json!({"servers": servers.each_ref().map(Server::url), "ca": "ca.pem", "keep_alive": true});
    sandbox.write("etc/config.json", config.to_string());
    sandbox.pirx("get spy.test --config etc/config.json").succeeds();

    let proxy = start_proxy(&sandbox, &[], "--config etc/config.json");
    for _ in 0..3 {
        assert_eq!(look_up(&proxy, &["spy.test"]).body["records"], json!([["spy.test"]]));
        servers[0].kill();
        servers[0] = sandbox.serve_again(&servers[0], &line(0));
    }

    sandbox.remove("etc/ca.pem");
    sandbox.pirx("get spy.test --config etc/config.json").fails("etc/ca.pem");
}

#[test]
fn one_connection_to_each_server_carries_lookup_after_lookup() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let proxy = start_proxy(&sandbox, &servers, "--collude 2");
    for _ in 0..5 {
        assert_eq!(look_up(&proxy, &["spy.test"]).status, 200);
    }
    // Each server counts the proxy's connection, and the one that asks for this metric.
    assert!(servers.iter().all(|server| server.metric("pirx_connections ") == 2.0));
}

#[test]
fn pages_bad_input_and_the_excess_are_refused() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let proxy = start_proxy(&sandbox, &servers, "--max-keys 2 --allow-host pirx.internal");
    let one = r#"{"keys": ["a"]}"#;
    let huge = " ".repeat((1 << 20) + 1);
    for (headers, body, expected) in [
        ("Host: LOCALHOST:80\r\n", one, 200),
        ("Host: [::1]\r\n", one, 200),
        ("Host: pirx.internal\r\n", r#"{"keys": []}"#, 200),
        ("Host: localhost.evil.test\r\n", one, 403),
        ("Host: 192.0.2.1\r\n", one, 403),
        ("Origin: null\r\n", one, 403),
        ("", "", 400),
        ("", r#"[["a"]]"#, 400),
        ("", r#"{"keys": "a"}"#, 400),
        ("", r#"{"keys": ["\ud800"]}"#, 400),
        ("", r#"{"keys": ["a", "b", "c"]}"#, 413),
        ("", &huge, 413),
    ] {
        assert_eq!(post(&proxy, headers, body).status, expected, "{headers} {body:.50}");
    }

    // While the servers are frozen, two keys take all the room that `--max-keys` gives.
    servers.iter().for_each(|server| server.signal(Signal::STOP));
    thread::scope(|scope| {
        let waiting = scope.spawn(|| look_up(&proxy, &["a", "b"]).status);
        assert!(wait_until(|| proxy.metric("pirx_proxy_waiting_keys") >= 2.0));
        let excess = look_up(&proxy, &["c"]).status;
        servers.iter().for_each(|server| server.signal(Signal::CONT));
        assert_eq!(waiting.join().unwrap(), 200);
        assert_eq!(excess, 503);
    });

    let api: Value = serde_json::from_str(&proxy.get_body("/openapi.json")).unwrap();
    for (path, methods) in api["paths"].as_object().unwrap() {
        let expected = if methods.get("get").is_some() { 200 } else { 405 };
        assert_eq!(status(&proxy.get(path)), expected, "{path}");
    }
}
