//! Random stacks of up to six layers, against a map to which each layer is applied in turn.

use std::collections::BTreeMap;

use itertools::Itertools;
use rand::{RngExt, rngs::StdRng};

use super::*;
use crate::{
    table::{Match, Schema, keys::Matching},
    testing::rng,
};

/// Keys, which as prefix rules cover each other in several ways.
const KEYS: [&str; 7] = ["a", "ab", "abc", "abd", "b", "ba", "c"];

/// A table's layers in memory, and the records that each key should have by them.
struct Example {
    keying: Keying,
    layers: Vec<Vec<Fields>>,
    /// The entries that have been visited.
    visits: usize,
    expected: BTreeMap<&'static str, Vec<Fields>>,
}

impl Stack for Example {
    fn height(&self) -> usize {
        self.layers.len()
    }

    fn read(&mut self, level: Level, visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let layer = self.layers[level.index()].iter();
        layer.inspect(|_| self.visits += 1).try_for_each(visit)
    }
}

impl Example {
    /// A stack in which each layer puts or deletes about half the keys.
    fn draw(rng: &mut StdRng, height: usize, matching: Option<Matching>) -> Self {
        let has_rules = matching.is_some();
        let schema = Schema::Csv { columns: Vec::new(), key: 0, ignore_case: false };
        let keying = Keying::new(&schema, matching);
        let mut example = Self { keying, layers: Vec::new(), visits: 0, expected: BTreeMap::new() };
        for level in Level::all(height) {
            example.layers.push(Vec::new());
            for key in KEYS {
                if rng.random() {
                    example.replace(level, key, rng.random_range(0..3));
                }
            }
            if !has_rules && rng.random() {
                example.add(level, "");
            }
        }
        example
    }

    /// Gives `key` just `records` new records, in the layer at `level`.
    fn replace(&mut self, level: Level, key: &'static str, records: usize) {
        self.expected.remove(key);
        if records == 0 && !level.is_base() {
            let deletion = patch::entry(&self.identity(key), None);
            self.layers[level.index()].push(deletion);
        }
        for _ in 0..records {
            self.add(level, key);
        }
    }

    /// Adds a record of `key` that is like no other.
    fn add(&mut self, level: Level, key: &'static str) {
        let value = self.entries().to_string();
        let record = Fields::from_iter([key.as_bytes(), value.as_bytes()]);
        let stored = if level.is_base() {
            record.clone()
        } else {
            patch::entry(&self.identity(key), Some(&record))
        };
        self.layers[level.index()].push(stored);
        self.expected.entry(key).or_default().push(record);
    }

    fn identity(&self, key: &str) -> Vec<u8> {
        self.keying.identity_of(key).unwrap()
    }

    fn entries(&self) -> usize {
        self.layers.iter().map(Vec::len).sum()
    }

    fn records_of(&self, key: &str) -> Vec<Fields> {
        self.expected.get(key).cloned().unwrap_or_default()
    }
}

fn examples(seed: u64, matching: Option<Matching>) -> Vec<Example> {
    let rng = &mut rng(seed);
    let heights = (1..=6).cycle().take(300);
    heights.map(|height| Example::draw(rng, height, matching.clone())).collect()
}

fn prefix_rules() -> Option<Matching> {
    Some(Matching::plain(Match::Prefix))
}

fn sorted(records: impl IntoIterator<Item = Fields>) -> Vec<Fields> {
    records.into_iter().sorted_by(|a, b| a.iter().cmp(b.iter())).collect()
}

#[test]
fn a_key_has_its_newest_records_and_every_entry_is_read_to_find_them() {
    for mut example in examples(1, None) {
        let keying = example.keying.clone();
        for key in KEYS.into_iter().chain(["absent"]) {
            example.visits = 0;
            let mut found = Vec::new();
            let keep = |record: &Fields| {
                found.push(record.clone());
                Ok(())
            };
            example.find_key(&keying, key.as_bytes(), keep).unwrap();

            assert_eq!(found, example.records_of(key), "{key} in {:?}", example.layers);
            assert_eq!(example.visits, example.entries());
        }
    }
}

#[test]
fn each_rule_is_overridden_alone_and_every_entry_is_read_to_find_them() {
    for mut example in examples(2, prefix_rules()) {
        let keying = example.keying.clone();
        for point in KEYS.into_iter().chain(["abcd", "z"]).map(Some).chain([None]) {
            example.visits = 0;
            let found = example.find_rules(&keying, point.map(str::as_bytes)).unwrap();
            let found = found.into_iter().map(|(_, record)| record);

            let covers = |rule: &&str| point.is_some_and(|point| point.starts_with(*rule));
            let covering = KEYS.into_iter().filter(covers);
            let expected = covering.flat_map(|rule| example.records_of(rule));
            assert_eq!(sorted(found), sorted(expected), "{point:?} in {:?}", example.layers);
            assert_eq!(example.visits, example.entries());
        }
    }
}

#[test]
fn a_table_has_the_newest_records_of_each_key_and_all_that_have_no_key() {
    for mut example in examples(3, None).into_iter().chain(examples(4, prefix_rules())) {
        let keying = example.keying.clone();
        let mut found = Vec::new();
        let keep = |record: &Fields| {
            found.push(record.clone());
            Ok(())
        };
        example.for_each_record(&keying, keep).unwrap();

        let expected = example.expected.into_values().flatten();
        assert_eq!(sorted(found), sorted(expected), "{:?}", example.layers);
    }
}

#[test]
fn the_entries_of_one_key_that_count_are_its_newest() {
    for example in examples(5, None) {
        for key in KEYS.into_iter().chain([""]) {
            let mut own = Vec::new();
            for (level, layer) in Level::all(example.height()).zip(&example.layers) {
                let entries = layer.iter().map(|stored| Entry { level, stored });
                own.extend(
                    entries.filter(|e| e.identity(&example.keying).unwrap() == key.as_bytes()),
                );
            }

            let counted = counting(key.as_bytes(), &own, |entry| entry.level);
            let found = counted.iter().filter_map(|entry| entry.record()).map(Cow::into_owned);
            assert_eq!(found.collect_vec(), example.records_of(key), "{:?}", example.layers);
        }
    }
}
