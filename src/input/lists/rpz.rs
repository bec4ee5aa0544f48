//! Response policy zones (RPZ), by which DNS resolvers block or redirect names.

use super::{
    line::{LineRecords, ListLine, ListState},
    sample::ListSample,
    zone::{Zone, ZoneLine},
};
use crate::input::shape;

pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    match state.zone.read(line.whole) {
        ZoneLine::Policy(policy) if !policy.passes() => {
            rows.push(&[policy.name, policy.kind, policy.data])
        }
        ZoneLine::Policy(policy) if state.has_rules => {
            rows.push(&[&format!("@@{}", policy.name), policy.kind, policy.data]);
        }
        other => rows.is_frame = matches!(other, ZoneLine::Frame),
    }
}

/// Whether the text is a policy zone. One that only redirects is told from an ordinary zone by
/// its owners, which are whole domains.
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
                actions += usize::from(policy.is_action());
                are_domains.push(shape::is_domain(policy.name.trim_start_matches("*.")));
            }
        }
    }
    if zone.has_apex() {
        actions > 0 || shape::nearly_all(are_domains, |is_domain| is_domain)
    } else {
        2 * actions > others + are_domains.len()
    }
}
