//! Clients that take all that they can, and must not keep others from being served.

use std::{
    io::{self, Read},
    net::TcpStream,
};

use rustix::process::{Resource, getrlimit, setrlimit};

use crate::support::{Sandbox, Server, publish, published};

/// A request for answers to bit queries, all of them zero, on the table in `db`.
struct BitQueries {
    rows: usize,
    stripes: usize,
    count: usize,
    /// Further lines for the request's head.
    headers: String,
}

impl BitQueries {
    /// The cheapest request there is: one query on whole rows.
    fn one(sandbox: &Sandbox) -> Self {
        Self { rows: sandbox.manifest().rows(0), stripes: 1, count: 1, headers: String::new() }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let Self { rows, stripes, count, headers } = self;
        let body = vec![0; count * (rows * stripes).div_ceil(8)];
        let path = format!("/v1/databases/t/answers?coefficients=bits&stripes={stripes}");
        let head =
            format!("POST {path} HTTP/1.0\r\n{headers}content-length: {}\r\n\r\n", body.len());
        [head.into_bytes(), body].concat()
    }

    fn send(&self, server: &Server) -> TcpStream {
        server.send(self.to_bytes())
    }

    /// Sends all but the last byte, so that the server waits for it.
    fn stall(&self, server: &Server) -> TcpStream {
        let mut bytes = self.to_bytes();
        bytes.pop();
        server.send(bytes)
    }
}

/// Waits for a reply and returns its status code, or `closed` if the server hangs up instead.
fn status(mut socket: &TcpStream) -> String {
    let mut start = [0; "HTTP/1.0 200".len()];
    match socket.read_exact(&mut start) {
        Ok(()) => String::from_utf8_lossy(&start["HTTP/1.0 ".len()..]).into(),
        Err(_) => "closed".into(),
    }
}

/// Raises this process's limit on open files as far as it goes, since all the tests share it.
fn allow_many_files() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).ok();
}

#[test]
fn idle_connections_past_the_open_files_stop_no_probe_lookup_or_reload() {
    let sandbox = published("--code replica:n=2");
    sandbox.write("first.json", sandbox.read("db/manifest.json"));
    publish(&sandbox, "b", "--code replica:n=2");
    let mut limited =
        sandbox.command_after("ulimit -n 64", "serve db/server-0 --backend cpu --listen 0");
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
fn unread_replies_and_stalled_uploads_keep_no_lookup_out() {
    let sandbox = published("--code replica:n=2 --row-bytes 4096");
    let limits = "--max-queued-bytes 64MiB --max-body-bytes 4MiB --max-reply-bytes 16MiB";
    let servers = [0, 1].map(|i| sandbox.serve(&format!("db/server-{i} --backend cpu {limits}")));

    let long_reply = BitQueries { count: 4096, ..BitQueries::one(&sandbox) };
    let unread: Vec<_> = (0..7).map(|_| long_reply.send(&servers[0])).collect();
    let statuses: Vec<_> = unread.iter().map(status).collect();
    assert!(statuses.contains(&"503".into()), "{statuses:?}");

    let long_body = BitQueries { stripes: 1024, count: 4096, ..BitQueries::one(&sandbox) };
    let _stalled: Vec<_> = (0..15).map(|_| long_body.stall(&servers[0])).collect();

    assert_eq!(status(&BitQueries::one(&sandbox).send(&servers[0])), "200");
    sandbox.get(&servers, "k1").succeeds();
}

#[test]
fn a_quota_is_for_each_client_as_a_named_proxy_tells_them_apart() {
    let sandbox = published("");
    // Unless this test's own address is the trusted proxy, all its requests count as one client's.
    for (proxy, status_of_another) in [("127.0.0.1", "200"), ("192.0.2.0/24", "429")] {
        let server =
            sandbox.serve(&format!("db/server-0 --backend cpu --quota 2 --trusted-proxy {proxy}"));
        let send_for = |host: u8| {
            let headers = format!("x-forwarded-for: 192.0.2.{host}\r\n");
            BitQueries { count: 200, headers, ..BitQueries::one(&sandbox) }.send(&server)
        };
        assert_eq!(status(&send_for(1)), "200");

        let refusal = io::read_to_string(send_for(1)).unwrap();
        assert!(refusal.contains(" 429 "), "{refusal}");
        let wait = refusal.lines().find_map(|line| line.strip_prefix("Retry-After: ")).unwrap();
        assert!((60..=100).contains(&wait.parse().unwrap()), "{refusal}");

        assert_eq!(status(&send_for(2)), status_of_another);
    }
}

#[test]
fn half_sent_headers_take_little_memory() {
    allow_many_files();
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
