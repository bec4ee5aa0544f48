//! Lists as they are published: an entry a line, among comments. `known` has their formats.

mod adblock;
mod comments;
mod hashes;
mod hosts;
mod keyed;
mod known;
mod p2p;
mod resolvers;
mod sample;
pub(super) mod zone;

use std::collections::VecDeque;

pub(super) use comments::Comments;
use known::LineFormat;
pub(super) use sample::{Sample, whole_lines};
use zone::Zone;

use super::{
    Dialect, Opened, Options, Reader, csv,
    shape::{self, is_blank},
    tally::Tally,
    text::Text,
};
use crate::{
    error::{Hint, Result, ensure, error},
    table::{Fields, Format, Schema},
};

/// The most records that one line may give, and the most bytes in them.
const MAX_NAMES: usize = 1 << 16;
const MAX_COPIED_BYTES: usize = 64 << 20;

/// One line, as it is written and without its comment and the blanks around it.
#[derive(Clone, Copy)]
struct Line<'a> {
    whole: &'a str,
    entry: &'a str,
}

/// What a line is read in the light of.
#[derive(Default)]
struct State {
    /// Whether keys are rules for hosts or addresses, so that exceptions can be kept.
    has_rules: bool,
    /// Whether an adblock list has opened as those of browsers do.
    has_paths: bool,
    zone: Zone,
}

/// What one line gives.
struct Rows<'a> {
    first: &'a mut Fields,
    more: &'a mut VecDeque<Fields>,
    /// The cells that are kept of each record.
    width: usize,
    bytes: usize,
    /// Whether the line only frames the list, as a comment does.
    is_frame: bool,
    /// Whether some of the line was left out.
    has_skipped: bool,
}

impl Rows<'_> {
    fn push(&mut self, cells: &[&str]) {
        let cells = cells.iter().take(self.width).map(|cell| cell.as_bytes());
        if self.first.len() == 0 {
            cells.for_each(|cell| self.first.push(cell));
        } else if !self.is_too_many() {
            self.bytes += cells.clone().map(<[u8]>::len).sum::<usize>();
            self.more.push_back(cells.collect());
        }
    }

    fn skip(&mut self) {
        self.has_skipped = true;
    }

    fn is_too_many(&self) -> bool {
        self.more.len() > MAX_NAMES || self.bytes > MAX_COPIED_BYTES
    }
}

struct List {
    text: Text,
    format: &'static LineFormat,
    width: usize,
    state: State,
    comments: Comments,
    /// The length of the first hash, in a list of them where no comment begins as one does.
    hash_digits: Option<usize>,
    /// The records that are left of a line with several names.
    pending: VecDeque<Fields>,
    skipped_comments: Tally,
    others: Tally,
}

/// The columns that a format of lists is stored in, if `format` is one.
pub(super) fn columns(format: Format) -> Option<&'static [&'static str]> {
    known::find(format).map(|known| known.columns)
}

pub(super) fn open(
    text: Text,
    format: Format,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    let known =
        known::find(format).ok_or_else(|| error!(Invalid, "{format} is no format of text"))?;
    // A few changes tell less of what a comment is than the table's whole list did.
    let own = options.dialect().filter(|own| own.format() == Some(format));
    let own = own.and_then(|own| own.comments.clone()).filter(|own| own.agree_with(options));
    let comments = own.unwrap_or_else(|| Comments::of(&text, format, options));
    let entries = comments.entries(&text);
    let has_rules = options.has_host_rules();
    let is_caseless = !has_rules && (format != Format::List || shape::are_caseless(&entries));
    let ignore_case = options.ignores_case(is_caseless);
    detected.push(format!(
        "{}{}",
        known.reads,
        if ignore_case { ", matched in either case" } else { "" }
    ));

    // A table of bare names has no place for a hosts file's addresses.
    let is_bare = format == Format::Hosts && options.table_format() == Some(Format::Lines);
    let columns: Vec<_> =
        known.columns.iter().filter(|_| !is_bare).map(ToString::to_string).collect();
    let width = columns.len().max(1);
    let schema = match columns.len() {
        0 => Schema::Lines { ignore_case },
        _ => Schema::Csv { key: csv::key_column(&columns, width, options)?, columns, ignore_case },
    };
    let first_hash = entries.iter().find_map(|entry| hashes::hash_and_count(entry));
    let hash_digits = first_hash
        .filter(|_| format == Format::Hashes && options.comment.is_none())
        .map(|(hash, _)| hash.len());
    let state = State { has_rules, ..State::default() };
    let (pending, skipped_comments, others) = Default::default();
    let list = List {
        text,
        format: known,
        width,
        state,
        comments,
        hash_digits,
        pending,
        skipped_comments,
        others,
    };
    Ok(match format {
        Format::Adblock if !has_rules => (Box::new(adblock::Blocked::new(list)), schema),
        _ => (Box::new(list), schema),
    })
}

impl Reader for List {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        if let Some(pending) = self.pending.pop_front() {
            *record = pending;
        } else if let Some(digits) = self.hash_digits
            && let Some((hash, count, length)) = hashes::bare_hash_line(self.text.window(), digits)
        {
            record.push(hash.as_bytes());
            record.push(count.as_bytes());
            self.text.consume(length);
        }
        while record.len() == 0
            && let Some((end, length)) = self.text.next_line()?
        {
            let whole = &self.text.window().text[..end];
            let line = Line { whole, entry: self.comments.entry(whole) };
            let first = &mut *record;
            let more = &mut self.pending;
            let is_frame = line.entry.is_empty();
            let mut rows =
                Rows { first, more, width: self.width, bytes: 0, is_frame, has_skipped: false };
            if !is_frame {
                (self.format.read)(line, &mut self.state, &mut rows);
            }
            ensure!(
                !rows.is_too_many(),
                Invalid,
                "{} has more names than the limit of {MAX_NAMES}, or of {} MiB in their records",
                self.text.place(0),
                MAX_COPIED_BYTES >> 20
            );
            if rows.has_skipped || rows.first.len() == 0 && !whole.chars().all(is_blank) {
                let tally =
                    if rows.is_frame { &mut self.skipped_comments } else { &mut self.others };
                tally.add(|| self.text.place(0));
            }
            self.text.consume(length);
        }
        Ok(record.len() > 0)
    }

    fn describe(&self, dialect: &mut Dialect) {
        dialect.comments = Some(self.comments.clone());
    }

    fn warnings(&self) -> Vec<String> {
        let warnings = [
            self.text.decoding().warning(),
            self.skipped_comments.report(
                "comment lines skipped",
                &format!("{} keeps every line whole", Hint::Format.choice(Format::Lines)),
            ),
            self.others.report(&format!("{}, skipped", self.format.skips), ""),
        ];
        warnings.into_iter().flatten().collect()
    }
}
