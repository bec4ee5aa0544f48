//! A program's values as the records of a table.
//!
//! A reader of files skips what it cannot use, since files hold titles and comments. A program means
//! every value that it gives, so here a value that cannot be stored, or that no lookup would find,
//! is an error.

use std::fmt;

use serde_json::{json, value::RawValue};

use super::{
    choices::KeyChoices,
    cleaner::KeyCleaner,
    columns,
    limits::{MAX_CELLS, too_large},
    stream::{Consumed, ExistingTable, NewTable, RecordStream, StoredDialect},
    tally::{Tally, excerpt},
    write,
};
use crate::{
    error::{Hint, Result, ensure, error},
    table::{
        Fields, Keying, MAX_RECORD_BYTES, Match, Schema,
        keys::{Place, member, rule::Flaw},
    },
};

/// The longest path of a file, as on Linux.
const MAX_PATH_BYTES: usize = 4096;

/// Appends the next value to empty fields, and says whether there was one.
type NextValue<'a> = Box<dyn FnMut(&mut Fields) -> Result<bool> + Send + 'a>;

/// Records from an iterator, to [build](crate::store::Build::from_records) or
/// [update](crate::store::Update::put_records) a table with.
///
/// The iterator is read once, when the job runs, and its values need not fit in memory. Each item is
/// a [`Result`], so that a source that fails half way cannot pass for a shorter table: the job ends
/// with an error of the same kind, and leaves the table as it was. Make such an error with
/// [`Error::new`](crate::Error::new). For values that cannot fail, use `.map(Ok)`.
///
/// No value is skipped. One that is malformed, has an empty key, is over 16 MiB, or should be a rule
/// and is none, ends the job with [`ErrorKind::Invalid`](crate::ErrorKind::Invalid). Errors count
/// records from 1. Several records may have one key, and a lookup then returns them in order.
///
/// ```
/// use pirx::store::{Build, Records};
/// use pirx::table::Match;
///
/// let folder = tempfile::tempdir()?;
/// let rows = [["ads", "ads.example"], ["malware", "bad.example"]];
/// let records = Records::rows(["kind", "domain"], rows.map(Ok)).key("domain").matching(Match::Domain);
/// let built = Build::from_records("blocked", records, folder.path()).run()?;
/// assert_eq!(built.first_keys, ["ads.example", "bad.example"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// [`Self::key`], [`Self::ignore_case`], [`Self::matching`] and [`Self::last`] are the settings of a new
/// table. An update uses its table's settings, and refuses records that ask for others. Messages
/// call these four by the fields of `input::Options` that have the same names.
#[must_use]
pub struct Records<'a> {
    /// The kind of record, before `choices` are applied to it.
    schema: Schema,
    choices: KeyChoices,
    next_value: NextValue<'a>,
}

impl<'a> Records<'a> {
    /// Rows of text, each with a cell for each of `columns`. A lookup returns them as
    /// [`Record::Row`](crate::table::Record::Row).
    ///
    /// With no `columns`, rows may have any number of cells, which go by their numbers from 1. For
    /// an update, the columns must be the table's, in its order.
    pub fn rows<I, R>(columns: impl IntoIterator<Item = impl Into<String>>, rows: I) -> Self
    where
        I: IntoIterator<Item = Result<R>, IntoIter: Send + 'a>,
        R: IntoIterator<Item: AsRef<str>>,
    {
        let columns: Vec<String> = columns.into_iter().map(Into::into).collect();
        let width = columns.len();
        let schema = Schema::Csv { columns, key: 0, ignore_case: false };
        Self::new(schema, rows.into_iter(), move |row, record| push_row(row, width, record))
    }

    /// JSON objects, each as its text. A lookup returns them as
    /// [`Record::Json`](crate::table::Record::Json), on one line.
    ///
    /// A new table needs [`Self::key`], which names a member of each object that is a string or a number.
    pub fn json<I, T>(objects: I) -> Self
    where
        I: IntoIterator<Item = Result<T>, IntoIter: Send + 'a>,
        T: AsRef<str>,
    {
        let schema = Schema::Jsonl { key: String::new(), ignore_case: false };
        Self::new(schema, objects.into_iter(), |text, record| push_object(text.as_ref(), record))
    }

