//! Holds a table open, and publishes a stream of changes to it.
//!
//! `changes` vets each change and keeps it until a commit, which is an ordinary update. `rebuild` writes
//! a new base beside those commits.

mod changes;
mod rebuild;

use std::{
    fmt, mem,
    path::Path,
    time::{Duration, Instant},
};

pub(super) use changes::Changes;
use changes::ReadChange;
use rebuild::Rebuild;

use super::{
    IfUnchanged, Merge, Rebuilds, Update, Updated, deletes::Deletes, depth, layers::outgrows,
};
use crate::{
    error::{Error, Result, ensure, error},
    records::{Deletion, ExistingTable, Records},
    store::{
        Hiding, SecretKey,
        build::{hide, ordered::Depth, spill::Spill},
        maintain::RecordReader,
    },
    table::Manifest,
};

/// The wait before another rebuild, after one has failed, as it does on a full disk.
const RETRY_REBUILD_AFTER: Duration = Duration::from_secs(60);
/// The most warnings about its changes that one commit gives.
const MAX_WARNINGS: usize = 20;

/// A table that is held open to take a stream of changes, each at a cost in proportion to its size.
///
/// [`Self::change`] vets a change and keeps it in memory. [`Self::commit`] publishes all that are kept
/// as one version, which then survives a kill or a power cut. Once the patches have outgrown the base,
/// another thread writes a new one while commits go on.
///
/// To begin with no table, build an empty one:
///
/// ```
/// use std::time::Duration;
///
/// use pirx::store::{Build, Feed, Records};
///
/// let folder = tempfile::tempdir()?;
/// let pace = Duration::from_secs(1);
/// let nothing = Records::json(std::iter::empty::<pirx::Result<String>>()).key("user");
/// Build::from_records("keys", nothing, folder.path()).pace(pace).allow_empty(true).run()?;
///
/// let mut feed = Feed::open(folder.path(), pace, None)?;
/// feed.change(Some(Records::json([Ok(r#"{"user": "ada", "key": "c0ffee"}"#)])), ["bob"])?;
/// assert_eq!(feed.commit()?.manifest.records(), 1);
/// feed.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Feed {
    /// It comes first so that it is dropped first, while `update` still has the folder locked.
    rebuild: Option<Rebuild>,
    /// The folder, its newest version, and the settings of the next.
    update: Update<'static>,
    uncommitted: Changes,
    /// A reader of the newest version, once a change has needed one.
    stored: Option<RecordReader>,
    /// A bound on the rules over any one key with those changes, if there are any.
    most_depth: Option<Depth>,
    /// When the last rebuild failed.
    rebuild_failed: Option<Instant>,
    /// What the next commit has to tell.
    warnings: Vec<String>,
}

impl Feed {
    /// Opens the compact table in `folder`, and locks it until the feed is dropped.
    ///
    /// `pace` is about how often there will be a commit, as for [`Build::pace`](crate::store::Build::pace).
    /// A signed table needs the `key` that signed it.
    pub fn open(folder: impl AsRef<Path>, pace: Duration, key: Option<SecretKey>) -> Result<Self> {
        let mut update = Update::open(folder)?.pace(pace);
        update.signing.key = key;
        update.check()?;
        ensure!(
            update.current.schema().takes_patches(),
            Unsupported,
            "the table holds raw records, which have no keys to put or delete"
        );
        update.output.end();
        let mut warnings = update.output.take_warnings();
        warnings.extend(update.stale_rules_warning());
        Ok(Self {
            rebuild: None,
            warnings,
            update,
            uncommitted: Changes::default(),
            stored: None,
            most_depth: None,
            rebuild_failed: None,
        })
    }

    /// Makes each signature expire once `lifetime` has passed. The default is the last signature's lifetime.
    pub fn expires(mut self, lifetime: Duration) -> Result<Self> {
        self.update.signing.lifetime = Some(lifetime);
        self.update.check()?;
        Ok(self)
    }

    /// Gives the secret of a hidden table, which any change needs. The table stays under its own secret,
    /// even if there is a newer one.
    pub fn hide(mut self, hiding: Hiding) -> Result<Self> {
        self.update = self.update.hide(hiding)?;
        Ok(self)
    }

    /// The newest version that has been committed.
    pub fn manifest(&self) -> &Manifest {
        &self.update.current
    }

