//! Tables of rules, against a search of every rule for every key of a small universe.

use std::{cmp::Reverse, net::Ipv6Addr};

use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Repair, SecretKey, Update, check, export, install},
    table::Match,
    testing::{assert_advises, assert_fails, code},
};

/// A rule as the search sees it.
#[derive(Clone)]
struct Rule {
    text: String,
    /// The keys of the universe that it covers.
    keys: Vec<usize>,
    /// Lower is narrower.
    width: (isize, Reverse<usize>),
}

struct Universe {
    kind: Match,
    keys: Vec<String>,
    rules: Vec<Rule>,
}

impl Universe {
    /// Words of up to `depth` letters, each of which is also a rule over the words that it `covers`.
    fn of_words(kind: Match, letters: &[&str], depth: usize, join: &str) -> Self {
        let words =
            (1..=depth).flat_map(|n| vec![letters; n].into_iter().multi_cartesian_product());
        let keys = words.map(|word| word.iter().join(join)).collect_vec();
        let covers = |rule: &str, key: &str| match kind {
            Match::Domain => key == rule || key.ends_with(&format!(".{rule}")),
            _ => key.starts_with(rule),
        };
        let rule = |text: &String| Rule {
            text: text.clone(),
            keys: keys.iter().positions(|key| covers(text, key)).collect(),
            width: (-(text.len() as isize), Reverse(0)),
        };
        Self { kind, rules: keys.iter().map(rule).collect(), keys }
    }

    /// Ranges that overlap at random, around carries from one byte to the next in both families.
    fn of_addresses(rng: &mut SmallRng) -> Self {
        const EACH: usize = 700;
        let v4 =
            (0..EACH as u32).map(|i| std::net::Ipv4Addr::from_bits(0x0AFF_FE80 + i).to_string());
        let v6 = (0..EACH as u128).map(|i| Ipv6Addr::from_bits((1 << 125) - 300 + i).to_string());
        let keys = v4.chain(v6).collect_vec();
        let ends = (0..1500).map(|_| {
            let first = rng.random_range(0..2 * EACH);
            let most = [0, 1, 1, 3, 12].choose(rng);
            let last = first + rng.random_range(0..=*most.unwrap());
            (first, last.min(first / EACH * EACH + EACH - 1))
        });
        let rule = |(first, last): (usize, usize)| Rule {
            text: format!("{}-{}", keys[first], keys[last]),
            keys: (first..=last).collect(),
            width: ((last - first) as isize, Reverse(first)),
        };
        Self { kind: Match::Network, rules: ends.unique().map(rule).collect(), keys }
    }

    /// Draws `count` random rows, each the number of a rule and a value.
    fn draw(&self, count: usize, rng: &mut SmallRng) -> Vec<(usize, u32)> {
        (0..count).map(|_| (rng.random_range(0..self.rules.len()), rng.random())).collect()
    }

    fn input(&self, rows: &[(usize, u32)], options: &Options) -> Input {
        let rows = rows.iter().map(|&(rule, value)| format!("{},{value}\n", self.rules[rule].text));
        input("t.csv", "key,value\n".to_owned() + &rows.format("").to_string(), options)
    }

    fn assert_holds(&self, table: &Table, rows: &[(usize, u32)]) {
        let mut expected = vec![Vec::new(); self.keys.len()];
        for &(rule, value) in rows.iter().sorted_by_key(|(rule, _)| self.rules[*rule].width) {
            for &key in &self.rules[rule].keys {
                expected[key].push(value.to_string());
            }
        }
        for (key, values) in self.keys.iter().zip(expected) {
            assert_eq!(table.values(key), values, "{key} in {:?}", table.manifest);
        }
        assert_eq!(table.manifest.records(), rows.len() as u64);
    }
}

fn matching(kind: Match) -> Options {
    Options { header: Some(true), matching: Some(kind), ..Options::default() }
}

