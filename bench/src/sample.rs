//! A table of CSV rows of about 100 bytes, any of which can be made again to compare with.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::Path,
};

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

pub(crate) const HEADER: &str = "id,account,balance,token,note";

/// The key of the row numbered `id`.
pub(crate) fn key(id: u64) -> String {
    format!("user{id:08}")
}

/// The row numbered `id`, without its line's end.
pub(crate) fn row(id: u64) -> String {
    let mut rng = SmallRng::seed_from_u64(id);
    let (account, cents, token): (u64, u32, u128) = rng.random();
    let note = &"pack my box with five dozen liquor jugs and more"[..rng.random_range(10..=48)];
    format!("{},{account:016x},{},{token:032x},{note}", key(id), cents >> 8)
}

/// Writes the header and the first `records` rows to `path`, and returns the file's length. The
/// file is synced, so that writing it out does not slow a build.
pub(crate) fn write(path: &Path, records: u64) -> Result<u64> {
    write_as(path, records, row)
}

/// Does as [`write()`], with the rows that `row` makes.
pub(crate) fn write_as(path: &Path, records: u64, row: impl Fn(u64) -> String) -> Result<u64> {
    write_rows(path, records, row).context("cannot write the table to build")
}

fn write_rows(path: &Path, records: u64, row: impl Fn(u64) -> String) -> Result<u64> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "{HEADER}")?;
    for id in 0..records {
        writeln!(file, "{}", row(id))?;
    }
    let file = file.into_inner()?;
    file.sync_all()?;
    Ok(file.metadata()?.len())
}
