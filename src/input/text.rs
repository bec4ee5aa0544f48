//! A window on decoded text, which grows until it holds the next record.
//!
//! A reader parses the window in place and then consumes what it has used, so text is not copied.

use super::{encoding::Decoding, ledger::Ledger, shape::is_blank, source::ByteSource};
use crate::{
    error::{Error, Hint, Result},
    records::{Tally, excerpt, too_large},
    table::MAX_RECORD_BYTES,
};

/// The least text that detection looks at.
const SAMPLE_BYTES: usize = 256 << 10;
/// The most that the window grows by at once. Below that it doubles, so that parsing a long record
/// again after each step takes linear time.
const MAX_STEP_BYTES: usize = 2 << 20;

/// The text of an input, of which only the part that is being read is in memory.
pub(super) struct Text {
    decoding: Decoding,
    buffer: String,
    /// Where the unread text begins in `buffer`.
    start: usize,
    /// The lines that ended before `buffer`.
    lines_before: usize,
    /// Whether `buffer` reaches the end of the input.
    is_at_end: bool,
    /// The lines that were consumed as such.
    lines_read: usize,
    /// The lines that the user said to skip.
    above: Tally,
}

/// The bytes in a line.
pub(super) struct LineLength {
    /// Without its ending.
    pub bare: usize,
    pub with_ending: usize,
}

/// Unread text.
#[derive(Clone, Copy)]
pub(super) struct TextWindow<'a> {
    pub text: &'a str,
    /// Whether the input ends where this does.
    pub is_last: bool,
}

impl<'a> TextWindow<'a> {
    /// The first line, and its length with its ending. `None` if the window may end before the line does.
    pub fn line(self) -> Option<(&'a str, usize)> {
        let end = memchr::memchr2(b'\n', b'\r', self.text.as_bytes()).unwrap_or(self.text.len());
        Some((&self.text[..end], self.past_line_ending(end)?))
    }

    /// The offset after the line ending, or the end of input, at `at`. `None` if only more text would tell.
    pub fn past_line_ending(self, at: usize) -> Option<usize> {
        match self.text.as_bytes()[at..] {
            [] | [b'\r'] if !self.is_last => None,
            [] => Some(at),
            [b'\r', b'\n', ..] => Some(at + 2),
            _ => Some(at + 1),
        }
    }

    pub fn after(self, bytes: usize) -> Self {
        Self { text: &self.text[bytes..], ..self }
    }
}

impl Text {
    /// Decodes `source`, in `encoding` if one is named, and reads enough of it for detection.
    pub fn new(source: ByteSource, encoding: Option<&str>) -> Result<Self> {
        let decoding = Decoding::new(source, encoding)?;
        let mut text = Self {
            decoding,
            buffer: String::new(),
            start: 0,
            lines_before: 0,
            is_at_end: false,
            lines_read: 0,
            above: Tally::default(),
        };
        text.sample()?;
        Ok(text)
    }

    /// Widens the window to what detection needs: some lines, however long.
    fn sample(&mut self) -> Result<()> {
        loop {
            let TextWindow { text, is_last } = self.window();
            let enough = text.len() >= SAMPLE_BYTES && line_endings(text.as_bytes()) >= 3;
            if is_last || enough || text.len() > MAX_RECORD_BYTES {
                return Ok(());
            }
            self.grow()?;
        }
    }

    pub fn decoding(&self) -> &Decoding {
        &self.decoding
    }

