//! Tables of rules, in which one stored key covers a whole domain or network.

use itertools::Itertools;
use serde_json::{Value, json};

use crate::support::{Run, Sandbox, Server, has_gpu};

/// Builds a table that has a /24 for each of 8,000 countries, and one /8 that covers them all.
fn networks(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let rows = (0..8000).map(|i| format!("10.{}.{}.0/24,c{i}\n", i / 100, i % 100)).join("");
    sandbox.write("t.csv", format!("network,country\n{rows}10.0.0.0/8,wide\n"));
    sandbox.pirx(&format!("build t.csv --match network --out db {flags}")).succeeds();
    sandbox
}

/// For each key, one column of its records, with slashes between.
fn column(run: &Run, name: &str) -> Vec<String> {
    let values = |entry: Value| {
        entry["records"].as_array().unwrap().iter().flat_map(|row| row[name].as_str()).join("/")
    };
    run.json().into_iter().map(values).collect()
}

/// The flags of a build, and then those of each lookup.
const CASES: &[(&str, &[&str])] = &[
    ("--code replica:n=2", &["--queries point", "--queries dense", "--queries buckets"]),
    ("--shards 2", &["", "--collude 2", "--tolerate 1", "--queries buckets --tolerate 1"]),
    ("--code rs:n=6,k=4 --collude 2", &["--collude 2", "--collude 1"]),
    ("--code msr:n=6,k=3", &[""]),
    ("--code rs:n=3,k=2 --field gf251", &[""]),
];

fn match_every_way(backend: &str) {
    for &(flags, lookups) in CASES {
        let sandbox = networks(flags);
        sandbox.write("put.csv", "network,country\n10.79.99.128/25,new\n");
        sandbox.write("gone", "10.0.1.0-10.0.1.255\n");
        sandbox.pirx("update db --put put.csv --delete gone").succeeds();
        let servers = sandbox.serve_all("db", backend);
        for lookup in lookups {
            let keys = "10.0.0.0 ::ffff:10.79.99.255 10.0.1.7 11.0.0.0";
            let run = sandbox.get(&servers, &format!("{keys} --json {lookup}")).exits(1);
            let expected = ["c0/wide", "new/c7999/wide", "wide", ""];
            assert_eq!(column(&run, "country"), expected, "{flags}, {lookup}");
        }
        servers.iter().for_each(Server::assert_untroubled);
    }
}

#[test]
fn networks_match_on_the_cpu() {
    match_every_way("cpu");
}

#[test]
fn networks_match_on_the_gpu() {
    if has_gpu() {
        match_every_way("gpu");
    }
}

#[test]
fn a_malformed_key_is_reported_as_that() {
    let sandbox = networks("--code replica:n=2");
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.get(&servers, "10.0.0.256").exits(1).notes("malformed");
    let run = sandbox.get(&servers, "a.test 11.0.0.0 --json").exits(1);
    assert_eq!(
        run.json().iter().map(|entry| &entry["malformed"]).collect_vec(),
        [&json!(true), &json!(null)]
    );
}

#[test]
fn a_server_hands_out_its_side_file_and_nothing_else_and_repairs_anothers() {
    let sandbox = networks("--code replica:n=2");
    let names = sandbox.list("db/server-0");
    let server = sandbox.serve("db/server-0 --backend cpu --allow-repair");
    for name in names.iter().filter(|name| !name.starts_with("side-")) {
        assert!(server.get(&format!("/v1/databases/t/files/{name}")).contains(" 404 "), "{name}");
    }

    sandbox.remove("db/server-1");
    sandbox.pirx(&format!("repair db/server-1 --from {}", server.url())).succeeds();
    sandbox.pirx("check db/server-1").succeeds();
}

/// The `pirx build` that an export suggests, without its `pirx`, its quotes and its `--out`.
fn suggested_build(export: &Run) -> String {
    let printed = format!("{}{}", export.text(), export.stderr);
    let (_, line) = printed.lines().find_map(|line| line.split_once("pirx ")).unwrap();
    line.split(" --out").next().unwrap().replace('\'', "")
}

