//! The private folder beside a file of secrets, with a folder in it for each table.
//!
//! Losing it costs time, and nothing else: the next edition evaluates every key, and detects its own format.

use std::{
    fs::{self, DirBuilder},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::{
    error::Result,
    hiding::prf::GateKey,
    records::StoredDialect,
    store::files::{self, cannot},
};

const NOTES: &str = "table.json";

/// The private folder of the file `secrets`.
pub fn folder(secrets: &Path) -> PathBuf {
    secrets.with_added_extension("state")
}

/// What is noted of a table's newest version.
#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Notes {
    pub name: String,
    /// The secret that it is hidden under.
    pub key: GateKey,
    /// How its input was read. That tells of its keys, so it is not kept in the published folder.
    pub dialect: Option<StoredDialect>,
}

/// One table's folder.
pub(in crate::store) struct TableState(PathBuf);

impl TableState {
    /// Opens the folder of the database `name`, and makes it if there is none.
    pub fn open(secrets: &Path, name: &str) -> Result<Self> {
        let path = folder(secrets).join(&blake3::hash(name.as_bytes()).to_hex()[..32]);
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&path).map_err(cannot("create", &path))?;
        Ok(Self(path))
    }

    /// The folder of every table that the file `secrets` has hidden.
    pub fn all(secrets: &Path) -> Vec<Self> {
        let folder = folder(secrets);
        let names = files::list(&folder).unwrap_or_default();
        names.into_iter().map(|name| Self(folder.join(name))).collect()
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The notes, unless they are missing or damaged.
    pub fn notes(&self) -> Option<Notes> {
        serde_json::from_slice(&files::read_document(&self.0.join(NOTES)).ok()?).ok()
    }

    pub fn write_notes(&self, notes: &Notes) -> Result<()> {
        let path = self.0.join(NOTES);
        let json = serde_json::to_vec(notes).expect("the notes are a JSON object");
        // A feed comes here with every version, and nearly always with the same notes.
        if fs::read(&path).is_ok_and(|old| old == json) {
            return Ok(());
        }
        let unfinished = path.with_added_extension("new");
        files::write_synced(&unfinished, json)?;
        fs::rename(&unfinished, &path).map_err(cannot("write", &path))
    }
}
