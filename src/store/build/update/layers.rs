//! Writes an update's change as a layer: a new patch, or a new base.

use std::path::Path;

use itertools::Itertools;

use crate::{
    error::Result,
    records::excerpt,
    store::{
        build::{
            BuildReporter,
            hide::Hider,
            layer::{LayerWriter, Planned},
            output::{Output, Settings},
            packer::Packer,
            price::{Lookups, Shape},
            shape::ShapePlanner,
            spill::{self, Spill},
            upkeep::Upkeep,
        },
        maintain::RecordReader,
        secret::Signing,
    },
    table::{Fields, Keying, Layer, Layout, Manifest, Pace, manifest::Body, stack::Level},
};

/// The base is rebuilt once the patches' entries pass one part in this many of its blocks.
const REBUILD_AT: u64 = 10;
/// A table that changes often keeps its base until its patches have this many bytes of entries. Servers
/// have room for few bases, so a new one each second would soon leave them no common version.
const LEAST_REBUILD_BYTES: u64 = 256 << 10;
/// A lookup that grows by fewer bytes than this is not worth a warning, even if it doubles.
const NOTABLE_BYTES: u64 = 4096;

/// The version that an update starts from, and where it works.
pub(super) struct UpdateContext<'a, 'p> {
    pub stored: RecordReader,
    pub output: &'a Output,
    pub signing: &'a Signing,
    pub hider: Option<&'a Hider>,
    /// The pace of the next version.
    pub pace: Option<Pace>,
    /// What the patches of `stored` have cost.
    pub upkeep: Upkeep,
    pub old_records: OldRecords,
    pub rebuilds: Rebuilds,
    pub report: BuildReporter<'p>,
}

/// What becomes of the base's records that the table no longer has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OldRecords {
    /// They stay in the base, under the patch that overrides them.
    MayStay,
    /// The base is rebuilt if it has any, since a client can read them there.
    MustGo,
}

/// Who rebuilds a base that has been outgrown.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rebuilds {
    /// The update itself does, in place of writing a patch.
    AtOnce,
    /// A feed does, in the background. So the update always writes a patch.
    Elsewhere,
}

/// What the next version holds.
pub(super) struct Change<'a> {
    /// The entries of the next patch, which are not used if the base is rebuilt.
    pub entries: Spill<'a>,
    /// The highest layer that stays under that patch. `entries` has all that counts of those above it.
    pub floor: Level,
    /// All records of the next version, if the base is to be rebuilt or might be.
    pub whole: Option<Spill<'a>>,
    /// Whether `whole` becomes the base whatever its lookups cost.
    pub must_rebuild: bool,
    /// Whether the lower layers are known to have records that the next version lacks.
    pub overrides_base: bool,
    pub largest: Largest,
    /// The number of records in the next version.
    pub records: u64,
    /// The records that are put.
    pub put: u64,
    /// The keys that are deleted.
    pub deleted: u64,
    /// The keys that were to be deleted, and had no records.
    pub absent: Vec<Box<[u8]>>,
}

impl<'a> Change<'a> {
    /// A change that holds nothing yet, and will keep its patch's entries in `entries`.
    pub fn new(entries: Spill<'a>) -> Self {
        Self {
            entries,
            floor: Level::BASE,
            whole: None,
            must_rebuild: false,
            overrides_base: false,
            largest: Largest::default(),
            records: 0,
            put: 0,
            deleted: 0,
            absent: Vec::new(),
        }
    }
}

/// The largest record that is put, which a warning names if lookups have grown.
#[derive(Default)]
pub(super) struct Largest {
    bytes: usize,
    key: String,
}

impl Largest {
    pub fn add(&mut self, record: &Fields, key: impl FnOnce() -> Result<String>) -> Result<()> {
        if record.bytes() > self.bytes {
            *self = Self { bytes: record.bytes(), key: excerpt(&key()?) };
        }
        Ok(())
    }
}

