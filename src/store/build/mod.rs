//! Turns an input into shares, in bounded memory.
//!
//! The records are spilled to disk and sorted: by the hashes of their keys, or as rules in
//! `ordered`. `shape` then assigns them to blocks, each of which gets a signature or a Merkle path and is
//! erasure-coded.

mod buckets;
mod changes;
mod contents;
mod encode;
mod fingerprints;
mod histogram;
mod layer;
mod ordered;
mod output;
mod packer;
mod payloads;
mod positions;
mod price;
mod room;
mod scratch;
mod sealer;
mod shape;
mod sort;
mod spill;
mod tune;
mod two_choice;
mod update;

use std::{path::PathBuf, time::Duration};

use self::{
    fingerprints::Fingerprinter,
    layer::LayerWriter,
    output::{Output, Settings},
    packer::Packer,
    price::Lookups,
    shape::Planner,
    spill::Spill,
};
pub use self::{
    price::{Shape, has_row_blocks},
    shape::shape,
    tune::Tune,
    update::{Update, Updated},
};
use super::{Progress, SecretKey, secret::Signing};
use crate::{
    code::Code,
    error::{Hint, Result, ensure},
    field::Field,
    input::Input,
    table::{
        Features, FormatVersion, Layout, Manifest, Match, Schema,
        manifest::{self, Body},
        packing::Compression,
    },
};

/// Once this much is spilled, a build begins to check that the disk will hold the rest.
const FIRST_LOOK_BYTES: u64 = 64 << 20;

/// Builds a database in a folder, or adds a version to the one that is there.
///
/// The folder gets `manifest.json` and a share for each server: `server-0`, `server-1`, and so on.
/// A build that fails or is killed leaves the version before it whole.
///
/// ```
/// use pirx::input::{Input, Options};
/// use pirx::store::{Build, Share};
///
/// let folder = tempfile::tempdir()?;
/// let csv = "symbol,name\nFe,iron\nAu,gold\n".as_bytes();
/// let input = Input::from_reader("metals.csv", csv, &Options::default())?;
/// let built = Build::new(input, folder.path()).run()?;
/// assert_eq!(Share::open(folder.path().join("server-0"))?.manifest(), &built.manifest);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Build<'a> {
    input: Input,
    out: PathBuf,
    name: String,
    code: Code,
    layout: Option<Layout>,
    compress: bool,
    pub(super) fingerprint_bytes: Option<usize>,
    collude: usize,
    tune: Tune,
    row_bytes: Option<usize>,
    shards: usize,
    signing: Signing,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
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
    /// The bytes of queries in one lookup by that scheme, whatever the key.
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
    /// The first three keys that were stored, by which a misread input shows. Of a rule, it is the
    /// first key that the rule covers.
    pub first_keys: Vec<String>,
    /// The way of matching that the keys seem meant for, where none was chosen.
    pub suggested_match: Option<Match>,
}

/// Where the stages of a build tell what they do and what they find.
struct Report<'a> {
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
    warnings: Vec<String>,
}

impl Report<'_> {
    fn keyless(&mut self, records: u64) {
        let have = if records == 1 { "record has" } else { "records have" };
        let warning =
            format!("{records} {have} an empty key: stored and exported, but found by no lookup");
        self.warnings.extend((records > 0).then_some(warning));
    }

    fn step(&mut self, stage: &'static str, done: u64, total: impl Into<Option<u64>>) {
        (self.progress)(Progress { stage, done, total: total.into() });
    }
}

impl<'a> Build<'a> {
    /// The code that a build uses unless it is given another.
    pub const DEFAULT_CODE: &'static str = "rs:n=4,k=2";

    /// A build of `input` into the folder `out`.
    pub fn new(input: Input, out: impl Into<PathBuf>) -> Self {
        Self {
            name: input.name().into(),
            input,
            out: out.into(),
            code: Code::new(Self::DEFAULT_CODE, &Field::default()).expect("the default is valid"),
            layout: None,
            compress: false,
            fingerprint_bytes: None,
            collude: 1,
            tune: Tune::default(),
            row_bytes: None,
            shards: 1,
            signing: Signing::default(),
            progress: Box::new(drop),
        }
    }

    /// Names the database. The default is the input's name.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Chooses the code, and with it the field.
    pub fn code(self, code: Code) -> Self {
        Self { code, ..self }
    }

