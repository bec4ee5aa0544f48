//! Puts and deletes keys, by writing a new patch beside a base that stays as it is.

mod diff;
mod layers;
mod merge;

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use layers::{Change, Context, Largest};
use merge::Merge;

use super::{Report, output::Output};
use crate::{
    error::{Hint, Result, ensure, error},
    input::{Destination, Dialect, Input, Options, columns},
    store::{
        Progress, SecretKey,
        maintain::{self, RecordReader},
        secret::Signing,
    },
    table::{Format, Layer, Layout, Manifest, Schema, manifest::Body},
};

/// Adds a version to a compact table, in which some keys have other records or none.
///
/// An update needs only the folder that the build wrote, and holds the keys to put and delete in
/// memory. An update that fails or is killed leaves the version before it whole. If any share had
/// the new version by then, the error says so, and the next update or build finishes it first.
///
/// ```
/// use pirx::input::{Input, Options};
/// use pirx::{store::{Build, Update}, table::Layout};
///
/// let folder = tempfile::tempdir()?;
/// let csv = "symbol,name\nFe,iron\nAu,gold\n".as_bytes();
/// let input = Input::from_reader("metals.csv", csv, &Options::default())?;
/// Build::new(input, folder.path()).layout(Layout::Compact).run()?;
///
/// let update = Update::open(folder.path())?;
/// let more = Input::from_reader("more.csv", "symbol,name\nAg,silver\n".as_bytes(), &update.options())?;
/// assert_eq!(update.put(more).delete(["Fe"]).run()?.manifest.records(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Update<'a> {
    output: Output,
    current: Manifest,
    puts: Vec<Input>,
    deletes: Vec<String>,
    replacement: Option<Input>,
    allow_shrink: bool,
    signing: Signing,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// What an update did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Updated {
    /// The new version.
    pub manifest: Manifest,
    /// Whether there is no new version, since the table was equal to its replacement already.
    pub unchanged: bool,
    /// The records that were put.
    pub put: u64,
    /// The keys that were deleted.
    pub deleted: u64,
    /// The keys that were to be deleted, and had no records.
    pub absent: u64,
    /// Whether all was written as a new base, since the patch had passed a tenth of the old one, or
    /// since that halves the cost of a lookup.
    pub rebuilt: bool,
    /// The bytes of new data in all shares together.
    pub stored_bytes: u64,
    /// What the user should know about the input or the result.
    pub warnings: Vec<String>,
}

