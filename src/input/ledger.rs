//! A reader's count of its lines, by what became of them.

use crate::records::Tally;

/// The lines that a reader has read, and those of them that began no record.
#[derive(Default)]
pub(super) struct Ledger {
    /// All the lines so far. `None` if the input is not read by lines.
    pub lines: Option<usize>,
    pub entries: Vec<LedgerEntry>,
}

/// The lines that had one fate.
pub(super) struct LedgerEntry {
    /// For the user: that fate, how many had it, and the first of them.
    pub text: String,
    pub concern: Concern,
}

/// How likely it is that lines which gave no record were meant to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Concern {
    /// They hold nothing, or frame the records as a header does.
    None,
    /// They seem to be comments, which is for the user to confirm.
    Slight,
    /// They hold something that the table will lack.
    Grave,
}

impl Ledger {
    /// Counts lines that nobody would miss.
    pub fn plain(&mut self, tally: &Tally, what: &str) {
        self.add(tally, what, "", Concern::None);
    }

    /// Counts lines that were taken for comments or the like. The `advice` may be empty.
    pub fn passed_over(&mut self, tally: &Tally, what: &str, advice: &str) {
        self.add(tally, what, advice, Concern::Slight);
    }

    /// Counts lines whose content is lost. The `advice` may be empty.
    pub fn skipped(&mut self, tally: &Tally, what: &str, advice: &str) {
        self.add(tally, what, advice, Concern::Grave);
    }

    fn add(&mut self, tally: &Tally, what: &str, advice: &str, concern: Concern) {
        if let Some(text) = tally.report(what, advice) {
            self.entries.push(LedgerEntry { text, concern });
        }
    }

    /// The entries that call for a warning.
    pub fn warnings(self) -> impl Iterator<Item = String> {
        let entries = self.entries.into_iter();
        entries.filter(|entry| entry.concern != Concern::None).map(|entry| entry.text)
    }
}
