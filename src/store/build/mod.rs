//! Turns a stream of records into shares, in bounded memory.
//!
//! `intake` spills the records to disk, where they are sorted: by the hashes of their keys, or as rules in
//! `ordered`. `shape` then assigns them to blocks, each of which gets a signature or a Merkle path and is
//! erasure-coded. `output` makes the result the folder's newest version. In a hidden table, `hide` comes
//! before all of that.

mod buckets;
mod changes;
mod contents;
mod encode;
mod fingerprints;
mod hide;
mod histogram;
mod intake;
mod layer;
mod ordered;
mod output;
mod packer;
mod payloads;
mod positions;
mod price;
mod read_ahead;
mod room;
mod scratch;
mod sealer;
mod shape;
mod sort;
mod spill;
mod tune;
mod two_choice;
mod update;
mod upkeep;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use self::{
    hide::{Hider, Scope},
    intake::IfEmpty,
    layer::LayerWriter,
    output::{Output, Settings},
    packer::Packer,
    price::{Lookups, Price},
    shape::ShapePlanner,
    spill::Spill,
};
pub use self::{
    price::{Shape, has_row_blocks},
    shape::shape,
    tune::Tune,
    update::{Feed, Update, Updated},
};
use super::{Hiding, Progress, SecretKey, secret::Signing};
use crate::{
    code::Code,
    error::{Hint, Result, ensure},
    field::Field,
    hiding::prf,
    records::{NewTable, RecordStream, Records, StoredDialect},
    table::{
        Features, FormatVersion, Layer, Layout, Manifest, Match, Pace, Schema,
        manifest::{self, Body},
        packing::Compression,
    },
};

/// The fewest bytes of records for which a build says what compression would save. Below this, the
/// compressor's own table would be much of the saving.
const MIN_COMPRESSIBLE_BYTES: u64 = 64 << 10;

/// Builds a database in a folder, or adds a version to the one that is there.
///
/// The folder gets `manifest.json` and a share for each server: `server-0`, `server-1`, and so on.
/// A build that fails or is killed leaves the version before it whole.
///
/// It begins from a program's values with [`Self::from_records`], or from a file with `Build::new`.
///
/// ```
/// use pirx::store::{Build, Records, Share};
///
/// let folder = tempfile::tempdir()?;
/// let metals = Records::rows(["symbol", "name"], [["Fe", "iron"], ["Au", "gold"]].map(Ok));
/// let built = Build::from_records("metals", metals, folder.path()).run()?;
/// assert_eq!(Share::open(folder.path().join("server-0"))?.manifest(), &built.manifest);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Build<'a> {
    stream: Box<dyn RecordStream + 'a>,
    out: PathBuf,
    pub(super) recipe: Recipe,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// All that a [`Build`] has been told about the table, besides its records.
pub(super) struct Recipe {
    name: String,
    code: Code,
    layout: Option<Layout>,
    compress: bool,
    pub fingerprint_bytes: Option<usize>,
    collude: usize,
    tune: Tune,
    row_bytes: Option<usize>,
    shards: usize,
    pace: Option<Duration>,
    if_empty: IfEmpty,
    signing: Signing,
    hiding: Option<Hiding>,
    /// See [`Build::heed_advice`].
    heeds_advice: bool,
}

/// What a build made.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Built {
    /// The new version.
    pub manifest: Manifest,
    /// The bytes of data in all shares together.
    pub stored_bytes: u64,
    /// The scheme that a lookup uses by default, against as many colluding servers as the table is
    /// shaped for.
    pub scheme: &'static str,
    /// The bytes of queries in one lookup by that scheme, whatever the key, with any request to a gate.
    pub bytes_up: u64,
    /// The bytes of answers in that lookup.
    pub bytes_down: u64,
    /// Roughly the bytes that a lookup would move in a compact table, if that is under half of what it moves.
    pub compact_bytes: Option<u64>,
    /// Roughly the bytes that all shares would take with [`Build::compress`], if the table is
    /// compact and that saves a third.
    pub compressed_bytes: Option<u64>,
    /// What the user should know about the input or the result.
    pub warnings: Vec<String>,
    /// For each input, a few lines that say what became of its own. They repeat the warnings about
    /// lines that were skipped.
    pub accounts: Vec<String>,
    /// The first three keys that were stored, by which a misread input shows. Of a rule, it is the
    /// first key that the rule covers.
    pub first_keys: Vec<String>,
    /// The way of matching that the keys seem meant for, where none was chosen.
    pub suggested_match: Option<Match>,
}