    /// Lines without their endings, each its own key. A lookup returns them as
    /// [`Record::Line`](crate::table::Record::Line).
    pub fn lines<I, T>(lines: I) -> Self
    where
        I: IntoIterator<Item = Result<T>, IntoIter: Send + 'a>,
        T: AsRef<str>,
    {
        let schema = Schema::Lines { ignore_case: false };
        Self::new(schema, lines.into_iter(), |line, record| push_line(line.as_ref(), record))
    }

    /// Files, each a path and its content. The path is the key, and a lookup returns the content as
    /// [`Record::Bytes`](crate::table::Record::Bytes).
    ///
    /// A path is names with `/` between them, none of which is empty, `.` or `..`. An export writes
    /// each file at its path, so it fails if two have the same.
    pub fn files<I, P, C>(files: I) -> Self
    where
        I: IntoIterator<Item = Result<(P, C)>, IntoIter: Send + 'a>,
        P: AsRef<str>,
        C: AsRef<[u8]>,
    {
        let schema = Schema::Files { ignore_case: false };
        Self::new(schema, files.into_iter(), |(path, content), record| {
            push_file(path.as_ref(), content.as_ref(), record)
        })
    }

    /// Records of `record_size` bytes each, whose keys are `0`, `1`, and so on. Only the last may be
    /// shorter. A lookup returns them as [`Record::Bytes`](crate::table::Record::Bytes).
    pub fn raw<I, T>(record_size: usize, records: I) -> Self
    where
        I: IntoIterator<Item = Result<T>, IntoIter: Send + 'a>,
        T: AsRef<[u8]>,
    {
        let mut previous_size = record_size;
        Self::new(Schema::Raw { record_size }, records.into_iter(), move |bytes, record| {
            let bytes = bytes.as_ref();
            check_raw(bytes.len(), previous_size, record_size)?;
            previous_size = bytes.len();
            record.push(bytes);
            Ok(())
        })
    }

    /// Records of `schema`, for which `push` turns each of `values` into fields.
    fn new<T>(
        schema: Schema,
        mut values: impl Iterator<Item = Result<T>> + Send + 'a,
        mut push: impl FnMut(T, &mut Fields) -> Result<()> + Send + 'a,
    ) -> Self {
        let next_value = move |record: &mut Fields| {
            let Some(value) = values.next() else { return Ok(false) };
            push(value?, record)?;
            Ok(true)
        };
        Self { schema, choices: KeyChoices::default(), next_value: Box::new(next_value) }
    }

    /// Names the column of rows, or the member of JSON objects, that holds the key. A column may also
    /// be given by its number from 1, and is by default the first.
    pub fn key(mut self, column: impl Into<String>) -> Self {
        self.choices.key = Some(column.into());
        self
    }

    /// Makes keys match without regard to case. By default case counts.
    pub fn ignore_case(mut self, ignore_case: bool) -> Self {
        self.choices.ignore_case = Some(ignore_case);
        self
    }

    /// Chooses which keys find a record. By default only its own does.
    pub fn matching(mut self, matching: Match) -> Self {
        self.choices.matching = Some(matching);
        self
    }

    /// Names the column or the member that ends the range of addresses or of prefixes which the key
    /// begins. Both ends are included.
    pub fn last(mut self, column: impl Into<String>) -> Self {
        self.choices.last = Some(column.into());
        self
    }

    /// These records, each after `amend` has had it.
    #[cfg(feature = "store")]
    pub(crate) fn amended(self, amend: impl Fn(&mut Fields) -> Result<()> + Send + 'a) -> Self {
        let mut next_value = self.next_value;
        let next_amended = move |record: &mut Fields| {
            let has_record = next_value(record)?;
            if has_record {
                amend(record)?;
            }
            Ok(has_record)
        };
        Self { next_value: Box::new(next_amended), ..self }
    }

