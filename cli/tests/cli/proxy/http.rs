//! Its HTTP side, and the kept connections behind it.

use std::{io, thread};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{NAMES, proxy, serve};
use crate::support::{Sandbox, Server};

/// The status and the body of the reply.
fn post(proxy: &Server, headers: &str, body: &str) -> (u16, Value) {
    let request = format!(
        "POST /v1/lookups HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut reply = Vec::new();
    // A refusal may close the socket with some of the request unread.
    io::copy(&mut proxy.send(request), &mut reply).ok();
    let reply = String::from_utf8(reply).unwrap();
    (
        reply[9..12].parse().unwrap(),
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap(),
    )
}

fn get(proxy: &Server, keys: &[&str]) -> (u16, Value) {
    post(proxy, "", &json!({ "keys": keys }).to_string())
}

#[test]
fn many_callers_get_their_own_records_through_an_update_and_a_death_and_no_key_is_logged() {
    let (sandbox, mut servers) = serve(NAMES, "--match domain");
    let proxy = proxy(&sandbox, &servers, "--tolerate 1 --timeout 2");
    thread::scope(|scope| {
        for (key, records) in [("a.ads.example", json!(["ads.example"])), ("other.test", json!([]))]
            .into_iter()
            .cycle()
            .take(32)
        {
            let proxy = &proxy;
            scope.spawn(move || assert_eq!(get(proxy, &[key]).1["records"], json!([records])));
        }
    });
    sandbox.write("put.txt", "other.test\n");
    sandbox.pirx("update db --put put.txt").succeeds();
    servers.iter().for_each(|server| server.reload("now serving"));
    servers[0].kill();
    let (_, found) = get(&proxy, &["other.test", "no name"]);
    assert_eq!(
        (&found["records"], &found["malformed"]),
        (&json!([["other.test"], []]), &json!([1]))
    );
    assert!(found["version"].as_str().unwrap().starts_with("2-"));
    servers[1].kill();
    assert_eq!(get(&proxy, &["other.test"]).0, 502);

    assert_eq!(
        ["answered", "failed"]
            .map(|outcome| proxy.metric(&format!("pirx_proxy_lookups_total{{outcome=\"{outcome}"))),
        [33.0, 1.0]
    );
    let told = proxy.log() + &proxy.get("/metrics");
    assert!(
        told.contains("a lookup failed")
            && !told.contains("other.test")
            && !told.contains("ads.example")
    );
}

#[test]
fn connections_are_kept_over_tls_and_one_that_its_server_closed_costs_no_lookup() {
    let sandbox = Sandbox::new();
    sandbox.write("list.txt", NAMES);
    sandbox.pirx("build list.txt --layout compact --code replica:n=2 --out db").succeeds();
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    sandbox.write("etc/ca.pem", issued.cert.pem());
    sandbox.write("key.pem", issued.signing_key.serialize_pem());
    let line =
        |share| format!("db/server-{share} --backend cpu --tls-cert etc/ca.pem --tls-key key.pem");
    let mut servers = [0, 1].map(|share| sandbox.serve(&line(share)));
    let config =
        json!({"servers": servers.each_ref().map(Server::url), "ca": "ca.pem", "keep_alive": true});
    sandbox.write("etc/config.json", config.to_string());
    sandbox.pirx("get spy.test --config etc/config.json").succeeds();

    let proxy = proxy(&sandbox, &[], "--config etc/config.json");
    for _ in 0..3 {
        assert_eq!(get(&proxy, &["spy.test"]).1["records"], json!([["spy.test"]]));
        servers[0].kill();
        servers[0] = sandbox.serve_again(&servers[0], &line(0));
    }
    std::fs::remove_file(sandbox.path("etc/ca.pem")).unwrap();
    sandbox.pirx("get spy.test --config etc/config.json").fails("etc/ca.pem");
}

#[test]
fn one_connection_to_each_server_carries_lookup_after_lookup() {
    let (sandbox, servers) = serve(NAMES, "--match domain");
    let proxy = proxy(&sandbox, &servers, "--collude 2");
    for _ in 0..5 {
        assert_eq!(get(&proxy, &["spy.test"]).0, 200);
    }
    // The other one asks for the metrics.
    assert!(servers.iter().all(|server| server.metric("pirx_connections ") == 2.0));
}

#[test]
fn pages_bad_input_and_the_excess_are_refused() {
    let (sandbox, servers) = serve(NAMES, "--match domain");
    let proxy = proxy(&sandbox, &servers, "--max-keys 2 --allow-host pirx.internal");
    let one = r#"{"keys": ["a"]}"#;
    let huge = " ".repeat((1 << 20) + 1);
    for (headers, body, status) in [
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
        assert_eq!(post(&proxy, headers, body).0, status, "{headers} {body:.50}");
    }
    servers.iter().for_each(|server| server.signal(Signal::STOP));
    thread::scope(|scope| {
        let waiting = scope.spawn(|| get(&proxy, &["a", "b"]).0);
        while proxy.metric("pirx_proxy_waiting_keys") < 2.0 {}
        let excess = get(&proxy, &["c"]).0;
        servers.iter().for_each(|server| server.signal(Signal::CONT));
        assert_eq!((waiting.join().unwrap(), excess), (200, 503));
    });

    let page: Value =
        serde_json::from_str(proxy.get("/openapi.json").split_once("\r\n\r\n").unwrap().1).unwrap();
    for (path, methods) in page["paths"].as_object().unwrap() {
        assert_eq!(
            &proxy.get(path)[9..12],
            if methods.get("get").is_some() { "200" } else { "405" },
            "{path}"
        );
    }
}
