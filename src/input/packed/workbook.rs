//! A sheet of an xlsx workbook, with each cell as the spreadsheet shows it.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufReader, Read, Write},
    path::PathBuf,
};

use calamine::{DataRef, Reader, SheetType, Style, Xlsx};
use ssfmt::{DateSystem, NumberFormat};
use zip::ZipArchive;

use super::{
    container::{as_csv, damaged, select, unopened},
    hidden,
    layer::{Notes, Unpacked},
    numbers, pipe,
};
use crate::{
    error::{Hint, Result, ensure},
    input::{
        options::Options,
        source::{ByteCount, check_expansion, unreadable},
    },
    records::{Tally, write::csv_row},
    table::Fields,
};

/// The most bytes in the parts that are read whole, which hold the strings and styles. Sheets are streamed.
const MAX_SHARED_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: u32 = 16_384;

type Workbook = Xlsx<BufReader<File>>;

/// Turns one sheet of the workbook in `archive` into CSV.
pub(super) fn open(
    mut archive: ZipArchive<BufReader<File>>,
    count: ByteCount,
    name: PathBuf,
    mut options: Options,
    notes: Notes,
    detected: &mut Vec<String>,
) -> Result<Unpacked> {
    check_sizes(&mut archive, count.read())?;
    let file = archive.into_inner().into_inner();
    let again = file.try_clone().map_err(unreadable)?;
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
    let (sheet, left) = choose_sheet(&mut workbook, &mut options.select)?;
    detected.push(format!("the sheet {sheet:?} of a workbook"));

    // The two handles share one offset in the file. That is safe, since each seeks before it reads a
    // part, and they take turns.
    let mut archive = ZipArchive::new(BufReader::new(again)).map_err(damaged)?;
    notes.add(hidden::warnings(&mut archive, &sheet)?);

    let writer_notes = notes.clone();
    let source = pipe::from(count, move |out| {
        let unshown = write(&mut workbook, &sheet, left, out)?;
        writer_notes.add(
            unshown.report("numbers that their format hides or cannot show, stored plain", ""),
        );
        Ok(())
    })?;
    Ok(Unpacked { source, name, options: as_csv(options), notes })
}

/// The sheet that is `selected`, or else the only one that holds anything, and its first column.
fn choose_sheet(workbook: &mut Workbook, selected: &mut Option<String>) -> Result<(String, u32)> {
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
    let mut first_columns = BTreeMap::new();
    for name in &names {
        if let Some(left) = first_column(workbook, name)? {
            first_columns.insert(name.clone(), left);
        }
    }

    // Empty sheets are not offered. If one is named, or all are empty, the error below says so.
    if selected.is_none() && !first_columns.is_empty() {
        names.retain(|name| first_columns.contains_key(name));
    }
    let sheet = select(&names, selected, "sheet")?.clone();
    ensure!(
        selected.is_none(),
        Invalid,
        hint = Hint::Select,
        "its only sheet is {sheet:?}: drop {hint}"
    );
    ensure!(first_columns.contains_key(&sheet), Invalid, "the sheet {sheet:?} has no rows");
    let left = first_columns[&sheet];
    Ok((sheet, left))
}

/// Refuses a workbook of `packed` bytes that unpacks to too much. It unpacks each part to tell, since
/// the sizes that an archive states may be false.
fn check_sizes(archive: &mut ZipArchive<BufReader<File>>, packed: u64) -> Result<()> {
    let mut all = 0;
    let mut shared = 0;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(unopened)?;
        let is_shared =
            part.name().is_ok_and(|name| !name.contains("worksheets/") && !name.contains("media/"));
        while let bytes @ 1.. =
            io::copy(&mut part.by_ref().take(1 << 20), &mut io::sink()).map_err(unreadable)?
        {
            all += bytes;
            shared += if is_shared { bytes } else { 0 };
            check_expansion(packed, all)?;
            ensure!(
                shared <= MAX_SHARED_BYTES,
                Invalid,
                "its strings and styles expand past the limit of {} MiB: save it as CSV",
                MAX_SHARED_BYTES >> 20
            );
        }
    }
    Ok(())
}

/// The leftmost column of `sheet` that holds anything, if any does. A table need not begin in column A,
/// and a sheet need not state its range truly.
fn first_column(workbook: &mut Workbook, sheet: &str) -> Result<Option<u32>> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut left = None;
    while left != Some(0)
        && let Some(cell) = cells.next_cell().map_err(damaged)?
    {
        if *cell.get_value() != DataRef::Empty {
            left = Some(cell.get_position().1.min(left.unwrap_or(u32::MAX)));
        }
    }
    Ok(left)
}

