//! Reading records from a block, once all of it is authenticated.

use std::ops::Range;

use super::{
    Fields, Key, Manifest, Record, Schema,
    index::{self, Index},
    patch,
};
use crate::{
    error::{Result, ensure, error},
    field::{Field, Packing},
};

/// What one key's records may take besides their values. Each row has its own copy of the columns' names.
const MAX_OVERHEAD_BYTES: usize = 256 << 20;

/// An authentic block.
pub(crate) struct Block {
    manifest: Manifest,
    number: usize,
    /// With its seal.
    bytes: Vec<u8>,
    payload: Range<usize>,
}

/// A block that a lookup must fetch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wanted {
    /// The number of its part. A classic table has only part 0.
    pub part: usize,
    /// Its number there.
    pub block: usize,
    /// The words of that part.
    pub words: usize,
    /// The length of that part's rows.
    pub row_bytes: usize,
}

impl Manifest {
    /// A key's records, by a private retrieval of your own: `fetch` gives a block's rows, back to back.
    ///
    /// It is called once for each part, whatever the key. All blocks are then authenticated.
    pub fn records_from(
        &self,
        key: &str,
        mut fetch: impl FnMut(Wanted) -> Result<Vec<u8>>,
    ) -> Result<Vec<Record>> {
        let (key, mut fetched) = (&Key::new(key), Vec::new());
        for (part, number) in self.locate(key).into_iter().enumerate() {
            let (layer, _) = self.part(part);
            let (each, words, row_bytes) =
                (layer.blocks_at_a_time(self.code()), layer.words, layer.row_bytes);
            fetched.push((
                part,
                number,
                each,
                fetch(Wanted { part, block: number / each, words, row_bytes })?,
            ));
        }
        let mut blocks = Vec::new();
        for (part, number, each, rows) in fetched {
            let expected = self.code().block_rows() * self.part(part).0.row_bytes;
            ensure!(
                rows.len() == expected,
                Damaged,
                "a block is {expected} bytes, not {}",
                rows.len()
            );
            // Those beside it count too, or a server could learn from a failure which was wanted.
            let all = (number / each * each..).zip(rows.chunks(expected / each));
            let all: Result<Vec<_>> =
                all.map(|(number, rows)| self.open_block(part, number, rows)).collect();
            blocks.push(all?.swap_remove(number % each));
        }
        self.records_of(key, &Vec::from_iter(&blocks))
    }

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

    /// A warning if a block has room for more rows of one key than a lookup takes.
    pub(crate) fn overhead_warning(&self) -> Option<String> {
        let Schema::Csv { columns, .. } = self.schema() else { return None };
        let most = MAX_OVERHEAD_BYTES / overhead(columns, columns.len().max(1));
        let room = self.layers().map(|(layer, _)| layer.block_bytes(self.code())).max()?
            / (columns.len() + 2);
        (room.min(self.records() as usize) > most).then(|| {
            format!("with these column names, a lookup refuses any key that has over {most} rows")
        })
    }

    /// A key's records, given its block of each part.
    pub(crate) fn records_of(&self, key: &Key, blocks: &[&Block]) -> Result<Vec<Record>> {
        assert_eq!(blocks.len(), self.parts());
        let (base, patch) = blocks.split_at(self.body().base.parts.len());
        let (normal, mut entries) = (self.keying().text(key), Vec::new());
        let mut found = Found::default();
        for block in patch.iter().filter(|_| !normal.is_empty()) {
            block.for_each(|entry| {
                entries.extend((entry.get(0) == normal.as_bytes()).then(|| patch::record(entry)));
                Ok(())
            })?;
        }
        match entries.is_empty() {
            true => base.iter().try_for_each(|block| block.find(normal, &mut found))?,
            false => {
                entries.iter().flatten().try_for_each(|fields| found.add(self.schema(), fields))?
            }
        }
        Ok(found.records)
    }
}

/// What a row of so many cells takes besides their values.
fn overhead(columns: &[String], cells: usize) -> usize {
    columns.iter().take(cells).map(String::len).sum::<usize>()
        + cells * size_of::<(String, String)>()
}

#[derive(Default)]
struct Found {
    records: Vec<Record>,
    overhead_bytes: usize,
}

impl Found {
    fn add(&mut self, schema: &Schema, fields: &Fields) -> Result<()> {
        if let Schema::Csv { columns, .. } = schema {
            self.overhead_bytes += overhead(columns, fields.len());
            ensure!(
                self.overhead_bytes <= MAX_OVERHEAD_BYTES,
                Unsupported,
                "the rows of one key would take more than the limit of {} MiB for their cells' names: \
                 the table needs shorter column names, or fewer rows a key",
                MAX_OVERHEAD_BYTES >> 20
            );
        }
        self.records.push(schema.record(fields)?);
        Ok(())
    }
}

/// Takes only the one way to write the bytes as elements. A server that could change an element
/// unnoticed in some blocks would learn from a failure that another block was wanted.
fn unpack(field: &Field, rows: &[u8]) -> Option<Vec<u8>> {
    field.validate_row(rows).and_then(|()| Packing::new(field).unpack(rows)).ok()
}

impl Block {
    /// The records of a normalized key in a block of the base, in the order of the input.
    pub fn records(&self, key: &str) -> Result<Vec<Record>> {
        let mut found = Found::default();
        self.find(key, &mut found).map(|()| found.records)
    }

    fn find(&self, key: &str, found: &mut Found) -> Result<()> {
        let (schema, keying) = (self.manifest.schema(), self.manifest.keying());
        if let Some((first, mut records)) = self.raw_records() {
            let position = index::position(key, self.manifest.records());
            let record = position.and_then(|p| records.nth(p.checked_sub(first)?.try_into().ok()?));
            found.records.extend(record.map(|bytes| Record::Bytes(bytes.into())));
            return Ok(());
        }
        self.for_each(|fields| match !key.is_empty() && keying.key(fields)? == key {
            true => found.add(schema, fields),
            false => Ok(()),
        })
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
