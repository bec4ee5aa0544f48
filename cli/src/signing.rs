//! The flags of every command that makes a version.

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::Context;
use pirx::{
    store::SecretKey,
    table::{Manifest, PublicKey},
};

#[derive(clap::Args)]
pub struct SigningArgs {
    /// Sign the version with the secret key in this file, from `pirx keygen`.
    #[arg(long, value_name = "KEYFILE")]
    sign: Option<PathBuf>,
    /// Make the signature expire after DURATION, such as 90m or 7d. An update keeps the last lifetime.
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub expires: Option<Duration>,
}

impl SigningArgs {
    /// Reads the secret key that `--sign` names, if it is given.
    pub fn key(&self) -> pirx::Result<Option<SecretKey>> {
        self.sign.as_ref().map(SecretKey::read).transpose()
    }
}

/// Parses `text`, the value of `--publisher`. This is not left to clap, whose message would repeat
/// a secret key given by mistake.
pub fn publisher(text: &str) -> anyhow::Result<PublicKey> {
    text.parse().context("cannot use --publisher")
}

/// Parses each of `texts`, the values of `--publisher`, as [`publisher`] does.
pub fn publishers(texts: &[String]) -> anyhow::Result<Vec<PublicKey>> {
    texts.iter().map(|text| publisher(text)).collect()
}

/// Prints who signed `manifest` and until when, if anyone did.
pub fn summarize(manifest: &Manifest) -> io::Result<()> {
    let Some(publisher) = manifest.publisher() else { return Ok(()) };
    let until = match manifest.expires() {
        Some(time) => format!(", until {}", humantime::format_rfc3339_seconds(time)),
        None => String::new(),
    };
    writeln!(io::stdout(), "signed by {publisher}{until}")
}
