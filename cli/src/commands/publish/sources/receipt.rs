//! What a run leaves for the next, so that a URL which has not changed is not downloaded again.

use std::{fmt::Debug, fs, path::PathBuf};

use pirx::{
    input::Options,
    internal::{ManifestExt, SecretKeyExt, gate::state_folder},
    table::Manifest,
};
use serde::{Deserialize, Serialize};

use super::{download::Validators, remote::Remote};
use crate::commands::publish::{replace_file, table::Table};

/// The file in the published folder. Anyone may read it, so it names no URL.
const FILE: &str = "sources.json";

/// What was made of the downloads.
pub struct Receipt {
    path: PathBuf,
    /// Digests of the URLs, and of the flags for reading them.
    urls: String,
    flags: String,
    /// A digest of the table's content, if that was made of the latest downloads.
    content: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    urls: String,
    flags: String,
    content: String,
    validators: Vec<Validators>,
}

impl Receipt {
    /// Reads the receipt in the table's folder, and gives their validators to `remotes`, which are among this
    /// many `sources`. One that is missing, damaged or for other sources costs only a download.
    pub fn read(table: &Table, sources: usize, remotes: &mut [Remote]) -> Self {
        let digest = |value: &dyn Debug| table.key.private_digest(&format!("{value:?}"));
        let table = &table.flags;
        let urls: Vec<_> = remotes.iter().map(|remote| remote.url.as_str()).collect();
        // The count tells a table of these URLs from one that had local sources too.
        let urls = digest(&(sources, urls));
        let flags = digest(&table.reading.options());
        let path = match &table.hiding.hide {
            // A validator may be a hash of the source, which would confirm a guess at its content.
            Some(secret) => state_folder(secret).join(format!("{urls:.32}-{FILE}")),
            None => table.out.join(FILE),
        };
        let mut receipt = Self { path, urls, flags, content: None };

        let json = fs::read(&receipt.path).unwrap_or_default();
        let Ok(stored) = serde_json::from_slice::<Stored>(&json) else { return receipt };
        // A run without flags reads as the table remembers.
        let reads_alike = [stored.flags, digest(&Options::default())].contains(&receipt.flags);
        if stored.urls == receipt.urls && reads_alike && !table.rebuild {
            receipt.content = Some(stored.content);
            for (remote, validators) in remotes.iter_mut().zip(stored.validators) {
                remote.validators = validators;
            }
        }
        receipt
    }

    /// Whether `manifest` has the records of the latest downloads.
    pub fn is_for(&self, manifest: &Manifest) -> bool {
        self.content == Some(manifest.content())
    }

    /// Notes that the latest downloads have not been published.
    pub fn void(&mut self) {
        self.content = None;
    }

    /// Notes that `manifest` has the records of what `remotes` last downloaded.
    pub fn write(&mut self, manifest: &Manifest, remotes: &[Remote]) {
        self.content = Some(manifest.content());
        let stored = Stored {
            urls: self.urls.clone(),
            flags: self.flags.clone(),
            content: manifest.content(),
            validators: remotes.iter().map(|remote| remote.validators.clone()).collect(),
        };
        let json = serde_json::to_vec(&stored).expect("a receipt is a JSON object");
        // The version is published, and a lost receipt costs only a download.
        replace_file(&self.path, &json).ok();
    }
}
