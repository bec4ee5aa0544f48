//! Notices a column that widens what each row covers, in a table whose keys are bare addresses.
//!
//! Were it ignored, only the first address of each range would be listed. A column *fits* as a range's
//! end, a prefix length or a size if it can be read so in every row. Many a column of numbers can,
//! so the fit is *certain* only if it explains something: that ranges lie apart, or why addresses are round.

use std::net::IpAddr;

use itertools::Itertools;

use super::{json, options::NO_COLUMN};
use crate::{
    error::{Error, Hint, error},
    records::{columns, excerpt},
    table::{
        Fields, Format, Keying, Schema,
        keys::{self, Extent, Place},
    },
};

/// The first rows, which are all looked at.
const FIRST_ROWS: u64 = 10_000;
/// Of the later rows, one in this many is looked at.
const STRIDE: u64 = 61;
const MAX_COLUMNS: usize = 64;
/// The words that are tried in a cell that holds the rest of a line.
const MAX_WORDS: usize = 6;
/// A larger number is rather a date or a time than the size of an IPv4 network.
const MAX_COUNT: u128 = 1 << 24;
/// The low zero bits of addresses that a fit must explain in all rows together to be certain.
const CERTAIN_BITS: u64 = 8;

/// Tries each other column of an input as the extent of its keys.
pub(super) struct ExtentGuard {
    format: Format,
    schema: Schema,
    rows: u64,
    /// The rows that were looked at, and those of them whose key is a bare address.
    sampled: u64,
    bare: u64,
    /// Each way to read each spot that some row has.
    candidates: Vec<Candidate>,
}

/// Where a row has a value.
#[derive(Clone, PartialEq, Eq)]
enum Spot {
    Cell(usize),
    /// A word, by its number, of a cell that holds the rest of a line.
    Word {
        cell: usize,
        word: usize,
    },
    Member(String),
}

/// One way to read one spot, and how the rows so far bear it out.
struct Candidate {
    spot: Spot,
    extent: Extent,
    fits: u64,
    misfits: u64,
    /// The rows that would cover more than their key.
    wider: u64,
    /// The rows that fit, but not as such a column would.
    odd: u64,
    /// The low zero bits of addresses that this reading explains.
    explained_bits: u64,
    previous: Option<Range>,
    /// The first row that would be wider, for a message.
    example: String,
}

/// An address as a number.
#[derive(Clone, Copy)]
struct Address {
    bits: u128,
    /// 32 or 128.
    width: u32,
}

#[derive(Clone, Copy)]
struct Range {
    first: u128,
    last: u128,
}

/// How one row fits a reading.
struct Fit {
    is_wider: bool,
    is_odd: bool,
    explained_bits: u32,
}

/// A column that should have been named.
pub(super) enum Suspicion {
    Certain(Error),
    Possible(String),
}

impl ExtentGuard {
    /// `None` if records in `format` have no other columns to suspect.
    pub fn new(format: Format, schema: &Schema) -> Option<Self> {
        matches!(format, Format::Csv | Format::Jsonl | Format::Pattern | Format::Keyed).then(|| {
            Self {
                format,
                schema: schema.clone(),
                rows: 0,
                sampled: 0,
                bare: 0,
                candidates: Vec::new(),
            }
        })
    }

    pub fn add(&mut self, keying: &Keying, record: &Fields) {
        self.rows += 1;
        if self.rows > FIRST_ROWS && !self.rows.is_multiple_of(STRIDE) {
            return;
        }
        self.sampled += 1;
        let key = keying.key(record).unwrap_or_default();
        let Some(address) = Address::parse(&key) else { return };
        self.bare += 1;

        // A row of one address may leave its end out, or put a dash there.
        let values = self.values(keying, record).into_iter();
        for (spot, value) in values.filter(|(_, value)| value.contains(char::is_alphanumeric)) {
            let is_new = self.candidates.iter().all(|candidate| candidate.spot != spot);
            if is_new && self.candidates.len() < 3 * MAX_COLUMNS {
                let extents = [Extent::Last, Extent::Length, Extent::Count];
                self.candidates.extend(extents.map(|extent| Candidate::new(spot.clone(), extent)));
            }
            for candidate in self.candidates.iter_mut().filter(|candidate| candidate.spot == spot) {
                candidate.add(&key, address, &value);
            }
        }
    }

