//! Shares that are damaged or lost, and then checked, repaired and exported.

use std::{
    collections::BTreeMap,
    fs,
    io::Cursor,
    ops::Range,
    path::{Path, PathBuf},
};

use itertools::Itertools;
use tempfile::TempDir;

use super::{
    helper::{Helper, Remote},
    *,
};
use crate::{
    ErrorKind, Hint, Result,
    code::families,
    input::{Input, Options},
    matrix::Matrix,
    store::{Build, Part, export},
    table::{Fields, Layout, Manifest, Schema, side::SideFile},
    testing::{assert_advises, assert_fails, assert_fails_as, code},
};

/// A database in a temporary folder.
struct Db {
    folder: TempDir,
    servers: usize,
    layout: Layout,
}

fn lines(count: usize) -> Vec<String> {
    (0..count).map(|i| format!("line {i:0width$}", width = i % 80)).sorted().collect()
}

impl Db {
    fn new(description: &str) -> Self {
        Self::empty().version(description, 256, 1, 300)
    }

    fn empty() -> Self {
        Self { folder: TempDir::new().unwrap(), servers: 0, layout: Layout::Classic }
    }

    /// The next versions have this layout.
    fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Builds a version with the code `description`, over the field of this `order`.
    fn version(self, description: &str, order: u32, shards: usize, records: usize) -> Self {
        let text = Cursor::new(lines(records).join("\n"));
        let input = Input::from_reader("t.txt", text, &Options::default()).unwrap();
        let code = code(description, order);
        let servers = code.servers();
        Build::new(input, self.path("db"))
            .code(code)
            .layout(self.layout)
            .shards(shards)
            .run()
            .unwrap();
        Self { servers, ..self }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn share(&self, server: usize) -> PathBuf {
        self.path(&format!("db/server-{server}"))
    }

    /// Every file and folder.
    fn snapshot(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let entries = walkdir::WalkDir::new(self.path("db")).into_iter().map(Result::unwrap);
        entries.map(|entry| (entry.path().into(), fs::read(entry.path()).ok())).collect()
    }

    /// Flips one bit of the file `name`.
    fn flip(&self, name: &str) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        let at = bytes.len() * 3 / 4;
        bytes[at] ^= 1;
        fs::write(self.path(name), bytes).unwrap();
    }

    fn repair(&self, server: usize, from: impl IntoIterator<Item = usize>) -> Repair<'static> {
        from.into_iter()
            .map(|i| self.share(i))
            .fold(Repair::new(self.share(server)), Repair::folder)
    }

    /// Removes a share, and repairs it from all the others.
    #[track_caller]
    fn lose_and_repair(&self, server: usize) -> Repaired {
        let before = self.snapshot();
        fs::remove_dir_all(self.share(server)).unwrap();
        let repaired =
            self.repair(server, (0..self.servers).filter(|&i| i != server)).run().unwrap();
        assert!(self.snapshot() == before, "server {server} differs");
        repaired
    }

    fn export(&self, from: impl IntoIterator<Item = usize>) -> Result<Vec<String>> {
        let out = TempDir::new().unwrap();
        let path = out.path().join("t");
        export(&from.into_iter().map(|i| self.share(i)).collect_vec(), &path, drop)?;
        Ok(fs::read_to_string(path).unwrap().lines().map(String::from).sorted().collect())
    }

    fn faults(&self, server: usize) -> Vec<String> {
        check(self.share(server), drop).unwrap().faults.iter().map(|f| f.to_string()).collect()
    }

    fn node_bytes(&self) -> u64 {
        Part::open(&self.share(0), &self.share(0)).unwrap().label(0).bytes
    }
}

#[test]
fn every_family_repairs_byte_for_byte_and_exports_without_a_share() {
    let others = [
        ("rs:n=5,k=3", 13),
        ("rs:n=4,k=2", 65_536),
        ("hamming:m=3", 2),
        ("msr:n=8,k=3,form=mixed", 256),
        ("mrlrc:groups=3,r=1/3/2,delta=3/1/2,k=3", 256),
    ];
    let codes = families().map(|family| (family.example, 256)).chain(others);
    for ((description, order), layout) in
        codes.cartesian_product([Layout::Classic, Layout::Compact])
    {
        let db = Db::empty().layout(layout).version(description, order, 1, 300);
        db.lose_and_repair(0);
        db.lose_and_repair(db.servers - 1);
        assert_eq!(db.export(1..db.servers).unwrap(), lines(300), "{description}");
    }
}

#[test]
fn a_repair_moves_only_what_the_code_needs() {
    // Shares moved, and shares that decoding takes, from each code's definition.
    for (description, moved, decoding) in [
        ("rs:n=6,k=3", 3, 3),
        ("replica:n=3", 1, 1),
        ("tamo-barg:n=9,k=4,r=2", 2, 4),
        ("simplex:m=4", 2, 4),
        ("mbr:n=6,k=3,d=3", 1, 2),
        ("msr:n=6,k=3", 2, 3),
    ] {
        let db = Db::new(description);
        let repaired = db.lose_and_repair(db.servers - 1);
        let share = db.node_bytes();
        assert_eq!(repaired.moved_bytes, moved * share, "{description}");
        assert_eq!(repaired.decoding_bytes, decoding * share, "{description}");
    }
}

