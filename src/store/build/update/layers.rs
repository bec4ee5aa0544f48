//! Writes an update's change as a layer: a new patch, or a new base.

use crate::{
    error::Result,
    input::excerpt,
    store::{
        build::{
            Report,
            layer::LayerWriter,
            output::Output,
            packer::Packer,
            price::{Lookups, Shape},
            shape::Planner,
            spill::{self, Spill},
        },
        maintain::RecordReader,
        secret::Signing,
    },
    table::{Fields, Keying, Layer, Layout, manifest::Body},
};

/// The base is rebuilt once the patch's entries pass one part in this many of its blocks.
const REBUILD_AT: u64 = 10;
/// A lookup that grows by fewer bytes than this is not worth a warning, even if it doubles.
const NOTABLE_BYTES: u64 = 4096;

/// The version that an update starts from, and where it works.
pub(super) struct Context<'a, 'p> {
    pub stored: RecordReader,
    pub output: &'a Output,
    pub signing: &'a Signing,
    pub report: Report<'p>,
}

/// What the next version holds.
pub(super) struct Change<'a> {
    /// The entries of the next patch, which are not used if the base is rebuilt.
    pub entries: Spill<'a>,
    /// All records of the next version, if the base is to be rebuilt or might be.
    pub whole: Option<Spill<'a>>,
    pub must_rebuild: bool,
    pub largest: Largest,
    pub records: u64,
    pub put: u64,
    pub deleted: u64,
    pub absent: u64,
}

/// The largest record that is put.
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

impl<'a> Context<'a, '_> {
    pub fn new_entries(&self) -> Result<Spill<'a>> {
        self.spill(self.stored.manifest.keying().of_entries())
    }

    pub fn new_base(&self) -> Result<Spill<'a>> {
        self.spill(self.stored.manifest.keying().clone())
    }

    fn spill(&self, keying: Keying) -> Result<Spill<'a>> {
        Spill::new(keying, self.stored.manifest.format(), self.output.staging(), self.signing)
    }

    /// The bytes of one block of the base, and of all.
    fn base_bytes(&self) -> (u64, u64) {
        let code = self.stored.manifest.code();
        let base = &self.stored.manifest.body().base;
        let block = base.block_bytes(code) as u64;
        (block, block * (base.parts.len() * base.blocks(code)) as u64)
    }

    /// Whether a patch with `entry_bytes` bytes of entries is large enough to call for a new base.
    pub fn is_large(&self, entry_bytes: u64) -> bool {
        entry_bytes * REBUILD_AT > self.base_bytes().1
    }

    /// Whether a new base might have smaller blocks, now that `removed_bytes` bytes of records
    /// leave one block.
    pub fn may_shrink(&self, removed_bytes: usize) -> bool {
        let (block, all) = self.base_bytes();
        let records = self.stored.manifest.records().max(1);
        removed_bytes as u64 >= (block / 4).max(8 * all / records).max(1024)
    }

    /// Stages the patch or base that `change` calls for, and records it in `body`, the next
    /// manifest. Returns whether the base was rebuilt.
    pub fn write(&mut self, change: Change, body: &mut Body) -> Result<bool> {
        let Self { stored: RecordReader { manifest, .. }, report, output, signing } = &mut *self;
        let Largest { bytes, key } = change.largest;
        spill::check_count(change.records, manifest.format())?;
        let lookups =
            Lookups::new(manifest.code(), Layout::Compact, manifest.collude(), manifest.shards());
        let cost = |body: &Body| -> Result<u64> {
            let price = |layer: &Layer| Ok(lookups.price(Shape::of(layer))?.bytes());
            [&body.base].into_iter().chain(&body.patch).map(price).sum()
        };
        let before = cost(body)?;
        let warnings = report.warnings.len();
        let planner = Planner::new(lookups, output.settings().tune, None)?;
        let writer = LayerWriter::new(output, signing, manifest.format());

        let base = change.whole.map(|whole| {
            let packer = Packer::new(
                whole.keying.fingerprint_bytes(),
                body.compression.map(|_| &whole.sample),
            );
            writer.plan(whole, &packer, planner.clone(), report, |_| ())
        });
        let base = base
            .transpose()?
            .filter(|base| change.must_rebuild || 2 * base.price.bytes() <= before);
        let rebuilt = base.is_some();
        body.records = change.records;
        body.patch = None;
        if let Some(base) = base {
            body.base = writer.write(base, 0, report)?;
        } else {
            report.warnings.truncate(warnings);
            if change.entries.records > 0 {
                let patch = writer.plan(
                    change.entries,
                    &Packer::like(manifest),
                    planner.for_patch(),
                    report,
                    |_| (),
                )?;
                body.patch = Some(writer.write(patch, body.base.parts.len(), report)?);
            }
        }
        let after = cost(body)?;
        if after >= (2 * before).max(before + NOTABLE_BYTES) {
            report.warnings.push(format!(
                "every lookup now moves {after} bytes, where it moved {before}: the largest record put is {bytes} bytes, of key {key}"
            ));
        }
        Ok(rebuilt)
    }
}
