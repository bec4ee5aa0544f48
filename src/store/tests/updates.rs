//! Building into a folder that holds something.

use std::panic::{self, AssertUnwindSafe};

use super::*;
use crate::testing::{assert_fails, code};

fn update(out: &Path, mark: &str, choose: impl FnOnce(Build) -> Build) -> Manifest {
    choose(Build::new(numbers(100, mark), out)).run().unwrap().manifest
}

fn versions(out: &Path, server: usize) -> Vec<Manifest> {
    share(out, server).parts().iter().map(|part| part.manifest().clone()).dedup().collect()
}

/// Copies of the folder as a kill would leave it, at each step of a build.
fn kills(out: &Path, mark: &str) -> Vec<TempDir> {
    let mut copies = Vec::new();
    let copy = |_| copies.push(copy_of(out));
    Build::new(numbers(100, mark), out).progress(copy).run().unwrap();
    copies
}

#[test]
fn a_share_holds_the_newest_two_versions_however_they_are_sharded() {
    let out = TempDir::new().unwrap();
    let mut before = update(out.path(), "1", |build| build);
    for (sequence, shards) in (2..).zip([1, 3, 2, 1, 1]) {
        let manifest = update(out.path(), &sequence.to_string(), |build| build.shards(shards));
        assert_eq!(manifest.sequence(), sequence);
        assert_eq!(versions(out.path(), 3), [manifest.clone(), before.clone()]);
        for version in [&manifest, &before] {
            Table::read(out.path(), version).assert_numbers(100, &version.sequence().to_string());
        }
        before = manifest;
    }
    assert_eq!(snapshot(out.path()).len(), 1 + 4 * 4);
}

#[test]
fn a_share_that_the_code_drops_goes_with_its_version() {
    let out = TempDir::new().unwrap();
    let first = update(out.path(), "a", |build| build);
    update(out.path(), "b", |build| build.code(code("replica:n=2", 256)));
    Table::read(out.path(), &first).assert_numbers(100, "a");
    update(out.path(), "c", |build| build.code(code("replica:n=2", 256)));
    assert!(!out.path().join("server-2").exists());
}

#[test]
fn a_killed_update_leaves_the_old_version_whole_and_can_be_run_again() {
    let out = TempDir::new().unwrap();
    update(out.path(), "a", |build| build);
    let old = update(out.path(), "b", |build| build);
    let copies = kills(out.path(), "c");
    assert!(copies.iter().any(|copy| versions(copy.path(), 0) != versions(copy.path(), 3)));
    for copy in copies {
        assert_eq!(fs::read_to_string(copy.path().join("manifest.json")).unwrap(), old.to_json());
        Table::read(copy.path(), &old).assert_numbers(100, "b");
        let was_live = versions(copy.path(), 0)[0] != old;
        let again = update(copy.path(), "c", |build| build);
        assert_eq!(again.sequence(), 3 + u64::from(was_live));
        Table::read(copy.path(), &again).assert_numbers(100, "c");
        assert!(was_live || snapshot(copy.path()) == snapshot(out.path()));
    }
}

#[test]
fn a_killed_first_build_can_be_run_again() {
    let out = TempDir::new().unwrap();
    for copy in kills(out.path(), "a") {
        update(copy.path(), "a", |build| build);
        assert_eq!(snapshot(copy.path()), snapshot(out.path()));
    }
}

#[test]
fn a_first_build_that_stops_among_its_shares_takes_them_back() {
    let out = TempDir::new().unwrap();
    let stop = |progress: crate::store::Progress| assert_ne!(progress.stage, "publishing");
    let build = Build::new(numbers(100, ""), out.path()).progress(stop);
    assert!(panic::catch_unwind(AssertUnwindSafe(|| build.run())).is_err());
    assert_eq!(fs::read_dir(out.path()).unwrap().count(), 0);
}

#[test]
fn a_share_that_had_stepped_aside_is_put_back() {
    let out = TempDir::new().unwrap();
    let old = update(out.path(), "a", |build| build);
    let aside = out.path().join(".pirx-build/aside");
    fs::create_dir_all(&aside).unwrap();
    fs::rename(out.path().join("server-1"), aside.join("server-1")).unwrap();
    update(out.path(), "b", |build| build);
    Table::read(out.path(), &old).assert_numbers(100, "a");
}

#[test]
fn a_second_build_at_once_is_locked_out() {
    let out = TempDir::new().unwrap();
    let second = |_| assert_fails(Build::new(numbers(1, ""), out.path()).run(), "another build");
    let built = Build::new(numbers(100, ""), out.path()).progress(second).run().unwrap();
    Table::read(out.path(), &built.manifest).assert_numbers(100, "");
}

#[test]
fn a_folder_that_holds_something_else_is_refused_and_untouched() {
    for (has_database, file, name, cause) in [
        (false, "notes.txt", "table", "holds \"notes.txt\" and no pirx database"),
        (false, "manifest.json", "table", "no pirx format version"),
        (true, "notes.txt", "other", "holds the database \"table\", not \"other\""),
        (true, "server-1/tls.key", "table", "tls.key is no part of a share"),
    ] {
        let out = TempDir::new().unwrap();
        if has_database {
            update(out.path(), "a", |build| build);
        }
        fs::write(out.path().join(file), "{}").unwrap();
        let before = snapshot(out.path());
        assert_fails(Build::new(numbers(5, ""), out.path()).name(name).run(), cause);
        assert_eq!(snapshot(out.path()), before);
    }
}

#[cfg(unix)]
#[test]
fn a_node_that_is_a_relative_link_survives_an_update() {
    let out = TempDir::new().unwrap();
    let old = update(out.path(), "a", |build| build);
    let node = out.path().join("server-0/node-0");
    fs::rename(&node, out.path().join("elsewhere")).unwrap();
    std::os::unix::fs::symlink("../elsewhere", node).unwrap();
    update(out.path(), "b", |build| build);
    Table::read(out.path(), &old).assert_numbers(100, "a");
}