/// Where the stages of a build tell what they do and what they find.
struct BuildReporter<'a> {
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
    warnings: Vec<String>,
    accounts: Vec<String>,
    /// The dialect that a new edition has shown.
    dialect: Option<StoredDialect>,
}

impl<'a> BuildReporter<'a> {
    fn new(progress: Box<dyn FnMut(Progress) + Send + 'a>, warnings: Vec<String>) -> Self {
        Self { progress, warnings, accounts: Vec::new(), dialect: None }
    }

    /// Warns that this many `records` have no key, unless that is none.
    fn keyless(&mut self, records: u64) {
        if records == 0 {
            return;
        }
        let have = if records == 1 { "record has" } else { "records have" };
        self.warnings.push(format!(
            "{records} {have} an empty key: stored and exported, but found by no lookup"
        ));
    }

    fn step(&mut self, stage: &'static str, done: u64, total: impl Into<Option<u64>>) {
        (self.progress)(Progress { stage, done, total: total.into() });
    }
}

impl<'a> Build<'a> {
    /// The code that a build uses unless it is given another.
    pub const DEFAULT_CODE: &'static str = "rs:n=4,k=2";

    /// A build of a database called `name` from `records`, into the folder `out`.
    pub fn from_records(
        name: impl Into<String>,
        records: Records<'a>,
        out: impl Into<PathBuf>,
    ) -> Self {
        Self::from_stream(name.into(), records.into_stream(), out.into())
    }

    pub(crate) fn from_stream(
        name: String,
        stream: Box<dyn RecordStream + 'a>,
        out: PathBuf,
    ) -> Self {
        let recipe = Recipe {
            name,
            code: Code::new(Self::DEFAULT_CODE, &Field::default()).expect("the default is valid"),
            layout: None,
            compress: false,
            fingerprint_bytes: None,
            collude: 1,
            tune: Tune::default(),
            row_bytes: None,
            shards: 1,
            pace: None,
            if_empty: IfEmpty::Refuse,
            signing: Signing::default(),
            hiding: None,
            heeds_advice: false,
        };
        Self { stream, out, recipe, progress: Box::new(drop) }
    }

