//! A window on decoded text, which grows until it holds the next record.

use super::{encoding::Decoding, source::Source, too_large};
use crate::{
    error::{Error, Result},
    table::MAX_RECORD_BYTES,
};

/// What detection looks at.
const SAMPLE_BYTES: usize = 256 << 10;
/// The window doubles, so that parsing a long record again and again stays linear, up to this step.
const MAX_STEP_BYTES: usize = 2 << 20;

pub(super) struct Text {
    decoding: Decoding,
    buffer: String,
    /// Where the unread text begins in `buffer`.
    start: usize,
    /// The lines that ended before `buffer`.
    lines_before: usize,
    whole: bool,
}

/// Unread text.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub text: &'a str,
    /// Whether the input ends where this does.
    pub is_last: bool,
}

impl<'a> Window<'a> {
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
    pub fn new(source: Source, encoding: Option<&str>) -> Result<Self> {
        let decoding = Decoding::new(source, encoding)?;
        let mut text =
            Self { decoding, buffer: String::new(), start: 0, lines_before: 0, whole: false };
        text.sample()?;
        Ok(text)
    }

    /// Widens the window to what detection needs: some lines, however long.
    fn sample(&mut self) -> Result<()> {
        loop {
            let Window { text, is_last } = self.window();
            let enough = text.len() >= SAMPLE_BYTES && line_endings(text) >= 3;
            if is_last || enough || text.len() > MAX_RECORD_BYTES {
                return Ok(());
            }
            self.grow()?;
        }
    }

    pub fn decoding(&self) -> &Decoding {
        &self.decoding
    }

    pub fn window(&self) -> Window<'_> {
        Window { text: &self.buffer[self.start..], is_last: self.whole }
    }

    /// Whether any text is left. If so, the window holds `lookahead` bytes of it, or all.
    pub fn has_more(&mut self, lookahead: usize) -> Result<bool> {
        while !self.whole && self.window().text.len() < lookahead.max(1) {
            self.grow()?;
        }
        Ok(self.start < self.buffer.len())
    }

    pub fn consume(&mut self, bytes: usize) {
        self.start += bytes;
    }

    /// Reads more into the window. The caller must limit how large it grows.
    pub fn grow(&mut self) -> Result<()> {
        self.lines_before = self.line_at(0) - 1;
        self.buffer.drain(..self.start);
        self.start = 0;
        let wanted = self.buffer.len() + self.buffer.len().clamp(1, MAX_STEP_BYTES);
        while !self.whole && self.buffer.len() < wanted {
            let read = self.decoding.read(&mut self.buffer);
            self.whole = read.map_err(|e| self.locate(self.buffer.len(), e))?;
        }
        Ok(())
    }

    /// Brings the next line into the window, and gives its lengths without and with its ending.
    pub fn next_line(&mut self) -> Result<Option<(usize, usize)>> {
        while self.has_more(1)? {
            let window = self.window();
            let line = window.line();
            if line.map_or(window.text.len().saturating_sub(1), |(line, _)| line.len())
                > MAX_RECORD_BYTES
            {
                return Err(self.locate(0, too_large("the line")));
            }
            match line {
                Some((line, length)) => return Ok(Some((line.len(), length))),
                None => self.grow()?,
            }
        }
        Ok(None)
    }

    pub fn skip_lines(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            let Some((_, length)) = self.next_line()? else { break };
            self.consume(length);
        }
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

fn line_endings(text: &(impl AsRef<[u8]> + ?Sized)) -> usize {
    let bytes = text.as_ref();
    let bare = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    memchr::memchr_iter(b'\n', bytes).count() + bare.count()
}

/// The beginning of a user's text, quoted for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(48) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
