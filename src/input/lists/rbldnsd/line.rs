//! The kinds of line in a dataset.

use crate::input::lists::zone::split_word;

#[derive(Clone, Copy)]
pub(super) enum Line<'a> {
    Comment,
    /// `$NAME value`, which a comment's mark may hide from other programs.
    Setting {
        name: &'a str,
        value: &'a str,
    },
    /// `:address:text`, for the entries that follow.
    Default(&'a str),
    Entry(Entry<'a>),
}

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub is_exclusion: bool,
    /// The addresses or the name, and any value.
    pub text: &'a str,
}

impl<'a> Line<'a> {
    /// Parses `line`, which has no blanks around it.
    pub fn parse(line: &'a str) -> Self {
        let unhidden = line.strip_prefix(['#', ';', ':']).unwrap_or(line);
        if let Some(setting) = unhidden.strip_prefix('$') {
            let (name, value) = split_word(setting);
            Self::Setting { name, value }
        } else if line.starts_with(['#', ';']) {
            Self::Comment
        } else if line.starts_with(':') && !line.starts_with("::") {
            Self::Default(line)
        } else if let Some(excluded) = line.strip_prefix('!') {
            Self::Entry(Entry { is_exclusion: true, text: excluded.trim_start() })
        } else {
            Self::Entry(Entry { is_exclusion: false, text: line })
        }
    }
}

impl<'a> Entry<'a> {
    /// The first word, and what follows it.
    pub fn name_and_value(self) -> (&'a str, &'a str) {
        split_word(self.text)
    }

    pub fn name(self) -> &'a str {
        self.name_and_value().0
    }
}
