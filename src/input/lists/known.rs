//! The line formats that are known, an entry each.

use super::{
    adblock,
    amendments::Interplay,
    dnsmasq, hashes, hosts, keyed,
    line::{LineRecords, ListLine, ListState},
    p2p, rbldnsd, rpz,
    sample::ListSample,
    unbound,
};
use crate::{
    error::Result,
    input::options::Options,
    table::{Format, keys},
};

/// How to tell one format of lines, and how to read it.
pub(super) struct LineFormat {
    pub format: Format,
    /// For the user: what is read.
    pub reads: &'static str,
    /// For the user: which lines are skipped.
    pub skips: &'static str,
    /// The names of the columns, the key's first. With none, a record is a line.
    pub columns: &'static [&'static str],
    pub recognizes: fn(&ListSample) -> bool,
    /// Adds the records of a line that is neither blank nor a comment.
    pub read: fn(ListLine, &mut ListState, &mut LineRecords),
}

/// The known line formats. Text is read in the first that recognizes it.
const KNOWN: &[LineFormat] = &[
    LineFormat {
        format: Format::Rpz,
        reads: "each owner is a key",
        skips: "lines that list no name",
        columns: &["name", "type", "data"],
        recognizes: rpz::recognizes,
        read: rpz::read,
    },
    LineFormat {
        format: Format::Rbldnsd,
        reads: "each entry with its address and its text",
        skips: "lines that hold no entry",
        columns: &keys::rbldnsd::COLUMNS,
        recognizes: rbldnsd::recognizes,
        read: rbldnsd::read,
    },
    LineFormat {
        format: Format::P2p,
        reads: "a named range of addresses a line",
        skips: "lines that hold no range",
        columns: &["range", "name"],
        recognizes: |sample| sample.is_mostly(|line| p2p::range_and_name(line).is_some()),
        read: p2p::read,
    },
    LineFormat {
        format: Format::Dnsmasq,
        reads: "each domain between slashes is a key",
        skips: "lines that list no domain",
        columns: &["name", "option", "value"],
        recognizes: |sample| sample.is_mostly(dnsmasq::is_setting),
        read: dnsmasq::read,
    },
    LineFormat {
        format: Format::Unbound,
        reads: "the name of each local zone or record is a key",
        skips: "lines that list no name",
        columns: &["name", "type", "data"],
        recognizes: |sample| sample.is_mostly(unbound::is_setting),
        read: unbound::read,
    },
    LineFormat {
        format: Format::Adblock,
        reads: "the domains that are blocked whole",
        skips: "rules that are not plain domains",
        columns: &[],
        recognizes: adblock::recognizes,
        read: adblock::read,
    },
    LineFormat {
        format: Format::Hashes,
        reads: "a hash and its count a line",
        skips: "lines that hold no hash",
        columns: &["hash", "count"],
        recognizes: hashes::recognizes_counts,
        read: hashes::read_count,
    },
    LineFormat {
        format: Format::Checksums,
        reads: "a hash and its file a line; the key is the hash",
        skips: "lines that hold no checksum",
        columns: &["hash", "file"],
        recognizes: |sample| sample.is_mostly(|line| hashes::hash_and_file(line).is_some()),
        read: hashes::read_checksum,
    },
    LineFormat {
        format: Format::Hosts,
        reads: "each name on a line is a key",
        skips: "lines that hold no name",
        columns: &["name", "address"],
        recognizes: hosts::recognizes,
        read: adblock::read_among_hosts,
    },
    LineFormat {
        format: Format::Keyed,
        reads: "the host, address or hash that begins a line is its key",
        skips: "lines that hold no key",
        columns: &["key", "rest"],
        recognizes: keyed::recognizes,
        read: keyed::read,
    },
    LineFormat {
        format: Format::List,
        reads: "an entry a line, among comments",
        skips: "lines that hold no entry",
        columns: &[],
        // `recognize` falls back to this format, if the text is a list at all.
        recognizes: |_| false,
        read: adblock::read_among_entries,
    },
];

pub(super) fn find(format: Format) -> Option<&'static LineFormat> {
    KNOWN.iter().find(|known| known.format == format)
}

/// How the lines of a list in `format` bear on each other, if they do.
pub(super) fn interplay(format: Format, options: &Options) -> Option<&'static Interplay> {
    match format {
        Format::Dnsmasq => Some(&dnsmasq::INTERPLAY),
        Format::Unbound => Some(&unbound::INTERPLAY),
        // What limits a wildcard in one part of a table would lift or replace the rules of the others.
        Format::Rpz if !options.is_part() => Some(&rpz::INTERPLAY),
        _ => None,
    }
}

/// The first known format that recognizes `sample`, or else a plain list if it is one.
pub(in crate::input) fn recognize(sample: &ListSample) -> Result<Option<Format>> {
    if sample.entries.is_empty() {
        return Ok(None);
    }
    match KNOWN.iter().find(|known| (known.recognizes)(sample)) {
        Some(known) => Ok(Some(known.format)),
        None => Ok(sample.is_plain_list()?.then_some(Format::List)),
    }
}
