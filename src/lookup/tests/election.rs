//! Which version is read.

use itertools::Itertools;
use serde_json::json;

use crate::{
    ErrorKind, Hint, Result,
    lookup::election::{Candidate, elect},
    testing::assert_advises,
    wire::Database,
};

fn database(name: &str, versions: &[&str]) -> Database {
    let limits = json!({"body_bytes": 1, "queries": 1, "stripes": 1, "reply_bytes": 1});
    let description = json!({
        "name": name, "version": versions[0], "versions": versions, "server": 0, "field": "gf2",
        "rows": 1, "row_bytes": 1, "shards": [], "limits": limits, "manifest": {},
    });
    serde_json::from_str(&description.to_string()).unwrap()
}

/// The version elected when each server holds the versions in one of these texts, newest first.
fn elected(held: &[&str], tolerate: usize) -> Result<Option<String>> {
    let listing = |versions: &&str| [database("t", &versions.split(' ').collect_vec())];
    let listings = held.iter().map(listing).collect_vec();
    let listings = listings.iter().map(|listing| &listing[..]).collect_vec();
    Ok(elect(&listings, held.len() - tolerate, tolerate, &|_| false)?
        .map(|elected| elected.version.into()))
}

#[test]
fn the_newest_version_that_enough_hold_is_elected() {
    assert_eq!(elected(&["2 1", "2 1", "2 1"], 0).unwrap().unwrap(), "2");
    assert_eq!(elected(&["10 9", "10 9"], 0).unwrap().unwrap(), "10");
    assert_eq!(elected(&["2 1", "1", "2 1"], 0).unwrap().unwrap(), "1");
    assert_eq!(elected(&["2 1", "1", "2 1"], 1).unwrap().unwrap(), "2");
    assert_eq!(elected(&["2 1", "1 a b c 2", "2 1"], 1).unwrap().unwrap(), "2");
    assert_eq!(elected(&["3 2", "1", "2 1"], 0).unwrap(), None);
}

#[test]
fn tolerated_liars_cannot_elect_a_version_of_their_own() {
    assert_eq!(elected(&["x", "1", "1"], 1).unwrap().unwrap(), "1");
    assert_eq!(elected(&["x 1", "x 1", "1", "1"], 2).unwrap().unwrap(), "1");
    assert_eq!(elected(&["x", "y", "2 1", "2 1"], 2).unwrap().unwrap(), "2");
    assert_advises(elected(&["x", "x", "1", "1"], 2), ErrorKind::Server, Hint::Manifest, "pin it");
    assert_eq!(elected(&["x x x x", "y", "1", "1"], 1).unwrap(), None);
}

#[test]
fn a_database_needs_naming_only_if_several_are_common() {
    let both = [database("a", &["1"]), database("b", &["1"])];
    assert_eq!(
        elect(&[&both, &both[1..]], 2, 0, &|_| false).unwrap(),
        Some(Candidate { name: "b", version: "1" })
    );
    assert_advises(
        elect(&[&both, &both], 2, 0, &|_| false),
        ErrorKind::Invalid,
        Hint::Database,
        ": a, b",
    );
}
