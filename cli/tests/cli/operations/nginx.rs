//! `deploy/nginx.conf` in a real nginx, in front of one party's shards and replicas.

use std::{
    fs,
    net::{SocketAddr, TcpListener, TcpStream},
    path::Path,
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Sandbox, Server, run, skip};

/// The processes that the configuration names, and the shard of each.
const UPSTREAMS: [(&str, usize); 4] =
    [("10.0.0.10:8080", 0), ("10.0.0.11:8080", 0), ("10.0.0.20:8080", 1), ("10.0.0.21:8080", 1)];

pub struct Nginx {
    process: Child,
    pub url: String,
}

/// Where nginx is, unless `test` must be skipped for want of it or of curl.
pub fn find(test: &str) -> Option<&'static str> {
    let is_installed = |program: &&str| Command::new(program).arg("-v").output().is_ok();
    let program = ["nginx", "/usr/sbin/nginx"]
        .into_iter()
        .find(is_installed)
        .filter(|_| is_installed(&"curl"));
    program.or_else(|| {
        skip(test, "nginx and curl");
        None
    })
}

impl Nginx {
    /// Runs the shipped configuration with this test's addresses and paths in place of its own.
    fn start(program: &str, sandbox: &Sandbox, replicas: &[Server]) -> Self {
        Self::run(program, sandbox, |address, folder| Self::shipped(address, folder, replicas))
    }

    fn shipped(address: SocketAddr, folder: &str, replicas: &[Server]) -> String {
        let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy/nginx.conf");
        let mut site = fs::read_to_string(shipped).unwrap();
        let mut replace = |old: &str, new: &str| {
            assert!(site.contains(old), "{old} is no longer in nginx.conf");
            site = site.replace(old, new);
        };
        replace("listen 443", &format!("listen {address}"));
        replace("/etc/pirx/", folder);
        replace("/run/", folder);
        replace("proxy_read_timeout 8s", "proxy_read_timeout 2s");
        for ((upstream, _), replica) in UPSTREAMS.iter().zip(replicas) {
            replace(upstream, replica.url().trim_start_matches("http://"));
        }
        for line in site.lines().filter(|line| !line.contains('{')) {
            let is_address =
                line.trim().starts_with("server ") || line.trim().starts_with("listen ");
            assert!(!is_address || line.contains(" 127.0.0.1:"), "not on loopback: {line}");
        }
        site
    }

    /// Runs the `site` for an address and a folder, which holds `cert.pem` and `key.pem`.
    pub fn run(
        program: &str,
        sandbox: &Sandbox,
        site: impl FnOnce(SocketAddr, &str) -> String,
    ) -> Self {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        sandbox.write("cert.pem", issued.cert.pem());
        sandbox.write("key.pem", issued.signing_key.serialize_pem());
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let folder = sandbox.path("").display().to_string();
        let site = site(address, &folder);
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = temporary.map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let main = "daemon off; master_process off; pid nginx.pid; events {}";
        sandbox
            .write("nginx.conf", format!("{main} http {{ access_log off; {temporary}\n{site}}}"));

        let mut command = Command::new(program);
        command.args(["-p", &folder, "-c", "nginx.conf", "-e", "error.log"]).stdin(Stdio::null());
        let mut nginx =
            Self { process: command.spawn().unwrap(), url: format!("https://{address}") };
        while TcpStream::connect(address).is_err() {
            assert!(nginx.process.try_wait().unwrap().is_none(), "nginx did not start");
            thread::sleep(Duration::from_millis(10));
        }
        nginx
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.process), Signal::TERM).ok();
        self.process.wait().ok();
    }
}

#[test]
fn no_lookup_is_lost_when_replicas_die_restart_or_hang() {
    let Some(program) = find("no_lookup_is_lost_when_replicas_die_restart_or_hang") else { return };
    let sandbox = Sandbox::new();
    let rows: String = (0..2000).map(|id| format!("{id},{}\n", id * id)).collect();
    sandbox.write("t.csv", format!("id,square\n{rows}"));
    sandbox.pirx("build t.csv --out db --code replica:n=2 --shards 2").succeeds();
    let serve = |share: &str| sandbox.serve(&format!("db/{share} --backend cpu"));
    let mut replicas = UPSTREAMS.map(|(_, shard)| serve(&format!("server-0/shard-{shard}")));
    let nginx = Nginx::start(program, &sandbox, &replicas);
    let other_party = serve("server-1");
    let servers = format!("--server {} --server {} --ca cert.pem", nginx.url, other_party.url());

    let started = AtomicUsize::new(0);
    let look_up = || {
        while let id @ ..48 = started.fetch_add(1, Relaxed) {
            let found = sandbox.pirx(&format!("get {id} {servers}")).succeeds().json();
            assert_eq!(found[0]["square"], (id * id).to_string());
        }
    };
    thread::scope(|scope| {
        let clients = [(); 4].map(|()| scope.spawn(look_up));
        // One replica of each shard, the first being the one that gives descriptions.
        for (replica, after) in [(0, 12), (3, 24)] {
            while started.load(Relaxed) < after && !clients.iter().all(|c| c.is_finished()) {
                thread::sleep(Duration::from_millis(1));
            }
            replicas[replica].kill();
        }
    });
    let log = String::from_utf8(sandbox.read("error.log")).unwrap();
    for dead in [&replicas[0], &replicas[3]] {
        assert!(log.contains(dead.url()), "nginx never had to fail over:\n{log}");
    }

    // A rolling restart ends: those come back, and the others go at once.
    let mut restart = |index: usize| {
        let line = format!("db/server-0/shard-{} --backend cpu", UPSTREAMS[index].1);
        replicas[index].kill();
        replicas[index] = sandbox.serve_again(&replicas[index], &line);
        sandbox.pirx(&format!("get 1 {servers}")).succeeds();
    };
    [0, 3, 1, 2, 0].into_iter().for_each(&mut restart);
    assert!(!String::from_utf8(sandbox.read("error.log")).unwrap().contains("no live upstreams"));

    replicas[0].signal(Signal::STOP);
    (0..2).for_each(|_| drop(sandbox.pirx(&format!("get 1 {servers}")).succeeds()));

    replicas.iter_mut().for_each(Server::kill);
    let mut curl = Command::new("curl");
    curl.args(["-si", "--noproxy", "*", "--cacert"]).arg(sandbox.path("cert.pem"));
    let refusal = run(curl.arg(format!("{}/v1/databases", nginx.url)));
    for line in [" 503 ", "Access-Control-Allow-Origin: *", "Retry-After: 1"] {
        assert!(refusal.text().contains(line), "{refusal:?}");
    }
}
