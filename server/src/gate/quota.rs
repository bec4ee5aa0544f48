//! How many keys a token may have evaluated in any period.

use std::{fmt, str::FromStr, time::Duration};

/// A period's charges are kept as about this many sums, so a key may count for that part of a period too long.
const SLOTS: u64 = 100;
const LONGEST_PERIOD: Duration = Duration::from_secs(3660 * 24 * 3600);

/// At most so many keys in any period of some length, written as in `100/1d`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyQuota {
    keys: u64,
    period: Duration,
}

/// Keys that were charged at about one time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spent {
    /// When the last of them was, in milliseconds since 1970.
    pub at: u64,
    pub keys: u64,
}

/// Why a quota refuses a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Excess {
    /// It will fit after this `wait`. Until then there are `left` keys.
    ForNow { left: u64, wait: Duration },
    /// It has more keys than the whole quota.
    ForEver,
}

impl KeyQuota {
    /// Whether it allows no key at all, which suspends its token.
    pub(super) fn is_zero(self) -> bool {
        self.keys == 0
    }

    /// Adds `new` to `history`, which is in order of time, if it fits. What no longer counts is dropped.
    pub(super) fn spend(self, history: &mut Vec<Spent>, new: Spent) -> Result<(), Excess> {
        let period = self.period.as_millis() as u64;
        history.retain(|spent| spent.at + period > new.at);

        let room = self.keys.checked_sub(new.keys).ok_or(Excess::ForEver)?;
        let used: u64 = history.iter().map(|spent| spent.keys).sum();
        let mut still_used = used;
        let mut fits_at = None;
        for spent in history.iter() {
            if still_used > room {
                still_used -= spent.keys;
                fits_at = Some(spent.at + period);
            }
        }
        if let Some(fits_at) = fits_at {
            let wait = Duration::from_millis(fits_at - new.at);
            return Err(Excess::ForNow { left: self.keys.saturating_sub(used), wait });
        }

        let slot = |spent: &Spent| spent.at / (period / SLOTS);
        // This is the last slot, unless the clock has been set back.
        match history.binary_search_by_key(&slot(&new), slot) {
            Ok(index) => {
                let same = &mut history[index];
                same.at = same.at.max(new.at);
                same.keys += new.keys;
            }
            Err(index) => history.insert(index, new),
        }
        Ok(())
    }
}

impl FromStr for KeyQuota {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const SHAPE: &str = "give a number of keys and a period, such as 100/1d or 5000/90m";
        let (keys, period) = text.split_once('/').ok_or(SHAPE)?;
        let keys = keys.parse().map_err(|_| SHAPE)?;
        let period = humantime::parse_duration(period).map_err(|_| SHAPE)?;
        if !(Duration::from_secs(1)..=LONGEST_PERIOD).contains(&period) {
            return Err("the period must be from a second to ten years");
        }
        Ok(Self { keys, period })
    }
}

impl fmt::Display for KeyQuota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in any {}", self.keys, humantime::format_duration(self.period))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    /// The oracle is the list of every charge, with its exact time.
    #[test]
    fn no_period_holds_more_than_the_quota_and_a_refusal_names_the_first_time_that_fits() {
        const PERIOD: u64 = 10_000;
        let quota: KeyQuota = "500/10s".parse().unwrap();
        let mut random = StdRng::seed_from_u64(1);
        let mut history = Vec::new();
        let mut every = Vec::<Spent>::new();
        let mut refusals = 0;
        let mut at = 0;
        for _ in 0..3000 {
            at += random.random_range(0..150);
            let new = Spent { at, keys: random.random_range(1..10) };
            let within = |length: u64| -> u64 {
                let recent = every.iter().rev().take_while(|spent| spent.at + length > at);
                new.keys + recent.map(|spent| spent.keys).sum::<u64>()
            };
            match quota.spend(&mut history, new) {
                Ok(()) => {
                    assert!(within(PERIOD) <= 500);
                    every.push(new);
                }
                Err(Excess::ForNow { left, wait }) => {
                    refusals += 1;
                    assert!(left < new.keys && within(PERIOD + PERIOD / SLOTS) > 500);
                    let again = |at| quota.spend(&mut history.clone(), Spent { at, ..new });
                    let back = at + wait.as_millis() as u64;
                    assert!(again(back - 1).is_err() && again(back).is_ok());
                }
                Err(Excess::ForEver) => panic!("{new:?} is within the quota"),
            }
            assert!(history.len() as u64 <= SLOTS + 1);
        }
        assert!(refusals > 300 && every.len() > 1500, "{refusals}");
    }

    #[test]
    fn a_clock_that_was_ahead_holds_only_the_keys_that_were_charged_then() {
        let quota: KeyQuota = "2/1h".parse().unwrap();
        let mut history = Vec::new();
        let mut spend = |at| quota.spend(&mut history, Spent { at, keys: 1 });
        assert!(spend(9_000_000).is_ok() && spend(0).is_ok());
        assert!(spend(1).is_err());
        assert!(spend(3_600_000).is_ok() && spend(3_600_001).is_err());
    }

    #[test]
    fn a_quota_needs_a_count_and_a_period() {
        for text in ["100", "100/", "/1d", "-1/1d", "1.5/1d", "100/0s", "100/1ms", "1/11y", "1/1"] {
            assert!(text.parse::<KeyQuota>().is_err(), "{text}");
        }
    }
}
