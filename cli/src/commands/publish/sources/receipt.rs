//! What a run leaves for the next, so that a URL which has not changed is not downloaded again.

use std::{fs, path::PathBuf};

use pirx::{
    internal::{ManifestExt, gate::state_folder},
    table::Manifest,
};
use serde::{Deserialize, Serialize};

use super::{download::Validators, remote::Remote};
use crate::commands::publish::{replace_file, table::TableArgs};

/// The file in the published folder. Anyone may read it, so it names no URL.
const FILE: &str = "sources.json";

/// What was made of the downloads.
pub struct Receipt {
    path: PathBuf,
    /// A digest of the URLs, and of the flags for reading them.
    request: String,
    /// A digest of the table's content, if that was made of the latest downloads.
    content: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    request: String,
    content: String,
    validators: Vec<Validators>,
}

impl Receipt {
    /// Reads the receipt in the table's folder, and gives `remotes` their validators. One that is
    /// missing, damaged or for other sources costs only a download.
    pub fn read(flags: &TableArgs, remotes: &mut [Remote]) -> Self {
        let urls: Vec<_> = remotes.iter().map(Remote::without_login).collect();
        let request = format!("{urls:?} {:?}", flags.reading.options());
        let request = blake3::hash(request.as_bytes()).to_string();
        let path = match &flags.hiding.hide {
            // A validator may be a hash of the source, which would confirm a guess at its content.
            Some(secret) => state_folder(secret).join(format!("{request:.32}-{FILE}")),
            None => flags.out.join(FILE),
        };

        let stored = fs::read(&path).ok().and_then(|json| serde_json::from_slice(&json).ok());
        let stored = stored.filter(|stored: &Stored| stored.request == request && !flags.rebuild);
        let Some(Stored { content, validators, .. }) = stored else {
            return Self { path, request, content: None };
        };
        for (remote, validators) in remotes.iter_mut().zip(validators) {
            remote.validators = validators;
        }
        Self { path, request, content: Some(content) }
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
            request: self.request.clone(),
            content: manifest.content(),
            validators: remotes.iter().map(|remote| remote.validators.clone()).collect(),
        };
        let json = serde_json::to_vec(&stored).expect("a receipt is a JSON object");
        // The version is published, and a lost receipt costs only a download.
        replace_file(&self.path, &json).ok();
    }
}