    pub fn window(&self) -> TextWindow<'_> {
        TextWindow { text: &self.buffer[self.start..], is_last: self.is_at_end }
    }

    /// Whether any text is left. If so, the window holds `lookahead` bytes of it, or all.
    pub fn has_more(&mut self, lookahead: usize) -> Result<bool> {
        while !self.is_at_end && self.window().text.len() < lookahead.max(1) {
            self.grow()?;
        }
        Ok(self.start < self.buffer.len())
    }

    pub fn consume(&mut self, bytes: usize) {
        self.start += bytes;
    }

    /// Consumes one line, which with its ending takes `bytes`.
    pub fn consume_line(&mut self, bytes: usize) {
        self.consume(bytes);
        self.lines_read += 1;
    }

    /// The number of the line that [`Self::consume_line`] took last.
    pub fn lines_read(&self) -> usize {
        self.lines_read
    }

    /// A ledger of the lines so far, for a reader to add to.
    pub fn ledger(&self) -> Ledger {
        let mut ledger = Ledger { lines: Some(self.lines_read), entries: Vec::new() };
        ledger.plain(&self.above, &format!("lines that {} skips", Hint::SkipLines));
        ledger
    }

    /// Reads more into the window. The caller must limit how large it grows.
    pub fn grow(&mut self) -> Result<()> {
        self.lines_before = self.line_at(0) - 1;
        self.buffer.drain(..self.start);
        self.start = 0;
        let wanted = self.buffer.len() + self.buffer.len().clamp(1, MAX_STEP_BYTES);
        while !self.is_at_end && self.buffer.len() < wanted {
            let read = self.decoding.read(&mut self.buffer);
            self.is_at_end = read.map_err(|e| self.locate(self.buffer.len(), e))?;
        }
        Ok(())
    }

    /// Brings the next line into the window, and measures it. The line stays unread.
    pub fn next_line(&mut self) -> Result<Option<LineLength>> {
        while self.has_more(1)? {
            let window = self.window();
            let line = window.line();
            // A line that goes on past the window may have begun its ending there.
            let length = line.map_or(window.text.len().saturating_sub(1), |(line, _)| line.len());
            if length > MAX_RECORD_BYTES {
                return Err(self.locate(0, too_large("the line")));
            }
            match line {
                Some((_, with_ending)) => {
                    return Ok(Some(LineLength { bare: length, with_ending }));
                }
                None => self.grow()?,
            }
        }
        Ok(None)
    }

    /// The lines in the window, without a last one that it cuts short.
    pub fn whole_lines(&self) -> impl Iterator<Item = &str> + Clone {
        let TextWindow { text, is_last } = self.window();
        let end = if is_last { None } else { text.rfind(['\n', '\r']) };
        text[..end.unwrap_or(text.len())].split(['\n', '\r'])
    }

    /// The whole lines in the window that are not blank, trimmed.
    pub fn filled_lines(&self) -> impl Iterator<Item = &str> + Clone {
        self.whole_lines().map(|line| line.trim_matches(is_blank)).filter(|line| !line.is_empty())
    }

    pub fn skip_lines(&mut self, count: usize) -> Result<()> {
        let mut above = Tally::default();
        for _ in 0..count {
            let Some(line) = self.next_line()? else { break };
            above.add(|| self.place(0));
            self.consume_line(line.with_ending);
        }
        self.above = above;
        self.sample()
    }

    /// The number of the line that is `offset` bytes into the window. This takes a scan.
    pub fn line_at(&self, offset: usize) -> usize {
        let (before, after) = self.buffer.as_bytes().split_at(self.start + offset);
        let splits_crlf = before.ends_with(b"\r") && after.starts_with(b"\n");
        self.lines_before + line_endings(before) + 1 - usize::from(splits_crlf)
    }

    /// `error`, with the number of the line that is `offset` bytes into the window.
    pub fn locate(&self, offset: usize, error: Error) -> Error {
        error.context(format_args!("line {}", self.line_at(offset)))
    }

    /// For a message: the number of the line that is `offset` bytes into the window, and an excerpt from there.
    pub fn place(&self, offset: usize) -> String {
        let line = self.window().text[offset..].split(['\n', '\r']).next().unwrap_or_default();
        format!("line {} ({})", self.line_at(offset), excerpt(line))
    }
}

/// Counts the line endings in `bytes`, each of which is LF, CR LF or a bare CR.
fn line_endings(bytes: &[u8]) -> usize {
    let bare = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    memchr::memchr_iter(b'\n', bytes).count() + bare.count()
}
