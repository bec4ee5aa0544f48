//! Making one share's folder equal to another.

use std::{cell::Cell, rc::Rc, thread};

use super::*;
use crate::{
    ErrorKind,
    store::{Install, Progress, Update, install},
    testing::{assert_fails, assert_fails_as},
};

#[test]
fn a_share_follows_every_version_and_copies_only_what_it_lacks() {
    let out = TempDir::new().unwrap();
    let operator = TempDir::new().unwrap();
    let from = out.path().join("server-1");
    let to = operator.path().join("srv/share");
    let [classic, compact] = LAYOUTS;
    // `bytes` is what the publisher wrote for all four servers.
    let assert_follows = |bytes: u64| {
        let installed = install(&from, &to, drop).unwrap();
        assert!(
            snapshot(&from) == snapshot(&to)
                && fs::read_dir(to.parent().unwrap()).unwrap().count() == 1
        );
        assert_eq!(installed.copied_bytes, bytes / 4);
    };
    for (round, (layout, shards)) in
        [(classic, 1), (classic, 2), (compact, 1), (compact, 2)].into_iter().enumerate()
    {
        let build = Build::new(numbers(2000, &round.to_string()), out.path());
        assert_follows(build.layout(layout).shards(shards).run().unwrap().stored_bytes);
        assert_follows(0);
    }
    for key in ["k1", "k2", "k3"] {
        assert_follows(Update::open(out.path()).unwrap().delete([key]).run().unwrap().stored_bytes);
    }
    // What is there and damaged is not kept.
    for (path, mut bytes) in snapshot(&to) {
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(to.join(path), bytes).unwrap();
        install(&from, &to, drop).unwrap();
        assert!(snapshot(&from) == snapshot(&to));
    }
}

#[test]
fn a_killed_install_leaves_the_share_as_it_was() {
    let (out, _) = build(numbers(100, "a"), |build| build.shards(2));
    let operator = TempDir::new().unwrap();
    let from = out.path().join("server-0");
    let to = operator.path().join("share");
    install(&from, &to, drop).unwrap();
    let before = snapshot(&to);
    let mut copies = Vec::new();
    Build::new(numbers(100, "b"), out.path()).shards(2).run().unwrap();
    install(&from, &to, |_: Progress| copies.push(copy_of(operator.path()))).unwrap();
    assert!(copies.iter().any(|copy| snapshot(copy.path()).len() > before.len()));
    for copy in copies {
        assert!(snapshot(&copy.path().join("share")) == before);
        install(&from, copy.path().join("share"), drop).unwrap();
        assert!(snapshot(copy.path()) == snapshot(operator.path()));
    }
}

#[test]
fn what_is_not_the_same_share_whole_is_refused() {
    let (out, _) = build(numbers(100, ""), |build| build.shards(2));
    let (other, _) = build(numbers(100, ""), |build| build.name("other").shards(2));
    let operator = TempDir::new().unwrap();
    let of = |name| out.path().join(name);
    let whole = operator.path().join("whole");
    let shard = operator.path().join("shard");
    let notes = operator.path().join("notes");
    install(of("server-0"), &whole, drop).unwrap();
    install(of("server-0/shard-0"), &shard, drop).unwrap();
    fs::create_dir(&notes).unwrap();
    fs::write(notes.join("todo.txt"), "").unwrap();
    fs::write(of("server-3/shard-1/node-0"), "cut short").unwrap();
    let before = snapshot(operator.path());
    for (from, to, cause) in [
        (of("server-1"), &whole, "share of server 1 of \"table\", and"),
        (other.path().join("server-0"), &whole, "server 0 of \"other\""),
        (of("server-0/shard-1"), &shard, "not the same shards"),
        (of("server-0/shard-1"), &whole, "not the same shards"),
        (of("server-3"), &operator.path().join("new"), "truncated"),
        (of("server-0"), &notes, "no part of a share"),
        (of(""), &whole, "holds a whole build"),
        (whole.clone(), &whole.join("shard-0"), "lies in the other"),
    ] {
        assert_fails(install(from, to, drop), cause);
        assert!(
            snapshot(operator.path()) == before
                && fs::read_dir(operator.path()).unwrap().count() == 3
        );
    }
}

