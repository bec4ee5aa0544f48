//! Authenticates a block, and only then reads its records.
//!
//! The only way to a block's records is through a [`Block`], and the only way to one of those is
//! through the manifest.

use std::ops::Range;

use super::{Fields, Manifest, Part, Schema, index::Index};
use crate::{
    error::{Result, ensure, error},
    field::{Field, Packing},
};

/// A block that has been authenticated, so that its records may be read.
pub(crate) struct Block {
    manifest: Manifest,
    part: usize,
    number: usize,
    /// The whole block, with its seal.
    bytes: Vec<u8>,
    /// Where the records lie in `bytes`.
    payload: Range<usize>,
}

/// Whether a block's rows still have to be authenticated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// The rows may have been altered, so the block's seal is checked.
    Untrusted,
    /// The rows come from node files whose digests match the manifest.
    #[cfg(feature = "shares")]
    VerifiedFiles,
}

impl Manifest {
    /// Unpacks and authenticates block `number` of `part` from its `rows`, which lie back to back.
    pub(crate) fn open_block(&self, part: usize, number: usize, rows: &[u8]) -> Result<Block> {
        self.unpack_block(part, number, rows, Provenance::Untrusted)
    }

    /// Like [`Self::open_block`], but checks the block's seal only if its `provenance` calls for that.
    pub(crate) fn unpack_block(
        &self,
        part: usize,
        number: usize,
        rows: &[u8],
        provenance: Provenance,
    ) -> Result<Block> {
        let code = self.code();
        let (layer, Part { seal, .. }) = self.part(part);
        let expected = layer.block_rows(code) * layer.row_bytes;
        ensure!(rows.len() == expected, Damaged, "a block is {expected} bytes, not {}", rows.len());
        let payload = self.layout().payload(layer.blocks(code), layer.block_bytes(code));
        let is_verified = provenance != Provenance::Untrusted;

        // One error for every fault, which does not name the block: it may end up in a log.
        let bytes = unpack(code.field(), rows)
            .filter(|bytes| is_verified || seal.admits(number, bytes, payload.clone()))
            .ok_or_else(|| error!(Damaged, "a block fails authentication by the manifest"))?;
        Ok(Block { manifest: self.clone(), part, number, bytes, payload })
    }
}

/// The bytes that `rows` of field elements stand for. Only the canonical way to write them is taken:
/// a server that could change an element unnoticed in some blocks would learn from a failure that
/// another block was wanted.
fn unpack(field: &Field, rows: &[u8]) -> Option<Vec<u8>> {
    field.validate_row(rows).and_then(|()| Packing::new(field).unpack(rows)).ok()
}

impl Block {
    /// In a table of raw records, the one at `position`, if it lies in this block.
    pub(super) fn raw_record(&self, position: u64) -> Result<Option<Fields>> {
        let Index::Position { records_per_block, .. } = self.manifest.base().index else {
            return Ok(None);
        };
        let mut at = self.number as u64 * records_per_block;
        let mut found = None;
        // The whole block is read, so that the time does not tell where the record lies.
        self.for_each(|record| {
            if at == position {
                found = Some(record.clone());
            }
            at += 1;
            Ok(())
        })?;
        Ok(found)
    }

    /// Calls `visit` on each record that no earlier block holds. A rule is stored in
    /// every block that it touches.
    pub fn for_each_new(&self, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let manifest = &self.manifest;
        let keying = manifest.keying();
        if keying.matching.is_none() {
            return self.for_each(visit);
        }

        let is_base = manifest.level_of(self.part).is_base();
        let keying = if is_base { keying.clone() } else { keying.of_entries() };
        self.for_each(|record| {
            let home = manifest.block_of(self.part, &keying.span(record)?.start);
            if home == self.number { visit(record) } else { Ok(()) }
        })
    }

    /// Calls `visit` on every record in the block, those without a key too.
    pub fn for_each(&self, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let mut fields = Fields::default();
        let mut unpacker = self.manifest.unpacker();
        if let Some(mut records) = self.raw_records().filter(|_| unpacker.is_plain()) {
            return records.try_for_each(|record| {
                fields.clear();
                fields.push(record);
                visit(&fields)
            });
        }
        let mut payload = self.payload();
        while unpacker.next(&mut payload, &mut fields)? {
            visit(&fields)?;
        }
        Ok(())
    }

    /// In a raw table, the payload cut into records. That is meaningless if they are compressed.
    fn raw_records(&self) -> Option<impl Iterator<Item = &[u8]>> {
        let (&Schema::Raw { record_size }, &Index::Position { records_per_block, bytes }) =
            (self.manifest.schema(), &self.manifest.base().index)
        else {
            return None;
        };
        let full = records_per_block * record_size as u64;
        let length = bytes.saturating_sub((self.number as u64).saturating_mul(full)).min(full);
        Some(self.payload().get(..length.try_into().ok()?)?.chunks(record_size))
    }

    fn payload(&self) -> &[u8] {
        &self.bytes[self.payload.clone()]
    }
}
