//! `pirx plan`: the rates and costs that it gives for a code, and the codes that it suggests.

use serde_json::Value;

use crate::support::{Sandbox, default_offer, offered_bytes};

/// The entry for the scheme `name` in one of a plan's lists.
fn find<'a>(plan: &'a Value, list: &str, name: &str) -> Option<&'a Value> {
    plan[list].as_array().unwrap().iter().find(|scheme| scheme["name"] == name)
}

#[track_caller]
fn scheme<'a>(plan: &'a Value, name: &str) -> &'a Value {
    find(plan, "schemes", name).unwrap_or_else(|| panic!("{name} is not in {plan:#}"))
}

#[test]
fn rates_are_the_papers_fractions() {
    let sandbox = Sandbox::new();
    for (line, name, rate) in [
        ("--code rs:n=5,k=2", "star", "3/5"),
        ("--code rs:n=5,k=2 --collude 2", "star", "2/5"),
        ("--code rs:n=5,k=2 --collude 2", "tajeddine-2", "1/4"),
        ("--code rs:n=6,k=2 --tolerate 1", "robust-rs", "1/2"),
        ("--code tamo-barg:n=9,k=4,r=2 --field gf13 --collude 2", "kumar-3", "1/3"),
        ("--code array-lrc:q=11,j=3", "kumar-2", "3/14"),
        ("--code array-lrc:q=11,j=6 --field gf2", "kumar-2", "6/17"),
    ] {
        assert_eq!(scheme(&sandbox.plan(line), name)["rate"], rate, "{line}");
    }
}

#[test]
fn costs_follow_from_the_tables_shape() {
    let plan = Sandbox::new().plan("--code rs:n=5,k=2 --size 1.5MB --row-bytes 3000 --batch 2");
    assert_eq!(plan["overhead"], "5/2");
    assert_eq!(plan["survives"], 3);
    let words = plan["words"].as_u64().unwrap();
    assert!((250..400).contains(&words), "{words}");

    // For each of 2 keys, 5 servers answer 2 rounds of bit queries on 3 stripes.
    let star = scheme(&plan, "star");
    assert_eq!(star["bytes_up"], 20 * (3 * words).div_ceil(8));
    assert_eq!(star["bytes_down"], 20 * 1000);
    assert_eq!(star["passes"], 4);
    assert_eq!(star["bound"], "3/5");

    let offers = plan["schemes"].as_array().unwrap();
    let cheapest = offers.iter().min_by_key(|offer| offered_bytes(offer)).unwrap();
    assert_eq!(cheapest["name"], plan["default"]);
    assert_eq!(cheapest["default"], true);
}

#[test]
fn a_scheme_that_leaks_or_does_not_fit_is_listed_only_with_its_reason() {
    let sandbox = Sandbox::new();
    for (line, name, reason) in [
        (
            "--code rs:n=8,k=3 --field gf13 --collude 2",
            "tajeddine-3",
            "not private: servers [1, 5]",
        ),
        ("--code rs:n=8,k=3 --collude 2", "kumar-2", "only against single servers"),
        ("--code rs:n=5,k=2", "kumar-1", "stripes a row"),
        ("--code rs:n=5,k=2 --tolerate 1", "star", "does not decode"),
    ] {
        let plan = sandbox.plan(line);
        assert_eq!(find(&plan, "schemes", name), None);
        let given = find(&plan, "unavailable", name).unwrap()["reason"].as_str().unwrap();
        assert!(given.contains(reason), "{given}");
    }
}

#[test]
fn protocol_1_has_rate_5_8_on_a_table_of_two_blocks() {
    let sandbox = Sandbox::new();
    let code = r#"{"field": "gf2", "parity_check": [[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]]}"#;
    sandbox.write("code.json", format!("\u{feff}{code}\r\n"));
    let plan = sandbox.plan("--code matrix:code.json --size 4000 --row-bytes 1000");
    assert_eq!(plan["words"], 2);
    assert_eq!(plan["survives"], 1);
    assert_eq!(scheme(&plan, "kumar-1")["rate"], "5/8");
    assert_eq!(scheme(&plan, "kumar-1")["bound"], "5/8");
}

#[test]
fn the_report_marks_the_default_and_a_plan_that_beats_a_construction() {
    let sandbox = Sandbox::new();
    let plan = sandbox.plan("--code mbr:n=6,k=3,d=3");
    let better = scheme(&plan, "dorkson-2")["beaten_by"].as_str().unwrap();
    assert!(better.starts_with("pm-"), "{better}");

    sandbox
        .pirx("plan --code mbr:n=6,k=3,d=3")
        .succeeds()
        .prints("3.00 times the table; survives the loss of any 3 servers")
        .prints(&format!("\n* {} ", plan["default"].as_str().unwrap()))
        .prints(&format!("{better} has a better rate than dorkson-2"))
        .prints("\n  star: ");
}

