//! Standard input as lines, which a thread of their own reads.

use std::{
    io::{self, BufRead, Read},
    thread,
};

use tokio::{sync::mpsc, time::Instant};

/// The longest line. It has room for the largest record, however that is escaped.
const MAX_LINE_BYTES: usize = 128 << 20;
/// How many lines may wait. Beyond those, the pipe holds the writer back.
const WAITING_LINES: usize = 4;

pub struct Line {
    /// The line in UTF-8, or why it cannot be read.
    pub text: Result<Vec<u8>, String>,
    pub arrived: Instant,
}

/// Starts to read standard input. The receiver ends with it, or after an error.
pub fn from_stdin() -> io::Result<mpsc::Receiver<io::Result<Line>>> {
    let (sender, receiver) = mpsc::channel(WAITING_LINES);
    thread::Builder::new().name("pirx-input".into()).spawn(move || {
        let mut reader = LineReader::new(io::stdin().lock(), MAX_LINE_BYTES);
        while let Some(line) = reader.next().transpose() {
            let has_failed = line.is_err();
            if sender.blocking_send(line).is_err() || has_failed {
                break;
            }
        }
    })?;
    Ok(receiver)
}

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

struct LineReader<R> {
    input: R,
    limit: usize,
    /// It is `None` until the first byte has come.
    encoding: Option<Encoding>,
}

impl<R: BufRead> LineReader<R> {
    fn new(input: R, limit: usize) -> Self {
        Self { input, limit, encoding: None }
    }

    /// The next line, unless the input has ended.
    fn next(&mut self) -> io::Result<Option<Line>> {
        let start = self.input.fill_buf()?;
        if start.is_empty() {
            return Ok(None);
        }
        // PowerShell saves a stream in UTF-16. A first line of rubbish must not pass for that.
        let told = match start {
            [0xFF, 0xFE, _, 0, ..] | [0xFF, 0xFE] => Encoding::Utf16Le,
            [0xFE, 0xFF, 0, ..] | [0xFE, 0xFF] => Encoding::Utf16Be,
            _ => Encoding::Utf8,
        };
        let text = match *self.encoding.get_or_insert(told) {
            Encoding::Utf8 => self.read_utf8()?,
            Encoding::Utf16Le => self.read_utf16(u16::from_le_bytes)?,
            Encoding::Utf16Be => self.read_utf16(u16::from_be_bytes)?,
        };
        Ok(Some(Line { text, arrived: Instant::now() }))
    }

    fn read_utf8(&mut self) -> io::Result<Result<Vec<u8>, String>> {
        let mut line = Vec::new();
        (&mut self.input).take(self.limit as u64 + 1).read_until(b'\n', &mut line)?;
        if line.len() <= self.limit || line.ends_with(b"\n") {
            return Ok(Ok(line));
        }
        self.input.skip_until(b'\n')?;
        Ok(Err(self.too_long()))
    }

    fn read_utf16(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<Result<Vec<u8>, String>> {
        let most_units = self.limit / 2;
        let mut units = Vec::new();
        let mut pair = [0; 2];
        loop {
            match self.input.read_exact(&mut pair) {
                Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => break,
                Err(cause) => return Err(cause),
                Ok(()) if unit(pair) == u16::from(b'\n') => break,
                Ok(()) if units.len() <= most_units => units.push(unit(pair)),
                Ok(()) => {}
            }
        }
        if units.len() > most_units {
            return Ok(Err(self.too_long()));
        }
        let text = String::from_utf16(&units).map_err(|_| "it is not text in UTF-16".into());
        Ok(text.map(String::into_bytes))
    }

    fn too_long(&self) -> String {
        format!("it is longer than the limit of {} bytes: split it", self.limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line of `input` without its marks and endings, or `None` for one that is refused.
    fn lines(input: &[u8]) -> Vec<Option<String>> {
        let mut reader = LineReader::new(input, 12);
        let trimmed = |text| String::from_utf8(text).unwrap().replace('\u{FEFF}', "").trim().into();
        let all = std::iter::from_fn(|| reader.next().unwrap());
        all.map(|line| line.text.ok().map(trimmed)).collect()
    }

    #[test]
    fn a_line_past_the_limit_costs_only_itself_in_any_encoding() {
        // In UTF-16 the second letter has a byte that is a line's end in UTF-8.
        let text = "\u{FEFF}a\u{10A}\r\nthis one is too long\n\nlast";
        let expected = [Some("a\u{10A}".into()), None, Some(String::new()), Some("last".into())];
        assert_eq!(lines(text.as_bytes()), expected);
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let encoded: Vec<_> = text.encode_utf16().flat_map(bytes).collect();
            assert_eq!(lines(&encoded), expected);
        }
    }
}
