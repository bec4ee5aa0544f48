//! Every code family and every scheme, through `build`, `serve` and `get --scheme`.

use std::collections::BTreeSet;

use crate::support::{Sandbox, has_gpu};
use base64::{Engine, prelude::BASE64_STANDARD};
use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

const RECORD_BYTES: usize = 600;
const TABLE: usize = 30;
/// For the schemes whose stripes are exponential in the number of blocks.
const TINY: usize = 2;

/// The code, the records in the table, and each lookup: a scheme, then any flags.
const CASES: &[(&str, usize, &[&str])] = &[
    ("rs:n=4,k=2", TABLE, &["star", "star --collude 2", "dorkson-9", "robust-rs --tolerate 1"]),
    ("rs:n=4,k=2", TINY, &["dorkson-10"]),
    ("rs:n=5,k=2 --field gf13", TINY, &["kumar-1"]),
    ("rs:n=5,k=2 --field gf65536", TABLE, &["tajeddine-1", "tajeddine-2 --collude 3", "subset"]),
    ("rs:n=6,k=4", TABLE, &["one-row", "star"]),
    ("replica:n=7", TABLE, &["reed-muller --collude 2"]),
    (
        "grs:n=5,k=2,points=8/1/5/0/7,multipliers=3/1/4/1/5 --field gf9",
        TABLE,
        &["star --collude 2"],
    ),
    ("matrix:mds.json", TABLE, &["tajeddine-3 --collude 2"]),
    ("matrix:binary.json", TINY, &["kumar-1", "kumar-2"]),
    ("cyclic:n=8,g=2/1/1 --field gf3", TABLE, &["kumar-2"]),
    ("hamming:m=3 --field gf2", TABLE, &["kumar-2", "kumar-3 --collude 2"]),
    ("simplex:m=3", TABLE, &["kumar-2", "robust --tolerate 1"]),
    ("rm:r=1,m=3", TABLE, &["kumar-2", "reed-muller --collude 3"]),
    ("pyramid:k=4,r=2,global=1 --field gf8", TABLE, &["kumar-2"]),
    ("tamo-barg:n=9,k=4,r=2 --field gf13", TABLE, &["kumar-2", "kumar-3 --collude 2"]),
    ("uuv:u=rs,u.n=4,u.k=2", TABLE, &["kumar-3 --collude 2"]),
    ("array-lrc:q=2,j=2", TABLE, &["kumar-2"]),
    ("parity:s=4", TABLE, &["emulation-2"]),
    ("cubic:s=4,sets=3 --field gf2", TABLE, &["emulation-2", "emulation-k --collude 2"]),
    ("majority-logic:n=15,sets=5", TABLE, &["emulation-k"]),
    ("steiner:points=7,size=3", TABLE, &["emulation-k --collude 3"]),
    ("constant-weight:parities=4,sets=3", TABLE, &["emulation-k"]),
    ("pir:s=3,sets=4", TABLE, &["emulation-k --collude 2"]),
    ("pir-array:t=2", TABLE, &["emulation-2"]),
    ("mrlrc:groups=4,r=2,delta=2,k=3", TABLE, &["lrc-folded --collude 2", "lrc-groups"]),
    ("mrlrc:groups=4,r=2,delta=2,k=4 --field gf5", TABLE, &["lrc-unfolded --collude 2"]),
    ("mbr:n=6,k=3,d=3,form=mixed", TABLE, &["shah"]),
    ("msr:n=8,k=3,form=mixed", TABLE, &["dorkson-1"]),
    ("mbr:n=7,k=2,d=3 --field gf7", TABLE, &["dorkson-2", "dorkson-5", "pm-star --collude 2"]),
    ("msr:n=10,k=3", TABLE, &["dorkson-3", "dorkson-6", "dorkson-7", "pm-lean --collude 2"]),
    ("msr:n=6,k=3,form=systematic", TABLE, &["dorkson-4", "pm-shared"]),
    ("mbr:n=4,k=2,d=2", TINY, &["dorkson-8"]),
];

/// How the records of the table are given and found.
#[derive(Clone, Copy, PartialEq)]
enum Table {
    Classic,
    Compact,
    /// Each is the value of a rule.
    Networks,
}

impl Table {
    /// The input, and the flags that build it.
    fn input(self, records: &[u8]) -> (Vec<u8>, String) {
        let raw = |layout| format!("--format raw --record-size {RECORD_BYTES} --layout {layout}");
        let row =
            |(number, record)| format!("10.0.{number}.0/24,{}\n", BASE64_STANDARD.encode(record));
        match self {
            Self::Classic => (records.into(), raw("classic")),
            Self::Compact => (records.into(), raw("compact")),
            Self::Networks => (
                records.chunks(RECORD_BYTES).enumerate().map(row).join("").into(),
                "--match network".into(),
            ),
        }
    }

