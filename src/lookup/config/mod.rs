//! The settings that every client reads from JSON.

mod members;

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Choices;
use crate::{
    error::{Error, Result, ensure, error},
    table::PublicKey,
};

/// Where a database is served, and how far its servers are trusted.
///
/// ```
/// let json = r#"{"servers": ["https://a.example", "https://b.example"], "database": "elements"}"#;
/// let client = pirx::client::Config::from_json(json)?.builder().build()?;
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "members::Members", into = "members::Members")]
#[non_exhaustive]
pub struct Config {
    /// An address for each share, in any order.
    pub servers: Vec<String>,
    /// The database, where the servers hold several.
    pub database: Option<String>,
    /// The key that every manifest must be signed by.
    pub publisher: Option<PublicKey>,
    /// Keys that will do as well as `publisher`. In JSON, `"publisher"` is then a list of them all.
    pub other_publishers: Vec<PublicKey>,
    /// The address of the publisher's gate, if the table is hidden.
    pub gate: Option<String>,
    /// The t of the lookup: keys stay hidden from any group of this many servers. The default is the t
    /// that the table is shaped for, if enough servers are given and the other settings allow it.
    pub collude: Option<usize>,
    /// The number of servers that may be dead, slow or wrong: none unless set.
    pub tolerate: Option<usize>,
    /// Keep connections, merge lookups, and remember faults: see [`Builder::keep_alive`](crate::client::Builder::keep_alive).
    pub keep_alive: bool,
    /// A PEM file of certificate authorities to trust beside the system's.
    pub ca: Option<PathBuf>,
}

impl Config {
    /// The most bytes that a config may have.
    pub const MAX_BYTES: usize = 1 << 20;

    /// Parses a config from `json` in UTF-8, or in the UTF-16 that PowerShell redirects output into.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        Self::from_bytes(json.as_ref()).map_err(|cause| cause.context("the config is unusable"))
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        ensure!(
            bytes.len() <= Self::MAX_BYTES,
            Invalid,
            "it is longer than the limit of {} bytes",
            Self::MAX_BYTES
        );
        let text =
            decode(bytes).ok_or_else(|| error!(Invalid, "it is not text in UTF-8 or UTF-16"))?;
        let text = text.trim_start_matches('\u{FEFF}').trim();
        ensure!(
            text.starts_with('{'),
            Invalid,
            r#"it must be JSON such as {{"servers": ["https://…"]}}"#
        );
        parse(text)
    }

    /// Reads the config file at `path`. A relative `ca` is taken from that file's folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut json = Vec::new();
        let context = format!("cannot read {}", path.display());
        let read = File::open(path)
            .and_then(|file| file.take(Self::MAX_BYTES as u64 + 1).read_to_end(&mut json));
        read.map_err(|cause| Error::io(&context, &cause))?;
        let config = Self::from_json(json).map_err(|cause| cause.context(&context))?;
        Ok(Self { ca: config.ca.map(|ca| path.with_file_name("").join(ca)), ..config })
    }

    /// The config as one line of JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a config is a JSON object")
    }

    /// All the publisher's keys, or `None` if there is none.
    fn publishers(&self) -> Option<Vec<PublicKey>> {
        let keys = [self.publisher.as_slice(), &self.other_publishers].concat();
        (!keys.is_empty()).then_some(keys)
    }

    /// The settings of this config that the lookup core needs.
    pub(crate) fn choices(&self) -> Choices {
        Choices {
            database: self.database.clone(),
            publishers: self.publishers(),
            gate: self.gate.clone(),
            collude: self.collude,
            tolerate: self.tolerate.unwrap_or(0),
            keep_alive: self.keep_alive,
            ..Choices::default()
        }
    }
}

/// The text in `bytes`. UTF-16 is told by its byte order mark, or by the zero byte in its first
/// character.
fn decode(bytes: &[u8]) -> Option<String> {
    let unit = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes.into()).ok(),
    };
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).map(Result::ok).collect()
}

/// Deserializes `json`, with an error that names the member that is wrong.
pub(crate) fn parse<T: DeserializeOwned>(json: &str) -> Result<T> {
    let mut reader = serde_json::Deserializer::from_str(json);
    let value = serde_path_to_error::deserialize(&mut reader)
        .map_err(|cause| error!(Invalid, "{cause}").with_source(cause.into_inner()))?;
    reader.end().map_err(|cause| error!(Invalid, "{cause}").with_source(cause))?;
    Ok(value)
}