#[test]
fn a_local_group_repairs_its_own_nodes_and_header() {
    let db = Db::new("mrlrc:groups=4,r=2,delta=3,k=3");
    let before = db.snapshot();
    db.flip("db/server-1/node-0");
    db.flip("db/server-1/share.json");
    fs::remove_file(db.path("db/server-1/node-3")).unwrap();
    let faults = db.faults(1);
    assert_eq!(faults.len(), 3, "{faults:?}");
    for (fault, file) in faults.iter().zip(["share.json", "node-0 is damaged", "node-3 is missing"])
    {
        assert!(fault.contains(file), "{fault}");
    }
    let repaired = db.repair(1, []).run().unwrap();
    assert_eq!((repaired.files.len(), repaired.moved_bytes), (3, 0));
    assert!(db.snapshot() == before && db.faults(1).is_empty());
}

#[test]
fn shards_and_the_previous_version_are_kept_whole_too() {
    for (old, new) in [(1, 1), (3, 3), (1, 2), (3, 1)] {
        let db =
            Db::empty().version("rs:n=4,k=2", 256, old, 900).version("rs:n=5,k=3", 256, new, 800);
        db.lose_and_repair(1);
        db.lose_and_repair(4);
        assert_eq!(db.export([0, 2, 4]).unwrap(), lines(800));
    }
    let db = Db::empty().version("rs:n=4,k=2", 256, 2, 900).version("rs:n=4,k=2", 256, 2, 800);
    let before = db.snapshot();
    db.flip("db/server-0/shard-0/previous/node-0");
    fs::remove_dir_all(db.path("db/server-0/shard-1")).unwrap();
    assert_eq!(db.faults(0).len(), 5);
    for shard in ["shard-0", "shard-1"] {
        let of = |server| db.share(server).join(shard);
        Repair::new(of(0)).folder(of(2)).folder(db.share(3)).run().unwrap();
    }
    assert!(db.snapshot() == before);
}

#[test]
fn every_file_of_two_compact_parts_is_checked_and_repaired() {
    for (old, shards) in [(Layout::Compact, 1), (Layout::Compact, 2), (Layout::Classic, 1)] {
        let db = Db::empty().layout(old).version("rs:n=4,k=2", 256, shards, 6000);
        let db = db.layout(Layout::Compact).version("rs:n=4,k=2", 256, shards, 5000);
        let before = db.snapshot();
        let manifest = fs::read(db.path("db/manifest.json")).unwrap();
        assert_eq!(crate::table::Manifest::from_json(manifest).unwrap().parts(), 2);
        for (path, _) in
            before.iter().filter(|(path, file)| file.is_some() && path.starts_with(db.share(1)))
        {
            for harm in [
                |db: &Db, path: &Path| db.flip(path.to_str().unwrap()),
                |_: &Db, path: &Path| fs::remove_file(path).unwrap(),
            ] {
                harm(&db, path);
                let name = path.file_name().unwrap().to_str().unwrap();
                assert!(
                    db.faults(1).iter().any(|fault| fault.contains(name)),
                    "{path:?}: {:?}",
                    db.faults(1)
                );
                db.repair(1, [0, 3]).run().unwrap();
                assert!(db.snapshot() == before, "{path:?}");
            }
        }
        db.lose_and_repair(2);
        assert_eq!(db.export([1, 3]).unwrap(), lines(5000));
    }
}

#[test]
fn a_vanished_share_takes_its_number_from_a_flag() {
    let db = Db::new("rs:n=4,k=2");
    let repair = || Repair::new(db.path("new/disk")).folder(db.share(0)).folder(db.share(1));
    assert_advises(
        repair().run(),
        ErrorKind::Invalid,
        Hint::ShareNumber,
        "nothing tells which share",
    );
    assert_fails(repair().server(4).run(), "no server 4");
    assert!(!db.path("new").exists());
    repair().server(3).run().unwrap();
    let node = |share: PathBuf| fs::read(share.join("node-0")).unwrap();
    assert!(node(db.path("new/disk")) == node(db.share(3)));
    assert_fails(repair().server(2).run(), "server 3, not 2");
}

