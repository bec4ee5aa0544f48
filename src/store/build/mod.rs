//! Turns an input into shares, in bounded memory.
//!
//! The records are spilled to disk and sorted: by the hashes of their keys, or as rules in
//! `ordered`. A shape then says which of them each block holds, and the blocks are sealed and encoded.

mod changes;
mod choices;
mod contents;
mod encode;
mod histogram;
mod layer;
mod ordered;
mod output;
mod payloads;
mod price;
mod scratch;
mod sealer;
mod shape;
mod sort;
mod spill;
mod update;

use std::{path::PathBuf, time::Duration};

use self::{layer::Mill, output::Output, price::Lookups, shape::Planner, spill::Spill};
pub use self::{
    price::{Shape, has_row_blocks},
    shape::shape,
    update::{Update, Updated},
};
use super::{Progress, SecretKey, secret::Signing};
use crate::{
    code::Code,
    error::{Result, ensure},
    field::Field,
    input::Input,
    table::{
        Layout, Manifest, Match, Schema,
        manifest::{self, Body},
    },
};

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
    collude: usize,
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
    /// The default scheme, against as many servers as the table is shaped for.
    pub scheme: &'static str,
    /// The bytes of queries in one lookup by that scheme, whatever the key.
    pub bytes_up: u64,
    /// The bytes of answers in that lookup.
    pub bytes_down: u64,
    /// About the bytes that it would move in a compact table, where that is less than half.
    pub compact_bytes: Option<u64>,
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
            collude: 1,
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

    /// Chooses the layout. The default is the classic one, which every release reads, unless the
    /// input is of rules: those need the compact one.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// Shapes the table for lookups that are private against so many servers: 1 unless set.
    pub fn collude(self, servers: usize) -> Self {
        Self { collude: servers, ..self }
    }

    /// Fixes the length of a row. The default is the one that makes a lookup cheapest.
    pub fn row_bytes(self, row_bytes: usize) -> Self {
        Self { row_bytes: Some(row_bytes), ..self }
    }

    /// Cuts each share into so many ranges of rows, each of which can be served alone.
    pub fn shards(self, shards: usize) -> Self {
        Self { shards, ..self }
    }

    /// Signs the manifest, which needs the compact layout. The same records and key then give the
    /// same shares, unless they are rules.
    pub fn sign(mut self, key: SecretKey) -> Self {
        self.signing.key = Some(key);
        self
    }

    /// Makes the signature expire so long after the build.
    pub fn expires(mut self, lifetime: Duration) -> Self {
        self.signing.lifetime = Some(lifetime);
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Reads the whole input and writes the shares.
    pub fn run(self) -> Result<Built> {
        let Self {
            mut input,
            out,
            name,
            code,
            layout,
            collude,
            row_bytes,
            shards,
            signing,
            progress,
        } = self;
        manifest::check_name(&name)?;
        let matching = input.keying().matching.clone();
        let layout = layout.or(matching.as_ref().map(|_| Layout::Compact)).unwrap_or_default();
        let is_compact = layout == Layout::Compact;
        ensure!(
            is_compact || matching.is_none(),
            Invalid,
            "a classic table matches keys only exactly: with --match, leave out --layout classic"
        );
        ensure!(
            is_compact || signing.key.is_none() && signing.lifetime.is_none(),
            Invalid,
            "a classic table has no room for a signature: --sign and --expires need --layout compact"
        );
        let lookups = Lookups::new(&code, layout, collude, shards);
        let planner = Planner::new(lookups, row_bytes)?;
        let output = Output::open(&out, &name, input.path())?;
        signing.check(output.current().and_then(Manifest::publisher))?;
        let report = &mut Report { progress, warnings: Vec::new() };

        let schema = input.schema().clone();
        let mut spill = Spill::new(input.keying().clone(), output.staging(), &signing)?;
        let mut first_keys = Vec::new();
        spill::read(&mut input, report, |record| {
            if first_keys.len() < 3 {
                let is_raw = matches!(schema, Schema::Raw { .. });
                let key = if is_raw {
                    spill.records.to_string()
                } else {
                    spill.keying.example(record)?
                };
                first_keys
                    .extend(Some(key).filter(|key| !key.is_empty() && !first_keys.contains(key)));
            }
            spill.push(record)
        })?;
        let (records, mut compact_bytes) = (spill.records, None);
        ensure!(records > 0, Invalid, "the input has no records, and a table needs at least one");
        ensure!(
            !first_keys.is_empty(),
            Invalid,
            "{}",
            match matching {
                Some(_) => "every rule is an exception, so no key could be found",
                None => "no record has a key, so none could be found: give --key or --format",
            }
        );
        let mill = Mill { output: &output, publisher: signing.key.as_ref() };
        let planned = mill.plan(spill, planner, report, |contents| {
            let compact =
                (!is_compact).then(|| Lookups::new(&code, Layout::Compact, collude, shards));
            compact_bytes =
                compact.and_then(|compact| Planner::new(compact, None).ok()?.foresee(contents));
        })?;
        let price = planned.price.clone();
        let base = mill.write(planned, 0, report)?;
        let shape = Shape::of(&base);

        let is_matrix = code.to_string() == manifest::MATRIX;
        let mut body = Body {
            name,
            sequence: output.next_sequence(),
            field: code.field().to_string(),
            code: code.to_string(),
            generator: is_matrix.then(|| code.generator().iter_rows().map(Vec::from).collect()),
            records,
            schema,
            matching,
            collude: (is_compact && collude > 1).then_some(collude),
            base,
            patch: None,
            publisher: None,
        };
        signing.apply(&mut body)?;
        let manifest = Manifest::new(body)?;
        let takes_patches = is_compact && manifest.schema().takes_patches();
        output.publish(&manifest, takes_patches.then(|| input.dialect()), report)?;
        report.warnings.extend(manifest.overhead_warning());

        let rows = (shape.parts * shape.words) as u64 * code.generator().columns() as u64;
        Ok(Built {
            manifest,
            stored_bytes: rows * shape.row_bytes as u64,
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