impl<'a> UpdateContext<'a, '_> {
    /// An empty spill for the entries of a patch.
    pub fn new_entries(&self) -> Result<Spill<'a>> {
        self.spill(self.stored.manifest.keying().of_entries())
    }

    /// An empty spill for the records of a base.
    pub fn new_base(&self) -> Result<Spill<'a>> {
        self.spill(self.stored.manifest.keying().clone())
    }

    fn spill(&self, keying: Keying) -> Result<Spill<'a>> {
        Spill::new(keying, self.stored.manifest.format(), self.output.staging(), self.signing)
    }

    /// Whether the next version is hidden under another secret, so that no tag stays the same.
    pub fn changes_secret(&self) -> bool {
        let old = self.stored.manifest.body().hidden.as_ref().map(|hidden| hidden.key);
        self.hider.is_some_and(|hider| Some(hider.member().key) != old)
    }

    /// The most patches in the next version.
    pub fn most_patches(&self) -> usize {
        match self.old_records {
            OldRecords::MayStay => self.pace.map_or(1, Pace::most_patches),
            OldRecords::MustGo => 1,
        }
    }

    /// Whether the next version's base may have this many `records`. Only format 4 has empty ones.
    pub fn may_be_base(&self, records: u64) -> bool {
        records > 0 || self.pace.is_some()
    }

    /// Whether this update must write a new base, in place of a patch of `entry_bytes` over `floor`.
    pub fn is_large(&self, entry_bytes: u64, floor: Level) -> bool {
        let patch_bytes = entry_bytes.saturating_add(self.upkeep.bytes_up_to(floor));
        self.rebuilds == Rebuilds::AtOnce && outgrows(&self.stored.manifest, self.pace, patch_bytes)
    }

    /// Whether the layer at `level` might have smaller blocks if it were written again, now that
    /// `removed_bytes` bytes of records leave one block.
    pub fn may_shrink(&self, level: Level, removed_bytes: usize) -> bool {
        let manifest = &self.stored.manifest;
        let block_bytes = manifest.layer(level).block_bytes(manifest.code()) as u64;
        let eight_records = 8 * manifest.table_bytes() / manifest.records().max(1);
        let is_large = |bytes: u64| bytes >= (block_bytes / 4).max(eight_records).max(1024);
        let may_be_written = !level.is_base() || self.rebuilds == Rebuilds::AtOnce;
        may_be_written && is_large(removed_bytes as u64) && is_large(block_bytes)
    }

    /// Stages the patch or base that `change` calls for, and records it in `body`, the next
    /// manifest. Returns whether the base was rebuilt.
    pub fn write(&mut self, change: Change, body: &mut Body) -> Result<bool> {
        let manifest = &self.stored.manifest;
        let report = &mut self.report;
        spill::check_count(change.records, body.format())?;
        let maker = LayerMaker::new(
            manifest,
            body,
            self.output.staging(),
            self.signing,
            self.output.settings(),
        )?;
        let before = lookup_bytes(maker.planner.lookups, manifest.body())?;

        let mut base = None;
        // A stack of several patches would soon be back over a new base, so they are no saving.
        let rival = match body.pace.map(Pace::most_patches) {
            None | Some(1) => before,
            Some(_) => maker.planner.lookups.price(Shape::of(manifest.base()))?.bytes(),
        };
        if let Some(whole) = change.whole {
            let earlier_warnings = report.warnings.len();
            let planned = maker.plan_base(whole, report)?;
            if change.must_rebuild || 2 * planned.price.bytes() <= rival {
                base = Some(planned);
            } else {
                // The later warnings are about a base that will not be written.
                report.warnings.truncate(earlier_warnings);
            }
        }

        let rebuilt = base.is_some();
        if !rebuilt && change.overrides_base && self.old_records == OldRecords::MustGo {
            report.warnings.push(
                "the deleted records can still be read in the base, since a new base needs at least one record".into(),
            );
        }
        let floor = if rebuilt { Level::BASE } else { change.floor };
        let mut patches =
            manifest.body().layers().skip(1).take(floor.index()).cloned().collect_vec();
        self.upkeep.forget_over(floor);
        if let Some(base) = base {
            body.base = maker.write_base(base, report)?;
        } else if change.entries.records > 0 {
            patches.push(maker.write_patch(change.entries, floor, &mut self.upkeep, report)?);
        }
        body.records = change.records;
        body.set_patches(patches);

        let after = lookup_bytes(maker.planner.lookups, body)?;
        if after >= (2 * before).max(before + NOTABLE_BYTES) {
            let Largest { bytes, key } = change.largest;
            report.warnings.push(format!(
                "every lookup now moves {after} bytes, where it moved {before}: the largest record put is {bytes} bytes, of key {key}"
            ));
        }
        Ok(rebuilt)
    }

    /// Adds what has been noticed to `warnings`. Returns the old version with its side files, and the
    /// upkeep of the new one.
    pub fn finish(self, warnings: &mut Vec<String>) -> (Manifest, Upkeep) {
        warnings.extend(self.report.warnings.into_iter().chain(self.stored.faults));
        (self.stored.manifest, self.upkeep)
    }
}

