//! `pirx proxy`, between real servers and real clients.

pub mod asking;
mod blocklist;
pub mod dns;
mod filter;
pub mod http;
mod lag;
mod limits;
mod machine;
mod privacy;
mod reloading;
mod upstream;

use crate::support::{Sandbox, Server, server_flags};

const NAMES: &str = "ads.example\nspy.test\n";

/// Builds `list` with these flags, and serves its three replicas.
fn serve_list(list: &str, flags: &str) -> (Sandbox, Vec<Server>) {
    let sandbox = Sandbox::new();
    sandbox.write("list.txt", list);
    sandbox.pirx(&format!("build list.txt --code replica:n=3 --out db {flags}")).succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    (sandbox, servers)
}

/// Starts `pirx proxy` in front of these servers, with a log that would show any key it wrote.
fn start_proxy(sandbox: &Sandbox, servers: &[Server], flags: &str) -> Server {
    let servers = server_flags(servers);
    Server::start(
        &mut sandbox.command(&format!("proxy --listen 0 --log-level debug {flags} {servers}")),
    )
}

#[test]
fn settings_that_would_show_the_keys_or_loop_are_refused() {
    for (flags, cause) in [
        ("--listen 0.0.0.0:0", "--allow-remote"),
        ("--dns 0.0.0.0:0 --zone a.test", "--allow-remote"),
        ("--dns 0", "--zone"),
        ("--zone a.test", "--dns"),
        ("--dns 0 --zone a.test --zone A.test.=other", "given twice"),
        ("--dns 0 --zone a.test=", "a database's name"),
        ("--dns 0 --zone a.test --aliases", "--upstream"),
        ("--dns 0 --upstream 127.0.0.1:1 --address-from code", "--zone"),
        ("--dns 0 --upstream 127.0.0.1:1 --allow absent.txt", "absent.txt"),
        ("--dns 5399 --upstream 127.0.0.1:5399", "this proxy itself"),
        ("--dns 0 --zone a..test", "give a name"),
    ] {
        Sandbox::new().pirx(&format!("proxy --server http://127.0.0.1:1 {flags}")).fails(cause);
    }
}
