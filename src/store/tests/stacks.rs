//! Tables of several patches, against a plain map: through every merge, and with a kill at every step.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};

use rand::{RngExt, rngs::StdRng, seq::index};

use super::*;
use crate::{
    store::{Feed, Progress, Records, Recover, Repair, Update, Updated, check, export, install},
    table::Match,
    testing::{code, rng},
};

const SECOND: Duration = Duration::from_secs(1);
const KEYS: usize = 400;

/// The values of each key. In a change, a key without any is deleted.
type Map = BTreeMap<String, Vec<String>>;

/// Keys are names, and half of them lie under another, so that they also nest as rules.
fn key(number: usize) -> String {
    let under = if number % 2 == 1 { "www." } else { "" };
    format!("{under}k{}.test", number / 2)
}

fn records(map: &Map) -> Records<'static> {
    let rows = map
        .iter()
        .flat_map(|(key, values)| values.iter().map(|value| Ok([key.clone(), value.clone()])));
    Records::rows(["key", "value"], rows.collect_vec())
}

fn deleted(change: &Map) -> Vec<String> {
    change.iter().filter(|(_, values)| values.is_empty()).map(|(key, _)| key.clone()).collect()
}

fn with_change(map: &Map, change: &Map) -> Map {
    let mut changed = map.clone();
    changed.extend(change.clone());
    changed.retain(|_, values| !values.is_empty());
    changed
}

/// Gives so many `keys` none, one or two values, which comes to 800 bytes a key.
fn draw_change(rng: &mut StdRng, keys: usize) -> Map {
    let mut change = Map::new();
    for (number, count) in
        index::sample(rng, KEYS, keys).into_iter().zip([1, 0, 2, 1].into_iter().cycle())
    {
        let values = (0..count).map(|_| format!("{:08x}", rng.random::<u32>()).repeat(100));
        change.insert(key(number), values.collect());
    }
    change
}

/// Asserts that the version `manifest` in `out` has as many records as `map`, and that `keys` find them.
fn assert_holds<'a>(
    out: &Path,
    manifest: &Manifest,
    map: &Map,
    keys: impl IntoIterator<Item = &'a String>,
) {
    assert_eq!(manifest.records(), map.values().flatten().count() as u64, "{manifest:?}");
    let table = Table::read(out, manifest);
    for key in keys {
        let wider = key.strip_prefix("www.").filter(|_| manifest.matching() == Match::Domain);
        let covering = [key.as_str()].into_iter().chain(wider);
        let expected = covering.filter_map(|rule| map.get(rule)).flatten().cloned().collect_vec();
        assert!(table.values(key) == expected, "{key} in {manifest:?}");
    }
}

/// A published folder, the map that it should equal, and what has been seen of its stack.
struct Model {
    out: TempDir,
    map: Map,
    newest: Manifest,
    rng: StdRng,
    /// For each version, the number of layers in the one before, and how many of them stayed.
    merges: BTreeSet<(usize, usize)>,
}

impl Model {
    fn new(seed: u64, matching: Match, choose: impl FnOnce(Build) -> Build) -> Self {
        let mut rng = rng(seed);
        let map = with_change(&Map::new(), &draw_change(&mut rng, KEYS / 4));
        let out = TempDir::new().unwrap();
        let build = Build::from_records("table", records(&map).matching(matching), out.path());
        let newest =
            choose(build.code(code("replica:n=2", 256)).pace(SECOND)).run().unwrap().manifest;
        Self { out, map, newest, rng, merges: BTreeSet::new() }
    }

    /// Takes in that `updated` should have made `change`, and checks its keys and a few others.
    fn expect(&mut self, change: &Map, updated: &Updated) {
        let was_there = deleted(change).iter().filter(|key| self.map.contains_key(*key)).count();
        assert_eq!(updated.deleted, was_there as u64);
        self.map = with_change(&self.map, change);

        let pairs = self.newest.layers().zip(updated.manifest.layers());
        let stayed = pairs.take_while(|((old, _), (new, _))| old.parts == new.parts).count();
        self.merges.insert((self.newest.height(), stayed));
        self.newest = updated.manifest.clone();

        let others = (0..12).map(|_| key(self.rng.random_range(0..KEYS))).collect_vec();
        assert_holds(
            self.out.path(),
            &self.newest,
            &self.map,
            change.keys().take(12).chain(&others),
        );
    }

    fn assert_every_key(&self) {
        assert_holds(self.out.path(), &self.newest, &self.map, &(0..KEYS).map(key).collect_vec());
    }

