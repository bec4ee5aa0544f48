//! Keys that are rules. `Sieve` keeps only valid rules under `Options::matching`, and `RuleSurvey`
//! notices when that was left out.

use super::{account::Fate, shape};
use crate::{
    error::{Hint, Result, ensure},
    records::{Tally, excerpt},
    table::{
        Fields, Format, Keying, Match,
        keys::{self, Extent, Matching, rule::Flaw},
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

/// Tells the records that are rules from the others, and counts the rules that are odd.
#[derive(Default)]
pub(super) struct Sieve {
    kept: u64,
    /// The records kept that have the end of a range.
    ranges: u64,
    /// Whether some key was no rule, but began with one.
    has_rules_with_more: bool,
    host_bits: Tally,
    unended: Tally,
    /// The IPv6 rows whose count was taken for a prefix length.
    lengths: Tally,
}

impl Sieve {
    pub fn judge(&mut self, keying: &Keying, record: &Fields) -> Result<Fate> {
        let Some(matching) = &keying.matching else { return Ok(Fate::Kept) };
        let key = keying.key(record)?;
        let last = keying.last(record)?;
        let rule = match matching.rule(&key, &last) {
            Ok(rule) => rule,
            Err(Flaw::Reversed) => return Ok(Fate::Reversed),
            Err(Flaw::NoRule) => {
                let first_word = key.split_once(char::is_whitespace).map(|(first, _)| first);
                self.has_rules_with_more |=
                    first_word.is_some_and(|word| is_plainly_rule(matching.kind, word));
                return Ok(Fate::NoRule);
            }
        };

        // Lists of unroutable space hold `::ffff:0:0/96`, and do not mean it to cover IPv4.
        if keys::is_all_of_ipv4(&rule.span) && key.contains(':') {
            return Ok(Fate::AllMapped);
        }
        if rule.has_host_bits {
            self.host_bits.add(|| excerpt(&key));
        } else if matching.last.is_some() && last.is_empty() {
            self.unended.add(|| excerpt(&key));
        }
        if matching.holds == Extent::Count
            && key.contains(':')
            && keys::whole_number(&last).is_some_and(|count| count <= 128)
        {
            self.lengths.add(|| format!("{} with {last}", excerpt(&key)));
        }
        self.kept += 1;
        self.ranges += u64::from(!last.is_empty());
        Ok(if rule.lists() { Fate::Kept } else { Fate::Exception })
    }

    /// How the lines that are no rule could be read, if that is known.
    pub fn advice(&self) -> String {
        if !self.has_rules_with_more {
            return String::new();
        }
        format!("{} takes the first word of each line", Hint::Format.choice(Format::Keyed))
    }

    /// Fails if no record was a rule. `reasons` says what the records were instead.
    pub fn check_any_rule(&self, keying: &Keying, reasons: impl FnOnce() -> String) -> Result<()> {
        let Some(Matching { kind, last, holds, .. }) = &keying.matching else { return Ok(()) };
        let advice = match (kind, last) {
            (Match::Network, None) => {
                format!("check {}, or give {} for ranges in two columns", Hint::Key, Hint::Last)
            }
            (_, None) => format!("check {} and {}", Hint::Key, Hint::Format),
            (_, Some(_)) => format!("check {} and {}", Hint::Key, holds.hint()),
        };
        ensure!(
            self.kept > 0,
            Invalid,
            hint = Hint::Key,
            "it holds no {kind} rule: {advice}\n{}",
            reasons()
        );
        Ok(())
    }

    /// Fails if ranges are to end in a column of their own, and no rule had that column.
    pub fn check_any_range(&self, keying: &Keying) -> Result<()> {
        let Some(Matching { last: Some(_), holds, .. }) = &keying.matching else { return Ok(()) };
        ensure!(
            self.ranges > 0 || self.kept == 0,
            Invalid,
            hint = holds.hint(),
            "no record has the column that {hint} names"
        );
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let warnings = [
            self.host_bits
                .report("networks with host bits set, kept", "each covers its whole network"),
            self.unended
                .report("ranges without an end, kept", "each covers what its key alone does"),
            self.lengths.report("IPv6 rows whose count is read as a prefix length", ""),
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
