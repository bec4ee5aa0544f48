//! What counts as a comment in a list, and what is left of a line without it.

use serde::{Deserialize, Serialize};

use super::shape::{self, is_blank};

/// The marks that begin a comment, and where they do. A table's dialect stores it under these names.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Comments {
    pub marks: Vec<String>,
    /// When a mark at the start of a line begins a comment.
    pub alone: When,
    /// When a mark that follows an entry and a blank begins a comment.
    pub after_entries: When,
    /// Whether a mark needs no blank before it after a host, an address or a hash.
    pub may_touch: bool,
}

/// When a mark begins a comment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum When {
    Always,
    /// Only if a blank or the same mark follows, since an entry may be any text, such as `#tag`.
    Spaced,
    Never,
}

impl Comments {
    /// Comments that begin with any of `marks`, at the start of a line or after a blank.
    pub fn new(marks: &[&str]) -> Self {
        Self {
            marks: marks.iter().filter(|mark| !mark.is_empty()).map(|&mark| mark.into()).collect(),
            alone: When::Always,
            after_entries: When::Always,
            may_touch: false,
        }
    }

    /// Whether `text` begins with a comment.
    pub fn begins(&self, text: &str, when: When) -> bool {
        // Nearly all text differs from every mark in its first byte.
        let first = text.as_bytes().first();
        let mut marks = self.marks.iter().filter(|mark| mark.as_bytes().first() == first);
        marks.any(|mark| {
            let Some(rest) = text.strip_prefix(mark) else { return false };
            match when {
                When::Always => true,
                When::Spaced => {
                    rest.chars().next().is_none_or(char::is_whitespace) || rest.starts_with(mark)
                }
                When::Never => false,
            }
        })
    }

    /// What a line holds besides its comment and the blanks around it.
    pub fn entry<'a>(&self, line: &'a str) -> &'a str {
        let line = line.trim_matches(is_blank);
        if self.begins(line, self.alone) {
            return "";
        }
        let mut blanks = memchr::memchr2_iter(b' ', b'\t', line.as_bytes());
        let start = blanks.find(|&at| self.begins(&line[at + 1..], self.after_entries));
        let entry = start.map_or(line, |start| line[..start].trim_end_matches(is_blank));
        if self.may_touch { self.before_touching(entry).unwrap_or(entry) } else { entry }
    }

    /// The host, address or hash in `entry`, if a comment follows it with no blank between.
    fn before_touching<'a>(&self, entry: &'a str) -> Option<&'a str> {
        let may_hold = |mark: &&String| {
            let first = mark.bytes().next();
            first.is_some_and(|first| memchr::memchr(first, entry.as_bytes()).is_some())
        };
        let start = self.marks.iter().filter(may_hold).filter_map(|mark| entry.find(mark)).min()?;
        let (bare, comment) = entry.split_at(start);
        // `a.test##.ad` and `a.test#@#.ad` are adblock rules, which do not block the host.
        (shape::is_bare(bare) && comment.matches('#').count() < 2).then_some(bare)
    }
}
