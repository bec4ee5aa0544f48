//! Updates that put and delete keys, and signed versions.

use std::{collections::BTreeSet, time::Duration};

use rand::RngExt;

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Repair, SecretKey, Update, Updated, check, export, maintain::RecordReader},
    table::Format,
    testing::{assert_advises, assert_fails, assert_fails_as, code, rng},
};

fn compact(rows: usize) -> (TempDir, Built) {
    build(numbers(rows, &"x".repeat(60)), |build| build.layout(Layout::Compact))
}

fn changes<'a>(out: &Path, rows: &str, deletes: &[&str]) -> Update<'a> {
    let update = Update::open(out).unwrap();
    let rows = input("changes.csv", format!("key,value\n{rows}"), &update.options());
    update.put(rows).delete(deletes.iter().copied())
}

fn exported(out: &Path, servers: usize) -> Vec<String> {
    let folder = TempDir::new().unwrap();
    let shares = (0..servers).map(|i| out.join(format!("server-{i}")));
    export(&shares.collect_vec(), folder.path().join("t.csv"), drop).unwrap();
    fs::read_to_string(folder.path().join("t.csv"))
        .unwrap()
        .lines()
        .skip(1)
        .map(String::from)
        .sorted()
        .collect()
}

#[test]
fn any_run_of_puts_and_deletes_agrees_with_a_plain_map() {
    let cases = [
        ("rs:n=4,k=2", 256, 1, 1),
        ("rs:n=4,k=2", 13, 2, 2),
        ("msr:n=4,k=2", 256, 3, 1),
        ("replica:n=2", 2, 1, 1),
    ];
    for (seed, (description, order, shards, collude)) in (0..).zip(cases) {
        let mut rng = rng(seed);
        let code = code(description, order);
        let mark = "x".repeat(40);
        let mut map: BTreeMap<_, _> =
            (0..400).map(|i| (format!("k{i}"), vec![format!("{i}{mark}")])).collect();
        let shape = |b: Build<'static>| {
            b.layout(Layout::Compact).code(code.clone()).shards(shards).collude(collude)
        };
        let (out, _) = build(numbers(400, &mark), shape);
        let mut rebuilds = 0;
        for round in 0..14 {
            let keys: BTreeSet<_> = (0..rng.random_range(0..30))
                .map(|_| format!("k{}", rng.random_range(330..430)))
                .collect();
            let mut rows = String::new();
            let mut deletes = Vec::new();
            let mut absent = 0;
            for key in &keys {
                let values =
                    (0..rng.random_range(0..3)).map(|i| format!("{round}.{i}{mark}")).collect_vec();
                rows.extend(values.iter().map(|value| format!("{key},{value}\n")));
                if values.is_empty() {
                    deletes.push(key.as_str());
                    absent += u64::from(map.get(key).is_none_or(Vec::is_empty));
                }
                map.insert(key.clone(), values);
            }
            let updated = changes(out.path(), &rows, &deletes).run().unwrap();
            assert_eq!((updated.absent, updated.deleted), (absent, deletes.len() as u64 - absent));
            rebuilds += usize::from(updated.rebuilt);

            let table = Table::read(out.path(), &updated.manifest);
            for key in (320..440).map(|i| format!("k{i}")) {
                assert_eq!(
                    table.values(&key),
                    map.get(&key).cloned().unwrap_or_default(),
                    "{description}: {key}"
                );
            }
            let rows = map
                .iter()
                .flat_map(|(key, values)| values.iter().map(move |value| format!("{key},{value}")));
            assert_eq!(exported(out.path(), code.servers()), rows.sorted().collect_vec());
        }
        assert!((1..7).contains(&rebuilds), "{description}: {rebuilds}");
    }
}

#[test]
fn the_base_keeps_its_files_and_a_patched_share_is_checked_and_repaired() {
    for shards in [1, 2] {
        let (out, _) =
            build(numbers(3000, &"x".repeat(60)), |b| b.layout(Layout::Compact).shards(shards));
        let share = out.path().join("server-1");
        let before = snapshot(out.path());
        for value in ["a", "b", "c"] {
            changes(out.path(), &format!("k1,{value}\n"), &["k2"]).run().unwrap();
        }
        let after = snapshot(out.path());
        let nodes = before.iter().filter(|(path, _)| path.extension().is_none());
        assert!(
            nodes.clone().count() > 0
                && nodes.into_iter().all(|(path, bytes)| after[path] == *bytes)
        );
        for (path, _) in snapshot(&share) {
            fs::remove_file(share.join(&path)).unwrap();
            assert!(!check(&share, drop).unwrap().faults.is_empty(), "{path:?}");
            Repair::new(&share)
                .folder(out.path().join("server-0"))
                .folder(out.path().join("server-3"))
                .run()
                .unwrap();
            assert!(snapshot(out.path()) == after, "{path:?}");
        }
    }
}

