//! A build's settings: whether they go together, and the base layer and the manifest that they make of records.

use std::{path::Path, time::Duration};

use super::{
    BuildReporter, Tune,
    hide::{self, Hider},
    intake::IfEmpty,
    layer::LayerWriter,
    output::Output,
    packer::Packer,
    price::{Lookups, Price},
    shape::ShapePlanner,
    spill::{self, Spill},
};
use crate::{
    code::Code,
    error::{Hint, Result, ensure},
    records::{NewTable, RecordStream},
    store::{Hiding, secret::Signing},
    table::{
        Features, FormatVersion, Layer, Layout, Manifest, Pace, Schema,
        manifest::{self, Body},
        packing::Compression,
    },
};

/// The fewest bytes of records for which a build says what compression would save. Below this, the
/// compressor's own table would be much of the saving.
const MIN_COMPRESSIBLE_BYTES: u64 = 64 << 10;

/// All that a [`Build`](super::Build) has been told about the table, besides its records.
pub(in crate::store) struct Recipe {
    pub name: String,
    pub code: Code,
    pub layout: Option<Layout>,
    pub compress: bool,
    pub fingerprint_bytes: Option<usize>,
    pub collude: usize,
    pub tune: Tune,
    pub row_bytes: Option<usize>,
    pub shards: usize,
    pub pace: Option<Duration>,
    pub(super) if_empty: IfEmpty,
    pub signing: Signing,
    pub hiding: Option<Hiding>,
    /// See [`Build::heed_advice`].
    pub heeds_advice: bool,
}

/// A base layer whose files are staged, and what writing it showed.
pub(super) struct StagedBase {
    pub layer: Layer,
    pub records: u64,
    pub is_compressed: bool,
    pub price: Price,
    /// See [`Built::compact_bytes`](super::Built::compact_bytes).
    pub compact_bytes: Option<u64>,
    /// The percentage of the shares that compression would leave, if that is worth saying.
    pub compressed_percent: Option<u64>,
}

impl Recipe {
    /// The format version of `table`, whose layout must allow all that is asked of it.
    pub(super) fn choose_format(&self, table: &NewTable) -> Result<FormatVersion> {
        let format_in = |layout| {
            let features = Features {
                rules: table.keying.matching.is_some(),
                later_rules: table.keying.matching.iter().any(|rules| rules.needs_format_4()),
                compression: self.compress,
                fingerprints: self.fingerprint_bytes.is_some(),
                withdrawal: false,
                pace: self.pace.is_some(),
                hidden: self.hiding.is_some(),
            };
            FormatVersion::needed_for(layout, features)
        };
        let can_be_classic = format_in(Layout::Classic).layout() == Layout::Classic;
        let needs_compact = !can_be_classic || self.tune == Tune::Rate;
        let layout = match self.layout {
            Some(layout) => layout,
            None if needs_compact => Layout::Compact,
            None => Layout::default(),
        };

        let is_compact = layout == Layout::Compact;
        let Signing { key, lifetime } = &self.signing;
        ensure!(
            is_compact || self.pace.is_none(),
            Invalid,
            hint = Hint::Layout.choice(Layout::Classic),
            "a classic table takes no patches, and so has no pace: leave out {hint}"
        );
        ensure!(
            is_compact || can_be_classic,
            Invalid,
            hint = Hint::Layout.choice(Layout::Classic),
            "a classic table stores records whole and matches keys only exactly: with {}, {} or {}, leave out {hint}",
            Hint::Matching,
            Hint::Compress,
            Hint::Fingerprints
        );
        ensure!(
            is_compact || self.tune == Tune::Bytes,
            Invalid,
            hint = Hint::Layout.choice(Layout::Classic),
            "a classic table cannot fill its blocks tightly: with {}, leave out {hint}",
            Hint::Tune.choice(Tune::Rate)
        );
        ensure!(
            is_compact || key.is_none() && lifetime.is_none(),
            Invalid,
            hint = Hint::Layout.choice(Layout::Compact),
            "a classic table has no room for a signature: {} and {} need {hint}",
            Hint::Sign,
            Hint::Expires
        );
        Ok(format_in(layout))
    }

    /// Refuses to hide a `table` that cannot be hidden, or with settings that would undo that.
    pub(super) fn check_hiding(&self, table: &NewTable, stream: &dyn RecordStream) -> Result<()> {
        if self.hiding.is_none() {
            return Ok(());
        }
        hide::check_hideable(&table.schema, &table.keying)?;
        if stream.has_guessed_names() {
            hide::check_guessed_names(&table.schema)?;
        }
        ensure!(
            self.signing.key.is_some(),
            Invalid,
            hint = Hint::Sign,
            "a hidden table must be signed, or a server could name a gate's key of its own and make any key seem absent: give {hint}"
        );
        ensure!(
            !self.compress,
            Invalid,
            hint = Hint::Compress,
            "a hidden table cannot be compressed, since the compressor's symbols are pieces of its records: leave out {hint}"
        );
        ensure!(
            self.fingerprint_bytes.is_none(),
            Invalid,
            hint = Hint::Fingerprints,
            "a hidden table stores a tag in place of each key already: leave out {hint}"
        );
        ensure!(
            self.layout != Some(Layout::Classic),
            Invalid,
            hint = Hint::Layout.choice(Layout::Classic),
            "a classic table cannot be hidden: leave out {hint}"
        );
        Ok(())
    }