/// Writes a sheet as CSV from the column `left` on, and counts the numbers that are not as it shows them.
fn write(workbook: &mut Workbook, sheet: &str, left: u32, out: &mut dyn Write) -> Result<Tally> {
    let date_system =
        if workbook.has_1904_epoch() { DateSystem::Date1904 } else { DateSystem::Date1900 };
    let mut unshown = Tally::default();
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let formats: Vec<_> = cells.styles().iter().map(NumberLook::of).collect();
    let mut rows =
        RowWriter { out, left, row: Fields::default(), number: 0, width: 0, line: Vec::new() };

    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
        let (row, column) = cell.get_position();
        rows.go_to(row)?;
        let look = formats.get(style).unwrap_or(&NumberLook::Plain);
        let text = show(cell.get_value(), |value| {
            look.show(value, date_system).unwrap_or_else(|| {
                unshown.add(|| format!("row {}, column {}", row + 1, column + 1));
                numbers::plain(value)
            })
        });
        if !text.is_empty() {
            rows.put(row, column, &text)?;
        }
    }
    rows.end_row()?;
    Ok(unshown)
}

/// Gathers a sheet's cells into rows of CSV. A sheet lists them in order, and leaves out the empty ones.
struct RowWriter<'a> {
    out: &'a mut dyn Write,
    /// The sheet's column that is the table's first.
    left: u32,
    /// The cells so far of the sheet's row `number`.
    row: Fields,
    number: u32,
    /// The most cells in a row so far, to which each later row is padded.
    width: usize,
    line: Vec<u8>,
}

impl RowWriter<'_> {
    /// Writes the row so far, unless it is the sheet's row `next`.
    fn go_to(&mut self, next: u32) -> Result<()> {
        if self.row.len() == 0 || next == self.number {
            return Ok(());
        }
        self.end_row()?;
        // A gap becomes a blank line, which may set a title off from its table.
        if next.saturating_sub(1) > self.number {
            self.out.write_all(b"\n").map_err(unreadable)?;
        }
        Ok(())
    }

    /// Adds the cell in the sheet's `row` and `column`.
    fn put(&mut self, row: u32, column: u32, text: &str) -> Result<()> {
        let is_ahead = |&place: &u32| {
            row >= self.number && place < MAX_COLUMNS && place as usize >= self.row.len()
        };
        let place = column.checked_sub(self.left).filter(is_ahead);
        let place = place.ok_or_else(|| damaged("its cells are out of order"))?;
        self.pad(place as usize);
        self.row.push(text.as_bytes());
        self.number = row;
        Ok(())
    }

    /// Writes the row so far, if it has any cell.
    fn end_row(&mut self) -> Result<()> {
        if self.row.len() == 0 {
            return Ok(());
        }
        self.width = self.width.max(self.row.len());
        self.pad(self.width);
        self.line.clear();
        csv_row(&self.row, &mut self.line);
        self.row.clear();
        self.out.write_all(&self.line).map_err(unreadable)
    }

    fn pad(&mut self, cells: usize) {
        while self.row.len() < cells {
            self.row.push(b"");
        }
    }
}

/// How a style shows numbers.
enum NumberLook {
    Plain,
    Format(NumberFormat),
    /// A date or a time of some locale, which the workbook does not spell out.
    Local,
    Unreadable,
}

impl NumberLook {
    /// The look of `style`. Dates that would follow the viewer's locale are written as in ISO 8601.
    fn of(style: &Style) -> Self {
        let Some(format) = &style.number_format else { return Self::Plain };
        let code = match (format.format_id, format.format_code.as_str()) {
            (Some(27..=36 | 50..=58 | 71..=81), "General") => return Self::Local,
            (_, "General" | "@" | "") => return Self::Plain,
            (Some(14), _) => "yyyy-mm-dd",
            (Some(22), _) => "yyyy-mm-dd hh:mm",
            (_, code) => code,
        };
        // A spreadsheet allows 255 characters, and each digit of a longer one would take memory.
        NumberFormat::parse(code)
            .ok()
            .filter(|_| code.len() <= 1024)
            .map_or(Self::Unreadable, Self::Format)
    }

    fn show(&self, value: f64, date_system: DateSystem) -> Option<String> {
        match self {
            Self::Plain => Some(numbers::plain(value)),
            Self::Format(format) => numbers::show(value, format, date_system),
            Self::Local => {
                let code = match value {
                    0.0..1.0 => "hh:mm:ss",
                    _ if value.fract() == 0.0 => "yyyy-mm-dd",
                    _ => "yyyy-mm-dd hh:mm:ss",
                };
                numbers::show(value, &NumberFormat::parse(code).ok()?, date_system)
            }
            Self::Unreadable => None,
        }
    }
}

/// The text of a cell. `number` gives that of a number or a date.
fn show(value: &DataRef, number: impl FnOnce(f64) -> String) -> String {
    match value {
        DataRef::Int(value) => number(*value as f64),
        DataRef::Float(value) => number(*value),
        DataRef::DateTime(value) => number(value.as_f64()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::SharedString(text) => text.to_string(),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}
