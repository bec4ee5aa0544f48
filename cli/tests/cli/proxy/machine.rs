//! The proxy among the programs of a whole machine, with the settings that `docs/proxy.md` gives for them.
//!
//! Each test has a network of its own with only loopback in it, and its own `/etc/resolv.conf`. So it can
//! take port 53, and nothing that it starts can reach anything else or outlive it.

use std::{
    env, fs,
    io::{self, BufRead, BufReader, Write},
    net::{SocketAddr, TcpStream, ToSocketAddrs, UdpSocket},
    os::unix::fs::PermissionsExt,
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use hickory_proto::rr::RecordType;
use itertools::Itertools;
use serde_json::Value;

use super::{
    NAMES,
    asking::{address, question},
    serve_list, start_proxy,
    upstream::{alias, ordinary, start_upstream},
};
use crate::{
    client::mock::RUNTIME,
    support::{Daemon, Sandbox, Server, has_program, repeated_flag, run, skip, skip_for_good},
};

const MANUAL: &str = include_str!("../../../../docs/proxy.md");
/// Set in the process that has the machine to itself.
const INSIDE: &str = "PIRX_TEST_MACHINE";
const RESOLVER: &str = "127.0.0.1:53";

/// Runs `test` on a machine of its own, by starting this very test again in new namespaces.
fn on_its_own_machine(test: impl FnOnce()) {
    if env::var_os(INSIDE).is_some() {
        return test();
    }
    let unshare = || {
        let mut command = Command::new("unshare");
        command.args(["--net", "--mount-proc", "--pid", "--kill-child"]);
        command
    };
    let succeeds = |command: &mut Command| command.output().is_ok_and(|run| run.status.success());
    if !succeeds(unshare().arg("true")) {
        return skip_for_good("it needs root, and a kernel that lets it make namespaces");
    }
    if !succeeds(unshare().args(["ip", "link"])) {
        return skip("Debian's iproute2");
    }

    let sandbox = Sandbox::new();
    sandbox.write("resolv.conf", "nameserver 127.0.0.1\n");
    let setup = r#"ip link set lo up && mount --bind "$0" /etc/resolv.conf && "$@""#;
    let mut command = unshare();
    command.args(["sh", "-c", setup]).arg(sandbox.path("resolv.conf")).env(INSIDE, "1");
    command.arg(env::current_exe().unwrap()).args(["--exact", thread::current().name().unwrap()]);
    let ended = run(&mut command);
    assert!(ended.text().contains("1 passed"), "{}{}", ended.text(), ended.stderr);
}

/// What the manual says to put in the file at `path`.
fn documented(path: &str) -> &'static str {
    let (_, below) = MANUAL.split_once(&format!("```ini\n# {path}\n")).unwrap();
    below.split_once("```").unwrap().0
}

/// A list with three codes, behind a proxy that answers where the manual's does.
fn serve_codes() -> (Sandbox, Vec<Server>) {
    let list = "net,code\n198.51.100.0/25,2\n198.51.100.64/26,4\n203.0.113.0/24,10\n2001:db8::/32,4\n\
        127.0.4.0/24,4\n127.0.10.0/24,10\n";
    let (sandbox, mut servers) = serve_list(list, "--match network --format csv --header");
    let flags = "--dns 5300 --zone blocklist.internal --address-from code";
    servers.push(start_proxy(&sandbox, &servers, flags));
    (sandbox, servers)
}

/// Starts `program` in the sandbox, with the arguments in `line`. It is to listen at `address`.
fn start(sandbox: &Sandbox, program: &str, line: &str, address: &str) -> Daemon {
    let mut command = Command::new(program);
    command.args(line.split(' ')).current_dir(sandbox.path(".")).stdout(Stdio::inherit());
    Daemon::start(&mut command, address.parse().unwrap())
}

/// Starts an Unbound with these `settings`, which begin in its `server` clause.
fn start_unbound(sandbox: &Sandbox, settings: &str) -> Daemon {
    let own = "server:\n interface: 127.0.0.1\n username: \"\"\n chroot: \"\"\n directory: \"\"\n \
        pidfile: \"\"\n use-syslog: no\n";
    sandbox.write("unbound.conf", format!("{own}{settings}"));
    start(sandbox, "unbound", "-d -c unbound.conf", RESOLVER)
}

/// An Unbound that guards against rebinding, validates, and knows only the manual's zone.
fn start_strict_unbound(sandbox: &Sandbox) -> Daemon {
    let anchor = format!("trust-anchor: \". DS 1 8 2 {}\"", "0".repeat(64));
    let zone = documented("/etc/unbound/unbound.conf.d/pirx.conf");
    start_unbound(
        sandbox,
        &format!("local-zone: \".\" refuse\nprivate-address: 127.0.0.0/8\n{anchor}\n{zone}"),
    )
}

