//! Counts the lines of a list that give no record, and says why they give none.

use std::collections::BTreeMap;

use crate::{
    error::Hint,
    input::{
        ledger::Ledger,
        rules::is_plainly_rule,
        shape::{self, is_blank},
    },
    records::Tally,
    table::{Format, Match},
};

/// The lines, and the parts of lines, that a list's reader has left out.
#[derive(Default)]
pub(super) struct Unread {
    pub blanks: Tally,
    /// The lines that frame the entries, such as a zone's own records.
    pub frames: Tally,
    comments: Tally,
    /// The lines that begin as a comment does, and that another program would read as an exception.
    possible_exceptions: Tally,
    /// The lines that were skipped whole, by the reason.
    pub lines: BTreeMap<&'static str, Tally>,
    /// The lines of which only a part was skipped, by the reason.
    pub parts: BTreeMap<&'static str, Tally>,
    /// The lines that were read, perhaps wrongly, by the reason.
    pub doubts: BTreeMap<&'static str, Tally>,
}

impl Unread {
    /// The tally for a `line` that begins with a comment's mark, in a list of `format`.
    pub fn commented(&mut self, line: &str, format: Format) -> &mut Tally {
        if may_be_exception(line.trim_matches(is_blank), format) {
            &mut self.possible_exceptions
        } else {
            &mut self.comments
        }
    }

    pub fn enter(&self, ledger: &mut Ledger) {
        let keep_whole = format!("{} keeps every line whole", Hint::Format.choice(Format::Lines));
        ledger.passed_over(&self.comments, "comment lines skipped", &keep_whole);
        ledger.plain(&self.frames, "headers and settings");
        ledger.plain(&self.blanks, "blank lines");
        ledger.skipped(
            &self.possible_exceptions,
            "lines that begin as comments do but may be exceptions, skipped",
            "they lift no rule",
        );
        for (reason, tally) in &self.lines {
            ledger.skipped(tally, &format!("{reason}, skipped"), "");
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let parts = self.parts.iter().filter_map(|(reason, tally)| {
            tally.report(&format!("lines that are read only in part, as with {reason}"), "")
        });
        parts.chain(self.doubts.iter().filter_map(|(reason, tally)| tally.report(reason, "")))
    }
}

/// Whether `line` is `!` and then a rule, as an exclusion is in rbldnsd, Postfix and Squid, or is an
/// adblock list's exception for hidden elements.
fn may_be_exception(line: &str, format: Format) -> bool {
    let Some(rest) = line.strip_prefix('!') else { return line.starts_with("#@") };
    let mut words = rest.split(is_blank).filter(|word| !word.is_empty());
    let first = words.next().unwrap_or_default();
    let is_rule =
        shape::is_bare(first.trim_start_matches('.')) || is_plainly_rule(Match::Network, first);

    // `! ads.example` heads a section of an adblock list, and a sentence may begin with a host.
    let is_prose =
        rest.starts_with(is_blank) && (format == Format::Adblock || words.next().is_some());
    is_rule && !is_prose
}
