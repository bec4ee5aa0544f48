//! P2P lists, as PeerGuardian defined them: `name:first-last`.

use super::line::{LineRecords, ListLine, ListState};
use crate::{input::rules::is_plainly_rule, table::Match};

pub(super) fn read(ListLine { entry, .. }: ListLine, _: &mut ListState, rows: &mut LineRecords) {
    let unnamed = || is_plainly_rule(Match::Network, entry).then_some((entry, ""));
    if let Some((range, name)) = range_and_name(entry).or_else(unnamed) {
        rows.push(&[range, name]);
    }
}

/// The range of a line, and its name, which may hold any mark.
pub(super) fn range_and_name(entry: &str) -> Option<(&str, &str)> {
    let (name, range) = entry.rsplit_once(':')?;
    let (first, last) = range.split_once('-')?;
    let is_dotted = |end: &str| {
        let end = end.trim().as_bytes();
        end.iter().all(|&byte| byte.is_ascii_digit() || byte == b'.')
            && end.iter().filter(|&&byte| byte == b'.').count() == 3
    };
    (is_dotted(first) && is_dotted(last)).then(|| (range.trim(), name.trim_end()))
}
