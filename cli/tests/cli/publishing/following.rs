//! A publisher that runs one command for each edition, and operators that follow it by themselves.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    process::Command,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use itertools::Itertools;
use pirx::client::Client;

use crate::{
    operations::nginx::{self, Nginx},
    support::{Sandbox, Server, server_flags},
};

const KEYS: u64 = 3000;

struct Publisher {
    sandbox: Sandbox,
    key: String,
}

/// A key's value in the edition that has this number. Few keys change with each, and all with the thirtieth.
fn value(key: u64, edition: u64) -> String {
    let changed = if key < 20 { edition } else { edition / 30 };
    format!("{changed:040}")
}

impl Publisher {
    fn new(flags: &str) -> Self {
        let sandbox = Sandbox::new();
        let key = sandbox.pirx("keygen --out key").succeeds().text().trim().to_owned();
        let publisher = Self { sandbox, key };
        publisher.write(1);
        let build =
            format!("build t.csv --layout compact --code replica:n=2 --sign key --out db {flags}");
        publisher.sandbox.pirx(&build).succeeds();
        publisher
    }

    fn write(&self, edition: u64) {
        let rows = (0..KEYS).map(|key| format!("k{key},{}\n", value(key, edition))).join("");
        self.sandbox.write("t.csv", format!("key,value\n{rows}"));
    }

    /// Returns what the update said.
    fn publish(&self, edition: u64) -> String {
        self.write(edition);
        self.sandbox.pirx("update db --from t.csv --sign key").succeeds().stderr
    }

    /// The flags of the operator of one share, who follows the folder `db` at `site`.
    fn flags(&self, server: usize, site: &str) -> String {
        format!(
            "share-{server} --backend cpu --follow {site}/server-{server} --publisher {} --every 20ms",
            self.key
        )
    }
}

#[track_caller]
fn await_version(server: &Server, sequence: u64) {
    let wanted = format!("\"version\":\"{sequence}-");
    let start = Instant::now();
    while !server.get("/v1/databases").contains(&wanted) {
        assert!(start.elapsed().as_secs() < 60, "{wanted} never came:\n{}", server.log());
        thread::sleep(Duration::from_millis(5));
    }
}

/// Changes a reply, given its path and the whole of it.
type Spoil = fn(&str, &mut Vec<u8>);

/// A static web server for a folder, with the paths that it was asked for.
#[derive(Clone)]
struct Site {
    url: String,
    state: Arc<Mutex<(Spoil, Vec<String>)>>,
}

impl Site {
    fn start(folder: std::path::PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let site = Self { url, state: Arc::new(Mutex::new((|_, _| (), Vec::new()))) };
        let state = site.state.clone();
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let head = BufReader::new(&socket)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty());
                let Some(path) = head
                    .collect_vec()
                    .first()
                    .and_then(|line| line.split(' ').nth(1))
                    .map(String::from)
                else {
                    continue;
                };
                let mut reply = fs::read(folder.join(&path[1..]))
                    .map_or(b"HTTP/1.0 404 -\r\n\r\n".into(), |file| {
                        [b"HTTP/1.0 200 -\r\n\r\n", &file[..]].concat()
                    });
                let mut state = state.lock().unwrap();
                state.0(&path, &mut reply);
                state.1.push(path);
                drop(state);
                socket.write_all(&reply).ok();
                while reply.ends_with(b"trickle") && socket.write_all(b" ").is_ok() {
                    thread::sleep(Duration::from_millis(20));
                }
                while reply.ends_with(b"endless") && socket.write_all(&[0; 1 << 16]).is_ok() {}
            }
        });
        site
    }

    fn spoil(&self, spoil: Spoil) {
        self.state.lock().unwrap().0 = spoil;
    }
}

#[test]
fn a_source_can_neither_hold_an_install_by_a_trickle_nor_take_a_held_version_away() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let site = Site::start(publisher.sandbox.path("db"));
    let install = || {
        sandbox.pirx(&format!(
            "install {}/server-0 share --publisher {} --timeout 2",
            site.url, publisher.key
        ))
    };
    let first = sandbox.read("db/server-0/share.json");
    publisher.publish(2);
    install().succeeds();
    publisher.publish(3);
    site.spoil(|_, reply| reply.extend(b"trickle"));
    install().fails("bytes a second");
    site.spoil(|_, _| ());
    sandbox.write("db/server-0/previous/share.json", first);
    install().succeeds();
    assert!(sandbox.pirx("check share").succeeds().text().contains(" and 2-"));
}