    /// Names the database. The default is the input's name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.recipe.name = name.into();
        self
    }

    /// Chooses the code, and with it the field.
    pub fn code(mut self, code: Code) -> Self {
        self.recipe.code = code;
        self
    }

    /// Chooses the layout. The default is the classic one, which every release reads, unless
    /// rules, compression, fingerprints or [`Tune::Rate`] need the compact one.
    pub fn layout(mut self, layout: Layout) -> Self {
        self.recipe.layout = Some(layout);
        self
    }

    /// Compresses each record, which makes shares smaller and servers that much faster. It writes
    /// format 3.
    pub fn compress(mut self, compress: bool) -> Self {
        self.recipe.compress = compress;
        self
    }

    /// Stores 80 bits of a salted hash in place of each key. It writes format 3.
    ///
    /// A record then comes back with the key that was asked, and an export can give only those bits.
    /// [`Manifest::fingerprint_bits`] has the chance of a wrong match.
    pub fn fingerprints(mut self, fingerprints: bool) -> Self {
        self.recipe.fingerprint_bytes = fingerprints.then_some(fingerprints::BYTES);
        self
    }

    /// Shapes the table for lookups that stay private when up to `servers` servers collude. The default is 1.
    pub fn collude(mut self, servers: usize) -> Self {
        self.recipe.collude = servers;
        self
    }

    /// Chooses what the table is shaped for. An update that rebuilds the base keeps to it.
    pub fn tune(mut self, tune: Tune) -> Self {
        self.recipe.tune = tune;
        self
    }

    /// Fixes the length of a row. The default is the one that suits [`Self::tune`].
    pub fn row_bytes(mut self, row_bytes: usize) -> Self {
        self.recipe.row_bytes = Some(row_bytes);
        self
    }

    /// Cuts each share into `shards` ranges of rows, each of which can be served alone.
    pub fn shards(mut self, shards: usize) -> Self {
        self.recipe.shards = shards;
        self
    }

    /// States that the table changes about once every `interval`. It writes format 4.
    ///
    /// Followers ask that often. Under half an hour, updates keep a stack of two patches, and under a
    /// minute of three, so that a change costs in proportion to its size. Each patch adds to every lookup.
    pub fn pace(mut self, interval: Duration) -> Self {
        self.recipe.pace = Some(interval);
        self
    }

    /// Accepts a source without any record, for a table that changes will fill. It needs [`Self::pace`].
    pub fn allow_empty(mut self, allow_empty: bool) -> Self {
        self.recipe.if_empty = if allow_empty { IfEmpty::Allow } else { IfEmpty::Refuse };
        self
    }

    /// Signs the manifest with `key`, which needs the compact layout. The same records and key then
    /// give the same shares, except from format 3 on.
    pub fn sign(mut self, key: SecretKey) -> Self {
        self.recipe.signing.key = Some(key);
        self
    }

    /// Makes the signature expire once `lifetime` has passed since the build.
    pub fn expires(mut self, lifetime: Duration) -> Self {
        self.recipe.signing.lifetime = Some(lifetime);
        self
    }

    /// Hides the keys and the records from everyone who has not asked the publisher's gate for them. It
    /// needs [`Self::sign`], and writes format 4.
    ///
    /// Rules and raw records cannot be hidden. The names of the columns and the number of keys stay public.
    pub fn hide(mut self, hiding: Hiding) -> Self {
        self.recipe.hiding = Some(hiding);
        self
    }

    /// Acts on what a build otherwise only reports: it compresses the records if that pays, and
    /// refuses keys that look like rules until it is told how they match.
    pub(crate) fn heed_advice(mut self) -> Self {
        self.recipe.heeds_advice = true;
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Reads all the records and writes the shares.
    pub fn run(self) -> Result<Built> {
        let Self { mut stream, out, recipe, progress } = self;
        let mut report = BuildReporter::new(progress, Vec::new());

        // Refuse what can be refused before the folder is touched.
        let mut table = stream.begin_table()?;
        manifest::check_name(&recipe.name)?;
        recipe.check_hiding(&table, stream.as_ref())?;
        let format = recipe.choose_format(&table)?;
        recipe.check_keys(&table, format, stream.consumed().total)?;
        recipe.check_pace(&table)?;
        let planner =
            ShapePlanner::new(recipe.lookups(format.layout()), recipe.tune, recipe.row_bytes)?;

        let mut output = Output::open(&out, &recipe.name, &table.input_paths)?;
        recipe.signing.check(output.current().and_then(Manifest::publisher))?;
        // What was withdrawn stays withdrawn. Only a classic manifest cannot say so.
        let oldest = output.current().and_then(|last| last.body().oldest);
        let oldest = oldest.filter(|_| format.layout() == Layout::Compact);
        let format = if oldest.is_some() { FormatVersion::with_withdrawal() } else { format };

        let mut hider = recipe.hider(&table, &output, &out)?;
        let mut entries = None;
        let stream: &mut dyn RecordStream = match &mut hider {
            Some(hider) => entries.insert(hider.read(
                vec![stream],
                Scope::Edition,
                &recipe.signing,
                &mut report.progress,
            )?),
            None => stream.as_mut(),
        };

        table.keying.is_hidden = hider.is_some();
        table.keying.fingerprints = recipe.fingerprint_bytes.map(fingerprints::draw);
        let mut spill =
            Spill::new(table.keying.clone(), format, output.staging(), &recipe.signing)?;
        let first_keys =
            intake::read(stream, &mut spill, recipe.if_empty, &mut report, |spill, scale| {
                room::check(output.staging(), spill, scale, recipe.compress, &recipe.code)
            })?;
        let suggested_match = stream.suggested_match();
        if recipe.heeds_advice {
            intake::check_no_rules(suggested_match, &first_keys)?;
        }
        table.dialect = stream.learned_dialect().unwrap_or(table.dialect);
        let base = recipe.write_base(spill, format, planner, &output, &mut report)?;

        let takes_patches = format.layout() == Layout::Compact && table.schema.takes_patches();
        let mut body = recipe.body(&table, &base, format, output.next_sequence(), oldest)?;
        body.hidden = hider.as_ref().map(Hider::member);
        recipe.signing.apply(&mut body)?;
        let manifest = Manifest::new(body)?;
        let row_bytes = recipe.row_bytes.filter(|_| recipe.pace.is_some());
        output.stage_settings(Settings { tune: recipe.tune, row_bytes })?;
        if let Some(hider) = &mut hider {
            table.dialect = hider.seal_dialect(table.dialect);
        }
        output.publish(&manifest, takes_patches.then_some(&table.dialect), &mut report)?;
        report.warnings.extend(manifest.overhead_warning());

        let mut price = base.price;
        let mut first_keys = first_keys;
        if let Some((hider, entries)) = hider.as_mut().zip(entries) {
            report.warnings.extend(hider.note_published(entries.cache));
            first_keys = hider.take_first_keys();
            price.bytes_up += prf::ELEMENT_BYTES as u64;
            price.bytes_down += (prf::ELEMENT_BYTES + prf::PROOF_BYTES) as u64;
        }
        let stored_bytes = stored_bytes(&base.layer, &recipe.code);
        Ok(Built {
            manifest,
            stored_bytes,
            scheme: price.scheme,
            bytes_up: price.bytes_up,
            bytes_down: price.bytes_down,
            compact_bytes: base.compact_bytes,
            compressed_bytes: base.compressed_percent.map(|percent| stored_bytes / 100 * percent),
            warnings: report.warnings,
            accounts: report.accounts,
            first_keys,
            suggested_match,
        })
    }
}

