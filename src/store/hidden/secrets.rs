//! The file of secrets that a publisher shares with its gate.

use std::{fmt, io::Write, path::Path};

use rand::Rng;

use crate::{
    error::{Result, ensure, error},
    hiding::prf::{self, GateKey, Secret},
    store::{
        files::{self, cannot},
        secret::decode,
    },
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
struct Seeded {
    seed: [u8; 32],
    secret: Secret,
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

    /// A private file beside `path` that holds the secrets, and is on the disk.
    fn stage(&self, path: &Path) -> Result<tempfile::NamedTempFile> {
        let text: String = self.seeded.iter().map(|seeded| seeded.line() + "\n").collect();
        let write = || {
            let mut file =
                tempfile::Builder::new().prefix(files::UNFINISHED).tempfile_in(folder_of(path))?;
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
        let mut secrets = self.seeded.iter().map(|seeded| &seeded.secret);
        secrets.find(|secret| secret.public() == *key).cloned()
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

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
