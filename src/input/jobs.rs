//! The methods of a build and of an update that take an [`Input`]. To them it is one stream of
//! records among others.

use std::path::PathBuf;

use super::{
    deletions,
    dialect::{Context, DestinationTable, Dialect},
    lists,
    options::{NO_COLUMN, Options},
    stream::Input,
};
use crate::{
    records::StoredDialect,
    store::{Build, Feed, Records, Update},
    table::Format,
};

impl<'a> Build<'a> {
    /// A build of `input` into the folder `out`.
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
    pub fn new(input: Input, out: impl Into<PathBuf>) -> Self {
        Self::from_stream(input.name().into(), Box::new(input), out.into())
    }
}

impl<'a> Update<'a> {
    /// The options for opening an input to [`Self::put`]. It may be in the form of the table's own
    /// input, or in any format whose records are stored the same way.
    pub fn options(&self) -> Options {
        let manifest = self.table().manifest;
        let exported = Options::for_export(manifest);
        let format = exported
            .format
            .filter(|format| [Format::Files, Format::Rpz, Format::Rbldnsd].contains(format));
        let schema = manifest.schema().clone();
        let table = DestinationTable { schema, dialect: self.dialect(), is_edition: false };
        let context = table.dialect.as_ref().map(|own| own.context.clone()).unwrap_or_default();
        if table.joins_inputs() {
            // Each input has a form of its own, so the table's columns say nothing of it.
            let Options { matching, ignore_case, .. } = exported;
            return Options {
                matching,
                ignore_case,
                table: Some(table),
                context,
                ..Options::default()
            };
        }

        let denies_extent = table.dialect.as_ref().is_some_and(|dialect| dialect.no_extent);
        let last = exported.last.clone().or(denies_extent.then(|| NO_COLUMN.into()));
        Options {
            format,
            last,
            table: Some(table),
            context,
            delimiter: None,
            skip_lines: None,
            ..exported
        }
    }

    /// The options for opening an input to [`Self::replace`], which is read exactly as the table's own was.
    /// With them, a list in another syntax is refused unless it gives the same keys.
    pub fn replacement_options(&self) -> Options {
        let mut options = Options { context: Context::default(), ..self.options() };
        if let Some(table) = &mut options.table {
            table.is_edition = true;
        }
        let Some(dialect) = self.dialect() else { return options };
        // Detection still tells the kinds of JSON apart, a workbook from a table of text, and one list's syntax from another.
        let is_detected = |own: &Format| {
            [Format::Csv, Format::Jsonl].contains(own) || lists::columns(*own).is_some()
        };
        let format = dialect.format().filter(|own| !is_detected(own));
        Options { format, select: dialect.select, skip_lines: dialect.skip_lines, ..options }
    }

    /// Adds the records of `input`. They replace all records with the same keys, or in a table of
    /// rules, with the same rules.
    ///
    /// Open `input` with [`Self::options`]. The table decides where keys are and how they match, so
    /// [`Self::run`] refuses an input that was opened with another [`Options::key`],
    /// [`Options::matching`], [`Options::last`] or [`Options::record_size`] than the table's, or with
    /// [`Options::ignore_case`] where case counts. What is left at its default follows the table.
    ///
    /// ```
    /// use pirx::input::{Input, Options};
    /// use pirx::{store::{Build, Update}, table::Layout};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let csv = "symbol,name\nFe,iron\nAu,gold\n".as_bytes();
    /// let input = Input::from_reader("metals.csv", csv, &Options::default())?;
    /// Build::new(input, folder.path()).layout(Layout::Compact).run()?;
    ///
    /// let update = Update::open(folder.path())?;
    /// let more = Input::from_reader("more.csv", "symbol,name\nAg,silver\n".as_bytes(), &update.options())?;
    /// assert_eq!(update.put(more).delete(["Fe"]).run()?.manifest.records(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put(self, input: Input) -> Self {
        self.put_stream(Box::new(input))
    }

    /// Like [`Self::delete`], but each of `lines` may also be a whole line of the table's input.
    ///
    /// A line is a bare key if the table has that key. A key may hold a delimiter too, so without
    /// the table's header above it, a row counts only if the table has that very row.
    pub fn delete_lines(self, lines: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let lines = lines.into_iter().map(Into::into).collect();
        let deletions = deletions::read(lines, self.table(), &self.options());
        self.delete_each(deletions)
    }

    /// Makes the table equal to `input`, and writes only what differs. It takes bounded memory.
    ///
    /// If nothing differs there is no new version, unless half the signature's lifetime is past. The
    /// input's options must suit the table, as for [`Self::put`]. An input whose keys are of another
    /// kind than the table's, as an error page's are, is refused.
    pub fn replace(self, input: Input) -> Self {
        self.replace_stream(Box::new(input))
    }

    /// How the table's own input was read, if its folder still says.
    fn dialect(&self) -> Option<Dialect> {
        self.table().dialect?.parse()
    }
}

/// `records` for the table of `feed`, with their keys marked as its input's were.
pub fn as_listed<'a>(feed: &Feed, records: Records<'a>) -> Records<'a> {
    let table = feed.table();
    let kind = table.manifest.keying().kind();
    match table.dialect.and_then(StoredDialect::format) {
        Some(format) => records.amended(move |row| lists::mark(format, kind, row)),
        None => records,
    }
}
