//! `pirx serve` as a process: flags, signals and logs, and what outside tools make of it.

use std::{
    env, fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::Path,
    process::Command,
};

use crate::support::{Run, Sandbox, Server, has_gpu, run, skip};
use rustix::process::Signal;
use serde_json::Value;

fn built() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "id,name\n1,one\n2,two\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    sandbox
}

fn connect(server: &Server) -> TcpStream {
    TcpStream::connect(server.url().trim_start_matches("http://")).unwrap()
}

fn rest(mut stream: TcpStream) -> String {
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    String::from_utf8_lossy(&reply).into()
}

fn get(server: &Server, path: &str) -> String {
    let mut stream = connect(server);
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    rest(stream).split_once("\r\n\r\n").unwrap().1.into()
}

fn describe(server: &Server) -> Value {
    serde_json::from_str(&get(server, "/v1/databases/t")).unwrap()
}

/// A request that has been admitted, and the body that it has yet to send.
fn admitted(server: &Server) -> (TcpStream, Vec<u8>) {
    let rows = describe(server)["rows"].as_u64().unwrap() as usize;
    let mut stream = connect(server);
    let body = b"QUERY".repeat(rows);
    let headers = format!("content-length: {}\r\nexpect: 100-continue", body.len());
    write!(
        stream,
        "POST /v1/databases/t/answers HTTP/1.1\r\nconnection: close\r\n{headers}\r\n\r\n"
    )
    .unwrap();
    let mut go_on = [0; 25];
    stream.read_exact(&mut go_on).unwrap();
    assert_eq!(&go_on, b"HTTP/1.1 100 Continue\r\n\r\n");
    (stream, body)
}

#[track_caller]
fn is_answered((mut stream, body): (TcpStream, Vec<u8>)) {
    stream.write_all(&body).unwrap();
    assert!(rest(stream).starts_with("HTTP/1.1 200"));
}

/// Runs an outside program, or skips `test` if it is not installed.
fn outside(test: &str, install: &str, command: &mut Command) -> Option<Run> {
    if Command::new(command.get_program()).arg("--help").output().is_err() {
        skip(test, install);
        return None;
    }
    let ended = run(command);
    assert_eq!(ended.status, Some(0), "{}{}", ended.text(), ended.stderr);
    Some(ended)
}

fn deploy(file: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy").join(file)
}

#[test]
fn what_cannot_be_served_gets_a_clear_error() {
    let sandbox = built();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap();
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
    let flags: Vec<_> = flags.filter_map(|line| line.split(' ').next()).collect();
    assert!(flags.contains(&"max-body-bytes"));
    for flag in flags {
        let variable = format!("PIRX_{}=", flag.to_uppercase().replace('-', "_"));
        assert!(help.text().contains(&variable), "--{flag} has no variable");
    }
}

#[test]
fn variables_set_the_server_up_and_flags_override_them() {
    let sandbox = built();
    let mut command = sandbox.command("serve db/server-0 --max-queries 7");
    command.envs([("PIRX_LISTEN", "0"), ("PIRX_BACKEND", "cpu"), ("PIRX_ALLOW_REPAIR", "1")]);
    command.envs([("PIRX_MAX_QUERIES", "9"), ("PIRX_MAX_BODY_BYTES", "2KiB")]);
    let server = Server::start(&mut command);
    assert!(server.url().starts_with("http://127.0.0.1:"));
    let limits = &describe(&server)["limits"];
    assert_eq!((&limits["queries"], &limits["body_bytes"]), (&7.into(), &2048.into()));
}

#[test]
fn the_json_log_names_the_device_and_holds_no_query_at_any_level() {
    let sandbox = built();
    let server = sandbox
        .serve("db/server-0 --backend cpu --verify full --log-format json --log-level trace");
    is_answered(admitted(&server));
    let log = server.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["backend"] == "cpu"));
    assert!(lines.iter().any(|line| line["route"] == "/v1/databases/{name}/answers"));
    assert!(!log.contains("QUERY") && !log.contains("81, 85"));
}