#[test]
fn keys_change_as_they_match_and_a_table_may_become_empty() {
    let options = Options { ignore_case: true, ..Options::default() };
    let (out, _) = build(input("hosts.txt", "Ads.example\nb.example\n", &options), |b| {
        b.layout(Layout::Compact)
    });
    let emptied =
        Update::open(out.path()).unwrap().delete([" ADS.example", "b.example", "c"]).run().unwrap();
    assert_eq!((emptied.manifest.records(), emptied.deleted, emptied.absent), (0, 2, 1));
    assert_eq!(Table::read(out.path(), &emptied.manifest).get("ads.example"), []);
    let update = Update::open(out.path()).unwrap();
    let more = input("more", "B.example\n", &update.options());
    let table = Table::read(out.path(), &update.put(more).run().unwrap().manifest);
    assert_eq!(
        (table.get("b.EXAMPLE"), table.get("ads.example")),
        (vec![Record::Line("B.example".into())], vec![])
    );
}

#[test]
fn a_block_of_an_older_patch_is_caught() {
    for key in [None, Some(SecretKey::generate().unwrap())] {
        let (out, _) = compact(2000);
        let [old, new] = ["old", "new"].map(|value| {
            let update = changes(out.path(), &format!("k1,{value}\nk2,same\n"), &[]);
            let update = key.iter().cloned().fold(update, Update::sign);
            Table::read(out.path(), &update.run().unwrap().manifest)
        });
        for part in 2..old.manifest.parts() {
            for (number, rows) in old.blocks[part].iter().enumerate() {
                assert_fails(new.manifest.open_block(part, number, rows), "fails authentication");
            }
        }
        assert!(old.manifest.parts() > 2 && old.blocks[2][0].len() == new.blocks[2][0].len());
    }
}

#[test]
fn what_cannot_be_applied_changes_nothing() {
    let key = SecretKey::generate().unwrap();
    let other = SecretKey::generate().unwrap();
    let (out, _) = build(numbers(500, "x"), |b| b.layout(Layout::Compact).sign(key.clone()));
    let before = snapshot(out.path());
    let out = out.path();
    let with = |text: &str| Update::open(out).unwrap().put(csv(text)).sign(key.clone()).run();
    assert_fails(with("key,price\nk1,2\n"), "the columns \"key\", \"price\", and the table has");
    assert_fails(with("value,key\n2,k1\n"), "the changes have the columns");
    assert_fails(
        changes(out, "k1,2\n", &[" k1"]).sign(key.clone()).run(),
        "\"k1\" is both put and deleted",
    );
    assert_advises(
        changes(out, "k1,2\n", &[]).run(),
        ErrorKind::Invalid,
        Hint::Sign,
        "the table is signed",
    );
    assert_fails(changes(out, "k1,2\n", &[]).sign(other).run(), "this is another key");
    assert_advises(
        changes(out, "", &[]).sign(key.clone()).expires(Duration::MAX).run(),
        ErrorKind::Invalid,
        Hint::Expires,
        "before the year 10000",
    );
    assert_advises(
        Build::new(numbers(5, ""), out).layout(Layout::Compact).run(),
        ErrorKind::Invalid,
        Hint::Sign,
        "the table is signed",
    );
    assert_advises(
        Build::new(numbers(5, ""), out).sign(key).run(),
        ErrorKind::Invalid,
        Hint::Layout,
        "= compact",
    );
    assert!(snapshot(out) == before);

    assert_advises(
        Update::open(build(numbers(5, ""), |build| build).0.path()),
        ErrorKind::Unsupported,
        Hint::Layout,
        "classic table",
    );
    let raw = input("raw", [7; 100], &Options { record_size: Some(10), ..Options::default() });
    let (raw, _) = build(raw, |b| b.layout(Layout::Compact));
    assert_advises(
        Update::open(raw.path()).unwrap().delete(["1"]).run(),
        ErrorKind::Unsupported,
        Hint::Replace,
        "raw records",
    );
    fs::remove_dir_all(out.join("server-2")).unwrap();
    assert_advises(
        RecordReader::in_all(
            share(out, 0).manifest(),
            (0..4).map(|i| out.join(format!("server-{i}"))),
        ),
        ErrorKind::Damaged,
        Hint::Repair,
        "can restore the share",
    );
}