    /// The hider of `table`, if it is to be hidden. The versions in one folder are all hidden, or none is.
    pub(super) fn hider(
        &self,
        table: &NewTable,
        output: &Output,
        out: &Path,
    ) -> Result<Option<Hider>> {
        match (&self.hiding, output.current().map(Manifest::is_hidden)) {
            (None, None | Some(false)) => Ok(None),
            (None, Some(true)) => Err(hide::needs_secret()),
            (Some(_), Some(false)) => Err(hide::was_not_hidden()),
            (Some(hiding), None | Some(true)) => {
                Hider::new(hiding.clone(), &self.name, &table.schema, out).map(Some)
            }
        }
    }

    /// Refuses fingerprints for keys that cannot have them, and a raw input of `input_bytes` that has
    /// more records than `format` can number.
    pub(super) fn check_keys(
        &self,
        table: &NewTable,
        format: FormatVersion,
        input_bytes: Option<u64>,
    ) -> Result<()> {
        ensure!(
            self.fingerprint_bytes.is_none() || table.keying.matching.is_none(),
            Invalid,
            hint = Hint::Fingerprints,
            "{hint} cannot go with {}, since a client must read a rule to tell what it covers",
            Hint::Matching
        );

        let Schema::Raw { record_size } = table.schema else { return Ok(()) };
        ensure!(
            self.fingerprint_bytes.is_none(),
            Invalid,
            hint = Hint::Fingerprints,
            "raw records store no keys, so {hint} would save nothing"
        );
        spill::check_count(input_bytes.unwrap_or(0).div_ceil(record_size as u64), format)
    }

    /// Refuses a pace that is out of range, and leave to be empty for a table that could not be filled.
    pub(super) fn check_pace(&self, table: &NewTable) -> Result<()> {
        let pace = self.pace.map(Pace::new).transpose()?;
        ensure!(
            self.if_empty == IfEmpty::Refuse || pace.is_some() && table.schema.takes_patches(),
            Invalid,
            hint = Hint::Pace,
            "a table may be empty only if it has {hint}, and records with keys"
        );
        Ok(())
    }

    /// The lookups that the table would be shaped for in `layout`.
    pub(super) fn lookups(&self, layout: Layout) -> Lookups<'_> {
        Lookups::new(&self.code, layout, self.collude, self.shards)
    }

    /// Lays the records of `spill` out in blocks, and stages each server's share of them.
    pub(super) fn write_base(
        &self,
        spill: Spill,
        format: FormatVersion,
        planner: ShapePlanner,
        output: &Output,
        report: &mut BuildReporter,
    ) -> Result<StagedBase> {
        let is_compact = format.layout() == Layout::Compact;
        let records = spill.records;
        let fingerprint_bytes = spill.keying.fingerprint_bytes();
        let may_choose = self.heeds_advice && self.hiding.is_none();
        let is_compressed = self.compress || may_choose && percent_left(&spill).is_some();
        let could_compress = is_compact && !is_compressed && fingerprint_bytes.is_none();
        let compressed_percent = if could_compress { percent_left(&spill) } else { None };

        let packer = Packer::new(fingerprint_bytes, is_compressed.then_some(&spill.sample));
        let writer = LayerWriter::new(output.staging(), &self.signing, format);
        let mut compact_bytes = None;
        let planned = writer.plan(spill, &packer, planner, report, |contents| {
            if !is_compact
                && let Ok(compact) =
                    ShapePlanner::new(self.lookups(Layout::Compact), Tune::Bytes, None)
            {
                compact_bytes = compact.foresee(contents);
            }
        })?;

        let price = planned.price.clone();
        let compact_bytes = compact_bytes.filter(|&bytes| 2 * bytes < price.bytes());
        let layer = writer.write(planned, 0, report)?;
        Ok(StagedBase { layer, records, is_compressed, price, compact_bytes, compressed_percent })
    }

    /// The unsigned manifest of `table` as version number `sequence`, which stands by those from
    /// `oldest` on.
    pub(super) fn body(
        &self,
        table: &NewTable,
        base: &StagedBase,
        format: FormatVersion,
        sequence: u64,
        oldest: Option<u64>,
    ) -> Result<Body> {
        let code = &self.code;
        let is_matrix = code.to_string() == manifest::MATRIX;
        let is_compact = format.layout() == Layout::Compact;
        Ok(Body {
            name: self.name.clone(),
            sequence,
            oldest,
            pace: self.pace.map(Pace::new).transpose()?,
            field: code.field().to_string(),
            code: code.to_string(),
            generator: is_matrix.then(|| code.generator().iter_rows().map(Vec::from).collect()),
            records: base.records,
            schema: table.schema.clone(),
            matching: table.keying.matching.clone(),
            compression: base.is_compressed.then_some(Compression::Fsst),
            fingerprints: table.keying.fingerprints.clone(),
            hidden: None,
            collude: (is_compact && self.collude > 1).then_some(self.collude),
            base: base.layer.clone(),
            patch: None,
            patches: Vec::new(),
            publisher: None,
        })
    }
}

/// The percentage of `spill` that compression would leave, if it would save a third.
fn percent_left(spill: &Spill) -> Option<u64> {
    if spill.bytes() <= MIN_COMPRESSIBLE_BYTES {
        return None;
    }
    let percent = spill.sample.foresee();
    (3 * percent <= 200).then_some(percent)
}