    /// Chooses the layout. The default is the classic one, which every release reads, unless
    /// rules, compression, fingerprints or [`Tune::Rate`] need the compact one.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// Compresses each record, which makes shares smaller and servers that much faster. It writes
    /// format 3.
    pub fn compress(self, compress: bool) -> Self {
        Self { compress, ..self }
    }

    /// Stores 80 bits of a salted hash in place of each key. It writes format 3.
    ///
    /// A record then comes back with the key that was asked, and an export can give only those bits.
    /// [`Manifest::fingerprint_bits`] has the chance of a wrong match.
    pub fn fingerprints(self, fingerprints: bool) -> Self {
        Self { fingerprint_bytes: fingerprints.then_some(fingerprints::BYTES), ..self }
    }

    /// Shapes the table for lookups that stay private when up to `servers` servers collude. The default is 1.
    pub fn collude(self, servers: usize) -> Self {
        Self { collude: servers, ..self }
    }

    /// Chooses what the table is shaped for. An update that rebuilds the base keeps to it.
    pub fn tune(self, tune: Tune) -> Self {
        Self { tune, ..self }
    }

    /// Fixes the length of a row. The default is the one that suits [`Self::tune`].
    pub fn row_bytes(self, row_bytes: usize) -> Self {
        Self { row_bytes: Some(row_bytes), ..self }
    }

    /// Cuts each share into `shards` ranges of rows, each of which can be served alone.
    pub fn shards(self, shards: usize) -> Self {
        Self { shards, ..self }
    }

    /// Signs the manifest with `key`, which needs the compact layout. The same records and key then
    /// give the same shares, except in format 3.
    pub fn sign(mut self, key: SecretKey) -> Self {
        self.signing.key = Some(key);
        self
    }

