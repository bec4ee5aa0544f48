//! Adds a version to a table, by writing a new patch over layers that stay as they are.
//!
//! `merge` works out the change from keys to put and to delete, and `diff` from a whole new edition.
//! `layers` then writes that change as a patch, or as a new base once the patches would be too large.
//! `revert` finds older layers to begin from, and `checks` vets the settings, and `depth` the rules that are
//! put. `feed` makes one update after another, and rebuilds the base beside them.

mod checks;
mod deletes;
mod depth;
mod diff;
mod feed;
mod layers;
mod merge;
mod revert;
mod turnover;

use std::{mem, path::Path, time::Duration};

pub use feed::Feed;
use layers::{Change, Largest, OldRecords, Rebuilds, UpdateContext};
use merge::Merge;

use super::{
    BuildReporter, Tune,
    hide::{Hider, Scope},
    output::Output,
    stored_bytes,
    upkeep::Upkeep,
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{Deletion, ExistingTable, RecordStream, Records, StoredDialect},
    store::{Hiding, Progress, SecretKey, maintain::RecordReader, secret::Signing},
    table::{Layout, Manifest, Pace, manifest::Body},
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
    deletes: Vec<Deletion>,
    replacement: Option<Box<dyn RecordStream + 'a>>,
    allow_shrink: bool,
    revert: bool,
    withdraw: bool,
    new_key: bool,
    pace: Option<Duration>,
    signing: Signing,
    hider: Option<Hider>,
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
    /// Whether all was written as a new base, since the patches had passed a tenth of the old one,
    /// since that halves the cost of a lookup, or since the old one held withdrawn records.
    pub rebuilt: bool,
    /// The version whose content [`Update::revert`] brought back.
    pub reverted_to: Option<Manifest>,
    /// The bytes of new data in all shares together.
    pub stored_bytes: u64,
    /// What the user should know about the input or the result.
    pub warnings: Vec<String>,
    /// For each input, a few lines that say what became of its own. They repeat the warnings about
    /// lines that were skipped.
    pub accounts: Vec<String>,
}

