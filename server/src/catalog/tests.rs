//! How long a catalog keeps old versions, and that it never goes back past a withdrawal.

use std::{
    cell::Cell,
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use pirx::{
    engine::Verify,
    field::{Coefficients, Form},
    internal::{
        PartExt,
        share::{HOLD, LINGER},
    },
    store::{Build, Records, Update, install},
    table::{Layout, Match},
};
use tempfile::TempDir;

use super::*;

/// A publisher's folder.
struct Published {
    root: TempDir,
    builds: Cell<u32>,
}

impl Published {
    fn new() -> Self {
        let published = Self { root: TempDir::new().unwrap(), builds: Cell::new(0) };
        published.build();
        published
    }

    fn folder(&self) -> PathBuf {
        self.root.path().join("db")
    }

    fn share(&self) -> PathBuf {
        self.folder().join("server-0")
    }

    /// Adds a version on a new base.
    fn build(&self) {
        self.builds.update(|builds| builds + 1);
        let value = self.builds.get().to_string();
        let rows = (0..500).map(|number| Ok([format!("k{number}"), value.clone()]));
        let records = Records::rows(["key", "value"], rows);
        Build::from_records("t", records, self.folder()).layout(Layout::Compact).run().unwrap();
    }

    /// Adds a version on a new base, which withdraws all before it.
    fn withdraw(&self) {
        Update::open(self.folder()).unwrap().delete(["k1"]).withdraw(true).run().unwrap();
    }
}

fn open(share: &Path) -> Catalog {
    let device = Device::Cpu(Default::default());
    let own = device.clone();
    let make_engine = move |rows| Engine::new(rows, &own, Verify::Digest);
    Catalog::open(&[share], device, Box::new(make_engine), Keep::OlderToo).unwrap()
}

/// The sequence numbers of the versions that answer.
fn served(catalog: &Catalog) -> Vec<u64> {
    let database = catalog.database("t").unwrap();
    database.versions().map(|version| version.manifest().sequence()).collect()
}

/// Queries the oldest version that answers, as the clients of an operator who lists no other do.
fn ask_oldest(catalog: &Catalog) {
    catalog.database("t").unwrap().versions().last().unwrap().note_query();
}

/// Makes it seem that each version which has left the disk did so `time` earlier.
fn age(catalog: &Catalog, time: Duration) {
    let mut database = Database::clone(&catalog.database("t").unwrap());
    for left_disk in database.versions.iter_mut().flat_map(|version| &mut version.left_disk) {
        *left_disk -= time;
    }
    catalog.serve(database);
}

/// Cuts short each node file of `share` that the folder `earlier` has no namesake of.
fn damage_new_nodes(share: &Path, earlier: &Path) {
    for entry in fs::read_dir(share).unwrap().map(Result::unwrap) {
        let name = entry.file_name();
        if name.to_string_lossy().starts_with("node-") && !earlier.join(name).exists() {
            fs::write(entry.path(), "cut").unwrap();
        }
    }
}

#[test]
fn queries_and_reloads_do_not_put_off_the_end_of_a_version_that_has_left_the_disk() {
    let published = Published::new();
    let catalog = open(&published.share());
    for newest in 2..=4 {
        published.build();
        ask_oldest(&catalog);
        assert!(catalog.reload().is_empty());
        assert_eq!(served(&catalog), [newest, 1]);
        ask_oldest(&catalog);
        age(&catalog, LINGER / 2);
    }
    assert_eq!(served(&catalog), [4]);

    assert!(catalog.needs_sweep());
    catalog.sweep();
    assert_eq!(served(&catalog), [4, 3]);
    assert!(!catalog.needs_sweep());
}

#[test]
fn a_server_keeps_its_newest_version_if_the_next_is_damaged_though_an_older_is_in_use() {
    let published = Published::new();
    let catalog = open(&published.share());
    published.build();
    assert!(catalog.reload().is_empty());
    let earlier = published.root.path().join("earlier");
    install(published.share(), &earlier, drop).unwrap();
    published.build();
    damage_new_nodes(&published.share(), &earlier);

    ask_oldest(&catalog);
    assert_eq!(catalog.reload().len(), 1);
    assert_eq!(served(&catalog), [2, 1]);
}

#[test]
fn a_withdrawal_ends_every_older_version_at_once_and_for_good() {
    let published = Published::new();
    let catalog = open(&published.share());
    let earlier = published.root.path().join("earlier");
    install(published.share(), &earlier, drop).unwrap();

    published.withdraw();
    ask_oldest(&catalog);
    assert!(catalog.reload().is_empty());
    assert_eq!(served(&catalog), [2]);

    // Even files that a plain copy has left behind are not served.
    fs::rename(&earlier, published.share().join("previous")).unwrap();
    assert_eq!(served(&open(&published.share())), [2]);

    fs::rename(published.share().join("previous"), &earlier).unwrap();
    fs::remove_dir_all(published.share()).unwrap();
    fs::rename(&earlier, published.share()).unwrap();
    assert!(catalog.reload()[0].to_string().contains("which is withdrawn"));
    assert_eq!(served(&catalog), [2]);
}

#[test]
fn a_withdrawal_holds_even_if_its_version_cannot_be_loaded() {
    let published = Published::new();
    let catalog = open(&published.share());
    published.withdraw();
    damage_new_nodes(&published.share(), Path::new("none"));

    assert_eq!(catalog.reload().len(), 1);
    assert!(served(&catalog).is_empty());
    assert!(catalog.database("t").unwrap().version(None).is_err());
}

#[test]
fn versions_share_the_rows_and_side_files_of_the_layers_that_they_have_in_common() {
    let root = TempDir::new().unwrap();
    let rules =
        |count: usize| Records::lines((0..count).map(move |i| Ok(format!("k{i}.of{count}.test"))));
    let build = Build::from_records("t", rules(5000).matching(Match::Domain), root.path());
    build.pace(Duration::from_secs(1)).run().unwrap();
    for count in [1500, 400, 2, 3] {
        Update::open(root.path()).unwrap().put_records(rules(count)).run().unwrap();
    }

    let catalog = open(&root.path().join("server-0"));
    let database = catalog.database("t").unwrap();
    let [newest, before, ..] = &database.versions[..] else { panic!("there are five versions") };
    let engines = newest.engines().zip(before.engines());
    let are_shared: Vec<_> = engines.map(|((_, new), (_, old))| Arc::ptr_eq(new, old)).collect();
    assert_eq!(are_shared, [true, true, true, false]);

    let name = database.on_disk[0][0].side_file_name().unwrap();
    let address = |version: &Version| version.side_file(&name).ok().unwrap().as_ptr();
    assert!(database.versions.iter().all(|version| address(version) == address(newest)));
}

#[test]
fn a_table_that_comes_to_change_often_keeps_every_version_for_a_time_and_loses_no_count() {
    let published = Published::new();
    let catalog = open(&published.share());
    let work = || catalog.database("t").unwrap().work().product_time;
    for key in 2..=12 {
        let update = Update::open(published.folder()).unwrap().pace(Duration::from_secs(1));
        update.delete([format!("k{key}")]).run().unwrap();
        assert!(catalog.reload().is_empty());
    }
    assert_eq!(served(&catalog), (1..=12).rev().collect::<Vec<_>>());

    // Only the second version has its last part.
    let database = catalog.database("t").unwrap();
    let second = database.versions().nth(10).unwrap();
    let shard = &second.select(None, second.parts() - 1).unwrap()[0];
    let query = vec![1; shard.extent.words * shard.extent.symbols];
    shard.engine.multiply(Form::new(Coefficients::Field, 1), &[&query]).unwrap();
    let before = work();
    assert!(before > Duration::ZERO);

    age(&catalog, HOLD);
    catalog.sweep();
    assert_eq!(served(&catalog), (5..=12).rev().collect::<Vec<_>>());
    assert_eq!(work(), before);
}
