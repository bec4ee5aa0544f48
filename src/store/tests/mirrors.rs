//! What a mirror can make an operator hold, when all that it shows was once signed by the publisher.

use super::*;
use crate::{
    ErrorKind, Hint, Result,
    store::{Install, Installed, SecretKey, Update},
    testing::{assert_advises, assert_fails},
};

type Run = fn(Install) -> Result<Option<Installed>>;

/// The two ways to run an install, which read a folder differently.
const RUNS: [Run; 2] = [|install| install.run().map(Some), |install| install.run_if_new()];

/// A publisher, and a copy of its first share as of each version.
struct Archive {
    key: SecretKey,
    out: TempDir,
    copies: Vec<TempDir>,
}

impl Archive {
    /// Publishes a new base for each `B` of `steps`, and a patch for each `p`. A classic table is not signed.
    fn new(layout: Layout, steps: &str) -> Self {
        let key = SecretKey::generate().unwrap();
        let mut archive = Self { key, out: TempDir::new().unwrap(), copies: Vec::new() };
        for (index, step) in steps.chars().enumerate() {
            if step == 'B' {
                let build = Build::new(numbers(500, &index.to_string()), archive.out.path());
                match layout {
                    Layout::Classic => build.layout(layout).run().unwrap(),
                    Layout::Compact => {
                        build.layout(layout).sign(archive.key.clone()).run().unwrap()
                    }
                };
                archive.keep_copy();
            } else {
                archive.update(|update| update.delete([format!("k{index}")]));
            }
        }
        archive
    }

    fn update(&mut self, change: impl FnOnce(Update<'static>) -> Update<'static>) {
        change(Update::open(self.out.path()).unwrap().sign(self.key.clone())).run().unwrap();
        self.keep_copy();
    }

    fn keep_copy(&mut self) {
        self.copies.push(copy_of(&self.out.path().join("server-0")));
    }

    /// A share that has just the versions with these `sequences`, one behind the other.
    fn mirror(&self, sequences: &[usize]) -> TempDir {
        let mirror = TempDir::new().unwrap();
        let mut folder = mirror.path().to_owned();
        for sequence in sequences {
            fs::create_dir_all(&folder).unwrap();
            let newest = Share::open(self.copies[sequence - 1].path()).unwrap();
            let home = match newest.manifest().layout() {
                Layout::Classic => &folder,
                Layout::Compact => mirror.path(),
            };
            for part in newest.parts().iter().filter(|part| !part.is_previous()) {
                fs::write(folder.join("share.json"), part.header()).unwrap();
                for path in part.paths() {
                    fs::copy(&path, home.join(path.file_name().unwrap())).unwrap();
                }
            }
            folder.push("previous");
        }
        mirror
    }

    /// An install from `mirror` that requires the publisher's key.
    fn install(&self, mirror: &TempDir, operator: &TempDir) -> Install<'static> {
        unkeyed(mirror, operator).publisher(self.key.public())
    }
}

fn unkeyed(mirror: &TempDir, operator: &TempDir) -> Install<'static> {
    Install::new(mirror.path(), operator.path().join("share"))
}

fn held(operator: &TempDir) -> Vec<u64> {
    let share = Share::open(operator.path().join("share")).unwrap();
    share.parts().iter().map(|part| part.manifest().sequence()).dedup().collect()
}

#[test]
fn no_version_that_the_publisher_has_dropped_is_taken_or_kept() {
    for (layout, run) in iproduct!(LAYOUTS, RUNS) {
        let archive = Archive::new(layout, "BBB");
        let install = |operator: &TempDir, sequences: &[usize]| {
            let mirror = archive.mirror(sequences);
            match layout {
                Layout::Classic => run(unkeyed(&mirror, operator)).unwrap(),
                Layout::Compact => run(archive.install(&mirror, operator)).unwrap(),
            };
            held(operator)
        };
        assert_eq!(install(&TempDir::new().unwrap(), &[3, 1]), [3]);
        assert_eq!(install(&TempDir::new().unwrap(), &[3, 2, 1]), [3, 2]);

        let operator = TempDir::new().unwrap();
        assert_eq!(install(&operator, &[1]), [1]);
        assert_eq!(install(&operator, &[3]), [3]);
    }
}

#[test]
fn the_versions_that_are_held_fill_a_mirrors_gaps_and_the_mirror_fills_theirs() {
    let archive = Archive::new(Layout::Compact, "Bpppp");
    for run in RUNS {
        let operator = TempDir::new().unwrap();
        let install = |sequences: &[usize]| {
            run(archive.install(&archive.mirror(sequences), &operator)).unwrap();
            held(&operator)
        };
        assert_eq!(install(&[3, 2]), [3, 2]);
        assert_eq!(install(&[4]), [4, 3, 2]);
        assert_eq!(install(&[5, 4, 3, 2, 1]), [5, 4, 3, 2, 1]);
    }
}

#[test]
fn a_withdrawn_version_is_neither_kept_nor_taken_again_even_without_a_key() {
    let mut archive = Archive::new(Layout::Compact, "Bp");
    archive.update(|update| update.delete(["k7"]).withdraw(true));
    archive.update(|update| update.delete(["k8"]));
    for run in RUNS {
        let operator = TempDir::new().unwrap();
        let install = |sequences: &[usize]| run(unkeyed(&archive.mirror(sequences), &operator));
        install(&[2, 1]).unwrap();
        install(&[4, 3, 2, 1]).unwrap();
        assert_eq!(held(&operator), [4, 3]);

        assert_fails(install(&[2, 1]), "is withdrawn");
        assert_fails(run(archive.install(&archive.mirror(&[2]), &operator)), "is withdrawn");
        assert_eq!(held(&operator), [4, 3]);
    }
}

#[test]
fn a_mirror_that_is_out_of_date_is_refused_under_any_trusted_key_with_no_advice_to_recover() {
    let archive = Archive::new(Layout::Compact, "Bp");
    let operator = TempDir::new().unwrap();
    archive.install(&archive.mirror(&[2]), &operator).run().unwrap();

    let stale = archive.mirror(&[1]);
    let keys = [SecretKey::generate().unwrap().public(), archive.key.public()];
    let error = unkeyed(&stale, &operator).publishers(keys).run().unwrap_err();
    assert!(error.to_string().contains("out of date") && error.hint().is_none(), "{error}");

    let keyless = unkeyed(&stale, &operator).publishers([]).run();
    assert_advises(keyless, ErrorKind::Invalid, Hint::Publisher, "lists no key");
    assert_eq!(held(&operator), [2]);
}

#[test]
fn a_first_install_takes_only_the_database_and_the_share_that_are_named() {
    let archive = Archive::new(Layout::Compact, "B");
    let mirror = archive.mirror(&[1]);
    for run in RUNS {
        let operator = TempDir::new().unwrap();
        let install = || archive.install(&mirror, &operator);
        assert_fails(run(install().database("other")), "must be that of server 0 of \"other\"");
        assert_fails(run(install().share(1)), "must be that of server 1 of \"table\"");
        assert_eq!(fs::read_dir(operator.path()).unwrap().count(), 0);
        run(install().database("table").share(0)).unwrap();
        assert_fails(run(install().share(1)), "must be that of server 1");
    }
}