/// What an update does if no record differs.
#[derive(Clone, Copy, PartialEq)]
enum IfUnchanged {
    Stay,
    /// It writes a version all the same, with a new signature.
    Renew,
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
            accounts: Vec::new(),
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
            pace: None,
            signing,
            hider: None,
            progress: Box::new(drop),
        })
    }

    /// The table as it is before this update.
    pub(crate) fn table(&self) -> ExistingTable<'_> {
        let dialect = self.hider.as_ref().map_or(self.output.dialect(), Hider::dialect);
        ExistingTable { manifest: &self.current, dialect }
    }

    /// The version that this update begins from.
    pub(crate) fn manifest(&self) -> &Manifest {
        &self.current
    }

    /// The length of a row, if the table was built with one and keeps to it.
    pub(crate) fn fixed_row_bytes(&self) -> Option<usize> {
        self.output.settings().row_bytes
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
    pub fn delete(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.delete_each(keys.into_iter().map(|key| Deletion::new(key.into())))
    }

    pub(crate) fn delete_each(mut self, deletions: impl IntoIterator<Item = Deletion>) -> Self {
        self.deletes.extend(deletions);
        self
    }

    /// Gives the new version the content of the last one that differed from this, which the shares
    /// must still keep. It goes with no other change.
    pub fn revert(self, revert: bool) -> Self {
        Self { revert, ..self }
    }

    /// Withdraws all earlier versions: no server or client that has seen the new one goes back to
    /// them. If the base holds records that were deleted or replaced, or lies under several patches,
    /// it is rebuilt without them.
    ///
    /// It writes format 4. Lookups fail for as long as only some of the operators have the new version.
    pub fn withdraw(self, withdraw: bool) -> Self {
        Self { withdraw, ..self }
    }

    /// Gives the table another pace, as [`Build::pace`](super::Build::pace) does. The default is its own.
    pub fn pace(self, interval: Duration) -> Self {
        Self { pace: Some(interval), ..self }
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

    /// Gives the secret of a hidden table, which any change to its records needs. Call it before
    /// asking for an input's options.
    ///
    /// A replacement is hidden under the newest secret, and other changes under the table's own.
    pub fn hide(self, hiding: Hiding) -> Result<Self> {
        let hider = Hider::resume(hiding, &self.current, &self.output)?;
        Ok(Self { hider: Some(hider), ..self })
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Writes the new version. With no changes, it only renews the signature.
    pub fn run(mut self) -> Result<Updated> {
        self.check()?;
        let stale_rules = self.stale_rules_warning().filter(|_| self.has_changes());
        let mut replacement = self.replacement.take();
        let mut puts = mem::take(&mut self.puts);
        let deletes = mem::take(&mut self.deletes);
        let allow_shrink = self.allow_shrink;
        for stream in puts.iter_mut().chain(&mut replacement) {
            stream.begin_changes(self.table())?;
        }

        let mut entries = None;
        if let Some(hider) = &mut self.hider {
            let mut read =
                |streams, scope| hider.read(streams, scope, &self.signing, &mut self.progress);
            if let Some(stream) = replacement.take() {
                entries = Some(read(vec![stream], Scope::Edition)?);
            } else if !puts.is_empty() {
                puts = vec![Box::new(read(puts, Scope::Changes)?)];
            }
        }
        let edition: Option<&mut dyn RecordStream> = match &mut entries {
            Some(entries) => Some(entries),
            None => replacement.as_mut().map(|stream| stream.as_mut() as _),
        };

        let may_stay = edition.is_some() && !self.is_version_due();
        let if_unchanged = if may_stay { IfUnchanged::Stay } else { IfUnchanged::Renew };
        let is_resealed = edition.is_some() && self.changes_hiding();
        let mut updated = self.add_version(if_unchanged, Rebuilds::AtOnce, |context| {
            context.report.warnings.extend(stale_rules);
            if is_resealed {
                context.old_records = OldRecords::MustGo;
            }
            if let Some(stream) = edition
                && let Some(change) = diff::run(context, stream, allow_shrink)?
            {
                return Ok(Some(change));
            }
            // Even an edition that changes nothing may leave old records that must go.
            Merge::run(context, puts, deletes)
        })?;

        if let Some(hider) = &mut self.hider {
            let cache = entries.and_then(|entries| entries.cache);
            updated.warnings.extend(hider.note_published(cache));
        }
        Ok(updated)
    }

    /// Publishes the change that `find_change` works out from the table, and moves on to that version.
    fn add_version(
        &mut self,
        if_unchanged: IfUnchanged,
        rebuilds: Rebuilds,
        find_change: impl for<'c> FnOnce(&mut UpdateContext<'c, '_>) -> Result<Option<Change<'c>>>,
    ) -> Result<Updated> {
        let mut updated = Updated::nothing(&self.current);
        if self.revert {
            updated.reverted_to = Some(revert::previous_content(&self.output, &self.current)?);
        }
        let start = updated.reverted_to.clone().unwrap_or_else(|| self.current.clone());
        let mut body = self.next_body(&start)?;

        let mut context = self.context(&start, body.pace, rebuilds)?;
        let change = find_change(&mut context)?;
        updated.unchanged = change.is_none() && if_unchanged == IfUnchanged::Stay;
        if let Some(change) = change {
            updated.put = change.put;
            updated.deleted = change.deleted;
            updated.absent = change.absent.len() as u64;
            updated.rebuilt = context.write(change, &mut body)?;
        }
        let dialect = context.report.dialect.take();
        updated.accounts = mem::take(&mut context.report.accounts);
        let (start, upkeep) = context.finish(&mut updated.warnings);

        if !updated.unchanged {
            self.signing.apply(&mut body)?;
            updated.manifest = Manifest::new(body)?.with_sides_of(&start)?;
            updated.stored_bytes = new_bytes(&start, &updated.manifest);
            self.publish(&mut updated, &upkeep, dialect)?;
        }
        updated.warnings.extend(updated.manifest.overhead_warning());
        Ok(updated)
    }

    /// Opens the version `start` in the shares, to make one of this `pace` from it.
    fn context(
        &mut self,
        start: &Manifest,
        pace: Option<Pace>,
        rebuilds: Rebuilds,
    ) -> Result<UpdateContext<'_, '_>> {
        let warnings = [self.output.take_warnings(), self.consequences()].concat();
        let output = &self.output;
        let stored = self.read(start)?;
        if self.revert {
            stored.check_files()?;
        }
        Ok(UpdateContext {
            stored,
            output,
            signing: &self.signing,
            hider: self.hider.as_ref(),
            pace,
            upkeep: output.upkeep().of(start),
            old_records: if self.withdraw { OldRecords::MustGo } else { OldRecords::MayStay },
            rebuilds,
            report: BuildReporter::new(Box::new(&mut self.progress), warnings),
        })
    }

    /// A reader of the records of `version`, in the folder's shares.
    fn read(&self, version: &Manifest) -> Result<RecordReader> {
        let shares = (0..version.code().servers()).map(|server| self.output.share(server));
        RecordReader::in_all(version, shares)
    }

    /// Makes the staged version of `updated` the newest, with the `upkeep` of its patches.
    /// A dialect that was `learned` from an edition replaces the table's.
    fn publish(
        &mut self,
        updated: &mut Updated,
        upkeep: &Upkeep,
        learned: Option<StoredDialect>,
    ) -> Result<()> {
        let manifest = &updated.manifest;
        if manifest.pace().is_some() {
            self.output.stage_upkeep(upkeep)?;
        }
        // The dialect is the last build's, and does not fit the records of an earlier one.
        let dialect = self.output.dialect().filter(|_| manifest.schema() == self.current.schema());
        let dialect = match &mut self.hider {
            Some(hider) => {
                let clear = learned.or(dialect.and(hider.dialect()).cloned());
                clear.map(|clear| hider.seal_dialect(clear))
            }
            None => learned.or(dialect.cloned()),
        };

        let mut report = BuildReporter::new(Box::new(&mut self.progress), Vec::new());
        self.output.publish(manifest, dialect.as_ref(), &mut report)?;
        updated.warnings.append(&mut report.warnings);
        self.current = manifest.clone();
        Ok(())
    }

    /// The next manifest, unsigned and with the layers of the version `start`.
    fn next_body(&self, start: &Manifest) -> Result<Body> {
        let sequence = self.output.next_sequence();
        let oldest = if self.withdraw { Some(sequence) } else { self.current.body().oldest };
        // A revert may bring back several patches from before a build that dropped the pace.
        let pace = self.next_pace()?.or(start.body().pace);
        let mut body = Body { sequence, oldest, pace, publisher: None, ..start.body().clone() };
        body.hidden = self.hider.as_ref().map(Hider::member).or(body.hidden);
        body.set_patches(start.body().layers().skip(1).cloned().collect());
        Ok(body)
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
