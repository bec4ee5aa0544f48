//! `pirx build`: turns its flags into a [`Build`], runs that, and says what came of it.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use itertools::Itertools;
use pirx::{
    field::Field,
    input::Input,
    internal::ManifestExt,
    store::{Build, Built, Tune},
    table::Layout,
};

use crate::{
    reading::{self, Reading},
    signing::{self, SigningArgs},
    terminal::{self, size},
};

/// Encode a table into a share for each server, or add a version to a database.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx build cities.csv --key name --compress --out db\n  pirx build hosts.txt --match domain --out db"
)]
pub struct Args {
    /// A file, perhaps compressed; a folder of files; or - for standard input.
    input: PathBuf,
    /// The folder for manifest.json and the shares. A database there gets a new version.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The database's name [default: the input's file stem].
    #[arg(long)]
    name: Option<String>,
    /// The storage code, such as replica:n=3, rs:n=5,k=2 or matrix:FILE.
    #[arg(long, default_value = Build::DEFAULT_CODE)]
    code: String,
    /// The code's field: gf and its order [default: gf256].
    #[arg(long)]
    field: Option<Field>,
    /// compact makes lookups far smaller; classic can be read by every release of pirx
    /// [default: classic, or compact with --match, --compress, --fingerprints or --tune rate].
    #[arg(long)]
    layout: Option<Layout>,
    /// Compress each record. Text shrinks by about half, and servers are that much faster.
    #[arg(long)]
    compress: bool,
    /// Store 80 bits of each key's hash in its place. An export can then give only those.
    #[arg(long)]
    fingerprints: bool,
    /// Shape the table for lookups that hide their keys from any T servers together.
    #[arg(long, value_name = "T", default_value_t = 1)]
    collude: usize,
    /// Shape the table for the fewest bytes in a lookup, or for the highest rate of lookups from a server.
    #[arg(long, value_name = "bytes|rate", default_value_t)]
    tune: Tune,
    /// The length of a share's rows [default: whichever suits --tune].
    #[arg(long, value_name = "BYTES")]
    row_bytes: Option<usize>,
    /// Cut each share into this many ranges of rows, each of which can be served alone.
    #[arg(long, value_name = "N", default_value_t = 1)]
    shards: usize,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let code = crate::values::read_code(&args.code, args.field.as_ref())?;
    let input = Input::open(&args.input, &args.reading.options())?;
    terminal::note(format_args!("reading {}", input.detected().join("; ")));

    let mut build = Build::new(input, &args.out)
        .code(code)
        .collude(args.collude)
        .tune(args.tune)
        .shards(args.shards)
        .compress(args.compress)
        .fingerprints(args.fingerprints);
    if let Some(layout) = args.layout {
        build = build.layout(layout);
    }
    if let Some(name) = args.name {
        build = build.name(name);
    }
    if let Some(row_bytes) = args.row_bytes {
        build = build.row_bytes(row_bytes);
    }
    if let Some(key) = args.signing.key()? {
        build = build.sign(key);
    }
    if let Some(lifetime) = args.signing.expires {
        build = build.expires(lifetime);
    }
    let built = build.progress(terminal::progress()).run()?;

    terminal::warn_of(&built.warnings);
    show_first_keys(&built);
    summarize(&built, &args.out, args.collude)?;
    signing::summarize(&built.manifest)?;
    advise(&built);
    Ok(())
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
    let name = manifest.name();
    let version = manifest.version();
    let records = terminal::count(manifest.records(), "record");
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
