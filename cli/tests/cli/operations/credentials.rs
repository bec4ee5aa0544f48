//! Tokens, certificates, and who may read the metrics.

use std::{
    fs,
    io::{self, Write},
    net::TcpStream,
};

use crate::{
    operations::published,
    support::{Sandbox, Server},
};

fn issue(sandbox: &Sandbox, last_year: i32) {
    let mut wanted = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
    wanted.not_after = rcgen::date_time_ymd(last_year, 1, 1);
    let key = rcgen::KeyPair::generate().unwrap();
    sandbox.write("cert.pem", wanted.self_signed(&key).unwrap().pem());
    sandbox.write("key.pem", key.serialize_pem());
}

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
    issue(&sandbox, 4000);
    sandbox.write("tokens", "mine\n");
    sandbox.write("token", "mine\n");
    let guarded = "db/server-0 --backend cpu --tokens tokens --tls-cert cert.pem --tls-key key.pem";
    let servers = [guarded, "db/server-1 --backend cpu"].map(|line| sandbox.serve(line));
    let get = || {
        sandbox.get(&servers, &format!("k1 --ca cert.pem --token-file {}=token", servers[0].url()))
    };
    sandbox.write("key.pem", "lost");
    for tokens in [Some("other\n"), Some(""), Some("other\nnot one\n"), None] {
        sandbox.write("tokens", "mine\n");
        servers[0].reload("key.pem");
        get().succeeds();
        tokens.map_or_else(
            || fs::remove_file(sandbox.path("tokens")).unwrap(),
            |text| sandbox.write("tokens", text),
        );
        servers[0].reload("key.pem");
        get().fails("401");
    }
}

#[test]
fn an_expired_certificate_is_logged_and_its_end_is_a_metric() {
    let sandbox = published("");
    issue(&sandbox, 2001);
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
