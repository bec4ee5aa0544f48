//! Writing records: exactly for a program, and harmlessly for a terminal.

use std::io::{self, IsTerminal, Write};

use pirx::table::Record;
use serde::Serialize;

use crate::terminal::{is_unprintable, printable};

/// Who reads the records.
#[derive(Clone, Copy)]
pub enum Destination {
    /// A person's terminal, which control characters could drive. They are escaped.
    Terminal,
    /// A file or another program, which gets every byte.
    Pipe,
}

impl Destination {
    pub fn of_stdout() -> Self {
        if io::stdout().is_terminal() { Self::Terminal } else { Self::Pipe }
    }
}

/// Writes `record` to `out`: as a line of text or JSON, or as its bytes.
pub fn write_record(
    out: &mut impl Write,
    record: &Record,
    destination: Destination,
) -> io::Result<()> {
    match (record, destination) {
        (Record::Line(line), Destination::Terminal) => writeln!(out, "{}", printable(line)),
        (Record::Line(line), Destination::Pipe) => writeln!(out, "{line}"),
        (Record::Bytes(bytes), Destination::Terminal) => write_as_text(out, bytes),
        (Record::Bytes(bytes), Destination::Pipe) => out.write_all(bytes),
        _ => write_json(out, record),
    }
}

/// Writes `bytes` as text that keeps its lines and tabs, with other control characters escaped.
fn write_as_text(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    for line in String::from_utf8_lossy(bytes).lines() {
        let cells: Vec<_> = line.split('\t').map(printable).collect();
        writeln!(out, "{}", cells.join("\t"))?;
    }
    Ok(())
}

/// Writes `value` as one line of JSON that has no unprintable character.
pub fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let json = serde_json::to_string(value)?;
    let mut written = 0;
    for (at, control) in json.char_indices().filter(|&(_, c)| is_unprintable(c)) {
        out.write_all(&json.as_bytes()[written..at])?;
        // In JSON, a control character below the space can only be white space, so it is dropped.
        // One above the space can only be in a string, so it is escaped.
        if control > ' ' {
            write!(out, "\\u{:04x}", u32::from(control))?;
        }
        written = at + control.len_utf8();
    }
    writeln!(out, "{}", &json[written..])
}

#[cfg(test)]
mod tests {
    use super::{
        Destination::{Pipe, Terminal},
        *,
    };

    fn written(record: Record, destination: Destination) -> String {
        let mut out = Vec::new();
        write_record(&mut out, &record, destination).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_terminal_gets_no_control_character_and_a_pipe_gets_every_byte() {
        let text = "a\x1b[2J\r\u{9b}b";
        let escaped = "a\\u{1b}[2J\\r\\u{9b}b\n";
        assert_eq!(written(Record::Line(text.into()), Terminal), escaped);
        assert_eq!(written(Record::Bytes(text.into()), Terminal), escaped);
        assert_eq!(written(Record::Line(text.into()), Pipe), format!("{text}\n"));
        assert_eq!(written(Record::Bytes(text.into()), Pipe), text);
    }

    #[test]
    fn no_mark_that_reorders_text_reaches_a_terminal_and_joiners_do() {
        let text = "invoice\u{202e}fdp.exe \u{2066}a\u{2028}b\u{200d}c";
        let escaped = "invoice\\u{202e}fdp.exe \\u{2066}a\\u{2028}b\u{200d}c\n";
        assert_eq!(written(Record::Line(text.into()), Terminal), escaped);
        assert_eq!(written(Record::Bytes(text.into()), Terminal), escaped);

        let json = written(Record::Row(vec![("file".into(), text.into())]), Terminal);
        assert!(!json.contains(['\u{202e}', '\u{2066}', '\u{2028}']), "{json:?}");
        assert_eq!(serde_json::from_str::<serde_json::Value>(&json).unwrap()["file"], text);
    }

    #[test]
    fn json_keeps_its_value_on_one_line_without_control_characters() {
        let json = "{\r\n\t\"a\": \"\x7f\u{9b}\",\n\"b\": 1.10}";
        assert_eq!(
            written(Record::Json(json.into()), Pipe),
            "{\"a\": \"\\u007f\\u009b\",\"b\": 1.10}\n"
        );
        let row = Record::Row(vec![("a".into(), "\x1b\u{85}".into())]);
        assert_eq!(written(row, Terminal), "{\"a\":\"\\u001b\\u0085\"}\n");
    }
}