/// Whether patches with `patch_bytes` of entries call for a new base in place of that of `manifest`,
/// in a table of this `pace`.
pub(super) fn outgrows(manifest: &Manifest, pace: Option<Pace>, patch_bytes: u64) -> bool {
    let changes_often = pace.is_some_and(|pace| pace.most_patches() > 1);
    let least = if changes_often { LEAST_REBUILD_BYTES } else { 0 };
    patch_bytes > least.max(manifest.base().all_block_bytes(manifest.code()) / REBUILD_AT)
}

/// Writes layers for a table that exists, with its code, its shards and its other settings.
pub(super) struct LayerMaker<'a> {
    table: &'a Manifest,
    planner: ShapePlanner<'a>,
    writer: LayerWriter<'a>,
}

impl<'a> LayerMaker<'a> {
    /// A maker of layers in the folder `staging`, for `next`, the version after `table`.
    pub fn new(
        table: &'a Manifest,
        next: &Body,
        staging: &'a Path,
        signing: &'a Signing,
        settings: Settings,
    ) -> Result<Self> {
        let lookups = Lookups::new(table.code(), Layout::Compact, table.collude(), table.shards());
        let planner = ShapePlanner::new(lookups, settings.tune, settings.row_bytes)?.for_rebuild();
        Ok(Self { table, planner, writer: LayerWriter::new(staging, signing, next.format()) })
    }

    /// Lays out a base of the records in `whole`, with a compressor of its own.
    pub fn plan_base(&self, whole: Spill, report: &mut BuildReporter) -> Result<Planned<'a>> {
        let sample = self.table.body().compression.map(|_| &whole.sample);
        let packer = Packer::new(whole.keying.fingerprint_bytes(), sample);
        self.writer.plan(whole, &packer, self.planner.clone(), report, |_| ())
    }

    pub fn write_base(&self, planned: Planned, report: &mut BuildReporter) -> Result<Layer> {
        self.writer.write(planned, 0, report)
    }

    /// Writes `entries` as the patch over the table's layer at `floor`, and enters it in `upkeep`.
    pub fn write_patch(
        &self,
        entries: Spill,
        floor: Level,
        upkeep: &mut Upkeep,
        report: &mut BuildReporter,
    ) -> Result<Layer> {
        let bytes = entries.bytes();
        let packer = Packer::like(self.table);
        let planner = self.planner.clone().for_patch();
        let planned = self.writer.plan(entries, &packer, planner, report, |_| ())?;
        let patch = self.writer.write(planned, self.table.parts_at(floor).end, report)?;
        upkeep.add(&patch, bytes);
        Ok(patch)
    }
}

/// The bytes that one lookup moves in the version `body`, since it fetches from every layer.
fn lookup_bytes(lookups: Lookups, body: &Body) -> Result<u64> {
    body.layers().map(|layer| Ok(lookups.price(Shape::of(layer))?.bytes())).sum()
}