#[test]
fn an_exported_zone_or_range_table_builds_again_by_the_command_that_export_prints() {
    let zone = "@ SOA a. b. 1 2 3 4 5\n*.a.test CNAME .\nok.a.test CNAME rpz-passthru.\n";
    let ranges = "256,511,AU\n600,700,CN\n";
    // In each table, a rule covers only the second key.
    for (text, flags, keys) in [
        (zone, "--match domain", "a.test b.a.test ok.a.test"),
        (ranges, "--match network --last 2", "0.0.0.255 0.0.1.9 599"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("t", text);
        sandbox.pirx(&format!("build t --code replica:n=2 --out db {flags}")).succeeds();
        let export = sandbox.pirx("export --from db/server-0 --out copy").succeeds();
        let build = suggested_build(&export);
        sandbox.pirx(&format!("{build} --out again")).succeeds();

        let servers = sandbox.serve_all("again", "cpu");
        let found = sandbox.get(&servers, &format!("{keys} --json")).json();
        let counts = found.iter().map(|entry| entry["records"].as_array().unwrap().len());
        assert_eq!(counts.collect_vec(), [0, 1, 0], "{build}");
    }
}

#[test]
fn a_build_without_match_says_what_will_not_match_unless_exact_is_chosen() {
    let sandbox = Sandbox::new();
    sandbox.write("t", "192.0.2.0/24\n198.51.100.0/24\n");
    sandbox.pirx("build t --out a").succeeds().notes("--match network");
    sandbox.pirx("build t --match exact --out b").succeeds().never_notes("--match");
    assert_eq!(sandbox.read("a/manifest.json"), sandbox.read("b/manifest.json"));
}

#[test]
fn a_change_to_a_zone_loses_the_zones_name_as_its_owners_did() {
    for inputs in ["zone", "zone names"] {
        let sandbox = Sandbox::new();
        let soa = "policy.test. SOA ns.test. me.test. 1 2 3 4 5";
        sandbox.write(
            "zone",
            format!("{soa}\na.example.policy.test. CNAME .\nb.example.policy.test. CNAME .\n"),
        );
        sandbox.write("names", "z.example\n");
        let put = "c.example.POLICY.test. CNAME .\nd.policy.test CNAME .\n$ORIGIN example.policy.test.\ne CNAME .\n";
        sandbox.write("put", put);
        sandbox.write("gone", "b.example.policy.test. CNAME .\n");
        sandbox
            .pirx(&format!("build {inputs} --match domain --code replica:n=2 --out db"))
            .succeeds();
        sandbox.pirx("update db --put put --delete gone").succeeds();

        let servers = sandbox.serve_all("db", "cpu");
        sandbox.get(&servers, "a.example c.example d.policy.test e.example").succeeds();
        sandbox.get(&servers, "b.example").exits(1);
    }
}

#[test]
fn a_change_to_a_dataset_of_rbldnsd_has_its_defaults_and_an_edition_its_own() {
    let sandbox = Sandbox::new();
    sandbox.write("list", "$1 the desk\n:4:Ask $1 about $\n10.1\n!10.1.0.1\n");
    sandbox.write("put", "10.2\n!10.1.0.2\n");
    sandbox.write("gone", "!10.1.0.1\n");
    sandbox.write("edition", "10.1\n10.2\n");
    let texts = || {
        let servers = sandbox.serve_all("db", "cpu");
        let run = sandbox.get(&servers, "10.1.0.1 10.1.0.2 10.2.0.3 --json");
        column(&run, "address")
            .into_iter()
            .zip(column(&run, "text"))
            .map(|(a, text)| format!("{a} {text}"))
            .collect_vec()
    };
    sandbox.pirx("build list --code replica:n=2 --out db").succeeds();
    sandbox.pirx("update db --put put --delete gone").succeeds();
    assert_eq!(
        texts(),
        ["127.0.0.4 Ask the desk about 10.1.0.1", " ", "127.0.0.4 Ask the desk about 10.2.0.3"]
    );
    sandbox.pirx("update db --from edition").succeeds();
    assert_eq!(texts(), ["127.0.0.2 "; 3]);
}

#[test]
fn an_edition_that_blocks_nothing_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("list", "server=/a.test/\n");
    sandbox.pirx("build list --match domain --out db").succeeds();
    sandbox.write("list", "server=/a.test/198.51.100.5\n");
    sandbox.pirx("update db --from list").fails("every rule is an exception");
    sandbox.pirx("build list --match domain --out db").fails("every rule is an exception");
}