    pub(crate) fn table(&self) -> ExistingTable<'_> {
        self.update.table()
    }

    /// Takes one change for the next commit: the records to `put`, which replace all that have the same
    /// keys, and the keys to `delete`. In a table of rules, the keys are rules, and a record's key alone
    /// says what it covers and whether it is an exception.
    ///
    /// A change is taken whole or not at all. It is refused if [`Records`] refuses a record, if a key
    /// to delete is empty, is no rule or is also put, if it makes too many rules over one key, or if it
    /// has over 256 MiB.
    pub fn change(
        &mut self,
        put: Option<Records<'_>>,
        delete: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<()> {
        let ReadChange { mut change, rules, mut warnings } =
            ReadChange::new(self.table(), &self.update.signing, put, delete)?;
        if !rules.is_empty() {
            let mut deletes = self.resolve(&rules)?;
            warnings.append(&mut deletes.warnings);
            change.add_deletes(self.manifest().keying(), deletes)?;
        }
        match &mut self.update.hider {
            Some(hider) => hider.admit(change.iter(), &self.update.signing)?,
            None if self.update.current.is_hidden() => return Err(hide::needs_secret()),
            None => {}
        }
        if self.manifest().keying().matching.is_some() {
            self.most_depth = Some(self.depth_with(&change)?);
        }
        self.uncommitted.extend(change);
        warnings.truncate(MAX_WARNINGS.saturating_sub(self.warnings.len()));
        self.warnings.append(&mut warnings);
        Ok(())
    }

    /// What deleting `rules` comes to, after the changes so far.
    fn resolve(&mut self, rules: &[Deletion]) -> Result<Deletes> {
        let stored = match &self.stored {
            Some(stored) => stored,
            None => {
                self.stored.insert(self.update.in_folder(|update| update.read(&update.current))?)
            }
        };
        let keying = stored.manifest.keying();
        let readings = Deletion::readings(rules, self.update.table());
        let sought = Deletes::sought(keying, &readings);
        let mut records = stored.records_of(&sought)?;
        self.uncommitted.apply_to(&sought, &mut records);
        Ok(Deletes::new(keying, rules, &readings, &records))
    }

    /// A bound on the rules over any one key, once `change` is taken too. Fails if they are too many.
    fn depth_with(&mut self, change: &Changes) -> Result<Depth> {
        let before =
            self.most_depth.unwrap_or_else(|| depth::bound(self.manifest(), Depth::default()));
        let added = change.most_depth();
        if added.rules == 0 || (before + added).is_allowed() {
            return Ok(before + added);
        }

        let earlier = &self.uncommitted;
        let add_puts = |puts: &mut Spill| {
            let lasting = earlier.iter().filter(|(rule, _)| !change.contains(rule));
            let mut records = lasting.chain(change.iter()).flat_map(|(_, records)| records);
            records.try_for_each(|record| puts.push(record))
        };
        self.update.in_folder(|update| {
            let newest = update.current.clone();
            let mut context = update.context(&newest, newest.body().pace, Rebuilds::Elsewhere)?;
            depth::check(&mut context, add_puts, |rule| {
                earlier.contains(rule) || change.contains(rule)
            })
        })
    }

    /// Publishes the changes since the last commit as one version, and returns once that is on the disk.
    ///
    /// Call it regularly even without changes, since it also publishes a base that has been rebuilt, and
    /// renews a signature that is past half its lifetime. If there is nothing to do, it touches no file.
    ///
    /// After an error the feed can go on, but has forgotten those changes. The table then has all of
    /// them or none, so it is safe to give them again.
    pub fn commit(&mut self) -> Result<Updated> {
        let ended = self.rebuild.take_if(|rebuild| rebuild.has_ended());
        let mut updated = self.commit_after(ended)?;
        if !updated.unchanged {
            self.start_rebuild_if_due();
            if let Some(hider) = &mut self.update.hider {
                updated.warnings.extend(hider.note_published(None));
            }
        }
        updated.warnings.append(&mut self.warnings);
        Ok(updated)
    }

    /// Commits, and then waits for any new base and publishes that too.
    ///
    /// A feed that is dropped instead abandons its rebuild, and the next feed begins it again.
    pub fn close(mut self) -> Result<Updated> {
        let committed = self.commit()?;
        let running = self.rebuild.take();
        let mut updated = committed.followed_by(self.commit_after(running)?);
        updated.warnings.append(&mut self.warnings);
        Ok(updated)
    }

    /// Publishes the base of any `rebuild`, waiting for it if need be, and then the changes.
    fn commit_after(&mut self, rebuild: Option<Rebuild>) -> Result<Updated> {
        self.stored = None;
        let mut changes = mem::take(&mut self.uncommitted);
        if let Some(hider) = &self.update.hider {
            changes = changes.hide(hider)?;
        }
        self.most_depth = None;
        let mut updated = Updated::nothing(self.manifest());
        if let Some(mut rebuild) = rebuild {
            let base = rebuild.finish();
            match base.and_then(|base| {
                self.update.in_folder(|update| update.rebase(base, &rebuild.since))
            }) {
                Ok(rebased) => updated = rebased,
                Err(cause) => self.note_failed_rebuild(&cause),
            }
        }

        if changes.is_empty() && !self.update.is_version_due() && !self.update.output.is_under_way()
        {
            return Ok(updated);
        }
        let committed = self.update.in_folder(|update| {
            update.add_version(IfUnchanged::Renew, Rebuilds::Elsewhere, |context| {
                if changes.is_empty() {
                    return Ok(None);
                }
                let change = Merge::of(context, &changes)?;
                // The patch over a new base must not publish a key that the table never had.
                changes.forget(&change.absent);
                Ok(Some(change))
            })
        });
        match (&committed, &mut self.rebuild) {
            (Ok(_), Some(rebuild)) => rebuild.since.extend(changes),
            // It is not known whether a new base's patch should have these changes.
            (Err(_), Some(_)) => self.rebuild = None,
            (_, None) => {}
        }
        Ok(updated.followed_by(committed?))
    }

    fn start_rebuild_if_due(&mut self) {
        let Update { output, current, .. } = &self.update;
        let is_resting =
            self.rebuild_failed.is_some_and(|time| time.elapsed() < RETRY_REBUILD_AFTER);
        if self.rebuild.is_some() || is_resting {
            return;
        }
        let patch_bytes = output.upkeep().of(current).bytes_up_to(current.top());
        if outgrows(current, current.body().pace, patch_bytes) {
            match Rebuild::start(output, current) {
                Ok(rebuild) => self.rebuild = Some(rebuild),
                Err(cause) => self.note_failed_rebuild(&cause),
            }
        }
    }

    /// The table is right without a new base, so a rebuild that fails is no error.
    fn note_failed_rebuild(&mut self, cause: &Error) {
        self.rebuild_failed = Some(Instant::now());
        self.warnings
            .push(format!("the base could not be rebuilt, so the patches go on growing: {cause}"));
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Feed").field("manifest", self.manifest()).finish_non_exhaustive()
    }
}

