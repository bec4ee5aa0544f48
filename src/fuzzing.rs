//! What the fuzz targets need of the private parts of the library.
//!
//! A fuzzer cannot guess a hash, but whoever forges a file can compute one. So these seal what they
//! are given, and the parsers behind the checksums get their turn.

use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};

use crate::{
    Result,
    field::Packing,
    input::Input,
    records::{RecordStream, write},
    table::{
        Digest, Fields, FormatVersion, Key, Keying, Layout, Manifest, Match, Schema,
        document::Document,
        keys::{Column, Fingerprints, Matching, rule::Span},
        merkle,
        packing::{Symbols, Unpacker},
        side::Side,
    },
};

/// The text of a manifest or a share header that has `members`, and a checksum that fits them.
pub fn seal(mut members: Value) -> String {
    let Some(object) = members.as_object_mut() else { return members.to_string() };
    let format = object.remove("format").and_then(|format| format.as_u64());
    object.remove("checksum");
    let format = format.and_then(|number| FormatVersion::from_number(number).ok());
    Document::new(format.unwrap_or(FormatVersion::V1), members).to_json()
}

/// Uses a manifest as a client would.
pub fn use_manifest(manifest: &Manifest) {
    assert_eq!(&Manifest::from_json(manifest.to_json()).unwrap(), manifest);
    let last = manifest.shard_rows(0, manifest.shards() - 1);
    assert_eq!(last.end, manifest.rows(0));
    if !manifest.lacking().is_empty() {
        return;
    }
    for key in ["", "0", "7", "18446744073709551615", "é"] {
        for (part, number) in manifest.locate(&Key::new(key)).into_iter().enumerate() {
            let code = manifest.code();
            let (layer, _) = manifest.part(part);
            let bytes = layer.block_rows(code) * layer.row_bytes;
            assert!(number < layer.blocks(code));
            assert!(
                bytes > 1 << 16 || manifest.open_block(part, number, &vec![0xAB; bytes]).is_err()
            );
        }
    }
}

/// Reads `data` as the first block of each part of a table like `model`, under seals that admit it.
pub fn read_block(model: &Manifest, data: &[u8]) {
    let mut members = json!(model);
    let rows: Vec<_> =
        (0..model.parts()).map(|part| seal_block(model, part, data, &mut members)).collect();

    let manifest = Manifest::from_json(seal(members)).unwrap();
    let open = |(part, rows): (usize, &Vec<u8>)| manifest.open_block(part, 0, rows).unwrap();
    let blocks: Vec<_> = rows.iter().enumerate().map(open).collect();
    blocks[0].for_each(|record| model.schema().record(record).map(drop)).ok();
    for key in ["0", "a", "0.0.0.1"] {
        let records = manifest.records_of(&Key::new(key), &Vec::from_iter(&blocks));
        serde_json::to_string(&records.unwrap_or_default()).ok();
    }
}

/// The rows of a first block of `part` that holds `data`. It changes the manifest's `members` so that
/// they authenticate that block.
fn seal_block(model: &Manifest, part: usize, data: &[u8], members: &mut Value) -> Vec<u8> {
    let code = model.code();
    let (layer, _) = model.part(part);
    let mut rows = data.to_vec();
    rows.resize(layer.block_rows(code) * layer.row_bytes, 0);
    model.open_block(part, 0, &rows).ok();

    let mut bytes = vec![0; layer.block_bytes(code)];
    let payload = model.layout().payload(layer.blocks(code), bytes.len());
    for (byte, given) in bytes[payload.clone()].iter_mut().zip(data) {
        *byte = *given;
    }
    let leaf = merkle::leaf(0, &bytes[payload.clone()]);
    if model.layout() == Layout::Classic {
        let tree = merkle::Tree::new(vec![leaf; layer.blocks(code)]);
        tree.write_path(0, &mut bytes[..payload.start]);
        members["root"] = json!(Digest(tree.root()));
    } else {
        let key = SigningKey::from_bytes(&[part as u8; 32]);
        bytes[payload.end..].copy_from_slice(&key.sign(leaf.as_bytes()).to_bytes());
        let (name, first) = match model.layer_of(part).1 {
            0 => ("base", 0),
            first => ("patch", first),
        };
        members[name]["parts"][part - first]["key"] =
            json!(Digest(key.verifying_key().to_bytes().into()));
    }
    Packing::new(code.field()).pack(&bytes, &mut rows);
    rows
}

