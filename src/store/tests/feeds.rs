//! A feed's own promises: a change is taken whole or not at all, and the folder stays level.

use std::time::Duration;

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Feed, Records, SecretKey, Update},
    table::Match,
    testing::{assert_advises, assert_fails, code},
};

const SECOND: Duration = Duration::from_secs(1);
const NO_KEYS: [&str; 0] = [];

fn rows<T: AsRef<str> + Send + 'static>(
    rows: impl IntoIterator<Item = [T; 2]>,
) -> Records<'static> {
    Records::rows(["key", "value"], rows.into_iter().map(Ok).collect_vec())
}

/// A table without records, on two replicas.
fn empty(matching: Match, choose: impl FnOnce(Build) -> Build) -> TempDir {
    let out = TempDir::new().unwrap();
    let build = Build::from_records("table", rows::<&str>([]).matching(matching), out.path());
    choose(build.code(code("replica:n=2", 256)).pace(SECOND).allow_empty(true)).run().unwrap();
    out
}

/// 300 rows of a kilobyte, which outgrow a small base.
fn bulk(mark: &str) -> Records<'static> {
    rows((0..300).map(|i| [format!("k{i}"), mark.repeat(1000)]))
}

#[test]
fn a_table_can_begin_empty_and_be_emptied_again() {
    type Choice = fn(Build) -> Build;
    let tables: [(Match, Choice); 4] = [
        (Match::Exact, |build| build.compress(true).fingerprints(true)),
        (Match::Domain, |build| build.compress(true).shards(3)),
        (Match::Exact, |build| build.code(code("rs:n=5,k=2", 257)).collude(2)),
        (Match::Exact, |build| build.row_bytes(512)),
    ];
    for (matching, choose) in tables {
        let out = empty(matching, choose);
        let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
        assert_eq!(Table::read(out.path(), feed.manifest()).get("a.test"), []);

        feed.change(Some(rows([["a.test", "1"]])), ["b.test"]).unwrap();
        let updated = feed.close().unwrap();
        assert_eq!((updated.manifest.records(), updated.absent), (1, 1));
        assert_eq!(Table::read(out.path(), &updated.manifest).values("a.test"), ["1"]);

        let update = || Update::open(out.path()).unwrap();
        update()
            .put_records(rows((0..3000).map(|i| [format!("k{i}.test"), "x".repeat(100)])))
            .run()
            .unwrap();
        let nothing = rows::<&str>([]);
        let emptied =
            update().replace_records(nothing).allow_shrink(true).withdraw(true).run().unwrap();
        assert!(emptied.rebuilt && emptied.manifest.records() == 0);
        assert_eq!(Table::read(out.path(), &emptied.manifest).get("a.test"), []);
    }
}

#[test]
fn settings_that_cannot_work_are_refused_at_once() {
    let build = |choose: fn(Build) -> Build| {
        let out = TempDir::new().unwrap();
        choose(Build::from_records("table", rows::<&str>([]), out.path())).run()
    };
    assert_fails(build(|build| build.pace(SECOND)), "has no records");
    assert_advises(build(|build| build.allow_empty(true)), ErrorKind::Invalid, Hint::Pace, "empty");
    assert_advises(
        build(|build| build.pace(Duration::ZERO)),
        ErrorKind::Invalid,
        Hint::Pace,
        "above 0",
    );
    assert_fails(build(|build| build.pace(Duration::MAX)), "366 days");
    assert_fails(build(|build| build.pace(SECOND).layout(Layout::Classic)), "no pace");

    let key = SecretKey::generate().unwrap();
    let out = empty(Match::Exact, |build| build.sign(key.clone()));
    assert_fails(Feed::open(out.path(), SECOND, None), "is signed");
    assert_fails(Feed::open(out.path(), SECOND, SecretKey::generate().ok()), "another key");
    let _open = Feed::open(out.path(), SECOND, Some(key.clone())).unwrap();
    assert_fails(Feed::open(out.path(), SECOND, Some(key)), "another build is writing");
}

