//! Compact tables, and the kinds of query that make their lookups small.

use itertools::Itertools;
use pirx::{client::Client, internal::ManifestExt};
use serde_json::json;

use crate::support::{Run, Sandbox, Server, default_offer, has_gpu, offered_bytes, repeated_flag};

const ROWS: usize = 30_000;

/// The value of the key `k{row}` in the table that [`build`] writes.
fn value(row: usize) -> String {
    format!("{row:092}")
}

/// Builds [`ROWS`] rows of about 100 bytes in `db`.
fn build(sandbox: &Sandbox, flags: &str) -> Run {
    let rows: String = (0..ROWS).map(|row| format!("k{row},{}\n", value(row))).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx(&format!("build t.csv --header --out db {flags}")).succeeds()
}

/// A sandbox with 20,000 rows in `t.csv`, whose values are their numbers in 60 digits.
fn narrow_rows() -> Sandbox {
    let sandbox = Sandbox::new();
    let rows: String = (0..20_000).map(|key| format!("k{key},{key:060}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox
}

/// The flags of a build, and then for each lookup its flags and the kind of query that it must use.
const CASES: &[(&str, &[(&str, &str)])] = &[
    ("--compress --shards 2", &[("--queries point", "point"), ("--collude 2", "dense")]),
    ("--compress --fingerprints --code replica:n=3", &[("--queries point --tolerate 1", "point")]),
    ("--layout compact --code replica:n=2", &[("", "point"), ("--queries dense", "dense")]),
    ("--layout compact", &[("", "point"), ("--collude 2", "dense"), ("--tolerate 1", "point")]),
    (
        "--layout compact --code rs:n=5,k=2 --shards 2",
        &[("--queries point --scheme star", "point")],
    ),
    (
        "--layout compact --code msr:n=6,k=3",
        &[("--queries point", "point"), ("--queries dense", "dense")],
    ),
    ("--layout compact --code rs:n=3,k=2 --field gf251", &[("", "dense")]),
    ("--shards 2", &[("--queries point", "point"), ("--queries point --tolerate 1", "point")]),
];

fn retrieve_every_way(backend: &str) {
    for &(build_flags, lookups) in CASES {
        println!("built with {build_flags}");
        let sandbox = Sandbox::new();
        build(&sandbox, build_flags);
        let servers = sandbox.serve_all("db", backend);
        for &(flags, kind) in lookups {
            assert_retrieves_single_keys(&sandbox, &servers, flags, kind);
        }
        assert_retrieves_by_buckets(&sandbox, &servers);
        servers.iter().for_each(Server::assert_untroubled);
    }
}

/// Looks up the first key, the last and an absent one, each of which must use queries of `kind`.
fn assert_retrieves_single_keys(sandbox: &Sandbox, servers: &[Server], flags: &str, kind: &str) {
    for row in [0, ROWS - 1, ROWS] {
        let key = format!("k{row}");
        let expected =
            if row < ROWS { json!([{"key": key, "value": value(row)}]) } else { json!([]) };
        let found = sandbox.get(servers, &format!("{key} --json --stats {flags}"));
        assert_eq!(found.json()[0]["records"], expected, "{flags}: {}", found.stderr);
        assert_eq!(found.stat("queries"), kind, "{flags}");
    }
}

/// Looks up every hundredth key at once, by bucket queries.
fn assert_retrieves_by_buckets(sandbox: &Sandbox, servers: &[Server]) {
    let rows = (0..ROWS).step_by(100);
    sandbox.write("keys", rows.clone().map(|row| format!("k{row}\n")).join(""));
    let found = sandbox.get(servers, "--keys keys --queries buckets --json --stats").succeeds();
    let values = found.json().into_iter().map(|entry| entry["records"][0]["value"].clone());
    assert!(values.eq(rows.map(value)));
    assert_eq!(found.stat("queries"), "buckets");
}

#[test]
fn every_kind_of_query_retrieves_on_the_cpu() {
    retrieve_every_way("cpu");
}

#[test]
fn every_kind_of_query_retrieves_on_the_gpu() {
    if has_gpu() {
        retrieve_every_way("gpu");
    }
}

/// The bytes that `plan` expects a lookup to move in a compact table of this size.
fn planned_bytes(sandbox: &Sandbox, code: &str, size: &str) -> u64 {
    let plan = sandbox.plan(&format!("--code {code} --layout compact --size {size}"));
    let offer = default_offer(&plan);
    assert_eq!(offer["queries"], "point");
    offered_bytes(offer)
}

/// The bytes that a lookup of `key` really moves, in the table that is built in `out`.
fn measured_bytes(sandbox: &Sandbox, out: &str, key: &str) -> u64 {
    let servers = sandbox.serve_all(out, "cpu");
    sandbox.get(&servers, &format!("{key} --stats")).succeeds().moved_bytes()
}

#[test]
fn a_lookup_moves_under_six_kilobytes_and_about_what_plan_says() {
    for code in ["replica:n=2", "rs:n=4,k=2"] {
        let sandbox = Sandbox::new();
        build(&sandbox, &format!("--layout compact --code {code}"));
        let measured = measured_bytes(&sandbox, "db", "k1");
        let planned = planned_bytes(&sandbox, code, "3MB");
        assert!(measured <= 6000, "{measured}");
        assert!(planned.abs_diff(measured) <= measured / 4, "{planned}, not {measured}");
        assert!(planned_bytes(&sandbox, code, "1GB") <= 6000);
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

/// Asserts that `printed`, such as `1.19 KiB`, is within a twentieth of `bytes`.
#[track_caller]
fn assert_about(printed: &str, bytes: u64) {
    let kibibytes: f64 = printed.strip_suffix(" KiB").unwrap().parse().unwrap();
    let ratio = kibibytes * 1024.0 / bytes as f64;
    assert!((0.95..=1.05).contains(&ratio), "{printed} is not about {bytes} bytes");
}

#[test]
fn a_classic_build_says_when_compact_would_halve_a_lookup() {
    const ADVICE: &str = "with --layout compact a lookup would move about ";
    // A compact lookup is the cheaper at every size here. The middle two are either side of half.
    for (records, is_halved) in [(1000, false), (20_000, false), (60_000, true), (300_000, true)] {
        let sandbox = Sandbox::new();
        sandbox.write("t", vec![7; 100 * records]);
        let line = "build t --record-size 100 --code replica:n=2";
        let built = sandbox.pirx(&format!("{line} --out classic")).succeeds();
        sandbox
            .pirx(&format!("{line} --layout compact --out compact"))
            .succeeds()
            .never_notes(ADVICE);

        let classic = measured_bytes(&sandbox, "classic", "1");
        let compact = measured_bytes(&sandbox, "compact", "1");
        let case = format!("{records} records move {classic} bytes, or {compact} if compact");
        assert_eq!(2 * compact < classic, is_halved, "{case}");

        let advice = built.stderr.lines().find_map(|line| line.split_once(ADVICE));
        assert_eq!(advice.is_some(), is_halved, "{case}, and the build said:\n{}", built.stderr);
        if let Some((_, figures)) = advice {
            let (promised, present) = figures.split_once(", not ").unwrap();
            assert_about(promised, compact);
            assert_about(present, classic);
        }
    }
}

#[test]
fn one_row_blocks_cost_each_server_one_pass_through_updates_and_any_kind_of_query() {
    for (code, t) in [("rs:n=6,k=4", 1), ("rs:n=6,k=4", 2), ("parity:s=4 --shards 2", 1)] {
        let sandbox = narrow_rows();
        sandbox
            .pirx(&format!("build t.csv --layout compact --out db --collude {t} --code {code}"))
            .succeeds()
            .prints("scheme one-row");
        sandbox.write("put.csv", "key,value\nk2,new\n");
        sandbox.pirx("update db --put put.csv").succeeds();

        // One pass over a share is one query for each part of each shard.
        let servers = sandbox.serve_all("db", "cpu");
        sandbox.get(&servers, &format!("k1 --collude {t}")).succeeds();
        let manifest = sandbox.manifest();
        let queries = servers.iter().map(|server| server.metric("pirx_batch_queries_sum") as usize);
        assert_eq!(queries.max(), Some(manifest.parts() * manifest.shards()), "{code} at t = {t}");

        let keys = (0..12).map(|key| format!("k{key}")).join(" ");
        let can_spare_a_server = code.starts_with("rs") && t == 1;
        let fewest = if can_spare_a_server { &servers[1..] } else { &servers };
        for (servers, kind) in
            [(&servers[..], "auto"), (&servers, "dense"), (&servers, "buckets"), (fewest, "auto")]
        {
            let line = format!("{keys} --collude {t} --queries {kind}");
            let found = sandbox.get(servers, &line).succeeds().json();
            assert_eq!(found[2]["value"], "new");
            assert_eq!(found[11]["value"], format!("{:060}", 11));
        }

        sandbox.pirx("check db/server-0").succeeds();
        let from = repeated_flag("--from", &sandbox.shares("db")[1..5]);
        sandbox.pirx(&format!("export --out copy.csv {from}")).succeeds();
        assert_eq!(sandbox.read_text("copy.csv").matches('\n').count(), 20_001);
    }
}

#[test]
fn any_two_replicas_will_do_and_lookups_spread_over_all_three() {
    let sandbox = narrow_rows();
    sandbox.pirx("build t.csv --layout compact --out db --code replica:n=3").succeeds();
    let servers = sandbox.serve_all("db", "cpu");

    let client = Client::builder(servers.iter().map(Server::url)).build_blocking().unwrap();
    for _ in 0..40 {
        assert_eq!(client.get(["k1"]).unwrap().records[0].len(), 1);
    }
    assert!(servers.iter().all(|server| server.metric("pirx_batch_queries_sum") > 0.0));

    for flags in ["", "--queries dense"] {
        sandbox.get(&servers[1..], &format!("k1 {flags}")).succeeds();
    }
}

#[test]
fn absent_keys_are_counted_past_the_first_few_and_quiet_names_none() {
    let sandbox = Sandbox::new();
    build(&sandbox, "--layout compact --code replica:n=3 --collude 2");
    let servers = sandbox.serve_all("db", "cpu");
    let keys = (0..40).map(|i| format!("secret{i}")).join(" ");
    let run = sandbox.get(&servers, &format!("{keys} k1 --stats")).exits(1).notes("35 more keys");
    assert_eq!(run.stderr.matches("secret").count(), 5);
    assert_eq!(run.stat("t"), "2");

    assert_eq!(sandbox.get(&servers, &format!("{keys} --quiet")).exits(1).stderr, "");
    sandbox.get(&servers[1..], "k1 --quiet").succeeds().notes("shaped for t = 2");
}

#[test]
fn a_build_says_what_compression_would_save_and_what_fingerprints_risk() {
    build(&Sandbox::new(), "--layout compact").notes("with --compress the shares would take");

    let sandbox = Sandbox::new();
    build(&sandbox, "--compress --fingerprints")
        .notes("at most 2^-65")
        .notes("only those digests")
        .never_notes("with --compress");
    sandbox.remove("db/server-0");
    sandbox.pirx("repair db/server-0 --from db/server-1 --from db/server-2").succeeds();
    sandbox
        .pirx("export --from db/server-0 --from db/server-3 --out t")
        .succeeds()
        .notes("fingerprint");
}
