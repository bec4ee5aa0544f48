//! Stopping, starting and reloading a server, by signals and through the shipped systemd unit.

use std::{
    fs::{self, File},
    process::Command,
};

use itertools::Itertools;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{
    Run, Sandbox, publish, published, repository, run, server_flags, wait_until, while_repeating,
};

#[test]
fn graceful_restarts_fail_no_lookup() {
    let sandbox = published("--code replica:n=2");
    let mut servers = sandbox.serve_all("db", "cpu");
    let get = format!("get k1 {}", server_flags(&servers));
    let look_up = || {
        sandbox.pirx(&get).succeeds();
    };
    while_repeating(look_up, || {
        for _ in 0..5 {
            let is_in_use = wait_until(|| servers[0].metric("pirx_batch_queries_count") > 0.0);
            assert!(is_in_use, "the lookups have stopped");
            servers[0].signal(Signal::TERM);
            assert_eq!(servers[0].wait(), Some(0));
            servers[0] = sandbox.serve_again(&servers[0], "db/server-0 --backend cpu");
        }
    });
}

/// In a container the server is PID 1, which gets only the signals that it handles. An exit status
/// of 0 shows that a handler was in place.
#[test]
fn sigterm_during_a_load_is_handled() {
    let sandbox = published("");
    let header = sandbox.path("db/server-0/share.json");
    fs::remove_file(&header).unwrap();
    run(Command::new("mkfifo").arg(&header)).succeeds();
    let mut process =
        sandbox.command("serve db/server-0 --backend cpu --listen 0").spawn().unwrap();

    // Opening a pipe waits for its reader. So the server is now loading, and stuck on the header.
    let _writer = File::create(header).unwrap();
    kill_process(Pid::from_child(&process), Signal::TERM).unwrap();
    assert_eq!(process.wait().unwrap().code(), Some(0));
}

/// `deploy/pirx.service`, with its paths under `/run` and `/etc` moved into a sandbox.
struct ServiceUnit(String);

impl ServiceUnit {
    fn within(sandbox: &Sandbox) -> Self {
        let mut text = fs::read_to_string(repository("deploy/pirx.service")).unwrap();
        for top in ["run", "etc"] {
            text =
                text.replace(&format!(" /{top}/"), &format!(" {}/", sandbox.path(top).display()));
        }
        Self(text)
    }

    /// Runs the quoted script of each line that gives `setting`, as systemd would for the process
    /// `main_pid`. All but the last must succeed, and the last one's run is returned.
    fn execute(&self, setting: &str, main_pid: u32) -> Run {
        let lines = self.0.lines().filter_map(|line| line.strip_prefix(setting));
        let scripts = lines.filter_map(|line| line.split('\'').nth(1)).collect_vec();
        let shell = |script: &str| {
            run(Command::new("sh").args(["-c", script]).env("MAINPID", main_pid.to_string()))
        };
        let (last, earlier) = scripts.split_last().unwrap();
        for script in earlier {
            shell(script).succeeds();
        }
        shell(last)
    }
}

#[test]
fn the_units_reload_renews_the_secrets_and_fails_when_the_server_does() {
    let sandbox = published("");
    let unit = ServiceUnit::within(&sandbox);
    fs::create_dir_all(sandbox.path("run/pirx")).unwrap();
    sandbox.write("etc/pirx/secrets/tokens", "first");
    unit.execute("ExecStartPre=", 0).succeeds();
    let server = sandbox.serve(
        "db/server-0 --backend cpu --tokens run/pirx/tokens --reload-report run/pirx/reloaded",
    );

    sandbox.write("etc/pirx/secrets/tokens", "second");
    unit.execute("ExecReload=", server.id()).succeeds();
    assert_eq!(sandbox.read("run/pirx/tokens"), b"second");

    publish(&sandbox, "b", "");
    sandbox.write("db/server-0/node-0", "cut");
    unit.execute("ExecReload=", server.id()).exits(1).prints("node-0");
}
