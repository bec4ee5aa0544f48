//! The secrets that a gate answers for, which follow their file.

use std::{path::PathBuf, sync::Mutex};

use itertools::Itertools;
use pirx::{
    internal::gate::{GateKey, Secret, SecretsExt},
    store::Secrets,
};

use crate::{Error, lock};

pub struct Keyring {
    /// Locked while the file is read, so that an earlier reading cannot replace a later one.
    path: Mutex<PathBuf>,
    secrets: Mutex<Secrets>,
}

impl Keyring {
    pub fn open(path: PathBuf) -> Result<Self, Error> {
        let secrets = Secrets::read(&path)?;
        announce(&secrets);
        Ok(Self { path: path.into(), secrets: secrets.into() })
    }

    /// Reads the file again. If it is unusable, the secrets stay as they were.
    pub fn renew(&self) -> Result<(), Error> {
        let path = lock(&self.path);
        let read = Secrets::read(&*path)?;
        let mut secrets = lock(&self.secrets);
        if read.keys() != secrets.keys() {
            announce(&read);
            *secrets = read;
        }
        Ok(())
    }

    /// The secret whose public half is `key`.
    pub fn find(&self, key: &GateKey) -> Option<Secret> {
        lock(&self.secrets).find(key)
    }

    pub fn count(&self) -> usize {
        lock(&self.secrets).keys().len()
    }
}

fn announce(secrets: &Secrets) {
    tracing::info!(public_keys = secrets.keys().iter().join(" "), "now answering");
}
