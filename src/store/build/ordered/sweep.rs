//! A walk along the sorted rules, which knows at each one the earlier rules that reach it.

use std::{cmp::Reverse, collections::BinaryHeap, ops::Add};

use itertools::Itertools;

use super::runs::{PackedRule, Runs};
use crate::{
    error::{Result, ensure},
    table::fences,
};

/// The most rules over one point. They all share a block.
const MAX_RULES: u64 = 100_000;
/// The most bytes that the records of those rules take.
const MAX_BYTES: u64 = 64 << 20;

/// The most rules over any one point, and the most bytes of their records.
#[derive(Clone, Copy, Default)]
pub(in crate::store::build) struct Depth {
    pub rules: u64,
    pub bytes: u64,
}

impl Depth {
    pub fn is_allowed(self) -> bool {
        self.rules <= MAX_RULES && self.bytes <= MAX_BYTES
    }
}

impl Add for Depth {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { rules: self.rules + other.rules, bytes: self.bytes + other.bytes }
    }
}

/// The rules that cover the point where the walk is.
#[derive(Default)]
pub(super) struct Open {
    /// The rules, with the one that ends first on top.
    rules: BinaryHeap<Reverse<OpenRule>>,
    /// The bytes of these rules' records.
    pub bytes: usize,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct OpenRule {
    end: Box<[u8]>,
    /// The number of rules before it in the walk.
    number: u64,
    record: Box<[u8]>,
}

impl Open {
    /// The records of these rules, in the order of the walk.
    pub fn records(&self) -> impl Iterator<Item = &[u8]> {
        self.rules.iter().sorted_by_key(|rule| rule.0.number).map(|rule| &*rule.0.record)
    }

    /// Drops the rules that end by `point`. Returns the length of the shortest prefix of `point` that
    /// is at or past all their ends.
    fn advance(&mut self, point: &[u8]) -> usize {
        let mut length = 0;
        while let Some(Reverse(rule)) = self.rules.peek().filter(|rule| &*rule.0.end <= point) {
            length = length.max(rule.end.len().min(fences::shared(&rule.end, point) + 1));
            self.bytes -= rule.record.len();
            self.rules.pop();
        }
        length
    }
}

/// Calls `visit` with each rule of `runs` in order, its fence if it has one, and the earlier rules
/// that cover its start.
///
/// Only the first rule at each start has a fence: the shortest point that parts it from every
/// earlier rule that does not cover that start. The walk fails unless its depth is allowed.
pub(super) fn sweep(
    runs: &mut Runs,
    mut visit: impl FnMut(PackedRule, Option<&[u8]>, &Open) -> Result<()>,
) -> Result<Depth> {
    let matching = runs.keying.matching.clone().expect("only rules are ordered");
    let mut open = Open::default();
    let mut last_start = Vec::new();
    let mut number = 0;
    let mut depth = Depth::default();
    runs.for_each(|rule| {
        let mut fence = None;
        if rule.start != last_start {
            let past_last_start = fences::shared(&last_start, rule.start) + 1;
            let past_ended = open.advance(rule.start);
            fence = Some(&rule.start[..past_last_start.max(past_ended)]);
            rule.start.clone_into(&mut last_start);
        }
        visit(rule, fence, &open)?;

        open.rules.push(Reverse(OpenRule { end: rule.end.into(), number, record: rule.record.into() }));
        open.bytes += rule.record.len();
        number += 1;
        depth.rules = depth.rules.max(open.rules.len() as u64);
        depth.bytes = depth.bytes.max(open.bytes as u64);
        ensure!(
            depth.is_allowed(),
            Invalid,
            "the rules over {:?} pass the limit of {MAX_RULES} rules or {} MiB over one key: merge or drop some",
            format!("{:.100}", matching.spell(rule.start)),
            MAX_BYTES >> 20
        );
        Ok(())
    })?;
    Ok(depth)
}
