//! Writes an update's change as a layer: a new patch, or a new base.

use crate::{
    error::Result,
    records::excerpt,
    store::{
        build::{
            BuildReporter,
            layer::LayerWriter,
            output::Output,
            packer::Packer,
            price::{Lookups, Shape},
            shape::ShapePlanner,
            spill::{self, Spill},
        },
        maintain::RecordReader,
        secret::Signing,
    },
    table::{Fields, Keying, Layout, manifest::Body},
};

/// The base is rebuilt once the patch's entries pass one part in this many of its blocks.
const REBUILD_AT: u64 = 10;
/// A lookup that grows by fewer bytes than this is not worth a warning, even if it doubles.
const NOTABLE_BYTES: u64 = 4096;

/// The version that an update starts from, and where it works.
pub(super) struct UpdateContext<'a, 'p> {
    pub stored: RecordReader,
    pub output: &'a Output,
    pub signing: &'a Signing,
    pub old_records: OldRecords,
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

/// What the next version holds.
pub(super) struct Change<'a> {
    /// The entries of the next patch, which are not used if the base is rebuilt.
    pub entries: Spill<'a>,
    /// All records of the next version, if the base is to be rebuilt or might be.
    pub whole: Option<Spill<'a>>,
    /// Whether `whole` becomes the base whatever its lookups cost.
    pub must_rebuild: bool,
    /// Whether the base is known to have records that the next version lacks.
    pub overrides_base: bool,
    pub largest: Largest,
    /// The number of records in the next version.
    pub records: u64,
    /// The records that are put.
    pub put: u64,
    /// The keys that are deleted.
    pub deleted: u64,
    /// The keys that were to be deleted, and had no records.
    pub absent: u64,
}

impl<'a> Change<'a> {
    /// A change that holds nothing yet, and will keep its patch's entries in `entries`.
    pub fn new(entries: Spill<'a>) -> Self {
        Self {
            entries,
            whole: None,
            must_rebuild: false,
            overrides_base: false,
            largest: Largest::default(),
            records: 0,
            put: 0,
            deleted: 0,
            absent: 0,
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

    /// The bytes of one block of the base.
    fn base_block_bytes(&self) -> u64 {
        let manifest = &self.stored.manifest;
        manifest.base().block_bytes(manifest.code()) as u64
    }

    /// The bytes of all the base's blocks.
    fn base_bytes(&self) -> u64 {
        let manifest = &self.stored.manifest;
        let base = manifest.base();
        self.base_block_bytes() * (base.parts.len() * base.blocks(manifest.code())) as u64
    }

    /// Whether a patch with `entry_bytes` bytes of entries is large enough to call for a new base.
    pub fn is_large(&self, entry_bytes: u64) -> bool {
        entry_bytes * REBUILD_AT > self.base_bytes()
    }

    /// Whether a new base might have smaller blocks, now that `removed_bytes` bytes of records
    /// leave one block.
    pub fn may_shrink(&self, removed_bytes: usize) -> bool {
        let records = self.stored.manifest.records().max(1);
        removed_bytes as u64
            >= (self.base_block_bytes() / 4).max(8 * self.base_bytes() / records).max(1024)
    }

    /// Stages the patch or base that `change` calls for, and records it in `body`, the next
    /// manifest. Returns whether the base was rebuilt.
    pub fn write(&mut self, change: Change, body: &mut Body) -> Result<bool> {
        let manifest = &self.stored.manifest;
        let report = &mut self.report;
        spill::check_count(change.records, manifest.format())?;
        let lookups =
            Lookups::new(manifest.code(), Layout::Compact, manifest.collude(), manifest.shards());
        let before = lookup_bytes(lookups, body)?;
        let planner = ShapePlanner::new(lookups, self.output.settings().tune, None)?;
        let writer = LayerWriter::new(self.output, self.signing, body.format());

        let mut base = None;
        if let Some(whole) = change.whole {
            let earlier_warnings = report.warnings.len();
            let sample = body.compression.map(|_| &whole.sample);
            let packer = Packer::new(whole.keying.fingerprint_bytes(), sample);
            let planned = writer.plan(whole, &packer, planner.clone(), report, |_| ())?;
            if change.must_rebuild || 2 * planned.price.bytes() <= before {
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
        body.records = change.records;
        body.patch = None;
        if let Some(base) = base {
            body.base = writer.write(base, 0, report)?;
        } else if change.entries.records > 0 {
            let packer = Packer::like(manifest);
            let patch =
                writer.plan(change.entries, &packer, planner.for_patch(), report, |_| ())?;
            body.patch = Some(writer.write(patch, body.base.parts.len(), report)?);
        }

        let after = lookup_bytes(lookups, body)?;
        if after >= (2 * before).max(before + NOTABLE_BYTES) {
            let Largest { bytes, key } = change.largest;
            report.warnings.push(format!(
                "every lookup now moves {after} bytes, where it moved {before}: the largest record put is {bytes} bytes, of key {key}"
            ));
        }
        Ok(rebuilt)
    }
}

/// The bytes that one lookup moves in the version `body`, since it fetches from every layer.
fn lookup_bytes(lookups: Lookups, body: &Body) -> Result<u64> {
    body.layers().map(|layer| Ok(lookups.price(Shape::of(layer))?.bytes())).sum()
}
