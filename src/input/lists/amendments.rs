//! Rules that no one line of a list states.
//!
//! To a resolver, what a line means can depend on the others: the zone that a record lies in, or the
//! owners below a wildcard. Each line is stored as if it stood alone, and once the list has ended,
//! its format adds the rules that make up the difference.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasher, BuildHasherDefault, Hasher, RandomState},
    io::{self, BufRead, BufReader, BufWriter, Seek, Write},
    iter,
};

use tempfile::SpooledTempFile;

use crate::{
    error::{Error, Result},
    table::Fields,
};

/// Rows wait in memory up to this size, and then in a temporary file.
const SPOOL_BYTES: usize = 32 << 20;
const BUFFER_BYTES: usize = 256 << 10;
/// A longer key is no name.
const MAX_KEY_BYTES: usize = 1024;

/// A stored record of a resolver's list. Its key is in lower case.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub key: &'a str,
    pub kind: &'a str,
    pub data: &'a str,
}

/// How the lines of one format bear on each other.
pub(super) struct Interplay {
    /// What some key must begin with for the list to need amendments. Any other list is not gone over again.
    pub cause: &'static str,
    /// What a row says of its name, as bits of the format's choosing.
    pub facts: fn(Row) -> u8,
    /// Adds the rules that a row calls for, given the facts of the whole list.
    pub amend: fn(Row, &mut Facts, &mut Added),
}

/// What a list says of each name. A name is held as a keyed hash, so that it takes a few bytes.
#[derive(Default)]
pub(super) struct Facts {
    hasher: RandomState,
    bits: HashMap<u64, u8, BuildHasherDefault<AsItIs>>,
}

/// The hasher for keys that are hashes already.
#[derive(Default)]
struct AsItIs(u64);

impl Hasher for AsItIs {
    fn write(&mut self, _: &[u8]) {
        unreachable!("every key is one number");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The rules that have been added, and not yet read.
#[derive(Default)]
pub(super) struct Added(VecDeque<Fields>);

/// Notes the rows of a list as they are read, and then gives its amendments.
pub(super) struct Amendments {
    interplay: &'static Interplay,
    /// A line for each row, until the list has ended.
    noted: Option<BufWriter<SpooledTempFile>>,
    has_cause: bool,
    /// The rows that are yet to be amended, once the list has ended.
    unamended: Option<BufReader<SpooledTempFile>>,
    line: String,
    facts: Facts,
    added: Added,
}

impl Row<'_> {
    /// The name in its key, without the marks of a rule or a wildcard.
    pub fn name(&self) -> &str {
        let marks = self.key.bytes().take_while(|byte| b"@|*.".contains(byte)).count();
        let name = &self.key[marks..];
        name.strip_suffix('^').unwrap_or(name)
    }
}

impl Facts {
    pub fn of(&self, name: &str) -> u8 {
        self.bits.get(&self.hasher.hash_one(name)).copied().unwrap_or(0)
    }

    /// Adds `bits` to the facts of `name`, and says whether any was new.
    pub fn add(&mut self, name: &str, bits: u8) -> bool {
        let own = self.bits.entry(self.hasher.hash_one(name)).or_default();
        let is_new = bits & !*own != 0;
        *own |= bits;
        is_new
    }
}

impl Added {
    pub fn push(&mut self, key: &str, kind: &str, data: &str) {
        self.0.push_back([key, kind, data].map(str::as_bytes).into_iter().collect());
    }
}

/// `name`, and then each domain above it.
pub(super) fn upwards(name: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(name), |name| {
        Some(&name[name.bytes().position(|byte| byte == b'.')? + 1..])
    })
}

impl Amendments {
    pub fn new(interplay: &'static Interplay) -> Self {
        Self {
            interplay,
            noted: Some(BufWriter::with_capacity(BUFFER_BYTES, SpooledTempFile::new(SPOOL_BYTES))),
            has_cause: false,
            unamended: None,
            line: String::new(),
            facts: Facts::default(),
            added: Added::default(),
        }
    }

    /// Notes `record`. An empty one says that the list has ended, and is replaced by the next added
    /// rule, if any is left.
    pub fn follow(&mut self, record: &mut Fields) -> Result<()> {
        let followed = match record.len() {
            0 => self.next().map(|added| *record = added.unwrap_or_default()),
            _ => self.note(record),
        };
        followed.map_err(|cause| {
            Error::io("cannot keep its rules in a temporary file (set TMPDIR)", &cause)
        })
    }

    pub fn has_list_ended(&self) -> bool {
        self.noted.is_none()
    }

    fn note(&mut self, row: &Fields) -> io::Result<()> {
        let Some(noted) = &mut self.noted else { return Ok(()) };
        let key = row.get(0);
        if key.len() > MAX_KEY_BYTES {
            return Ok(());
        }
        self.has_cause |= key.starts_with(self.interplay.cause.as_bytes());
        let line = [key, b"\t", row.get(1), b"\t", row.get(2), b"\n"];
        line.into_iter().try_for_each(|piece| noted.write_all(piece))
    }

    /// The next added rule. The first call ends the list.
    fn next(&mut self) -> io::Result<Option<Fields>> {
        if let Some(noted) = self.noted.take().filter(|_| self.has_cause) {
            let mut rows = BufReader::with_capacity(BUFFER_BYTES, noted.into_inner()?);
            rows.rewind()?;
            while let Some(row) = read_row(&mut rows, &mut self.line)? {
                let bits = (self.interplay.facts)(row);
                if bits != 0 {
                    self.facts.add(row.name(), bits);
                }
            }
            rows.rewind()?;
            self.unamended = Some(rows);
        }
        while self.added.0.is_empty()
            && let Some(rows) = &mut self.unamended
            && let Some(row) = read_row(rows, &mut self.line)?
        {
            (self.interplay.amend)(row, &mut self.facts, &mut self.added);
        }
        Ok(self.added.0.pop_front())
    }
}

/// The next of the noted `rows`, which it reads into `line`.
fn read_row<'a>(rows: &mut impl BufRead, line: &'a mut String) -> io::Result<Option<Row<'a>>> {
    line.clear();
    rows.read_line(line)?;
    let mut tabs = memchr::memchr_iter(b'\t', line.as_bytes());
    let Some(key_end) = tabs.next() else { return Ok(None) };
    let Some(kind_end) = tabs.next() else { return Ok(None) };
    line[..key_end].make_ascii_lowercase();
    let key = &line[..key_end];
    let kind = &line[key_end + 1..kind_end];
    let data = &line[kind_end + 1..line.len() - 1];
    Ok(Some(Row { key, kind, data }))
}
