//! Stopping, starting and reloading.

use std::{
    fs::{self, File},
    path::Path,
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::{
    operations::{publish, published},
    support::{run, server_flags},
};

#[test]
fn graceful_restarts_fail_no_lookup() {
    let sandbox = published("--code replica:n=2");
    let mut servers = sandbox.serve_all("db", "cpu");
    let flags = server_flags(servers.iter().map(|s| s.url()));
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..2000).take_while(|_| !is_over.load(Relaxed)) {
                sandbox.pirx(&format!("get k1 {flags}")).succeeds();
            }
        });
        for _ in 0..5 {
            while servers[0].metric("pirx_batch_queries_count") == 0.0 {}
            servers[0].signal(Signal::TERM);
            assert_eq!(servers[0].wait(), Some(0));
            servers[0] = sandbox.serve_again(&servers[0], "db/server-0 --backend cpu");
        }
        is_over.store(true, Relaxed);
    });
}

/// PID 1 gets only the signals that it handles, and a handler is what makes the status 0.
#[test]
fn sigterm_during_a_load_is_handled() {
    let sandbox = published("");
    let header = sandbox.path("db/server-0/share.json");
    fs::remove_file(&header).unwrap();
    run(Command::new("mkfifo").arg(&header)).succeeds();
    let mut process =
        sandbox.command("serve db/server-0 --backend cpu --listen 0").spawn().unwrap();
    let _load_is_stuck = File::create(header).unwrap();
    kill_process(Pid::from_child(&process), Signal::TERM).unwrap();
    assert_eq!(process.wait().unwrap().code(), Some(0));
}

#[test]
fn the_units_reload_renews_the_secrets_and_fails_when_the_server_does() {
    let sandbox = published("");
    let unit =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy/pirx.service"))
            .unwrap();
    let unit = ["/run", "/etc"].iter().fold(unit, |unit, top| {
        unit.replace(&format!(" {top}/"), &format!(" {}/", sandbox.path(&top[1..]).display()))
    });
    let execute = |setting: &str, pid: u32| {
        let scripts =
            unit.lines().filter_map(|line| line.strip_prefix(setting)?.split('\'').nth(1));
        let runs = scripts.map(|script| {
            run(Command::new("sh").args(["-c", script]).env("MAINPID", pid.to_string()))
        });
        runs.reduce(|before, next| {
            before.succeeds();
            next
        })
        .unwrap()
    };
    fs::create_dir_all(sandbox.path("run/pirx")).unwrap();
    sandbox.write("etc/pirx/secrets/tokens", "first");
    execute("ExecStartPre=", 0).succeeds();
    let server = sandbox.serve(
        "db/server-0 --backend cpu --tokens run/pirx/tokens --reload-report run/pirx/reloaded",
    );
    sandbox.write("etc/pirx/secrets/tokens", "second");
    execute("ExecReload=", server.id()).succeeds();
    assert_eq!(sandbox.read("run/pirx/tokens"), b"second");

    publish(&sandbox, "b", "");
    sandbox.write("db/server-0/node-0", "cut");
    assert!(execute("ExecReload=", server.id()).exits(1).text().contains("node-0"));
}
