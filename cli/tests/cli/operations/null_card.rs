//! The paths that only a discrete card takes, on the null card of `bench/examples/null_card.rs`.

use std::{fs, path::Path, process::Command};

use crate::support::{PIRX, Sandbox, Server, repository, run, skip};

/// `pirx LINE`, with the null card as its only adapter. `None` if that cannot be had, and the test is skipped.
fn on_null_card(sandbox: &Sandbox, line: &str) -> Option<Command> {
    let examples = Path::new(PIRX).with_file_name("examples");
    let drivers = fs::read_dir("/usr/share/vulkan/icd.d").into_iter().flatten().flatten();
    let has_lavapipe =
        drivers.into_iter().any(|file| file.file_name().to_string_lossy().starts_with("lvp_"));
    if !examples.join("libnull_card.so").exists() || !has_lavapipe {
        skip("lavapipe (on Debian, mesa-vulkan-drivers), and run `cargo build --examples`");
        return None;
    }
    let mut command = sandbox.command(line);
    command.env("VK_ICD_FILENAMES", repository("bench/examples/null_card.json"));
    command.env("LD_LIBRARY_PATH", examples).env_remove("VK_DRIVER_FILES");
    Some(command)
}

#[test]
fn a_card_is_found_tuned_and_used_and_one_that_computes_nothing_costs_no_record() {
    let sandbox = Sandbox::new();
    let build = |name: &str, records: usize| {
        let record = |number: usize| format!("{number:3999}\n");
        sandbox.write(name, (0..records).map(record).collect::<String>());
        let flags = "--record-size 4000 --code replica:n=2 --tune rate";
        sandbox.pirx(&format!("build {name} {flags} --out {name}.db")).succeeds();
    };
    let look_up = |name: &str, card: &mut Command| {
        let servers =
            [Server::start(card), sandbox.serve(&format!("{name}.db/server-1 --backend cpu"))];
        assert_eq!(sandbox.get(&servers, "77").succeeds().text().trim(), "77");
        let [on_card, _] = servers;
        on_card
    };

    // The null card computes on a small share, as lavapipe does.
    build("small", 500);
    let line = "serve small.db/server-0 --listen 0 --require-gpu";
    let Some(mut card) = on_null_card(&sandbox, line) else { return };
    let server = look_up("small", &mut card);
    assert!(
        server.log().contains("null card, a hardware adapter")
            && !server.log().contains("left out")
    );
    assert_eq!(server.metric("pirx_gpus"), 1.0);
    assert_eq!(server.metric("pirx_resident_bytes"), 500.0 * 4096.0);
    assert_eq!(server.metric("pirx_check_failures") + server.metric("pirx_device_failures"), 0.0);
    let mut roomless = on_null_card(&sandbox, line).unwrap();
    run(roomless.args(["--gpu-memory", "0"])).fails("--require-gpu is not met");

    // On a large one it drops the work, and says that it is done.
    build("large", 17_000);
    let line = "serve large.db/server-0 --listen 0 --require-gpu";
    let server = look_up("large", &mut on_null_card(&sandbox, line).unwrap());
    assert_eq!(server.metric("pirx_check_failures"), 1.0);
}
