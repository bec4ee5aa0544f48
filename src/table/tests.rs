//! The formats, against the vectors of a second implementation.

use itertools::Itertools;
use serde_json::{Value, json};

use super::{Key, Manifest, side::Side};
use crate::testing::{assert_fails, cases, number, unhex, vectors};

#[test]
fn manifests_are_read_or_refused_as_the_vectors_say() {
    let vectors = vectors("manifests");
    for case in cases(&vectors["valid"]) {
        let manifest = Manifest::from_json(case["manifest"].to_string()).unwrap();
        assert_eq!(json!(manifest), case["manifest"]);
        assert_eq!(json!(manifest.version()), case["version"]);
    }
    for case in cases(&vectors["invalid"]) {
        assert!(Manifest::from_json(case["manifest"].to_string()).is_err(), "{}", case["why"]);
    }
}

#[test]
fn keys_are_found_and_blocks_refused_as_the_vectors_say() {
    let files = [
        "lookups",
        "patched-lookups",
        "network-lookups",
        "domain-lookups",
        "packed-lookups",
        "stacked-lookups",
        "stacked-network-lookups",
    ];
    files.map(vectors).iter().for_each(assert_lookups);
}

#[test]
fn side_files_are_read_or_refused_as_the_vectors_say() {
    let vectors = vectors("side-files");
    for case in cases(&vectors["valid"]) {
        let fences = Side::read(&unhex(&case["content"])).unwrap().fences;
        for (before, fence) in cases(&case["fences"]).iter().map(unhex).enumerate() {
            assert!(fences.locate(&fence[..fence.len() - 1]) <= before);
            assert_eq!(fences.locate(&fence), before + 1);
        }
    }
    for case in cases(&vectors["invalid"]) {
        assert!(Side::read(&unhex(&case["content"])).is_err(), "{}", case["why"]);
    }
}

fn assert_lookups(vectors: &Value) {
    let manifest = Manifest::from_json(vectors["manifest"].to_string()).unwrap();
    let manifest = manifest.with_side_files(|_| Ok(unhex(&vectors["side"]))).unwrap();
    for case in cases(&vectors["valid"]) {
        let key = case["key"].as_str().unwrap();
        let numbers = manifest.locate(&Key::new(key));
        assert_eq!(json!(numbers), case["blocks"], "{key}");
        let open = |(part, number)| {
            manifest.open_block(part, number, &unhex(&case["rows"][part])).unwrap()
        };
        let blocks = numbers.into_iter().enumerate().map(open).collect_vec();
        let records = manifest.records_of(&Key::new(key), &blocks.iter().collect_vec()).unwrap();
        assert_eq!(json!(records), case["records"], "{key}");
    }
    for case in cases(&vectors["invalid"]) {
        let part = number(&case["part"]);
        let block = number(&case["block"]);
        let rows = unhex(&case["rows"]);
        assert_fails(manifest.open_block(part, block, &rows), "fails authentication");
    }
}

/// The first releases normalized keys with `unicode-normalization`, and their tables must keep working.
#[test]
fn every_character_has_the_canonical_form_that_the_first_releases_gave_it() {
    use super::keys;
    use caseless::Caseless;
    use unicode_normalization::UnicodeNormalization;

    for eight in &('\0'..=char::MAX).chunks(8) {
        let text: String = eight.flat_map(|c| [c, '\u{301}', c, '\u{323}']).collect();
        assert_eq!(keys::composed(&text), text.nfc().collect::<String>());
        assert_eq!(
            keys::case_folded(&text),
            text.nfd().default_case_fold().nfc().collect::<String>()
        );
    }
}
