//! Clients that take all that they can.

use std::{
    io::{self, Read},
    net::TcpStream,
    process::Command,
};

use pirx::table::Manifest;

use crate::{
    operations::{publish, published},
    support::{Sandbox, Server},
};

/// The head and the body of a request for `queries` bit queries of `stripes` stripes on `db`.
fn request(sandbox: &Sandbox, stripes: usize, queries: usize, headers: &str) -> (Vec<u8>, Vec<u8>) {
    let rows = Manifest::from_json(sandbox.read("db/manifest.json")).unwrap().rows(0);
    let body = vec![0; queries * (rows * stripes).div_ceil(8)];
    let path = format!("/v1/databases/t/answers?coefficients=bits&stripes={stripes}");
    let head = format!("POST {path} HTTP/1.0\r\n{headers}content-length: {}\r\n\r\n", body.len());
    (head.into(), body)
}

fn ask(server: &Server, (head, body): (Vec<u8>, Vec<u8>)) -> TcpStream {
    server.send([head, body].concat())
}

fn status(mut socket: &TcpStream) -> String {
    let mut line = [0; 12];
    socket
        .read_exact(&mut line)
        .map_or("closed".into(), |()| String::from_utf8_lossy(&line[9..]).into())
}

#[test]
fn idle_connections_past_the_open_files_stop_no_probe_lookup_or_reload() {
    let sandbox = published("--code replica:n=2");
    sandbox.write("first.json", sandbox.read("db/manifest.json"));
    publish(&sandbox, "b", "--code replica:n=2");
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 64 && exec $0 serve db/server-0 --backend cpu --listen 0"]);
    limited.arg(env!("CARGO_BIN_EXE_pirx")).current_dir(sandbox.path(""));
    let servers = [Server::start(&mut limited), sandbox.serve("db/server-1 --backend cpu")];
    let _idle: Vec<_> = (0..80).map(|_| servers[0].send("")).collect();
    assert!(servers[0].get("/healthz").contains("200 OK"));
    assert_eq!(
        sandbox.get(&servers, "k1 --manifest first.json").succeeds().json()[0]["value"],
        "1"
    );
    servers[0].reload("reloaded");
    assert!(servers[0].metric("pirx_connections_shed_total") > 50.0);
}

#[test]
fn odd_shapes_hold_up_no_plain_query_from_the_same_address() {
    let sandbox = Sandbox::new();
    sandbox.write("t", vec![7; 8 << 20]);
    sandbox.pirx("build t --record-size 64 --code replica:n=2 --out db").succeeds();
    let server = sandbox.serve("db/server-0 --backend cpu --threads 1 --max-wait 600");
    let odd: Vec<_> =
        (2..102).map(|stripes| ask(&server, request(&sandbox, stripes, 1, ""))).collect();
    assert_eq!(status(&odd[0]), "200");
    assert_eq!(status(&ask(&server, request(&sandbox, 1, 1, ""))), "200");
    assert!(server.metric("pirx_queue_depth") > 0.0, "it waited for all the others");
}

#[test]
fn unread_replies_and_stalled_uploads_keep_no_lookup_out() {
    let sandbox = published("--code replica:n=2 --row-bytes 4096");
    let limits = "--max-queued-bytes 64MiB --max-body-bytes 4MiB --max-reply-bytes 16MiB";
    let servers = [0, 1].map(|i| sandbox.serve(&format!("db/server-{i} --backend cpu {limits}")));
    let unread: Vec<_> = (0..7).map(|_| ask(&servers[0], request(&sandbox, 1, 4096, ""))).collect();
    assert!(unread.iter().map(status).filter(|status| status == "503").count() > 0);
    let stall = |_| {
        let (head, body) = request(&sandbox, 1024, 4096, "");
        ask(&servers[0], (head, body[1..].into()))
    };
    let _stalled: Vec<_> = (0..15).map(stall).collect();
    assert_eq!(status(&ask(&servers[0], request(&sandbox, 1, 1, ""))), "200");
    sandbox.get(&servers, "k1").succeeds();
}

#[test]
fn a_quota_is_for_each_client_as_a_named_proxy_tells_them_apart() {
    let sandbox = published("");
    for (proxy, other) in [("127.0.0.1", "200"), ("192.0.2.0/24", "429")] {
        let server =
            sandbox.serve(&format!("db/server-0 --backend cpu --quota 2 --trusted-proxy {proxy}"));
        let from = |host: u8| {
            ask(&server, request(&sandbox, 1, 200, &format!("x-forwarded-for: 192.0.2.{host}\r\n")))
        };
        assert_eq!(status(&from(1)), "200");
        let refusal = io::read_to_string(from(1)).unwrap();
        let wait = refusal.lines().find_map(|line| line.strip_prefix("Retry-After: ")).unwrap();
        assert!(
            refusal.contains(" 429 ") && (60..=100).contains(&wait.parse().unwrap()),
            "{refusal}"
        );
        assert_eq!(status(&from(2)), other);
    }
}

#[test]
fn half_sent_headers_take_little_memory() {
    let sandbox = published("");
    let server = sandbox.serve("db/server-0 --backend cpu");
    let before = server.resident_bytes();
    let head = |bytes| format!("GET / HTTP/1.1\r\nx: {:bytes$}", "x");
    let _held: Vec<_> = (0..500).map(|i| server.send(head([16_000, 60_000][i % 2]))).collect();
    assert_ne!(status(&server.send(head(17_000) + "\r\n\r\n")), "404");
    assert!(server.resident_bytes() < before + 500 * 40_000);
}

#[test]
fn a_long_column_name_on_many_rows_is_refused_and_not_copied_for_each() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", format!("key,{}\n{}b,2\n", "n".repeat(1 << 20), "a,1\n".repeat(4000)));
    sandbox.pirx("build t.csv --code replica:n=2 --out db").succeeds().notes("has over 255 rows");
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.get(&servers, "a").fails("shorter column names");
    sandbox.get(&servers, "b").succeeds();
}

#[test]
fn a_lack_of_servers_is_seen_before_a_costly_code_is_planned_for() {
    let sandbox = published("--code rm:r=2,m=6");
    let servers = [0, 1].map(|i| sandbox.serve(&format!("db/server-{i} --backend cpu")));
    sandbox.get(&servers, "k1").fails("these servers hold too little");
}
