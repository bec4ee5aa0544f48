//! Rules: each covers an interval on the line of byte strings, on which every key is a *point*.
//!
//! A name with its labels reversed, an address in big-endian and a prefix are all such intervals.

use std::{cmp::Reverse, collections::HashSet};

use crate::{
    error::{Result, ensure, error},
    table::fences,
};

/// The points from `start` up to `end`, which is not among them.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

/// A record's key in a table of rules: the points that it covers, and how it bears on other rules.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rule {
    pub span: Span,
    /// The rule's adblock marks: a sum of the constants below.
    pub marks: u8,
    /// Whether it lifts the rules that are as wide or wider, as `rpz-passthru.` does in a zone.
    pub passes: bool,
    /// Whether it was written as an address inside its network, such as `192.0.2.7/24`.
    pub has_host_bits: bool,
}

/// Why some text is not a rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    NoRule,
    /// The text is a range that ends before it starts.
    Reversed,
}

impl Span {
    /// The span from the point `first` through the point `last`, both included.
    pub fn through(first: Vec<u8>, mut last: Vec<u8>) -> Self {
        last.push(0);
        Self { start: first, end: last }
    }

    /// The span of all points that begin with a prefix from `first` through `last`, which
    /// are text and not empty.
    pub fn of_prefixes(first: Vec<u8>, mut last: Vec<u8>) -> Self {
        *last.last_mut().expect("a prefix is not empty") += 1;
        Self { start: first, end: last }
    }

    /// Reads the span back from an `identity` that [`Rule::identity`] wrote.
    pub fn of_identity(identity: &[u8]) -> Result<Self> {
        let mut rest = identity.get(1..).ok_or_else(|| error!(Damaged, "an entry has no rule"))?;
        let mut start = Vec::new();
        fences::read_change(&mut rest, &mut start)?;
        let mut end = start.clone();
        fences::read_change(&mut rest, &mut end)?;
        ensure!(rest.is_empty() && start < end, Damaged, "an entry's rule is malformed");
        Ok(Self { start, end })
    }

    /// Whether `point` lies in the span. Sorting between its ends is not enough: the key `45` sorts
    /// between the prefixes `400` and `499`, but begins with none of them.
    pub fn covers(&self, point: &[u8]) -> bool {
        (&self.start[..]..&self.end[..]).contains(&point)
            && point.len() >= self.start.len().min(self.end.len())
    }

    /// `end` less `start`, with both read as fractions in base 256.
    fn width(&self) -> Vec<u8> {
        let digit = |bytes: &[u8], at: usize| bytes.get(at).copied().unwrap_or(0);
        let mut width = vec![0; self.start.len().max(self.end.len())];
        let mut borrows = false;
        for (at, difference) in width.iter_mut().enumerate().rev() {
            (*difference, borrows) =
                digit(&self.end, at).borrowing_sub(digit(&self.start, at), borrows);
        }
        width.truncate(width.iter().rposition(|&digit| digit != 0).map_or(0, |last| last + 1));
        width
    }
}

impl From<Span> for Rule {
    fn from(span: Span) -> Self {
        Self { span, marks: 0, passes: false, has_host_bits: false }
    }
}

impl Rule {
    /// `@@`: it lifts every other rule over a key, narrower ones too, unless only they are important.
    pub const EXCEPTION: u8 = 1;
    /// `$important`.
    pub const IMPORTANT: u8 = 2;
    /// `$all`, which only tells one rule from another.
    pub const ALL: u8 = 4;
    /// `$badfilter`: it cancels the rule that is the same but for this mark.
    pub const BADFILTER: u8 = 8;

    /// The rule's marks and span as bytes, which are the same however it was spelled. A patch
    /// overrides the base's rules of the same identity.
    pub fn identity(&self) -> Vec<u8> {
        let Span { start, end } = &self.span;
        let mut identity = vec![self.marks];
        fences::write_change(&[], start, &mut identity);
        fences::write_change(start, end, &mut identity);
        identity
    }

    /// Whether a lookup can return this rule's record, which it cannot if the rule only
    /// lifts or cancels others.
    pub fn lists(&self) -> bool {
        !self.passes && !self.has(Self::EXCEPTION | Self::BADFILTER)
    }

    /// What orders the rules over one key: the narrowest first, and of equals those that pass.
    pub(super) fn rank(&self) -> impl Ord + use<> {
        (self.span.width(), Reverse(self.span.start.clone()), !self.passes, self.marks)
    }

    pub(super) fn has(&self, marks: u8) -> bool {
        self.marks & marks != 0
    }
}

/// The records that a lookup returns, the narrowest rule's first. `rules` holds every rule that
/// covers the key, each with its record; those that are lifted or cancelled are left out.
pub(crate) fn in_force<T>(mut rules: Vec<(Rule, T)>) -> impl Iterator<Item = T> {
    // `$badfilter` cancels itself, and the rule that is the same without it.
    let cancelling = |rule: &Rule| (rule.span.clone(), rule.marks | Rule::BADFILTER);
    let bad = rules.iter().filter(|(rule, _)| rule.has(Rule::BADFILTER));
    let cancelled: HashSet<_> = bad.map(|(rule, _)| cancelling(rule)).collect();
    rules.retain(|(rule, _)| !cancelled.contains(&cancelling(rule)));

    // An exception lifts every rule that is no more important than itself. With none, this is `None`.
    let exceptions = rules.iter().filter(|(rule, _)| rule.has(Rule::EXCEPTION));
    let lifted = exceptions.map(|(rule, _)| rule.has(Rule::IMPORTANT)).max();

    // A rule that passes lifts those after it in this order, which are as wide or wider.
    rules.sort_by_cached_key(|(rule, _)| rule.rank());
    let narrower = rules.into_iter().take_while(|(rule, _)| !rule.passes);
    narrower
        .filter(move |(rule, _)| Some(rule.has(Rule::IMPORTANT)) > lifted)
        .map(|(_, record)| record)
}
