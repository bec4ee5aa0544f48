//! [`Input`]: a reader's records, cleaned and sifted, as the stream that a build or an update reads.

use std::{
    fmt,
    io::Read,
    path::{Path, PathBuf},
};

use super::{
    dialect::Dialect,
    guard::Guard,
    open::{self, Found},
    options::Options,
    packed::Notes,
    reader::{Opened, Reader},
    rules::{RuleSurvey, Sieve},
    source::{self, ByteCount, ByteSource},
};
use crate::{
    error::{Hint, Result, ensure},
    records::{
        Consumed, ExistingTable, KeyChoices, KeyCleaner, NewTable, RecordStream, StoredDialect,
    },
    table::{Fields, Format, Keying, Match, Schema, keys::Place},
};

/// A table that is being read, to be built into shares.
///
/// ```
/// use pirx::{input::{Input, Options}, table::Format};
///
/// let input = Input::from_reader("codes.txt", &b"id;name\n007;Bond\n"[..], &Options::default())?;
/// assert_eq!(input.schema().format(), Format::Csv);
/// # Ok::<(), pirx::Error>(())
/// ```
pub struct Input {
    /// What messages call the input.
    label: String,
    name: String,
    path: Option<PathBuf>,
    detected: Vec<String>,
    dialect: Dialect,
    schema: Schema,
    /// What the options said about keys, which an update checks against its table.
    choices: KeyChoices,
    /// How keys are found: as the options say, or in an update as the table does.
    keying: Keying,
    /// Whether the records are for a table that exists.
    are_changes: bool,

    reader: Box<dyn Reader>,
    count: ByteCount,
    /// The warnings of whatever unpacks the input.
    notes: Notes,

    // Each record passes these in turn.
    cleaner: KeyCleaner,
    /// `None` if the user has said how keys match.
    survey: Option<RuleSurvey>,
    guard: Option<Guard>,
    /// `None` unless keys are rules.
    sieve: Option<Sieve>,
}

impl Input {
    /// Opens a file or a folder, or standard input for `-`, and detects how to read it.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let path = path.as_ref();
        let found = if path.is_dir() || options.format == Some(Format::Files) {
            open::folder(path, options)
        } else {
            ByteSource::open(path).and_then(|source| open::stream(path, source, options))
        };
        let mut input = found
            .and_then(|found| Self::new(path, found))
            .map_err(|cause| cause.context(source::label(path)))?;
        input.path = (!source::is_stdin(path)).then(|| path.into());
        Ok(input)
    }

    /// Reads a stream as if it were a file called `name`.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self> {
        let path = Path::new(name);
        open::stream(path, ByteSource::new(reader, None), options)
            .and_then(|found| Self::new(path, found))
            .map_err(|cause| cause.context(name))
    }

    fn new(path: &Path, found: Found) -> Result<Self> {
        let Found { opened, format, name, options, count, notes, mut detected } = found;
        let Opened { reader, schema } = opened;

        let choices = options.key_choices(&schema);
        let keying = Keying::new(&schema, reader.matching().or(choices.rules(format, &schema)?));
        let has_rules = keying.matching.is_some();
        if has_rules {
            detected.push(format!("each key is a {} rule", keying.kind()));
        }
        let mut dialect = options.to_dialect(format);
        reader.describe(&mut dialect);

        Ok(Self {
            cleaner: KeyCleaner::default(),
            survey: (options.matching.is_none() && !has_rules && format != Format::Files)
                .then(RuleSurvey::default),
            guard: Guard::new(format, &schema, dialect.delimiter.clone(), &options),
            sieve: has_rules.then(Sieve::default),
            label: source::label(path),
            name,
            path: None,
            detected,
            dialect,
            schema,
            choices,
            keying,
            are_changes: options.table.is_some(),
            reader,
            count,
            notes,
        })
    }

    /// The format of the records, and where their keys are.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How the input is being read, in phrases for the user.
    pub fn detected(&self) -> Vec<String> {
        self.detected.clone()
    }

    /// What has been skipped, or kept though it is odd, in the records read so far.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.notes.all();
        warnings.extend(self.reader.warnings());
        warnings.extend(self.cleaner.warnings());
        if let Some(sieve) = &self.sieve {
            warnings.extend(sieve.warnings(self.keying.kind()));
        }
        warnings.extend(self.misreading());
        warnings
    }

    /// The file's stem, or the folder's name: the default name of the database.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The guard's warning, if the keys so far suggest that the input is misread.
    fn misreading(&self) -> Option<String> {
        self.guard.as_ref()?.warning()
    }

    /// Replaces `record` with the next that the sieve admits, and says whether there was one.
    fn read(&mut self, record: &mut Fields) -> Result<bool> {
        while self.reader.next(record)? {
            self.clean_key(record)?;
            if let Some(survey) = &mut self.survey {
                survey.add(&self.keying, record);
            }
            if let Some(guard) = &mut self.guard {
                guard.add(&self.keying, record);
            }
            let Some(sieve) = &mut self.sieve else { return Ok(true) };
            if sieve.admits(&self.keying, record)? {
                return Ok(true);
            }
        }

        if let Some(sieve) = &self.sieve {
            sieve.check_any_rule(&self.keying, || self.misreading())?;
            // A few changes may well have no range among them.
            if !self.are_changes {
                sieve.check_any_range(&self.keying)?;
            }
        }
        Ok(false)
    }

    fn clean_key(&mut self, record: &mut Fields) -> Result<()> {
        match (&self.keying.place, &self.schema) {
            (Place::Cell(column), _) => self.cleaner.clean_cell(*column, record),
            // The reader of JSON has cleaned the field that it took for the key, which may be another
            // than the table's.
            (Place::Member(name), Schema::Jsonl { key, .. }) if !Schema::same_name(name, key) => {
                self.cleaner.clean_member(name, record)?;
                // A key such as `user.mail` or `mails[]` is a field that the reader adds when told to.
                let is_added = name.contains('.') || name.ends_with("[]");
                ensure!(
                    !is_added || !self.keying.key(record)?.is_empty(),
                    Invalid,
                    hint = Hint::Key.text(name.clone()),
                    "the table is keyed by {name:?}, which a record lacks: read the changes with {hint}"
                );
            }
            _ => {}
        }
        Ok(())
    }

    /// Refuses JSON that was read with a record for each element of an array, unless `table` was too.
    fn check_copies(&self, table: &Schema) -> Result<()> {
        if let (Schema::Jsonl { key: read, .. }, Schema::Jsonl { key: own, .. }) =
            (&self.schema, table)
        {
            ensure!(
                !read.ends_with("[]") || Schema::same_name(read, own),
                Invalid,
                hint = Hint::Key.text(own.clone()),
                "the changes are keyed by {read:?}, and the table by {own:?}: read them with {hint}"
            );
        }
        Ok(())
    }
}

