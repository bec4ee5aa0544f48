//! The programs in `examples/`, against real servers.

use std::{env::consts::EXE_SUFFIX, path::Path, process::Command};

use serde_json::json;

use crate::support::{PIRX, Sandbox, Server, repository, run, skip};

/// A Rust example, which `cargo test` builds unless it is told to run only some tests.
fn example(name: &str) -> Option<Command> {
    let path = Path::new(PIRX).with_file_name(format!("examples/{name}{EXE_SUFFIX}"));
    if !path.exists() {
        skip(&format!("the example {name} with `cargo build --examples`"));
        return None;
    }
    Some(Command::new(path))
}

/// Serves a table in which the key `é12` finds 144, and so on, and `long` finds a long record.
fn squares(flags: &str) -> (Sandbox, Vec<Server>) {
    let sandbox = Sandbox::new();
    let rows: String = (0..3000).map(|n| format!("{},é{n}\n", n * n)).collect();
    sandbox.write("t.csv", format!("square,root\n{},long\n{rows}", "9".repeat(200)));
    sandbox.pirx(&format!("build t.csv --key root --out db {flags}")).succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    (sandbox, servers)
}

#[test]
fn rust_looks_a_key_up_with_and_without_a_runtime() {
    let (_sandbox, servers) = squares("");
    for mut example in ["lookup", "lookup_blocking"].into_iter().filter_map(example) {
        run(example.arg("é12").args(servers.iter().map(Server::url))).succeeds().prints("\"144\"");
    }
}

#[test]
fn rust_builds_and_updates_from_values_the_table_that_the_command_does_from_csv() {
    let Some(mut example) = example("from_values") else { return };
    let sandbox = Sandbox::new();
    run(example.arg(sandbox.path("values"))).succeeds().prints("put 1 and deleted 1");

    sandbox.write("metals.csv", "number,symbol,name\n26,Fe,iron\n79,Au,gold\n82,Pb,lead\n");
    sandbox.write("more.csv", "number,symbol,name\n47,Ag,silver\n");
    sandbox.write("gone.txt", "Pb\n");
    sandbox
        .pirx("build metals.csv --key symbol --ignore-case --layout compact --out csv")
        .succeeds();
    sandbox.pirx("update csv --put more.csv --delete gone.txt").succeeds();

    for folder in ["values", "csv"] {
        let export =
            format!("export --from {folder}/server-1 --from {folder}/server-2 --out {folder}.csv");
        sandbox.pirx(&export).succeeds();
        let text = std::fs::read_to_string(sandbox.path(&format!("{folder}.csv"))).unwrap();
        let mut lines: Vec<_> = text.lines().collect();
        lines.sort_unstable();
        assert_eq!(lines, ["26,Fe,iron", "47,Ag,silver", "79,Au,gold", "number,symbol,name"]);
    }
    let servers = sandbox.serve_all("values", "cpu");
    sandbox.get(&servers, "AG").succeeds().prints("silver");
}

#[test]
fn rust_multiplies_matrices() {
    let Some(mut example) = example("multiply") else { return };
    // In GF(256) a sum is an XOR, and twice 128 is x⁸, which reduces to 29.
    assert!(run(&mut example).succeeds().text().starts_with("[[5, 7, 131], [8, 10, 29]] on "));
}

#[test]
fn rust_multiplies_over_an_extension_field() {
    let Some(mut example) = example("products") else { return };
    // The first vector's groups are identities, so these are the second and the sum of its groups.
    let expected = "coordinate-wise: [[1, 2], [0, 2], [1, 1], [2, 0]]\ninner: [[2, 0], [2, 2]]\n";
    assert_eq!(run(&mut example).succeeds().text(), expected);
}

#[test]
fn rust_looks_a_key_up_through_a_coded_network() {
    let Some(mut example) = example("network") else { return };
    assert_eq!(run(&mut example).succeeds().text(), "Some(\"gold\")\n");
}

#[test]
fn rust_mounts_the_service_in_its_own_router() {
    let Some(mut example) = example("mount") else { return };
    let (sandbox, mut servers) = squares("");
    servers[0] = Server::start(example.arg(sandbox.path("db/server-0")).arg("127.0.0.1:0"));
    assert!(servers[0].url().ends_with("/pir"));
    sandbox.get(&servers, "é12").succeeds().prints("\"144\"");
}

#[test]
fn python_looks_a_key_up() {
    let probe = Command::new("python3").args(["-c", "import blake3"]).output();
    if !probe.is_ok_and(|probe| probe.status.success()) {
        return skip("python3 and PyPI's blake3");
    }
    let program = repository("examples/lookup.py");
    for flags in ["", "--code rs:n=5,k=3 --shards 3 --ignore-case", "--code replica:n=2"] {
        let (_sandbox, servers) = squares(flags);
        let get = |key| {
            let urls = servers.iter().rev().map(Server::url);
            run(Command::new("python3").arg(&program).arg(key).args(urls))
        };
        assert_eq!(get(" e\u{301}2999").succeeds().json(), [json!(["8994001", "é2999"])]);
        assert_eq!(get("long").succeeds().json()[0][0], "9".repeat(200));
        assert_eq!(get("absent").exits(1).stderr, "");
    }
}
