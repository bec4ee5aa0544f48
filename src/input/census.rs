//! The kinds of key in an input, by which a later edition is told from another file or an error page.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use super::shape::TextShape;
use crate::{
    records::Turnover,
    table::{Fields, Keying},
};

/// The first keys, which are all looked at.
const FIRST_KEYS: u64 = 1000;
/// Of the later keys, one in this many is looked at. It is prime, so that it falls into step with no list.
const STRIDE: u64 = 251;

/// What a key looks like. A table's dialect stores it under these names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum KeyKind {
    Host,
    Ipv4,
    Ipv6,
    Url,
    Mail,
    Phone,
    Uuid,
    Hash128,
    Hash160,
    Hash256,
    OtherHash,
    AdblockRule,
    Word,
    Text,
}

impl KeyKind {
    fn of(key: &str) -> Self {
        match TextShape::of(key) {
            Some(TextShape::Host) => Self::Host,
            Some(TextShape::Address) if key.contains('.') => Self::Ipv4,
            Some(TextShape::Address) => Self::Ipv6,
            Some(TextShape::Url) => Self::Url,
            Some(TextShape::Mail) => Self::Mail,
            Some(TextShape::Phone) => Self::Phone,
            Some(TextShape::Uuid) => Self::Uuid,
            Some(TextShape::Hash) => match key.len() {
                32 => Self::Hash128,
                40 => Self::Hash160,
                64 => Self::Hash256,
                _ => Self::OtherHash,
            },
            None if key.trim_start_matches('@').starts_with("||") => Self::AdblockRule,
            None if key.contains(char::is_whitespace) => Self::Text,
            None => Self::Word,
        }
    }
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Host => "host names",
            Self::Ipv4 => "IPv4 addresses",
            Self::Ipv6 => "IPv6 addresses",
            Self::Url => "URLs",
            Self::Mail => "mail addresses",
            Self::Phone => "phone numbers",
            Self::Uuid => "UUIDs",
            Self::Hash128 => "hashes of 128 bits",
            Self::Hash160 => "hashes of 160 bits",
            Self::Hash256 => "hashes of 256 bits",
            Self::OtherHash => "hashes",
            Self::AdblockRule => "adblock rules",
            Self::Word => "single words",
            Self::Text => "several words each",
        })
    }
}

/// About how many keys there are of each kind.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Census {
    kinds: BTreeMap<KeyKind, u64>,
    #[serde(skip)]
    seen: u64,
}

impl Census {
    /// The census of a table that has kept none, from a sample of its keys.
    pub fn of_table(turnover: &Turnover) -> Self {
        let weight = turnover.had / turnover.sample.len().max(1) as u64;
        let mut census = Self::default();
        for key in &turnover.sample {
            census.count(KeyKind::of(key), weight);
        }
        census
    }

    /// Notes that there is one more key. `key` is called only for those that are looked at.
    pub fn add(&mut self, key: impl FnOnce() -> Option<String>) {
        self.seen += 1;
        let weight = match self.seen {
            ..=FIRST_KEYS => 1,
            seen if seen.is_multiple_of(STRIDE) => STRIDE,
            _ => return,
        };
        if let Some(key) = key().filter(|key| !key.is_empty()) {
            self.count(KeyKind::of(&key), weight);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        for (&kind, &keys) in &other.kinds {
            self.count(kind, keys);
        }
    }

    fn count(&mut self, kind: KeyKind, keys: u64) {
        *self.kinds.entry(kind).or_default() += keys;
    }

    pub fn is_empty(&self) -> bool {
        self.kinds.is_empty()
    }

    /// How this census differs from an `earlier` one, if most of its keys are of other kinds, and most
    /// of those of the earlier one's commonest kind are gone.
    pub fn change_from(&self, earlier: &Self) -> Option<String> {
        let (&was, &had) = earlier.kinds.iter().max_by_key(|&(_, keys)| keys)?;
        let others = self.kinds.iter().filter(|&(&kind, _)| kind != was);
        let (&is, _) = others.max_by_key(|&(_, keys)| keys)?;
        let has = self.kinds.get(&was).copied().unwrap_or(0);

        let shares = self.kinds.keys().map(|&kind| self.share(kind).min(earlier.share(kind)));
        let is_changed = shares.sum::<f64>() < 0.5 && has < had.div_ceil(2);
        is_changed.then(|| format!("its keys are mostly {is}, where they were {was}"))
    }

    /// The fraction of the keys that are of this `kind`.
    fn share(&self, kind: KeyKind) -> f64 {
        self.kinds.get(&kind).map_or(0.0, |&keys| keys as f64 / self.keys())
    }

    pub fn is_under_half_of(&self, earlier: &Self) -> bool {
        2.0 * self.keys() < earlier.keys()
    }

    fn keys(&self) -> f64 {
        self.kinds.values().map(|&keys| keys as f64).sum()
    }
}

/// The key of `record` as a census takes it. Of a rule, that is the first key which it covers.
pub(super) fn counted_key(keying: &Keying, record: &Fields) -> Option<String> {
    match &keying.matching {
        Some(matching) => Some(matching.spell(&keying.rule(record).ok()?.span.start)),
        None => keying.key(record).ok().map(Into::into),
    }
}