#[test]
fn a_follower_keeps_serving_through_each_fault_says_why_and_recovers() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let site = Site::start(publisher.sandbox.path("db"));
    // A write past the limit on a file's size then fails, as on a full disk.
    let line =
        format!("trap '' XFSZ; exec \"$0\" serve --listen 0 {}", publisher.flags(0, &site.url));
    let follower = Server::start(
        Command::new("sh")
            .args(["-c", &line, env!("CARGO_BIN_EXE_pirx")])
            .current_dir(sandbox.path("")),
    );
    let faults: [(Spoil, &str); 7] = [
        (|_, reply| *reply = b"HTTP/1.0 404 -\r\n\r\n".into(), "it has no share.json"),
        (
            |_, reply| *reply = b"HTTP/1.0 200 -\r\n\r\n<html>Sign in</html>".into(),
            "not valid JSON",
        ),
        (
            |path, reply| reply.truncate(reply.len() - usize::from(path.contains("node"))),
            "is cut short",
        ),
        (
            |path, reply| *reply.last_mut().unwrap() ^= u8::from(path.contains("node")),
            "does not match its manifest",
        ),
        (
            |path, reply| reply.extend(if path.contains("node") { &b"endless"[..] } else { &[] }),
            "sent more than",
        ),
        (
            |_, reply| *reply = b"HTTP/1.0 302 -\r\nlocation: /elsewhere\r\n\r\n".into(),
            "redirects are never followed",
        ),
        (|_, reply| *reply = b"HTTP/1.0 503 -\r\n\r\n".into(), "503"),
    ];
    let outlast = |edition, cause: &str, mend: &dyn Fn()| {
        follower.await_log(cause);
        await_version(&follower, edition - 1);
        mend();
        await_version(&follower, edition);
    };
    for (edition, (spoil, cause)) in (2..).zip(faults) {
        site.spoil(spoil);
        publisher.publish(edition);
        outlast(edition, cause, &|| site.spoil(|_, _| ()));
    }

    let swap = || {
        ["server-0", "aside", "server-1", "server-0", "aside", "server-1"]
            .as_chunks()
            .0
            .iter()
            .for_each(|pair: &[_; 2]| {
                let [from, to] = pair.map(|name| sandbox.path("db").join(name));
                fs::rename(from, to).unwrap();
            })
    };
    site.spoil(faults[6].0);
    publisher.publish(9);
    swap();
    site.spoil(|_, _| ());
    outlast(9, "is the share of server 1", &|| {
        assert!(follower.metric("pirx_follow_failures") > 0.0);
        swap();
    });
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Pid, Resource, Rlimit, prlimit};
        let limit = |current| {
            _ = prlimit(
                Pid::from_raw(follower.id() as i32),
                Resource::Fsize,
                Rlimit { current, maximum: None },
            )
            .unwrap()
        };
        limit(Some(60_000));
        publisher.publish(30);
        outlast(10, "cannot write", &|| limit(None));
    }

    // A poll that finds nothing new is one request.
    follower.await_log("following the publisher again");
    let polls = || std::mem::take(&mut site.state.lock().unwrap().1);
    polls();
    thread::sleep(Duration::from_millis(200));
    assert!(polls().iter().all(|path| path == "/server-0/share.json"));
    sandbox.pirx("check share-0").succeeds();
}