#[test]
fn bad_input_is_an_error_that_names_the_cause() {
    let sandbox = Sandbox::new();
    for (name, rows) in [
        ("ragged", "[[1, 0, 1], [0, 1]]"),
        ("deficient", "[[1, 0, 1], [1, 0, 1]]"),
        ("outside", "[[1, 0, 2]]"),
        ("bare", "[[1, 1, 0], [0, 0, 1]]"),
    ] {
        sandbox.write(name, format!(r#"{{"field": "gf2", "generator": {rows}}}"#));
    }
    for (line, cause) in [
        ("matrix:ragged", "ragged: the matrix is ragged: row 2"),
        ("matrix:deficient", "rank-deficient"),
        ("matrix:outside", "2 is outside gf2"),
        ("matrix:bare", "no private retrieval"),
        ("matrix:bare --field gf3", "over gf2, but gf3"),
        ("matrix:missing", "cannot read the code's matrix from \"missing\""),
        ("turbo:n=4", "there are rs, replica, grs"),
        ("rs:n=300,k=2 --field gf65536", "the limit is 256"),
        ("rs:n=5,k=2 --collude 4", "the largest t is 3"),
        ("rs:n=5,k=2 --collude 0", "at least 1"),
        ("rs:n=5,k=2 --tolerate 3", "tolerate fewer"),
        ("rs:n=5,k=2 --batch 0", "one key"),
        ("rs:n=5,k=2 --size 0", "at least one byte"),
        ("rs:n=5,k=2 --size 3furlongs", "such as 5000000"),
    ] {
        sandbox.pirx(&format!("plan --code {line}")).fails(cause);
    }
}

#[test]
fn needs_alone_give_the_shortest_codes_and_a_short_code_is_told_how_many_servers_would_do() {
    let sandbox = Sandbox::new();
    let plan = sandbox.plan("--size 100MB --collude 2 --tolerate 1 --rate 8000");
    let codes = plan["codes"].as_array().unwrap();
    assert_eq!(codes[0]["code"], "replica:n=4");
    assert_eq!(codes[1]["code"], "rs:n=5,k=2");
    assert!(codes.iter().all(|code| code["cores"].as_f64().unwrap() > 0.5));

    // Two replicas need 1.5 cores each: they read 1.2 GB a thousand times a second, at 800 GB/s a core.
    let plain = sandbox.pirx("plan --size 1GB").succeeds();
    assert!(
        plain.text().lines().any(|line| line.starts_with("replica:n=2") && line.ends_with(" 1.5"))
    );

    sandbox.pirx("plan --code rs:n=4,k=2 --collude 2 --tolerate 1").fails("5 servers would do");
}

#[test]
fn it_turns_to_buckets_for_many_keys() {
    let sandbox = Sandbox::new();
    for (keys, kind) in [(1, "point"), (10, "point"), (1000, "buckets"), (1_000_000, "buckets")] {
        let plan = sandbox.plan(&format!("--code replica:n=2 --layout compact --batch {keys}"));
        let offer = default_offer(&plan);
        assert_eq!(offer["queries"], kind);
        if keys == 1000 {
            assert_eq!(offer["passes"], 1);
        }
    }
}

#[test]
fn it_sizes_billions_of_hashes_and_says_when_they_are_past_a_limit() {
    let sandbox = Sandbox::new();
    let plan = |flags: &str| sandbox.plan(&format!("--code replica:n=2 --size 176GB {flags}"));
    assert!(plan("--layout compact")["limit"].as_str().unwrap().contains("--compress"));
    assert!(plan("--compress --records 5000000000")["limit"].as_str().unwrap().contains("split"));

    let records = 4_000_000_000;
    let packed = plan(&format!("--compress --fingerprints --records {records}"));
    assert!(packed["limit"].is_null());
    let factors = ["parts", "words", "row_bytes"].map(|name| packed[name].as_u64().unwrap());
    let bytes_a_record = factors.iter().product::<u64>() / records;
    assert!((14..=17).contains(&bytes_a_record), "{bytes_a_record}");
}

#[test]
fn both_shapes_are_shown_and_the_one_for_rate_is_what_a_build_gives() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", (0..20_000).map(|i| format!("k{i:05},{i:092}\n")).collect::<String>());
    sandbox.pirx("build t.csv --no-header --code replica:n=2 --tune rate --out db").succeeds();
    let manifest: Value = serde_json::from_slice(&sandbox.read("db/manifest.json")).unwrap();

    let line = "--code replica:n=2 --size 2MB";
    let shapes = &sandbox.plan(line)["tune"];
    assert_eq!(shapes["rate"]["row_bytes"], manifest["base"]["row_bytes"]);
    let words = |layer: &Value| layer["words"].as_f64().unwrap();
    assert!((words(&shapes["rate"]) / words(&manifest["base"]) - 1.0).abs() < 0.05, "{shapes}");
    assert!(words(&shapes["bytes"]) > 5.0 * words(&shapes["rate"]), "{shapes}");

    for line in [line, "--size 2MB"] {
        assert!(sandbox.pirx(&format!("plan {line}")).succeeds().text().contains("--tune rate"));
    }
}
