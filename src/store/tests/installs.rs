//! Making one share's folder equal to another.

use super::*;
use crate::{
    store::{Progress, Update, install},
    testing::assert_fails,
};

#[test]
fn a_share_follows_every_version_and_copies_only_what_it_lacks() {
    let [out, operator] = [(); 2].map(|()| TempDir::new().unwrap());
    let from = out.path().join("server-1");
    let to = operator.path().join("srv/share");
    let [classic, compact] = LAYOUTS;
    let new_bytes = |bytes: u64| {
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
        new_bytes(build.layout(layout).shards(shards).run().unwrap().stored_bytes);
        new_bytes(0);
    }
    for key in ["k1", "k2", "k3"] {
        new_bytes(Update::open(out.path()).unwrap().delete([key]).run().unwrap().stored_bytes);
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
    let [whole, shard, notes] = ["whole", "shard", "notes"].map(|name| operator.path().join(name));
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
