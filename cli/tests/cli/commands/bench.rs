//! `pirx bench` and its suites, on tiny tables. No figure is judged, only that each is there.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::support::{Sandbox, has_gpu};

#[test]
fn the_first_results_are_printed_while_later_ones_are_still_being_timed() {
    let sandbox = Sandbox::new();
    // The later batches would take the reference many minutes.
    let line =
        "bench --no-gpu --field gf256 --mib 1,256 --queries 1,4000 --threads 1 --patience 9999";
    let mut bench =
        sandbox.command(line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let lines = BufReader::new(bench.stdout.take().unwrap()).lines();
    let first = lines.map(Result::unwrap).find(|line| line.starts_with("gf256"));
    let is_running = bench.try_wait().unwrap().is_none();
    bench.kill().unwrap();
    bench.wait().unwrap();
    assert!(first.unwrap().contains("1 MiB") && is_running);
}

#[test]
fn the_cards_benchmark_checks_the_kernels_and_measures_a_server_on_each_backend() {
    if !has_gpu() {
        return;
    }
    let sandbox = Sandbox::new();
    let run = sandbox.pirx("bench card --records 3000 --seconds 0.05 --json").succeeds();
    let run = run.notes("checking every kernel").notes("gpu server, 16 to a request");
    let [report] = run.json().try_into().unwrap();

    assert!(report["kernels"]["checked"].as_u64().unwrap() >= 13);
    assert_eq!(report["kernels"]["wrong"], serde_json::json!([]));
    assert!(report["machine"]["adapter"].is_string() && report["machine"]["driver"].is_string());
    assert_eq!(report["resident_bytes"], report["table"]["share_bytes"]);
    let loads = report["loads"].as_array().unwrap();
    let backends: Vec<_> = loads.iter().map(|load| &load["backend"]).collect();
    assert_eq!(backends, ["gpu", "gpu", "cpu", "cpu"]);
    for load in loads {
        let figure = |name: &str| load[name]["median"].as_f64().unwrap();
        assert!(
            figure("lookups_per_second") > 0.0 && figure("p99_ms") >= figure("median_ms"),
            "{load}"
        );
    }
    let bound = report["ceilings"]["bound"].as_str().unwrap();
    assert!(report["ceilings"][bound].as_f64().unwrap() > 0.0);
}

#[test]
fn the_benchmark_of_hiding_has_a_figure_for_each_target() {
    let sandbox = Sandbox::new();
    let line = "bench hidden --records 300 --delay 2 --threads 1 --seconds 0.01 --json";
    let [report] = sandbox.pirx(line).succeeds().json().try_into().unwrap();

    let figure = |path: &str| report.pointer(path).unwrap().as_f64().unwrap();
    // The gate alone adds an element each way, and a proof.
    assert!(figure("/lookups/hidden/bytes") > 128.0);
    // No lookup can be faster than the delays that it must wait for in turn.
    assert!(figure("/lookups/clear/kept_round_trips") >= 1.0);
    assert!(figure("/lookups/hidden/kept_round_trips") >= 2.0);
    for path in ["/publishing/build/bare/seconds", "/publishing/edition/seconds", "/gate/gate"] {
        assert!(figure(path) > 0.0, "{path}");
    }
    let targets = if cfg!(target_os = "linux") { 8 } else { 7 };
    assert_eq!(report["targets"].as_array().unwrap().len(), targets);
}

/// Whether `report` has a positive number anywhere in it.
fn has_figure(report: &serde_json::Value) -> bool {
    match report {
        serde_json::Value::Array(items) => items.iter().any(has_figure),
        serde_json::Value::Object(members) => members.values().any(has_figure),
        other => other.as_f64().is_some_and(|figure| figure > 0.0),
    }
}

/// Runs a suite, which checks its own answers, and asserts that it reports figures under each of `names`.
#[track_caller]
fn assert_reports(suite: &str, names: &[&str]) {
    let run = Sandbox::new().pirx(&format!("bench {suite} --json")).succeeds();
    let [report] = run.json().try_into().unwrap();
    for name in names {
        assert!(has_figure(&report[name]), "{name} has no figure in {report}");
    }
}

#[test]
fn the_kernels_are_measured_against_their_targets() {
    assert_reports("targets --no-gpu --mib 1 --samples 1", &["comparisons"]);
}

#[test]
fn lookups_are_measured_on_exact_keys_on_rules_and_over_a_delay() {
    let flags =
        "--records 2000 --code replica:n=2 --keys 1,10 --rules 500 --delay 1 --seconds 0.02";
    assert_reports(&format!("lookup {flags}"), &["tables", "rules", "network", "targets"]);
}

#[test]
fn compression_and_fingerprints_are_measured() {
    assert_reports("compress --records 2000 --hashes 2000 --seconds 0.02", &["tables", "targets"]);
}

#[test]
fn grid_keys_are_measured_against_dense_queries() {
    assert_reports("collusion --records 20000 --seconds 0.02", &["tables", "targets"]);
}

#[test]
fn each_line_format_is_timed() {
    assert_reports("formats --lines 100", &["targets"]);
}

#[test]
fn stalls_are_sought() {
    assert_reports("stalls --records 1000 --tries 1", &["stalls", "targets"]);
}

#[test]
fn what_a_server_can_time_is_measured() {
    assert_reports("timing --records 1000 --tries 2", &["rows"]);
}
