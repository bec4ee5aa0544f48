//! The file of secrets that a publisher shares with its gate.

use std::{
    fmt, fs,
    io::Write,
    path::{Path, PathBuf},
};

use rand::Rng;

use super::state::TableState;
use crate::{
    error::{Result, ensure, error},
    hiding::prf::{self, GateKey, Secret},
    store::{
        files::{self, cannot},
        folders::folder_of,
        secret::decode,
        share::names::MANIFEST,
    },
    table::Manifest,
};

/// What each line of the file begins with. It extends the prefix of a signing key, so whatever
/// refuses one of those in the wrong place refuses this too.
const PREFIX: &str = "pirx-secret-hiding-";
/// The `info` of RFC 9497's `DeriveKeyPair`.
const KEY_INFO: &[u8] = b"pirx hidden table";
const MAX_SECRETS: usize = 8;

/// The secrets that hide a publisher's tables: usually one, and two while it is being changed.
///
/// Tables are hidden under the newest, and a gate answers for them all. Whoever has one can try keys
/// without limit, so no operator may get it.
#[derive(Clone)]
pub struct Secrets {
    /// From the oldest to the newest. There is at least one.
    seeded: Vec<Seeded>,
}

/// A secret, and the seed that its file holds.
#[derive(Clone)]
pub(in crate::store) struct Seeded {
    seed: [u8; 32],
    pub secret: Secret,
}

impl Seeded {
    fn new(seed: [u8; 32]) -> Result<Self> {
        Ok(Self { seed, secret: Secret::derive(&seed, KEY_INFO)? })
    }

    fn draw() -> Result<Self> {
        let mut seed = [0; 32];
        prf::fresh_generator()?.fill_bytes(&mut seed);
        Self::new(seed)
    }

    /// A key for the publisher's own use in this `context`, for the table named `database`.
    pub fn derive_key(&self, context: &str, database: &str) -> [u8; 32] {
        blake3::derive_key(context, &[&self.seed, database.as_bytes()].concat())
    }

    fn line(&self) -> String {
        format!("{PREFIX}{}", blake3::Hash::from(self.seed))
    }
}

impl Secrets {
    /// One new secret, from the operating system's randomness.
    pub fn generate() -> Result<Self> {
        Ok(Self { seeded: vec![Seeded::draw()?] })
    }

