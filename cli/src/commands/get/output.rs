//! Writing records: exactly for a program, and harmlessly for a terminal.

use std::io::{self, Write};

use pirx::table::Record;
use serde::Serialize;

use crate::terminal::printable;

/// Writes `key` and its `records` to `out` as a line of JSON, with a mark if the key is `malformed`.
pub fn write_entry(
    out: &mut impl Write,
    key: &str,
    records: &[Record],
    malformed: bool,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Entry<'a> {
        key: &'a str,
        records: &'a [Record],
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        malformed: bool,
    }
    write_json(out, &Entry { key, records, malformed })
}

/// Writes `record` to `out`: as a line of text or JSON, or as its bytes. For a `terminal`, control
/// characters are escaped.
pub fn write_record(out: &mut impl Write, record: &Record, terminal: bool) -> io::Result<()> {
    match record {
        Record::Line(line) if terminal => writeln!(out, "{}", printable(line)),
        Record::Line(line) => writeln!(out, "{line}"),
        Record::Bytes(bytes) if terminal => {
            String::from_utf8_lossy(bytes).lines().try_for_each(|line| {
                let cells: Vec<_> = line.split('\t').map(printable).collect();
                writeln!(out, "{}", cells.join("\t"))
            })
        }
        Record::Bytes(bytes) => out.write_all(bytes),
        _ => write_json(out, record),
    }
}

/// One line, with the same value but no control character.
fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let json = serde_json::to_string(value)?;
    let mut written = 0;
    for (at, control) in json.char_indices().filter(|(_, c)| c.is_control()) {
        out.write_all(&json.as_bytes()[written..at])?;
        // JSON holds those below a space only as white space, and the others only in strings.
        if control > ' ' {
            write!(out, "\\u{:04x}", u32::from(control))?;
        }
        written = at + control.len_utf8();
    }
    writeln!(out, "{}", &json[written..])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(record: Record, terminal: bool) -> String {
        let mut out = Vec::new();
        write_record(&mut out, &record, terminal).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_terminal_gets_no_control_character_and_a_pipe_gets_every_byte() {
        let text = "a\x1b[2J\r\u{9b}b";
        let escaped = "a\\u{1b}[2J\\r\\u{9b}b\n";
        assert_eq!(written(Record::Line(text.into()), true), escaped);
        assert_eq!(written(Record::Bytes(text.into()), true), escaped);
        assert_eq!(written(Record::Line(text.into()), false), format!("{text}\n"));
        assert_eq!(written(Record::Bytes(text.into()), false), text);
    }

    #[test]
    fn json_keeps_its_value_on_one_line_without_control_characters() {
        let json = "{\r\n\t\"a\": \"\x7f\u{9b}\",\n\"b\": 1.10}";
        assert_eq!(
            written(Record::Json(json.into()), false),
            "{\"a\": \"\\u007f\\u009b\",\"b\": 1.10}\n"
        );
        let row = Record::Row(vec![("a".into(), "\x1b\u{85}".into())]);
        assert_eq!(written(row, true), "{\"a\":\"\\u001b\\u0085\"}\n");
    }
}
