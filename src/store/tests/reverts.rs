//! Bringing an older version back, as a new version or as an export.

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Update, Updated, check, export},
    testing::{assert_advises, assert_fails_as, code},
};

const ROWS: usize = 2000;

fn compressed(build: Build<'static>) -> Build<'static> {
    build.compress(true)
}

fn revert(out: &TempDir) -> crate::Result<Updated> {
    Update::open(out.path())?.revert(true).run()
}

/// Asserts that `updated` has the rows of the first build, in shares that are whole.
fn assert_restored(out: &TempDir, updated: &Updated) {
    Table::read(out.path(), &updated.manifest).assert_numbers(ROWS, "");
    for server in 0..updated.manifest.code().servers() {
        let checked = check(out.path().join(format!("server-{server}")), drop).unwrap();
        assert!(checked.faults.is_empty(), "{:?}", checked.faults);
    }
}

#[test]
fn a_revert_passes_over_renewals_and_writes_no_data() {
    let (out, first) = build(numbers(ROWS, ""), compressed);
    assert_advises(revert(&out), ErrorKind::Invalid, Hint::Replace, "keep no version before");
    Update::open(out.path()).unwrap().delete(["k1"]).run().unwrap();
    Update::open(out.path()).unwrap().run().unwrap();

    let updated = revert(&out).unwrap();
    assert_eq!(updated.reverted_to, Some(first.manifest));
    assert_eq!((updated.manifest.sequence(), updated.stored_bytes), (4, 0));
    assert_restored(&out, &updated);
    assert_eq!(revert(&out).unwrap().manifest.records(), ROWS as u64 - 1);
}

#[test]
fn a_revert_undoes_a_build_of_another_shape_and_can_withdraw_it() {
    for (description, withdraw) in iproduct!(["replica:n=2", "rs:n=5,k=2"], [false, true]) {
        let (out, _) = build(numbers(ROWS, ""), |build| compressed(build).shards(2));
        let wrong = Build::new(csv("a,b,c\n1,2,3\n"), out.path()).layout(Layout::Compact);
        wrong.code(code(description, 256)).run().unwrap();

        let update = Update::open(out.path()).unwrap().revert(true).withdraw(withdraw);
        assert_restored(&out, &update.run().unwrap());
        assert!(!withdraw || !out.path().join("server-4").exists());
        let next = Update::open(out.path()).unwrap().put(csv("key,value\nk1,new\n")).run().unwrap();
        assert_eq!(Table::read(out.path(), &next.manifest).values("k1"), ["new"]);
    }
}

#[test]
fn a_revert_to_a_damaged_or_a_withdrawn_version_changes_nothing() {
    let (out, _) = build(numbers(ROWS, ""), compressed);
    let node = share(out.path(), 1).parts()[0].node_path(0);
    compressed(Build::new(numbers(ROWS, "b"), out.path())).run().unwrap();
    let mut bytes = fs::read(&node).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(node, bytes).unwrap();

    let before = snapshot(out.path());
    assert_advises(revert(&out), ErrorKind::Damaged, Hint::Repair, "node-0");
    assert!(snapshot(out.path()) == before);

    Update::open(out.path()).unwrap().withdraw(true).run().unwrap();
    assert_advises(revert(&out), ErrorKind::Invalid, Hint::Replace, "keep no version before");
}

#[test]
fn the_folder_of_an_older_version_finds_its_files_with_the_newest() {
    let (out, first) = build(numbers(ROWS, ""), compressed);
    compressed(Build::new(numbers(10, "b"), out.path())).run().unwrap();
    Update::open(out.path()).unwrap().delete(["k1"]).run().unwrap();
    let older = [0, 3].map(|server| out.path().join(format!("server-{server}/previous/previous")));

    let copy = TempDir::new().unwrap();
    let exported = export(&older, copy.path().join("t.csv"), drop).unwrap();
    assert_eq!(exported.manifest, first.manifest);
    assert_eq!(fs::read_to_string(copy.path().join("t.csv")).unwrap().lines().count(), 1 + ROWS);
    Share::open(&older[0]).unwrap().parts()[0].load().unwrap();
    assert_fails_as(check(&older[0], drop), ErrorKind::Invalid, "is an older version");
}