#[test]
fn older_versions_speak_for_a_share_whose_newest_header_is_lost() {
    let (out, _) = build(numbers(2000, ""), |build| build.layout(Layout::Compact).shards(2));
    for key in ["k1", "k2"] {
        Update::open(out.path()).unwrap().delete([key]).run().unwrap();
    }
    let from = out.path().join("server-0/shard-1");
    let operator = TempDir::new().unwrap();
    let to = operator.path().join("share");
    install(&from, &to, drop).unwrap();
    fs::write(to.join("share.json"), "{").unwrap();

    assert_fails(install(out.path().join("server-1/shard-1"), &to, drop), "share of server 1");
    assert_fails(install(out.path().join("server-0/shard-0"), &to, drop), "not the same shards");
    assert_eq!(install(&from, &to, drop).unwrap().copied_bytes, 0);
    assert!(snapshot(&from) == snapshot(&to));
}

#[test]
fn what_a_failed_install_fetched_is_kept_until_no_version_needs_it() {
    let (out, built) = build(numbers(2000, "a"), |build| build.shards(2));
    let from = out.path().join("server-0");
    let node = from.join("shard-1/node-0");
    let fail_halfway = |operator: &Path| {
        let whole = fs::read(&node).unwrap();
        fs::write(&node, &whole[..whole.len() / 2]).unwrap();
        assert_fails(Install::new(&from, operator.join("share")).run_if_new(), "is cut short");
        fs::write(&node, whole).unwrap();
        snapshot(operator)
    };

    let operator = TempDir::new().unwrap();
    let left = fail_halfway(operator.path());
    let resumed = copy_of(operator.path());
    let installed = install(&from, resumed.path().join("share"), drop).unwrap();
    assert_eq!(installed.copied_bytes, fs::read(&node).unwrap().len().div_ceil(2) as u64);
    assert_eq!(installed.copied_bytes + installed.kept_bytes, built.stored_bytes / 4);
    assert_eq!(fs::read_dir(resumed.path()).unwrap().count(), 1);

    for (path, mut bytes) in left.clone() {
        let spoiled = copy_of(operator.path());
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(spoiled.path().join(path), bytes).unwrap();
        install(&from, spoiled.path().join("share"), drop).unwrap();
        assert!(snapshot(spoiled.path()) == snapshot(resumed.path()));
    }

    for mark in ["b", "c"] {
        Build::new(numbers(2000, mark), out.path()).shards(2).run().unwrap();
    }
    let later = fail_halfway(operator.path());
    assert_eq!(later.len(), 2);
    assert!(left.keys().all(|path| !later.contains_key(path)));
}

/// An install can be sent to another thread, whatever its callback borrows.
const _: fn(Install<'_>) -> Box<dyn Send + '_> = |install| Box::new(install);

#[test]
fn an_install_runs_and_reports_on_another_thread() {
    let (out, _) = build(numbers(100, ""), |build| build);
    let operator = TempDir::new().unwrap();
    let from = out.path().join("server-0");
    let to = operator.path().join("share");
    let mut stages = Vec::new();
    let install = Install::new(&from, &to).sendable_progress(|now| stages.push(now.stage));
    thread::scope(|scope| scope.spawn(|| install.run()).join().unwrap()).unwrap();
    assert!(stages.contains(&"copying"));
    assert!(snapshot(&from) == snapshot(&to));
}

#[test]
fn a_callback_that_is_not_send_is_touched_only_by_its_own_thread() {
    let (out, _) = build(numbers(100, ""), |build| build);
    let operator = TempDir::new().unwrap();
    let to = operator.path().join("share");
    let calls = Rc::new(Cell::new(0));
    let counting = || {
        let calls = Rc::clone(&calls);
        Install::new(out.path().join("server-0"), &to).progress(move |_| calls.set(calls.get() + 1))
    };

    let moved = counting();
    let outcome = thread::spawn(|| moved.run()).join().unwrap();
    assert_fails_as(outcome, ErrorKind::Invalid, "sendable_progress");
    assert!(!to.exists());
    assert_eq!(calls.get(), 0);
    assert_eq!(Rc::strong_count(&calls), 2, "another thread dropped the callback");

    counting().run().unwrap();
    assert!(calls.get() > 0);
    assert_eq!(Rc::strong_count(&calls), 2, "its own thread did not drop the callback");
}