/// A dnsmasq that guards against rebinding, and knows only the manual's zone.
fn start_dnsmasq(sandbox: &Sandbox) -> Daemon {
    sandbox.write("dnsmasq.conf", documented("/etc/dnsmasq.d/pirx.conf"));
    let line = "-k -C dnsmasq.conf --pid-file= -8 - --no-resolv --no-hosts -z -a 127.0.0.1 --stop-dns-rebind";
    start(sandbox, "dnsmasq", line, RESOLVER)
}

/// An rspamd with no module but the one for blocklists, and no list but the manual's.
fn start_rspamd(sandbox: &Sandbox) -> Daemon {
    sandbox.write("suffixes", "example\n");
    sandbox.write("rbl.conf", documented("/etc/rspamd/local.d/rbl.conf"));
    let config = r#"
        options {
            filters = "";
            url_tld = "$DBDIR/suffixes";
            disable_hyperscan = true;
            hs_cache_dir = "$DBDIR";
            task_timeout = 60s;
            dns { timeout = 20s; }
        }
        lang_detection { languages = "$DBDIR/none"; }
        logging { type = "console"; level = "warning"; }
        actions { reject = 15; }
        modules { path = "$PLUGINSDIR/rbl.lua"; }
        worker "normal" { bind_socket = "127.0.0.1:11333"; count = 1; }
        rbl {
            .include "$DBDIR/rbl.conf"
        }"#;
    sandbox.write("rspamd.conf", config);
    let folder = sandbox.path(".");
    let line = format!("-f -i -c rspamd.conf --var DBDIR={0} --var RUNDIR={0}", folder.display());
    start(sandbox, "rspamd", &line, "127.0.0.1:11333")
}

/// The symbols that `rspamd` gives a message from the address `client`.
fn symbols(rspamd: &Daemon, client: &str) -> String {
    let message = "Subject: Lunch\r\n\r\nAt noon?\r\n";
    let mut socket = TcpStream::connect(rspamd.address).unwrap();
    let head =
        format!("POST /checkv2 HTTP/1.0\r\nIP: {client}\r\nContent-Length: {}", message.len());
    socket.write_all(format!("{head}\r\n\r\n{message}").as_bytes()).unwrap();
    let reply = io::read_to_string(socket).unwrap();
    let verdict: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
    verdict["symbols"].as_object().unwrap().keys().sorted().join(" ")
}

#[test]
fn rspamd_behind_unbound_gives_a_message_the_symbol_of_each_code() {
    if !has_program("rspamd", "Debian's rspamd") || !has_program("unbound", "Debian's unbound") {
        return;
    }
    on_its_own_machine(|| {
        let (sandbox, _servers) = serve_codes();
        let _unbound = start_strict_unbound(&sandbox);
        let rspamd = start_rspamd(&sandbox);
        for (client, expected) in [
            ("198.51.100.1", "PIRX_SPAM"),
            ("198.51.100.65", "PIRX_RELAY PIRX_SPAM"),
            ("2001:db8::25", "PIRX_RELAY"),
            ("203.0.113.1", "PIRX_POLICY"),
            ("198.51.100.129", ""),
        ] {
            assert_eq!(symbols(&rspamd, client), expected, "{client}");
        }
    });
}

/// A Postfix that has nothing behind its postscreen, so that it can take no mail.
fn start_postscreen(sandbox: &Sandbox) -> Daemon {
    let folder = sandbox.path(".");
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    for name in ["pid", "private", "public", "data"] {
        fs::create_dir(sandbox.path(name)).unwrap();
        run(Command::new("chown").arg("postfix").arg(sandbox.path(name))).succeeds();
    }
    let own = format!(
        "compatibility_level = 3.6\nqueue_directory = {0}\ndata_directory = {0}/data\nmyhostname = mail.test\n\
         inet_protocols = ipv4\nmynetworks =\npostscreen_cache_map =\npostscreen_greet_wait = 60s\n\
         postscreen_greet_banner =\nmaillog_file = /dev/stdout\n",
        folder.display()
    );
    sandbox.write("main.cf", own + documented("/etc/postfix/main.cf"));
    let services = "127.0.0.1:25 inet n - n - 1 postscreen\ndnsblog unix - - n - 0 dnsblog\n\
        postlog unix-dgram n - n - 1 postlogd\n";
    sandbox.write("master.cf", services);
    start(sandbox, MASTER, &format!("-d -s -c {}", folder.display()), "127.0.0.1:25")
}

const MASTER: &str = "/usr/lib/postfix/sbin/master";

