//! `pirx serve` as a process: its flags, variables, signals and log.

use std::{array, net::TcpListener};

use itertools::Itertools;
use pirx::engine::Gpu;
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Admitted, Sandbox, Server, has_gpu, two_rows};

#[test]
fn what_cannot_be_served_gets_a_clear_error() {
    let sandbox = two_rows();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap();
    sandbox.pirx(&format!("serve db/server-0 --listen {taken}")).fails("cannot listen on");
    sandbox.pirx("serve db/server-0 --listen nowhere").fails("an address and a port");
    sandbox.write("db/server-1/node-0", "cut");
    for (line, cause) in [
        ("absent", "absent"),
        ("db", "name one share in it"),
        ("db/server-1 --backend cpu", "node-0"),
        ("db/server-0 db/server-2", "different servers' shares"),
        ("db/server-0 --adapter no-such-adapter", "adapter"),
        ("db/server-0 --adapter 0 --backend cpu", "--adapter picks a GPU"),
        ("db/server-0 --threads 0", "--threads"),
        ("db/server-0 --tls-cert t.csv", "--tls-key"),
        ("db/server-0 --max-body-bytes 1furlong", "1.5GB or 64MiB"),
        ("db/server-0 --body-timeout=-1", "a number of seconds"),
    ] {
        assert_eq!(sandbox.pirx(&format!("serve --listen 0 {line}")).fails(cause).text(), "");
    }
}

#[test]
fn every_flag_has_a_variable_of_the_same_name() {
    let help = Sandbox::new().pirx("serve --help").succeeds();
    let flags = help.text().lines().filter_map(|line| line.strip_prefix("      --"));
    let flags = flags.filter_map(|line| line.split(' ').next()).collect_vec();
    assert!(flags.contains(&"max-body-bytes"));
    for flag in flags {
        let variable = format!("PIRX_{}=", flag.to_uppercase().replace('-', "_"));
        assert!(help.text().contains(&variable), "--{flag} has no variable");
    }
}

#[test]
fn variables_set_the_server_up_and_flags_override_them() {
    let sandbox = two_rows();
    let mut command = sandbox.command("serve db/server-0 --max-queries 7");
    command.envs([("PIRX_LISTEN", "0"), ("PIRX_BACKEND", "cpu"), ("PIRX_ALLOW_REPAIR", "1")]);
    command.envs([("PIRX_MAX_QUERIES", "9"), ("PIRX_MAX_BODY_BYTES", "2KiB")]);
    let server = Server::start(&mut command);
    assert!(server.url().starts_with("http://127.0.0.1:"));
    let limits = &server.describe()["limits"];
    assert_eq!(limits["queries"], 7);
    assert_eq!(limits["body_bytes"], 2048);
}

#[test]
fn the_json_log_names_the_device_and_holds_no_query_at_any_level() {
    let sandbox = two_rows();
    let server = sandbox
        .serve("db/server-0 --backend cpu --verify full --log-format json --log-level trace");
    Admitted::to(&server).assert_answered();
    let log = server.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["backend"] == "cpu"));
    assert!(lines.iter().any(|line| line["route"] == "/v1/databases/{name}/answers"));
    assert!(!log.contains(Admitted::FILLING));
    // This is how `Debug` would print the first two bytes of the query.
    assert!(!log.contains("81, 85"));
}

#[test]
fn the_gpu_backend_answers_and_says_so() {
    if !has_gpu() {
        return;
    }
    let sandbox = two_rows();
    let server = sandbox.serve("db/server-0 --adapter 0 --gpu-memory 0");
    Admitted::to(&server).assert_answered();

    let label = if Gpu::open(None).unwrap().is_software() { "software" } else { "gpu" };
    assert!(server.get_body("/metrics").contains(&format!(r#"backend="{label}",retired="false""#)));
}

#[test]
fn sigterm_turns_readiness_off_finishes_what_was_admitted_and_exits_0() {
    let sandbox = two_rows();
    let mut server = sandbox.serve("db/server-0 --backend cpu");
    let request = Admitted::to(&server);
    let _idle = server.send("");

    server.signal(Signal::TERM);
    server.await_log("shutting down");
    assert!(server.get_body("/readyz").contains("503"));
    request.assert_answered();
    assert_eq!(server.wait(), Some(0));
}

/// Closing the GPU's driver races with a process's exit, so one server would prove little.
#[test]
fn servers_on_a_gpu_exit_0_too() {
    if !has_gpu() {
        return;
    }
    let sandbox = two_rows();
    let mut servers: [Server; 6] = array::from_fn(|_| sandbox.serve("db/server-0 --backend gpu"));
    servers.iter().for_each(|server| server.signal(Signal::TERM));
    assert_eq!(servers.each_mut().map(Server::wait), [Some(0); 6]);
}

#[test]
fn sighup_switches_to_a_sound_version_and_logs_why_not_to_a_damaged_one() {
    let sandbox = two_rows();
    let server = sandbox.serve("db/server-0 --backend cpu");
    sandbox.write("t.csv", "id,name\n3,three\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    let node = sandbox.read("db/server-0/node-0");
    sandbox.write("db/server-0/node-0", &node[1..]);
    server.reload("cannot reload");
    assert!(server.log().contains("node-0"));
    assert!(server.describe()["version"].as_str().unwrap().starts_with("1-"));

    sandbox.write("db/server-0/node-0", node);
    server.reload("now serving");
    assert!(server.describe()["version"].as_str().unwrap().starts_with("2-"));
}

#[test]
fn the_load_benchmark_drives_a_server_and_reports_what_it_answered() {
    let line = "bench load --mib 1 --threads 1 --seconds 1 --connections 4 --rate 50 --json";
    let report = Sandbox::new().pirx(line).succeeds().json().remove(0);
    let case = &report["cases"][0];
    assert!((1..=50).contains(&case["answered"]["requests"].as_u64().unwrap()), "{case}");
    assert!(case["mean_batch"].as_f64().unwrap() >= 1.0, "{case}");
    assert_eq!(case["refused"]["requests"], 0);
}
