//! Updates that withdraw the versions before them, or that change the publisher's key.

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{SecretKey, Update, Updated, check},
    testing::{assert_advises, code},
};

const ROWS: usize = 2000;
const SECRET: &str = "k2000,a secret value\n";

/// The rows of [`numbers`], and then `more`.
fn rows(more: &str) -> Input {
    csv(format!("key,value\n{}{more}", (0..ROWS).map(|i| format!("k{i},{i}\n")).join("")))
}

/// A table on two replicas, whose files therefore show their records.
fn table(more: &str) -> TempDir {
    build(rows(more), |build| build.layout(Layout::Compact).code(code("replica:n=2", 256))).0
}

fn update(out: &TempDir, change: impl FnOnce(Update<'static>) -> Update<'static>) -> Updated {
    change(Update::open(out.path()).unwrap()).run().unwrap()
}

fn holds_secret(out: &TempDir) -> bool {
    let files = snapshot(out.path());
    files.values().any(|bytes| memchr::memmem::find(bytes, b"a secret value").is_some())
}

fn sequences(out: &TempDir) -> Vec<u64> {
    let share = share(out.path(), 0);
    share.parts().iter().map(|part| part.manifest().sequence()).dedup().collect()
}

#[test]
fn a_withdrawal_leaves_no_deleted_record_in_any_file() {
    type Step = fn(Update<'static>) -> Update<'static>;
    let delete: Step = |update| update.delete(["k2000"]);
    let replace: Step = |update| update.replace(rows(""));
    let nothing: Step = |update| update;
    for (before, with_it) in
        [(nothing, delete), (nothing, replace), (delete, nothing), (delete, replace)]
    {
        let out = table(SECRET);
        update(&out, before);
        assert!(holds_secret(&out));

        let updated = update(&out, |update| with_it(update).withdraw(true));
        assert!(updated.rebuilt && !holds_secret(&out));
        assert_eq!(sequences(&out), [3]);
        Table::read(out.path(), &updated.manifest).assert_numbers(ROWS, "");
    }
}

#[test]
fn a_withdrawal_keeps_a_base_that_has_nothing_to_hide() {
    let out = table("");
    update(&out, |update| update.put(csv(format!("key,value\n{SECRET}"))));
    let kept = update(&out, |update| update.withdraw(true));
    assert_eq!((kept.rebuilt, kept.stored_bytes), (false, 0));
    assert_eq!(Table::read(out.path(), &kept.manifest).values("k2000"), ["a secret value"]);

    let updated = update(&out, |update| update.delete(["k2000"]).withdraw(true));
    assert!(!updated.rebuilt && !holds_secret(&out));
    assert!(check(out.path().join("server-1"), drop).unwrap().faults.is_empty());
    assert!(update(&out, |update| update.replace(rows("")).withdraw(true)).unchanged);
}

#[test]
fn later_versions_go_on_saying_what_was_withdrawn() {
    let out = table("");
    assert_eq!(update(&out, |update| update).manifest.format().number(), 2);
    let withdrawal = update(&out, |update| update.withdraw(true));
    assert!(withdrawal.warnings[0].contains("format 4"));

    let patched = update(&out, |update| update.delete(["k1"])).manifest;
    let rebuilt = Build::new(rows(""), out.path()).layout(Layout::Compact).run().unwrap().manifest;
    for manifest in [withdrawal.manifest, patched, rebuilt] {
        assert_eq!((manifest.format().number(), manifest.oldest()), (4, 3));
    }
    assert_eq!(sequences(&out), [5, 4, 3]);
}

#[test]
fn a_withdrawal_that_cannot_rebuild_the_base_says_so() {
    let (out, _) =
        build(csv(format!("key,value\n{SECRET}")), |build| build.layout(Layout::Compact));
    let updated = update(&out, |update| update.delete(["k2000"]).withdraw(true));
    assert!(updated.warnings.iter().any(|warning| warning.contains("can still be read")));
}

#[test]
fn a_new_key_must_be_asked_for_and_writes_no_data() {
    let old = SecretKey::generate().unwrap();
    let new = SecretKey::generate().unwrap();
    let (out, _) = build(rows(""), |build| build.layout(Layout::Compact).sign(old.clone()));
    let signed_by = |key: &SecretKey| Update::open(out.path()).unwrap().sign(key.clone());
    assert_advises(signed_by(&new).run(), ErrorKind::Invalid, Hint::NewKey, "another key");

    let updated = signed_by(&new).replace(rows("")).new_key(true).run().unwrap();
    assert_eq!((updated.manifest.publisher(), updated.stored_bytes), (Some(new.public()), 0));
    assert!(updated.warnings[0].contains("whoever has the old key"));
    Table::read(out.path(), &updated.manifest).assert_numbers(ROWS, "");
    assert_advises(signed_by(&old).run(), ErrorKind::Invalid, Hint::NewKey, "another key");
}

#[test]
fn a_build_in_format_4_draws_its_keys() {
    let key = SecretKey::generate().unwrap();
    let signed = |build: Build<'static>| build.layout(Layout::Compact).sign(key.clone());
    let (out, first) = build(rows(""), signed);
    let again = || signed(Build::new(rows(""), out.path())).run().unwrap().manifest;
    assert!(again().has_base_of(&first.manifest));
    update(&out, |update| update.withdraw(true).sign(key.clone()));
    assert!(!again().has_base_of(&first.manifest));
}

#[test]
fn a_build_warns_of_a_lower_t() {
    let (out, _) = build(rows(""), |build| build.layout(Layout::Compact).collude(2));
    let built = Build::new(rows(""), out.path()).layout(Layout::Compact).run().unwrap();
    assert!(built.warnings.iter().any(|warning| warning.contains("from only 1 of the servers")));
}
