//! Tells from the first lines of a list what counts as a comment in it.

use itertools::Itertools;

use crate::{
    input::{
        comments::{Comments, When},
        options::Options,
        shape::{self, nearly_all},
        text::Text,
    },
    table::Format,
};

/// The most lines by which a list is judged.
pub(super) const SAMPLE_LINES: usize = 2000;

impl Comments {
    /// Comments that begin with the mark in `options`, or else with the usual marks, wherever they stand.
    pub(super) fn usual(text: &Text, options: &Options) -> Self {
        if let Some(mark) = &options.comment {
            return Self::new(&[mark]);
        }
        // Code and URLs have `//` too, so it counts only before a blank, and among hosts or the like.
        let with_slashes = Self::new(&["#", ";", "!", "//"]);
        let mut slashed = text.filled_lines().filter(|line| line.starts_with("//")).peekable();
        let are_comments = slashed.peek().is_some()
            && slashed.all(|line| with_slashes.begins(line, When::Spaced))
            && shape::most(with_slashes.entries(text), shape::is_bare);
        if are_comments { with_slashes } else { Self::new(&["#", ";", "!"]) }
    }

    /// The comments of `text`, which is a list in `format`.
    pub(super) fn detect(text: &Text, format: Format, options: &Options) -> Self {
        let usual = Self::usual(text, options);
        match format {
            // The name of a range or of a file may hold any mark.
            Format::P2p | Format::Checksums if options.comment.is_none() => {
                Self { marks: vec!["#".into()], after_entries: When::Never, ..usual }
            }
            // An entry's text may hold any mark, and a comment's mark may hide a setting.
            Format::Rbldnsd if options.comment.is_none() => Self::new(&[]),
            Format::Keyed => Self { may_touch: true, ..usual },
            Format::List => usual.for_any_entries(text, options),
            _ => usual,
        }
    }

    /// The comments of the existing table, if it is a list in `format` and the user has given no other mark.
    pub(super) fn inherited(format: Format, options: &Options) -> Option<Self> {
        let dialect = options.dialect().filter(|dialect| dialect.format() == Some(format))?;
        let own = dialect.comments.clone()?;
        options.comment.as_ref().is_none_or(|mark| own.marks.concat() == *mark).then_some(own)
    }

    /// These comments, narrowed to suit a plain list. No host, address or hash holds a comment's mark.
    /// Other entries may, and among them a mark needs a blank after it to count.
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
        self.alone = When::Spaced;

        // `AS1 #seen` has a comment. `Room #1` and `Room #2` have none, or they would be one entry.
        let entries = self.entries(text);
        let is_commented = options.format.is_some() || self.open(text);
        let are_distinct = 10 * entries.iter().unique().count() > 9 * entries.len();
        if is_commented && are_words(&entries) && are_distinct {
            return self;
        }

        self.after_entries = When::Spaced;
        if options.format.is_none() && !are_words(&self.entries(text)) {
            self.after_entries = When::Never;
        }
        self
    }

    /// The first entries of `text`.
    pub(super) fn entries<'a>(&self, text: &'a Text) -> Vec<&'a str> {
        let entries = text.filled_lines().map(|line| self.entry(line));
        entries.filter(|entry| !entry.is_empty()).take(SAMPLE_LINES).collect()
    }

    /// Whether `text` opens with a comment.
    pub(super) fn open(&self, text: &Text) -> bool {
        text.filled_lines().next().is_some_and(|line| self.entry(line).is_empty())
    }
}

/// Whether nearly all `entries` are single words.
fn are_words(entries: &[&str]) -> bool {
    nearly_all(entries, |entry| !entry.contains(char::is_whitespace))
}
