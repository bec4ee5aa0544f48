//! `pirx demo --serve`: every share from one process, which hides nothing from this machine.

use std::io::{self, Write};

use pirx::{client::Config, engine::Device, store::Built};
use pirx_server::Settings;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::servers;
use crate::{
    signals,
    terminal::{count, note},
};

/// Serves the table that was `built` in `folder`, and prints its config: `with_examples`, also its first keys.
pub fn run(folder: TempDir, built: &Built, with_examples: bool) -> anyhow::Result<()> {
    let device = Device::best();
    let runtime = Runtime::new()?;
    let manifest = &built.manifest;
    let mut config = Config::default();
    let mut settings = Settings::default();
    settings.cors = vec!["*".into()];
    let interrupted = runtime.block_on(async { signals::shutdown() })?;
    let services = servers::open(folder.path(), built, &device, &settings)?;
    config.servers = servers::start(services, &runtime)?;
    // The shares are in memory now, so nothing is left behind however this ends.
    drop(folder);
    crate::process::allow_many_files();

    config.database = Some(manifest.name().into());
    writeln!(io::stdout(), "{}", config.to_json())?;
    if with_examples {
        writeln!(io::stdout(), "{}", serde_json::to_string(&built.first_keys)?)?;
    }
    let example = built.first_keys.first().map(|key| format!(", such as {key:?},"));
    let records = count(manifest.records(), "record");
    let servers = count(config.servers.len(), "server");
    note(format_args!(
        "{records}{} on {servers} of this machine, until Ctrl-C",
        example.unwrap_or_default()
    ));
    runtime.block_on(interrupted);
    // Else the servers would close the GPU while this thread is exiting.
    std::mem::forget(runtime);
    Ok(())
}
