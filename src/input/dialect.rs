//! How a table's input was read, so that changes to it are read alike.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{census::Census, comments::Comments};
use crate::table::{Format, Schema, keys::Matching};

/// The column or the field that names a record's input, in a table that joins several.
pub(super) const INPUT: &str = "input";
/// The columns of a table that joins lists. The last has whatever else a line says.
pub(super) const LIST_COLUMNS: [&str; 3] = ["key", INPUT, "detail"];

/// What a build was told of its input, and what it detected. A build's folder keeps it as JSON.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Dialect {
    pub format: String,
    /// The delimiter of a table of text, as `Options::delimiter` takes it.
    pub delimiter: Option<String>,
    /// What counts as a comment, if the input is a list.
    pub comments: Option<Comments>,
    /// The format that the list would have been taken for, if the user gave another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub looks: Option<String>,
    /// Whether the input was HTML, which the user said to read as lines.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_html: bool,
    /// The kinds of key in the last edition. The first three releases did not record them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<Census>,
    /// The rest of what is known, if the table joins several inputs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub joined: Option<JoinedDialect>,
    /// Whether the last edition gave rules that no one line of it states.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub added_rules: bool,
    /// Whether the user said that no column ends a range.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_extent: bool,
    #[serde(flatten)]
    pub context: Context,

    // The rest are the user's options, under the same names.
    pub comment: Option<String>,
    pub no_quotes: bool,
    pub encoding: Option<String>,
    pub select: Option<String>,
    pub skip_lines: Option<usize>,
    pub pattern: Option<String>,
}

/// What the lines of a list have set for those that follow. Changes are read as if they followed too.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Context {
    /// Whether any input is a policy zone, named or not.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_zone: bool,
    /// The own name of each policy zone.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) zones: BTreeSet<String>,
    /// The lines of rbldnsd's that set its variables and its last default.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) settings: Vec<String>,
}

impl Context {
    /// Takes on what the inputs of a whole table have set. A zone keeps its name if none tells it.
    pub(super) fn learn(&mut self, inputs: &[&Self]) {
        self.has_zone = inputs.iter().any(|input| input.has_zone);
        let zones: BTreeSet<_> = inputs.iter().flat_map(|input| &input.zones).cloned().collect();
        if !zones.is_empty() {
            self.zones = zones;
        }
        // Of several datasets, none has a better claim to its defaults than the others.
        self.settings = if let [only] = inputs { only.settings.clone() } else { Vec::new() };
    }
}

/// How the several inputs of one table were read. Each is read as a new table's input would be.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct JoinedDialect {
    /// The kinds of key in each input of the last edition, by its name.
    pub inputs: BTreeMap<String, Census>,
    /// The forms of those inputs, each once.
    pub forms: Vec<InputForm>,

    // The rest are the user's options, under the same names.
    pub format: Option<String>,
    pub key: Option<String>,
    pub last: Option<String>,
    pub length: Option<String>,
    pub count: Option<String>,
    pub header: Option<bool>,
}

/// How one input of several was written.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct InputForm {
    pub format: String,
    /// `None` unless it is a table.
    pub delimiter: Option<String>,
    /// Its columns in its own order, and its key.
    pub schema: Schema,
    pub matching: Option<Matching>,
}

impl InputForm {
    pub fn is_table(&self) -> bool {
        self.delimiter.is_some()
    }
}

/// The existing table that an input's records are for.
#[derive(Debug, Clone)]
pub(crate) struct DestinationTable {
    pub(super) schema: Schema,
    /// How the table's input was read. The first releases did not record it.
    pub(super) dialect: Option<Dialect>,
    /// Whether the records are to replace all of the table's.
    pub(super) is_edition: bool,
}

impl DestinationTable {
    /// The forms of the table's inputs, if it joins several.
    pub(super) fn forms(&self) -> &[InputForm] {
        let joined = self.dialect.as_ref().and_then(|own| own.joined.as_ref());
        joined.map_or(&[], |joined| &joined.forms)
    }

    /// Whether the table was built from several inputs. Without its dialect, only its columns tell.
    pub(super) fn joins_inputs(&self) -> bool {
        self.dialect.as_ref().map_or(is_of_lists(&self.schema), |own| own.joined.is_some())
    }
}

/// Whether a table of this `schema` joins lists.
pub(super) fn is_of_lists(schema: &Schema) -> bool {
    matches!(schema, Schema::Csv { columns, key: 0, .. } if *columns == LIST_COLUMNS)
}

impl Dialect {
    /// The bytes at the start of changes by which [`Self::encoding_of`] judges them.
    pub const HEAD_BYTES: usize = 64 << 10;

    pub fn format(&self) -> Option<Format> {
        self.format.parse().ok()
    }

    /// The encoding of changes whose first [`Self::HEAD_BYTES`] are `head`. It is the table's, unless
    /// they are plainly UTF-8, as what `echo` writes is.
    pub fn encoding_of(&self, head: &[u8]) -> Option<&str> {
        let is_whole = head.len() < Self::HEAD_BYTES;
        let is_utf8 = match str::from_utf8(head) {
            Ok(_) => true,
            // A head that is cut off may end within a character.
            Err(cause) => !is_whole && cause.error_len().is_none(),
        };
        let is_plain = is_utf8 && !head.contains(&0) && (is_whole || !head.is_ascii());
        if is_plain { None } else { self.encoding.as_deref() }
    }

    /// The table's delimiter, if the first row of changes that begin with `head` has it too. They may
    /// come in another dialect of CSV, such as that of an export or a workbook.
    pub fn delimiter_of(&self, head: &str) -> Option<&str> {
        let delimiter = self.delimiter.as_deref()?;
        let first_row = head.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
        let is_alike = delimiter == "none" || first_row.is_some_and(|row| row.contains(delimiter));
        is_alike.then_some(delimiter)
    }
}
