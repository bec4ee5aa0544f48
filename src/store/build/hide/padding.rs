//! Chooses the length to which entries are padded, so that none shows how much its key has.
//!
//! A padding only ever grows. An edition then pads every entry anew. Changes leave the other entries as
//! they are, so an entry's length tells when it was written, and still not how much it holds.

use std::collections::BTreeMap;

use super::Scope;
use crate::{
    error::{Hint, Result, ensure},
    records::excerpt,
    table::hidden::Padding,
};

/// The padding of a table that begins with no records.
const FIRST_LENGTH: usize = 128;
/// An edition that padding would make this many times as large is refused, unless it stays small.
const MAX_BLOAT: u64 = 16;
const SMALL_TABLE_BYTES: u64 = 1 << 30;
/// Changes may make the padding this many times as long at once, or any length that is short.
const MAX_GROWTH: usize = 4;
const SHORT_LENGTH: usize = 16 << 10;

/// The lengths of some entries' texts.
#[derive(Default)]
pub(super) struct Lengths {
    /// The number of texts of each length.
    counts: BTreeMap<usize, u64>,
    /// The start of the key whose text is the longest, for messages.
    longest_key: String,
}

impl Lengths {
    pub fn add(&mut self, key: &[u8], bytes: usize) {
        if bytes > self.longest() {
            self.longest_key = excerpt(&String::from_utf8_lossy(key));
        }
        *self.counts.entry(bytes).or_default() += 1;
    }

    fn longest(&self) -> usize {
        self.counts.last_key_value().map_or(0, |(&bytes, _)| bytes)
    }

    /// The bytes of all the texts under `padding`.
    pub fn padded_bytes(&self, padding: &Padding) -> u64 {
        self.total(|bytes| padded(padding, bytes))
    }

    fn total(&self, length: impl Fn(usize) -> usize) -> u64 {
        self.counts.iter().map(|(&bytes, count)| length(bytes) as u64 * count).sum()
    }

    /// Fails unless the `fixed` padding holds every text.
    pub fn check_within(&self, fixed: &Padding) -> Result<()> {
        ensure!(
            self.longest() <= longest(fixed),
            Invalid,
            hint = Hint::Pad,
            "{}, and {hint} allows {}",
            self.blame(),
            longest(fixed)
        );
        Ok(())
    }

    /// The table's `current` padding, or a longer one if the texts need that.
    pub fn fit(&self, current: Option<&Padding>, scope: Scope) -> Result<Padding> {
        let needed = self.longest();
        if let Some(current) = current.filter(|current| needed <= longest(current)) {
            return Ok(current.clone());
        }
        ensure!(
            needed <= Padding::MAX_BYTES,
            Invalid,
            "{}, past a hidden table's limit of {}",
            self.blame(),
            Padding::MAX_BYTES
        );

        let mut lengths = current.map_or(Vec::new(), |current| current.lengths().to_vec());
        let old_length = lengths.pop().unwrap_or(0);
        lengths.push(match scope {
            Scope::Edition if needed == 0 => FIRST_LENGTH,
            // Rounding keeps the longest text's own length back, and leaves later editions some room.
            Scope::Edition => needed.next_multiple_of((needed.next_power_of_two() / 16).max(16)),
            Scope::Changes => needed.next_power_of_two(),
        });
        let padding = Padding::try_from(lengths)?;

        let is_affordable = match scope {
            Scope::Edition => {
                let most = SMALL_TABLE_BYTES.max(MAX_BLOAT * self.total(|bytes| bytes));
                self.padded_bytes(&padding) <= most
            }
            Scope::Changes => needed <= SHORT_LENGTH.max(MAX_GROWTH * old_length),
        };
        ensure!(
            is_affordable,
            Invalid,
            hint = Hint::Pad,
            "{}, and every other key's would be padded to as much: give {hint} that length, or a few",
            self.blame()
        );
        Ok(padding)
    }

    fn blame(&self) -> String {
        format!("the records of key {} take {} bytes", self.longest_key, self.longest())
    }
}

/// The length to which a text of `bytes` bytes is padded.
///
/// # Panics
/// If `padding` has not been made to fit it.
pub(super) fn padded(padding: &Padding, bytes: usize) -> usize {
    *padding.lengths().iter().find(|&&length| length >= bytes).expect("the padding fits")
}

fn longest(padding: &Padding) -> usize {
    *padding.lengths().last().expect("a padding has a length")
}

/// What the publisher should know once the padding has grown from `old` to `new`.
pub(super) fn growth_warning(old: &Padding, new: &Padding, scope: Scope) -> String {
    let consequence = match scope {
        Scope::Edition => "so every entry is written anew",
        Scope::Changes => "which shows that a key of this change has that much",
    };
    format!(
        "the padding has grown from {} to {} bytes, {consequence}: {} leaves room in advance",
        longest(old),
        longest(new),
        Hint::Pad
    )
}