    /// The values of `record` besides its key.
    fn values(&self, keying: &Keying, record: &Fields) -> Vec<(Spot, String)> {
        let &Place::Cell(key) = &keying.place else {
            let members = json::scalars(record.text(0).unwrap_or_default()).into_iter();
            return members
                .map(|(name, value)| (Spot::Member(name), value.replace('"', "")))
                .collect();
        };

        let mut values = Vec::new();
        for cell in (0..record.len().min(MAX_COLUMNS)).filter(|&cell| cell != key) {
            let text = record.text(cell).unwrap_or_default().trim();
            if self.format != Format::Keyed {
                values.push((Spot::Cell(cell), text.into()));
            }
            if self.format != Format::Csv && cell == key + 1 {
                let words = text.split_whitespace().take(MAX_WORDS).enumerate();
                values.extend(words.map(|(word, text)| (Spot::Word { cell, word }, text.into())));
            }
        }
        values
    }

    /// The likeliest reading that the rows so far bear out, if any.
    pub fn suspicion(&self) -> Option<Suspicion> {
        if 2 * self.bare <= self.sampled {
            return None;
        }
        // An end says more than a length, and a length more than a count.
        let ranked = self.candidates.iter().sorted_by_key(|candidate| candidate.extent as u8);
        if let Some(certain) = ranked.clone().find(|candidate| candidate.is_certain()) {
            let hint = certain.extent.hint();
            let message = self.describe(certain, "holds");
            return Some(Suspicion::Certain(error!(Invalid, "{message}").with_hint(hint)));
        }
        let possible = ranked.filter(|candidate| candidate.is_possible());
        let likeliest = possible.min_by_key(|candidate| candidate.misfits)?;
        Some(Suspicion::Possible(self.describe(likeliest, "could hold")))
    }

    fn describe(&self, candidate: &Candidate, verb: &str) -> String {
        let (what, group) = match candidate.extent {
            Extent::Last => ("the end of each range", "last"),
            Extent::Length => ("a prefix length or a mask", "length"),
            Extent::Count => ("a number of addresses", "count"),
        };
        let hint = candidate.extent.hint();
        let (spot, advice) = match (&candidate.spot, &self.schema) {
            (&Spot::Cell(cell), Schema::Csv { columns, .. }) if cell < columns.len() => {
                let name = columns::designate(columns, cell);
                (format!("column {}", excerpt(&name)), hint.text(name).to_string())
            }
            (Spot::Cell(cell), _) => {
                (format!("column {}", cell + 1), hint.number(cell + 1).to_string())
            }
            (Spot::Member(name), _) if name.contains('.') => (
                format!("the field {}", excerpt(name)),
                format!("{hint} once that is a field of the record itself"),
            ),
            (Spot::Member(name), _) => {
                (format!("the field {}", excerpt(name)), hint.text(name.clone()).to_string())
            }
            (&Spot::Word { word, .. }, _) => {
                let pattern = Hint::Pattern.text(pattern_with(group, word));
                (
                    format!("word {} after the key", word + 1),
                    format!("{pattern} with {}", hint.choice(group)),
                )
            }
        };
        format!(
            "the keys are bare addresses, each of which covers only itself, and {spot} {verb} {what}, as in {}: give {advice}, or {} if it is nothing of the kind",
            candidate.example,
            Hint::Last.choice(NO_COLUMN)
        )
    }
}

/// A pattern for lines of words, the first being the key. `group` has the word that follows `between` others.
fn pattern_with(group: &str, between: usize) -> String {
    let between = match between {
        0 => String::new(),
        words => format!(r"(?<between>(?:\S+\s+){{{words}}})"),
    };
    format!(r"^\s*(?<key>\S+)\s+{between}(?<{group}>\S+)\s*(?<rest>.*)")
}

impl Candidate {
    fn new(spot: Spot, extent: Extent) -> Self {
        Self {
            spot,
            extent,
            fits: 0,
            misfits: 0,
            wider: 0,
            odd: 0,
            explained_bits: 0,
            previous: None,
            example: String::new(),
        }
    }

