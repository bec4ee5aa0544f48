//! Finds a key's records in its blocks, once those are authenticated.

use super::{
    Block, Fields, Key, Manifest, Record, Schema, index,
    stack::{Level, Stack},
};
use crate::{
    error::{Result, ensure},
    hiding::entry::EntryKey,
};

/// What one key's records may take besides their values. Each row has its own copy of the columns' names.
const MAX_OVERHEAD_BYTES: usize = 256 << 20;

/// What one key's values may take. A build stores no more of one key, but compressed records expand.
const MAX_VALUE_BYTES: usize = 1 << 30;

/// A block that a lookup must fetch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wanted {
    /// The number of the block's part. A classic table has only part 0.
    pub part: usize,
    /// The block's number within that part.
    pub block: usize,
    /// The number of codewords in that part.
    pub words: usize,
    /// The bytes in each row of that part.
    pub row_bytes: usize,
}

impl Manifest {
    /// Finds the records of `key` by a private retrieval of your own: `fetch` returns the rows of
    /// the block that it is asked for, back to back.
    ///
    /// `fetch` is called once for each part, whatever the key. All blocks are then authenticated. A
    /// table with side files needs [`Self::with_side_files`] first. A malformed key has no records.
    /// A hidden table is refused, since only a client can ask its gate.
    pub fn records_from(
        &self,
        key: &str,
        mut fetch: impl FnMut(Wanted) -> Result<Vec<u8>>,
    ) -> Result<Vec<Record>> {
        ensure!(!self.is_hidden(), Unsupported, "this table is hidden: read it with a client");
        ensure!(
            self.lacking().is_empty(),
            Invalid,
            "this table has side files: give them to Manifest::with_side_files first"
        );
        let key = &Key::new(key);
        let numbers = self.locate(key);

        // Every part is fetched before any is checked, so that a fault changes no request.
        let mut fetched = Vec::new();
        for (part, &number) in numbers.iter().enumerate() {
            let (layer, _) = self.part(part);
            let block = number / layer.blocks_at_a_time(self.code());
            fetched.push(fetch(Wanted {
                part,
                block,
                words: layer.words,
                row_bytes: layer.row_bytes,
            })?);
        }

        let mut blocks = Vec::new();
        for (part, rows) in fetched.iter().enumerate() {
            blocks.push(self.open_among(part, numbers[part], rows)?);
        }
        self.records_of(key, &Vec::from_iter(&blocks))
    }

    /// Opens block `number` of `part`, given the `rows` of all the blocks that are fetched with it.
    ///
    /// Those others are authenticated too, or a server could learn from a failure which was wanted.
    fn open_among(&self, part: usize, number: usize, rows: &[u8]) -> Result<Block> {
        let (layer, _) = self.part(part);
        let expected = self.code().block_rows() * layer.row_bytes;
        ensure!(rows.len() == expected, Damaged, "a block is {expected} bytes, not {}", rows.len());

        let count = layer.blocks_at_a_time(self.code());
        let first = number / count * count;
        let mut blocks = Vec::new();
        for (number, rows) in (first..).zip(rows.chunks(expected / count)) {
            blocks.push(self.open_block(part, number, rows)?);
        }
        Ok(blocks.swap_remove(number - first))
    }

    /// The records of `key`, found in `blocks`, which holds its block of each part.
    pub(crate) fn records_of(&self, key: &Key, blocks: &[&Block]) -> Result<Vec<Record>> {
        assert_eq!(blocks.len(), self.parts());
        assert!(!self.is_hidden(), "every key would seem absent");
        let keying = self.keying();
        let text = keying.text(key);
        let mut stack = KeyBlocks { manifest: self, blocks };
        let mut found = FoundRecords::new(self.schema());

        if let Some(matching) = &keying.matching {
            let point = keying.point(key);
            let rules = stack.find_rules(keying, point)?;
            for record in matching.answers(rules, point.unwrap_or_default())? {
                found.add(&record)?;
            }
        } else if let Schema::Raw { .. } = self.schema() {
            // A raw table is one layer of one part.
            if let Some(position) = index::position(text.as_bytes(), self.records())
                && let Some(record) = blocks[0].raw_record(position)?
            {
                found.add(&record)?;
            }
        } else if !text.is_empty() {
            stack.find_key(keying, &keying.stored(text.as_bytes()), |stored| {
                let record = keying.with_key(stored, keying.as_asked(key))?;
                found.add(&record)
            })?;
        }
        Ok(found.records)
    }

