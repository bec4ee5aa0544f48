//! [`Input`]: the user's files, as the one stream of records that a build or an update reads.

use std::{
    fmt,
    io::Read,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{
    census::Census,
    dialect::Dialect,
    lifter::Lifter,
    listing::{self, Listed, Listing},
    lists, misfits,
    one::{Findings, OneInput},
    options::Options,
    several::{Inputs, Opener},
    source::{self, ByteSource},
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{Consumed, ExistingTable, NewTable, RecordStream, StoredDialect, Turnover},
    table::{Fields, Format, Keying, Match, Schema},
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
    name: String,
    paths: Vec<PathBuf>,
    /// The label of each input, and how it is read.
    detected: Vec<(String, Vec<String>)>,
    schema: Schema,
    keying: Keying,
    /// The table's dialect: a new table's, or in an update the one that it has kept, if any.
    dialect: Option<Dialect>,
    /// Whether the records only add to a table, and are not the whole of it.
    is_put: bool,
    /// Whether the user has said neither that there is a header, nor what the key is called.
    are_names_detected: bool,
    /// The warnings that concern no one input.
    warnings: Vec<String>,
    inputs: Inputs,
    /// `None` unless exceptions must be applied as the records are read.
    lifter: Option<Lifter>,
}

impl Input {
    /// Opens a file or a folder, or standard input for `-`, and detects how to read it.
    ///
    /// With [`Options::matching`], a folder's files are lists, as for [`Self::open_all`].
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Self::open_all([path], options)
    }

    /// Opens several inputs as one table, and detects how to read each. Their order changes nothing,
    /// and an exception in one lifts the rules of another.
    ///
    /// Each record names its file in a column or a field `input`. Tables with the same columns keep
    /// them, and anything else becomes rows of `key`, `input` and `detail`. One file alone is stored as it is.
    pub fn open_all(
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        options: &Options,
    ) -> Result<Self> {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect_vec();
        let listing = match &paths[..] {
            [] => return Err(error!(Invalid, "there is no input")),
            [only] if !listing::is_folder_of_lists(only, options) => {
                Listing { inputs: vec![Listed::file(only)], warnings: Vec::new() }
            }
            _ => Listing::new(&paths, options)?,
        };

        let are_several = paths.len() > 1 || listing::is_folder_of_lists(&paths[0], options);
        let name = are_several.then(|| listing.database_name(&paths));
        let mut opener = Opener::new(options, are_several);
        for listed in listing.inputs {
            opener.open(listed)?;
        }

        let mut input = Self::new(opener, options)?;
        input.name = name.unwrap_or(input.name);
        input.paths = paths.into_iter().filter(|path| !source::is_stdin(path)).collect();
        input.warnings = listing.warnings;
        Ok(input)
    }

    /// Reads a stream as if it were a file called `name`.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self> {
        let mut opener = Opener::new(options, false);
        let input = OneInput::from_source(name, ByteSource::new(reader, None), opener.options())?;
        opener.add(Listed::file(Path::new(name)).name, input)?;
        Self::new(opener, options)
    }

    fn new(mut opener: Opener, options: &Options) -> Result<Self> {
        let detected = std::mem::take(&mut opener.detected);
        let inputs = opener.finish()?;
        let (schema, keying, dialect) = match (&inputs.joined, inputs.unjoined()) {
            (Some(joined), _) => (&joined.schema, &joined.keying, inputs.joined_dialect(joined)),
            (None, Some(first)) => (&first.schema, &first.keying, first.dialect.clone()),
            (None, None) => unreachable!("an input that is not joined stays open"),
        };
        let mut input = Self {
            name: inputs.unjoined().map(|first| first.stem.clone()).unwrap_or_default(),
            paths: Vec::new(),
            detected,
            schema: schema.clone(),
            keying: keying.clone(),
            dialect: Some(dialect),
            is_put: options.table.as_ref().is_some_and(|table| !table.is_edition),
            are_names_detected: options.header.is_none()
                && options.key.as_ref().is_none_or(|key| key.trim().parse::<usize>().is_ok()),
            warnings: Vec::new(),
            inputs,
            lifter: None,
        };
        input.choose_lifter();
        Ok(input)
    }

    /// A table of hosts' or addresses' rules stores exceptions, and any other has them applied now.
    fn choose_lifter(&mut self) {
        let stores_exceptions = self.keying.kind().is_of_hosts();
        self.lifter = (self.inputs.has_adblock() && !stores_exceptions).then(Lifter::new);
    }

    /// The format of the records, and where their keys are.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How the input is being read, in phrases for the user. Several inputs have a phrase each.
    pub fn detected(&self) -> Vec<String> {
        match &self.detected[..] {
            [(_, phrases)] => phrases.clone(),
            all => all
                .iter()
                .map(|(label, phrases)| format!("{label} as {}", phrases.join(", ")))
                .collect(),
        }
    }

    /// What has been skipped, or kept though it is odd, in the records read so far.
    pub fn warnings(&self) -> Vec<String> {
        let are_several = self.detected.len() > 1;
        let mut warnings = self.warnings.clone();
        let findings = self.inputs.findings();
        let misfits = self.misfits(&findings);
        for (_, Findings { label, warnings: own, census, .. }) in findings {
            if !are_several {
                warnings.extend(own);
                continue;
            }
            warnings.extend(own.iter().map(|warning| format!("{label}: {warning}")));
            warnings.extend(census.is_empty().then(|| format!("{label}: it gives no key")));
        }

        warnings.extend(misfits);
        if let Some(lifter) = &self.lifter {
            warnings.extend(lifter.warning());
            if self.is_put && lifter.has_exceptions() {
                warnings.push(format!(
                    "a table of exact keys stores no exception, so those that are put lift nothing that it has already: give those keys to {}, or the whole list to {}",
                    Hint::Delete,
                    Hint::Replace
                ));
            }
        }
        warnings
    }

    /// The file's stem, or the folder's name: the default name of the database. Of several files,
    /// it is that of the first by name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The warnings about how the inputs stand to each other and to their table.
    fn misfits(&self, findings: &[(String, Findings)]) -> Vec<String> {
        let dialect = self.dialect.as_ref();
        let mut warnings = Vec::new();
        if self.is_put {
            warnings.extend(dialect.and_then(misfits::unnamed_zone));
        } else if self.inputs.joined.as_ref().is_some_and(|joined| joined.is_existing)
            && let Some(earlier) = dialect.and_then(|dialect| dialect.joined.as_ref())
        {
            warnings.extend(misfits::missing_inputs(earlier, findings));
            warnings.extend(misfits::unlike_newcomers(earlier, findings));
        }
        if self.inputs.joined.is_some() {
            warnings.extend(misfits::different_fields(findings));
        }
        warnings
    }

    /// The kinds of key in all the inputs together.
    fn census(&self) -> Census {
        let mut census = Census::default();
        for (_, findings) in self.inputs.findings() {
            census.absorb(&findings.census);
        }
        census
    }
}

