//! The flags that say where a database is served, and how far its servers are trusted.

use std::path::PathBuf;

use pirx::client::{Builder, Config, Connector};

use crate::{network::NetworkArgs, signing};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching servers")]
pub struct ServerArgs {
    /// A server's address. Give one for each share, in any order.
    #[arg(long, value_name = "URL", required_unless_present = "config")]
    server: Vec<String>,
    /// JSON with "servers", and perhaps "database", "publisher", "gate", "collude", "tolerate" and "ca". Flags override it.
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The database, where the servers hold several.
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// Accept only versions that this public key has signed, and that have not expired. Repeat it for several keys.
    #[arg(long, value_name = "KEY")]
    publisher: Vec<String>,
    /// The address of the publisher's gate, if the table is hidden. Its token goes by --token-file.
    #[arg(long, value_name = "URL")]
    gate: Option<String>,
    /// Hide the keys from any T servers together [default: the highest t that the table has been shaped for].
    #[arg(long, value_name = "T")]
    collude: Option<usize>,
    /// Succeed though F servers are dead, slow or wrong, and name them [default: 0].
    #[arg(long, value_name = "F")]
    tolerate: Option<usize>,
    #[command(flatten)]
    network: NetworkArgs,
}

impl ServerArgs {
    /// A builder of a client of these servers, which keeps no connection open between lookups.
    pub fn builder(&self) -> anyhow::Result<Builder> {
        let builder = self.config()?.builder();
        let network = self.network()?;
        // A command that ends after one lookup would close kept connections just as it has decoded,
        // which would tell the servers how long decoding took.
        Ok(builder.keep_alive(false).network(network))
    }

    pub fn network(&self) -> anyhow::Result<Connector> {
        self.network.network()
    }

    /// The contents of `--config`, if it is given, with the other flags laid over them.
    pub fn config(&self) -> anyhow::Result<Config> {
        let mut config = match &self.config {
            Some(path) => Config::read(path)?,
            None => Config::default(),
        };
        if !self.server.is_empty() {
            config.servers.clone_from(&self.server);
        }
        if let Some((&first, others)) = signing::publishers(&self.publisher)?.split_first() {
            config.publisher = Some(first);
            config.other_publishers = others.to_vec();
        }
        config.database = self.database.clone().or(config.database);
        config.gate = self.gate.clone().or(config.gate);
        config.collude = self.collude.or(config.collude);
        config.tolerate = self.tolerate.or(config.tolerate);
        Ok(config)
    }
}
