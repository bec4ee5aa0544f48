//! Writes CSV rows that can be read back in only one way.

use super::sample::{DELIMITERS, is_blank};
use crate::table::Fields;

/// Appends to `out` what must precede a file's `first` row: a `sep=` line, if the row could pass for one.
pub(crate) fn write_opening(first: &Fields, out: &mut Vec<u8>) {
    if first.get(0).windows(4).any(|word| word.eq_ignore_ascii_case(b"sep=")) {
        out.extend_from_slice(b"sep=,\n");
    }
}

/// Appends a row, with commas. Beyond what RFC 4180 asks, it quotes whatever could be taken for
/// another delimiter, a comment or a blank row.
pub(crate) fn write_row(cells: &Fields, out: &mut Vec<u8>) {
    let start = out.len();
    for cell in cells.iter() {
        out.extend_from_slice(cell);
        out.push(b',');
    }
    // One pass over the whole row settles the usual case, where only our own commas are special.
    let opens_oddly = cells.get(0).starts_with(b"#")
        || cells.get(0).starts_with("\u{FEFF}".as_bytes())
        || is_blank(cells);
    if opens_oddly || count_special(&out[start..]) > cells.len() {
        out.truncate(start);
        for (index, cell) in cells.iter().enumerate() {
            match index == 0 && opens_oddly || count_special(cell) > 0 {
                true => write_quoted(cell, out),
                false => out.extend_from_slice(cell),
            }
            out.push(b',');
        }
    }
    out.pop();
    out.push(b'\n');
}

/// It has no branch, and sums in bytes, so that it compiles to vector code.
fn count_special(text: &[u8]) -> usize {
    let is_special = |&byte: &u8| {
        let marks = DELIMITERS.map(|(mark, _)| mark).into_iter().chain(*b"\"\r\n");
        marks.fold(0, |found, mark| found | u8::from(byte == mark))
    };
    text.chunks(128).map(|chunk| usize::from(chunk.iter().map(is_special).sum::<u8>())).sum()
}

fn write_quoted(cell: &[u8], out: &mut Vec<u8>) {
    for (index, part) in cell.split(|&byte| byte == b'"').enumerate() {
        out.extend_from_slice(if index == 0 { b"\"" } else { b"\"\"" });
        out.extend_from_slice(part);
    }
    out.push(b'"');
}
