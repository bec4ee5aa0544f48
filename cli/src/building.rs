//! The flags that say how a table is stored, and the report on a build, for `build` and `publish`.

use std::{
    io::{self, Write},
    path::Path,
};

use itertools::Itertools;
use pirx::{
    code::Code,
    field::Field,
    internal::ManifestExt,
    store::{Build, Built, Tune},
    table::{Layout, Manifest, Schema},
};

use crate::{
    reading, signing,
    terminal::{self, size},
    values,
};

// A flag that is left out is `None`, so that `publish` can tell it from one that repeats a default.
#[derive(clap::Args)]
pub struct StorageArgs {
    /// The database's name [default: the input's file stem].
    #[arg(long)]
    pub name: Option<String>,
    /// The storage code, such as replica:n=3, rs:n=5,k=2 or matrix:FILE [default: rs:n=4,k=2].
    #[arg(long)]
    pub code: Option<String>,
    /// The code's field: gf and its order [default: gf256].
    #[arg(long)]
    pub field: Option<Field>,
    /// compact makes lookups far smaller; classic can be read by every release of pirx
    /// [default: classic, or compact with --match, --compress, --fingerprints or --tune rate].
    #[arg(long)]
    pub layout: Option<Layout>,
    /// Compress each record. Text shrinks by about half, and servers are that much faster.
    #[arg(long)]
    pub compress: bool,
    /// Store 80 bits of each key's hash in its place. An export can then give only those.
    #[arg(long)]
    pub fingerprints: bool,
    /// Shape the table for lookups that hide their keys from any T servers together [default: 1].
    #[arg(long, value_name = "T")]
    pub collude: Option<usize>,
    /// Shape the table for the fewest bytes in a lookup, or for the highest rate of lookups from a server [default: bytes].
    #[arg(long, value_name = "bytes|rate")]
    pub tune: Option<Tune>,
    /// The length of a share's rows [default: whichever suits --tune].
    #[arg(long, value_name = "BYTES")]
    pub row_bytes: Option<usize>,
    /// Cut each share into this many ranges of rows, each of which can be served alone [default: 1].
    #[arg(long, value_name = "N")]
    pub shards: Option<usize>,
}

impl StorageArgs {
    /// The code that the flags name, or else the one described by `default`.
    pub fn code_or(&self, default: &str) -> anyhow::Result<Code> {
        values::read_code(self.code.as_deref().unwrap_or(default), self.field.as_ref())
    }

    /// `build` with every flag but those of the code.
    pub fn apply<'a>(&self, build: Build<'a>) -> Build<'a> {
        let mut build = build
            .collude(self.collude.unwrap_or(1))
            .tune(self.tune.unwrap_or_default())
            .shards(self.shards.unwrap_or(1))
            .compress(self.compress)
            .fingerprints(self.fingerprints);
        if let Some(layout) = self.layout {
            build = build.layout(layout);
        }
        if let Some(name) = &self.name {
            build = build.name(name);
        }
        if let Some(row_bytes) = self.row_bytes {
            build = build.row_bytes(row_bytes);
        }
        build
    }
}

/// Says all that came of a build into the folder `out`, which was shaped for `collude` servers.
pub fn report(built: &Built, out: &Path, collude: usize) -> io::Result<()> {
    reading::account(&built.accounts, &built.warnings);
    show_first_keys(built);
    summarize(built, out, collude)?;
    signing::summarize(&built.manifest)?;
    advise(built);
    Ok(())
}

/// What the table of `manifest` states the number of.
pub fn counted_unit(manifest: &Manifest) -> &'static str {
    if manifest.is_hidden() { "hidden key" } else { "record" }
}

/// Shows the start of the first few keys, by which the user can tell that the input was misread.
fn show_first_keys(built: &Built) {
    let starts = built.first_keys.iter().map(|key| format!("{key:.100}"));
    let quoted = starts.map(|start| format!("{start:?}")).join(", ");
    terminal::note(format_args!("the first keys are {quoted}"));
}

/// Notes what the chosen flags cost, and which others would suit this table better.
fn advise(built: &Built) {
    reading::suggest_match(built);
    // A first row that was taken for a header would be published in the clear.
    if let Schema::Csv { columns, .. } = built.manifest.schema()
        && built.manifest.is_hidden()
        && !columns.is_empty()
    {
        terminal::note(format_args!("note: the names of the columns are not hidden: {columns:?}"));
    }
    if let Some(bits) = built.manifest.fingerprint_bits() {
        terminal::note(format_args!(
            "note: only {bits} bits of each key's hash are stored: an absent key finds another's records with a chance of at most 2^-{}, and export can give only those digests",
            bits - built.manifest.records().next_power_of_two().ilog2()
        ));
    }
    if let Some(bytes) = built.compressed_bytes {
        terminal::note(format_args!(
            "note: with --compress the shares would take about {}, not {}, and a server would read that much less",
            size(bytes),
            size(built.stored_bytes)
        ));
    }
    if let Some(bytes) = built.compact_bytes {
        terminal::note(format_args!(
            "note: with --layout compact a lookup would move about {}, not {}",
            size(bytes),
            size(built.bytes_up + built.bytes_down)
        ));
    }
}

/// Prints the version that was built, the size of its shares, and the cost of a lookup.
fn summarize(built: &Built, out: &Path, collude: usize) -> io::Result<()> {
    let Built { manifest, scheme, .. } = built;
    let name = terminal::printable(manifest.name());
    let version = manifest.version();
    let records = terminal::count(manifest.records(), counted_unit(manifest));
    let row = terminal::count(manifest.row_bytes(), "byte");
    let code = manifest.code();
    let out = terminal::printable(&out.to_string_lossy());
    let servers = code.servers();
    let stored = size(built.stored_bytes);
    let up = size(built.bytes_up);
    let down = size(built.bytes_down);
    let shards = match manifest.shards() {
        1 => String::new(),
        shards => format!(" of {shards} shards"),
    };
    let words = terminal::count(manifest.words(), "word");
    let words = match manifest.parts() {
        1 => words,
        parts => format!("{parts} parts of {words}"),
    };
    let side = match manifest.side_bytes() {
        0 => String::new(),
        bytes => format!("; a client first fetches a side file of {}", size(bytes as u64)),
    };

    writeln!(
        io::stdout(),
        "built {name}, version {version}: {records}\n\
         {servers} shares{shards} in {out}, {stored} in all: {code:?}, {words}, rows of {row}\n\
         every lookup sends {up} and receives {down} (scheme {scheme}, t = {collude}){side}",
    )
}