/// Reads `data` as a side file, and as the fences in one.
pub fn read_side_file(data: &[u8]) {
    let wrapped = Side::write(data, &[]).unwrap_or_default();
    for file in [data, &wrapped] {
        let Ok(Side { fences, .. }) = Side::read(file) else { continue };
        assert!(fences.locate(&[]) == 0 && fences.locate(data) < fences.blocks());
    }
}

/// Reads `table` as a compressor's table of strings, and `block` as records that were compressed with it.
pub fn read_packed(table: &[u8], mut block: &[u8], has_fingerprints: bool) {
    let symbols = Symbols::read(table).ok();
    let mut record = Fields::default();
    let mut unpacker = Unpacker::new(has_fingerprints.then_some(2), symbols.as_ref());
    let mut keying = Keying::new(&Schema::Jsonl { key: "k".into(), ignore_case: false }, None);
    keying.fingerprints = Some(Fingerprints { salt: Digest([0; 32].into()), bytes: 2 });
    let most_bytes = 8 * block.len();
    while let Ok(true) = unpacker.next(&mut block, &mut record) {
        assert!(record.bytes() <= most_bytes);
        keying.with_key(&record, "\"").ok();
    }
}

/// Reads `first` as a key, and with `last` as a rule of each kind.
pub fn read_rule(first: &str, last: &str) {
    let key = Key::new(first);
    let rbldnsd = Some(crate::table::keys::rbldnsd::Precedence::Octets);
    for matching in [
        Matching::plain(Match::Domain),
        Matching { zone: true, ..Matching::plain(Match::Domain) },
        Matching { rbldnsd, ..Matching::plain(Match::Domain) },
        Matching::plain(Match::Network),
        Matching { rbldnsd, ..Matching::plain(Match::Network) },
        Matching::plain(Match::Prefix),
    ] {
        let Matching { kind, zone, .. } = matching;
        let matching = Matching { last: (!last.is_empty()).then_some(Column::Cell(1)), ..matching };
        let keying = Keying::new(&Schema::Lines { ignore_case: zone }, Some(matching.clone()));
        keying.point(&key);
        keying.identity_of(first).ok();
        let Ok(rule) = matching.rule(&keying.normalize(first), last) else { continue };
        assert_eq!(Span::of_identity(&rule.identity()).unwrap(), rule.span);
        if kind == Match::Network {
            let start = Key::new(&matching.spell(&rule.span.start));
            // A range of IPv6 may start at a mapped address, which as a key is of IPv4.
            assert!(keying.point(&start).is_some_and(|at| at[0] == 4 || rule.span.covers(at)));
        }
    }
}

/// Reads every record of `input`, derives each one's key, and returns their fields.
pub fn read_input(mut input: Input) -> Result<Vec<Vec<Vec<u8>>>> {
    let keying = input.begin_table()?.keying;
    let mut records = Vec::new();
    let mut record = Fields::default();
    while input.next_record(&mut record)? {
        keying.identity(&record)?;
        records.push(record.iter().map(<[u8]>::to_vec).collect());
    }
    input.warnings();
    Ok(records)
}

/// Writes `rows` as the CSV that an export would.
pub fn write_csv(rows: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let mut text = "\u{FEFF}".as_bytes().to_vec();
    for (index, row) in rows.iter().enumerate() {
        let cells: Fields = row.iter().map(Vec::as_slice).collect();
        if index == 0 {
            write::csv_opening(&cells, &mut text);
        }
        write::csv_row(&cells, &mut text);
    }
    text
}