    /// Reads the secrets from `path`, a file that [`Self::write`] wrote.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        check_is_path(path)?;
        let text = decode(&files::read_document(path)?);
        let unusable = || {
            error!(
                Invalid,
                "{} is no file of secrets, which has 1 to {MAX_SECRETS} lines that begin {PREFIX}",
                path.display()
            )
        };
        if !(1..=MAX_SECRETS).contains(&text.split_whitespace().count()) {
            return Err(unusable());
        }
        let parse = |line: &str| {
            let seed = line.strip_prefix(PREFIX).and_then(|hex| hex.parse::<blake3::Hash>().ok());
            Seeded::new(seed.ok_or_else(unusable)?.into())
        };
        Ok(Self { seeded: text.split_whitespace().map(parse).collect::<Result<_>>()? })
    }

    /// Writes the secrets to a new file at `path` that, on Unix, only its owner can read. It never
    /// replaces a file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        check_is_path(path)?;
        let file = self.stage(path)?;
        file.persist_noclobber(path).map_err(|failure| cannot("write", path)(failure.error))?;
        files::sync_folder(folder_of(path))
    }

    /// Begins a change of secret: adds a new one to the file at `path`. Once the gate has that file,
    /// the next edition of each table is hidden under the new secret.
    pub fn rotate(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let mut secrets = Self::read(path)?;
        ensure!(
            secrets.seeded.len() < MAX_SECRETS,
            Invalid,
            "{} has {MAX_SECRETS} secrets, which is the limit: finish the last change first",
            path.display()
        );
        secrets.seeded.push(Seeded::draw()?);
        secrets.replace(path)
    }

    /// Ends a change of secret: leaves only the newest in the file at `path`, and returns the number of
    /// those that are gone.
    ///
    /// It refuses while a table needs one of them, or if it knows of no table. It looks at the published
    /// folders in `tables`, and at every one that has been published with this very file.
    pub fn finish_rotation(path: impl AsRef<Path>, tables: &[PathBuf]) -> Result<usize> {
        let path = path.as_ref();
        let secrets = Self::read(path)?;
        let states = TableState::all(path)?;
        ensure!(
            !states.is_empty() || !tables.is_empty(),
            Invalid,
            "no table is known to be hidden under {}, so one might still need an old secret: name the folder of each",
            path.display()
        );
        for table in tables {
            secrets.check_needs_no_old(table)?;
        }
        for state in states {
            secrets.check_needs_no_old(state.published()).map_err(|cause| {
                let state = state.path().display();
                cause.followed_by(format_args!("; if it has moved or is given up, remove {state}"))
            })?;
        }
        Self { seeded: vec![secrets.newest().clone()] }.replace(path)?;
        Ok(secrets.seeded.len() - 1)
    }

    /// Fails if the table in the folder `published` is hidden under one of these secrets but the newest.
    fn check_needs_no_old(&self, published: &Path) -> Result<()> {
        let manifest = Manifest::from_json(files::read_document(&published.join(MANIFEST))?)?;
        let key = manifest.body().hidden.as_ref().map(|hidden| hidden.key);
        ensure!(
            key.is_none_or(
                |key| key == self.newest().secret.public() || self.seeded(&key).is_none()
            ),
            Invalid,
            "the table in {} is still hidden under an old secret: publish an edition of it first",
            published.display()
        );
        Ok(())
    }

    /// Replaces the file at `path` in one step, and keeps who may read it.
    fn replace(&self, path: &Path) -> Result<()> {
        // Replacing a link would leave the old secrets where it led.
        let path = &path.canonicalize().map_err(cannot("read", path))?;
        let old = path.metadata().map_err(cannot("read", path))?;
        // A job that was killed may have left a copy of the secrets that are about to go.
        let folder = folder_of(path);
        for name in
            files::list(folder)?.iter().filter(|name| name.starts_with(&staged_prefix(path)))
        {
            fs::remove_file(folder.join(name)).map_err(cannot("remove", &folder.join(name)))?;
        }

        let file = self.stage(path)?;
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            fchown(file.as_file(), Some(old.uid()), Some(old.gid()))
                .map_err(cannot("keep the owner of", path))?;
        }
        file.as_file().set_permissions(old.permissions()).map_err(cannot("write", path))?;
        file.persist(path).map_err(|failure| cannot("write", path)(failure.error))?;
        files::sync_folder(folder_of(path))
    }

    /// A private file beside `path` that holds the secrets, and is on the disk.
    fn stage(&self, path: &Path) -> Result<tempfile::NamedTempFile> {
        let text: String = self.seeded.iter().map(|seeded| seeded.line() + "\n").collect();
        let write = || {
            let mut file = tempfile::Builder::new()
                .prefix(&staged_prefix(path))
                .tempfile_in(folder_of(path))?;
            file.write_all(text.as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file)
        };
        write().map_err(cannot("write", path))
    }

    /// The public half of each secret, with the newest last.
    pub(crate) fn keys(&self) -> Vec<GateKey> {
        self.seeded.iter().map(|seeded| seeded.secret.public()).collect()
    }

    /// The secret whose public half is `key`.
    pub(crate) fn find(&self, key: &GateKey) -> Option<Secret> {
        self.seeded(key).map(|seeded| seeded.secret.clone())
    }

    pub(in crate::store) fn seeded(&self, key: &GateKey) -> Option<&Seeded> {
        self.seeded.iter().find(|seeded| seeded.secret.public() == *key)
    }

    pub(in crate::store) fn newest(&self) -> &Seeded {
        self.seeded.last().expect("there is a secret")
    }

    /// Fails if `records` hold a secret, as a folder of files easily might.
    pub(in crate::store) fn check_absent_from(&self, records: &[u8]) -> Result<()> {
        let is_in = |own: &Seeded| memchr::memmem::find(records, own.line().as_bytes()).is_some();
        ensure!(
            !self.seeded.iter().any(is_in),
            Invalid,
            "the input holds the secret that hides it, which a client could then fetch: move it out"
        );
        Ok(())
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the secrets of {:?}", self.keys())
    }
}

/// Refuses a secret in place of its file's name, which every message would then repeat.
fn check_is_path(path: &Path) -> Result<()> {
    ensure!(
        !path.to_string_lossy().contains(PREFIX) || path.exists(),
        Invalid,
        "give the name of the secret's file, and not the secret itself"
    );
    Ok(())
}

/// What the name of an unfinished copy of the file at `path` begins with.
fn staged_prefix(path: &Path) -> String {
    format!("{}{}~", files::UNFINISHED, path.file_name().unwrap_or_default().to_string_lossy())
}