/// Refuses the input called `label` if its `census` is of other kinds of key than the `earlier` one.
fn check_kinds(label: &str, census: &Census, earlier: &Census) -> Result<()> {
    let Some(change) = census.change_from(earlier) else { return Ok(()) };
    Err(error!(
        Invalid,
        hint = Hint::Build,
        "{label}: {change}: check that it is no error page and no other list, and if it is meant, run {hint} again"
    ))
}

impl RecordStream for Input {
    fn begin_table(&mut self) -> Result<NewTable> {
        Ok(NewTable {
            schema: self.schema.clone(),
            keying: self.keying.clone(),
            dialect: StoredDialect::new(&self.dialect),
            input_paths: self.paths.clone(),
        })
    }

    fn has_guessed_names(&self) -> bool {
        // A list's columns are named by its syntax, and not by its first line.
        let format = self.dialect.as_ref().and_then(Dialect::format);
        let is_list = super::dialect::is_of_lists(&self.schema)
            || format.is_some_and(|format| ![Format::Csv, Format::Jsonl].contains(&format));
        self.are_names_detected && !is_list
    }

    fn begin_changes(&mut self, table: ExistingTable) -> Result<()> {
        self.inputs.begin_changes(table)?;
        if self.inputs.joined.is_none() && self.detected.len() > 1 {
            self.warnings.push(format!(
                "the table was built from one input, so its records do not say which of these they came from: for that, run {} again",
                Hint::Build
            ));
        }
        self.keying = table.keying();
        self.dialect = table.dialect.and_then(StoredDialect::parse);
        self.choose_lifter();
        Ok(())
    }

