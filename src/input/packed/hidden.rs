//! What a sheet holds that its author may not see there: hidden rows and columns, and formulas that
//! were never computed. The reader of cells tells of neither, so this reads the sheet's XML.

use std::io::{BufReader, Read, Seek};

use quick_xml::{
    Reader,
    escape::unescape,
    events::{BytesStart, Event},
};
use zip::ZipArchive;

use super::container::{damaged, unopened};
use crate::{
    error::Result,
    records::{Tally, excerpt},
};

/// The warnings for one `sheet` of a workbook.
pub(super) fn warnings(
    archive: &mut ZipArchive<impl Read + Seek>,
    sheet: &str,
) -> Result<Vec<String>> {
    let id = find(archive, "xl/workbook.xml", "name", sheet, "id")?;
    let target = find(archive, "xl/_rels/workbook.xml.rels", "Id", &id, "Target")?;
    let part = match target.trim_start_matches('/') {
        whole if whole.starts_with("xl/") => whole.into(),
        relative => format!("xl/{relative}"),
    };
    let mut scan = SheetScan::default();
    visit(archive, &part, |event| scan.see(event))?;

    let advice = "any client can read them, so delete what is not to be published";
    let warnings = [
        scan.rows.report("hidden rows, kept", advice),
        scan.columns.report("runs of hidden columns, kept", advice),
        scan.formulas.report(
            "formulas with no stored value, left empty",
            "open the file in a spreadsheet and save it",
        ),
    ];
    Ok(warnings.into_iter().flatten().collect())
}

/// What a pass over a sheet's XML has found, and where it is.
#[derive(Default)]
struct SheetScan {
    rows: Tally,
    columns: Tally,
    formulas: Tally,
    /// The current row's name if it is hidden. It counts only once a value shows that it is not empty.
    hidden_row: Option<String>,
    /// The current cell's name.
    cell: String,
    /// Whether the current cell is a formula of text, which alone may have an empty value.
    is_text: bool,
    /// Whether the current cell has shown a formula and no value for it.
    lacks_value: bool,
    is_in_value: bool,
}

impl SheetScan {
    fn see(&mut self, event: &Event) {
        match event {
            Event::Start(tag) => self.start(tag),
            Event::Text(_) if self.is_in_value => self.lacks_value = false,
            Event::End(tag) if tag.local_name().as_ref() == "c" => {
                if self.lacks_value {
                    self.formulas.add(|| format!("cell {}", self.cell));
                }
                self.lacks_value = false;
                self.is_in_value = false;
            }
            _ => {}
        }
    }

    fn start(&mut self, tag: &BytesStart) {
        let is_hidden =
            || attribute(tag, "hidden").is_some_and(|flag| flag == "1" || flag == "true");
        let place = |name| excerpt(&attribute(tag, name).unwrap_or_default());
        match tag.local_name().as_ref() {
            "col" if is_hidden() => self.columns.add(|| format!("column {}", place("min"))),
            "row" => self.hidden_row = is_hidden().then(|| format!("row {}", place("r"))),
            "c" => {
                self.cell = place("r");
                self.is_text = attribute(tag, "t").is_some_and(|kind| kind == "str");
            }
            "f" => self.lacks_value = true,
            "v" | "is" => {
                self.lacks_value &= !self.is_text;
                self.is_in_value = true;
                if let Some(row) = self.hidden_row.take() {
                    self.rows.add(|| row);
                }
            }
            _ => {}
        }
    }
}

/// The `wanted` attribute of the element in `part` whose attribute `name` has this `value`.
fn find(
    archive: &mut ZipArchive<impl Read + Seek>,
    part: &str,
    name: &str,
    value: &str,
    wanted: &str,
) -> Result<String> {
    let mut found = None;
    visit(archive, part, |event| {
        if found.is_none()
            && let Event::Start(tag) = event
            && attribute(tag, name).is_some_and(|own| own == value)
        {
            found = attribute(tag, wanted);
        }
    })?;
    found.ok_or_else(|| damaged(format!("{part} does not lead to its sheet")))
}

/// Calls `see` with each event of the XML in the archive's file `part`.
fn visit(
    archive: &mut ZipArchive<impl Read + Seek>,
    part: &str,
    mut see: impl FnMut(&Event),
) -> Result<()> {
    // The names of parts ignore case, and some writers put backslashes in them.
    let is_it = |name: &str| name.replace('\\', "/").eq_ignore_ascii_case(part);
    let index = archive.file_names().position(|name| name.is_ok_and(|name| is_it(&name)));
    let file = archive
        .by_index(index.ok_or_else(|| damaged(format!("it lacks {part}")))?)
        .map_err(unopened)?;
    let mut xml = Reader::from_reader(BufReader::new(file));
    let mut buffer = Vec::new();
    xml.config_mut().expand_empty_elements = true;
    xml.config_mut().check_end_names = false;
    loop {
        buffer.clear();
        match xml.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Eof => return Ok(()),
            event => see(&event),
        }
    }
}

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let found = tag
        .attributes()
        .with_checks(false)
        .flatten()
        .find(|own| own.key.local_name().as_ref() == name)?;
    Some(unescape(&found.value).ok()?.into())
}