#[test]
fn a_bad_change_is_refused_whole_and_leaves_the_others() {
    let key = SecretKey::generate().unwrap();
    let out = empty(Match::Domain, |build| build.sign(key.clone()));
    let elsewhere = TempDir::new().unwrap();
    key.write(elsewhere.path().join("key")).unwrap();
    let secret = fs::read_to_string(elsewhere.path().join("key")).unwrap();

    let mut feed = Feed::open(out.path(), SECOND, Some(key)).unwrap();
    feed.change(Some(rows([["kept.test", "1"]])), NO_KEYS).unwrap();
    let after_a_good_row =
        |row: [&str; 2]| Some(rows([["bad.test", "2"], row].map(|row| row.map(String::from))));
    for (put, delete, cause) in [
        (after_a_good_row(["", "3"]), "a.test", "record 2: its key is empty"),
        (after_a_good_row(["no name", "3"]), "a.test", "no domain rule"),
        (after_a_good_row(["b.test", &secret]), "a.test", "holds the secret key"),
        (after_a_good_row(["b.test", "3"]), "no name", "cannot be deleted"),
        (after_a_good_row(["b.test", "3"]), "B.test.", "both put and deleted"),
        (Some(Records::lines([Ok("bad.test")])), "a.test", "read as lines"),
    ] {
        assert_fails(feed.change(put, ["kept.test", delete]), cause);
    }

    let manifest = feed.commit().unwrap().manifest;
    assert_eq!(manifest.records(), 1);
    assert_eq!(Table::read(out.path(), &manifest).values("kept.test"), ["1"]);
}

#[test]
fn a_commit_without_changes_writes_only_for_a_new_pace_or_signature() {
    let key = SecretKey::generate().unwrap();
    let (out, _) = build(numbers(10, ""), |build| build.layout(Layout::Compact).sign(key.clone()));
    let mut feed = Feed::open(out.path(), SECOND, Some(key)).unwrap();
    let paced = feed.commit().unwrap();
    assert_eq!(paced.manifest.pace(), Some(SECOND));
    assert!(paced.warnings.concat().contains("needs format 4"));

    let files = snapshot(out.path());
    assert!(feed.commit().unwrap().unchanged && snapshot(out.path()) == files);
    let mut feed = feed.expires(3600 * SECOND + SECOND / 2).unwrap();
    assert!(feed.commit().unwrap().manifest.expires().is_some());
    assert!(feed.commit().unwrap().unchanged);
}

#[test]
fn a_feed_goes_on_after_a_commit_that_failed() {
    let out = empty(Match::Exact, |build| build);
    let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
    let stray = out.path().join("server-1/notes");
    fs::write(&stray, "").unwrap();
    feed.change(Some(rows([["lost", "1"]])), NO_KEYS).unwrap();
    assert_fails(feed.commit(), "no part of a share");

    fs::remove_file(stray).unwrap();
    feed.change(Some(rows([["kept", "2"]])), NO_KEYS).unwrap();
    let table = Table::read(out.path(), &feed.commit().unwrap().manifest);
    assert!(table.get("lost").is_empty() && table.values("kept") == ["2"]);
}

#[test]
fn a_revert_passes_over_a_version_that_only_brought_a_new_base() {
    let out = empty(Match::Exact, |build| build);
    let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
    feed.change(Some(rows([["k1", "first"]])), NO_KEYS).unwrap();
    feed.commit().unwrap();
    feed.change(Some(bulk("x")), NO_KEYS).unwrap();
    assert!(feed.close().unwrap().rebuilt);

    let reverted = Update::open(out.path()).unwrap().revert(true).run().unwrap();
    assert_eq!(Table::read(out.path(), &reverted.manifest).values("k1"), ["first"]);
}

#[test]
fn a_base_is_rebuilt_again_if_it_is_outgrown_meanwhile_and_shows_no_key_that_was_never_there() {
    let out = empty(Match::Exact, |build| build);
    let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
    feed.change(Some(bulk("x")), NO_KEYS).unwrap();
    feed.commit().unwrap();
    feed.change(Some(bulk("y")), ["never there"]).unwrap();
    feed.commit_beside_rebuild().unwrap();
    while !feed.commit().unwrap().rebuilt {
        std::thread::sleep(SECOND / 100);
    }
    let shows_it = |file: &Vec<u8>| memchr::memmem::find(file, b"never there").is_some();
    assert!(!snapshot(&out.path().join("server-0")).values().any(shows_it));

    let closed = feed.close().unwrap();
    assert_eq!((closed.manifest.sequence(), closed.manifest.height()), (5, 1));
    let reverted = Update::open(out.path()).unwrap().revert(true).run().unwrap();
    assert_eq!(Table::read(out.path(), &reverted.manifest).values("k1"), ["x".repeat(1000)]);
}

