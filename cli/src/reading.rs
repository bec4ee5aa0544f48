//! The flags that say how text is read, for every command that takes an input.

use std::path::{Path, PathBuf};

use pirx::{
    input::{Input, Options},
    store::Built,
    table::{Format, Match},
};

use crate::terminal::{note, warn_of};

// Every flag for reading the input of a new table.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading the input")]
pub struct Reading {
    /// The key's column, by name or by number from 1, or its JSON field, such as user.mail [default: the first].
    #[arg(long, value_name = "COLUMN")]
    key: Option<String>,
    /// Match keys without regard to case.
    #[arg(long)]
    ignore_case: bool,
    /// The length of each record of a raw file.
    #[arg(long, value_name = "BYTES")]
    record_size: Option<usize>,
    /// The first row names the columns.
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is a record, and columns go by number.
    #[arg(long)]
    no_header: bool,
    #[command(flatten)]
    text: TextArgs,
    #[command(flatten)]
    matching: MatchArgs,
}

impl Reading {
    /// The library's options for these flags.
    pub fn options(&self) -> Options {
        self.amend(Options::default())
    }

    /// `options`, such as an updated table's, with those of these flags that are given.
    pub fn amend(&self, mut options: Options) -> Options {
        options.key = self.key.clone().or(options.key);
        options.ignore_case |= self.ignore_case;
        options.record_size = self.record_size.or(options.record_size);
        if self.header || self.no_header {
            options.header = Some(self.header);
        }
        self.matching.apply(&mut options);
        self.text.clone().apply(&mut options);
        options
    }
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reading the input")]
pub struct TextArgs {
    /// csv, jsonl, map, list, hosts, adblock, dnsmasq, unbound, rpz, rbldnsd, p2p, hashes, checksums, keyed,
    /// lines, files or raw [default: told from the input].
    #[arg(long)]
    format: Option<Format>,
    /// Read each line by this regular expression. Its groups are the columns, and the key is the one
    /// called key, or else the first.
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pattern: Option<String>,
    /// The file in an archive, the sheet in a workbook, the array in a JSON document, or the type of
    /// rbldnsd's dataset, such as ip4set.
    #[arg(long, value_name = "NAME")]
    select: Option<String>,
    /// The text's encoding, such as utf-8, utf-16le or windows-1252.
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// What separates the cells: a character, tab, or none.
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<String>,
    /// The number of lines above the table.
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// Skip the lines that begin with this.
    #[arg(long, value_name = "PREFIX", conflicts_with = "no_comments")]
    comment: Option<String>,
    /// No line is a comment.
    #[arg(long)]
    no_comments: bool,
    /// Quotes are ordinary characters.
    #[arg(long)]
    no_quotes: bool,
}

impl TextArgs {
    /// Sets these flags in `options`. A format, selection or number of lines to skip that is
    /// already there, such as an updated table's, stays unless its flag is given.
    pub fn apply(self, options: &mut Options) {
        options.format = self.format.or(options.format);
        options.select = self.select.or(options.select.take());
        options.pattern = self.pattern;
        options.encoding = self.encoding;
        options.delimiter = self.delimiter;
        options.skip_lines = self.skip_lines.or(options.skip_lines);
        // An empty prefix means that no line is a comment.
        options.comment = self.comment.or(self.no_comments.then(String::new));
        options.no_quotes = self.no_quotes;
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Matching keys")]
pub struct MatchArgs {
    /// Which keys find a record: exact; domain, for its name and all below; network, for every
    /// address in it; or prefix [default: exact].
    #[arg(long = "match", value_name = "HOW")]
    matching: Option<Match>,
    /// The column that ends the range which --key begins. Both ends are included. none says that
    /// no column does, where one seems to.
    #[arg(long, value_name = "COLUMN")]
    last: Option<String>,
    /// The column with the prefix length or the mask of the address in --key.
    #[arg(long, value_name = "COLUMN", conflicts_with_all = ["last", "count"])]
    length: Option<String>,
    /// The column with the number of addresses from --key on. Beside IPv6, up to 128 is a prefix length.
    #[arg(long, value_name = "COLUMN", conflicts_with = "last")]
    count: Option<String>,
}

impl MatchArgs {
    pub fn apply(&self, options: &mut Options) {
        options.matching = self.matching.or(options.matching);
        options.last = self.last.clone().or(options.last.take());
        options.length = self.length.clone().or(options.length.take());
        options.count = self.count.clone().or(options.count.take());
    }
}

/// Opens the inputs at `paths` as one, and says how each is read.
pub fn open(paths: &[PathBuf], options: &Options) -> pirx::Result<Input> {
    let input = Input::open_all(paths, options)?;
    note(describe(&input, paths, options));
    Ok(input)
}

/// How `input` is read, which was opened from `paths` with `options`.
pub fn describe(input: &Input, paths: &[PathBuf], options: &Options) -> String {
    let are_several = paths.len() > 1 || options.matching.is_some() && paths[0].is_dir();
    let separator = if are_several { "\nreading " } else { "; " };
    format!("reading {}", input.detected().join(separator))
}

/// Prints the `accounts` of a job's inputs, and then those of its `warnings` that no account has told.
pub fn account(accounts: &[String], warnings: &[String]) {
    accounts.iter().for_each(note);
    let lines = accounts.iter().flat_map(|account| account.lines().skip(1));
    let told: Vec<_> =
        lines.map(|line| line.trim_start().trim_start_matches("warning: ")).collect();
    warn_of(warnings.iter().filter(|warning| !told.iter().any(|line| warning.ends_with(line))));
}

/// Suggests `--match` if the keys of the table just `built` look like domains or networks.
pub fn suggest_match(built: &Built) {
    let Some(kind) = built.suggested_match else { return };
    let look = if kind == Match::Network { "networks or addresses" } else { "domains" };
    let missed = match kind {
        Match::Network => "an address inside one, or spelt another way,",
        _ => "a name below one or under a wildcard, with a final dot, or in a URL",
    };
    note(format_args!(
        "note: the keys look like {look}, but match only as written: {missed} finds nothing without --match {kind}"
    ));
}

/// Reads the keys in the file at `path`, and prints a warning for whatever is odd about it.
pub fn keys(path: &Path, encoding: Option<&str>) -> pirx::Result<Vec<String>> {
    let (keys, warnings) = pirx::internal::read_keys_in(path, encoding)?;
    warn_of(&warnings);
    Ok(keys)
}
