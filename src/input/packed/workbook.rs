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

/// Sheets are streamed. The other parts, which hold the strings, are read whole.
const MAX_SHARED_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: u32 = 16_384;

type Workbook = Xlsx<BufReader<File>>;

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
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut names = Vec::from_iter(sheets.map(|sheet| sheet.name.clone()));
    let mut filled = BTreeMap::new();
    for name in &names {
        filled.extend(first_column(&mut workbook, name)?.map(|left| (name.clone(), left)));
    }
    // An empty sheet is no choice, but one that is named gets its own error.
    names.retain(|name| options.select.is_some() || filled.is_empty() || filled.contains_key(name));
    let sheet = select(&names, &mut options.select, "sheet")?.clone();
    ensure!(
        options.select.is_none(),
        Invalid,
        hint = Hint::Select,
        "its only sheet is {sheet:?}: drop {hint}"
    );
    ensure!(filled.contains_key(&sheet), Invalid, "the sheet {sheet:?} has no rows");
    detected.push(format!("the sheet {sheet:?} of a workbook"));
    // Both readers of the one file seek before each part, and they take turns.
    notes.add(hidden::warnings(
        &mut ZipArchive::new(BufReader::new(again)).map_err(damaged)?,
        &sheet,
    )?);
    let writer_notes = notes.clone();
    let source = pipe::from(count, move |out| {
        let unshown = write(&mut workbook, &sheet, filled[&sheet], out)?;
        writer_notes.add(
            unshown.report("numbers that their format hides or cannot show, stored plain", ""),
        );
        Ok(())
    })?;
    Ok(Unpacked { source, name, options: as_csv(options), notes })
}

/// By unpacking each part, since the sizes that an archive states may be false.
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

/// A table need not begin in column A, and a sheet need not state its range truly. None if it is empty.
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
    let formats: Vec<_> = cells.styles().iter().map(Look::of).collect();
    let mut row = Fields::default();
    let mut number = 0;
    let mut line = Vec::new();
    let mut width = 0;
    loop {
        let next = cells.next_cell_with_style_id().map_err(damaged)?;
        let at = next.as_ref().map(|(cell, _)| cell.get_position());
        if row.len() > 0 && at.is_none_or(|(next_row, _)| next_row != number) {
            // A sheet leaves out the empty cells at the end of a row.
            width = width.max(row.len());
            (row.len()..width).for_each(|_| row.push(b""));
            line.clear();
            csv_row(&row, &mut line);
            line.extend(
                at.filter(|&(next_row, _)| next_row.saturating_sub(1) > number).map(|_| b'\n'),
            );
            out.write_all(&line).map_err(unreadable)?;
            row.clear();
        }
        let (Some((cell, style)), Some((its_row, column))) = (next, at) else { return Ok(unshown) };
        let text = show(cell.get_value(), |value| {
            formats.get(style).unwrap_or(&Look::Plain).show(value, date_system).unwrap_or_else(
                || {
                    unshown.add(|| format!("row {}, column {}", its_row + 1, column + 1));
                    numbers::plain(value)
                },
            )
        });
        if !text.is_empty() {
            let place = column
                .checked_sub(left)
                .filter(|&place| place < MAX_COLUMNS && place as usize >= row.len());
            let place = place
                .filter(|_| its_row >= number)
                .ok_or_else(|| damaged("its cells are out of order"))?;
            (row.len()..place as usize).for_each(|_| row.push(b""));
            row.push(text.as_bytes());
            number = its_row;
        }
    }
}

/// How a style shows numbers.
enum Look {
    Plain,
    Format(NumberFormat),
    /// A date or a time of some locale, which the workbook does not spell out.
    Local,
    Unreadable,
}

impl Look {
    /// The dates that follow the reader's locale are written as in ISO 8601.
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
