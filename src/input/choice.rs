//! Chooses the format of a text input, where the user has not given one.
//!
//! For a new table the name and the content decide. Changes lean towards the format of their table,
//! since a few lines tell little.

use std::path::Path;

use super::{
    csv,
    dialect::Dialect,
    foreign, json,
    lists::{self, TableLook},
    options::Options,
    text::Text,
};
use crate::{
    error::{Hint, Result, error},
    table::Format::{
        self, Adblock, Csv, Dnsmasq, Files, Hashes, Jsonl, Lines, List, Map, P2p, Pattern, Raw,
        Rbldnsd, Rpz, Unbound,
    },
};

/// Text whose format is to be chosen.
pub(super) struct Unknown<'a> {
    pub text: &'a Text,
    pub name: &'a Path,
    /// The format that the name's extension suggests.
    pub named: Option<Format>,
    pub options: &'a Options,
}

impl Unknown<'_> {
    pub fn format(&self) -> Result<Format> {
        let own = self.options.dialect().and_then(Dialect::format);
        if self.options.pattern.is_some() {
            return Ok(Pattern);
        }
        if own == Some(Lines) && self.named != Some(Jsonl) {
            return Ok(Lines);
        }
        foreign::refuse_markup(self.text.window().text, self.name)?;
        match self.options.table_format() {
            None => self.of_new_table(),
            Some(Lines) => self.of_more_lines(own),
            Some(Csv) => Ok(self.of_more_rows(own)),
            Some(stored) => Ok(stored),
        }
    }

    fn of_new_table(&self) -> Result<Format> {
        if self.is_json() {
            return Ok(Jsonl);
        }
        let extension = self.name.extension().unwrap_or_default();
        if extension.eq_ignore_ascii_case("rbldnsd") && self.options.may_be_rbldnsd() {
            return Ok(Rbldnsd);
        }
        // Options for columns are meant for the tables among several inputs, and not for the lists.
        if self.options.is_one_of_several && !self.is_table() {
            return Ok(self.list()?.unwrap_or_else(|| self.plain()));
        }
        // The bars of adblock's rules and the commas in other lists make no table of those.
        if self.options.is_one_of_several
            && self.named.is_none()
            && let Ok(Some(list @ (Adblock | Dnsmasq | P2p | Rpz | Unbound))) = self.list()
        {
            return Ok(list);
        }
        // An option that lines cannot have, such as a delimiter, asks for a table. Some lists take a key too.
        let without_key = Options { key: None, ..self.options.clone() };
        if check_options(&without_key, Lines).is_err() {
            return Ok(Csv);
        }
        if self.options.key.is_some() {
            return Ok(self.list_with_key().unwrap_or(Csv));
        }
        Ok(self.list()?.unwrap_or_else(|| if self.is_table() { Csv } else { self.plain() }))
    }

    /// The format of changes to a table that stores lines, and that was read in its `own` format.
    fn of_more_lines(&self, own: Option<Format>) -> Result<Format> {
        if self.is_json() {
            return Ok(Jsonl);
        }
        Ok(self.list()?.unwrap_or_else(|| if own == Some(List) { List } else { self.plain() }))
    }

    /// The format of changes to a table that stores rows, and that was read in its `own` format. Even
    /// if that is a format of lists, changes may be CSV, as the table's export is.
    fn of_more_rows(&self, own: Option<Format>) -> Format {
        match own {
            Some(own) if lists::columns(own).is_some() && !self.is_table() => match self.list() {
                Ok(Some(other)) if other != List => other,
                _ => own,
            },
            // A row or two of a table may look like any list.
            Some(Csv) => Csv,
            _ => self.list_with_key().unwrap_or(Csv),
        }
    }

    /// The format of lists that the text looks like by its content alone. Text that is no list looks
    /// like a plain one.
    pub fn look(&self) -> Format {
        let options = Options { table: None, ..self.options.without_columns() };
        let unknown = Unknown { named: None, options: &options, ..*self };
        if unknown.is_json() { Jsonl } else { unknown.list().ok().flatten().unwrap_or(List) }
    }

    fn is_json(&self) -> bool {
        match self.named {
            Some(named) => named == Jsonl,
            None => json::is_json(self.text),
        }
    }

    fn is_table(&self) -> bool {
        self.named == Some(Csv) || csv::is_table(self.text, self.options)
    }

    /// The format of lists that the text is in, if any.
    fn list(&self) -> Result<Option<Format>> {
        let look = TableLook { by_content: self.is_table(), by_name: self.named.is_some() };
        lists::recognize(&lists::ListSample::new(self.text, self.options, look))
    }

    /// The format of lists that the text is in, if `Options::key` means that format's own key.
    fn list_with_key(&self) -> Option<Format> {
        let list = self.list().ok()??;
        let key = self.options.key.as_deref()?;
        let is_named = lists::columns(list)?.first()? == &key;
        // The commas in a hash's count do not make it a table.
        let is_numbered =
            key == "1" && self.options.table.is_none() && (list == Hashes || !self.is_table());
        (is_named || is_numbered).then_some(list)
    }

    /// The format of text that is nothing but lines. Among rules for hosts or addresses it is safe to
    /// skip comments, since no such rule begins as one does.
    fn plain(&self) -> Format {
        if self.options.has_host_rules() { List } else { Lines }
    }
}

/// Refuses an option that would have no effect on this `format`.
pub(super) fn check_options(options: &Options, format: Format) -> Result<()> {
    let is_text = ![Files, Raw].contains(&format);
    let has_columns = [Csv, Jsonl, Pattern].contains(&format);
    let is_cut_list = lists::columns(format).is_some_and(|columns| !columns.is_empty());
    // Whether each option is given, and whether it applies.
    let uses = [
        (options.key.is_some(), Hint::Key, has_columns || is_cut_list && format != Rbldnsd),
        (options.rules().is_some(), Hint::Matching, format != Raw),
        (options.last.is_some() && !options.denies_extent(), Hint::Last, has_columns),
        (options.length.is_some(), Hint::Length, has_columns),
        (options.count.is_some(), Hint::Count, has_columns),
        (options.record_size.is_some(), Hint::RecordSize, format == Raw),
        (options.ignore_case, Hint::IgnoreCase, format != Raw),
        (options.encoding.is_some(), Hint::Encoding, is_text),
        (options.delimiter.is_some(), Hint::Delimiter, format == Csv),
        (options.header.is_some(), Hint::Header, format == Csv),
        (options.skip_lines.is_some(), Hint::SkipLines, is_text),
        (options.comment.is_some(), Hint::Comment, is_text),
        (options.no_quotes, Hint::NoQuotes, format == Csv),
        (options.select.is_some(), Hint::Select, [Jsonl, Map, Rbldnsd].contains(&format)),
        (options.pattern.is_some(), Hint::Pattern, format == Pattern),
    ];
    match uses.iter().find(|&&(is_given, _, applies)| is_given && !applies) {
        Some((_, option, _)) => Err(error!(
            Invalid,
            hint = option.any(),
            "{hint} does not apply to the format {format}"
        )),
        None => Ok(()),
    }
}
