//! Work and refusals, counted by the names of tokens.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Mutex,
};

use prometheus_client::{
    metrics::{counter::Counter, family::Family},
    registry::Registry,
};

use crate::lock;

/// The most names that get series of their own.
const NAMES: usize = 1000;
/// What stands for every name after those.
const OTHERS: &str = "(others)";

/// What a service counts its work in.
#[derive(Clone, Copy)]
pub enum Unit {
    Queries,
    Keys,
}

/// The counts of each name that has made a request, up to a bound.
pub struct Meter {
    unit: Unit,
    tallies: Mutex<HashMap<String, Tally>>,
}

#[derive(Default)]
struct Tally {
    work: u64,
    /// A gate's keys that were evaluated again, for no charge.
    repeated: u64,
    /// By status.
    refusals: BTreeMap<u16, u64>,
}

impl Meter {
    pub fn new(unit: Unit) -> Self {
        Self { unit, tallies: Mutex::default() }
    }

    /// Counts `units` of work for `name`.
    pub fn work(&self, name: &str, units: usize) {
        self.count(name, |tally| tally.work += units as u64);
    }

    /// Counts `keys` that a gate evaluated again for `name`.
    pub fn repeat(&self, name: &str, keys: usize) {
        self.count(name, |tally| tally.repeated += keys as u64);
    }

    /// Counts a request from `name` that was refused with `status`.
    pub fn refusal(&self, name: &str, status: u16) {
        self.count(name, |tally| *tally.refusals.entry(status).or_default() += 1);
    }

    fn count(&self, name: &str, add: impl FnOnce(&mut Tally)) {
        let mut tallies = lock(&self.tallies);
        if let Some(tally) = tallies.get_mut(name) {
            return add(tally);
        }
        let label = if tallies.len() < NAMES { name } else { OTHERS };
        add(tallies.entry(label.into()).or_default());
    }

    /// Adds to `all` the counts of every name, or of `only` one.
    pub fn register(&self, all: &mut Registry, only: Option<&str>) {
        let work = Family::<Vec<(&str, String)>, Counter>::default();
        let repeated = Family::<Vec<(&str, String)>, Counter>::default();
        let refusals = Family::<Vec<(&str, String)>, Counter>::default();
        for (name, tally) in lock(&self.tallies).iter() {
            if only.is_some_and(|only| only != name) {
                continue;
            }
            let own = vec![("name", name.clone())];
            work.get_or_create(&own).inc_by(tally.work);
            repeated.get_or_create(&own).inc_by(tally.repeated);
            for (status, &count) in &tally.refusals {
                let labels = vec![("name", name.clone()), ("status", status.to_string())];
                refusals.get_or_create(&labels).inc_by(count);
            }
        }

        match self.unit {
            Unit::Queries => all.register("queries", "Queries answered, by the token's name", work),
            Unit::Keys => {
                all.register("gate_keys", "Keys charged, by the token's name", work);
                all.register("gate_repeated_keys", "Keys evaluated again for no charge", repeated);
            }
        }
        all.register("refusals", "Requests refused, by the token's name and status", refusals);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_past_the_bound_are_counted_together_and_nothing_is_lost() {
        let meter = Meter::new(Unit::Queries);
        for _ in 0..2 {
            for number in 0..NAMES + 50 {
                meter.work(&format!("n{number}"), 3);
            }
        }
        meter.refusal("late", 429);

        let tallies = lock(&meter.tallies);
        assert_eq!(tallies.len(), NAMES + 1);
        assert_eq!(tallies["n0"].work, 6);
        assert_eq!(tallies[OTHERS].work, 50 * 6);
        assert_eq!(tallies[OTHERS].refusals[&429], 1);
    }
}