    pub(crate) fn into_stream(self) -> Box<dyn RecordStream + 'a> {
        Box::new(ValueStream {
            keying: Keying::new(&self.schema, None),
            records: self,
            count: 0,
            bytes: 0,
            cleaner: KeyCleaner::default(),
            host_bits: Tally::default(),
        })
    }

    /// Reads all the records, and fails if a new table would refuse one.
    pub(crate) fn check(self) -> Result<()> {
        let mut stream = self.into_stream();
        stream.begin_table()?;
        let mut record = Fields::default();
        while stream.next_record(&mut record)? {}
        Ok(())
    }

    /// Refuses a setting that this kind of record cannot have.
    fn check_settings(&self) -> Result<()> {
        let KeyChoices { key, ignore_case, matching, .. } = &self.choices;
        let format = self.schema.format();
        ensure!(
            key.is_none() || matches!(self.schema, Schema::Csv { .. } | Schema::Jsonl { .. }),
            Invalid,
            hint = Hint::Key,
            "{hint} does not apply to the format {format}"
        );

        let Schema::Raw { record_size } = self.schema else { return Ok(()) };
        ensure!(
            *ignore_case != Some(true) && matching.is_none_or(|kind| kind == Match::Exact),
            Invalid,
            "raw records go by their numbers, so they take neither {} nor {}",
            Hint::IgnoreCase,
            Hint::Matching
        );
        ensure!(
            (1..=MAX_RECORD_BYTES).contains(&record_size),
            Invalid,
            "a raw record has from 1 to {MAX_RECORD_BYTES} bytes, and not {record_size}"
        );
        Ok(())
    }

    /// The schema of a new table, with the key and the case that were chosen.
    fn chosen_schema(&self) -> Result<Schema> {
        let key = self.choices.key.as_deref();
        let ignore_case = self.choices.ignore_case.unwrap_or(false);
        Ok(match self.schema.clone() {
            Schema::Csv { columns, .. } => {
                let key = columns::key_index(&columns, MAX_CELLS, key)?;
                Schema::Csv { columns, key, ignore_case }
            }
            Schema::Jsonl { .. } => {
                let key = key.ok_or_else(|| {
                    error!(Invalid, "a table of JSON objects needs `Records::key`")
                })?;
                Schema::Jsonl { key: key.into(), ignore_case }
            }
            Schema::Lines { .. } => Schema::Lines { ignore_case },
            Schema::Files { .. } => Schema::Files { ignore_case },
            raw @ Schema::Raw { .. } => raw,
        })
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records")
            .field("format", &self.schema.format())
            .field("choices", &self.choices)
            .finish_non_exhaustive()
    }
}

/// Adds a row that must have `width` cells, or any number if that is 0.
fn push_row(
    row: impl IntoIterator<Item: AsRef<str>>,
    width: usize,
    record: &mut Fields,
) -> Result<()> {
    for cell in row {
        let cell = cell.as_ref();
        ensure!(
            record.len() < MAX_CELLS,
            Invalid,
            "the row has more cells than the limit of {MAX_CELLS}"
        );
        check_size("the row", record.bytes() + cell.len())?;
        record.push(cell.as_bytes());
    }
    ensure!(
        width == 0 || record.len() == width,
        Invalid,
        "the row must have a cell for each of the {width} columns, and has {}",
        record.len()
    );
    Ok(())
}

fn push_object(text: &str, record: &mut Fields) -> Result<()> {
    check_size("the object", text.len())?;
    let value: &RawValue = serde_json::from_str(text)
        .map_err(|cause| error!(Invalid, "it is not valid JSON: {cause}").with_source(cause))?;
    ensure!(value.get().starts_with('{'), Invalid, "{} is not a JSON object", excerpt(text));
    record.push_with(|line| write::json_on_one_line(value.get(), line));
    Ok(())
}

fn push_line(line: &str, record: &mut Fields) -> Result<()> {
    check_size("the line", line.len())?;
    ensure!(!line.contains(['\n', '\r']), Invalid, "the line {} has a line break", excerpt(line));
    record.push(line.as_bytes());
    Ok(())
}

fn push_file(path: &str, content: &[u8], record: &mut Fields) -> Result<()> {
    let is_plain = |name: &str| !matches!(name, "" | "." | "..") && !name.contains('\0');
    ensure!(
        path.len() <= MAX_PATH_BYTES && path.split('/').all(is_plain),
        Invalid,
        "{} is not a plain path within a folder, of at most {MAX_PATH_BYTES} bytes",
        excerpt(path)
    );
    check_size("the file", content.len())?;
    record.push(path.as_bytes());
    record.push(content);
    Ok(())
}