#[test]
fn status_tells_of_a_server_that_is_behind_or_down_and_of_an_expiry() {
    let publisher = Publisher::new("--shards 2");
    let sandbox = &publisher.sandbox;
    let site = Site::start(publisher.sandbox.path("db"));
    sandbox
        .pirx(&format!("install {}/server-1 share-1", site.url))
        .succeeds()
        .notes("without --publisher");
    let mut servers =
        [publisher.flags(0, "db"), "share-1 --backend cpu".into()].map(|line| sandbox.serve(&line));
    let status = |servers: &[Server], flags: &str| {
        sandbox.pirx(&format!("status {flags} {}", server_flags(servers.iter().map(Server::url))))
    };
    assert!(status(&servers, "").succeeds().text().contains("on the cpu backend"));
    status(&servers, "--database other").exits(2);
    status(&servers, "--collude 2").exits(2);

    (2..=8).for_each(|edition| drop(publisher.publish(edition)));
    await_version(&servers[0], 8);
    servers[0] = sandbox.serve(&publisher.flags(0, "db"));
    let report = status(&servers, "--json").exits(1).json().remove(0);
    assert!(
        report["version"].as_str().unwrap().starts_with("1-")
            && report["problems"][0].as_str().unwrap().contains("is behind")
    );
    assert_eq!(
        servers.iter().map(|server| server.metric("pirx_batch_queries_sum")).sum::<f64>(),
        0.0
    );
    sandbox.get(&servers, "k1").succeeds();

    sandbox.pirx("update db --sign key --expires 1s").succeeds();
    let serve = |server| sandbox.serve(&format!("db/server-{server} --backend cpu"));
    servers = [serve(0), serve(1)];
    servers[0].await_log("expired");
    assert!(
        status(&servers, "").exits(1).text().contains("expired")
            && servers[0].get("/readyz").contains("expired")
    );
    assert!(servers[0].metric("pirx_manifest_expiry_timestamp_seconds{database=\"t\"}") > 1e9);
    sandbox.pirx("check db/server-0").succeeds().notes("expired");
    servers[1].kill();
    assert!(status(&servers, "--timeout 1").exits(1).text().contains("is unreachable"));
}

#[test]
fn fifty_editions_reach_both_operators_through_nginx_and_no_lookup_fails() {
    let Some(program) = nginx::find("fifty_editions_reach_both_operators") else { return };
    let publisher = Publisher::new("--compress");
    let sandbox = &publisher.sandbox;
    let nginx = Nginx::run(program, sandbox, |address, folder| {
        format!(
            "server {{ listen {address} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; root {folder};
               location /db/ {{ if ($http_authorization != 'Bearer word') {{ return 401; }} }}
               location /link/ {{ if (-f {folder}cut) {{ return 502; }} alias {folder}db/; }} }}"
        )
    });
    sandbox.write("token", "word");
    let flags = [("db", 0), ("link", 1)].map(|(path, server)| {
        let site = format!("{}/{path}", nginx.url);
        format!(
            "{} --ca cert.pem --token-file {site}/server-{server}=token",
            publisher.flags(server, &site)
        )
    });
    let mut servers = flags.each_ref().map(|flags| sandbox.serve(flags));
    let client =
        Client::builder(servers.iter().map(Server::url)).publisher(publisher.key.parse().unwrap());
    let client = client.build_blocking().unwrap();
    let is_done = AtomicBool::new(false);
    let look_up = || {
        let lookup = client.get(["k7", "k2999"]).unwrap();
        let found =
            lookup.records.iter().map(|records| records[0].get("value").unwrap()).collect_vec();
        assert_eq!(found, [7, 2999].map(|key| value(key, lookup.manifest.sequence())));
        lookup.manifest.sequence()
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let start = Instant::now();
            while !is_done.load(Relaxed) && start.elapsed().as_secs() < 200 {
                look_up();
            }
        });
        // The second operator is cut off for seven editions, a rebuild of the base among them.
        let cut_off = 26..33;
        for edition in 2..=51 {
            if edition == cut_off.start {
                sandbox.write("cut", "");
            }
            assert_eq!(publisher.publish(edition).contains("rebuilt"), edition == 30);
            await_version(&servers[0], edition);
            if edition == cut_off.end - 1 {
                for (server, flags) in servers.iter_mut().zip(&flags) {
                    server.kill();
                    *server = sandbox.serve_again(server, flags);
                }
                assert_eq!(look_up(), cut_off.start - 1);
                fs::remove_file(sandbox.path("cut")).unwrap();
            }
            if !(cut_off.start..cut_off.end - 1).contains(&edition) {
                await_version(&servers[1], edition);
            }
        }
        is_done.store(true, Relaxed);
    });
    assert_eq!(look_up(), 51);
}
