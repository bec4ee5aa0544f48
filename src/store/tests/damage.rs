//! Damaged shares, forged blocks and hostile manifests.

use serde_json::{Value, json};

use super::*;
use crate::{
    ErrorKind, Hint,
    table::document::Document,
    testing::{assert_advises, assert_fails, assert_fails_as, code},
};

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn load(share: &Path) -> crate::Result<Vec<u8>> {
    Ok(Share::open(share)?.parts()[0].load()?.bytes().into())
}

/// Reads a manifest with one member changed and its checksum made good.
fn forge(manifest: &Manifest, pointer: &str, forged: Value) -> crate::Result<Manifest> {
    let mut members = json!(manifest);
    members.as_object_mut().unwrap().retain(|name, _| name != "format" && name != "checksum");
    let (parent, name) = pointer.rsplit_once('/').unwrap();
    members.pointer_mut(parent).unwrap()[name] = forged;
    Manifest::from_json(Document::new(manifest.format(), members).to_json())
}

#[test]
fn a_damaged_share_is_refused_with_the_file_and_the_cause() {
    type Change = fn(&mut Vec<u8>);
    let cases: [(_, Change, _); 8] = [
        ("node-0", |bytes| bytes.truncate(100), "node-0 is truncated"),
        ("node-0", Vec::clear, "node-0 is truncated"),
        ("node-0", |bytes| bytes.push(0), "node-0 is too long"),
        ("node-0", |bytes| bytes[200] ^= 1, "node-0 is damaged: its checksum"),
        ("node-0", |bytes| bytes[12] = 1, "belongs to another share"),
        ("node-0", |bytes| bytes[8] = 5, "node-0: it has the later format version 5"),
        ("share.json", |bytes| bytes.truncate(50), "share.json: it is not valid JSON"),
        ("share.json", |bytes| bytes[10] = b'7', "share.json: it has the later format version 7"),
    ];
    for (file, change, cause) in cases {
        let (out, _) = build(numbers(100, ""), |build| build);
        edit(&out.path().join("server-0").join(file), change);
        assert_fails(load(&out.path().join("server-0")), cause);
    }
}

#[test]
fn no_changed_byte_of_a_header_goes_unnoticed() {
    let (out, _) = build(numbers(3, ""), |build| build);
    let header = fs::read(out.path().join("server-0/share.json")).unwrap();
    for at in 0..header.len() {
        let mut changed = header.clone();
        changed[at] ^= 1;
        assert!(crate::store::Part::from_header(&changed, out.path()).is_err(), "byte {at}");
    }
}

#[test]
fn what_is_not_a_share_says_what_it_is() {
    let (out, _) = build(numbers(3, ""), |build| build);
    assert_fails_as(Share::open(out.path()), ErrorKind::Invalid, "holds a whole build");
    assert_fails_as(Share::open(out.path().join("server-9")), ErrorKind::Io, "cannot read");
    assert_fails_as(
        Share::open(TempDir::new().unwrap().path()),
        ErrorKind::Invalid,
        "is not a share",
    );
}

#[test]
fn a_local_group_loads_with_any_bad_nodes_within_its_distance() {
    for order in [256, 13] {
        let code = code("mrlrc:groups=4,r=2,delta=3,k=3", order);
        let (out, _) = build(numbers(200, ""), |build| build.code(code));
        let folder = out.path().join("server-1");
        let expected = load(&folder).unwrap();
        let files = snapshot(&folder);
        for bad in (0..4).powerset() {
            for (name, bytes) in &files {
                fs::write(folder.join(name), bytes).unwrap();
            }
            for (index, node) in bad.iter().enumerate() {
                let path = folder.join(format!("node-{node}"));
                match index {
                    0 => edit(&path, |bytes| bytes[70] ^= 0x80),
                    _ => fs::remove_file(path).unwrap(),
                }
            }
            match bad.len() {
                0..=2 => assert_eq!(load(&folder).unwrap(), expected, "{bad:?}"),
                // The kind is that of the first fault found, which is a missing file.
                _ => assert_advises(
                    load(&folder),
                    ErrorKind::Io,
                    Hint::Repair,
                    "can restore the share",
                ),
            }
        }
    }
}

