//! The flags of every command that talks to servers.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::Context;
use pirx::{client::Connector, internal::ConnectorExt};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching servers")]
pub struct NetworkArgs {
    /// Trust the certificate authorities in this PEM file, beside the system's.
    #[arg(long, value_name = "FILE")]
    ca: Vec<PathBuf>,
    /// Send the bearer token in FILE to the server at URL, and to no other.
    #[arg(long, value_name = "URL=FILE")]
    token_file: Vec<String>,
    /// The time for each request, retries included [default: 30].
    #[arg(long, value_name = "SECONDS", value_parser = crate::values::timeout)]
    timeout: Option<Duration>,
    /// Allow plain http:// beyond this machine, which hides nothing from the network.
    #[arg(long)]
    allow_http: bool,
}

impl NetworkArgs {
    /// The connector that these flags describe, with its certificates and tokens read from their files.
    pub fn network(&self) -> anyhow::Result<Connector> {
        let mut network = Connector::default().allow_http(self.allow_http);
        if let Some(timeout) = self.timeout {
            network = network.timeout(timeout);
        }
        for path in &self.ca {
            network = network.with_ca_file(path)?;
        }
        for pair in &self.token_file {
            // No message repeats the value, in case it is the token itself.
            let (url, path) = pair.split_once('=').context("--token-file takes URL=FILE")?;
            let token = fs::read_to_string(path).context("cannot read the FILE of --token-file")?;
            network = network.token(url, token.trim())?;
        }
        Ok(network)
    }
}
