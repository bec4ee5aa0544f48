//! Response policy zones (RPZ), by which DNS resolvers block or redirect names.

use itertools::Itertools;

use super::{
    amendments::{Added, Facts, Interplay, Row, upwards},
    line::{LineRecords, ListLine, ListState},
    sample::ListSample,
    zone::{PASSTHRU, Zone, ZoneLine},
};
use crate::input::shape;

pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let policy = match state.zone.read(line.whole) {
        ZoneLine::Policy(policy) => policy,
        other => {
            rows.is_frame = matches!(other, ZoneLine::Frame);
            return;
        }
    };
    if !policy.passes() {
        rows.push(&[policy.name, policy.kind, policy.data]);
    } else if state.has_rules {
        rows.push(&[&format!("@@{}", policy.name), policy.kind, policy.data]);
    }
    rows.doubt = policy.is_outside.then_some(OUTSIDE);
}

const OUTSIDE: &str =
    "owners that are kept whole, since no $ORIGIN at the top names a zone above them";

/// Whether the text is a policy zone. One that only redirects is told from an ordinary zone by
/// its owners, which are whole domains. A change to a table that has a zone needs no such sign.
pub(super) fn recognizes(sample: &ListSample) -> bool {
    if !sample.may_be_cut() {
        return false;
    }
    let mut zone = Zone::default();
    let mut others = 0;
    let mut actions = 0;
    let mut are_domains = Vec::new();
    for line in sample.text.whole_lines() {
        match zone.read(line) {
            ZoneLine::Frame => {}
            ZoneLine::Other => others += 1,
            ZoneLine::Policy(policy) => {
                let is_change = sample.options.context.has_zone && policy.redirects();
                actions += usize::from(policy.is_action() || is_change);
                are_domains.push(shape::is_domain(policy.name.trim_start_matches("*.")));
            }
        }
    }
    if zone.apex().is_some() {
        actions > 0 || shape::nearly_all(are_domains, |is_domain| is_domain)
    } else {
        2 * actions > others + are_domains.len()
    }
}

/// By RFC 4592 a wildcard stops at each name that exists below it, as an owner or as a domain above one.
pub(super) const INTERPLAY: Interplay = Interplay { cause: "*.", facts, amend };

const IS_OWNER: u8 = 1;
const HAS_WILDCARD: u8 = 2;
/// The name has a wildcard that does not let through.
const LISTS_BELOW: u8 = 4;

fn facts(row: Row) -> u8 {
    if row.key.starts_with("*.") {
        HAS_WILDCARD | LISTS_BELOW
    } else if row.key.starts_with("@@*.") {
        HAS_WILDCARD
    } else {
        IS_OWNER
    }
}

/// Lifts each wildcard above `row` from the branch that leads to it, apart from the branch's own rules.
fn amend(row: Row, facts: &mut Facts, added: &mut Added) {
    for (branch, parent) in upwards(row.name()).tuple_windows() {
        if facts.of(parent) & LISTS_BELOW == 0 || !shape::is_name(branch) {
            continue;
        }
        if facts.add(branch, IS_OWNER) {
            added.push(&format!("@@{branch}"), "CNAME", PASSTHRU);
        }
        if facts.add(branch, HAS_WILDCARD) {
            added.push(&format!("@@*.{branch}"), "CNAME", PASSTHRU);
        }
    }
}
