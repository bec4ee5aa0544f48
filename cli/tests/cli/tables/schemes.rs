//! Every code family and every scheme, through `build`, `serve` and `get --scheme`.

use std::{collections::BTreeSet, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use itertools::Itertools;
use pirx::store::{Records, Update};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::support::{Sandbox, Server, has_gpu, is_sweep};

const RECORD_BYTES: usize = 600;
/// The number of records in most tables.
const USUAL: usize = 30;
/// The number of records for a scheme whose stripes are exponential in the number of blocks.
const TINY: usize = 2;

/// The code, the records in the table, and each lookup: a scheme, then any flags.
const CASES: &[(&str, usize, &[&str])] = &[
    ("rs:n=4,k=2", USUAL, &["star", "star --collude 2", "dorkson-9", "robust-rs --tolerate 1"]),
    ("rs:n=4,k=2", TINY, &["dorkson-10"]),
    ("rs:n=5,k=2 --field gf13", TINY, &["kumar-1"]),
    ("rs:n=5,k=2 --field gf65536", USUAL, &["tajeddine-1", "tajeddine-2 --collude 3", "subset"]),
    ("rs:n=6,k=4", USUAL, &["one-row", "star"]),
    ("replica:n=7", USUAL, &["reed-muller --collude 2"]),
    (
        "grs:n=5,k=2,points=8/1/5/0/7,multipliers=3/1/4/1/5 --field gf9",
        USUAL,
        &["star --collude 2"],
    ),
    ("matrix:mds.json", USUAL, &["tajeddine-3 --collude 2"]),
    ("matrix:binary.json", TINY, &["kumar-1", "kumar-2"]),
    ("cyclic:n=8,g=2/1/1 --field gf3", USUAL, &["kumar-2"]),
    ("hamming:m=3 --field gf2", USUAL, &["kumar-2", "kumar-3 --collude 2"]),
    ("simplex:m=3", USUAL, &["kumar-2", "robust --tolerate 1"]),
    ("rm:r=1,m=3", USUAL, &["kumar-2", "reed-muller --collude 3"]),
    ("pyramid:k=4,r=2,global=1 --field gf8", USUAL, &["kumar-2"]),
    ("tamo-barg:n=9,k=4,r=2 --field gf13", USUAL, &["kumar-2", "kumar-3 --collude 2"]),
    ("uuv:u=rs,u.n=4,u.k=2", USUAL, &["kumar-3 --collude 2"]),
    ("array-lrc:q=2,j=2", USUAL, &["kumar-2"]),
    ("parity:s=4", USUAL, &["emulation-2"]),
    ("cubic:s=4,sets=3 --field gf2", USUAL, &["emulation-2", "emulation-k --collude 2"]),
    ("majority-logic:n=15,sets=5", USUAL, &["emulation-k"]),
    ("steiner:points=7,size=3", USUAL, &["emulation-k --collude 3"]),
    ("constant-weight:parities=4,sets=3", USUAL, &["emulation-k"]),
    ("pir:s=3,sets=4", USUAL, &["emulation-k --collude 2"]),
    ("pir-array:t=2", USUAL, &["emulation-2"]),
    ("mrlrc:groups=4,r=2,delta=2,k=3", USUAL, &["lrc-folded --collude 2", "lrc-groups"]),
    ("mrlrc:groups=4,r=2,delta=2,k=4 --field gf5", USUAL, &["lrc-unfolded --collude 2"]),
    ("mbr:n=6,k=3,d=3,form=mixed", USUAL, &["shah"]),
    ("msr:n=8,k=3,form=mixed", USUAL, &["dorkson-1"]),
    ("mbr:n=7,k=2,d=3 --field gf7", USUAL, &["dorkson-2", "dorkson-5", "pm-star --collude 2"]),
    ("msr:n=10,k=3", USUAL, &["dorkson-3", "dorkson-6", "dorkson-7", "pm-lean --collude 2"]),
    ("msr:n=6,k=3,form=systematic", USUAL, &["dorkson-4", "pm-shared"]),
    ("mbr:n=4,k=2,d=2", TINY, &["dorkson-8"]),
];

/// How the records of the table are given and found.
#[derive(Clone, Copy, PartialEq)]
enum Table {
    Classic,
    Compact,
    /// Each record is the value of a rule that covers a /24.
    Networks,
    /// Each record is the value of its number, in a table of several patches.
    Stack,
}

impl Table {
    /// The input, and the flags that build it.
    fn input(self, records: &[u8]) -> (Vec<u8>, String) {
        let raw = |layout| format!("--format raw --record-size {RECORD_BYTES} --layout {layout}");
        let rule =
            |(number, record)| format!("10.0.{number}.0/24,{}\n", BASE64_STANDARD.encode(record));
        match self {
            Self::Classic => (records.into(), raw("classic")),
            Self::Compact => (records.into(), raw("compact")),
            Self::Networks => {
                let rules = records.chunks(RECORD_BYTES).enumerate().map(rule).join("");
                (rules.into(), "--match network".into())
            }
            Self::Stack => {
                // Only the last record is right, and there is one too many. `patch` mends the others.
                let chunks = records.chunks(RECORD_BYTES).collect_vec();
                let last = BASE64_STANDARD.encode(chunks[chunks.len() - 1]);
                let rows = (0..=chunks.len()).map(|number| format!("{number},{last}\n")).join("");
                (rows.into(), "--format csv --no-header --layout compact".into())
            }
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
            Self::Stack => {
                (number.to_string(), text.map(|text| json!({"1": number.to_string(), "2": text})))
            }
            _ => (number.to_string(), text.map(|text| json!({ "base64": text }))),
        };
        json!({"key": key, "records": Vec::from_iter(found)})
    }
}

/// Lays ever smaller patches over the base of `case`, so that each key which is looked up has its record
/// in another layer, and a wrong one in each layer below.
fn patch(sandbox: &Sandbox, case: usize, records: &[u8]) {
    let values =
        records.chunks(RECORD_BYTES).map(|record| BASE64_STANDARD.encode(record)).collect_vec();
    let count = values.len();
    for (last, deleted) in [(count / 2, None), (count / 5, None), (0, Some(count.to_string()))] {
        let rows = (0..=last).map(|number| Ok([number.to_string(), values[last].clone()]));
        let update = Update::open(sandbox.path(&case.to_string())).unwrap();
        let update = update.put_records(Records::rows([""; 0], rows)).delete(deleted);
        update.pace(Duration::from_secs(1)).run().unwrap();
    }
    let manifest: Value =
        serde_json::from_slice(&sandbox.read(&format!("{case}/manifest.json"))).unwrap();
    assert!(count == TINY || manifest["patches"].as_array().unwrap().len() == 3);
}

/// Builds every case from the start of `data`, in a folder and under a name that are its number.
fn build_every_case(sandbox: &Sandbox, kind: Table, data: &[u8]) {
    let mds = json!({"field": "gf5", "generator": [[1, 0, 1, 1, 1, 1], [0, 1, 1, 2, 3, 4]]});
    let binary = json!({"field": "gf2", "parity_check": [[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]]});
    sandbox.write("mds.json", mds.to_string());
    sandbox.write("binary.json", binary.to_string());

    for (case, (code, records, _)) in CASES.iter().enumerate() {
        let (input, flags) = kind.input(&data[..records * RECORD_BYTES]);
        sandbox.write("table", input);
        sandbox
            .pirx(&format!("build table {flags} --out {case} --name {case} --code {code}"))
            .succeeds();
        if kind == Table::Stack {
            patch(sandbox, case, &data[..records * RECORD_BYTES]);
        }
    }
}

/// Starts as few processes as the longest code needs. Process `i` serves share `i` of every case.
fn serve_every_case(sandbox: &Sandbox, backend: &str) -> Vec<Server> {
    let shares = (0..CASES.len()).map(|case| sandbox.shares(&case.to_string())).collect_vec();
    let longest = shares.iter().map(Vec::len).max().unwrap();
    let serve = |server: usize| {
        let held = shares.iter().filter_map(|of_case| of_case.get(server)).join(" ");
        sandbox.serve(&format!("{held} --backend {backend}"))
    };
    (0..longest).map(serve).collect()
}

fn retrieve_every_case(backend: &str, kind: Table) {
    let sandbox = Sandbox::new();
    let mut data = vec![0u8; USUAL * RECORD_BYTES];
    StdRng::seed_from_u64(4).fill(&mut data[..]);
    build_every_case(&sandbox, kind, &data);
    let servers = serve_every_case(&sandbox, backend);

    for (case, &(code, records, lookups)) in CASES.iter().enumerate() {
        let holders = &servers[..sandbox.shares(&case.to_string()).len()];
        // The last of these numbers is past the table's end, so its key is absent.
        let expected = [records - 1, 0, records / 2, records]
            .map(|number| kind.entry(number, data.chunks(RECORD_BYTES).take(records).nth(number)));
        let keys = expected.iter().flat_map(|entry| entry["key"].as_str()).join(" ");
        for &lookup in lookups {
            // A classic table has no blocks of one row.
            if lookup == "one-row" && kind == Table::Classic {
                continue;
            }
            let line = format!("{keys} --json --database {case} --scheme {lookup}");
            let found = sandbox.get(holders, &line);
            assert!(found.json() == expected, "{lookup} on {code}: {}", found.stderr);
            found.exits(1);
        }
    }
    servers.iter().for_each(Server::assert_untroubled);
}

#[test]
fn every_case_retrieves_on_the_cpu() {
    for kind in [Table::Classic, Table::Compact, Table::Networks] {
        retrieve_every_case("cpu", kind);
    }
}

#[test]
fn every_case_retrieves_from_a_stack_of_patches() {
    retrieve_every_case("cpu", Table::Stack);
    if is_sweep() && has_gpu() {
        retrieve_every_case("gpu", Table::Stack);
    }
}

#[test]
fn every_case_retrieves_on_the_gpu() {
    if has_gpu() {
        retrieve_every_case("gpu", Table::Classic);
        retrieve_every_case("gpu", Table::Compact);
    }
}

#[test]
fn the_cases_hold_every_family_and_every_scheme() {
    let sandbox = Sandbox::new();
    // The error for an unknown code lists every family.
    let refusal = sandbox.pirx("plan --code unknown").exits(2).stderr;
    let families = refusal.trim().rsplit("there are ").next().unwrap().replace(" and ", ", ");
    let family = |code: &str| code.split(':').next().unwrap().to_owned();
    let families: BTreeSet<_> = families.split(", ").map(family).collect();
    assert_eq!(families, CASES.iter().map(|(code, ..)| family(code)).collect());

    let plan = sandbox.plan("--code rs:n=4,k=2");
    let listed =
        ["schemes", "unavailable"].into_iter().flat_map(|list| plan[list].as_array().unwrap());
    let schemes: BTreeSet<_> = listed.map(|scheme| scheme["name"].as_str().unwrap()).collect();
    let lookups = CASES.iter().flat_map(|&(_, _, lookups)| lookups);
    assert_eq!(schemes, lookups.filter_map(|lookup| lookup.split(' ').next()).collect());
}
