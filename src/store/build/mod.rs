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
mod recipe;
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

use std::{path::PathBuf, time::Duration};

use self::{
    hide::{Hider, Scope},
    intake::IfEmpty,
    output::{Output, Settings},
    recipe::Recipe,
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
    error::Result,
    field::Field,
    hiding::prf,
    records::{RecordStream, Records, StoredDialect},
    table::{FormatVersion, Layer, Layout, Manifest, Match, manifest},
};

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

/// The bytes of data that `layer` takes in all shares together.
fn stored_bytes(layer: &Layer, code: &Code) -> u64 {
    let rows = (layer.parts.len() * layer.words) as u64 * code.generator().columns() as u64;
    rows * layer.row_bytes as u64
}
