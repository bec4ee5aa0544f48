//! Any bytes as a line of a stream of changes: for a table of each kind, and as a table's first line.

#![no_main]

use pirx::{
    internal::{ChangeLine, check_records},
    table::{Match, Schema},
};

const SCHEMAS: [&str; 5] = [
    r#"{"format": "csv", "columns": ["k", "v", "k"], "key": 0, "ignore_case": false}"#,
    r#"{"format": "csv", "columns": [], "key": 0, "ignore_case": false}"#,
    r#"{"format": "jsonl", "key": "k", "ignore_case": false}"#,
    r#"{"format": "lines", "ignore_case": false}"#,
    r#"{"format": "files", "ignore_case": false}"#,
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // A fuzzer seldom finds the frame of a change, so the bytes are also tried within one.
    let framed = [br#"{"put":["#, data, b"]}"].concat();
    for line in [data, &framed].into_iter().flat_map(ChangeLine::parse) {
        let known = SCHEMAS.map(|json| serde_json::from_str::<Schema>(json).unwrap());
        for schema in known.into_iter().chain(line.implied_schema(None).ok().flatten()) {
            for matching in [Match::Exact, Match::Domain, Match::Network] {
                let records = line.records(&schema).unwrap().matching(matching);
                // A reply to the line quotes the error, so that must not grow with the line.
                if let Err(cause) = check_records(records) {
                    assert!(cause.to_string().len() < 4096, "{cause}");
                }
            }
        }
    }
});