#[test]
fn every_key_finds_the_rules_over_it_through_puts_deletes_and_rebuilds() {
    let rng = &mut SmallRng::seed_from_u64(22);
    for (universe, description, row_bytes) in [
        (
            Universe::of_words(Match::Domain, &["a", "ab", "a-b", "a0", "b"], 4, "."),
            "replica:n=2",
            512,
        ),
        (Universe::of_words(Match::Prefix, &["0", "1", "\u{7F}", "é"], 5, ""), "rs:n=3,k=2", 512),
        (Universe::of_addresses(rng), "replica:n=2", 1280),
    ] {
        let mut rows = universe.draw(1200, rng);
        let first = universe.input(&rows, &matching(universe.kind));
        let (folder, built) = build(first, |b| b.code(code(description, 256)).row_bytes(row_bytes));
        let table = Table::read(folder.path(), &built.manifest);
        assert!(table.blocks[0].len() > 20, "too few fences to test");
        universe.assert_holds(&table, &rows);

        let rebuilds = [3, 12, 1, 400, 10].map(|count| {
            let puts = universe.draw(count, rng);
            let is_put = |rule: &usize| puts.iter().any(|(other, _)| other == rule);
            let held = rows.sample(rng, count).copied().chain(universe.draw(2, rng));
            let deletes = held.map(|(rule, _)| rule).filter(|rule| !is_put(rule)).collect_vec();
            rows.retain(|(rule, _)| !is_put(rule) && !deletes.contains(rule));
            rows.extend(&puts);

            let update = Update::open(folder.path()).unwrap();
            let puts = universe.input(&puts, &update.options());
            let deletes = deletes.iter().map(|&rule| &universe.rules[rule].text);
            let updated = update.put(puts).delete(deletes).run().unwrap();
            universe.assert_holds(&Table::read(folder.path(), &updated.manifest), &rows);
            updated.rebuilt
        });
        assert_eq!(rebuilds, [false, false, false, true, false]);
    }
}

fn hosts(count: usize) -> String {
    (0..count).map(|i| format!("host{i}.site{}.test,{i}\n", i % 7)).join("")
}

fn domains(rows: &str) -> Input {
    input("t.csv", format!("key,value\n{rows}"), &matching(Match::Domain))
}

#[test]
fn a_rule_is_deleted_or_replaced_in_any_spelling_and_uncovers_the_wider_one() {
    let rows = hosts(3000) + "site1.test,wide\nBücher.site1.test,old\n";
    let (folder, _) = build(domains(&rows), |build| build);
    let update = Update::open(folder.path()).unwrap().delete(["*.HOST1.site1.test.", "no rule"]);
    let updated = update.put(domains("xn--bcher-kva.site1.test,new\n")).run().unwrap();
    let table = Table::read(folder.path(), &updated.manifest);
    assert_eq!(table.values("a.host1.site1.test"), ["wide"]);
    assert_eq!(table.values("bücher.site1.test"), ["new", "wide"]);
    assert_eq!((updated.deleted, updated.rebuilt), (1, false));
    assert!(updated.warnings[0].contains("no domain rule"), "{:?}", updated.warnings);
}

#[test]
fn a_side_file_is_checked_repaired_and_installed_with_its_share() {
    let key = SecretKey::generate().unwrap();
    let rows = hosts(5000) + "test,all\n";
    let (folder, built) = build(domains(&rows), |build| build.shards(2).sign(key));
    let out = folder.path();
    let whole = snapshot(folder.path());
    let at = |server: usize| out.join(format!("server-{server}"));
    let name = built.manifest.lacking()[0].name();
    let side = at(0).join("shard-1").join(&name);

    let elsewhere = TempDir::new().unwrap();
    install(at(0), elsewhere.path().join("share"), drop).unwrap();
    assert!(snapshot(&elsewhere.path().join("share")) == snapshot(&at(0)));
    let damages: [fn(&Path); 2] =
        [|path| fs::write(path, "PIRXSIDE").unwrap(), |path| fs::remove_file(path).unwrap()];
    for damage in damages {
        damage(&side);
        assert!(format!("{:?}", check(at(0), drop)).contains(&name));
        assert_fails(install(at(0), elsewhere.path().join("other"), drop), &name);
        Repair::new(at(0)).folder(at(1)).run().unwrap();
        assert!(snapshot(out) == whole);
    }

    // The rule for `test` lies in every block, and is exported once.
    let copy = elsewhere.path().join("copy.csv");
    export(&[at(2), at(3)], &copy, drop).unwrap();
    let copy = fs::read_to_string(copy).unwrap();
    assert!(copy.lines().skip(1).sorted().eq(rows.lines().sorted()));
}

#[test]
fn the_keys_of_parts_do_not_follow_from_the_publishers() {
    let key = SecretKey::generate().unwrap();
    let seal = || {
        let (_, built) = build(domains(&hosts(9)), |build| build.sign(key.clone()));
        built.manifest.part(0).1.seal.clone()
    };
    assert_ne!(seal(), seal());
}

#[test]
fn many_rules_over_one_key_are_warned_of_and_then_refused() {
    let crowd = |count: usize| domains(&(hosts(3000) + &"busy.test,0\n".repeat(count)));
    let (_, built) = build(crowd(2000), |build| build);
    assert!(built.warnings[0].contains("\"busy.test\" is covered by"), "{:?}", built.warnings);
    let folder = TempDir::new().unwrap();
    assert_fails(Build::new(crowd(100_001), folder.path()).run(), "limit of 100000 rules");
    assert_fails(Build::new(crowd(99), folder.path()).row_bytes(128).run(), "too short");
    assert_advises(
        Build::new(crowd(0), folder.path()).layout(Layout::Classic).run(),
        ErrorKind::Invalid,
        Hint::Layout,
        "only exactly",
    );
}