#[test]
fn a_killed_update_leaves_the_old_version_whole_and_can_be_run_again() {
    let (out, _) = compact(1000);
    let old = changes(out.path(), "k1,old\n", &[]).run().unwrap().manifest;
    let mut copies = Vec::new();
    changes(out.path(), "k1,new\n", &["k2"])
        .progress(|_| copies.push(copy_of(out.path())))
        .run()
        .unwrap();
    assert!(
        copies
            .iter()
            .any(|copy| share(copy.path(), 0).manifest() != share(copy.path(), 3).manifest())
    );
    for copy in copies {
        assert_eq!(fs::read_to_string(copy.path().join("manifest.json")).unwrap(), old.to_json());
        assert_eq!(Table::read(copy.path(), &old).values("k1"), ["old"]);
        let was_live = share(copy.path(), 0).manifest() != &old;
        let Updated { manifest, warnings, .. } =
            changes(copy.path(), "k3,new\n", &[]).run().unwrap();
        let table = Table::read(copy.path(), &manifest);
        assert_eq!(table.values("k1"), [if was_live { "new" } else { "old" }]);
        assert_eq!(warnings.concat().contains("was finished first"), was_live);
        // Each of the four shares keeps one more version: a header, and a patch of one node.
        assert_eq!(
            snapshot(copy.path()).len(),
            snapshot(out.path()).len() + 8 * usize::from(was_live)
        );
    }
}

#[test]
fn an_update_that_fails_among_its_shares_says_so_and_the_next_finishes_it() {
    for (step, staged) in [(4, "manifest.json"), (2, "server-2")] {
        let (out, _) = compact(1000);
        let staged = out.path().join(".pirx-build").join(staged);
        let hidden = out.path().join("x");
        let spoil = |progress: crate::store::Progress| {
            if (progress.stage, progress.done) == ("publishing", step) {
                fs::rename(&staged, &hidden).unwrap();
            }
        };
        let failed = changes(out.path(), "k1,new\n", &[]).progress(spoil).run();
        assert_fails_as(failed, ErrorKind::Io, "the next update or build finishes it");
        fs::rename(&hidden, &staged).unwrap();
        let updated = changes(out.path(), "k2,later\n", &[]).run().unwrap();
        let table = Table::read(out.path(), &updated.manifest);
        assert_eq!([table.values("k1"), table.values("k2")], [["new"], ["later"]]);
    }
}

#[test]
fn a_large_record_is_warned_of_when_it_is_put_and_rebuilt_away_when_it_is_deleted() {
    let large = format!("large,{}\n", "x".repeat(60_000));
    let (out, _) = compact(20_000);
    let put = changes(out.path(), &large, &[]).run().unwrap();
    assert!(!put.rebuilt && put.warnings[0].contains("key \"large\""), "{:?}", put.warnings);

    let rows = (0..20_000).map(|i| format!("k{i},{i:060}\n")).join("");
    let (out, built) =
        build(csv(format!("key,value\n{rows}{large}")), |b| b.layout(Layout::Compact));
    assert!(!changes(out.path(), "", &["k1"]).run().unwrap().rebuilt);
    let deleted = changes(out.path(), "", &["large"]).run().unwrap();
    assert!(deleted.rebuilt && 20 * deleted.manifest.row_bytes() < built.manifest.row_bytes());
    assert_eq!(Table::read(out.path(), &deleted.manifest).count(), 19_999);
    assert_eq!((deleted.manifest.records(), deleted.warnings.len()), (19_999, 0));
}

