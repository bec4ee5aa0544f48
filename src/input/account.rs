//! The account of an input: what became of each of its lines.
//!
//! A reader's [`Ledger`] has the lines that gave no record. This adds those that did, once their
//! records have been judged, so that the counts add up to the file.

use std::fmt::Write;

use super::ledger::{Concern, Ledger};
use crate::{
    records::{Tally, excerpt},
    table::Match,
};

/// What became of a record. A line with several has the first of their fates in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    Kept,
    /// It lifts or cancels other rules.
    Exception,
    /// It is a range that ends before it starts.
    Reversed,
    /// It is the IPv6 network into which all of IPv4 is mapped.
    AllMapped,
    NoRule,
}

impl Fate {
    pub fn is_stored(self) -> bool {
        matches!(self, Self::Kept | Self::Exception)
    }
}

/// Counts the lines that gave records, by their fates.
#[derive(Default)]
pub(super) struct Account {
    by_fate: [Tally; 5],
    /// The line of the last record, and the fate under which it is counted.
    last: Option<(usize, Fate)>,
    /// The records that were skipped from a line that has others.
    partly_skipped: Tally,
}

impl Account {
    /// Counts a record that came from the numbered `line`, if the input has lines. `key` is called
    /// only for the first of a fate.
    pub fn add(&mut self, line: Option<usize>, fate: Fate, key: impl Fn() -> String) {
        let place = || match line {
            Some(line) => format!("line {line} ({})", excerpt(&key())),
            None => excerpt(&key()),
        };
        if let Some((last_line, counted)) = self.last
            && line == Some(last_line)
        {
            if !fate.max(counted).is_stored() {
                self.partly_skipped.add(place);
            }
            if fate >= counted {
                return;
            }
            self.by_fate[counted as usize].retract();
        }
        self.by_fate[fate as usize].add(place);
        self.last = line.map(|line| (line, fate));
    }

    pub fn has(&self, fate: Fate) -> bool {
        !self.by_fate[fate as usize].is_empty()
    }

    /// The reader's `ledger`, with the lines that gave records. `advice` is for those that are no rule.
    pub fn complete(&self, mut ledger: Ledger, kind: Match, advice: &str) -> Ledger {
        let [kept, exceptions, reversed, mapped, others] = &self.by_fate;
        let mut whole = Ledger { lines: ledger.lines, entries: Vec::new() };
        whole.plain(kept, if kind == Match::Exact { "records" } else { "rules" });
        whole.plain(exceptions, "exceptions");
        whole.entries.append(&mut ledger.entries);
        whole.skipped(others, &format!("lines that are no {kind} rule, skipped"), advice);
        whole.skipped(reversed, "reversed ranges, skipped", "the lower end goes first");
        whole.skipped(
            mapped,
            "networks of all mapped IPv4 addresses, skipped",
            "write 0.0.0.0/0 to cover every IPv4 address",
        );
        whole
    }

    pub fn warning(&self, kind: Match) -> Option<String> {
        let what = format!("entries that are no {kind} rule, skipped from lines with several");
        self.partly_skipped.report(&what, "")
    }
}

/// The account of the input called `label` for the user, from its complete `ledger`.
pub(super) fn describe(label: &str, ledger: &Ledger) -> String {
    let mut text = match ledger.lines {
        Some(1) => format!("{label} has 1 line:"),
        Some(lines) => format!("{label} has {lines} lines:"),
        None => format!("{label} has:"),
    };
    for entry in &ledger.entries {
        let mark = if entry.concern == Concern::Grave { "warning: " } else { "" };
        write!(text, "\n  {mark}{}", entry.text).expect("a string takes any text");
    }
    text
}
