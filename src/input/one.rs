//! One input: a reader's records, cleaned, sifted and counted.

use std::path::Path;

use itertools::Itertools;

use super::{
    account::{self, Account, Fate},
    census::{self, Census},
    dialect::{Dialect, InputForm, is_of_lists},
    edition::ChangedSyntax,
    extents::{ExtentGuard, Suspicion},
    guard::Guard,
    ledger::Ledger,
    lifter::{self, Spelling},
    open::{self, Found},
    options::Options,
    packed::Notes,
    reader::{Opened, Reader},
    rules::{RuleSurvey, Sieve},
    source::{self, ByteCount, ByteSource},
};
use crate::{
    error::{Hint, Result, ensure},
    records::{ExistingTable, KeyChoices, KeyCleaner},
    table::{
        Fields, Format, Keying, Match, Schema,
        keys::{Matching, Place},
    },
};

/// A file, a stream or a folder of files, at its next record.
pub(super) struct OneInput {
    /// What messages call the input.
    pub label: String,
    /// The file's stem, or the folder's name.
    pub stem: String,
    pub detected: Vec<String>,
    pub format: Format,
    pub dialect: Dialect,
    pub schema: Schema,
    /// How keys are found: as the options say, or in an update as the table does.
    pub keying: Keying,
    pub count: ByteCount,
    /// Whether the input has nothing but white space.
    pub is_blank: bool,
    /// Whether the records are for a table that exists.
    pub are_changes: bool,
    /// What the options said about keys, which an update checks against its table.
    choices: KeyChoices,
    changed_syntax: Option<ChangedSyntax>,
    /// `None` unless the input is text, and not blank.
    form: Option<InputForm>,

    reader: Box<dyn Reader>,
    /// Whether the reader numbers its lines.
    is_lined: bool,
    /// The warnings of whatever unpacks the input.
    notes: Notes,

    // Each record passes these in turn.
    cleaner: KeyCleaner,
    /// `None` if the user has said how keys match.
    survey: Option<RuleSurvey>,
    guard: Option<Guard>,
    /// `None` unless keys are rules.
    sieve: Option<Sieve>,
    account: Account,
    extents: Option<ExtentGuard>,
    census: Census,
}

/// What reading an input has shown.
#[derive(Clone)]
pub(super) struct Findings {
    pub label: String,
    /// `None` for raw records, which have nothing to account for.
    pub account: Option<String>,
    pub warnings: Vec<String>,
    pub dialect: Dialect,
    pub form: Option<InputForm>,
    pub census: Census,
    /// Whether it has any record that is no exception.
    pub has_listing: bool,
    pub changed_syntax: Option<ChangedSyntax>,
    pub suggested_match: Option<Match>,
}

