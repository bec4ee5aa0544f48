//! Chooses the format of a text input, where the user has not given one.

use std::path::Path;

use super::{Dialect, Options, csv, foreign, json, lists, text::Text};
use crate::{
    error::Result,
    table::Format::{self, Csv, Hashes, Jsonl, Lines, List, Pattern},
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
        let asks_for_table = Options { key: None, ..self.options.clone() }.check(Lines).is_err();
        if asks_for_table {
            return Ok(Csv);
        }
        if self.options.key.is_some() {
            return Ok(self.list_with_key().unwrap_or(Csv));
        }
        Ok(self.list()?.unwrap_or_else(|| if self.is_table() { Csv } else { self.plain() }))
    }

    /// For a table that stores lines, and was read in its `own` format.
    fn of_more_lines(&self, own: Option<Format>) -> Result<Format> {
        if self.is_json() {
            return Ok(Jsonl);
        }
        Ok(self.list()?.unwrap_or_else(|| if own == Some(List) { List } else { self.plain() }))
    }

    /// For a table that stores rows, and was read in its `own` format. Its export is a table too.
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

    fn is_json(&self) -> bool {
        self.named.map_or_else(|| json::is_json(self.text), |named| named == Jsonl)
    }

    fn is_table(&self) -> bool {
        self.named == Some(Csv) || csv::is_table(self.text, self.options)
    }

    fn list(&self) -> Result<Option<Format>> {
        lists::Sample::new(self.text, self.options, self.is_table(), self.named.is_some()).format()
    }

    /// The format of lists that it is in, if `Options::key` means that format's own key.
    fn list_with_key(&self) -> Option<Format> {
        let list = self.list().ok()??;
        let key = self.options.key.as_deref()?;
        let is_named = lists::columns(list)?.first()? == &key;
        // The commas in a hash's count do not make it a table.
        let is_numbered =
            key == "1" && self.options.table.is_none() && (list == Hashes || !self.is_table());
        (is_named || is_numbered).then_some(list)
    }

    /// No rule for a host or an address begins as a comment does.
    fn plain(&self) -> Format {
        if self.options.has_host_rules() { List } else { Lines }
    }
}
