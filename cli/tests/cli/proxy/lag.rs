//! A proxy that one late operator holds to an old version.

use serde_json::{Value, json};

use super::{
    NAMES,
    dns::{dig, has_peers, start_dns_proxy},
    http::{look_up, status},
    start_proxy,
};
use crate::support::{Sandbox, Server, wait_until};

/// A signed list on two servers, and the flag with its publisher's key.
fn serve_signed() -> (Sandbox, Vec<Server>, String) {
    let sandbox = Sandbox::new();
    let key = sandbox.keygen("key");
    sandbox.write("list.txt", NAMES);
    let flags = "--match domain --code replica:n=2 --sign key --expires 1d";
    sandbox.pirx(&format!("build list.txt --out db {flags}")).succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    (sandbox, servers, format!("--publisher {key}"))
}

/// Lists `new.test` in a second version, which only the first server takes.
fn list_one_more(sandbox: &Sandbox, servers: &[Server]) {
    sandbox.write("put.txt", "new.test\n");
    sandbox.pirx("update db --put put.txt --sign key").succeeds();
    servers[0].reload("now serving");
}

fn readiness(proxy: &Server) -> Value {
    serde_json::from_str(&proxy.get_body("/readyz")).unwrap()
}

#[test]
fn a_proxy_that_is_behind_says_so_in_its_log_its_metrics_and_its_readiness() {
    let (sandbox, servers, publisher) = serve_signed();
    let first = sandbox.manifest();
    let proxy = start_proxy(&sandbox, &servers, &publisher);
    let ready = readiness(&proxy);
    assert_eq!((&ready["version"], &ready["newer"]), (&json!(first.version()), &Value::Null));
    assert!(ready["expires"].is_string());
    assert!(proxy.metric("pirx_proxy_manifest_expiry_timestamp_seconds") > 1e9);

    list_one_more(&sandbox, &servers);
    assert_eq!(look_up(&proxy, &["new.test"]).body["records"], json!([[]]));
    proxy.await_log("the proxy is behind");
    assert_eq!(status(&proxy.get("/readyz")), 200);
    assert_eq!(readiness(&proxy)["newer"], sandbox.manifest().version());
    assert!(wait_until(|| proxy.metric("pirx_proxy_lag_seconds") > 0.0));
    let info = format!("pirx_proxy_version_info{{version=\"{}\"}}", first.version());
    assert_eq!(proxy.metric(&info), 1.0);

    servers[1].reload("now serving");
    assert_eq!(look_up(&proxy, &["new.test"]).body["records"], json!([["new.test"]]));
    assert_eq!(proxy.metric("pirx_proxy_lag_seconds"), 0.0);
}

#[test]
fn past_its_lag_even_an_idle_proxy_fails_and_no_kept_answer_says_not_listed() {
    if !has_peers() {
        return;
    }
    let (sandbox, servers, publisher) = serve_signed();
    let flags = format!("{publisher} --zone z.test --ttl 3600 --max-lag 1s");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, &flags);
    assert!(dig(port, "new.test.z.test").starts_with("NXDOMAIN"));

    list_one_more(&sandbox, &servers);
    proxy.await_log("outlasted --max-lag");
    assert_eq!(status(&proxy.get("/readyz")), 503);
    for key in ["new.test", "ads.example"] {
        assert_eq!(dig(port, &format!("{key}.z.test")), "SERVFAIL");
        assert_eq!(look_up(&proxy, &[key]).status, 502);
    }

    servers[1].reload("now serving");
    assert!(wait_until(|| status(&proxy.get("/readyz")) == 200));
    assert_eq!(look_up(&proxy, &["new.test"]).body["records"], json!([["new.test"]]));
}