#[test]
fn a_block_with_any_changed_element_or_another_number_is_rejected() {
    for (order, layout) in iproduct!([256, 13, 257, 4], LAYOUTS) {
        let code = code("rs:n=3,k=2", order);
        let (out, built) = build(numbers(400, ""), |b| b.code(code).layout(layout).row_bytes(602));
        let manifest = &built.manifest;
        let table = Table::read(out.path(), &built.manifest);
        let block = &table.blocks[0][1];
        assert_fails_as(
            manifest.open_block(0, 0, block),
            ErrorKind::Damaged,
            "fails authentication",
        );
        assert_fails(manifest.open_block(0, 1, &block[1..]), &format!("not {}", block.len() - 1));
        for at in 0..block.len() {
            let mut rows = block.clone();
            rows[at] ^= 1;
            assert!(manifest.open_block(0, 1, &rows).is_err(), "gf{order}, byte {at}");
        }
    }
}

#[test]
fn a_manifest_may_be_written_in_any_order_and_spacing_but_not_changed() {
    let (_, built) = build(numbers(100, ""), |build| build);
    let mut value = json!(built.manifest);
    value.sort_all_objects();
    assert_eq!(Manifest::from_json(format!("{value:#}")).unwrap(), built.manifest);
    value["records"] = 99.into();
    assert_fails_as(
        Manifest::from_json(value.to_string()),
        ErrorKind::Damaged,
        "checksum does not match",
    );
    assert_fails_as(
        Manifest::from_json(r#"{"format":5}"#),
        ErrorKind::Unsupported,
        "later format version 5",
    );
    assert_fails_as(Manifest::from_json("[]"), ErrorKind::Invalid, "no pirx format version");
}

#[test]
fn a_hostile_manifest_with_a_right_checksum_is_held_to_the_limits() {
    let (_, built) = build(numbers(400, ""), |build| build);
    let forge = |pointer, forged| forge(&built.manifest, pointer, forged);
    assert_eq!(forge("/name", "other".into()).unwrap().name(), "other");
    for (pointer, forged, cause) in [
        ("/name", json!("../x"), "cannot name a database"),
        ("/field", json!("gf6"), "not a prime power"),
        ("/code", json!("rs:n=100000,k=2"), "the limit is"),
        ("/code", json!("rs:n=5,k=2"), "one digest for each node"),
        ("/words", json!(0), "it has 0 words"),
        ("/words", json!(1 << 30), "the limit of 16777216"),
        ("/words", json!(1), "index does not fit"),
        ("/row_bytes", json!(u32::MAX), "past the limits"),
        ("/row_bytes", json!(1), "cannot hold their paths"),
        ("/nodes", json!([]), "shards"),
        ("/index/fences", json!([5, 5]), "index does not fit"),
        ("/index/fences", json!([1 << 24]), "index does not fit"),
        ("/index/blocks_per_segment", json!(0), "index does not fit"),
        ("/schema", json!({"format": "raw", "record_size": 0}), "index does not fit"),
    ] {
        assert_fails(forge(pointer, forged), cause);
    }
}

#[test]
fn a_hostile_compact_manifest_is_held_to_the_limits_too() {
    let (_, Built { manifest, .. }) =
        build(numbers(4000, &"x".repeat(90)), |b| b.layout(Layout::Compact));
    let parts = &json!(manifest)["base"]["parts"];
    let identity = format!("01{}", "00".repeat(31));
    for (pointer, forged, cause) in [
        ("/base/parts", json!([]), "one digest for each node"),
        ("/base/parts", json!([parts[0]]), "one digest for each node"),
        ("/base/parts", json!([parts[0], parts[0]]), "two parts share a key"),
        ("/base/parts/1/nodes", json!([]), "one digest for each node"),
        ("/base/parts/1/key", json!(identity), "no Ed25519 public key"),
        ("/base/words", json!(1 << 30), "the limit of 16777216"),
        ("/base/words", json!(1), "index does not fit"),
        ("/base/row_bytes", json!(31), "cannot hold their signatures"),
        ("/base/block_rows", json!(0), "do not divide"),
        ("/base/block_rows", json!(3), "do not divide"),
        ("/base/index/segments", json!(0), "index does not fit"),
        ("/base/index/segments", json!(u32::MAX), "index does not fit"),
        ("/base/index/blocks_per_segment", json!(0), "index does not fit"),
        ("/root", json!(identity), "unknown field"),
    ] {
        assert_fails(forge(&manifest, pointer, forged), cause);
    }
}
