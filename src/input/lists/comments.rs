//! What counts as a comment in a list.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::sample::{SAMPLE_LINES, lines};
use crate::{
    input::{
        Options,
        shape::{self, is_blank, nearly_all},
        text::Text,
    },
    table::Format,
};

/// What begins a comment, at the start of a line or after a blank.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::input) struct Comments {
    marks: Vec<String>,
    alone: Rule,
    after_entries: Rule,
    /// Whether a mark needs no blank before it after a host, an address or a hash.
    may_touch: bool,
}

/// When a mark begins a comment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Rule {
    Always,
    /// If a blank follows too, since an entry may be any text, such as `#tag`.
    Spaced,
    Never,
}

impl Comments {
    /// Comments that begin with the mark in `options`, or else with the usual marks, wherever they stand.
    pub(super) fn usual(text: &Text, options: &Options) -> Self {
        let with = |marks: &[&str]| Self {
            marks: marks.iter().filter(|mark| !mark.is_empty()).map(|&mark| mark.into()).collect(),
            alone: Rule::Always,
            after_entries: Rule::Always,
            may_touch: false,
        };
        if let Some(mark) = &options.comment {
            return with(&[mark]);
        }
        // Code and URLs have `//` too, so it counts only before a blank, and among hosts or the like.
        let slashed = with(&["#", ";", "!", "//"]);
        let is_spaced = |line| slashed.begins(line, Rule::Spaced);
        let slashes = lines(text).filter(|line| line.starts_with("//"));
        let are_comments = slashes.map(is_spaced).min() == Some(true)
            && shape::most(slashed.entries(text), shape::is_bare);
        if are_comments { slashed } else { with(&["#", ";", "!"]) }
    }

    /// The rules for comments in `text`, which is a list in `format`.
    pub(super) fn of(text: &Text, format: Format, options: &Options) -> Self {
        let usual = Self::usual(text, options);
        match format {
            // The name of a range or of a file may hold any mark.
            Format::P2p | Format::Checksums if options.comment.is_none() => {
                Self { marks: vec!["#".into()], after_entries: Rule::Never, ..usual }
            }
            Format::Keyed => Self { may_touch: true, ..usual },
            Format::List => usual.for_any_entries(text, options),
            _ => usual,
        }
    }

    /// No host, address or hash begins with a comment's mark. Other entries may, so they need more of one.
    fn for_any_entries(mut self, text: &Text, options: &Options) -> Self {
        // Among bare hosts `a.test#why` has a comment, but a list of `page.html#top` has none.
        self.may_touch =
            options.has_host_rules() || shape::most(self.entries(text), shape::is_bare);
        if options.comment.is_some()
            || options.has_host_rules()
            || shape::are_shaped(&self.entries(text))
        {
            return self;
        }
        let are_words =
            |entries: &[&str]| nearly_all(entries, |entry| !entry.contains(char::is_whitespace));
        self.alone = Rule::Spaced;
        // `AS1 #seen` has a comment, but `Room #1` and `Room #2` have none.
        let cut = self.entries(text);
        let is_commented = options.format.is_some() || self.open(text);
        if !(is_commented && are_words(&cut) && 10 * cut.iter().unique().count() > 9 * cut.len()) {
            self.after_entries = Rule::Spaced;
            if options.format.is_none() && !are_words(&self.entries(text)) {
                self.after_entries = Rule::Never;
            }
        }
        self
    }

    /// Whether these marks are the one that `options` gives for comments, if it gives any.
    pub(super) fn agree_with(&self, options: &Options) -> bool {
        options.comment.as_ref().is_none_or(|mark| self.marks.concat() == *mark)
    }

    /// The first entries of `text`.
    pub(super) fn entries<'a>(&self, text: &'a Text) -> Vec<&'a str> {
        let entries = lines(text).map(|line| self.entry(line));
        entries.filter(|entry| !entry.is_empty()).take(SAMPLE_LINES).collect()
    }

    /// Whether `text` opens with a comment.
    pub(super) fn open(&self, text: &Text) -> bool {
        lines(text).next().is_some_and(|line| self.entry(line).is_empty())
    }

    fn begins(&self, text: &str, rule: Rule) -> bool {
        self.marks.iter().filter(|mark| mark.as_bytes().first() == text.as_bytes().first()).any(
            |mark| {
                let is_spaced = |rest: &str| {
                    rest.chars().next().is_none_or(char::is_whitespace) || rest.starts_with(mark)
                };
                text.strip_prefix(mark).is_some_and(|rest| match rule {
                    Rule::Always => true,
                    Rule::Spaced => is_spaced(rest),
                    Rule::Never => false,
                })
            },
        )
    }

    /// What a line holds besides its comment and the blanks around it.
    pub(super) fn entry<'a>(&self, line: &'a str) -> &'a str {
        let line = line.trim_matches(is_blank);
        if self.begins(line, self.alone) {
            return "";
        }
        let mut blanks = memchr::memchr2_iter(b' ', b'\t', line.as_bytes());
        let start = blanks.find(|&at| self.begins(&line[at + 1..], self.after_entries));
        let entry = start.map_or(line, |start| line[..start].trim_end_matches(is_blank));
        if self.may_touch { self.before_touching(entry).unwrap_or(entry) } else { entry }
    }

    fn before_touching<'a>(&self, entry: &'a str) -> Option<&'a str> {
        let may_hold = |mark: &&String| {
            mark.bytes()
                .next()
                .is_some_and(|first| memchr::memchr(first, entry.as_bytes()).is_some())
        };
        let start = self.marks.iter().filter(may_hold).filter_map(|mark| entry.find(mark)).min()?;
        let (bare, comment) = entry.split_at(start);
        // `a.test##.ad` and `a.test#@#.ad` are adblock rules, which do not block the host.
        (shape::is_bare(bare) && comment.matches('#').count() < 2).then_some(bare)
    }
}