impl OneInput {
    /// Opens a file or a folder of files, or standard input for `-`.
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let found = if path.is_dir() || options.format == Some(Format::Files) {
            open::folder(path, options)
        } else {
            ByteSource::open(path).and_then(|source| open::stream(path, source, options))
        };
        Self::new(source::label(path), found)
    }

    /// Reads `source` as if it were a file called `name`.
    pub fn from_source(name: &str, source: ByteSource, options: &Options) -> Result<Self> {
        let path = Path::new(name);
        Self::new(source::label(path), open::stream(path, source, options))
    }

    fn new(label: String, found: Result<Found>) -> Result<Self> {
        let Found { opened, syntax, name, options, count, notes, mut detected } =
            found.map_err(|cause| cause.context(&label))?;
        let Opened { reader, schema } = opened;
        let format = syntax.format;

        let choices = options.key_choices(&schema).map_err(|cause| cause.context(&label))?;
        let matching = choices.rules(format, &schema).map_err(|cause| cause.context(&label))?;
        let matching = match reader.matching().or(matching) {
            // The export of a table of several lists has its exceptions as that table stored them.
            Some(own) if is_of_lists(&schema) && own.last.is_none() => {
                Some(Matching::merged(own.kind))
            }
            other => other,
        };
        let has_rules = matching.is_some();
        if let Some(Matching { kind, .. }) = &matching {
            detected.push(format!("each key is a {kind} rule"));
        }
        if format == Format::Rbldnsd && options.format.is_none() && options.table.is_none() {
            detected.push("that needs format 4, which older clients and servers refuse".into());
        }
        let mut dialect = options.to_dialect(format);
        dialect.looks = syntax.looks.map(|looks| looks.to_string());
        dialect.is_html = syntax.is_html;
        reader.describe(&mut dialect);

        let form = syntax.written.map(|schema| InputForm {
            format: dialect.format.clone(),
            delimiter: dialect.delimiter.clone(),
            schema,
            matching: matching.clone(),
        });

        let may_hide_extent = choices.last.is_none()
            && !options.denies_extent()
            && matches!(options.matching, None | Some(Match::Network));
        Ok(Self {
            cleaner: KeyCleaner::default(),
            survey: (options.matching.is_none() && !has_rules && format != Format::Files)
                .then(RuleSurvey::default),
            guard: Guard::new(format, &schema, dialect.delimiter.clone(), &options),
            sieve: has_rules.then(Sieve::default),
            account: Account::default(),
            extents: ExtentGuard::new(format, &schema).filter(|_| may_hide_extent),
            census: Census::default(),
            keying: Keying::new(&schema, matching),
            is_blank: syntax.is_blank,
            is_lined: reader.ledger().lines.is_some(),
            are_changes: options.table.is_some(),
            changed_syntax: syntax.changed,
            form,
            stem: name,
            label,
            detected,
            format,
            dialect,
            schema,
            choices,
            reader,
            count,
            notes,
        })
    }

    /// Gets ready to change `table`, whose records these must be as they are.
    pub fn begin_changes(&mut self, table: ExistingTable) -> Result<()> {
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
        if keying.kind().is_of_hosts() {
            self.reader.keep_exceptions();
        }
        self.keying = keying;
        self.are_changes = true;
        Ok(())
    }

    /// How keys are written, where the table will match them exactly.
    pub fn spelling(&self) -> Spelling {
        let has_rules = self.keying.kind().is_of_hosts();
        if self.format == Format::Adblock && !has_rules {
            Spelling::Adblock
        } else {
            Spelling::Bare
        }
    }

    /// Replaces `record` with the next that is to be stored, and says whether there was one.
    pub fn next(&mut self, record: &mut Fields) -> Result<bool> {
        self.read(record).map_err(|cause| cause.context(&self.label))
    }

    /// The number of the line that gave the last record, if one did.
    pub fn line(&self) -> Option<usize> {
        self.reader.line()
    }

    fn read(&mut self, record: &mut Fields) -> Result<bool> {
        while self.reader.next(record)? {
            self.clean_key(record)?;
            if let Some(survey) = &mut self.survey {
                survey.add(&self.keying, record);
            }
            if let Some(guard) = &mut self.guard {
                guard.add(&self.keying, record);
            }
            let fate = self.judge(record)?;
            self.count_record(record, fate);
            if fate.is_stored() {
                return Ok(true);
            }
        }
        self.check_whole()?;
        Ok(false)
    }

    fn judge(&mut self, record: &Fields) -> Result<Fate> {
        if self.spelling() == Spelling::Adblock && lifter::exception(record.get(0)).is_some() {
            return Ok(Fate::Exception);
        }
        self.sieve.as_mut().map_or(Ok(Fate::Kept), |sieve| sieve.judge(&self.keying, record))
    }

    fn count_record(&mut self, record: &Fields, fate: Fate) {
        let spelling = self.spelling();
        let keying = &self.keying;
        let line = self.reader.line();
        // A reader of lines may derive a record that no line states.
        if line.is_some() || !self.is_lined {
            self.account.add(line, fate, || shown(keying, record, fate, &self.dialect));
        } else {
            self.dialect.added_rules = true;
        }
        if !fate.is_stored() {
            return;
        }

        if let Some(extents) = &mut self.extents {
            extents.add(keying, record);
        }
        if self.format != Format::Files {
            self.census.add(|| match spelling {
                Spelling::Adblock => Some(lifter::host(record.text(0).ok()?).into()),
                Spelling::Bare => census::counted_key(keying, record),
            });
        }
    }

    /// Refuses an input that has been read to its end, and was plainly read wrongly.
    fn check_whole(&self) -> Result<()> {
        let Some(sieve) = &self.sieve else { return Ok(()) };
        if self.account.has(Fate::NoRule) || self.account.has(Fate::Reversed) {
            let reasons = || self.ledger().warnings().chain(self.misreading()).join("\n");
            sieve.check_any_rule(&self.keying, reasons)?;
        }
        // A few changes may well have no range among them, and their table has chosen its columns.
        if self.are_changes {
            return Ok(());
        }
        sieve.check_any_range(&self.keying)?;
        match self.extents.as_ref().and_then(ExtentGuard::suspicion) {
            Some(Suspicion::Certain(refusal)) => Err(refusal),
            _ => Ok(()),
        }
    }

    /// What the records so far have shown.
    pub fn findings(&self) -> Findings {
        let ledger = self.ledger();
        let account = (self.format != Format::Raw).then(|| account::describe(&self.label, &ledger));

        let mut warnings = self.notes.all();
        warnings.extend(self.reader.warnings());
        warnings.extend(ledger.warnings());
        warnings.extend(self.account.warning(self.keying.kind()));
        warnings.extend(self.cleaner.warnings());
        warnings.extend(self.sieve.iter().flat_map(Sieve::warnings));
        warnings.extend(self.misreading());
        warnings.extend(self.extent_warning());

        let mut dialect = self.dialect.clone();
        self.reader.describe(&mut dialect);
        Findings {
            label: self.label.clone(),
            account,
            warnings,
            dialect,
            form: self.form.clone(),
            census: self.census.clone(),
            has_listing: self.account.has(Fate::Kept),
            changed_syntax: self.changed_syntax,
            suggested_match: self.survey.as_ref().and_then(RuleSurvey::suggestion),
        }
    }

    /// What has become of every line so far.
    fn ledger(&self) -> Ledger {
        let advice = self.sieve.as_ref().map(Sieve::advice).unwrap_or_default();
        self.account.complete(self.reader.ledger(), self.keying.kind(), &advice)
    }

    /// The guard's warning, if the keys so far suggest that the input is misread.
    fn misreading(&self) -> Option<String> {
        self.guard.as_ref()?.warning()
    }

    /// A warning of a column that may widen each row. Among exact keys only a certain one is worth it.
    fn extent_warning(&self) -> Option<String> {
        let has_rules = self.keying.kind() == Match::Network;
        match self.extents.as_ref()?.suspicion()? {
            Suspicion::Certain(refusal) if self.are_changes => {
                has_rules.then(|| format!("{refusal}; only {} can take either", Hint::Build))
            }
            Suspicion::Certain(refusal) => {
                Some(format!("{refusal}; ranges need {}", Hint::Matching.choice(Match::Network)))
            }
            Suspicion::Possible(warning) => (has_rules && !self.are_changes).then_some(warning),
        }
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

/// How an account shows `record`: by its key if it is stored, and otherwise by its first cells.
fn shown(keying: &Keying, record: &Fields, fate: Fate, dialect: &Dialect) -> String {
    let delimiter = dialect.delimiter.as_deref().unwrap_or(" ");
    match keying.key(record) {
        Ok(key) if fate.is_stored() => key.into(),
        _ => record.iter().take(8).map(String::from_utf8_lossy).join(delimiter),
    }
}
