//! Adds a version to a table, by writing a new patch beside a base that stays as it is.
//!
//! `merge` works out the change from keys to put and to delete, and `diff` from a whole new edition.
//! `layers` then writes that change as a patch, or as a new base once a patch would be too large.

mod diff;
mod layers;
mod merge;

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use layers::{Change, Largest, UpdateContext};
use merge::Merge;

use super::{BuildReporter, output::Output, stored_bytes};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{ExistingTable, RecordStream, Records},
    store::{Progress, SecretKey, maintain::RecordReader, secret::Signing},
    table::{Layout, Manifest, manifest::Body},
};

/// Adds a version to a compact table, in which some keys have other records or none.
///
/// An update needs only the folder that the build wrote, and holds the keys to put and delete in
/// memory. An update that fails or is killed leaves the version before it whole. If any share had
/// the new version by then, the error says so, and the next update or build finishes it first.
///
/// ```
/// use pirx::store::{Build, Records, Update};
/// use pirx::table::Layout;
///
/// let folder = tempfile::tempdir()?;
/// let metals = Records::rows(["symbol", "name"], [["Fe", "iron"], ["Au", "gold"]].map(Ok));
/// Build::from_records("metals", metals, folder.path()).layout(Layout::Compact).run()?;
///
/// let more = Records::rows(["symbol", "name"], [Ok(["Ag", "silver"])]);
/// let updated = Update::open(folder.path())?.put_records(more).delete(["Fe"]).run()?;
/// assert_eq!(updated.manifest.records(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Update<'a> {
    output: Output,
    current: Manifest,
    puts: Vec<Box<dyn RecordStream + 'a>>,
    deletes: Vec<String>,
    replacement: Option<Box<dyn RecordStream + 'a>>,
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
        let signing = Signing { key: None, lifetime: signed_lifetime(&current) };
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

    /// The table as it is before this update.
    pub(crate) fn table(&self) -> ExistingTable<'_> {
        ExistingTable { manifest: &self.current, dialect: self.output.dialect() }
    }

    /// Makes the table equal to `records`, and writes only what differs. It takes bounded memory.
    ///
    /// If nothing differs there is no new version, unless half the signature's lifetime is past.
    pub fn replace_records(self, records: Records<'a>) -> Self {
        self.replace_stream(records.into_stream())
    }

    pub(crate) fn replace_stream(self, stream: Box<dyn RecordStream + 'a>) -> Self {
        Self { replacement: Some(stream), ..self }
    }

    /// Accepts a replacement with under half the table's records. By default that is refused, since
    /// it is more often a download that was cut short.
    pub fn allow_shrink(self, allow_shrink: bool) -> Self {
        Self { allow_shrink, ..self }
    }

    /// Adds `records`. They replace all records with the same keys, or in a table of rules, with the
    /// same rules.
    pub fn put_records(self, records: Records<'a>) -> Self {
        self.put_stream(records.into_stream())
    }

    pub(crate) fn put_stream(mut self, stream: Box<dyn RecordStream + 'a>) -> Self {
        self.puts.push(stream);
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
    pub fn run(mut self) -> Result<Updated> {
        self.check()?;
        self.begin_streams()?;
        let may_stay = self.replacement.is_some() && !self.is_renewal_due();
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

        let report = BuildReporter { progress, warnings: output.take_warnings() };
        let shares = (0..current.code().servers()).map(|server| output.share(server));
        let stored = RecordReader::in_all(&current, shares)?;
        let mut context = UpdateContext { stored, output: &output, signing: &signing, report };
        let change = match replacement {
            Some(mut stream) => diff::run(&mut context, stream.as_mut(), allow_shrink)?,
            None => Merge::run(&mut context, puts, deletes)?,
        };

        let mut updated = Updated {
            manifest: current.clone(),
            unchanged: change.is_none() && may_stay,
            put: 0,
            deleted: 0,
            absent: 0,
            rebuilt: false,
            stored_bytes: 0,
            warnings: Vec::new(),
        };
        let mut body = Body { sequence: output.next_sequence(), ..current.body().clone() };
        if let Some(change) = change {
            updated.put = change.put;
            updated.deleted = change.deleted;
            updated.absent = change.absent;
            updated.rebuilt = context.write(change, &mut body)?;
        }
        let UpdateContext { mut report, mut stored, .. } = context;
        report.warnings.append(&mut stored.faults);

        if !updated.unchanged {
            signing.apply(&mut body)?;
            updated.manifest = Manifest::new(body)?;
            updated.stored_bytes = new_bytes(&current, &updated.manifest);
            let dialect = output.dialect().cloned();
            output.publish(&updated.manifest, dialect.as_ref(), &mut report)?;
        }
        report.warnings.extend(updated.manifest.overhead_warning());
        Ok(Updated { warnings: report.warnings, ..updated })
    }

    /// Refuses settings that do not go together, or do not suit the table.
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
        Ok(())
    }

    /// Tells each stream of records about the table, which it must suit.
    fn begin_streams(&mut self) -> Result<()> {
        let table = ExistingTable { manifest: &self.current, dialect: self.output.dialect() };
        for stream in self.puts.iter_mut().chain(&mut self.replacement) {
            stream.begin_changes(table)?;
        }
        Ok(())
    }

    /// Whether the signature is to be new or of another lifetime, or has under half of its own left.
    fn is_renewal_due(&self) -> bool {
        let lifetime = signed_lifetime(&self.current);
        let half = self.current.expires().zip(lifetime).map(|(end, lifetime)| end - lifetime / 2);
        self.signing.key.is_some() != self.current.publisher().is_some()
            || self.signing.lifetime != lifetime
            || half.is_some_and(|half| half <= SystemTime::now())
    }
}

/// The lifetime that the signature of `manifest` was given, if it expires.
fn signed_lifetime(manifest: &Manifest) -> Option<Duration> {
    let term = manifest.body().publisher.as_ref()?.term?;
    Some(Duration::from_secs(term.expires - term.signed))
}

/// The bytes in all shares of the layers that `new` has and `old` lacks.
fn new_bytes(old: &Manifest, new: &Manifest) -> u64 {
    let mut bytes = 0;
    for (layer, _) in new.layers() {
        if old.layers().all(|(held, _)| held.parts != layer.parts) {
            bytes += stored_bytes(layer, new.code());
        }
    }
    bytes
}
