//! Rebuilds a table's base on a thread of its own, while a feed goes on publishing patches.
//!
//! The new base has the records of the version at which the rebuild began. The feed remembers what it
//! has committed since, and that becomes the first patch over the new base. The old patches will not
//! do, since they are compressed with the old base's symbols.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use super::Changes;
use crate::{
    error::{Error, Result, ensure, error},
    store::{
        Part,
        build::{
            BuildReporter,
            output::{Output, Settings, Workshop},
            spill::Spill,
            update::{Update, Updated, layers::LayerMaker, new_bytes},
        },
        maintain::RecordReader,
        secret::Signing,
    },
    table::{
        Layer, Manifest, patch,
        stack::{Level, Stack},
    },
};

/// A rebuild that is running, or has ended. Dropping it abandons it.
pub(super) struct Rebuild {
    /// It is `None` once it has been joined.
    thread: Option<JoinHandle<Result<NewBase>>>,
    is_abandoned: Arc<AtomicBool>,
    /// All that has been committed since the rebuild began.
    pub since: Changes,
}

/// A base whose files lie in a workshop.
pub(super) struct NewBase {
    layer: Layer,
    workshop: Workshop,
    warnings: Vec<String>,
}

impl Rebuild {
    /// Begins to write a base with the records of `newest`, the version that `output` holds.
    pub fn start(output: &Output, newest: &Manifest) -> Result<Self> {
        let workshop = output.open_workshop(newest)?;
        let settings = output.settings();
        let newest = newest.clone();
        let is_abandoned = Arc::<AtomicBool>::default();
        let seen_abandoned = is_abandoned.clone();

        // In the global pool, each change would queue behind the rebuild's long jobs.
        let threads = rayon::current_num_threads().div_ceil(2);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|e| error!(Io, "cannot start a thread: {e}").with_source(e))?;
        let work =
            move || pool.install(|| write_base(&newest, workshop, settings, &seen_abandoned));
        let thread = thread::Builder::new().name("pirx-rebuild".into()).spawn(work);
        let thread = thread.map_err(|cause| Error::io("cannot start a thread", &cause))?;
        Ok(Self { thread: Some(thread), is_abandoned, since: Changes::default() })
    }

    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the new base.
    pub fn finish(&mut self) -> Result<NewBase> {
        let thread = self.thread.take().expect("a rebuild is finished once");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Drop for Rebuild {
    /// Waits for the thread, which writes in a folder that the feed is about to unlock.
    fn drop(&mut self) {
        self.is_abandoned.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

/// Writes the records of the version `source` as a base in `workshop`, unless that `is_abandoned`.
fn write_base(
    source: &Manifest,
    workshop: Workshop,
    settings: Settings,
    is_abandoned: &AtomicBool,
) -> Result<NewBase> {
    let go_on = || -> Result<()> {
        ensure!(!is_abandoned.load(Ordering::Relaxed), Io, "the rebuild was abandoned");
        Ok(())
    };
    // Format 4 signs blocks with keys that it draws, and these records are published already.
    let unsigned = &Signing::default();
    let mut report = BuildReporter::new(Box::new(drop), Vec::new());

    let shares = (0..source.code().servers()).map(|server| workshop.source(server));
    let mut stored = RecordReader::in_all(source, shares)?;
    stored.verify_files(&mut drop);
    let mut whole =
        Spill::new(source.keying().clone(), source.format(), workshop.staging(), unsigned)?;
    stored.stack(&mut drop).for_each_record(source.keying(), |record| {
        go_on()?;
        whole.push(record)
    })?;

    let maker = LayerMaker::new(source, source.body(), workshop.staging(), unsigned, settings)?;
    let planned = maker.plan_base(whole, &mut report)?;
    go_on()?;
    let layer = maker.write_base(planned, &mut report)?;
    Ok(NewBase { layer, workshop, warnings: [stored.faults, report.warnings].concat() })
}

impl Update<'_> {
    /// Publishes the table's records as they are, on the new `base` and under a patch of the changes
    /// `since` that was begun.
    pub(super) fn rebase(&mut self, base: NewBase, since: &Changes) -> Result<Updated> {
        let old = self.current.clone();
        let output = &self.output;
        output.stage_from(&base.workshop, old.code().servers())?;
        let mut body = self.next_body(&old)?;
        body.base = base.layer;
        body.set_patches(Vec::new());

        // A hidden table's manifest is refused unless it is signed.
        self.signing.apply(&mut body)?;
        let bare = Manifest::new(body.clone())?;
        let staged = Part::firsts(&bare, 0, &output.staged_share(0), None, 0)?;
        let mut sides = Part::read_side_files(&staged[..1])?;
        let bare = bare.with_side_files(|name| Ok(sides.remove(name).unwrap_or_default()))?;

        let mut upkeep = output.upkeep();
        upkeep.forget_over(Level::BASE);
        let mut report = BuildReporter::new(Box::new(drop), base.warnings);
        if !since.is_empty() {
            let keying = bare.keying().of_entries();
            let mut entries = Spill::new(keying, bare.format(), output.staging(), &self.signing)?;
            for (identity, records) in since.iter() {
                if records.is_empty() {
                    entries.push(&patch::entry(identity, None))?;
                }
                for record in records {
                    entries.push(&patch::entry(identity, Some(record)))?;
                }
            }
            let maker =
                LayerMaker::new(&bare, &body, output.staging(), &self.signing, output.settings())?;
            body.set_patches(vec![maker.write_patch(
                entries,
                Level::BASE,
                &mut upkeep,
                &mut report,
            )?]);
        }

        self.signing.apply(&mut body)?;
        let manifest = Manifest::new(body)?.with_sides_of(&bare)?;
        upkeep.note_rebase(&manifest);
        let mut updated = Updated {
            unchanged: false,
            rebuilt: true,
            stored_bytes: new_bytes(&old, &manifest),
            warnings: report.warnings,
            ..Updated::nothing(&manifest)
        };
        self.publish(&mut updated, &upkeep, None)?;
        Ok(updated)
    }
}