    fn next_record(&mut self, record: &mut Fields) -> Result<bool> {
        let Some(lifter) = &mut self.lifter else { return Ok(self.inputs.next(record)?.is_some()) };
        while lifter.is_filling()
            && let Some(spelling) = self.inputs.next(record)?
        {
            lifter.add(record, spelling)?;
        }
        lifter.next(record)
    }

    fn consumed(&self) -> Consumed {
        self.inputs.consumed()
    }

    fn warnings(&self) -> Vec<String> {
        Input::warnings(self)
    }

    fn suggested_match(&self) -> Option<Match> {
        self.inputs.findings().into_iter().find_map(|(_, findings)| findings.suggested_match)
    }

    fn accounts(&self) -> Vec<String> {
        self.inputs.findings().into_iter().filter_map(|(_, findings)| findings.account).collect()
    }

    fn learned_dialect(&self) -> Option<StoredDialect> {
        let mut dialect = self.dialect.clone()?;
        let all = self.inputs.findings();
        // An empty edition says nothing of what the next should look like.
        dialect.keys = Some(self.census()).filter(|census| !census.is_empty()).or(dialect.keys);

        let contexts: Vec<_> = all.iter().map(|(_, findings)| &findings.dialect.context).collect();
        dialect.context.learn(&contexts);
        dialect.added_rules = all.iter().any(|(_, findings)| findings.dialect.added_rules);

        let is_list = |dialect: &Dialect| dialect.format().and_then(lists::columns).is_some();
        if let Some(joined) = &mut dialect.joined {
            joined.forms.clear();
            for form in all.iter().filter_map(|(_, findings)| findings.form.as_ref()) {
                if !joined.forms.contains(form) {
                    joined.forms.push(form.clone());
                }
            }
            joined.inputs =
                all.into_iter().map(|(name, findings)| (name, findings.census)).collect();
        } else if let [(_, Findings { dialect: read, .. })] = &all[..]
            && is_list(&dialect)
            && is_list(read)
            && read.format != dialect.format
        {
            dialect.format.clone_from(&read.format);
            dialect.comments.clone_from(&read.comments);
            dialect.looks.clone_from(&read.looks);
        }
        Some(StoredDialect::new(&dialect))
    }

    fn vet_edition(&self, turnover: &Turnover) -> Result<()> {
        // A rule that becomes an exception keeps its identity, so the turnover would not show this.
        let all = self.inputs.findings();
        ensure!(
            all.iter().any(|(_, input)| input.has_listing)
                || all.iter().all(|(_, input)| input.census.is_empty()),
            Invalid,
            "every rule is an exception, so no key could be found"
        );
        if turnover.gone + turnover.added == 0 {
            return Ok(());
        }
        let joined = self.dialect.as_ref().and_then(|dialect| dialect.joined.as_ref());
        for (name, Findings { label, census, changed_syntax, .. }) in all {
            if let Some(changed) = changed_syntax {
                return Err(changed.refusal().context(label));
            }
            let Some(earlier) = joined.and_then(|joined| joined.inputs.get(&name)) else {
                continue;
            };
            check_kinds(&label, &census, earlier)?;
            ensure!(
                turnover.may_shrink || !census.is_under_half_of(earlier),
                Invalid,
                hint = Hint::AllowShrink,
                "{label}: it has under half the keys that it had: check that it is whole, or give {hint}"
            );
        }

        let kept = self.dialect.as_ref().and_then(|dialect| dialect.keys.clone());
        let label = self.detected.iter().map(|(label, _)| label).join(", ");
        check_kinds(&label, &self.census(), &kept.unwrap_or_else(|| Census::of_table(turnover)))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels = self.detected.iter().map(|(label, _)| label).join(", ");
        write!(f, "{labels} as {:?}", self.schema)
    }
}
