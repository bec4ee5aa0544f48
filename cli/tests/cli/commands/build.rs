//! `pirx build`: what it reports, what it refuses, and what it leaves behind.

use std::fs::File;

use serde_json::Value;

use crate::support::Sandbox;

fn metals() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("metals.csv", "symbol,name\nFe,iron\nAu,gold\n,nothing\n");
    sandbox
}

fn manifest_json(sandbox: &Sandbox) -> Value {
    serde_json::from_slice(&sandbox.read("db/manifest.json")).unwrap()
}

#[test]
fn it_says_what_it_read_what_it_built_and_what_a_lookup_costs() {
    let sandbox = metals();
    sandbox
        .pirx("build metals.csv --out db")
        .succeeds()
        .notes("the key is \"symbol\"")
        .notes("warning: 1 record has an empty key")
        .prints("built metals, version 1-")
        .prints("3 records")
        .prints("rs:n=4,k=2")
        .prints("every lookup sends");
    assert!(sandbox.path("db/server-3/node-0").exists());
}

#[test]
fn a_matrix_code_is_kept_in_the_manifest() {
    let sandbox = metals();
    sandbox.write("code.json", r#"{"field": "gf5", "generator": [[1, 0, 1, 1], [0, 1, 1, 2]]}"#);
    sandbox.pirx("build metals.csv --out db --code matrix:code.json").succeeds();
    let manifest = manifest_json(&sandbox);
    assert_eq!(manifest["field"], "gf5");
    assert_eq!(manifest["generator"].to_string(), "[[1,0,1,1],[0,1,1,2]]");
}

#[test]
fn bad_input_gets_a_clear_error_and_leaves_nothing() {
    let sandbox = metals();
    sandbox.write("empty.csv", "symbol,name\n");
    sandbox.write("folder/file", "content");
    File::create(sandbox.path("sparse.bin")).unwrap().set_len(100_000_001).unwrap();
    for (line, cause) in [
        ("missing.csv --out db", "missing.csv"),
        ("metals.csv --out db --key weight", "\"symbol\", \"name\""),
        ("metals.csv --out db --code rs:n=2,k=3", "k must be from 1 to n"),
        ("metals.csv --out db --field gf6", "not a prime power"),
        ("metals.csv --out db --format xml", "there are csv, jsonl"),
        ("metals.csv --out db --shards 1000", "from 1 to 256 shards"),
        ("metals.csv --out metals.csv", "is a file"),
        ("empty.csv --out db", "no records"),
        ("sparse.bin --out db --record-size 1", "the limit of 100000000"),
        ("folder --out folder/db", "lies in the input"),
    ] {
        sandbox.pirx(&format!("build {line}")).fails(cause);
        assert!(!sandbox.path("db").exists() && !sandbox.path("folder/db").exists(), "{line}");
    }
}

#[test]
fn a_rebuild_that_runs_out_of_room_leaves_the_old_version() {
    let sandbox = metals();
    sandbox.pirx("build metals.csv --out db").succeeds();
    let old_manifest = manifest_json(&sandbox);
    let old_node = sandbox.read("db/server-0/node-0");

    // With rows this long, a node is the only file that outgrows the room.
    sandbox.pirx_with_room(16, "build metals.csv --out db --row-bytes 99999").fails("cannot write");

    assert_eq!(manifest_json(&sandbox), old_manifest);
    assert_eq!(sandbox.read("db/server-0/node-0"), old_node);
    assert_eq!(sandbox.list("db").len(), 5);
}

#[test]
fn a_rebuild_warns_of_each_flag_that_has_changed() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "id,name\n1,one\n2,two\n");
    let first = "build t.csv --out db --key name --ignore-case --shards 2";
    sandbox.pirx(first).succeeds();
    sandbox.pirx(first).succeeds().never_notes("is now");
    sandbox
        .pirx("build t.csv --out db --code rs:n=3,k=2")
        .succeeds()
        .notes("the key was \"name\", and is now \"id\"")
        .notes("--ignore-case was on, and is now off")
        .notes("shards was 2, and is now 1")
        .notes("from server-3 on hold only the old version");
}