    /// A key for the record of this number, and what `get --json` prints for it.
    fn entry(self, number: usize, record: Option<&[u8]>) -> Value {
        let text = record.map(|bytes| BASE64_STANDARD.encode(bytes));
        let (key, found) = match self {
            Self::Networks => (
                format!("10.0.{number}.7"),
                text.map(|text| json!({"1": format!("10.0.{number}.0/24"), "2": text})),
            ),
            _ => (number.to_string(), text.map(|text| json!({ "base64": text }))),
        };
        json!({"key": key, "records": Vec::from_iter(found)})
    }
}

/// Builds every case, serves share `i` of all of them from process `i`, and looks records up.
fn retrieve_every_case(backend: &str, kind: Table) {
    let sandbox = Sandbox::new();
    let mds = json!({"field": "gf5", "generator": [[1, 0, 1, 1, 1, 1], [0, 1, 1, 2, 3, 4]]});
    let binary = json!({"field": "gf2", "parity_check": [[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]]});
    sandbox.write("mds.json", mds.to_string());
    sandbox.write("binary.json", binary.to_string());
    let mut table = vec![0u8; TABLE * RECORD_BYTES];
    StdRng::seed_from_u64(4).fill(&mut table[..]);

    let mut shares = Vec::new();
    for (case, (code, records, _)) in CASES.iter().enumerate() {
        let (input, flags) = kind.input(&table[..records * RECORD_BYTES]);
        sandbox.write("table", input);
        sandbox
            .pirx(&format!("build table {flags} --out {case} --name {case} --code {code}"))
            .succeeds();
        let paths = (0..).map(|server| format!("{case}/server-{server}"));
        shares.push(paths.take_while(|path| sandbox.path(path).exists()).collect_vec());
    }
    let serve = |server: usize| {
        let held = shares.iter().filter_map(|paths| paths.get(server)).join(" ");
        sandbox.serve(&format!("{held} --backend {backend}"))
    };
    let servers = (0..shares.iter().map(Vec::len).max().unwrap()).map(serve).collect_vec();

    for (case, &(code, records, lookups)) in CASES.iter().enumerate() {
        // The last key is absent.
        let expected = [records - 1, 0, records / 2, records]
            .map(|number| kind.entry(number, table.chunks(RECORD_BYTES).take(records).nth(number)));
        let keys = expected.iter().flat_map(|entry| entry["key"].as_str()).join(" ");
        for lookup in
            lookups.iter().filter(|&&lookup| lookup != "one-row" || kind != Table::Classic)
        {
            let line = format!("{keys} --json --database {case} --scheme {lookup}");
            let run = sandbox.get(&servers[..shares[case].len()], &line);
            assert!(run.json() == expected, "{lookup} on {code}: {}", run.stderr);
            run.exits(1);
        }
    }
    // Had a device failed, the CPU would have stood in and the records been right all the same.
    for log in servers.iter().map(|server| server.log_but_for_software()) {
        assert!(!log.contains("WARN") && !log.contains("ERROR"), "{log}");
    }
}

#[test]
fn every_case_retrieves_on_the_cpu() {
    for kind in [Table::Classic, Table::Compact, Table::Networks] {
        retrieve_every_case("cpu", kind);
    }
}

#[test]
fn every_case_retrieves_on_the_gpu() {
    if has_gpu("every_case_retrieves_on_the_gpu") {
        [Table::Classic, Table::Compact]
            .into_iter()
            .for_each(|kind| retrieve_every_case("gpu", kind));
    }
}

#[test]
fn the_cases_hold_every_family_and_every_scheme() {
    let sandbox = Sandbox::new();
    let refusal = sandbox.pirx("plan --code unknown").exits(2).stderr;
    let families = refusal.trim().rsplit("there are ").next().unwrap().replace(" and ", ", ");
    let family = |code: &str| code.split(':').next().unwrap().to_owned();
    let families: BTreeSet<_> = families.split(", ").map(family).collect();
    assert_eq!(families, CASES.iter().map(|(code, ..)| family(code)).collect());

    let plan = &sandbox.pirx("plan --code rs:n=4,k=2 --json").succeeds().json()[0];
    let listed =
        ["schemes", "unavailable"].into_iter().flat_map(|list| plan[list].as_array().unwrap());
    let schemes: BTreeSet<_> = listed.map(|scheme| scheme["name"].as_str().unwrap()).collect();
    let lookups = CASES.iter().flat_map(|&(_, _, lookups)| lookups);
    assert_eq!(schemes, lookups.filter_map(|lookup| lookup.split(' ').next()).collect());
}