#[test]
fn the_gpu_backend_answers_and_says_so() {
    if has_gpu("the_gpu_backend_answers_and_says_so") {
        let sandbox = built();
        let server = sandbox.serve("db/server-0 --adapter 0 --gpu-memory 0");
        is_answered(admitted(&server));
        let label =
            if pirx::engine::Gpu::open(None).unwrap().is_software() { "software" } else { "gpu" };
        assert!(
            get(&server, "/metrics").contains(&format!(r#"backend="{label}",retired="false""#))
        );
    }
}

#[test]
fn sigterm_turns_readiness_off_finishes_what_was_admitted_and_exits_0() {
    let sandbox = built();
    let mut server = sandbox.serve("db/server-0 --backend cpu");
    let request = admitted(&server);
    let _idle = connect(&server);
    server.signal(Signal::TERM);
    server.await_log("shutting down");
    assert!(get(&server, "/readyz").contains("503"));
    is_answered(request);
    assert_eq!(server.wait(), Some(0));
}

/// Closing the driver races with the process's exit, so one try would prove little.
#[test]
fn servers_on_a_gpu_exit_0_too() {
    if !has_gpu("servers_on_a_gpu_exit_0_too") {
        return;
    }
    let sandbox = built();
    let mut servers = [(); 6].map(|()| sandbox.serve("db/server-0 --backend gpu"));
    servers.iter().for_each(|server| server.signal(Signal::TERM));
    assert_eq!(servers.each_mut().map(Server::wait), [Some(0); 6]);
}

#[test]
fn sighup_switches_to_a_sound_version_and_logs_why_not_to_a_damaged_one() {
    let sandbox = built();
    let server = sandbox.serve("db/server-0 --backend cpu");
    sandbox.write("t.csv", "id,name\n3,three\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    let node = sandbox.read("db/server-0/node-0");
    sandbox.write("db/server-0/node-0", &node[1..]);
    server.signal(Signal::HUP);
    server.await_log("cannot reload");
    assert!(server.log().contains("node-0"));
    assert!(describe(&server)["version"].as_str().unwrap().starts_with("1-"));

    sandbox.write("db/server-0/node-0", node);
    server.signal(Signal::HUP);
    server.await_log("now serving");
    assert!(describe(&server)["version"].as_str().unwrap().starts_with("2-"));
}

#[test]
fn the_load_benchmark_drives_a_server_and_reports_what_it_answered() {
    let line = "bench load --mib 1 --threads 1 --seconds 1 --connections 4 --rate 50 --json";
    let report = Sandbox::new().pirx(line).succeeds().json().remove(0);
    let case = &report["cases"][0];
    assert!((1..=50).contains(&case["answered"]["requests"].as_u64().unwrap()), "{case}");
    assert!(case["mean_batch"].as_f64().unwrap() >= 1.0 && case["refused"]["requests"] == 0);
}

#[test]
fn promtool_accepts_the_metrics() {
    let sandbox = built();
    let server = sandbox.serve("db/server-0 --backend cpu");
    is_answered(admitted(&server));
    let metrics = get(&server, "/metrics");
    assert!(metrics.contains(r#"_total{route="/v1/databases/{name}/answers",status="200"} 1"#));
    sandbox.write("metrics", metrics);
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]).stdin(fs::File::open(sandbox.path("metrics")).unwrap());
    outside("promtool_accepts_the_metrics", "promtool (on Debian, prometheus)", &mut promtool);
}

#[test]
fn each_alert_fires_when_it_should_and_names_metrics_that_exist() {
    let sandbox = built();
    let server = sandbox.serve("db/server-0 --backend cpu");
    let (_, metrics) = (get(&server, "/healthz"), get(&server, "/metrics"));
    let rules = fs::read_to_string(deploy("alerts.yaml")).unwrap();
    let names = rules
        .split(|c: char| c != '_' && !c.is_alphanumeric())
        .filter(|word| word.starts_with("pirx_"));
    for name in names.filter(|name| !name.contains("expiry")) {
        assert!(metrics.contains(&format!("\n{name}")), "{name}");
    }
    let mut promtool = Command::new("promtool");
    promtool
        .args(["test", "rules"])
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/operations/alerts.yaml"));
    outside("each_alert_fires_when_it_should", "promtool (on Debian, prometheus)", &mut promtool);
}

#[test]
fn schemathesis_finds_no_fault_in_the_api() {
    let sandbox = built();
    let server = sandbox.serve("db/server-0 --backend cpu --allow-repair");
    let examples = if env::var_os("PIRX_SWEEP").is_some() { "300" } else { "5" };
    let mut schemathesis = Command::new("schemathesis");
    schemathesis.current_dir(sandbox.path("")).env("NO_PROXY", "127.0.0.1");
    schemathesis.arg("--config-file");
    schemathesis
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/operations/schemathesis.toml"));
    schemathesis.args(["run", &format!("{}/openapi.json", server.url())]);
    schemathesis.args(["--seed", "1", "--max-examples", examples]);
    outside("schemathesis_finds_no_fault_in_the_api", "schemathesis from PyPI", &mut schemathesis);
}

#[test]
fn the_kubernetes_manifests_fit_the_schemas() {
    let mut validate = Command::new("kubernetes-validate");
    validate.arg("--strict").arg(deploy("kubernetes.yaml"));
    let test = "the_kubernetes_manifests_fit_the_schemas";
    if let Some(ended) = outside(test, "kubernetes-validate from PyPI", &mut validate) {
        assert_eq!(ended.text().matches(" passed ").count(), 3, "{}", ended.text());
    }
}

#[test]
fn systemd_accepts_the_unit() {
    let sandbox = Sandbox::new();
    let mut verify = Command::new("systemd-analyze");
    verify.arg("verify");
    for name in ["pirx.service", "pirx-publish.service", "pirx-publish.timer"] {
        let unit = fs::read_to_string(deploy(name)).unwrap();
        sandbox.write(name, unit.replace("/usr/local/bin/pirx", env!("CARGO_BIN_EXE_pirx")));
        verify.arg(sandbox.path(name));
    }
    if let Some(ended) = outside("systemd_accepts_the_unit", "systemd", &mut verify) {
        assert!(!ended.stderr.contains("pirx"), "{}", ended.stderr);
    }
}
