//! Reads a folder, with a record for each file: its path, which is the key, and its content.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use itertools::Itertools;
use walkdir::{DirEntry, WalkDir};

use super::{ledger::Ledger, reader::Reader, source::ByteCount};
use crate::{
    error::{Error, Result, ensure, error},
    records::{Tally, too_large},
    table::{Fields, MAX_RECORD_BYTES},
};

pub(super) struct Files {
    walk: Walk,
    count: ByteCount,
    /// The files that are Parquet, whose rows the user may have meant to look up.
    parquet: Tally,
}

impl Files {
    /// Walks the folder once, to size it and to refuse at once what it cannot take.
    pub fn open(folder: &Path) -> Result<Self> {
        let root = fs::canonicalize(folder).map_err(|e| Error::io("cannot open it", &e))?;
        ensure!(root.is_dir(), Invalid, "it is not a folder, which the format `files` needs");
        let mut walk = Walk::new(&root);
        let mut total = 0;
        while let Some((key, path)) = walk.next()? {
            let bytes = fs::metadata(path).map_err(|e| unreadable(&key, &e))?.len();
            check_size(&key, bytes)?;
            total += bytes;
        }
        let count = ByteCount::new(Some(total));
        Ok(Self { walk: Walk::new(&root), count, parquet: Tally::default() })
    }

    pub fn count(&self) -> &ByteCount {
        &self.count
    }

    pub fn root(&self) -> &Path {
        &self.walk.root
    }
}

impl Reader for Files {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        let Some((key, path)) = self.walk.next()? else { return Ok(false) };
        record.clear();
        record.push(key.as_bytes());
        let bytes = record
            .push_with(|content| {
                File::open(path)?.take(MAX_RECORD_BYTES as u64 + 1).read_to_end(content)
            })
            .map_err(|e| unreadable(&key, &e))?;
        check_size(&key, bytes as u64)?;

        let content = record.get(1);
        if content.starts_with(b"PAR1") && content.ends_with(b"PAR1") {
            self.parquet.add(|| format!("{key:?}"));
        }
        self.count.advance(bytes);
        Ok(true)
    }

    fn ledger(&self) -> Ledger {
        self.walk.ledger()
    }

    fn warnings(&self) -> Vec<String> {
        let parquet = self.parquet.report(
            "Parquet files, each stored whole under its path",
            "to look their rows up, join them into one file and build from that",
        );
        parquet.into_iter().collect()
    }
}

fn check_size(key: &str, bytes: u64) -> Result<()> {
    if bytes > MAX_RECORD_BYTES as u64 {
        return Err(too_large(format_args!("{key:?}, at {bytes} bytes,")));
    }
    Ok(())
}

fn unreadable(key: &str, cause: &io::Error) -> Error {
    Error::io(format_args!("cannot read {key:?}"), cause)
}

/// A folder's files, in an order that depends only on their names.
pub(super) struct Walk {
    root: PathBuf,
    entries: walkdir::IntoIter,
    /// The links that were skipped.
    links: Tally,
    /// The pipes, sockets and devices that were skipped.
    special: Tally,
}

impl Walk {
    pub fn new(root: &Path) -> Self {
        let entries = WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
        Self { root: root.into(), entries, links: Tally::default(), special: Tally::default() }
    }

    /// The next file's key and path.
    pub fn next(&mut self) -> Result<Option<(String, PathBuf)>> {
        while let Some(entry) = self.entries.next() {
            let entry = entry
                .map_err(|cause| error!(Io, "cannot list its files: {cause}").with_source(cause))?;
            let kind = entry.file_type();
            let key = self.key(&entry)?;
            if kind.is_file() {
                return Ok(Some((key, entry.into_path())));
            } else if kind.is_symlink() {
                // Anyone may read a table, so a link must not bring in a file from elsewhere.
                match fs::canonicalize(entry.path()) {
                    Ok(target) if target.starts_with(&self.root) && target.is_file() => {
                        return Ok(Some((key, target)));
                    }
                    _ => self.links.add(|| format!("{key:?}")),
                }
            } else if !kind.is_dir() {
                self.special.add(|| format!("{key:?}"));
            }
        }
        Ok(None)
    }

    /// What the walk has skipped so far.
    pub fn ledger(&self) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.skipped(&self.links, "links skipped, as they lead to no file inside the folder", "");
        ledger.skipped(&self.special, "pipes, sockets and devices skipped", "");
        ledger
    }

    fn key(&self, entry: &DirEntry) -> Result<String> {
        let path = entry.path().strip_prefix(&self.root).expect("the walk stays below its root");
        let text = path.to_str().ok_or_else(|| {
            error!(Invalid, "the name {path:?} is not UTF-8, so it cannot be a key: rename it")
        })?;
        Ok(text.split(std::path::MAIN_SEPARATOR).join("/"))
    }
}