    /// Tries this reading on a row with the `value`, whose `key` is the `address`.
    fn add(&mut self, key: &str, address: Address, value: &str) {
        let fit = match self.extent {
            Extent::Last => self.fit_as_end(address, value),
            Extent::Length => fit_as_length(address, value),
            Extent::Count => fit_as_count(address, value),
        };
        let Some(fit) = fit else {
            self.misfits += 1;
            return;
        };

        if fit.is_wider && self.wider == 0 {
            self.example = format!("{key} with {}", excerpt(value));
        }
        self.fits += 1;
        self.wider += u64::from(fit.is_wider);
        self.odd += u64::from(fit.is_odd);
        self.explained_bits += u64::from(fit.explained_bits);
    }

    /// The ranges of a list lie apart. Those from each address to its gateway or its reporter overlap.
    fn fit_as_end(&mut self, first: Address, value: &str) -> Option<Fit> {
        let last = Address::parse(value)?;
        if last.width != first.width
            || last.bits < first.bits
            || plausible_mask(value).is_some_and(|length| length < 32)
        {
            return None;
        }
        let range = Range { first: first.bits, last: last.bits };
        let previous = self.previous.replace(range);
        let overlaps =
            previous.is_some_and(|other| other.first <= range.last && range.first <= other.last);
        let is_wider = last.bits > first.bits;
        // Any two addresses are in order half the time. The ends of a range are also round, or near each other.
        let is_round = first.bits.trailing_zeros().min(last.bits.trailing_ones()) >= 4;
        let is_near = (first.bits ^ last.bits) >> (first.width / 2) == 0;
        let evidence = if is_round || is_near { CERTAIN_BITS as u32 } else { 1 };
        Some(Fit {
            is_wider,
            is_odd: overlaps,
            explained_bits: if is_wider { evidence } else { 0 },
        })
    }

    fn is_possible(&self) -> bool {
        self.wider > 0 && self.fits >= 9 * self.misfits
    }

    /// A damaged row or two in a hundred leave a fit certain.
    fn is_certain(&self) -> bool {
        self.wider > 0
            && self.fits >= 50 * self.misfits
            && 3 * self.odd < self.fits
            && self.explained_bits >= CERTAIN_BITS
    }
}

/// A network's address has no bit set past its prefix. A mask is one whatever the address.
fn fit_as_length(address: Address, value: &str) -> Option<Fit> {
    if let Some(length) = plausible_mask(value).filter(|_| address.width == 32) {
        let is_wider = length < 32;
        return Some(Fit {
            is_wider,
            is_odd: false,
            explained_bits: if is_wider { 32 } else { 0 },
        });
    }
    let length = keys::whole_number(value.strip_prefix('/').unwrap_or(value))?;
    let host_bits = address.width.checked_sub(length.try_into().ok()?)?;
    let is_aligned = address.bits.trailing_zeros() >= host_bits;
    Some(Fit {
        is_wider: host_bits > 0,
        is_odd: !is_aligned,
        explained_bits: if is_aligned { host_bits } else { 0 },
    })
}

/// A block's address and its size are both round. Beside IPv6 a small count is a prefix length.
fn fit_as_count(address: Address, value: &str) -> Option<Fit> {
    let count = keys::whole_number(value).filter(|&count| count > 0)?;
    if address.width == 128 && count <= 128 {
        return fit_as_length(address, value);
    }
    let round_bits = count.trailing_zeros().min(address.bits.trailing_zeros());
    let is_round = round_bits >= 6 || count == 1 << round_bits;
    let is_date = count > MAX_COUNT && !count.is_power_of_two();
    (!is_date).then_some(Fit {
        is_wider: count > 1,
        is_odd: !is_round,
        // One address in four is round to two bits by chance.
        explained_bits: if round_bits > 2 { round_bits } else { 0 },
    })
}

/// The prefix length of the IPv4 mask in `text`, if it is one of at least eight bits.
fn plausible_mask(text: &str) -> Option<u32> {
    keys::mask_length(text).filter(|&length| length >= 8)
}

impl Address {
    /// Reads an address as a rule does, so that one padded with zeros counts too.
    fn parse(text: &str) -> Option<Self> {
        Some(match keys::address(text)? {
            IpAddr::V4(v4) => Self { bits: v4.to_bits().into(), width: 32 },
            IpAddr::V6(v6) => Self { bits: v6.to_bits(), width: 128 },
        })
    }
}
