//! Builds that are read back without a server.

mod compact;
mod damage;
mod editions;
mod extents;
mod feeds;
mod golden;
mod hidden;
mod installs;
mod joins;
mod lookalikes;
mod mirrors;
mod packed;
mod patches;
mod records;
mod retention;
mod reverts;
mod rules;
mod shapes;
mod spellings;
mod stacks;
mod streamed_rules;
mod tuning;
mod updates;
mod values;
mod withdrawals;

use std::{
    collections::BTreeMap,
    fs,
    io::Cursor,
    path::{Path, PathBuf},
};

use itertools::{Itertools, iproduct};
use tempfile::TempDir;

use super::{Build, Built, Share, Update, Updated};
use crate::{
    code::Code,
    error::Result,
    field::Field,
    input::{Input, Options},
    matrix::Matrix,
    table::{Block, Key, Layout, Manifest, Match, Record},
};

const LAYOUTS: [Layout; 2] = [Layout::Classic, Layout::Compact];

fn input(name: &str, content: impl Into<Vec<u8>>, options: &Options) -> Input {
    Input::from_reader(name, Cursor::new(content.into()), options).unwrap()
}

fn csv(content: impl Into<Vec<u8>>) -> Input {
    input("table.csv", content, &Options { header: Some(true), ..Options::default() })
}

/// Rows whose key `k7` has the value `7` and then `mark`.
fn numbers(rows: usize, mark: &str) -> Input {
    csv("key,value\n".to_owned() + &(0..rows).map(|i| format!("k{i},{i}{mark}\n")).join(""))
}

fn build(input: Input, choose: impl FnOnce(Build<'static>) -> Build<'static>) -> (TempDir, Built) {
    let folder = TempDir::new().unwrap();
    let built = choose(Build::new(input, folder.path())).run().unwrap();
    (folder, built)
}

/// A folder of input files, in which a table is built and updated from those.
struct Workspace(TempDir);

impl Workspace {
    fn with(files: &[(&str, &str)]) -> Self {
        let workspace = Self(TempDir::new().unwrap());
        for (name, text) in files {
            workspace.write(name, text);
        }
        workspace
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    /// Opens the inputs in `names`, which has spaces between them.
    fn open(&self, names: &str, options: &Options) -> Result<Input> {
        Input::open_all(names.split(' ').map(|name| self.path(name)), options)
    }

    /// Builds the table afresh, on the code that is quickest to read back.
    fn build(&self, names: &str, options: &Options) -> Result<Built> {
        fs::remove_dir_all(self.path("db")).ok();
        let build = Build::new(self.open(names, options)?, self.path("db"));
        build.layout(Layout::Compact).code(Code::new("replica:n=2", &Field::default())?).run()
    }

    fn update(&self) -> Update<'static> {
        Update::open(self.path("db")).unwrap()
    }

    fn replace(&self, names: &str) -> Result<Updated> {
        let update = self.update();
        let edition = self.open(names, &update.replacement_options())?;
        update.replace(edition).run()
    }

    fn put(&self, names: &str) -> Result<Updated> {
        let update = self.update();
        let changes = self.open(names, &update.options())?;
        update.put(changes).run()
    }

    fn table(&self) -> Table {
        Table::read(&self.path("db"), share(&self.path("db"), 0).manifest())
    }

    /// Those of the `keys` that find a record. Both lists have spaces between their keys.
    fn found(&self, keys: &str) -> String {
        let table = self.table();
        keys.split(' ').filter(|key| !table.get(key).is_empty()).join(" ")
    }
}

fn rules(kind: Match) -> Options {
    Options { matching: Some(kind), ..Options::default() }
}

#[track_caller]
fn assert_warns(warnings: &[String], text: &str) {
    assert!(
        warnings.iter().any(|warning| warning.contains(text)),
        "{text:?} is not in {warnings:?}"
    );
}

fn share(out: &Path, server: usize) -> Share {
    Share::open(out.join(format!("server-{server}"))).unwrap()
}

/// Every file under a folder.
fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = walkdir::WalkDir::new(folder).into_iter().map(|entry| entry.unwrap().into_path());
    let file = |path: PathBuf| (path.strip_prefix(folder).unwrap().into(), fs::read(path).unwrap());
    paths.filter(|path| path.is_file()).map(file).collect()
}

