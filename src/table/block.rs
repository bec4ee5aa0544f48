//! Reading records from a block, once all of it is authenticated.

use std::ops::Range;

use itertools::Itertools;

use super::{
    Fields, Manifest, Record, Schema,
    index::{self, Index},
    patch,
};
use crate::{
    error::{Result, ensure, error},
    field::{Field, Packing},
};

/// An authentic block.
pub(crate) struct Block {
    manifest: Manifest,
    number: usize,
    /// With its seal.
    bytes: Vec<u8>,
    payload: Range<usize>,
}

impl Manifest {
    /// Unpacks and authenticates a block of a part from its rows, back to back.
    pub(crate) fn open_block(&self, part: usize, number: usize, rows: &[u8]) -> Result<Block> {
        let (code, (layer, part)) = (self.code(), self.part(part));
        let expected = layer.block_rows(code) * layer.row_bytes;
        ensure!(rows.len() == expected, Damaged, "a block is {expected} bytes, not {}", rows.len());
        let payload = self.layout().payload(layer.blocks(code), layer.block_bytes(code));
        // One error for every fault, which does not name the block: it may end up in a log.
        let bytes = unpack(code.field(), rows)
            .filter(|bytes| part.seal.admits(number, bytes, payload.clone()))
            .ok_or_else(|| error!(Damaged, "a block fails authentication by the manifest"))?;
        Ok(Block { manifest: self.clone(), number, bytes, payload })
    }

    /// A key's records, given its block of each part.
    pub(crate) fn records_of(&self, key: &str, blocks: &[&Block]) -> Result<Vec<Record>> {
        assert_eq!(blocks.len(), self.parts());
        let (base, patch) = blocks.split_at(self.body().base.parts.len());
        let (normal, mut entries) = (self.schema().normalize(key), Vec::new());
        for block in patch.iter().filter(|_| !normal.is_empty()) {
            block.for_each(|entry| {
                entries.extend((entry.get(0) == normal.as_bytes()).then(|| patch::record(entry)));
                Ok(())
            })?;
        }
        match entries.is_empty() {
            true => base.iter().map(|block| block.records(key)).flatten_ok().collect(),
            false => entries.iter().flatten().map(|fields| self.schema().record(fields)).collect(),
        }
    }
}

/// Takes only the one way to write the bytes as elements. A server that could change an element
/// unnoticed in some blocks would learn from a failure that another block was wanted.
fn unpack(field: &Field, rows: &[u8]) -> Option<Vec<u8>> {
    field.validate_row(rows).and_then(|()| Packing::new(field).unpack(rows)).ok()
}

impl Block {
    /// The records of a key in a block of the base, in the order of the input.
    pub fn records(&self, key: &str) -> Result<Vec<Record>> {
        let schema = self.manifest.schema();
        let key = schema.normalize(key);
        if let Some((first, mut records)) = self.raw_records() {
            let position = index::position(&key, self.manifest.records());
            let record = position.and_then(|p| records.nth(p.checked_sub(first)?.try_into().ok()?));
            return Ok(record.map(|bytes| Record::Bytes(bytes.into())).into_iter().collect());
        }
        let mut records = Vec::new();
        self.for_each(|fields| {
            if !key.is_empty() && schema.key(fields)? == key {
                records.push(schema.record(fields)?);
            }
            Ok(())
        })?;
        Ok(records)
    }

    /// Visits every record, those without a key too.
    pub fn for_each(&self, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let mut fields = Fields::default();
        if let Some((_, mut records)) = self.raw_records() {
            return records.try_for_each(|record| {
                fields.clear();
                fields.push(record);
                visit(&fields)
            });
        }
        let mut payload = self.payload();
        while fields.decode(&mut payload)? {
            visit(&fields)?;
        }
        Ok(())
    }

    /// In a raw table, the number of the first record here, and the records.
    fn raw_records(&self) -> Option<(u64, impl Iterator<Item = &[u8]>)> {
        let body = self.manifest.body();
        let (&Schema::Raw { record_size }, &Index::Position { records_per_block, bytes }) =
            (&body.schema, &body.base.index)
        else {
            return None;
        };
        let full = records_per_block * record_size as u64;
        let length = bytes.saturating_sub(self.number as u64 * full).min(full) as usize;
        Some((self.number as u64 * records_per_block, self.payload()[..length].chunks(record_size)))
    }

    fn payload(&self) -> &[u8] {
        &self.bytes[self.payload.clone()]
    }
}
