//! What outside tools make of a server's metrics and API, and of the files in `deploy/`.

use std::{
    fs::{self, File},
    process::Command,
};

use crate::support::{
    Admitted, PIRX, Run, Sandbox, has_program, is_sweep, repository, run, two_rows,
};

const PROMETHEUS: &str = "Debian's prometheus";

/// Runs a tool and asserts that it finds no fault. If the tool is missing, this test is skipped.
#[track_caller]
fn assert_accepted(tool: &mut Command, source: &str) -> Option<Run> {
    if !has_program(tool.get_program().to_str().unwrap(), source) {
        return None;
    }
    let verdict = run(tool);
    assert_eq!(verdict.status, Some(0), "{}{}", verdict.text(), verdict.stderr);
    Some(verdict)
}

#[test]
fn promtool_accepts_the_metrics() {
    let sandbox = two_rows();
    let server = sandbox.serve("db/server-0 --backend cpu");
    Admitted::to(&server).assert_answered();
    let metrics = server.get_body("/metrics");
    assert!(metrics.contains(r#"_total{route="/v1/databases/{name}/answers",status="200"} 1"#));

    sandbox.write("metrics", metrics);
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]).stdin(File::open(sandbox.path("metrics")).unwrap());
    assert_accepted(&mut promtool, PROMETHEUS);
}

#[test]
fn each_alert_fires_when_it_should_and_names_metrics_that_exist() {
    let sandbox = two_rows();
    let server = sandbox.serve("db/server-0 --backend cpu");
    // The metrics about requests appear only after a first request.
    server.get("/healthz");
    let metrics = server.get_body("/metrics");

    let rules = fs::read_to_string(repository("deploy/alerts.yaml")).unwrap();
    let words = rules.split(|c: char| c != '_' && !c.is_alphanumeric());
    // This server has no certificate and no signed table, so nothing of its own expires.
    // A publisher's metrics are tested with its sources.
    let is_its_own = |name: &&str| !name.contains("expiry") && !name.starts_with("pirx_publish_");
    for name in words.filter(|word| word.starts_with("pirx_")).filter(is_its_own) {
        assert!(metrics.contains(&format!("\n{name}")), "{name}");
    }

    let mut promtool = Command::new("promtool");
    promtool.args(["test", "rules"]).arg(repository("cli/tests/cli/operations/alerts.yaml"));
    assert_accepted(&mut promtool, PROMETHEUS);
}

#[test]
fn schemathesis_finds_no_fault_in_the_api() {
    let sandbox = two_rows();
    let server = sandbox.serve("db/server-0 --backend cpu --allow-repair");
    let examples = if is_sweep() { "300" } else { "5" };

    let mut schemathesis = Command::new("schemathesis");
    schemathesis.current_dir(sandbox.path("")).env("NO_PROXY", "127.0.0.1");
    schemathesis.arg("--config-file").arg(repository("cli/tests/cli/operations/schemathesis.toml"));
    schemathesis.args(["run", &format!("{}/openapi.json", server.url())]);
    schemathesis.args(["--seed", "1", "--max-examples", examples]);
    assert_accepted(&mut schemathesis, "PyPI");
}

#[test]
fn the_kubernetes_manifests_fit_the_schemas() {
    let mut validate = Command::new("kubernetes-validate");
    validate.arg("--strict").arg(repository("deploy/kubernetes.yaml"));
    if let Some(verdict) = assert_accepted(&mut validate, "PyPI") {
        assert_eq!(verdict.text().matches(" passed ").count(), 3, "{}", verdict.text());
    }
}

#[test]
fn systemd_accepts_the_units() {
    let sandbox = Sandbox::new();
    let mut verify = Command::new("systemd-analyze");
    verify.arg("verify");
    for name in ["pirx.service", "pirx-publish.service", "pirx-gate.service"] {
        let unit = fs::read_to_string(repository("deploy").join(name)).unwrap();
        sandbox.write(name, unit.replace("/usr/local/bin/pirx", PIRX));
        verify.arg(sandbox.path(name));
    }
    if let Some(verdict) = assert_accepted(&mut verify, "Debian's systemd") {
        verdict.never_notes("pirx");
    }
}
