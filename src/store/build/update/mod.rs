//! Adds a version to a table, by writing a new patch beside a base that stays as it is.
//!
//! `merge` works out the change from keys to put and to delete, and `diff` from a whole new edition.
//! `layers` then writes that change as a patch, or as a new base once a patch would be too large.
//! `revert` finds older layers to begin from, and `checks` vets the settings.

mod checks;
mod diff;
mod layers;
mod merge;
mod revert;

use std::{path::Path, time::Duration};

use layers::{Change, Largest, OldRecords, UpdateContext};
use merge::Merge;

use super::{BuildReporter, Tune, output::Output, stored_bytes};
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
    revert: bool,
    withdraw: bool,
    new_key: bool,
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
    /// Whether all was written as a new base, since the patch had passed a tenth of the old one,
    /// since that halves the cost of a lookup, or since the old one held withdrawn records.
    pub rebuilt: bool,
    /// The version whose content [`Update::revert`] brought back.
    pub reverted_to: Option<Manifest>,
    /// The bytes of new data in all shares together.
    pub stored_bytes: u64,
    /// What the user should know about the input or the result.
    pub warnings: Vec<String>,
}

impl Updated {
    /// The result of an update that has done nothing yet to the version `current`.
    fn nothing(current: &Manifest) -> Self {
        Self {
            manifest: current.clone(),
            unchanged: true,
            put: 0,
            deleted: 0,
            absent: 0,
            rebuilt: false,
            reverted_to: None,
            stored_bytes: 0,
            warnings: Vec::new(),
        }
    }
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
        let signing = Signing { key: None, lifetime: current.lifetime() };
        Ok(Self {
            output,
            current,
            puts: Vec::new(),
            deletes: Vec::new(),
            replacement: None,
            allow_shrink: false,
            revert: false,
            withdraw: false,
            new_key: false,
            signing,
            progress: Box::new(drop),
        })
    }

    /// The table as it is before this update.
    pub(crate) fn table(&self) -> ExistingTable<'_> {
        ExistingTable { manifest: &self.current, dialect: self.output.dialect() }
    }

    /// The version that this update begins from.
    pub(crate) fn manifest(&self) -> &Manifest {
        &self.current
    }

    /// What the table was built to be shaped for.
    pub(crate) fn tune(&self) -> Tune {
        self.output.settings().tune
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

    /// Gives the new version the content of the last one that differed from this, which the shares
    /// must still keep. It goes with no other change.
    pub fn revert(self, revert: bool) -> Self {
        Self { revert, ..self }
    }

    /// Withdraws all earlier versions: no server or client that has seen the new one goes back to
    /// them. If the base holds records that were deleted or replaced, it is rebuilt without them.
    ///
    /// It writes format 4. Lookups fail for as long as only some of the operators have the new version.
    pub fn withdraw(self, withdraw: bool) -> Self {
        Self { withdraw, ..self }
    }

    /// Lets [`Self::sign`] name another key than the one that signed the last version.
    pub fn new_key(self, new_key: bool) -> Self {
        Self { new_key, ..self }
    }

    /// Signs the manifest with `key`. A signed table needs the key that signed it, or [`Self::new_key`].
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
        let may_stay = self.replacement.is_some() && !self.is_version_due();
        let mut updated = Updated::nothing(&self.current);
        if self.revert {
            updated.reverted_to = Some(revert::previous_content(&self.output, &self.current)?);
        }
        let start = updated.reverted_to.clone().unwrap_or_else(|| self.current.clone());
        let mut body = self.next_body(&start);
        let old_records = if self.withdraw { OldRecords::MustGo } else { OldRecords::MayStay };

        let warnings = [self.output.take_warnings(), self.consequences()].concat();
        let report = BuildReporter { progress: self.progress, warnings };
        let output = &self.output;
        let shares = (0..start.code().servers()).map(|server| output.share(server));
        let stored = RecordReader::in_all(&start, shares)?;
        if self.revert {
            stored.check_files()?;
        }

        let signing = &self.signing;
        let mut context = UpdateContext { stored, output, signing, old_records, report };
        let mut change = None;
        if let Some(mut stream) = self.replacement {
            change = diff::run(&mut context, stream.as_mut(), self.allow_shrink)?;
        }
        // Even an edition that changes nothing may leave old records that must go.
        if change.is_none() {
            change = Merge::run(&mut context, self.puts, self.deletes)?;
        }

        updated.unchanged = change.is_none() && may_stay;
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
            updated.stored_bytes = new_bytes(&start, &updated.manifest);
            // The dialect is the last build's, and does not fit the records of an earlier one.
            let dialect = output.dialect().filter(|_| start.schema() == self.current.schema());
            let dialect = dialect.cloned();
            self.output.publish(&updated.manifest, dialect.as_ref(), &mut report)?;
        }
        report.warnings.extend(updated.manifest.overhead_warning());
        Ok(Updated { warnings: report.warnings, ..updated })
    }

    /// The next manifest, unsigned and with the layers of the version `start`.
    fn next_body(&self, start: &Manifest) -> Body {
        let sequence = self.output.next_sequence();
        let oldest = if self.withdraw { Some(sequence) } else { self.current.body().oldest };
        Body { sequence, oldest, publisher: None, ..start.body().clone() }
    }

    /// Tells each stream of records about the table, which it must suit.
    fn begin_streams(&mut self) -> Result<()> {
        let table = ExistingTable { manifest: &self.current, dialect: self.output.dialect() };
        for stream in self.puts.iter_mut().chain(&mut self.replacement) {
            stream.begin_changes(table)?;
        }
        Ok(())
    }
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
