//! Compact tables and point queries, through real processes.

use crate::support::{Run, Sandbox, has_gpu};
use itertools::Itertools;
use pirx::internal::ManifestExt;
use serde_json::json;

const ROWS: usize = 30_000;

fn table(flags: &str) -> (Sandbox, Run) {
    let sandbox = Sandbox::new();
    let rows = (0..ROWS).map(|row| format!("k{row},{row:092}\n")).join("");
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    let built = sandbox.pirx(&format!("build t.csv --header --out db {flags}")).succeeds();
    (sandbox, built)
}

/// The figure on a line of `--stats`.
fn stat(run: &Run, name: &str) -> String {
    let line = run.stderr.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.split_whitespace().next().unwrap().into()
}

fn bytes(run: &Run) -> usize {
    ["up ", "down "].iter().map(|name| stat(run, name).parse::<usize>().unwrap()).sum()
}

fn retrieve_every_way(backend: &str) {
    let point = "point";
    let dense = "dense";
    let cases: [(_, &[_]); 8] = [
        ("--compress --shards 2", &[("--queries point", point), ("--collude 2", dense)]),
        (
            "--compress --fingerprints --code replica:n=3",
            &[("--queries point --tolerate 1", point)],
        ),
        ("--layout compact --code replica:n=2", &[("", point), ("--queries dense", dense)]),
        ("--layout compact", &[("", point), ("--collude 2", dense), ("--tolerate 1", point)]),
        (
            "--layout compact --code rs:n=5,k=2 --shards 2",
            &[("--queries point --scheme star", point)],
        ),
        (
            "--layout compact --code msr:n=6,k=3",
            &[("--queries point", point), ("--queries dense", dense)],
        ),
        ("--layout compact --code rs:n=3,k=2 --field gf251", &[("", dense)]),
        ("--shards 2", &[("--queries point", point), ("--queries point --tolerate 1", point)]),
    ];
    for (flags, lookups) in cases {
        let (sandbox, _) = table(flags);
        let servers = sandbox.serve_all("db", backend);
        for (lookup, kind) in lookups {
            for row in [0, ROWS - 1, ROWS] {
                let run = sandbox.get(&servers, &format!("k{row} --json --stats {lookup}"));
                let record = (row < ROWS)
                    .then(|| json!({"key": format!("k{row}"), "value": format!("{row:092}")}));
                assert_eq!(
                    run.json()[0]["records"],
                    json!(record.as_slice()),
                    "{flags}, {lookup}: {}",
                    run.stderr
                );
                assert_eq!(stat(&run, "queries "), *kind, "{flags}, {lookup}");
            }
        }
        let keys = (0..ROWS).step_by(100).map(|row| format!("k{row}\n")).join("");
        sandbox.write("keys", keys);
        let run = sandbox.get(&servers, "--keys keys --queries buckets --json --stats").succeeds();
        let values = run.json().into_iter().map(|entry| entry["records"][0]["value"].clone());
        assert!(values.eq((0..ROWS).step_by(100).map(|row| format!("{row:092}"))), "{flags}");
        assert_eq!(stat(&run, "queries "), "buckets");
        // Had a device failed, the CPU would have stood in and the records been right all the same.
        assert!(servers.iter().all(|server| !server.log_but_for_software().contains("WARN")));
    }
}

#[test]
fn every_kind_of_query_retrieves_on_the_cpu() {
    retrieve_every_way("cpu");
}

#[test]
fn every_kind_of_query_retrieves_on_the_gpu() {
    if has_gpu("every_kind_of_query_retrieves_on_the_gpu") {
        retrieve_every_way("gpu");
    }
}

