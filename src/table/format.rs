//! The names of the formats that tables come in.

use std::{fmt, str::FromStr};

use itertools::Itertools;

use crate::error::{Error, Result, error};

/// A format that a table comes in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// CSV and its relatives.
    Csv,
    /// JSON Lines, or a JSON array of objects.
    Jsonl,
    /// Lines, each its own key.
    Lines,
    /// A folder of files.
    Files,
    /// Records of one length.
    Raw,
    /// An entry a line, among comments. It is stored as lines.
    List,
    /// `HASH:COUNT` lines. They are stored as rows of `hash` and `count`.
    Hashes,
    /// A hosts file. It is stored as a row of `name` and `address` for each name.
    Hosts,
    /// Adblock rules. Those that are plain domains are stored as lines.
    Adblock,
    /// One JSON object, each of whose members is stored as an object of `key` and `value`.
    Map,
    /// A DNS response policy zone. It is stored as rows of `name`, `type` and `data`.
    Rpz,
    /// `name:first-last` lines of IPv4 ranges. They are stored as rows of `range` and `name`.
    P2p,
    /// dnsmasq's `address=/name/…` and the like. They are stored as rows of `name`, `option` and `value`.
    Dnsmasq,
    /// Unbound's `local-zone` and `local-data`. They are stored as rows of `name`, `type` and `data`.
    Unbound,
    /// The output of `sha256sum` and its relatives. It is stored as rows of `hash` and `file`.
    Checksums,
    /// A host, an address or a hash, and then other fields. They are stored as rows of `key` and `rest`.
    Keyed,
    /// Lines that match a regular expression. They are stored as rows with a cell for each group.
    Pattern,
    /// A dataset of rbldnsd, the server of DNS blocklists. It is stored as rules, in rows of `entry`,
    /// `address` and `text`.
    Rbldnsd,
}

impl Format {
    const ALL: [Self; 18] = [
        Self::Csv,
        Self::Jsonl,
        Self::Lines,
        Self::Files,
        Self::Raw,
        Self::List,
        Self::Hashes,
        Self::Hosts,
        Self::Adblock,
        Self::Map,
        Self::Rpz,
        Self::P2p,
        Self::Dnsmasq,
        Self::Unbound,
        Self::Checksums,
        Self::Keyed,
        Self::Pattern,
        Self::Rbldnsd,
    ];
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Csv => "csv",
            Self::Jsonl => "jsonl",
            Self::Lines => "lines",
            Self::Files => "files",
            Self::Raw => "raw",
            Self::List => "list",
            Self::Hashes => "hashes",
            Self::Hosts => "hosts",
            Self::Adblock => "adblock",
            Self::Map => "map",
            Self::Rpz => "rpz",
            Self::P2p => "p2p",
            Self::Dnsmasq => "dnsmasq",
            Self::Unbound => "unbound",
            Self::Checksums => "checksums",
            Self::Keyed => "keyed",
            Self::Pattern => "pattern",
            Self::Rbldnsd => "rbldnsd",
        })
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|format| format.to_string() == name).ok_or_else(|| {
            error!(
                Invalid,
                "there is no format {name:?}; there are {}",
                Self::ALL.iter().join(", ")
            )
        })
    }
}
