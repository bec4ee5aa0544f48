//! What the user says about an input, and what an existing table adds to that.

use super::{
    dialect::{Context, DestinationTable, Dialect, is_of_lists},
    shape::KeyCase,
};
use crate::{
    error::{Hint, Result, ensure},
    records::{KeyChoices, columns, write},
    table::{Format, Manifest, Match, Schema, keys::Extent},
};

/// What to give in place of a column's name, to say that no column ends a range.
pub(super) const NO_COLUMN: &str = "none";

/// How to read an input. Whatever is left at its default is detected.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The format. Otherwise the name's extension tells it, or else the content.
    pub format: Option<Format>,
    /// The column or JSON field that holds the key, or a column's number from 1. Otherwise the first.
    /// A field within another is `user.mail`.
    pub key: Option<String>,
    /// Which keys find a record. Otherwise only its own does, and a build says if others seem meant to.
    pub matching: Option<Match>,
    /// The column or JSON field that ends the range which the key begins. Both ends are included.
    /// `none` says that no column does, where one seems to.
    pub last: Option<String>,
    /// The column or JSON field with the prefix length or the mask of the key's network.
    pub length: Option<String>,
    /// The column or JSON field with the number of addresses from the key on. Beside an IPv6
    /// address, a number up to 128 is a prefix length.
    pub count: Option<String>,
    /// The length of a raw record.
    pub record_size: Option<usize>,
    /// Whether keys match without regard to case.
    pub ignore_case: bool,
    /// The encoding of text that has no byte-order mark, by its name on the web, such as `cp1251`.
    pub encoding: Option<String>,
    /// What separates cells: an ASCII mark, `tab`, or `none` for one column.
    pub delimiter: Option<String>,
    /// Whether a table's first row names its columns.
    pub header: Option<bool>,
    /// The lines to skip at the top. With this, nothing else is taken for a title.
    pub skip_lines: Option<usize>,
    /// What comment lines begin with. If it is empty, no line is a comment.
    pub comment: Option<String>,
    /// Whether quotes in a table are plain text.
    pub no_quotes: bool,
    /// Which file of an archive, sheet of a workbook or array or map of a JSON document, where there are several.
    pub select: Option<String>,
    /// A regular expression that reads each line: its groups are the columns, and the key is the one
    /// called `key`, or else the first. Lines that do not match are counted and skipped.
    pub pattern: Option<String>,
    /// The table that the records are for, if it exists already.
    pub(crate) table: Option<DestinationTable>,
    /// The same, in place of `table`, if that joins inputs. Each of those is read as a new table's would be.
    pub(crate) joined_table: Option<DestinationTable>,
    /// What the table's own input had set, if these records follow it as changes.
    pub(crate) context: Context,
    /// Whether blank lines are skipped without a warning, as they are in a file of keys.
    pub(crate) expects_blanks: bool,
    /// Whether there are other inputs, so that options for a table's columns may not be meant for this one.
    pub(crate) is_one_of_several: bool,
}

impl Options {
    /// The format of the existing `table`, if there is one. Changes may come in any format that is
    /// stored alike.
    pub(super) fn table_format(&self) -> Option<Format> {
        self.table.as_ref().map(|table| table.schema.format())
    }

    /// How the existing `table`'s own input was read.
    pub(super) fn dialect(&self) -> Option<&Dialect> {
        self.table.as_ref()?.dialect.as_ref()
    }

    /// The encoding of an input that begins with `head`: the user's, or else perhaps its table's.
    pub(super) fn encoding_of(&self, head: &[u8]) -> Option<&str> {
        let table = self.table.as_ref().or(self.joined_table.as_ref());
        self.encoding.as_deref().or_else(|| table?.dialect.as_ref()?.encoding_of(head))
    }

    /// The schema of one input's records, if they are for an existing table that keeps their columns.
    pub(super) fn destination_schema(&self) -> Option<Schema> {
        let Some(joined) = &self.joined_table else {
            return Some(self.table.as_ref()?.schema.clone());
        };
        let mut schema = Some(joined.schema.clone()).filter(|schema| !is_of_lists(schema))?;
        // The last column names the input, and is added later.
        if let Schema::Csv { columns, .. } = &mut schema {
            columns.pop();
        }
        Some(schema)
    }

    /// The dialect of the table that the input is a new edition of.
    pub(super) fn edition_of(&self) -> Option<&Dialect> {
        self.table.as_ref().filter(|table| table.is_edition)?.dialect.as_ref()
    }

    /// Whether the user has said that no column ends a range.
    pub(super) fn denies_extent(&self) -> bool {
        self.last.as_deref() == Some(NO_COLUMN)
    }

    /// These options less those that only a table of columns has.
    pub(super) fn without_columns(&self) -> Self {
        Self {
            key: None,
            last: self.last.clone().filter(|_| self.denies_extent()),
            length: None,
            count: None,
            delimiter: None,
            header: None,
            no_quotes: false,
            ..self.clone()
        }
    }

    /// The kind of rule that keys are, unless they match exactly.
    pub(super) fn rules(&self) -> Option<Match> {
        self.matching.filter(|&kind| kind != Match::Exact)
    }

