//! Lists as they are published: an entry a line, among comments.
//!
//! One reader walks the lines and takes off their comments. Each format has a file with two
//! functions, one that recognizes it from a [`ListSample`] and one that reads a line, and `known` lists them.

// Each group of modules imports only from the groups above it.

mod amendments;
mod comments;
mod zone;

mod line;
mod sample;
mod unread;

mod dnsmasq;
mod hashes;
mod hosts;
mod keyed;
mod p2p;
mod rbldnsd;
mod rpz;
mod unbound;

mod adblock;

mod known;

mod marks;

use std::collections::VecDeque;

use amendments::Amendments;
use known::LineFormat;
pub(super) use known::recognize;
use line::{LineRecords, ListLine, ListState, MAX_COPIED_BYTES, MAX_NAMES};
pub(super) use marks::mark;
pub(super) use sample::{ListSample, TableLook};
use unread::Unread;
use zone::Zone;

use super::{
    comments::Comments,
    dialect::Dialect,
    ledger::Ledger,
    options::Options,
    reader::{Opened, Reader},
    shape::{self, is_blank},
    text::{LineLength, Text},
};
use crate::{
    error::{Result, ensure, error},
    records::columns::key_index,
    table::{Fields, Format, Schema, keys::Matching},
};

struct ListReader {
    text: Text,
    format: &'static LineFormat,
    /// The cells that are kept of each record.
    width: usize,
    state: ListState,
    comments: Comments,
    /// The length of the first hash, in a list of them where no comment begins as one does.
    hash_digits: Option<usize>,
    /// The records that are left of a line with several names.
    pending: VecDeque<Fields>,
    unread: Unread,
    /// `None` unless the format's lines bear on each other.
    amendments: Option<Amendments>,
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
    let comments = Comments::inherited(format, options)
        .unwrap_or_else(|| Comments::detect(&text, format, options));
    let entries = comments.entries(&text);

    let dataset = (format == Format::Rbldnsd).then(|| rbldnsd::Dataset::new(&text, options));
    let dataset = dataset.transpose()?;
    let has_rules = options.has_host_rules() || dataset.is_some();
    let key_case = match format {
        _ if has_rules => shape::KeyCase::Significant,
        Format::List => shape::KeyCase::of(&entries),
        _ => shape::KeyCase::Irrelevant,
    };
    let ignore_case = options.ignores_case(key_case);
    let case = if ignore_case { ", matched in either case" } else { "" };
    detected.push(format!("{}{case}", known.reads));
    if options.table.is_none() {
        detected.extend(dataset.as_ref().map(|dataset| dataset.describe().into()));
    }

    // A table of bare names has no place for a hosts file's addresses.
    let is_bare = format == Format::Hosts && options.table_format() == Some(Format::Lines);
    let columns = match self::columns(Format::Hosts) {
        _ if is_bare => &[],
        // A table of hosts takes bare names, with no address.
        Some(hosts) if known.columns.is_empty() && is_stored_in(options, hosts) => hosts,
        _ => known.columns,
    };
    let width = columns.len().max(1);
    let schema = if columns.is_empty() {
        Schema::Lines { ignore_case }
    } else {
        let columns: Vec<_> = columns.iter().map(ToString::to_string).collect();
        let key = key_index(&columns, width, options.key.as_deref())?;
        Schema::Csv { columns, key, ignore_case }
    };

    let hash_digits = if format == Format::Hashes && options.comment.is_none() {
        entries.iter().find_map(|entry| hashes::hash_and_count(entry)).map(|(hash, _)| hash.len())
    } else {
        None
    };
    let list = ListReader {
        text,
        format: known,
        width,
        state: ListState { has_rules, zone: Zone::among(&options.context.zones), dataset },
        comments,
        hash_digits,
        pending: VecDeque::new(),
        unread: Unread::default(),
        amendments: known::interplay(format, options).map(Amendments::new),
    };
    Ok(Opened::new(list, schema))
}

