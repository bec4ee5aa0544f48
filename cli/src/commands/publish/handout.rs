//! What a publisher hands out: a command for each operator, and a config for clients.
//!
//! The publisher cannot know where the operators will listen. So both begin with ports on this
//! machine, where they work as they stand, and the config keeps any addresses that are put in later.

use std::{
    fs,
    io::{self, Write},
    path::Path,
};

use anyhow::Context;
use pirx::{client::Config, table::Manifest};

use crate::terminal::{printable, quote};

/// The clients' config, in the published folder.
const CONFIG: &str = "client.json";
/// The port of the first share's server. The others follow it.
const FIRST_PORT: usize = 8080;
/// The port of a hidden table's gate.
const GATE_PORT: usize = 8079;
/// The file of the first customer's token.
const TOKEN: &str = "customer.token";

/// Makes the config in `folder` suit `manifest`. Lookups outlast `tolerate` faulty servers, or else as
/// many as before.
pub fn write_config(
    folder: &Path,
    manifest: &Manifest,
    tolerate: Option<usize>,
) -> anyhow::Result<()> {
    let path = folder.join(CONFIG);
    let old =
        if path.exists() { Config::from_json(fs::read(&path)?) } else { Ok(Config::default()) };
    let old = old.with_context(|| format!("mend or remove {}", path.display()))?;

    let mut config = old.clone();
    config.database = Some(manifest.name().into());
    config.tolerate = tolerate.or(old.tolerate).filter(|&servers| servers > 0);
    if !old.other_publishers.iter().any(|&key| Some(key) == manifest.publisher()) {
        config.publisher = manifest.publisher();
    }
    let servers = manifest.code().servers();
    let unknown = (old.servers.len()..servers).map(|share| FIRST_PORT + share);
    config.servers.extend(unknown.map(|port| format!("http://127.0.0.1:{port}")));
    config.servers.truncate(servers);
    if manifest.is_hidden() {
        config.gate.get_or_insert_with(|| format!("http://127.0.0.1:{GATE_PORT}"));
    }
    if config == old {
        return Ok(());
    }

    let json = serde_json::to_string_pretty(&config)? + "\n";
    super::replace_file(&path, json.as_bytes())
}

/// Writes the commands that serve and read the table of `manifest`, which is in `folder`. A hidden
/// table has the file of a `secret`.
pub fn write_commands(
    out: &mut impl Write,
    manifest: &Manifest,
    folder: &Path,
    secret: Option<&Path>,
) -> io::Result<()> {
    let Some(publisher) = manifest.publisher() else { return Ok(()) };

    writeln!(
        out,
        "\nEach operator runs one of these. From another machine, it follows the folder's URL:"
    )?;
    for share in 0..manifest.code().servers() {
        let from = word(&folder.join(format!("server-{share}")));
        let port = FIRST_PORT + share;
        writeln!(
            out,
            "  pirx serve share-{share} --follow {from} --publisher {publisher} --listen {port}"
        )?;
    }

    let mut token = String::new();
    if let Some(secret) = secret.map(word) {
        writeln!(out, "You make a token for each customer, and run the gate:")?;
        writeln!(out, "  openssl rand -hex 24 | tee {TOKEN} >> tokens")?;
        writeln!(out, "  pirx gate {secret} --tokens tokens --state gate --listen {GATE_PORT}")?;
        token = format!(" --token-file http://127.0.0.1:{GATE_PORT}={TOKEN}");
    }
    writeln!(out, "Clients take this config. Put the operators' own addresses in it:")?;
    writeln!(out, "  pirx get KEY --config {}{token}", word(&folder.join(CONFIG)))
}

/// `path` as one word of a shell's command.
fn word(path: &Path) -> String {
    printable(&quote(&path.to_string_lossy()))
}
