//! The methods of a build and of an update that take an [`Input`]. To them it is one stream of
//! records among others.

use std::path::PathBuf;

use super::{
    dialect::{DestinationTable, Dialect},
    options::Options,
    stream::Input,
};
use crate::{
    store::{Build, Update},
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
        let table = DestinationTable { schema: manifest.schema().clone(), dialect: self.dialect() };
        Options { format, table: Some(table), delimiter: None, skip_lines: None, ..exported }
    }

    /// The options for opening an input to [`Self::replace`], which is read exactly as the table's own was.
    pub fn replacement_options(&self) -> Options {
        let options = self.options();
        let Some(dialect) = self.dialect() else { return options };
        // Detection still tells the kinds of JSON apart, and a workbook from a table of text.
        let format = dialect.format().filter(|own| ![Format::Csv, Format::Jsonl].contains(own));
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

    /// Makes the table equal to `input`, and writes only what differs. It takes bounded memory.
    ///
    /// If nothing differs there is no new version, unless half the signature's lifetime is past. The
    /// input's options must suit the table, as for [`Self::put`].
    pub fn replace(self, input: Input) -> Self {
        self.replace_stream(Box::new(input))
    }

    /// How the table's own input was read, if its folder still says.
    fn dialect(&self) -> Option<Dialect> {
        self.table().dialect?.parse()
    }
}
