//! `pirx update`: turns its flags into an [`Update`], runs that, and says what changed.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::{
    input::{Input, Options},
    internal::ManifestExt,
    store::{Update, Updated},
};

use crate::{
    building,
    hiding::HidingArgs,
    reading::{self, TextArgs},
    signing::{self, SigningArgs},
    terminal::{self, count, note, size},
};

/// Make a compact table equal to a file, or put and delete keys, writing only what has changed.
///
/// With no changes, it renews the signature.
#[derive(clap::Args)]
#[command(
    override_usage = "pirx update <DIR> [OPTIONS]",
    after_help = "Examples:\n  pirx update db --from hosts.txt --sign publisher.key\n  pirx update db --put new.csv --delete gone.txt --sign publisher.key"
)]
pub struct Args {
    /// The folder that `pirx build` wrote.
    #[arg(required_unless_present = "from")]
    dir: Option<PathBuf>,
    /// A new edition of the whole input, or of all the inputs. If nothing differs, there is a version
    /// only to renew an expiry.
    #[arg(long, value_name = "INPUT", num_args = 1.., conflicts_with_all = ["put", "delete"])]
    from: Vec<PathBuf>,
    /// Take the --from input though it has under half the table's records.
    #[arg(long, requires = "from")]
    allow_shrink: bool,
    /// Records in the table's own format and columns, which replace all those of their keys.
    #[arg(long, value_name = "INPUT")]
    put: Option<PathBuf>,
    /// A file of keys or rules to delete, each bare or as its line of the input; - is standard input.
    #[arg(long, value_name = "KEYS")]
    delete: Option<PathBuf>,
    /// Publish again the content of the last version that differed from this one.
    #[arg(long, conflicts_with_all = ["from", "put", "delete"])]
    revert: bool,
    /// Withdraw every earlier version, and the records that only they have. It writes format 4.
    #[arg(long)]
    withdraw: bool,
    /// Let --sign name another key than the last version's.
    #[arg(long, requires = "sign")]
    new_key: bool,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    hiding: HidingArgs,
    #[command(flatten)]
    text: TextArgs,
}

impl Args {
    /// The table's folder. If it follows the inputs of `--from`, it was parsed as the last of them.
    fn take_dir(&mut self) -> anyhow::Result<PathBuf> {
        match self.dir.take() {
            Some(dir) => Ok(dir),
            None if self.from.len() > 1 => Ok(self.from.remove(self.from.len() - 1)),
            None => {
                anyhow::bail!("give the table's folder too, as in `pirx update DIR --from INPUT`")
            }
        }
    }
}

pub fn run(mut args: Args) -> anyhow::Result<()> {
    let is_piped = |path: &Option<PathBuf>| path.as_ref().is_some_and(|path| path == "-");
    anyhow::ensure!(
        !(is_piped(&args.put) && is_piped(&args.delete)),
        "only one of --put and --delete can read standard input"
    );

    let mut update = Update::open(args.take_dir()?)?;
    update = update.revert(args.revert).withdraw(args.withdraw).new_key(args.new_key);
    if let Some(hiding) = args.hiding.open()? {
        update = update.hide(hiding)?;
    }
    let encoding = args.text.encoding.clone();
    if !args.from.is_empty() {
        let input = open(&args.from, update.replacement_options(), args.text)?;
        update = update.replace(input).allow_shrink(args.allow_shrink);
    } else if let Some(path) = args.put {
        let input = open(&[path], update.options(), args.text)?;
        update = update.put(input);
    }
    if let Some(path) = &args.delete {
        update = update.delete_lines(reading::keys(path, encoding.as_deref())?);
    }
    if let Some(key) = args.signing.key()? {
        update = update.sign(key);
    }
    if let Some(lifetime) = args.signing.expires {
        update = update.expires(lifetime);
    }
    let updated = update.progress(terminal::progress()).run()?;

    reading::account(&updated.accounts, &updated.warnings);
    summarize(&updated)?;
    Ok(signing::summarize(&updated.manifest)?)
}

/// Opens the inputs at `paths` with the table's own `options`, as the `flags` amend them.
fn open(paths: &[PathBuf], mut options: Options, flags: TextArgs) -> pirx::Result<Input> {
    flags.apply(&mut options);
    reading::open(paths, &options)
}

/// Prints the new version and what changed in it, or that there is none.
pub(super) fn summarize(updated: &Updated) -> io::Result<()> {
    let name = terminal::printable(updated.manifest.name());
    let version = updated.manifest.version();
    if updated.unchanged {
        return writeln!(io::stdout(), "nothing differs: {name} stays at version {version}");
    }

    let withdraws = updated.manifest.oldest() == updated.manifest.sequence();
    if updated.absent > 0 {
        note(format_args!(
            "note: {} to delete had no record, being absent already; each line of --delete is one key, or one line of the input",
            count(updated.absent, "key")
        ));
    }
    if updated.rebuilt {
        let why = if withdraws {
            "it was outgrown or held withdrawn records"
        } else if updated.manifest.is_hidden() {
            "it was outgrown, or had another secret or padding"
        } else {
            "the patch had passed a tenth of it or since that halves each lookup"
        };
        note(format_args!("note: the base was rebuilt, since {why}: every file is new"));
    }

    let unit = building::counted_unit(&updated.manifest);
    let records = count(updated.manifest.records(), unit);
    let put = count(updated.put, unit);
    let deleted = count(updated.deleted, "key");
    let stored = size(updated.stored_bytes);
    let change = match &updated.reverted_to {
        Some(earlier) => format!("the content of version {}", earlier.version()),
        None => format!("{put} put and {deleted} deleted"),
    };
    let mut out = io::stdout();
    writeln!(out, "updated {name}, version {version}: {records}")?;
    writeln!(out, "{change}, in {stored} of new files")?;
    if withdraws {
        writeln!(out, "every earlier version is withdrawn")?;
    }
    Ok(())
}
