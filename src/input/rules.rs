//! Keys that are rules. `Sieve` keeps only valid rules under `Options::matching`, and `RuleSurvey`
//! notices when that was left out.

use itertools::Itertools;

use super::shape;
use crate::{
    error::{Hint, Result, ensure},
    records::{Tally, excerpt},
    table::{
        Fields, Keying, Match,
        keys::{Matching, rule::Flaw},
    },
};

/// The keys by which to judge what a table holds.
const SAMPLE_KEYS: usize = 2000;

/// Whether `text` is a rule beyond doubt, and so is no column's name or title.
pub(super) fn is_plainly_rule(kind: Match, text: &str) -> bool {
    let is_rule = |last| Matching::plain(kind).rule(text, last) != Err(Flaw::NoRule);
    match kind {
        Match::Domain => text.contains('.') && is_rule(""),
        Match::Network => is_rule("") || is_rule(text),
        Match::Exact | Match::Prefix => false,
    }
}

/// Lets through the records that are rules, and counts the others.
#[derive(Default)]
pub(super) struct Sieve {
    kept: u64,
    /// The records kept that have the end of a range.
    ranges: u64,
    others: Tally,
    reversed: Tally,
    host_bits: Tally,
    unended: Tally,
}

impl Sieve {
    pub fn admits(&mut self, keying: &Keying, record: &Fields) -> Result<bool> {
        let Some(matching) = &keying.matching else { return Ok(true) };
        let key = keying.key(record)?;
        let last = keying.last(record)?;
        let shown = || excerpt(&record.iter().take(8).map(String::from_utf8_lossy).join(","));
        let rule = matching.rule(&key, &last);
        match &rule {
            Err(Flaw::NoRule) => self.others.add(shown),
            Err(Flaw::Reversed) if last.is_empty() => self.reversed.add(|| format!("{key:?}")),
            Err(Flaw::Reversed) => {
                self.reversed.add(|| format!("{} to {}", excerpt(&key), excerpt(&last)))
            }
            Ok(rule) if rule.has_host_bits => self.host_bits.add(|| excerpt(&key)),
            Ok(_) if matching.last.is_some() && last.is_empty() => self.unended.add(shown),
            Ok(_) => {}
        }
        if rule.is_ok() {
            self.kept += 1;
            self.ranges += u64::from(!last.is_empty());
        }
        Ok(rule.is_ok())
    }

    /// Fails if there were records, and none was a rule. `misread` may give advice on reading the
    /// input better.
    pub fn check_any_rule(
        &self,
        keying: &Keying,
        misread: impl FnOnce() -> Option<String>,
    ) -> Result<()> {
        let Some(Matching { kind, last, .. }) = &keying.matching else { return Ok(()) };
        let advice = match (kind, last) {
            (Match::Network, None) => {
                format!("check {}, or give {} for ranges in two columns", Hint::Key, Hint::Last)
            }
            (_, None) => format!("check {} and {}", Hint::Key, Hint::Format),
            (_, Some(_)) => format!("check {} and {}", Hint::Key, Hint::Last),
        };
        let skipped = self.warnings(*kind).join("; ");
        ensure!(
            self.kept > 0 || skipped.is_empty(),
            Invalid,
            hint = Hint::Key,
            "it holds no {kind} rule: {advice}\n{skipped}{}",
            misread().map_or(String::new(), |warning| format!("\n{warning}"))
        );
        Ok(())
    }

    /// Fails if ranges are to end in a column of their own, and no rule had that column.
    pub fn check_any_range(&self, keying: &Keying) -> Result<()> {
        let has_last = keying.matching.as_ref().is_some_and(|matching| matching.last.is_some());
        ensure!(
            !has_last || self.ranges > 0 || self.kept == 0,
            Invalid,
            hint = Hint::Last,
            "no record has the column that {hint} names"
        );
        Ok(())
    }

    pub fn warnings(&self, kind: Match) -> impl Iterator<Item = String> {
        let warnings = [
            self.others.report(&format!("lines that are no {kind} rule, skipped"), ""),
            self.reversed.report("reversed ranges, skipped", "the lower end goes first"),
            self.host_bits
                .report("networks with host bits set, kept", "each covers its whole network"),
            self.unended
                .report("ranges without an end, kept", "each covers what its key alone does"),
        ];
        warnings.into_iter().flatten()
    }
}

/// Notices keys that look like rules, in a table that will match them only as they are written.
#[derive(Default)]
pub(super) struct RuleSurvey {
    keys: usize,
    domains: usize,
    addresses: usize,
    /// Whether any key is a network, a range or an IPv6 address. Lone IPv4 addresses have one usual
    /// spelling, so exact matching serves them.
    has_networks: bool,
}

impl RuleSurvey {
    pub fn add(&mut self, keying: &Keying, record: &Fields) {
        let is_sampled = self.keys < SAMPLE_KEYS;
        // A list of addresses may have its networks last, so it is watched past the sample.
        if !is_sampled && (self.has_networks || 2 * self.addresses <= self.keys) {
            return;
        }
        let Ok(key) = keying.key(record) else { return };
        let is_address = || Matching::plain(Match::Network).rule(&key, "").is_ok();
        self.has_networks |= key.contains(['/', '-', ':']) && is_address();
        if is_sampled {
            self.keys += 1;
            self.addresses += usize::from(is_address());
            self.domains += usize::from(shape::is_domain(key.trim_start_matches(['*', '.'])));
        }
    }

    pub fn suggestion(&self) -> Option<Match> {
        let is_most = |count: usize| 2 * count > self.keys;
        if is_most(self.addresses) && self.has_networks {
            Some(Match::Network)
        } else if is_most(self.domains) {
            Some(Match::Domain)
        } else {
            None
        }
    }
}