/// Raw records are stored end to end, so one of another size would shift all that follow it.
fn check_raw(size: usize, previous_size: usize, record_size: usize) -> Result<()> {
    ensure!(
        previous_size == record_size,
        Invalid,
        "it follows a record of {previous_size} bytes, but only the last may have fewer than {record_size}"
    );
    ensure!((1..=record_size).contains(&size), Invalid, "it has {size} bytes, not {record_size}");
    Ok(())
}

fn check_size(what: &str, bytes: usize) -> Result<()> {
    if bytes > MAX_RECORD_BYTES { Err(too_large(what)) } else { Ok(()) }
}

/// [`Records`] as a job reads them.
struct ValueStream<'a> {
    records: Records<'a>,
    /// How the table finds keys. It is settled when the job begins.
    keying: Keying,
    /// The records that have been given out, and their bytes.
    count: u64,
    bytes: u64,
    cleaner: KeyCleaner,
    host_bits: Tally,
}

impl ValueStream<'_> {
    fn read(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        if !(self.records.next_value)(record)? {
            return Ok(false);
        }
        match &self.keying.place {
            Place::Position(_) => return Ok(true),
            Place::Cell(column) => self.cleaner.clean_cell(*column, record),
            Place::Member(name) => {
                check_member(record.text(0)?, name)?;
                self.cleaner.clean_member(name, record)?;
            }
            _ => {}
        }
        self.check_key(record)?;
        Ok(true)
    }

    /// Refuses a record without a key, or without a rule in a table of rules.
    fn check_key(&mut self, record: &Fields) -> Result<()> {
        let key = self.keying.key(record)?;
        ensure!(!key.is_empty(), Invalid, "its key is empty, so no lookup would find it");

        let Some(matching) = &self.keying.matching else { return Ok(()) };
        let last = self.keying.last(record)?;
        let shown = || {
            if last.is_empty() {
                excerpt(&key)
            } else {
                format!("{} to {}", excerpt(&key), excerpt(&last))
            }
        };
        let rule = matching.rule(&key, &last).map_err(|flaw| match flaw {
            Flaw::NoRule => error!(Invalid, "{} is no {} rule", shown(), matching.kind),
            Flaw::Reversed => error!(Invalid, "{} is reversed: the lower end goes first", shown()),
        })?;
        if rule.has_host_bits {
            self.host_bits.add(shown);
        }
        Ok(())
    }
}

/// Refuses a JSON `object` whose member `name` cannot be a key.
fn check_member(object: &str, name: &str) -> Result<()> {
    let Some((before, _)) = member::around(object, name) else {
        return Err(error!(Invalid, "{} has no member {name:?} for its key", excerpt(object)));
    };
    let is_string = before.ends_with('"');
    let is_number = object[before.len()..].starts_with(|c: char| c == '-' || c.is_ascii_digit());
    ensure!(is_string || is_number, Invalid, "its key {name:?} is neither a string nor a number");
    Ok(())
}

impl RecordStream for ValueStream<'_> {
    fn begin_table(&mut self) -> Result<NewTable> {
        self.records.check_settings()?;
        let schema = self.records.chosen_schema()?;
        self.keying = Keying::new(&schema, self.records.choices.rules(schema.format(), &schema)?);
        // Without a dialect of its own, the table would inherit that of an earlier build in its folder.
        let dialect = StoredDialect::new(&json!({ "format": schema.format().to_string() }));
        Ok(NewTable { schema, keying: self.keying.clone(), dialect, input_paths: Vec::new() })
    }

    fn begin_changes(&mut self, table: ExistingTable) -> Result<()> {
        self.records.check_settings()?;
        let Records { schema, choices, .. } = &self.records;
        table.admit(schema.format(), schema, choices)?;
        self.keying = table.keying();
        Ok(())
    }

    fn next_record(&mut self, record: &mut Fields) -> Result<bool> {
        let number = self.count + 1;
        let has_record =
            self.read(record).map_err(|cause| cause.context(format_args!("record {number}")))?;
        if has_record {
            self.count = number;
            self.bytes += record.bytes() as u64;
        }
        Ok(has_record)
    }

    fn consumed(&self) -> Consumed {
        Consumed { bytes: self.bytes, total: None }
    }

    fn warnings(&self) -> Vec<String> {
        let host_bits = self
            .host_bits
            .report("networks with host bits set, kept", "each covers its whole network");
        self.cleaner.warnings().chain(host_bits).collect()
    }
}
