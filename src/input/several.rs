//! Several inputs, read one after another into the records of one table.

use std::collections::VecDeque;

use super::{
    dialect::{DestinationTable, Dialect, JoinedDialect},
    join::{Conversion, Joined, Shape},
    lifter::Spelling,
    listing::Listed,
    one::{Findings, OneInput},
    options::Options,
    source,
};
use crate::{
    error::Result,
    records::{Consumed, ExistingTable, KeyChoices, columns},
    table::{Fields, Format, Schema},
};

/// The inputs of one job, which may be only one.
pub(super) struct Inputs {
    /// `None` if records are stored as they are read.
    pub joined: Option<Joined>,
    /// The options with which a closed input is opened.
    options: Options,
    /// The input that is being read, and how its records join the table.
    current: Option<(Named, Conversion)>,
    waiting: VecDeque<Waiting>,
    /// The inputs that have been read, by their names.
    done: Vec<(String, Findings)>,
    done_bytes: u64,
    total_bytes: Option<u64>,
    /// Whether any input is an adblock list for a table that can store no exception.
    has_adblock: bool,
    /// Working space for a record as its input gives it.
    unjoined: Fields,
}

/// An input, and what its records call it.
pub(super) struct Named {
    pub name: String,
    pub input: Box<OneInput>,
}

enum Waiting {
    Open(Named),
    /// A file that was closed again, since a folder may have more than can be open at once.
    Closed(Listed),
}

/// Opens inputs one by one, to learn what table they make together.
pub(super) struct Opener {
    inputs: Inputs,
    /// The table that the records are for, if it exists and joins inputs.
    table: Option<DestinationTable>,
    is_joining: bool,
    shapes: Vec<Shape>,
    /// The label of each input, and how it is read.
    pub detected: Vec<(String, Vec<String>)>,
}

impl Opener {
    /// An opener of inputs with the user's `options`. Unless there are `several`, only a table that
    /// joins inputs already makes them joined.
    pub fn new(options: &Options, several: bool) -> Self {
        let table = options.table.clone().filter(DestinationTable::joins_inputs);
        let is_joining = table.is_some() || several && options.table.is_none();
        let options = if is_joining { options_of_each(options) } else { options.clone() };
        let inputs = Inputs {
            joined: None,
            options,
            current: None,
            waiting: VecDeque::new(),
            done: Vec::new(),
            done_bytes: 0,
            total_bytes: Some(0),
            has_adblock: false,
            unjoined: Fields::default(),
        };
        Self { inputs, table, is_joining, shapes: Vec::new(), detected: Vec::new() }
    }

    pub fn options(&self) -> &Options {
        &self.inputs.options
    }

    pub fn open(&mut self, listed: Listed) -> Result<()> {
        let input = OneInput::open(&listed.path, self.options())?;
        let can_reopen = listed.path.is_file() && !source::is_stdin(&listed.path);
        if self.is_joining && can_reopen {
            self.note(&input)?;
            self.inputs.waiting.push_back(Waiting::Closed(listed));
            return Ok(());
        }
        self.add(listed.name, input)
    }

    /// Adds an `input` that was opened with [`Self::options`].
    pub fn add(&mut self, name: String, input: OneInput) -> Result<()> {
        self.note(&input)?;
        self.inputs.waiting.push_back(Waiting::Open(Named { name, input: Box::new(input) }));
        Ok(())
    }

    fn note(&mut self, input: &OneInput) -> Result<()> {
        if self.is_joining && !input.is_blank {
            self.shapes.push(Shape::of(input)?);
        }
        let inputs = &mut self.inputs;
        inputs.total_bytes = inputs.total_bytes.zip(input.count.total()).map(|(a, b)| a + b);
        inputs.has_adblock |= input.format == Format::Adblock;
        self.detected.push((input.label.clone(), input.detected.clone()));
        Ok(())
    }

    pub fn finish(mut self) -> Result<Inputs> {
        if self.is_joining {
            let mut joined = Joined::new(&self.shapes)?;
            joined.schema = self.table.map_or(joined.schema, |table| table.schema);
            self.inputs.joined = Some(joined);
        }
        Ok(self.inputs)
    }
}

/// The options for each of the inputs that are joined. It is read as a new table's would be, with the
/// user's `options`, or else with those of the table's build.
pub(super) fn options_of_each(options: &Options) -> Options {
    let joined_table = options.table.clone();
    let each = Options { table: None, joined_table, is_one_of_several: true, ..options.clone() };
    let Some(dialect) = options.dialect().cloned() else { return each };
    let given = dialect.joined.unwrap_or_default();
    let format = each.format.or(given.format.and_then(|format| format.parse().ok()));
    // Left to itself, each input of JSON would be keyed by whichever field comes first in it.
    let has_fields = |own: &Schema| own.format() == Format::Jsonl && format != Some(Format::Map);
    let objects = each.destination_schema().filter(has_fields);
    let field = objects.and_then(|own| columns::designate_key(&own));
    // A dataset's type holds for changes too, unlike the name of a sheet or an array.
    let dataset_type = dialect.select.filter(|_| format == Some(Format::Rbldnsd));
    Options {
        format,
        key: each.key.or(field).or(given.key),
        last: each.last.or(given.last),
        length: each.length.or(given.length),
        count: each.count.or(given.count),
        header: each.header.or(given.header),
        delimiter: each.delimiter.or(dialect.delimiter),
        comment: each.comment.or(dialect.comment),
        no_quotes: each.no_quotes || dialect.no_quotes,
        select: each.select.or(dataset_type),
        pattern: each.pattern.or(dialect.pattern),
        ..each
    }
}