    /// Whether keys are rules for hosts or addresses, which can be told from other text.
    pub(super) fn has_host_rules(&self) -> bool {
        self.matching.is_some_and(Match::is_of_hosts)
    }

    /// Whether the input is only a part of its table: some changes, or one input of several.
    pub(super) fn is_part(&self) -> bool {
        self.is_one_of_several || self.table.as_ref().is_some_and(|table| !table.is_edition)
    }

    /// Whether an input may be taken for a dataset of rbldnsd, which is always a new table of rules.
    pub(super) fn may_be_rbldnsd(&self) -> bool {
        self.table.is_none()
            && self.key.is_none()
            && (self.matching.is_none() || self.has_host_rules())
    }

    /// Whether keys are to match in either case: the user said so, or their case is irrelevant and the table
    /// is new. Records for an existing table follow that table.
    pub(super) fn ignores_case(&self, case: KeyCase) -> bool {
        self.ignore_case || case == KeyCase::Irrelevant && self.table.is_none()
    }

    /// Whether the input is to be cut into raw records.
    pub(super) fn is_raw(&self) -> bool {
        match self.format {
            Some(format) => format == Format::Raw,
            None => self.record_size.is_some(),
        }
    }

    /// What these options choose about the keys of records that were read as `schema`.
    pub(super) fn key_choices(&self, schema: &Schema) -> Result<KeyChoices> {
        let key = match schema {
            // A field is stored under a name of its own if it holds an array, as `mails[]` for `mails`.
            Schema::Jsonl { key, .. } if self.key.is_some() => Some(key.clone()),
            _ => self.key.clone(),
        };

        let last = self.last.clone().filter(|_| !self.denies_extent() || has_column_none(schema));
        let named = [
            (last, Extent::Last),
            (self.length.clone(), Extent::Length),
            (self.count.clone(), Extent::Count),
        ];
        let mut named = named.into_iter().filter(|(column, _)| column.is_some());
        let (last, holds) = named.next().unwrap_or_default();
        ensure!(
            named.next().is_none(),
            Invalid,
            hint = holds.hint(),
            "give only one of {}, {} and {}",
            Hint::Last,
            Hint::Length,
            Hint::Count
        );

        let ignore_case = self.ignore_case.then_some(true);
        Ok(KeyChoices { key, ignore_case, matching: self.matching, last, holds })
    }

    /// The dialect of an input in `format`, as far as these options tell it. Its reader adds the rest.
    pub(super) fn to_dialect(&self, format: Format) -> Dialect {
        Dialect {
            format: format.to_string(),
            no_extent: self.denies_extent(),
            comment: self.comment.clone(),
            no_quotes: self.no_quotes,
            encoding: self.encoding.clone(),
            select: self.select.clone(),
            skip_lines: self.skip_lines,
            pattern: self.pattern.clone(),
            ..Dialect::default()
        }
    }

    /// These options for text that begins with `head`. If it holds changes, what the user left out is
    /// taken from the table's dialect.
    pub(super) fn completed_for(&self, head: &str) -> Self {
        let mut options = self.clone();
        let Some(dialect) = self.dialect() else { return options };

        options.comment = options.comment.or(dialect.comment.clone());
        if options.format.is_none_or(|format| format == Format::Pattern) {
            options.pattern = options.pattern.or(dialect.pattern.clone());
        }
        if options.delimiter.is_none()
            && let Some(delimiter) = dialect.delimiter_of(head)
        {
            options.delimiter = Some(delimiter.into());
            options.no_quotes |= dialect.no_quotes;
        }
        options
    }

    /// The options with which a build reads an export of `manifest` back to the same records.
    pub(super) fn for_export(manifest: &Manifest) -> Self {
        let format = write::format(manifest);
        let matching = manifest.keying().matching.as_ref();
        let mut options = Self {
            format: Some(format),
            matching: matching.map(|matching| matching.kind),
            ..Self::default()
        };
        let extent = columns::designate_last(manifest);
        match matching.map(|matching| matching.holds).unwrap_or_default() {
            Extent::Last => options.last = extent,
            Extent::Length => options.length = extent,
            Extent::Count => options.count = extent,
        }
        if matches!(format, Format::Rpz | Format::Rbldnsd) {
            return options;
        }

        options.key = columns::designate_key(manifest.schema());
        match manifest.schema() {
            Schema::Csv { columns, ignore_case, .. } => {
                options.ignore_case = *ignore_case;
                options.delimiter = Some(",".into());
                options.header = Some(!columns.is_empty());
                options.skip_lines = Some(0);
            }
            Schema::Jsonl { ignore_case, .. }
            | Schema::Lines { ignore_case }
            | Schema::Files { ignore_case } => options.ignore_case = *ignore_case,
            Schema::Raw { record_size } => options.record_size = Some(*record_size),
        }
        options
    }
}

/// Whether `schema` has a column that is really called [`NO_COLUMN`].
pub(super) fn has_column_none(schema: &Schema) -> bool {
    matches!(schema, Schema::Csv { columns, .. } if !columns::matches(columns, NO_COLUMN).is_empty())
}
