//! A server that finds no hardware GPU says why, and stops if one is required.

use std::process::Command;

use pirx::engine::Gpu;

use crate::support::{Sandbox, Server, published, run, skip};

const UNMET: &str = "--require-gpu is not met";

/// `pirx serve LINE`, with every adapter hidden from it, whatever the machine has.
fn serve_without_adapters(sandbox: &Sandbox, line: &str) -> Command {
    let mut command = sandbox.command(&format!("serve --listen 0 {line}"));
    command.env("WGPU_BACKEND", "gl");
    command
}

/// Whether `--adapter software` can work here. If not, this test is skipped.
fn has_software_adapter() -> bool {
    let found = Gpu::open(Some("software")).is_ok();
    if !found {
        skip("lavapipe (on Debian, mesa-vulkan-drivers and libvulkan1)");
    }
    found
}

#[test]
fn auto_warns_with_the_cause_and_serves_from_the_cpu() {
    let sandbox = published("");
    let server = Server::start(&mut serve_without_adapters(&sandbox, "db/server-0"));
    let log = server.log();
    let warning = log.lines().find(|line| line.contains("WARN")).unwrap();
    assert!(warning.contains("no hardware GPU was found: WGPU_BACKEND"), "{warning}");
    assert!(warning.contains("unset it") && warning.contains("the CPU computes"), "{warning}");
}

#[test]
fn a_required_gpu_that_is_missing_stops_the_server_with_the_cause() {
    let sandbox = published("");
    let mut command = serve_without_adapters(&sandbox, "db/server-0 --require-gpu");
    let ended = run(&mut command).fails(UNMET).notes("no hardware GPU was found: WGPU_BACKEND");
    assert_eq!(ended.text(), "");

    let mut command = serve_without_adapters(&sandbox, "db/server-0 --require-gpu --backend gpu");
    run(&mut command).fails("there is no GPU adapter: WGPU_BACKEND");
}

#[test]
fn a_required_gpu_is_looked_for_before_any_share_is_fetched() {
    let sandbox = published("");
    // The base point of Ed25519, which is a valid key. It has not signed this table.
    let publisher = format!("58{}", "66".repeat(31));
    let line = format!("share --require-gpu --follow db/server-0 --publisher {publisher}");
    run(&mut serve_without_adapters(&sandbox, &line)).fails(UNMET);
    assert!(!sandbox.path("share").exists());
}

#[test]
fn the_variable_is_read_like_other_booleans() {
    let sandbox = published("");
    let serve = |value| {
        let mut command = sandbox.command("serve db/server-0 --listen 0 --backend cpu");
        command.env("PIRX_REQUIRE_GPU", value);
        command
    };
    for value in ["1", "true", "yes"] {
        run(&mut serve(value)).fails(UNMET).notes("--backend cpu uses no GPU");
    }
    run(&mut serve("perhaps")).fails("perhaps");
    for value in ["0", "false"] {
        assert!(!Server::start(&mut serve(value)).log().contains("WARN"));
    }
}

#[test]
fn a_software_adapter_is_refused_if_a_gpu_is_required_and_else_warned_of() {
    if !has_software_adapter() {
        return;
    }
    let sandbox = published("");
    let mut choices = vec!["--adapter software"];
    if Gpu::hardware().is_none() {
        choices.push("--backend gpu");
    }
    for choice in choices {
        let line = format!("serve db/server-0 --listen 0 --require-gpu {choice}");
        sandbox.pirx(&line).fails(UNMET).notes("a software adapter");
        let log = sandbox.serve(&format!("db/server-0 {choice}")).log();
        assert!(log.contains("Shaders in software"), "{log}");
        assert!(!log.contains("no row of a share fits"), "{log}");
    }
}

#[test]
fn a_gpu_that_holds_no_row_is_warned_of() {
    if has_software_adapter() {
        let sandbox = published("");
        let log = sandbox.serve("db/server-0 --adapter software --gpu-memory 0").log();
        assert!(log.contains("no row of a share fits"), "{log}");
    }
}