/// Whether the input is for an existing table that has just these `columns`.
fn is_stored_in(options: &Options, columns: &[&str]) -> bool {
    let schema = options.table.as_ref().map(|table| &table.schema);
    matches!(schema, Some(Schema::Csv { columns: own, .. }) if own == columns)
}

impl ListReader {
    /// Reads the line of `length` bytes that the window begins with. Its first record goes to `record`,
    /// and any others are left pending.
    fn read_line(&mut self, length: usize, record: &mut Fields) -> Result<()> {
        let whole = &self.text.window().text[..length];
        let line = ListLine { whole, entry: self.comments.entry(whole) };
        let place = || self.text.place(0);
        if line.entry.is_empty() {
            if whole.chars().all(is_blank) {
                self.unread.blanks.add(place);
            } else {
                self.unread.commented(whole, self.format.format).add(place);
            }
            return Ok(());
        }

        let mut records = LineRecords::new(record, &mut self.pending, self.width);
        (self.format.read)(line, &mut self.state, &mut records);
        if let Some(reason) = records.refusal {
            return Err(error!(Invalid, "{} {reason}", self.text.place(0)));
        }
        ensure!(
            !records.is_too_many(),
            Invalid,
            "{} has more names than the limit of {MAX_NAMES}, or of {} MiB in their records",
            self.text.place(0),
            MAX_COPIED_BYTES >> 20
        );

        let reason = records.reason.unwrap_or(self.format.skips);
        if !records.is_empty() {
            if let Some(doubt) = records.doubt {
                self.unread.doubts.entry(doubt).or_default().add(place);
            }
            if records.has_skipped {
                self.unread.parts.entry(reason).or_default().add(place);
            }
        } else if records.is_comment {
            self.unread.commented(whole, self.format.format).add(place);
        } else if records.is_frame {
            self.unread.frames.add(place);
        } else {
            self.unread.lines.entry(reason).or_default().add(place);
        }
        Ok(())
    }
}

impl Reader for ListReader {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        if let Some(pending) = self.pending.pop_front() {
            *record = pending;
        } else if let Some(digits) = self.hash_digits
            && let Some(line) = hashes::bare_line(self.text.window(), digits)
        {
            record.push(line.hash.as_bytes());
            record.push(line.count.as_bytes());
            self.text.consume_line(line.length);
        }
        while record.len() == 0
            && let Some(LineLength { bare, with_ending }) = self.text.next_line()?
        {
            self.read_line(bare, record)?;
            self.text.consume_line(with_ending);
        }
        if self.state.has_rules
            && let Some(amendments) = &mut self.amendments
        {
            amendments.follow(record)?;
        }
        Ok(record.len() > 0)
    }

    fn describe(&self, dialect: &mut Dialect) {
        dialect.comments = Some(self.comments.clone());
        dialect.context.zones = self.state.zone.apex().map(Into::into).into_iter().collect();
        dialect.context.has_zone = self.format.format == Format::Rpz;
        dialect.context.settings =
            self.state.dataset.iter().flat_map(rbldnsd::Dataset::settings).collect();
    }

    fn matching(&self) -> Option<Matching> {
        self.state.dataset.as_ref().map(|dataset| dataset.matching.clone())
    }

    fn keep_exceptions(&mut self) {
        self.state.has_rules = true;
    }

    fn line(&self) -> Option<usize> {
        let is_added = self.amendments.as_ref().is_some_and(Amendments::has_list_ended);
        (!is_added).then(|| self.text.lines_read())
    }

    fn ledger(&self) -> Ledger {
        let mut ledger = self.text.ledger();
        self.unread.enter(&mut ledger);
        ledger
    }

    fn warnings(&self) -> Vec<String> {
        self.text.decoding().warning().into_iter().chain(self.unread.warnings()).collect()
    }
}