    /// An update that makes `change`: by its keys if `step` is even, and else by a whole new edition.
    fn update_for(&self, change: &Map, step: usize) -> Update<'static> {
        let update = Update::open(self.out.path()).unwrap();
        if step.is_multiple_of(2) {
            update.put_records(records(change)).delete(deleted(change))
        } else {
            update.replace_records(records(&with_change(&self.map, change)))
        }
    }

    /// Makes an update for each of `sizes`, with a change of that many keys.
    fn update(&mut self, sizes: impl IntoIterator<Item = usize>) {
        for (step, keys) in sizes.into_iter().enumerate() {
            let change = draw_change(&mut self.rng, keys);
            let updated = self.update_for(&change, step).run().unwrap();
            self.expect(&change, &updated);
        }
    }

    /// Makes ever smaller changes, none of which is merged, until there are three patches.
    fn fill_stack(&mut self) {
        self.update([90, 30, 10]);
        assert_eq!(self.newest.height(), 4);
    }
}

/// Changes that fill the stack and merge one, two and three patches, and then outgrow the base.
const THROUGH_EVERY_MERGE: [usize; 10] = [132, 30, 9, 2, 14, 9, 60, 24, 8, 300];

#[test]
fn updates_and_editions_keep_a_stack_equal_to_a_map_through_every_merge() {
    type Choice = fn(Build) -> Build;
    let tables: [(Match, Choice); 3] = [
        (Match::Exact, |build| build.compress(true).fingerprints(true)),
        (Match::Domain, |build| build.compress(true).shards(2)),
        (Match::Exact, |build| build.code(code("rs:n=4,k=2", 257)).shards(2)),
    ];
    for (seed, (matching, choose)) in (0..).zip(tables) {
        let mut model = Model::new(seed, matching, choose);
        model.update(THROUGH_EVERY_MERGE);
        model.assert_every_key();
        let of_a_full_stack = model.merges.iter().filter(|(height, _)| *height == 4);
        assert_eq!(
            of_a_full_stack.map(|(_, stayed)| *stayed).collect_vec(),
            [0, 1, 2, 3],
            "{seed}"
        );
    }
}

/// Copies of a folder, as kills would leave it.
type Kills = Arc<Mutex<Vec<TempDir>>>;

/// A callback that adds to `kills` at each new stage of a job in `out`, and after each share is published.
fn killer(out: &Path, kills: &Kills) -> impl FnMut(Progress) + Send + 'static {
    let out = out.to_owned();
    let kills = kills.clone();
    let mut last_stage = "";
    move |Progress { stage, .. }| {
        if stage == "publishing" || stage == "encoding" && stage != last_stage {
            kills.lock().unwrap().push(copy_of(&out));
        }
        last_stage = stage;
    }
}

/// Asserts that a new feed finds each of `kills` with all of `change` to `before` or none, and can go on.
fn assert_survives(kills: &Kills, before: &Map, change: &Map) {
    let after = with_change(before, change);
    let (witness, _) = change.iter().find(|(key, _)| before.get(*key) != after.get(*key)).unwrap();
    let next = Map::from([(key(KEYS), vec!["next".into()])]);
    for killed in kills.lock().unwrap().drain(..) {
        let mut feed = Feed::open(killed.path(), SECOND, None).unwrap();
        assert!(!killed.path().join(".pirx-base").exists());
        feed.change(Some(records(&next)), deleted(&next)).unwrap();
        let manifest = feed.commit().unwrap().manifest;

        let found = Table::read(killed.path(), &manifest).values(witness);
        let is_before = found == before.get(witness).cloned().unwrap_or_default();
        let expected = with_change(if is_before { before } else { &after }, &next);
        assert_holds(killed.path(), &manifest, &expected, change.keys().take(8).chain(next.keys()));
    }
}

#[test]
fn a_feed_keeps_a_stack_equal_to_a_map_and_survives_a_kill_at_every_step() {
    let mut model = Model::new(5, Match::Exact, |build| build.compress(true));
    let kills = Kills::default();
    let mut feed = Feed::open(model.out.path(), SECOND, None).unwrap();
    feed.watch(killer(model.out.path(), &kills));

    let mut beside_rebuild = 0;
    for keys in THROUGH_EVERY_MERGE.into_iter().chain([20]) {
        // Two changes share each version, and the later overrides the earlier.
        let mut change = Map::new();
        for part in [2, keys].map(|keys| draw_change(&mut model.rng, keys)) {
            feed.change(Some(records(&part)), deleted(&part)).unwrap();
            change.extend(part);
        }
        let updated = feed.commit_beside_rebuild().inspect(|_| beside_rebuild += 1);
        let updated = updated.unwrap_or_else(|| feed.commit().unwrap());
        assert_survives(&kills, &model.map, &change);
        model.expect(&change, &updated);
        assert!(!updated.rebuilt);
    }
    assert!(beside_rebuild > 0);
    assert!(
        [1, 2, 3].iter().all(|&stayed| model.merges.contains(&(4, stayed))),
        "{:?}",
        model.merges
    );

    let closed = feed.close().unwrap();
    assert!(closed.rebuilt && closed.manifest.height() == 2);
    model.expect(&Map::new(), &closed);
    model.assert_every_key();
    for killed in kills.lock().unwrap().drain(..) {
        let feed = Feed::open(killed.path(), SECOND, None).unwrap();
        assert_holds(killed.path(), feed.manifest(), &model.map, model.map.keys().step_by(20));
    }
}