    /// Like [`Self::records_of`] in a hidden table, where `blocks` are those of the tag in `entry`.
    pub(crate) fn hidden_records_of(
        &self,
        key: &Key,
        entry: &EntryKey,
        blocks: &[&Block],
    ) -> Result<Vec<Record>> {
        let hidden = self.body().hidden.as_ref().expect("only a hidden table has entries");
        let keying = self.keying();
        let mut sealed = None;
        KeyBlocks { manifest: self, blocks }.find_key(keying, &entry.tag, |stored| {
            sealed = Some(stored.get(1).to_vec());
            Ok(())
        })?;

        let text = hidden.open(entry, sealed.as_deref())?;
        let mut unread = &text[..];
        let mut found = FoundRecords::new(self.schema());
        while let Some(record) = keying.read_hidden(&mut unread, keying.text(key))? {
            found.add(&record)?;
        }
        Ok(found.records)
    }

    /// A warning if a block has room for more rows of one key than a lookup takes.
    pub(crate) fn overhead_warning(&self) -> Option<String> {
        let Schema::Csv { columns, .. } = self.schema() else { return None };
        let most = MAX_OVERHEAD_BYTES / overhead(columns, columns.len().max(1));
        let largest_block = self.layers().map(|(layer, _)| layer.block_bytes(self.code())).max()?;
        let room = largest_block / (columns.len() + 2);
        (room.min(self.records() as usize) > most).then(|| {
            format!("with these column names, a lookup refuses any key that has over {most} rows")
        })
    }
}

/// The bytes that a row of `cells` cells takes besides their values.
fn overhead(columns: &[String], cells: usize) -> usize {
    columns.iter().take(cells).map(String::len).sum::<usize>()
        + cells * size_of::<(String, String)>()
}

/// One key's block of each part, as a stack.
struct KeyBlocks<'a> {
    manifest: &'a Manifest,
    blocks: &'a [&'a Block],
}

impl Stack for KeyBlocks<'_> {
    fn height(&self) -> usize {
        self.manifest.height()
    }

    fn read(&mut self, level: Level, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let blocks = &self.blocks[self.manifest.parts_at(level)];
        blocks.iter().try_for_each(|block| block.for_each(&mut visit))
    }
}

/// One key's records so far, kept within the limits on their memory.
struct FoundRecords<'a> {
    schema: &'a Schema,
    records: Vec<Record>,
    value_bytes: usize,
    overhead_bytes: usize,
}

impl<'a> FoundRecords<'a> {
    fn new(schema: &'a Schema) -> Self {
        Self { schema, records: Vec::new(), value_bytes: 0, overhead_bytes: 0 }
    }

    fn add(&mut self, fields: &Fields) -> Result<()> {
        self.value_bytes += fields.bytes();
        ensure!(
            self.value_bytes <= MAX_VALUE_BYTES,
            Unsupported,
            "the records of one key expand past the limit of {MAX_VALUE_BYTES} bytes"
        );
        if let Schema::Csv { columns, .. } = self.schema {
            self.overhead_bytes += overhead(columns, fields.len());
            ensure!(
                self.overhead_bytes <= MAX_OVERHEAD_BYTES,
                Unsupported,
                "the rows of one key would take more than the limit of {} MiB for their cells' names: \
                 the table needs shorter column names, or fewer rows a key",
                MAX_OVERHEAD_BYTES >> 20
            );
        }
        self.records.push(self.schema.record(fields)?);
        Ok(())
    }
}
