//! The private folder beside a file of secrets, with a folder in it for each table.
//!
//! That has the table's key cache, and says where the table is published, so that no secret is
//! destroyed while the table needs it. No edition is read differently if it is lost.

use std::{
    fs::{self, DirBuilder},
    io::ErrorKind,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::{
    error::{Result, error},
    store::files::{self, cannot},
};

const REGISTRATION: &str = "table.json";

/// The private folder of the file `secrets`. Every link to that file has the same one.
pub fn folder(secrets: &Path) -> PathBuf {
    secrets.canonicalize().unwrap_or_else(|_| secrets.into()).with_added_extension("state")
}

/// Which table a folder is for.
#[derive(Serialize, Deserialize)]
struct Registration {
    name: String,
    /// The folder in which it is published.
    published: PathBuf,
}

/// One table's folder.
pub(in crate::store) struct TableState {
    secrets: PathBuf,
    path: PathBuf,
    registration: Registration,
}

impl TableState {
    /// Opens the folder for the database `name` in the folder `published`, and makes it if there is none.
    pub fn open(secrets: &Path, name: &str, published: &Path) -> Result<Self> {
        let published = published.canonicalize().map_err(cannot("read", published))?;
        let identity = blake3::hash(published.join(name).as_os_str().as_encoded_bytes());
        let path = folder(secrets).join(&identity.to_hex()[..32]);

        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&path).map_err(cannot("create", &path))?;
        let registration = Registration { name: name.into(), published };
        Ok(Self { secrets: secrets.into(), path, registration })
    }

    /// The folder of every table that has been published under the file `secrets`.
    pub fn all(secrets: &Path) -> Result<Vec<Self>> {
        let folder = folder(secrets);
        if !folder.try_exists().map_err(cannot("read", &folder))? {
            return Ok(Vec::new());
        }
        let mut all = Vec::new();
        for path in files::list(&folder)?.into_iter().map(|name| folder.join(name)) {
            let file = path.join(REGISTRATION);
            let json = match fs::read(&file) {
                Ok(json) => json,
                // A first build that failed has registered nothing.
                Err(e) if matches!(e.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                    continue;
                }
                Err(cause) => return Err(cannot("read", &file)(cause)),
            };
            let registration = serde_json::from_slice(&json)
                .map_err(|e| error!(Damaged, "{} is damaged: {e}", file.display()))?;
            all.push(Self { secrets: secrets.into(), path, registration });
        }
        Ok(all)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn published(&self) -> &Path {
        &self.registration.published
    }

    /// Where another table of the same name is published, if this one is not yet registered.
    pub fn new_namesake(&self) -> Option<PathBuf> {
        if self.path.join(REGISTRATION).exists() {
            return None;
        }
        let mut others = Self::all(&self.secrets).ok()?.into_iter().map(|other| other.registration);
        let other =
            others.find(|other| other.name == self.registration.name && other.published.exists());
        other.map(|other| other.published)
    }

    /// Notes that the table has been published.
    pub fn register(&self) -> Result<()> {
        let path = self.path.join(REGISTRATION);
        let json = serde_json::to_vec(&self.registration)
            .map_err(|e| error!(Invalid, "cannot write {}: {e}", path.display()))?;
        // A feed comes here with every version.
        if fs::read(&path).is_ok_and(|old| old == json) {
            return Ok(());
        }
        let unfinished = path.with_added_extension("new");
        files::write_synced(&unfinished, json)?;
        fs::rename(&unfinished, &path).map_err(cannot("write", &path))
    }
}
