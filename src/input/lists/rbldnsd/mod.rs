//! The datasets of rbldnsd, the server of DNS blocklists: ip4set, ip4trie, ip6trie and dnset.
//!
//! `dataset` reads each `line`, whose parts are an `entry` and a `value`, and `kind` tells the type.
//! A record has its defaults and variables resolved, so that it stands alone.

mod dataset;
mod entry;
mod kind;
mod line;
mod value;

pub(super) use dataset::Dataset;
pub(super) use kind::recognizes;

use super::line::{LineRecords, ListLine, ListState};

pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    if let Some(dataset) = &mut state.dataset {
        dataset.read(line.entry, rows);
    }
}