impl Inputs {
    /// The first input, before any is read, if records are stored as it gives them.
    pub fn unjoined(&self) -> Option<&OneInput> {
        match self.waiting.front() {
            Some(Waiting::Open(first)) if self.joined.is_none() => Some(&first.input),
            _ => None,
        }
    }

    pub fn has_adblock(&self) -> bool {
        self.has_adblock
    }

    /// The dialect of a new table that joins these inputs, less what reading them will show.
    pub fn joined_dialect(&self, joined: &Joined) -> Dialect {
        let options = self.options.clone();
        // Most datasets of rbldnsd look like plain lists, so a later one must not be left to detection.
        let are_datasets = joined.keying.matching.iter().any(|own| own.rbldnsd.is_some());
        let format = options.format.or(are_datasets.then_some(Format::Rbldnsd));
        let given = JoinedDialect {
            format: format.map(|format| format.to_string()),
            key: options.key,
            last: options.last,
            length: options.length,
            count: options.count,
            header: options.header,
            ..JoinedDialect::default()
        };
        let dialect = self.options.to_dialect(joined.schema.format());
        Dialect { delimiter: options.delimiter, joined: Some(given), ..dialect }
    }

    pub fn begin_changes(&mut self, table: ExistingTable) -> Result<()> {
        let is_alone = self.waiting.len() == 1;
        let Some(joined) = &mut self.joined else {
            for waiting in &mut self.waiting {
                let Waiting::Open(Named { input, .. }) = waiting else { continue };
                let begun = input.begin_changes(table);
                begun
                    .map_err(|cause| if is_alone { cause } else { cause.context(&input.label) })?;
            }
            return Ok(());
        };

        let choices = KeyChoices {
            matching: Some(self.options.matching.unwrap_or(joined.keying.kind())),
            ..KeyChoices::default()
        };
        table.admit(joined.schema.format(), &joined.schema, &choices)?;
        joined.keying = table.keying();
        joined.is_existing = true;
        Ok(())
    }

    /// Replaces `record` with the next, and returns how its key is written. `None` after the last.
    pub fn next(&mut self, record: &mut Fields) -> Result<Option<Spelling>> {
        loop {
            if let Some((Named { name, input }, conversion)) = &mut self.current {
                match &self.joined {
                    None if input.next(record)? => return Ok(Some(input.spelling())),
                    Some(joined) if input.next(&mut self.unjoined)? => {
                        let converted =
                            joined.convert(conversion, input, name, &self.unjoined, record);
                        converted.map_err(|cause| cause.context(&input.label))?;
                        return Ok(Some(input.spelling()));
                    }
                    _ => {}
                }
            }
            if !self.advance()? {
                return Ok(None);
            }
        }
    }

    /// Closes the current input and begins the next, and says whether there was one.
    fn advance(&mut self) -> Result<bool> {
        if let Some((Named { name, input }, _)) = self.current.take() {
            self.done_bytes += input.count.read();
            self.done.push((name, input.findings()));
        }
        let mut next = match self.waiting.pop_front() {
            None => return Ok(false),
            Some(Waiting::Open(named)) => named,
            Some(Waiting::Closed(Listed { name, path })) => {
                Named { name, input: Box::new(OneInput::open(&path, &self.options)?) }
            }
        };

        let mut conversion = Conversion::None;
        if let Some(joined) = &self.joined {
            next.input.are_changes = joined.is_existing;
            conversion =
                joined.conversion(&next.input).map_err(|cause| cause.context(&next.input.label))?;
        }
        self.current = Some((next, conversion));
        Ok(true)
    }

    pub fn consumed(&self) -> Consumed {
        let current = self.open().next().map_or(0, |named| named.input.count.read());
        Consumed { bytes: self.done_bytes + current, total: self.total_bytes }
    }

    /// What each input has shown so far, with its name.
    pub fn findings(&self) -> Vec<(String, Findings)> {
        let open = self.open().map(|named| (named.name.clone(), named.input.findings()));
        self.done.iter().cloned().chain(open).collect()
    }

    /// The inputs that are open, in their order.
    fn open(&self) -> impl Iterator<Item = &Named> {
        let waiting = self.waiting.iter().filter_map(|waiting| match waiting {
            Waiting::Open(named) => Some(named),
            Waiting::Closed(_) => None,
        });
        self.current.iter().map(|(named, _)| named).chain(waiting)
    }
}
