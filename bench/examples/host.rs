//! Measures what a lookup costs a server's CPU, on the CPU backend and on the null card, in two builds of pirx.
//!
//! `host BEFORE AFTER FOLDER [RECORDS]` takes two `pirx` programs, and a folder in which it keeps their tables.
//! `docs/performance.md` has the whole command.

use anyhow::{Result, bail};
use pirx_bench::host::{self, Options};

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [before, after, folder, records @ ..] = &arguments[..] else {
        bail!("usage: host BEFORE AFTER FOLDER [RECORDS]");
    };
    let options = Options {
        before: before.into(),
        after: after.into(),
        folder: folder.into(),
        records: records.first().map_or(Ok(10_000_000), |records| records.parse())?,
    };
    print!("{}", host::run(&options, &|step, _, _| eprintln!("{step}"))?);
    Ok(())
}