/// A base layer whose files are staged, and what writing it showed.
struct StagedBase {
    layer: Layer,
    records: u64,
    is_compressed: bool,
    price: Price,
    /// See [`Built::compact_bytes`].
    compact_bytes: Option<u64>,
    /// The percentage of the shares that compression would leave, if that is worth saying.
    compressed_percent: Option<u64>,
}

impl Recipe {
    /// The format version of `table`, whose layout must allow all that is asked of it.
    fn choose_format(&self, table: &NewTable) -> Result<FormatVersion> {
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
    fn check_hiding(&self, table: &NewTable, stream: &dyn RecordStream) -> Result<()> {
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
    fn hider(&self, table: &NewTable, output: &Output, out: &Path) -> Result<Option<Hider>> {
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
    fn check_keys(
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
    fn check_pace(&self, table: &NewTable) -> Result<()> {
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
    fn lookups(&self, layout: Layout) -> Lookups<'_> {
        Lookups::new(&self.code, layout, self.collude, self.shards)
    }

    /// Lays the records of `spill` out in blocks, and stages each server's share of them.
    fn write_base(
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
    fn body(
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

/// The bytes of data that `layer` takes in all shares together.
fn stored_bytes(layer: &Layer, code: &Code) -> u64 {
    let rows = (layer.parts.len() * layer.words) as u64 * code.generator().columns() as u64;
    rows * layer.row_bytes as u64
}
