//! The interface between whatever has records and the build or the update that stores them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};

use super::{choices::KeyChoices, columns};
use crate::{
    error::{Result, ensure},
    table::{Fields, Format, Keying, Manifest, Match, Schema},
};

/// Records that are read once, in order.
///
/// A build calls [`Self::begin_table`] and an update calls [`Self::begin_changes`], and either then
/// takes records until there are none.
pub(crate) trait RecordStream: Send {
    /// Gets ready to fill a new table, and describes that table.
    fn begin_table(&mut self) -> Result<NewTable>;

    /// Gets ready to change `table`, whose keys the records then have. Fails if they do not suit it.
    fn begin_changes(&mut self, table: ExistingTable) -> Result<()>;

    /// Replaces `record` with the next, and says whether there was one. In a table of rules, a record
    /// that states no rule fails the job.
    fn next_record(&mut self, record: &mut Fields) -> Result<bool>;

    fn consumed(&self) -> Consumed;

    /// What to call the taking of these records, in a report of progress.
    fn stage(&self) -> &'static str {
        "reading"
    }

    /// What has been skipped, or kept though it is odd, in the records so far.
    fn warnings(&self) -> Vec<String>;

    /// The way of matching that the keys so far seem meant for, where none was chosen.
    fn suggested_match(&self) -> Option<Match> {
        None
    }

    /// Whether the names in the schema are a guess, and might be a record's own text.
    fn has_guessed_names(&self) -> bool {
        false
    }

    /// For each input so far, a few lines that say what became of its own.
    fn accounts(&self) -> Vec<String> {
        Vec::new()
    }

    /// The dialect that the table should keep, once all the records are read. `None` if they have
    /// shown nothing new.
    fn learned_dialect(&self) -> Option<StoredDialect> {
        None
    }

    /// Refuses these records, which have all been read, as a new edition of their table if they do
    /// not look like one.
    fn vet_edition(&self, _: &Turnover) -> Result<()> {
        Ok(())
    }
}

/// What a new edition would do to its table's keys.
#[derive(Default)]
pub(crate) struct Turnover {
    /// The keys or rules that the table has.
    pub had: u64,
    pub gone: u64,
    pub added: u64,
    /// Keys that the table has, drawn at random. There are none if it stores only fingerprints.
    pub sample: Vec<String>,
    /// Whether the user has said that an input may shrink to any size.
    #[cfg_attr(not(feature = "store"), expect(dead_code))]
    pub may_shrink: bool,
}

/// How much of a stream has been read, before any decompression.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Consumed {
    pub bytes: u64,
    /// The bytes in the whole stream, if that is known.
    pub total: Option<u64>,
}

/// The table that a stream is to fill.
pub(crate) struct NewTable {
    pub schema: Schema,
    pub keying: Keying,
    pub dialect: StoredDialect,
    /// The files or the folders that the records are read from, which the build must not write into.
    pub input_paths: Vec<PathBuf>,
}

/// The table that a stream is to change.
#[derive(Clone, Copy)]
pub(crate) struct ExistingTable<'a> {
    pub manifest: &'a Manifest,
    /// The first releases did not store a dialect, and a recovered folder has lost it.
    pub dialect: Option<&'a StoredDialect>,
}

impl ExistingTable<'_> {
    /// How the table finds the key of a record that is still whole, before any fingerprint replaces it.
    pub fn keying(&self) -> Keying {
        Keying::new(self.manifest.schema(), self.manifest.keying().matching.clone())
    }

    /// Refuses changes that the table cannot store as they are meant. They came in `format`, and are
    /// records of `schema`.
    pub fn admit(&self, format: Format, schema: &Schema, choices: &KeyChoices) -> Result<()> {
        let table = self.manifest.schema();
        let own_format = self.dialect.and_then(StoredDialect::format).unwrap_or(table.format());
        let formats = format!("the changes are read as {format}, and the table is {own_format}");
        ensure!(table.format() == schema.format(), Invalid, "{formats}");

        match (table, schema) {
            (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. }) => ensure!(
                are_same_columns(ours, theirs),
                Invalid,
                "{}the changes have {}, and the table has {}",
                if format == own_format { String::new() } else { formats + ": " },
                describe_header(theirs),
                describe_header(ours)
            ),
            (Schema::Raw { record_size: ours }, Schema::Raw { record_size: theirs }) => ensure!(
                ours == theirs,
                Invalid,
                "the changes have records of {theirs} bytes, and the table of {ours}: only a build can change that"
            ),
            _ => {}
        }
        choices.check_against(self.manifest)
    }
}

fn are_same_columns(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| Schema::same_name(a, b))
}

fn describe_header(names: &[String]) -> String {
    if names.is_empty() {
        "no header".into()
    } else {
        format!("the columns {}", columns::list(names))
    }
}

/// A JSON object that says how a table's records were read, so that changes can be read alike.
///
/// A build keeps it in its folder. Its member `format` names a [`Format`], and the others but
/// `added_rules` and `joined` mean something only to the stream that wrote them.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Box<RawValue>", into = "Box<RawValue>")]
pub(crate) struct StoredDialect {
    json: Box<RawValue>,
    /// The same, parsed once, since a feed consults it for every change. It is null if the text is damaged.
    members: Value,
}

impl From<Box<RawValue>> for StoredDialect {
    fn from(json: Box<RawValue>) -> Self {
        Self { members: serde_json::from_str(json.get()).unwrap_or_default(), json }
    }
}

impl From<StoredDialect> for Box<RawValue> {
    fn from(dialect: StoredDialect) -> Self {
        dialect.json
    }
}

impl StoredDialect {
    pub fn new(dialect: &impl Serialize) -> Self {
        serde_json::value::to_raw_value(dialect).expect("a dialect is a JSON object").into()
    }

    /// The dialect as a `T`, unless it is damaged.
    pub fn parse<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.json.get()).ok()
    }

    /// Whether the table has rules that were worked out from its whole input.
    pub fn has_added_rules(&self) -> bool {
        self.members["added_rules"] == true
    }

    /// Whether the table was built from several inputs.
    pub fn joins_inputs(&self) -> bool {
        self.members["joined"].is_object()
    }

    /// The ciphertext in base64, if this is a hidden table's dialect.
    pub fn sealed(&self) -> Option<String> {
        Some(self.members["sealed"].as_str()?.into())
    }

    pub fn format(&self) -> Option<Format> {
        self.members["format"].as_str()?.parse().ok()
    }
}
