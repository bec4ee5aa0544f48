//! Finding a key's records in its authentic blocks.

use std::collections::HashSet;

use super::{
    Block, Fields, Key, Manifest, Record, Schema, index,
    keys::rule::{self, Span},
    patch,
};
use crate::error::{Result, ensure};

/// What one key's records may take besides their values. Each row has its own copy of the columns' names.
const MAX_OVERHEAD_BYTES: usize = 256 << 20;

/// What their values may take. A build stores no more of one key, but compressed records expand.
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
    pub fn records_from(
        &self,
        key: &str,
        mut fetch: impl FnMut(Wanted) -> Result<Vec<u8>>,
    ) -> Result<Vec<Record>> {
        ensure!(
            self.lacking().is_empty(),
            Invalid,
            "this table has side files: give them to Manifest::with_side_files first"
        );
        let key = &Key::new(key);
        let mut fetched = Vec::new();
        for (part, number) in self.locate(key).into_iter().enumerate() {
            let (layer, _) = self.part(part);
            let each = layer.blocks_at_a_time(self.code());
            let words = layer.words;
            let row_bytes = layer.row_bytes;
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

    /// The records of `key`, found in `blocks`, which holds its block of each part.
    pub(crate) fn records_of(&self, key: &Key, blocks: &[&Block]) -> Result<Vec<Record>> {
        assert_eq!(blocks.len(), self.parts());
        let (base, patch) = blocks.split_at(self.body().base.parts.len());
        let keying = self.keying();
        let mut found = Found::default();
        let mut add = |record: &Fields| found.add(self.schema(), record);
        match (&keying.matching, self.schema(), keying.text(key)) {
            (Some(_), ..) => self.find_rules(keying.point(key), base[0], patch, add)?,
            (None, Schema::Raw { .. }, key) => {
                let position = index::position(key.as_bytes(), self.records());
                let record = position.map(|position| base[0].raw_record(position)).transpose()?;
                record.flatten().iter().try_for_each(add)?;
            }
            (None, _, "") => {}
            (None, _, text) => {
                self.find_key(&keying.stored(text.as_bytes()), base, patch, |record| {
                    add(&*keying.with_key(record, keying.as_asked(key))?)
                })?
            }
        }
        Ok(found.records)
    }

    /// Gives `add` the records of a key as it is stored: those of the patch, if that has the key at all.
    fn find_key(
        &self,
        key: &[u8],
        base: &[&Block],
        patch: &[&Block],
        mut add: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        let mut is_patched = false;
        for block in patch {
            block.for_each(|entry| {
                let is_own = entry.get(0) == key;
                is_patched |= is_own;
                is_own.then(|| patch::record(entry)).flatten().iter().try_for_each(&mut add)
            })?;
        }
        for block in base {
            block.for_each(|record| {
                match self.keying().identity(record)? == key && !is_patched {
                    true => add(record),
                    false => Ok(()),
                }
            })?;
        }
        Ok(())
    }

    /// Gives `add` the records of the rules in force over a point. The patch overrides the base rule
    /// by rule. Without a point it reads as much, and finds nothing.
    fn find_rules(
        &self,
        point: Option<&[u8]>,
        base: &Block,
        patch: &[&Block],
        mut add: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        let covers = |span: &Span| point.is_some_and(|point| span.covers(point));
        let keying = self.keying();
        let mut rules = Vec::new();
        let mut patched = HashSet::new();
        for block in patch {
            block.for_each(|entry| {
                if covers(&Span::of_identity(entry.get(0))?) {
                    patched.insert(entry.get(0).to_vec());
                    if let Some(record) = patch::record(entry) {
                        rules.push((keying.rule(&record)?, record));
                    }
                }
                Ok(())
            })?;
        }
        base.for_each(|record| {
            let rule = keying.rule(record)?;
            if covers(&rule.span) && !patched.contains(&rule.identity()) {
                rules.push((rule, record.clone()));
            }
            Ok(())
        })?;
        rule::in_force(rules).try_for_each(|record| add(&record))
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
}

/// The bytes that a row of `cells` cells takes besides their values.
fn overhead(columns: &[String], cells: usize) -> usize {
    columns.iter().take(cells).map(String::len).sum::<usize>()
        + cells * size_of::<(String, String)>()
}

#[derive(Default)]
struct Found {
    records: Vec<Record>,
    value_bytes: usize,
    overhead_bytes: usize,
}

impl Found {
    fn add(&mut self, schema: &Schema, fields: &Fields) -> Result<()> {
        self.value_bytes += fields.bytes();
        ensure!(
            self.value_bytes <= MAX_VALUE_BYTES,
            Unsupported,
            "the records of one key expand past the limit of {MAX_VALUE_BYTES} bytes"
        );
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
