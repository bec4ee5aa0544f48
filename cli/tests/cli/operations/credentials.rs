//! Tokens, certificates, and who may read the metrics.

use std::io;

use crate::support::published;

#[test]
fn no_fault_in_any_file_keeps_a_revoked_token_valid() {
    let sandbox = published("--code replica:n=2");
    sandbox.issue_certificate();
    sandbox.write("tokens", "mine\n");
    sandbox.write("token", "mine\n");
    let guarded = "db/server-0 --backend cpu --tokens tokens --tls-cert cert.pem --tls-key key.pem";
    let servers = [guarded, "db/server-1 --backend cpu"].map(|line| sandbox.serve(line));
    let get = || {
        sandbox.get(&servers, &format!("k1 --ca cert.pem --token-file {}=token", servers[0].url()))
    };

    // Every reload from here on fails on the TLS key, and must still read the tokens.
    sandbox.write("key.pem", "lost");
    for tokens in [Some("other\n"), Some(""), Some("other\nnot a token\n"), None] {
        sandbox.write("tokens", "mine\n");
        servers[0].reload("key.pem");
        get().succeeds();

        match tokens {
            Some(text) => sandbox.write("tokens", text),
            None => sandbox.remove("tokens"),
        }
        servers[0].reload("key.pem");
        get().fails("401");
    }
}

#[test]
fn an_expired_certificate_is_logged_and_its_end_is_a_metric() {
    let sandbox = published("");
    sandbox.issue_certificate_until(2001);
    let server = sandbox.serve(
        "db/server-0 --backend cpu --tls-cert cert.pem --tls-key key.pem --metrics-listen 0",
    );
    assert!(server.log().contains("expired at 2001-01-01"), "{}", server.log());
    assert!(
        server.private_metrics().contains("pirx_certificate_expiry_timestamp_seconds 978307200\n")
    );
}

#[test]
fn metrics_with_a_listener_of_their_own_are_not_for_clients() {
    let sandbox = published("");
    sandbox.write("tokens", "mine\n");
    let server = sandbox.serve("db/server-0 --backend cpu --tokens tokens --metrics-listen 0");
    let asked = server.send("GET /metrics HTTP/1.0\r\nauthorization: Bearer mine\r\n\r\n");
    assert!(io::read_to_string(asked).unwrap().contains(" 404 "));
    assert!(server.private_metrics().contains(r#"{route="/metrics",status="404"} 1"#));
}

#[test]
fn queries_and_refusals_are_counted_by_name_and_a_client_sees_only_its_own() {
    let sandbox = published("--code replica:n=2");
    // As PowerShell saves it.
    let lines = "\u{feff}t-ann ann\r\nt-bob bob 5/1d\r\nt-old\r\n";
    sandbox.write("tokens", lines.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let servers = ["db/server-0 --metrics-listen 0", "db/server-1"]
        .map(|line| sandbox.serve(&format!("{line} --backend cpu --tokens tokens")));
    for token in ["t-ann", "t-ann", "t-bob", "t-old"] {
        sandbox.write("token", token);
        let files = servers.each_ref().map(|server| format!("--token-file {}=token", server.url()));
        sandbox.get(&servers, &format!("k1 {}", files.join(" "))).succeeds();
    }
    let ask = |server: usize, path: &str, token: &str| {
        let request = format!("GET {path} HTTP/1.0\r\nauthorization: Bearer {token}\r\n\r\n");
        io::read_to_string(servers[server].send(request)).unwrap()
    };
    ask(0, "/v1/databases/none", "t-bob");
    ask(0, "/v1/databases", "ann");

    // On two full copies, a lookup of one key in a classic table is one query to each.
    let all = servers[0].private_metrics();
    for line in [
        r#"pirx_queries_total{name="ann"} 2"#,
        r#"pirx_queries_total{name="bob"} 1"#,
        r#"pirx_queries_total{name="(unnamed)"} 1"#,
        r#"pirx_refusals_total{name="bob",status="404"} 1"#,
        r#"pirx_refusals_total{name="(unknown)",status="401"} 1"#,
    ] {
        assert!(all.lines().any(|own| own == line), "{line} is not in:\n{all}");
    }
    let own = ask(1, "/metrics", "t-ann");
    assert!(own.contains(r#"{name="ann"} 2"#) && !own.contains("bob"), "{own}");
}