#[test]
fn a_repair_that_cannot_be_done_says_why_and_changes_nothing() {
    let db = Db::new("rs:n=5,k=3");
    let other = Db::empty().version("rs:n=5,k=3", 256, 1, 299);
    let whole = db.snapshot();
    db.flip("db/server-0/node-0");
    db.flip("db/server-1/node-0");
    let before = db.snapshot();
    assert_advises(db.repair(0, []).run(), ErrorKind::Invalid, Hint::Shares, "needs 3");
    assert_advises(db.repair(0, [0, 2, 2, 3]).run(), ErrorKind::Invalid, Hint::Shares, "needs 3");
    assert_fails(db.repair(0, [1, 2, 3]).run(), "server-1/node-0 is damaged");
    assert_fails_as(
        db.repair(0, [2, 3]).folder(other.share(4)).run(),
        ErrorKind::Invalid,
        "another build",
    );
    assert_fails(Repair::new(db.path("db")).folder(db.share(2)).run(), "a whole build");
    assert_fails(Repair::new(db.path("")).folder(db.share(2)).run(), "not a share");
    assert_advises(db.export([2, 3]), ErrorKind::Invalid, Hint::Shares, "needs 3");
    assert_fails(db.export([1, 2, 3]), "server-1/node-0 is damaged");
    assert_fails_as(
        export(&[db.share(2), other.share(3)], db.path("out"), drop),
        ErrorKind::Invalid,
        "different builds",
    );
    assert!(db.snapshot() == before);

    assert_eq!(db.export(0..5).unwrap(), lines(300));
    assert!(db.repair(0, 1..5).run().unwrap().warnings[0].contains("server-1/node-0"));
    db.repair(1, 2..5).run().unwrap();
    assert!(db.snapshot() == whole);
}

#[test]
fn whole_nodes_are_not_replaced_by_those_of_another_build() {
    let db = Db::new("replica:n=2");
    let other = Db::empty().version("replica:n=2", 256, 1, 299);
    for name in ["db/manifest.json", "db/server-0/share.json"] {
        fs::remove_file(db.path(name)).unwrap();
    }
    assert!(db.faults(0)[0].contains("share.json"));
    assert_fails_as(
        db.repair(0, []).folder(other.share(1)).run(),
        ErrorKind::Invalid,
        "another build",
    );
    assert_eq!(db.repair(0, [1]).run().unwrap().files, [db.path("db/server-0/share.json")]);
}

/// A server that computes by the definition, and may then change a byte.
struct MockServer {
    share: PathBuf,
    lies: bool,
}

impl Remote for MockServer {
    fn side_file(&self, _: &Manifest, file: SideFile) -> Result<Vec<u8>> {
        Ok(fs::read(self.share.join(file.name())).unwrap())
    }

    fn combine(&self, part: &Part, words: Range<usize>, matrix: &Matrix) -> Result<Vec<u8>> {
        let rows = Part::open(&self.share, &self.share)?.load()?;
        let bytes = part.manifest().row_bytes();
        let words =
            rows.bytes().chunks(matrix.columns() * bytes).skip(words.start).take(words.len());
        let sent = words.flat_map(|word| matrix.apply(&word.chunks(bytes).collect_vec(), bytes));
        let mut sent = sent.concat();
        sent[0] ^= u8::from(self.lies);
        Ok(sent)
    }
}

#[test]
fn a_server_that_sends_wrong_bytes_is_named_and_done_without() {
    let db = Db::new("mbr:n=6,k=3,d=3");
    let whole = db.snapshot();
    fs::remove_dir_all(db.share(0)).unwrap();
    let before = db.snapshot();
    let from = |servers: Range<usize>| {
        servers.fold(db.repair(0, []), |repair, i| {
            let share = db.share(i);
            repair.helper(move || Helper {
                name: format!("s{i}"),
                parts: vec![Part::open(&share, &share).unwrap()],
                remote: Some(Box::new(MockServer { share, lies: i == 2 })),
            })
        })
    };
    assert_fails_as(from(1..4).run(), ErrorKind::Damaged, "one of s1, s2, s3 sent wrong bytes");
    assert!(db.snapshot() == before);
    assert_eq!(from(1..5).run().unwrap().warnings, ["s2 seems to send wrong bytes"]);
    assert!(db.snapshot() == whole);
}

#[cfg(unix)]
#[test]
fn a_node_on_another_disk_is_repaired_there() {
    let db = Db::new("rs:n=4,k=2");
    let link = db.path("db/server-0/node-0");
    let target = db.path("elsewhere");
    let whole = fs::read(&link).unwrap();
    fs::remove_file(&link).unwrap();
    std::os::unix::fs::symlink(&target, &link).unwrap();
    db.repair(0, [1, 2]).run().unwrap();
    assert!(link.is_symlink() && fs::read(target).unwrap() == whole);
}

#[test]
fn an_exported_path_cannot_leave_the_folder() {
    let folder = TempDir::new().unwrap();
    let absolute = folder.path().join("x");
    for path in ["../x", "a/../../x", absolute.to_str().unwrap(), "", "a//b", "./x", "a/"] {
        let schema = Schema::Files { ignore_case: false };
        let mut output =
            output::create(&schema, schema.format(), "", &folder.path().join("out")).unwrap();
        let mut record = Fields::default();
        record.push(path.as_bytes());
        assert_fails(output.write(&record), "not a plain path");
    }
    assert_eq!(Path::read_dir(folder.path()).unwrap().count(), 0);
}
