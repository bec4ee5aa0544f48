//! Tokens, certificates, and who may read the metrics.

use std::{
    io::{self, Write},
    net::TcpStream,
};

use crate::support::{Server, published};

/// The metrics from the listener of `--metrics-listen`, whose address the log gives.
fn private_metrics(server: &Server) -> String {
    let log = server.log();
    let address = log.lines().find_map(|line| line.split_once("metrics on http://")).unwrap().1;
    let mut socket = TcpStream::connect(address).unwrap();
    write!(socket, "GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    io::read_to_string(socket).unwrap()
}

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
    for tokens in [Some("other\n"), Some(""), Some("other\nnot one\n"), None] {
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
        private_metrics(&server).contains("pirx_certificate_expiry_timestamp_seconds 978307200\n")
    );
}

#[test]
fn metrics_with_a_listener_of_their_own_are_not_for_clients() {
    let sandbox = published("");
    sandbox.write("tokens", "mine\n");
    let server = sandbox.serve("db/server-0 --backend cpu --tokens tokens --metrics-listen 0");
    let asked = server.send("GET /metrics HTTP/1.0\r\nauthorization: Bearer mine\r\n\r\n");
    assert!(io::read_to_string(asked).unwrap().contains(" 404 "));
    assert!(private_metrics(&server).contains(r#"{route="/metrics",status="404"} 1"#));
}