    /// Makes the signature expire once `lifetime` has passed since the build.
    pub fn expires(mut self, lifetime: Duration) -> Self {
        self.signing.lifetime = Some(lifetime);
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// The format version that the table needs in `layout`.
    fn format(&self, layout: Layout) -> FormatVersion {
        let features = Features {
            rules: self.input.keying().matching.is_some(),
            compression: self.compress,
            fingerprints: self.fingerprint_bytes.is_some(),
        };
        FormatVersion::needed_for(layout, features)
    }

    /// The layout, if the settings go together.
    fn check(&self) -> Result<Layout> {
        manifest::check_name(&self.name)?;
        let can_be_classic = self.format(Layout::Classic).layout() == Layout::Classic;
        let needs_compact = !can_be_classic || self.tune == Tune::Rate;
        let layout = self.layout.or(needs_compact.then_some(Layout::Compact)).unwrap_or_default();
        let is_compact = layout == Layout::Compact;
        let Signing { key, lifetime } = &self.signing;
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
        ensure!(
            self.fingerprint_bytes.is_none() || self.input.keying().matching.is_none(),
            Invalid,
            hint = Hint::Fingerprints,
            "{hint} cannot go with {}, since a client must read a rule to tell what it covers",
            Hint::Matching
        );
        if let (&Schema::Raw { record_size }, (_, bytes)) =
            (self.input.schema(), self.input.progress())
        {
            ensure!(
                self.fingerprint_bytes.is_none(),
                Invalid,
                hint = Hint::Fingerprints,
                "raw records store no keys, so {hint} would save nothing"
            );
            spill::check_count(
                bytes.unwrap_or(0).div_ceil(record_size as u64),
                self.format(layout),
            )?;
        }
        Ok(layout)
    }

    /// Spills the whole input, and returns its first keys.
    fn read(
        input: &mut Input,
        spill: &mut Spill,
        report: &mut Report,
        check_room: impl Fn(&Spill, f64) -> Result<()>,
    ) -> Result<Vec<String>> {
        let keying = spill.keying.clone();
        let is_raw = matches!(input.schema(), Schema::Raw { .. });
        let mut fingerprinter = Fingerprinter::new(&keying);
        let mut first_keys = Vec::new();
        let mut next_look = FIRST_LOOK_BYTES;
        spill::read(input, report, |record, progress| {
            if first_keys.len() < 3 {
                let key =
                    if is_raw { spill.records.to_string() } else { keying.example(record)? };
                first_keys
                    .extend(Some(key).filter(|key| !key.is_empty() && !first_keys.contains(key)));
            }
            if let Some((done, total)) = progress.filter(|_| spill.bytes() >= next_look) {
                next_look += next_look / 4;
                // The rest of an input may hold fewer records than its start, but hardly by half.
                check_room(
                    spill,
                    total.map_or(1.0, |total| (1.0 + total as f64 / done as f64) / 2.0),
                )?;
            }
            spill.push(fingerprinter.apply(record)?)
        })?;
        report.keyless(fingerprinter.keyless);
        ensure!(
            spill.records > 0,
            Invalid,
            "the input has no records, and a table needs at least one{}",
            report.warnings.iter().map(|warning| format!("\n{warning}")).collect::<String>()
        );
        ensure!(
            !first_keys.is_empty() || keying.matching.is_none(),
            Invalid,
            "every rule is an exception, so no key could be found"
        );
        ensure!(
            !first_keys.is_empty(),
            Invalid,
            hint = Hint::Key,
            "no record has a key, so none could be found: give {hint} or {}",
            Hint::Format
        );
        Ok(first_keys)
    }

    /// Reads the whole input and writes the shares.
    pub fn run(self) -> Result<Built> {
        let layout = self.check()?;
        let format = self.format(layout);
        let Self { mut input, name, code, compress, collude, shards, signing, progress, .. } = self;
        let is_compact = layout == Layout::Compact;
        let lookups = Lookups::new(&code, layout, collude, shards);
        let planner = Planner::new(lookups, self.tune, self.row_bytes)?;
        let mut output = Output::open(&self.out, &name, input.path())?;
        signing.check(output.current().and_then(Manifest::publisher))?;
        let report = &mut Report { progress, warnings: Vec::new() };

        let mut keying = input.keying().clone();
        keying.fingerprints = self.fingerprint_bytes.map(fingerprints::draw);
        let mut spill = Spill::new(keying.clone(), format, output.staging(), &signing)?;
        let check_room =
            |spill: &Spill, scale| room::check(output.staging(), spill, scale, compress, &code);
        let first_keys = Self::read(&mut input, &mut spill, report, check_room)?;
        check_room(&spill, 1.0)?;
        let records = spill.records;
        let mut compact_bytes = None;
        // Below this, the compressor's table would be much of what it saves.
        let may_shrink =
            is_compact && !compress && keying.fingerprints.is_none() && spill.bytes() > 64 << 10;
        let percent_left =
            may_shrink.then(|| spill.sample.foresee()).filter(|&left| 3 * left <= 200);

        let packer = Packer::new(self.fingerprint_bytes, compress.then_some(&spill.sample));
        let writer = LayerWriter::new(&output, &signing, format);
        let planned = writer.plan(spill, &packer, planner, report, |contents| {
            let compact =
                (!is_compact).then(|| Lookups::new(&code, Layout::Compact, collude, shards));
            compact_bytes = compact.and_then(|compact| {
                Planner::new(compact, Tune::Bytes, None).ok()?.foresee(contents)
            });
        })?;
        let price = planned.price.clone();
        let base = writer.write(planned, 0, report)?;
        let shape = Shape::of(&base);

        let is_matrix = code.to_string() == manifest::MATRIX;
        let mut body = Body {
            name,
            sequence: output.next_sequence(),
            field: code.field().to_string(),
            code: code.to_string(),
            generator: is_matrix.then(|| code.generator().iter_rows().map(Vec::from).collect()),
            records,
            schema: input.schema().clone(),
            matching: keying.matching,
            compression: compress.then_some(Compression::Fsst),
            fingerprints: keying.fingerprints,
            collude: (is_compact && collude > 1).then_some(collude),
            base,
            patch: None,
            publisher: None,
        };
        signing.apply(&mut body)?;
        let manifest = Manifest::new(body)?;
        let takes_patches = is_compact && manifest.schema().takes_patches();
        output.stage_settings(Settings { tune: self.tune })?;
        output.publish(&manifest, takes_patches.then(|| input.dialect()), report)?;
        report.warnings.extend(manifest.overhead_warning());

        let rows = (shape.parts * shape.words) as u64 * code.generator().columns() as u64;
        let stored_bytes = rows * shape.row_bytes as u64;
        Ok(Built {
            manifest,
            stored_bytes,
            compressed_bytes: percent_left.map(|left| stored_bytes / 100 * left),
            scheme: price.scheme,
            bytes_up: price.bytes_up,
            bytes_down: price.bytes_down,
            compact_bytes: compact_bytes.filter(|&bytes| 2 * bytes < price.bytes()),
            warnings: std::mem::take(&mut report.warnings),
            first_keys,
            suggested_match: input.suggested_match(),
        })
    }
}
