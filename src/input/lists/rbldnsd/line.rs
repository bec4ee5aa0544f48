//! The kinds of line in a dataset.

use crate::{input::lists::zone::split_word, table::keys};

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

    /// Whether it is `first - last` or `address mask`. rbldnsd would take all but the first word for a text.
    pub fn is_spaced_range(self) -> bool {
        let (first, value) = self.name_and_value();
        let (second, _) = split_word(value.trim_start_matches(['-', ' ', '\t']));
        let is_end = value.starts_with('-') && keys::address(second).is_some();
        let is_mask = keys::mask_length(second).is_some_and(|length| length < 32);
        (is_end || is_mask) && keys::address(first).is_some()
    }

    pub fn name(self) -> &'a str {
        self.name_and_value().0
    }
}
