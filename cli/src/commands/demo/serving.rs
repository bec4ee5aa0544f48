//! `pirx demo --serve`: every share from one process, which hides nothing from this machine.

use std::{
    io::{self, Write},
    path::Path,
};

use pirx::{client::Config, engine::Device, store::Built};
use pirx_server::Settings;
use tokio::runtime::Runtime;

use super::{scratch::Scratch, servers};
use crate::{
    signals,
    terminal::{count, note},
};

/// Serves the table that was `built` in `folder` of `scratch` until a signal comes. Prints the servers' config,
/// and then the `examples` of keys if any are wanted.
pub fn run(
    scratch: Scratch,
    folder: &Path,
    built: &Built,
    examples: Option<&[String]>,
) -> anyhow::Result<()> {
    let device = Device::best();
    let runtime = Runtime::new()?;
    let mut settings = Settings::default();
    settings.cors = vec!["*".into()];
    let interrupted = runtime.block_on(async { signals::shutdown() })?;
    let services = servers::open(folder, built, &device, &settings)?;
    let urls = servers::start(services, &runtime)?;
    // The shares are in memory now, so nothing is left behind however this ends.
    drop(scratch);
    crate::process::allow_many_files();

    announce(built, urls, examples)?;
    runtime.block_on(interrupted);
    // Dropping the runtime would have the servers close the GPU while this thread is exiting.
    std::mem::forget(runtime);
    Ok(())
}

/// Tells programs on standard output, and the user on standard error, what is served at `urls`.
fn announce(built: &Built, urls: Vec<String>, examples: Option<&[String]>) -> io::Result<()> {
    let manifest = &built.manifest;
    let mut config = Config::default();
    config.servers = urls;
    config.database = Some(manifest.name().into());
    writeln!(io::stdout(), "{}", config.to_json())?;
    if let Some(keys) = examples {
        writeln!(io::stdout(), "{}", serde_json::to_string(keys)?)?;
    }

    let example = built.first_keys.first().map(|key| format!(", such as {key:?},"));
    let records = count(manifest.records(), "record");
    let servers = count(config.servers.len(), "server");
    note(format_args!(
        "{records}{} on {servers} of this machine, until Ctrl-C",
        example.unwrap_or_default()
    ));
    Ok(())
}
