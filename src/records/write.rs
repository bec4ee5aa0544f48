//! Writes stored records as text that can be read back in only one way.

use crate::table::{
    Fields, Format, Manifest, Match,
    keys::{Matching, rbldnsd::Precedence},
};

/// The delimiters that a reader of CSV detects, and their names.
pub(crate) const DELIMITERS: [(u8, &str); 4] =
    [(b',', "commas"), (b'\t', "tabs"), (b';', "semicolons"), (b'|', "bars")];

/// The format in which the table of `manifest` is written. A DNS zone and rbldnsd's entries stay
/// what they are, since their rules would mean something else in any other.
pub(crate) fn format(manifest: &Manifest) -> Format {
    match &manifest.keying().matching {
        Some(Matching { zone: true, .. }) => Format::Rpz,
        Some(Matching { rbldnsd: Some(_), .. }) => Format::Rbldnsd,
        _ => manifest.schema().format(),
    }
}

/// Whether a row holds only white space. A reader of CSV skips such a row, unless it has quotes.
pub(crate) fn is_blank_row(cells: &Fields) -> bool {
    cells.iter().all(|cell| cell.trim_ascii().is_empty())
}

/// Whether a spreadsheet would take `cell` for a formula. A number with a sign is none.
pub(crate) fn is_formula(cell: &[u8]) -> bool {
    match cell.trim_ascii_start() {
        [b'=' | b'@', _, ..] => true,
        [b'+' | b'-', rest @ ..] => {
            let is_number = str::from_utf8(rest).is_ok_and(|rest| {
                rest.replace(',', "").trim_end_matches('%').parse::<f64>().is_ok_and(f64::is_finite)
            });
            !rest.is_empty() && !is_number
        }
        _ => false,
    }
}

/// Appends to `out` what must precede a CSV file's `first` row: a `sep=` line, if the row could pass for one.
pub(crate) fn csv_opening(first: &Fields, out: &mut Vec<u8>) {
    if first.get(0).windows(4).any(|word| word.eq_ignore_ascii_case(b"sep=")) {
        out.extend_from_slice(b"sep=,\n");
    }
}

/// Appends a row of CSV, with commas. Beyond what RFC 4180 asks, it quotes whatever could be taken for
/// another delimiter, a comment or a blank row.
pub(crate) fn csv_row(cells: &Fields, out: &mut Vec<u8>) {
    let start = out.len();
    for cell in cells.iter() {
        out.extend_from_slice(cell);
        out.push(b',');
    }

    // One pass over the whole row settles the usual case, where only our own commas are special.
    let opens_oddly = cells.get(0).starts_with(b"#")
        || cells.get(0).starts_with("\u{FEFF}".as_bytes())
        || is_blank_row(cells);
    if opens_oddly || count_special(&out[start..]) > cells.len() {
        out.truncate(start);
        for (index, cell) in cells.iter().enumerate() {
            if index == 0 && opens_oddly || count_special(cell) > 0 {
                quoted(cell, out);
            } else {
                out.extend_from_slice(cell);
            }
            out.push(b',');
        }
    }

    out.pop();
    out.push(b'\n');
}

/// Counts the delimiters, quotes and line breaks in `text`. The loop has no branch, and sums in
/// bytes, so that it compiles to vector code.
fn count_special(text: &[u8]) -> usize {
    let is_special = |&byte: &u8| {
        let marks = DELIMITERS.map(|(mark, _)| mark).into_iter().chain(*b"\"\r\n");
        marks.fold(0, |found, mark| found | u8::from(byte == mark))
    };
    text.chunks(128).map(|chunk| usize::from(chunk.iter().map(is_special).sum::<u8>())).sum()
}

fn quoted(cell: &[u8], out: &mut Vec<u8>) {
    for (index, part) in cell.split(|&byte| byte == b'"').enumerate() {
        out.extend_from_slice(if index == 0 { b"\"" } else { b"\"\"" });
        out.extend_from_slice(part);
    }
    out.push(b'"');
}

/// Appends a zone's stored `row` to `out`, as a line of a zone file.
pub(crate) fn zone_line(row: &Fields, out: &mut Vec<u8>) {
    let name = row.get(0).strip_prefix(b"@@").unwrap_or(row.get(0));
    out.extend([name, b" ", row.get(1), b" ", row.get(2), b"\n"].concat());
}

/// The line that names the type of dataset, if the table of `manifest` is one of rbldnsd.
pub(crate) fn rbldnsd_opening(manifest: &Manifest) -> Option<&'static str> {
    let matching = manifest.keying().matching.as_ref()?;
    Some(match (matching.kind, matching.rbldnsd?) {
        (Match::Domain, _) => "$DATASET dnset @\n",
        (_, Precedence::Octets) => "$DATASET ip4set @\n",
        (_, Precedence::Narrowest) => "$DATASET ip4trie @\n",
    })
}

/// Appends a stored `row` of rbldnsd's to `out`, as an entry with its own address and text.
pub(crate) fn rbldnsd_line(row: &Fields, out: &mut Vec<u8>) {
    out.extend(row.get(0));
    if !row.get(1).is_empty() {
        // A reader takes one `=` off the start of a text, and the blanks before that.
        let text = row.get(2);
        let guard: &[u8] = if matches!(text, [b'=' | b' ' | b'\t', ..]) { b"=" } else { b"" };
        out.extend([b" :", row.get(1), b":", guard, text].concat());
    }
    out.push(b'\n');
}

/// Appends the JSON `value` to `out` without its line breaks or the indents around them. No JSON
/// string holds a line break, so they are only layout.
pub(crate) fn json_on_one_line(value: &str, out: &mut Vec<u8>) {
    let value = value.as_bytes();
    let mut start = 0;
    for end in memchr::memchr2_iter(b'\n', b'\r', value).chain([value.len()]) {
        out.extend(value[start..end].trim_ascii());
        start = end + 1;
    }
}