/// The first line that `postscreen` says to a connection from the address `client`.
fn greeting(postscreen: &Daemon, client: &str) -> String {
    let socket = RUNTIME.block_on(async {
        let socket = tokio::net::TcpSocket::new_v4()?;
        socket.bind(SocketAddr::new(client.parse().unwrap(), 0))?;
        socket.connect(postscreen.address).await?.into_std()
    });
    let socket = socket.unwrap();
    socket.set_nonblocking(false).unwrap();
    BufReader::new(socket).lines().next().unwrap().unwrap()
}

#[test]
fn postscreen_behind_dnsmasq_drops_a_client_by_its_code() {
    if !has_program("postconf", "Debian's postfix")
        || !has_program("dnsmasq", "Debian's dnsmasq-base")
    {
        return;
    }
    on_its_own_machine(|| {
        let (sandbox, _servers) = serve_codes();
        let _dnsmasq = start_dnsmasq(&sandbox);
        assert_eq!(address(53, "2.0.0.127.blocklist.internal"), "127.0.0.2");
        let postscreen = start_postscreen(&sandbox);

        let dropped = greeting(&postscreen, "127.0.4.1");
        assert!(dropped.starts_with("521") && dropped.contains("blocklist.internal"), "{dropped}");
        // A client that passes is to be handed to an SMTP server, and is told that there is none.
        for client in ["127.0.10.1", "127.0.99.1"] {
            let passed = greeting(&postscreen, client);
            assert!(passed.starts_with("421 4.3.2"), "{passed}");
        }
    });
}

/// Whether the system's resolver finds `name`.
fn resolves(name: &str) -> bool {
    (name, 0).to_socket_addrs().is_ok()
}

#[test]
fn as_the_machines_resolver_it_finds_its_own_servers_and_replies_from_the_address_asked() {
    on_its_own_machine(|| {
        let upstream = start_upstream(|asked| {
            let records = match asked.kind {
                RecordType::A if asked.name.starts_with("pir") => {
                    vec![(RecordType::A, vec![127, 0, 0, 1])]
                }
                RecordType::A => vec![ordinary()],
                _ => Vec::new(),
            };
            Some(asked.answer(&records))
        });
        let (sandbox, servers) = serve_list(NAMES, "--match domain");
        // The list covers these names, and must not keep the proxy from its servers.
        let urls = servers.iter().map(|server| server.url().replace("127.0.0.1", "pir.spy.test"));
        let flags =
            format!("--upstream {upstream} --allow-http {}", repeated_flag("--server", urls));

        // So far nothing answers at the system's resolver.
        let beside = start_proxy(&sandbox, &[], &format!("--dns 5300 {flags}"));
        assert_eq!(address(5300, "ads.example"), "NXDOMAIN");
        drop(beside);

        for wildcard in ["0.0.0.0:53", "[::]:53"] {
            let proxy =
                start_proxy(&sandbox, &[], &format!("--dns {wildcard} --allow-remote {flags}"));
            assert_eq!(
                ["fine.example", "ads.example", "pir.spy.test"].map(resolves),
                [true, false, true]
            );

            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            let request = question("ads.example", RecordType::A).to_vec().unwrap();
            socket.send_to(&request, "127.0.0.9:53").unwrap();
            assert_eq!(socket.recv_from(&mut [0; 512]).unwrap().1.to_string(), "127.0.0.9:53");
            proxy.assert_untroubled();
        }
    });
}

#[test]
fn the_aliases_that_unbound_asks_about_again_cost_no_lookup() {
    if !has_program("unbound", "Debian's unbound") {
        return;
    }
    on_its_own_machine(|| {
        let upstream = start_upstream(|asked| {
            let records = match asked.name.as_str() {
                "cloaked.example" => vec![alias("x.ads.example")],
                "shop.example" => vec![alias("cdn.example"), alias("edge.example")],
                "cdn.example" => vec![alias("edge.example")],
                _ => vec![ordinary()],
            };
            Some(asked.answer(&records))
        });
        let (sandbox, servers) = serve_list(NAMES, "--match domain");
        let proxy =
            start_proxy(&sandbox, &servers, &format!("--dns 5300 --aliases --upstream {upstream}"));
        let forwarding =
            "do-not-query-localhost: no\nforward-zone:\n name: .\n forward-addr: 127.0.0.1@5300\n";
        let _unbound = start_unbound(&sandbox, forwarding);

        assert_eq!(address(53, "cloaked.example"), "NXDOMAIN");
        assert_eq!(address(53, "shop.example"), "192.0.2.1, cdn.example., edge.example.");
        assert!(proxy.metric(r#"pirx_proxy_filtered_total{verdict="allowed"#) >= 3.0);
        assert_eq!(proxy.metric("pirx_proxy_lookups_total"), 2.0);
    });
}
