//! `pirx demo --serve`: every share from one process, which hides nothing from this machine.

use std::{
    io::{self, Write},
    net::Ipv4Addr,
};

use pirx::{client::Config, engine::Device, store::Built};
use pirx_server::{Service, Settings};
use tempfile::TempDir;
use tokio::{net::TcpListener, runtime::Runtime};

use crate::{
    signals,
    terminal::{count, note},
};

pub fn run(folder: TempDir, built: &Built) -> anyhow::Result<()> {
    let (device, runtime, manifest) = (Device::best(), Runtime::new()?, &built.manifest);
    let (mut config, mut settings) = (Config::default(), Settings::default());
    settings.cors = vec!["*".into()];
    let interrupted = runtime.block_on(async { signals::shutdown() })?;
    for server in 0..manifest.code().servers() {
        let service = Service::open(
            &[folder.path().join(format!("server-{server}"))],
            &device,
            settings.clone(),
        )?;
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        config.servers.push(format!("http://{}", listener.local_addr()?));
        runtime.spawn(async move { service.serve(listener, std::future::pending()).await });
    }
    // The shares are in memory now, so nothing is left behind however this ends.
    drop(folder);
    crate::process::allow_many_files();

    config.database = Some(manifest.name().into());
    writeln!(io::stdout(), "{}", config.to_json())?;
    let example = built.first_keys.first().map(|key| format!(", such as {key:?},"));
    let (records, servers) =
        (count(manifest.records(), "record"), count(config.servers.len(), "server"));
    note(format_args!(
        "{records}{} on {servers} of this machine, until Ctrl-C",
        example.unwrap_or_default()
    ));
    runtime.block_on(interrupted);
    // Else the servers would close the GPU while this thread is exiting.
    std::mem::forget(runtime);
    Ok(())
}