/// A folder as a kill would leave it now. Files that another thread removes meanwhile are left out.
fn copy_of(folder: &Path) -> TempDir {
    let copy = TempDir::new().unwrap();
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten();
    for entry in entries.filter(|entry| entry.path().is_file()) {
        let Ok(content) = fs::read(entry.path()) else { continue };
        let path = copy.path().join(entry.path().strip_prefix(folder).unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    copy
}

/// One version, decoded from all its shares by the definition of the code.
struct Table {
    manifest: Manifest,
    /// By part, the rows of each block.
    blocks: Vec<Vec<Vec<u8>>>,
}

impl Table {
    fn read(out: &Path, manifest: &Manifest) -> Self {
        let blocks = (0..manifest.parts()).map(|part| Self::read_part(out, manifest, part));
        let sides = super::Part::read_side_files(share(out, 0).parts()).unwrap();
        let manifest = manifest.with_side_files(|name| Ok(sides[name].clone())).unwrap();
        Self { blocks: blocks.collect(), manifest }
    }

    fn read_part(out: &Path, manifest: &Manifest, number: usize) -> Vec<Vec<u8>> {
        let code = manifest.code();
        let (layer, _) = manifest.part(number);
        let load = |server| {
            let share = share(out, server);
            let parts =
                share.parts().iter().filter(|p| (p.manifest(), p.number()) == (manifest, number));
            parts.map(|part| part.load().unwrap().bytes().to_vec()).concat()
        };
        let shares = (0..code.servers()).map(load).collect_vec();
        let served = (0..code.servers()).flat_map(|server| code.served(server));
        let encoder: Matrix = code.generator().select_columns(served).transpose();
        let decoder = encoder.left_inverse().unwrap();

        let mut blocks = Vec::new();
        let row_bytes = layer.row_bytes;
        for word in 0..layer.words {
            let pieces = shares.iter().map(|rows| rows.chunks(rows.len() / layer.words));
            let symbols = pieces.flat_map(|mut words| words.nth(word).unwrap().chunks(row_bytes));
            let symbols = symbols.collect_vec();
            let message = decoder.apply(&symbols, row_bytes);
            assert!(encoder.apply(&message, row_bytes) == symbols, "{code:?}: not a codeword");
            blocks.extend(message.chunks(layer.block_rows(code)).map(<[_]>::concat));
        }
        blocks
    }

    fn block(&self, part: usize, number: usize) -> Block {
        self.manifest.open_block(part, number, &self.blocks[part][number]).unwrap()
    }

    fn get(&self, key: &str) -> Vec<Record> {
        let key = &Key::new(key);
        let numbers = self.manifest.locate(key).into_iter().enumerate();
        let blocks = numbers.map(|(part, number)| self.block(part, number)).collect_vec();
        self.manifest.records_of(key, &blocks.iter().collect_vec()).unwrap()
    }

    fn values(&self, key: &str) -> Vec<String> {
        self.get(key).iter().map(|record| record.get("value").unwrap().into()).collect()
    }

    /// The records, each of which must be in a block of its key.
    fn count(&self) -> usize {
        let mut count = 0;
        for (part, blocks) in self.blocks.iter().enumerate() {
            for number in 0..blocks.len() {
                let visit = |fields: &_| {
                    let key = self.manifest.keying().key(fields)?;
                    assert!(
                        key.is_empty() || self.manifest.locate(&Key::new(&key))[part] == number
                    );
                    count += 1;
                    Ok(())
                };
                self.block(part, number).for_each(visit).unwrap();
            }
        }
        count
    }

    /// Asserts that it is the table that [`numbers`] makes.
    fn assert_numbers(&self, rows: usize, mark: &str) {
        assert_eq!(self.count(), rows);
        for i in 0..rows {
            assert_eq!(self.values(&format!("k{i}")), [format!("{i}{mark}")]);
        }
        assert_eq!(self.get(&format!("k{rows}")), []);
    }
}
