//! The files that the user's paths stand for, when there are several inputs.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::{files::Walk, options::Options, source};
use crate::{
    error::{Error, Hint, Result, ensure},
    records::Tally,
    table::Format,
};

/// The stems of the files that describe a folder of lists, in lower case.
const NOT_LISTS: [&str; 6] = ["readme", "license", "licence", "copying", "changelog", "notice"];

/// One of several inputs.
pub(super) struct Listed {
    /// What its records call it: its path within a folder, or as little of its path as tells it from
    /// the others. A table is public, and its publisher's paths are not.
    pub name: String,
    pub path: PathBuf,
}

impl Listed {
    /// A file that the user named, or standard input.
    pub fn file(path: &Path) -> Self {
        let name = if source::is_stdin(path) { "stdin".into() } else { last_parts(path, 1) };
        Self { name, path: path.into() }
    }
}

/// Several inputs, in the order of their names, so that the user's order changes nothing.
#[derive(Default)]
pub(super) struct Listing {
    pub inputs: Vec<Listed>,
    pub warnings: Vec<String>,
}

/// Whether `path` is a folder whose files are lists. Otherwise a folder's files are records.
pub(super) fn is_folder_of_lists(path: &Path, options: &Options) -> bool {
    path.is_dir() && options.rules().is_some() && options.format != Some(Format::Files)
}

impl Listing {
    pub fn new(paths: &[PathBuf], options: &Options) -> Result<Self> {
        let mut listing = Self::default();
        for path in paths {
            if is_folder_of_lists(path, options) {
                listing.add_folder(path).map_err(|cause| cause.context(path.display()))?;
                continue;
            }
            ensure!(
                !path.is_dir(),
                Invalid,
                hint = Hint::Matching,
                "{} is a folder, whose files are lists only with {hint}: name the files instead",
                path.display()
            );
            listing.inputs.push(Listed::file(path));
        }

        // Two patterns of a shell may name one file twice.
        listing.sort();
        let mut seen = HashSet::new();
        listing.inputs.retain(|input| seen.insert(whole_path(&input.path)));
        listing.tell_apart();
        listing.sort();
        Ok(listing)
    }

    /// The default name of a database of the user's `paths`: a lone folder's, or the first input's stem.
    pub fn database_name(&self, paths: &[PathBuf]) -> String {
        match paths {
            [folder] => last_parts(&whole_path(folder), 1),
            _ => Path::new(&self.inputs[0].name)
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
        }
    }

    fn sort(&mut self) {
        self.inputs.sort_by(|a, b| a.name.cmp(&b.name).then_with(|| a.path.cmp(&b.path)));
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let root = fs::canonicalize(folder).map_err(|e| Error::io("cannot open it", &e))?;
        let mut walk = Walk::new(&root);
        let mut others = Tally::default();
        let before = self.inputs.len();
        while let Some((name, _)) = walk.next()? {
            if may_be_list(&name) {
                self.inputs.push(Listed { path: folder.join(&name), name });
            } else {
                others.add(|| format!("{name:?}"));
            }
        }
        ensure!(self.inputs.len() > before, Invalid, "it is a folder with no list in it");

        let mut ledger = walk.ledger();
        ledger.skipped(
            &others,
            "hidden files, backups and documents skipped",
            "name any that is a list",
        );
        let warnings = ledger.warnings().map(|warning| format!("{}: {warning}", folder.display()));
        self.warnings.extend(warnings);
        Ok(())
    }

    /// Gives the inputs that share a name more of their paths, until they differ.
    fn tell_apart(&mut self) {
        let longest = self.inputs.iter().map(|input| whole_path(&input.path).iter().count()).max();
        for parts in 2..=longest.unwrap_or(0) {
            let names = self.inputs.iter().map(|input| input.name.clone());
            let shared: HashSet<_> = names.duplicates().collect();
            for input in self.inputs.iter_mut().filter(|input| shared.contains(&input.name)) {
                input.name = last_parts(&whole_path(&input.path), parts);
            }
        }
    }
}

/// Whether the file with this relative path is neither hidden, nor an editor's backup, nor a document.
fn may_be_list(name: &str) -> bool {
    let file = name.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    let stem = file.split('.').next().unwrap_or_default();
    let is_hidden = name.split('/').any(|part| part.starts_with('.'));
    !is_hidden && !NOT_LISTS.contains(&stem) && !file.ends_with(".md") && !file.ends_with('~')
}

fn whole_path(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or(path.into())
}

/// The last `count` parts of `path`, with slashes between.
fn last_parts(path: &Path, count: usize) -> String {
    path.iter().map(|part| part.to_string_lossy()).tail(count).join("/")
}