#[test]
fn a_lookup_moves_under_six_kilobytes_and_about_what_plan_says() {
    for code in ["replica:n=2", "rs:n=4,k=2"] {
        let (sandbox, _) = table(&format!("--layout compact --code {code}"));
        let moved = bytes(&sandbox.get(&sandbox.serve_all("db", "cpu"), "k1 --stats").succeeds());
        let plan = |size| {
            let plan =
                sandbox.pirx(&format!("plan --code {code} --layout compact --size {size} --json"));
            let offers = plan.succeeds().json()[0]["schemes"].as_array().unwrap().clone();
            let offer = offers.into_iter().find(|offer| offer["default"] == true).unwrap();
            assert_eq!(offer["queries"], "point");
            ["bytes_up", "bytes_down"]
                .iter()
                .map(|way| offer[way].as_u64().unwrap() as usize)
                .sum::<usize>()
        };
        assert!(
            moved <= 6000 && plan("3MB").abs_diff(moved) <= moved / 4,
            "{moved}, {}",
            plan("3MB")
        );
        assert!(plan("1GB") <= 6000);
    }
}

#[test]
fn point_queries_are_refused_where_they_would_not_be_private() {
    for (flags, lookup, cause) in [
        ("", "--collude 2", "only from single servers"),
        ("--field gf13", "", "only in characteristic 2"),
        ("--code mbr:n=6,k=3,d=3,form=mixed", "--scheme shah", "point queries cannot"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("t.csv", "key,value\na,1\n");
        sandbox.pirx(&format!("build t.csv --out db --layout compact {flags}")).succeeds();
        sandbox
            .get(&sandbox.serve_all("db", "cpu"), &format!("a --queries point {lookup}"))
            .fails(cause);
    }
}

#[test]
fn a_classic_build_says_when_compact_would_halve_a_lookup() {
    let sandbox = Sandbox::new();
    for (records, is_told) in [(1000, false), (300_000, true)] {
        sandbox.write("t", vec![7; 100 * records]);
        let run = sandbox.pirx("build t --record-size 100 --code replica:n=2 --out db").succeeds();
        assert_eq!(run.stderr.contains("with --layout compact a lookup would move"), is_told);
    }
}

#[test]
fn plan_turns_to_buckets_for_many_keys() {
    for (keys, kind) in [(1, "point"), (10, "point"), (1000, "buckets"), (1_000_000, "buckets")] {
        let line = format!("plan --code replica:n=2 --layout compact --batch {keys} --json");
        let offers = Sandbox::new().pirx(&line).succeeds().json()[0]["schemes"].clone();
        let offer =
            offers.as_array().unwrap().iter().find(|offer| offer["default"] == true).unwrap();
        assert_eq!(offer["queries"], kind);
        assert!(keys != 1000 || offer["passes"] == 1);
    }
}

#[test]
fn one_row_blocks_cost_each_server_one_pass_through_updates_and_any_kind_of_query() {
    for (code, t) in [("rs:n=6,k=4", 1), ("rs:n=6,k=4", 2), ("parity:s=4 --shards 2", 1)] {
        let sandbox = Sandbox::new();
        let rows: String = (0..20_000).map(|key| format!("k{key},{key:060}\n")).collect();
        sandbox.write("t.csv", format!("key,value\n{rows}"));
        sandbox.write("put.csv", "key,value\nk2,new\n");
        let line = format!("build t.csv --layout compact --out db --collude {t} --code {code}");
        assert!(sandbox.pirx(&line).succeeds().text().contains("scheme one-row"));
        sandbox.pirx("update db --put put.csv").succeeds();
        let servers = sandbox.serve_all("db", "cpu");
        sandbox.get(&servers, &format!("k1 --collude {t}")).succeeds();
        let parts = pirx::table::Manifest::from_json(sandbox.read("db/manifest.json")).unwrap();
        let passes = servers.iter().map(|server| server.metric("pirx_batch_queries_sum") as usize);
        assert_eq!(passes.max(), Some(parts.parts() * parts.shards()), "{code} at t = {t}");

        let keys: String = (0..12).map(|key| format!("k{key} ")).collect();
        let without_a_row = if code.starts_with("rs") && t == 1 { &servers[1..] } else { &servers };
        for (servers, kind) in [
            (&servers[..], "auto"),
            (&servers, "dense"),
            (&servers, "buckets"),
            (without_a_row, "auto"),
        ] {
            let found = sandbox
                .get(servers, &format!("{keys} --collude {t} --queries {kind}"))
                .succeeds()
                .json();
            assert_eq!(
                (&found[2]["value"], &found[11]["value"]),
                (&"new".into(), &format!("{:060}", 11).into())
            );
        }
        sandbox.pirx("check db/server-0").succeeds();
        let from: String = (1..5).map(|server| format!(" --from db/server-{server}")).collect();
        sandbox.pirx(&format!("export --out copy.csv {from}")).succeeds();
        assert_eq!(sandbox.read("copy.csv").iter().filter(|&&byte| byte == b'\n').count(), 20_001);
    }
}

#[test]
fn any_two_replicas_will_do_and_lookups_spread_over_all_three() {
    let sandbox = Sandbox::new();
    let rows: String = (0..20_000).map(|key| format!("k{key},{key:060}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx("build t.csv --layout compact --out db --code replica:n=3").succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    let client =
        pirx::client::Client::builder(servers.iter().map(|s| s.url())).build_blocking().unwrap();
    (0..40).for_each(|_| assert_eq!(client.get(["k1"]).unwrap().records[0].len(), 1));
    assert!(servers.iter().all(|server| server.metric("pirx_batch_queries_sum") > 0.0));
    for flags in ["", "--queries dense"] {
        sandbox.get(&servers[1..], &format!("k1 {flags}")).succeeds();
    }
}

#[test]
fn absent_keys_are_counted_past_the_first_few_and_quiet_names_none() {
    let (sandbox, _) = table("--layout compact --code replica:n=3 --collude 2");
    let servers = sandbox.serve_all("db", "cpu");
    let keys = (0..40).map(|i| format!("secret{i}")).join(" ");
    let run = sandbox.get(&servers, &format!("{keys} k1 --stats")).exits(1).notes("35 more keys");
    assert_eq!((run.stderr.matches("secret").count(), stat(&run, "t ")), (5, "2".into()));
    assert_eq!(sandbox.get(&servers, &format!("{keys} --quiet")).exits(1).stderr, "");
    sandbox.get(&servers[1..], "k1 --quiet").succeeds().notes("shaped for t = 2");
}

#[test]
fn a_build_says_what_compression_would_save_and_what_fingerprints_risk() {
    table("--layout compact").1.notes("with --compress the shares would take");
    let (sandbox, built) = table("--compress --fingerprints");
    assert!(
        !built
            .notes("at most 2^-65")
            .notes("only those digests")
            .stderr
            .contains("with --compress")
    );
    std::fs::remove_dir_all(sandbox.path("db/server-0")).unwrap();
    sandbox.pirx("repair db/server-0 --from db/server-1 --from db/server-2").succeeds();
    sandbox
        .pirx("export --from db/server-0 --from db/server-3 --out t")
        .succeeds()
        .notes("fingerprint");
}

#[test]
fn plan_sizes_billions_of_hashes_and_says_when_they_are_past_a_limit() {
    let plan = |flags: &str| {
        let line = format!("plan --code replica:n=2 --size 176GB --json {flags}");
        Sandbox::new().pirx(&line).succeeds().json().remove(0)
    };
    assert!(plan("--layout compact")["limit"].as_str().unwrap().contains("--compress"));
    assert!(plan("--compress --records 5000000000")["limit"].as_str().unwrap().contains("split"));
    let packed = plan("--compress --fingerprints --records 4000000000");
    let share = ["parts", "words", "row_bytes"].map(|name| packed[name].as_u64().unwrap());
    assert!(
        packed["limit"].is_null()
            && (14..=17).contains(&(share.iter().product::<u64>() / 4_000_000_000))
    );
}
