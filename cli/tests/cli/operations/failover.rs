//! `deploy/nginx.conf` in a real nginx, in front of one party's shards and their replicas.

use std::{
    array, fs,
    net::SocketAddr,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use rustix::process::Signal;

use crate::support::{Nginx, Sandbox, Server, has_program, repository, run};

/// A process that the shipped configuration names.
struct Upstream {
    address: &'static str,
    shard: usize,
}

const UPSTREAMS: [Upstream; 4] = [
    Upstream { address: "10.0.0.10:8080", shard: 0 },
    Upstream { address: "10.0.0.11:8080", shard: 0 },
    Upstream { address: "10.0.0.20:8080", shard: 1 },
    Upstream { address: "10.0.0.21:8080", shard: 1 },
];

impl Upstream {
    fn serve_flags(&self) -> String {
        format!("db/server-0/shard-{} --backend cpu", self.shard)
    }
}

/// The shipped configuration, with this test's addresses and paths in place of its own.
fn shipped_site(address: SocketAddr, folder: &str, replicas: &[Server]) -> String {
    let mut site = fs::read_to_string(repository("deploy/nginx.conf")).unwrap();
    let mut replace = |old: &str, new: &str| {
        assert!(site.contains(old), "{old} is no longer in nginx.conf");
        site = site.replace(old, new);
    };
    replace("listen 443", &format!("listen {address}"));
    replace("/etc/pirx/", folder);
    replace("/run/", folder);
    replace("proxy_read_timeout 8s", "proxy_read_timeout 2s");
    for (upstream, replica) in UPSTREAMS.iter().zip(replicas) {
        replace(upstream.address, replica.address());
    }

    // An address that is added to the file must not take this test beyond loopback.
    for line in site.lines().filter(|line| !line.contains('{')) {
        let is_address = line.trim().starts_with("server ") || line.trim().starts_with("listen ");
        assert!(!is_address || line.contains(" 127.0.0.1:"), "not on loopback: {line}");
    }
    site
}

/// Kills replicas 0 and 3, one of each shard, while four clients make 48 lookups between them.
fn kill_replicas_under_lookups(sandbox: &Sandbox, get_flags: &str, replicas: &mut [Server]) {
    let started = AtomicUsize::new(0);
    let look_up = || {
        loop {
            let id = started.fetch_add(1, Relaxed);
            if id >= 48 {
                break;
            }
            let found = sandbox.pirx(&format!("get {id} {get_flags}")).succeeds().json();
            assert_eq!(found[0]["square"], (id * id).to_string());
        }
    };
    thread::scope(|scope| {
        let clients: [_; 4] = array::from_fn(|_| scope.spawn(look_up));
        let are_done = || clients.iter().all(|client| client.is_finished());
        // Replica 0 is also the one that nginx asks for descriptions.
        for (replica, lookups_before) in [(0, 12), (3, 24)] {
            while started.load(Relaxed) < lookups_before && !are_done() {
                thread::sleep(Duration::from_millis(1));
            }
            replicas[replica].kill();
        }
    });
}

/// Asserts that nginx, with no replica left, refuses in a way that a page can read and retry.
fn assert_refuses_politely(sandbox: &Sandbox, nginx: &Nginx) {
    let mut curl = Command::new("curl");
    curl.args(["-si", "--noproxy", "*", "--cacert"]).arg(sandbox.path("cert.pem"));
    run(curl.arg(format!("{}/v1/databases", nginx.url())))
        .prints(" 503 ")
        .prints("Access-Control-Allow-Origin: *")
        .prints("Retry-After: 1");
}

#[test]
fn no_lookup_is_lost_when_replicas_die_restart_or_hang() {
    let Some(program) = Nginx::find() else { return };
    if !has_program("curl", "Debian's curl") {
        return;
    }
    let sandbox = Sandbox::new();
    let rows: String = (0..2000).map(|id| format!("{id},{}\n", id * id)).collect();
    sandbox.write("t.csv", format!("id,square\n{rows}"));
    sandbox.pirx("build t.csv --out db --code replica:n=2 --shards 2").succeeds();

    let mut replicas = UPSTREAMS.map(|upstream| sandbox.serve(&upstream.serve_flags()));
    let nginx =
        Nginx::start(program, &sandbox, |address, folder| shipped_site(address, folder, &replicas));
    let other_party = sandbox.serve("db/server-1 --backend cpu");
    let get_flags =
        format!("--server {} --server {} --ca cert.pem", nginx.url(), other_party.url());
    let get = format!("get 1 {get_flags}");

    kill_replicas_under_lookups(&sandbox, &get_flags, &mut replicas);
    let log = sandbox.read_text("error.log");
    for dead in [&replicas[0], &replicas[3]] {
        assert!(log.contains(dead.url()), "nginx never had to fail over:\n{log}");
    }

    // The dead replicas come back, and the others restart straight after, as in a rolling restart.
    for index in [0, 3, 1, 2, 0] {
        replicas[index].kill();
        replicas[index] = sandbox.serve_again(&replicas[index], &UPSTREAMS[index].serve_flags());
        sandbox.pirx(&get).succeeds();
    }
    assert!(!sandbox.read_text("error.log").contains("no live upstreams"));

    replicas[0].signal(Signal::STOP);
    for _ in 0..2 {
        sandbox.pirx(&get).succeeds();
    }

    replicas.iter_mut().for_each(Server::kill);
    assert_refuses_politely(&sandbox, &nginx);
}
