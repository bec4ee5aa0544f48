//! The flags that say where a database is served, and how far its servers are trusted.

use std::path::PathBuf;

use pirx::client::{Builder, Config};

use crate::{network::NetworkArgs, signing};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching servers")]
pub struct ServerArgs {
    /// A server's address. Give one for each share, in any order.
    #[arg(long, value_name = "URL", required_unless_present = "config")]
    server: Vec<String>,
    /// JSON with "servers", and perhaps "database", "publisher", "collude", "tolerate" and "ca". Flags override it.
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The database, where the servers hold several.
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// Accept only versions that this public key has signed, and that have not expired.
    #[arg(long, value_name = "KEY")]
    publisher: Option<String>,
    /// Hide the keys from any T servers together [default: the t that the table is shaped for].
    #[arg(long, value_name = "T")]
    collude: Option<usize>,
    /// Succeed though F servers are dead, slow or wrong, and name them [default: 0].
    #[arg(long, value_name = "F")]
    tolerate: Option<usize>,
    #[command(flatten)]
    network: NetworkArgs,
}

impl ServerArgs {
    pub fn builder(&self) -> anyhow::Result<Builder> {
        // A command that ends after one lookup would close kept connections just as it has decoded.
        Ok(self.config()?.builder().keep_alive(false).network(self.network.network()?))
    }

    fn config(&self) -> anyhow::Result<Config> {
        let mut config = self.config.as_ref().map(Config::read).transpose()?.unwrap_or_default();
        if !self.server.is_empty() {
            config.servers.clone_from(&self.server);
        }
        config.publisher =
            self.publisher.as_deref().map(signing::publisher).transpose()?.or(config.publisher);
        config.database = self.database.clone().or(config.database);
        config.collude = self.collude.or(config.collude);
        config.tolerate = self.tolerate.or(config.tolerate);
        Ok(config)
    }
}