#[test]
fn a_stack_is_checked_repaired_recovered_exported_and_installed() {
    let mut model =
        Model::new(6, Match::Domain, |build| build.code(code("rs:n=4,k=2", 256)).shards(2));
    model.fill_stack();
    let path = |server: usize| model.out.path().join(format!("server-{server}"));
    let scratch = TempDir::new().unwrap();
    let copy = scratch.path().join("copy");
    install(path(3), &copy, drop).unwrap();
    let whole = snapshot(&path(3));
    assert!(snapshot(&copy) == whole);

    let parts = share(model.out.path(), 3).parts().to_vec();
    for part in parts.iter().filter(|part| *part.manifest() == model.newest && part.shard() == 1) {
        fs::write(part.node_path(0), "damaged").unwrap();
    }
    assert_eq!(check(path(3), drop).unwrap().faults.len(), model.newest.parts());
    Repair::new(path(3)).folder(path(0)).folder(path(2)).run().unwrap();
    assert!(snapshot(&path(3)) == whole);

    let exported = scratch.path().join("table.csv");
    export(&[path(1), copy.clone()], &exported, drop).unwrap();
    let rows = model
        .map
        .iter()
        .flat_map(|(key, values)| values.iter().map(move |value| format!("{key},{value}")));
    assert!(
        fs::read_to_string(exported)
            .unwrap()
            .lines()
            .skip(1)
            .sorted()
            .eq(rows.sorted().collect_vec())
    );

    // A recovered folder has no `upkeep.json`, and takes changes all the same.
    let recovered = TempDir::new().unwrap();
    Recover::new(recovered.path(), [path(1), copy]).run().unwrap();
    model.out = recovered;
    model.update([10, 10]);
}

#[test]
fn an_operator_copies_only_the_top_patch() {
    let mut model = Model::new(7, Match::Exact, |build| build);
    model.fill_stack();
    let copy = TempDir::new().unwrap();
    install(model.out.path().join("server-0"), copy.path().join("share"), drop).unwrap();
    model.update([2]);
    let installed =
        install(model.out.path().join("server-0"), copy.path().join("share"), drop).unwrap();
    let (top, _) = model.newest.layers().nth(3).unwrap();
    assert_eq!(installed.copied_bytes, (top.parts.len() * top.words * top.row_bytes) as u64);
}

#[test]
fn a_revert_brings_a_stack_back_and_a_withdrawal_leaves_nothing_of_its_old_records() {
    let mut model = Model::new(8, Match::Exact, |build| build);
    model.fill_stack();
    let full = model.map.clone();
    model.update([90]);
    let reverted = Update::open(model.out.path()).unwrap().revert(true).run().unwrap();
    assert_eq!((reverted.stored_bytes, reverted.manifest.height()), (0, 4));
    model.map = full;
    model.expect(&Map::new(), &reverted);

    // The secret lies in a patch that a later one overrides, and never reaches the base.
    for step in 0..2 {
        let mut change = draw_change(&mut model.rng, 60);
        change.insert("secret.test".into(), vec!["hidden".into()]);
        for change in [change, Map::from([("secret.test".into(), Vec::new())])] {
            let updated = model.update_for(&change, 0).run().unwrap();
            model.expect(&change, &updated);
        }
        let shows_secret = |out: &TempDir| {
            snapshot(out.path())
                .values()
                .any(|file| memchr::memmem::find(file, b"secret.test").is_some())
        };
        assert!(shows_secret(&model.out));
        let withdrawn = model.update_for(&Map::new(), step).withdraw(true).run().unwrap();
        model.expect(&Map::new(), &withdrawn);
        assert!(!shows_secret(&model.out));
        assert_eq!(withdrawn.manifest.pace(), Some(SECOND));
    }
}

#[test]
fn the_pace_sets_the_height_and_an_update_keeps_it() {
    let mut model = Model::new(9, Match::Exact, |build| build);
    model.fill_stack();
    for (seconds, height) in [(60, 3), (1800, 2)] {
        let pace = Duration::from_secs(seconds);
        let same = model.update_for(&Map::new(), 1).pace(pace).run().unwrap();
        assert!(!same.unchanged);
        model.update([2]);
        assert_eq!(model.newest.pace(), Some(pace));
        assert!(model.newest.height() <= height, "{seconds} s");
    }
}

#[test]
fn a_large_record_that_leaves_a_lower_patch_takes_its_large_blocks_with_it() {
    for step in 0..2 {
        let mut model = Model::new(10, Match::Exact, |build| build);
        let large = Map::from([(key(0), vec!["x".repeat(100_000)])]);
        let small = Map::from([(key(0), vec!["x".into()])]);
        for (change, is_large) in [(large, true), (small, false)] {
            let updated = model.update_for(&change, step).run().unwrap();
            model.expect(&change, &updated);
            assert_eq!(model.newest.layers().any(|(layer, _)| layer.row_bytes > 50_000), is_large);
        }
    }
}
