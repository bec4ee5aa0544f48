//! What the fuzz targets need of the private parts of the library. It is compiled into the library
//! under `cfg(fuzzing)`.
//!
//! A fuzzer cannot guess a hash, but whoever forges a file can compute one. So these seal what they
//! are given, and the parsers behind the checksums get their turn.

use serde_json::Value;

use crate::{
    Result,
    field::Packing,
    input::{self, Input},
    table::{Digest, Fields, Manifest, document::Document, manifest, merkle},
};

/// The text of a manifest or a share header with these members, and a checksum that fits them.
pub fn seal(mut members: Value) -> String {
    let Some(object) = members.as_object_mut() else { return members.to_string() };
    object.remove("format");
    object.remove("checksum");
    Document::new(members).to_json()
}

/// Uses a manifest as a client would.
pub fn use_manifest(manifest: &Manifest) {
    assert_eq!(&Manifest::from_json(manifest.to_json()).unwrap(), manifest);
    for key in ["", "0", "7", "18446744073709551615", "é"] {
        assert!(manifest.locate(key) < manifest.blocks());
    }
    let last = manifest.shard_rows(0, manifest.shards() - 1);
    assert_eq!(last.end, manifest.rows(0));
    let bytes = manifest.code().block_rows() * manifest.row_bytes();
    if bytes <= 1 << 16 {
        assert!(manifest.open_block(0, &vec![0xAB; bytes]).is_err());
    }
}

/// Reads `data` as the first block of a table like `model`, under a root that authenticates it.
pub fn read_block(model: &Manifest, data: &[u8]) {
    let (code, row_bytes) = (model.code(), model.row_bytes());
    let mut rows = data.to_vec();
    rows.resize(code.block_rows() * row_bytes, 0);
    model.open_block(0, &rows).ok();

    let mut members = serde_json::to_value(model).unwrap();
    let mut bytes = vec![0; merkle::path_bytes(model.blocks())];
    let path = bytes.len();
    bytes.extend(data);
    bytes.resize(manifest::block_bytes(code, row_bytes), 0);
    let tree = merkle::Tree::new(vec![merkle::leaf(0, &bytes[path..]); model.blocks()]);
    tree.write_path(0, &mut bytes[..path]);
    members["root"] = serde_json::to_value(Digest(tree.root())).unwrap();
    Packing::new(code.field()).pack(&bytes, &mut rows);

    let block = Manifest::from_json(seal(members)).unwrap().open_block(0, &rows).unwrap();
    block.for_each(|record| model.schema().record(record).map(drop)).ok();
    for key in ["0", "a"] {
        serde_json::to_string(&block.records(key).unwrap_or_default()).ok();
    }
}

/// Every record's fields, once each has given its key.
pub fn read_input(mut input: Input) -> Result<Vec<Vec<Vec<u8>>>> {
    let (mut records, mut record) = (Vec::new(), Fields::default());
    while input.next_record(&mut record)? {
        input.schema().key(&record)?;
        records.push(record.iter().map(<[u8]>::to_vec).collect());
    }
    input.warnings();
    Ok(records)
}

/// Rows as an export writes them.
pub fn write_csv(rows: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let mut text = "\u{FEFF}".as_bytes().to_vec();
    for (index, row) in rows.iter().enumerate() {
        let mut cells = Fields::default();
        row.iter().for_each(|cell| cells.push(cell));
        if index == 0 {
            input::csv::write_opening(&cells, &mut text);
        }
        input::csv::write_row(&cells, &mut text);
    }
    text
}