impl Update<'_> {
    /// Runs a `job` with a fresh staging folder, in which it may publish one version. First it finishes
    /// any version that an error has left unfinished.
    fn in_folder<T>(&mut self, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.output.begin(self.current.name())?;
        let newest = self.output.current();
        let newest = newest.ok_or_else(|| error!(Io, "the folder has lost its manifest"))?;
        self.current = newest.with_sides_of(&self.current)?;

        let outcome = job(self);
        self.output.end();
        outcome
    }
}

impl Updated {
    /// What this update and the `next` did together.
    fn followed_by(self, next: Self) -> Self {
        Self {
            accounts: Vec::new(),
            manifest: next.manifest,
            unchanged: self.unchanged && next.unchanged,
            put: self.put + next.put,
            deleted: self.deleted + next.deleted,
            absent: self.absent + next.absent,
            rebuilt: self.rebuilt || next.rebuilt,
            reverted_to: None,
            stored_bytes: self.stored_bytes + next.stored_bytes,
            warnings: [self.warnings, next.warnings].concat(),
        }
    }
}

#[cfg(all(test, feature = "store"))]
impl Feed {
    /// Calls `progress` at each step of a commit.
    pub(in crate::store) fn watch(
        &mut self,
        progress: impl FnMut(crate::store::Progress) + Send + 'static,
    ) {
        self.update.progress = Box::new(progress);
    }

    /// Commits as if the rebuild were still running, however fast it has been. Returns `None`, and does
    /// nothing, if there is no rebuild.
    pub(in crate::store) fn commit_beside_rebuild(&mut self) -> Option<Updated> {
        self.rebuild.is_some().then(|| self.commit_after(None).unwrap())
    }
}