#[test]
fn changes_are_read_as_the_table_was_and_may_be_empty() {
    type Case<'a> = (&'a [u8], fn(&mut Options), &'a [u8], &'a str);
    let cases: [Case; 6] = [
        (b"a\nb\n", |o| o.format = Some(Format::Lines), b"Symphony # 9\n", "Symphony # 9"),
        (b"# Works\nThe first\nThe second\n", |_| (), b"Symphony # 9\n", "Symphony # 9"),
        (b"# Hosts\na.test\nb.test\n", |_| (), b"c.test#why\n", "c.test"),
        (b"a;1\nb;2\n", |o| o.header = Some(false), b"x,y,z;3\n", "x,y,z"),
        (
            b"a\t1\nb\t2\n",
            |o| {
                o.header = Some(false);
                o.no_quotes = true;
            },
            b"\"q\"\t3\n",
            "\"q\"",
        ),
        (b"a\n\xE0\n", |o| o.encoding = Some("cp1251".into()), b"\xE4\xE0\n", "да"),
    ];
    for (text, set, change, key) in cases {
        let mut options = Options::default();
        set(&mut options);
        let (out, _) = build(input("t", text, &options), |build| build.layout(Layout::Compact));
        let put = |change: &[u8]| {
            let update = Update::open(out.path()).unwrap();
            let change = input("-", change, &update.options());
            Table::read(out.path(), &update.put(change).delete(["a"]).run().unwrap().manifest)
        };
        assert_eq!(put(b"").get("a"), []);
        assert_eq!(put(change).get(key).len(), 1, "{key}");
        assert_eq!(put("ж\n".as_bytes()).get("ж").len(), 1, "{key}");
    }
}

#[test]
fn no_number_is_signed_twice_though_an_update_was_killed() {
    let key = SecretKey::generate().unwrap();
    let (out, _) = build(numbers(900, "x"), |b| b.layout(Layout::Compact).sign(key.clone()));
    let mut copies = Vec::new();
    changes(out.path(), "", &["k1"])
        .sign(key.clone())
        .progress(|_| copies.push(copy_of(out.path())))
        .run()
        .unwrap();
    let killed = copies.pop().unwrap();
    assert_eq!(share(killed.path(), 0).manifest().sequence(), 2);
    assert_eq!(changes(killed.path(), "", &["k2"]).sign(key).run().unwrap().manifest.sequence(), 3);
}

#[test]
fn a_signed_build_is_reproducible_and_an_empty_update_renews_it() {
    let key = SecretKey::generate().unwrap();
    let hour = Duration::from_secs(3600);
    let signed = |b: Build<'static>| b.layout(Layout::Compact).sign(key.clone());
    let (out, built) = build(numbers(900, "x"), signed);
    let (again, _) = build(numbers(900, "x"), signed);
    assert!(snapshot(out.path()) == snapshot(again.path()));
    assert_eq!((built.manifest.publisher(), built.manifest.expires()), (Some(key.public()), None));

    for lifetime in [Some(hour), None] {
        let update = lifetime.into_iter().fold(Update::open(out.path()).unwrap(), Update::expires);
        let Updated { manifest, stored_bytes, .. } = update.sign(key.clone()).run().unwrap();
        let left = manifest.expires().unwrap().elapsed().unwrap_err().duration();
        assert!(left.abs_diff(hour) < hour / 10 && stored_bytes == 0);
        Table::read(out.path(), &manifest).assert_numbers(900, "x");
    }
}

#[test]
fn a_secret_key_is_its_owners_alone_and_reaches_no_share() {
    let folder = TempDir::new().unwrap();
    let key = SecretKey::generate().unwrap();
    let path = folder.path().join("key");
    key.write(&path).unwrap();
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);
    assert_fails(key.write(&path), "never replaced");
    let text = fs::read_to_string(&path).unwrap();
    assert_advises(
        text.parse::<crate::table::PublicKey>(),
        ErrorKind::Invalid,
        Hint::SecretKey,
        "that is a secret key",
    );
    assert!(!format!("{key:?}").contains(&text[20..40]));

    let files = Input::open(folder.path(), &Options::default()).unwrap();
    let out = TempDir::new().unwrap();
    assert_fails(
        Build::new(files, out.path()).layout(Layout::Compact).sign(key.clone()).run(),
        "holds the secret key",
    );
    let saved = format!("\u{FEFF}{}\r\n", text.trim());
    for bytes in
        [saved.clone().into_bytes(), saved.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        fs::write(&path, bytes).unwrap();
        assert_eq!(SecretKey::read(&path).unwrap().public(), key.public());
    }
    fs::write(&path, key.public().to_string()).unwrap();
    assert_advises(
        SecretKey::read(&path),
        ErrorKind::Invalid,
        Hint::SecretKey,
        "holds no secret key",
    );
}
