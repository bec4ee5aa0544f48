//! What the reader of one line is given, and where it puts that line's records.

use std::collections::VecDeque;

use super::{rbldnsd::Dataset, zone::Zone};
use crate::table::Fields;

/// The most records that one line may give.
pub(super) const MAX_NAMES: usize = 1 << 16;
/// The most bytes in the records of one line.
pub(super) const MAX_COPIED_BYTES: usize = 64 << 20;

/// One line of a list.
#[derive(Clone, Copy)]
pub(super) struct ListLine<'a> {
    /// The line as it is written.
    pub whole: &'a str,
    /// The line without its comment and the blanks around it.
    pub entry: &'a str,
}

/// What the user and the earlier lines of a list have settled.
pub(super) struct ListState {
    /// Whether keys are rules for hosts or addresses, so that exceptions can be kept.
    pub has_rules: bool,
    pub zone: Zone,
    /// `None` unless the list is a dataset of rbldnsd.
    pub dataset: Option<Dataset>,
}

/// Collects the records of one line. Most lines have one, which goes straight to the caller's buffer.
pub(super) struct LineRecords<'a> {
    first: &'a mut Fields,
    more: &'a mut VecDeque<Fields>,
    /// The cells of each record, to which it is cut or padded.
    width: usize,
    /// The bytes in `more`.
    bytes: usize,
    /// Whether the line is a comment, in a format that tells those itself.
    pub is_comment: bool,
    /// Whether the line only frames the list, as a comment does.
    pub is_frame: bool,
    /// Whether some of the line was left out.
    pub has_skipped: bool,
    /// Why the list cannot be read past this line, if so.
    pub refusal: Option<&'static str>,
    /// Why that was left out, if the format has said.
    pub reason: Option<&'static str>,
    /// A plural phrase for records that are kept, and may be misread as this line's are.
    pub doubt: Option<&'static str>,
}

impl<'a> LineRecords<'a> {
    pub fn new(first: &'a mut Fields, more: &'a mut VecDeque<Fields>, width: usize) -> Self {
        Self {
            first,
            more,
            width,
            bytes: 0,
            is_comment: false,
            is_frame: false,
            has_skipped: false,
            reason: None,
            doubt: None,
            refusal: None,
        }
    }

    pub fn push(&mut self, cells: &[&str]) {
        let cells = (0..self.width).map(|at| cells.get(at).map_or(&[][..], |cell| cell.as_bytes()));
        if self.is_empty() {
            for cell in cells {
                self.first.push(cell);
            }
        } else if !self.is_too_many() {
            self.bytes += cells.clone().map(<[u8]>::len).sum::<usize>();
            self.more.push_back(cells.collect());
        }
    }

    pub fn skip(&mut self) {
        self.has_skipped = true;
    }

    /// Skips the line, or one of its names. `reason` is a plural phrase for all that are skipped alike.
    pub fn leave_out(&mut self, reason: &'static str) {
        self.has_skipped = true;
        self.reason.get_or_insert(reason);
    }

    /// Fails the whole list. The `reason` follows the line's number, as in "begins a second dataset".
    pub fn refuse(&mut self, reason: &'static str) {
        self.refusal = Some(reason);
    }

    pub fn is_empty(&self) -> bool {
        self.first.len() == 0
    }

    pub fn is_too_many(&self) -> bool {
        self.more.len() > MAX_NAMES || self.bytes > MAX_COPIED_BYTES
    }
}