impl<'a> Update<'a> {
    /// Opens the `folder` that a build wrote, and locks it until the update has run or is dropped.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let output = Output::existing(folder.as_ref())?;
        let shown = folder.as_ref().display();
        let current =
            output.current().ok_or_else(|| error!(Io, "{shown} has lost its manifest"))?.clone();
        ensure!(
            current.layout() == Layout::Compact,
            Unsupported,
            hint = Hint::Layout.choice(Layout::Compact),
            "{shown} holds a classic table, which takes no patches: build it with {hint}"
        );
        let term = current.body().publisher.as_ref().and_then(|publisher| publisher.term);
        let signing = Signing {
            key: None,
            lifetime: term.map(|term| Duration::from_secs(term.expires - term.signed)),
        };
        Ok(Self {
            output,
            current,
            puts: Vec::new(),
            deletes: Vec::new(),
            replacement: None,
            allow_shrink: false,
            signing,
            progress: Box::new(drop),
        })
    }

    /// The options for opening an input to [`Self::put`]. It may be in the form of the table's own
    /// input, or in any format whose records are stored the same way.
    pub fn options(&self) -> Options {
        let exported = maintain::options(&self.current);
        let schema = self.current.schema().clone();
        let dialect = self.output.dialect().cloned();
        let format = exported.format.filter(|format| [Format::Files, Format::Rpz].contains(format));
        let table = Some(Destination { schema, dialect });
        Options { format, table, delimiter: None, skip_lines: None, ..exported }
    }

    /// The options for opening an input to [`Self::replace`], which is read exactly as the table's own was.
    pub fn replacement_options(&self) -> Options {
        self.output.dialect().iter().fold(self.options(), |options, own| own.exactly(options))
    }

    /// Makes the table equal to `input`, and writes only what differs. It takes bounded memory.
    ///
    /// If nothing differs there is no new version, unless half the signature's lifetime is past.
    pub fn replace(self, input: Input) -> Self {
        Self { replacement: Some(input), ..self }
    }

    /// Accepts a replacement with under half the table's records. By default that is refused, since
    /// it is more often a download that was cut short.
    pub fn allow_shrink(self, allow_shrink: bool) -> Self {
        Self { allow_shrink, ..self }
    }

    /// Adds the records of `input`. They replace all records with the same keys, or in a table of
    /// rules, with the same rules.
    pub fn put(mut self, input: Input) -> Self {
        self.puts.push(input);
        self
    }

    /// Removes all the records of `keys`. In a table of rules these are rules, and a wider rule
    /// then shows again.
    ///
    /// A range of two columns is given as `first,last` or `first-last`.
    pub fn delete(mut self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.deletes.extend(keys.into_iter().map(Into::into));
        self
    }

    /// Signs the manifest with `key`. A signed table needs the key that signed it.
    pub fn sign(mut self, key: SecretKey) -> Self {
        self.signing.key = Some(key);
        self
    }

    /// Makes the signature expire once `lifetime` has passed since the update. The default is the
    /// last signature's lifetime.
    pub fn expires(mut self, lifetime: Duration) -> Self {
        self.signing.lifetime = Some(lifetime);
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Writes the new version. With no changes, it only renews the signature.
    pub fn run(self) -> Result<Updated> {
        self.check()?;
        let is_due = self.is_renewal_due();
        let Self {
            mut output,
            current,
            puts,
            deletes,
            replacement,
            allow_shrink,
            signing,
            progress,
        } = self;
        let report = Report { progress, warnings: output.take_warnings() };
        let stored =
            RecordReader::in_all(&current, (0..current.code().servers()).map(|i| output.share(i)))?;
        let mut context = Context { stored, output: &output, signing: &signing, report };
        let only_if_changed = replacement.is_some() && !is_due;
        let change = match replacement {
            Some(input) => diff::run(&mut context, input, allow_shrink)?,
            None => Merge::run(&mut context, puts, deletes)?,
        };
        let unchanged = change.is_none() && only_if_changed;
        let (put, deleted, absent) =
            change.as_ref().map_or((0, 0, 0), |change| (change.put, change.deleted, change.absent));
        let mut body = Body { sequence: output.next_sequence(), ..current.body().clone() };
        let rebuilt = change.map_or(Ok(false), |change| context.write(change, &mut body))?;
        let Context { mut report, mut stored, .. } = context;
        report.warnings.append(&mut stored.faults);
        let mut manifest = current.clone();
        if !unchanged {
            signing.apply(&mut body)?;
            let dialect = output.dialect().cloned();
            manifest = Manifest::new(body)?;
            output.publish(&manifest, dialect.as_ref(), &mut report)?;
        }

        let is_new = |layer: &&Layer| current.layers().all(|(old, _)| old.parts != layer.parts);
        let new = manifest.layers().map(|(layer, _)| layer).filter(is_new);
        let symbol_bytes: usize =
            new.map(|layer| layer.parts.len() * layer.words * layer.row_bytes).sum();
        let stored_bytes = symbol_bytes as u64 * current.code().generator().columns() as u64;
        report.warnings.extend(manifest.overhead_warning());
        Ok(Updated {
            manifest,
            unchanged,
            put,
            deleted,
            absent,
            rebuilt,
            stored_bytes,
            warnings: report.warnings,
        })
    }

    /// Refuses whatever can be refused before anything is read.
    fn check(&self) -> Result<()> {
        let Self { current, signing, puts, deletes, replacement, .. } = self;
        let has_changes = !puts.is_empty() || !deletes.is_empty();
        ensure!(
            !has_changes || replacement.is_none(),
            Invalid,
            hint = Hint::Replace,
            "{hint} gives the whole table, so it goes with neither {} nor {}",
            Hint::Put,
            Hint::Delete
        );
        ensure!(
            !has_changes || current.schema().takes_patches(),
            Unsupported,
            hint = Hint::Replace,
            "the table holds raw records, which have no keys to put or delete: give all of them to {hint} instead"
        );
        signing.check(current.publisher())?;
        if let Some((key, publisher)) = signing.key.as_ref().zip(current.publisher()) {
            ensure!(
                key.public() == publisher,
                Invalid,
                "the table is signed by {publisher}, and this is another key: only a build can change it"
            );
        }
        let own =
            self.output.dialect().and_then(Dialect::format).unwrap_or(current.schema().format());
        puts.iter()
            .chain(replacement)
            .try_for_each(|input| check_schema(current.schema(), own, input))
    }

    /// Whether the signature is to be new or of another lifetime, or has under half of its own left.
    fn is_renewal_due(&self) -> bool {
        let term = self.current.body().publisher.as_ref().and_then(|publisher| publisher.term);
        let lifetime = term.map(|term| Duration::from_secs(term.expires - term.signed));
        let half = self.current.expires().zip(lifetime).map(|(end, lifetime)| end - lifetime / 2);
        self.signing.key.is_some() != self.current.publisher().is_some()
            || self.signing.lifetime != lifetime
            || half.is_some_and(|half| half <= SystemTime::now())
    }
}

/// Refuses changes that cannot be stored in a `table` whose `own` input had that format.
fn check_schema(table: &Schema, own: Format, input: &Input) -> Result<()> {
    let changes = input.schema();
    let read = input.dialect().format().unwrap_or(own);
    let formats = format!("the changes are read as {read}, and the table is {own}");
    ensure!(table.format() == changes.format(), Invalid, "{formats}");
    if let (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. }) =
        (table, changes)
    {
        let list = |names: &[String]| {
            if names.is_empty() {
                "no header".into()
            } else {
                format!("the columns {}", columns::list(names))
            }
        };
        ensure!(
            ours.len() == theirs.len()
                && ours.iter().zip(theirs).all(|(a, b)| Schema::same_name(a, b)),
            Invalid,
            "{}the changes have {}, and the table has {}",
            if read == own { String::new() } else { formats + ": " },
            list(theirs),
            list(ours)
        );
    }
    Ok(())
}