/// Refuses domains in `format` if `table` would read them otherwise. A policy zone and Unbound's
/// settings have the same columns, but a name covers those below it only in the second.
fn check_zone(format: Format, table: &Keying) -> Result<()> {
    let Some(matching) = &table.matching else { return Ok(()) };
    let misfit = if matching.zone { Format::Unbound } else { Format::Rpz };
    ensure!(
        matching.kind != Match::Domain || format != misfit,
        Invalid,
        "the changes are read as {format}, and the table is {} policy zone, so their names would cover other hosts than they are meant to",
        if matching.zone { "a" } else { "no" }
    );
    Ok(())
}

impl RecordStream for Input {
    fn begin_table(&mut self) -> Result<NewTable> {
        Ok(NewTable {
            schema: self.schema.clone(),
            keying: self.keying.clone(),
            dialect: StoredDialect::new(&self.dialect),
            input_path: self.path.clone(),
        })
    }

    fn begin_changes(&mut self, table: ExistingTable) -> Result<()> {
        let format = self.dialect.format().unwrap_or(self.schema.format());
        let keying = table.keying();
        table.admit(format, &self.schema, &self.choices)?;
        self.check_copies(table.manifest.schema())?;
        check_zone(format, &keying)?;
        ensure!(
            format != Format::Rbldnsd || keying.matching.iter().any(|own| own.rbldnsd.is_some()),
            Invalid,
            "the changes are read as {format}, and the table is no dataset of it"
        );

        // Whatever the options left open is now as the table has it.
        if matches!(keying.kind(), Match::Domain | Match::Network) {
            self.reader.keep_exceptions();
        }
        self.keying = keying;
        self.are_changes = true;
        Ok(())
    }

    fn next_record(&mut self, record: &mut Fields) -> Result<bool> {
        self.read(record).map_err(|cause| cause.context(&self.label))
    }

    fn consumed(&self) -> Consumed {
        Consumed { bytes: self.count.read(), total: self.count.total() }
    }

    fn warnings(&self) -> Vec<String> {
        Input::warnings(self)
    }

    fn suggested_match(&self) -> Option<Match> {
        self.survey.as_ref()?.suggestion()
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} as {:?}", self.label, self.schema)
    }
}