#[test]
fn fixed_rows_give_way_to_a_record_that_a_patch_has_taken() {
    for matching in [Match::Exact, Match::Domain] {
        let out = empty(matching, |build| build.row_bytes(512));
        let put = |value: &str| {
            let update = Update::open(out.path())
                .unwrap()
                .put_records(rows([["a.test".into(), value.to_owned()]]));
            update.run().unwrap();
        };
        let rebuild = || {
            let many = rows((0..3000).map(|i| [format!("k{i}.test"), "x".repeat(100)]));
            Update::open(out.path()).unwrap().put_records(many).run().unwrap()
        };
        put(&"x".repeat(3000));
        let wide = rebuild();
        assert!(
            wide.rebuilt && wide.warnings.concat().contains("too short"),
            "{:?}",
            wide.warnings
        );
        assert_eq!(Table::read(out.path(), &wide.manifest).values("a.test"), ["x".repeat(3000)]);

        put("x");
        assert_eq!(rebuild().manifest.row_bytes(), 512);
    }
}

#[cfg(unix)]
#[test]
fn nobody_else_can_read_a_version_that_is_not_published() {
    use std::os::unix::fs::PermissionsExt;

    let out = empty(Match::Exact, |build| build);
    let _update = Update::open(out.path()).unwrap();
    assert_eq!(
        fs::metadata(out.path().join(".pirx-build")).unwrap().permissions().mode() & 0o77,
        0
    );
}

#[test]
fn a_feed_that_is_dropped_leaves_no_trace_of_its_rebuild() {
    fn assert_can_move(_: &(impl Send + 'static)) {}
    let out = empty(Match::Exact, |build| build);
    let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
    assert_can_move(&feed);
    feed.change(Some(bulk("x")), NO_KEYS).unwrap();
    feed.commit().unwrap();
    assert!(out.path().join(".pirx-base").exists());
    drop(feed);
    let names = crate::store::files::list(out.path()).unwrap();
    assert_eq!(names, ["dialect.json", "manifest.json", "server-0", "server-1", "upkeep.json"]);
}

#[test]
fn rules_that_together_with_the_tables_are_too_many_over_one_key_are_refused() {
    let crowd = |rule: &'static str, count: usize| Records::lines(vec![Ok(rule); count]);
    let out = TempDir::new().unwrap();
    // Rules that lie apart make the base so large that the others call for no new one.
    let apart =
        || (0..3000).map(|i| Ok(format!("{}.{}.{i}.example", "a".repeat(60), "b".repeat(60))));
    let with = |more: usize| {
        let rules = [vec![Ok("a.test".into()); 99_990], vec![Ok("b.a.test".into()); more]].concat();
        Records::lines(apart().chain(rules)).matching(Match::Domain)
    };
    let build = Build::from_records("table", with(0), out.path());
    build.code(code("replica:n=2", 256)).pace(SECOND).run().unwrap();
    let update = || Update::open(out.path()).unwrap();
    assert_fails(update().put_records(crowd("b.a.test", 11)).run(), "limit of 100000 rules");
    assert_fails(update().replace_records(with(11)).run(), "limit of 100000 rules");

    let mut feed = Feed::open(out.path(), SECOND, None).unwrap();
    feed.change(Some(crowd("b.a.test", 6)), NO_KEYS).unwrap();
    assert_fails(feed.change(Some(crowd("c.b.a.test", 5)), NO_KEYS), "limit of 100000 rules");
    feed.change(Some(crowd("c.b.a.test", 4)), NO_KEYS).unwrap();
    assert_eq!(feed.commit().unwrap().manifest.records(), 103_000);
}
