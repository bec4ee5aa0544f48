//! `pirx gate`.

use std::{net::SocketAddr, num::NonZero, path::PathBuf, thread};

use pirx_server::{
    Limits,
    internal::{Gate, GateSettings, KeyQuota},
};

use crate::{
    listening::{ConnectionArgs, ServiceArgs},
    signals,
    values::address,
};

/// Let customers open a hidden table, a key at a time, and count their keys.
///
/// The gate never learns a key. It is the publisher's to run, and never an operator's. It follows
/// changes to SECRETFILE, and SIGHUP loads new tokens and certificates.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pirx gate table.secret --tokens tokens --state gate --quota 1000/1d"
)]
pub struct Args {
    /// The file of secrets that `pirx publish --hide` uses.
    #[arg(value_name = "SECRETFILE")]
    secrets: PathBuf,
    /// The customers' bearer tokens, one a line: TOKEN [NAME [COUNT/DURATION]].
    #[arg(long, env = "PIRX_TOKENS", value_name = "FILE")]
    tokens: PathBuf,
    /// The folder for the counts, which `pirx usage` reads. It is made if it is missing.
    #[arg(long, env = "PIRX_STATE", value_name = "DIR")]
    state: PathBuf,
    /// The most keys for each token in any such period, unless its line sets its own [default: no limit].
    #[arg(long, env = "PIRX_QUOTA", value_name = "COUNT/DURATION")]
    quota: Option<KeyQuota>,
    /// The address and port. A port alone is on 127.0.0.1, and port 0 is any that is free.
    #[arg(long, env = "PIRX_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8079")]
    #[arg(value_parser = address)]
    listen: SocketAddr,
    #[command(flatten)]
    service: ServiceArgs,
    /// The threads that evaluate [default: one for each core].
    #[arg(long, env = "PIRX_THREADS", value_name = "N")]
    threads: Option<NonZero<u16>>,
    #[command(flatten)]
    logging: crate::logging::Args,
    #[command(flatten)]
    connections: ConnectionArgs,
    /// The most requests that wait for their answers.
    #[arg(long, env = "PIRX_MAX_QUEUED_REQUESTS", value_name = "N", help_heading = "Limits")]
    #[arg(default_value_t = Limits::default().queued_requests)]
    max_queued_requests: usize,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.logging.start();
    crate::process::allow_many_files();
    crate::process::forbid_core_dumps();
    tokio::runtime::Runtime::new()?.block_on(serve(args))
}

async fn serve(args: Args) -> anyhow::Result<()> {
    let hangups = signals::Hangups::listen()?;
    let shutdown = signals::shutdown()?;
    let sockets = args.service.bind(args.listen)?;
    let gate = args.open()?;
    if args.quota.is_none() {
        tracing::warn!(
            "there is no --quota, so a token whose line sets none may try any number of keys"
        );
    }

    let listener = sockets.listen(|for_metrics| gate.serve_metrics(for_metrics))?;
    let reloaded = gate.clone();
    tokio::spawn(hangups.reload(move || reloaded.reload(), args.service.reload_report));
    gate.serve(listener, shutdown).await;
    Ok(())
}

impl Args {
    fn open(&self) -> anyhow::Result<Gate> {
        let mut settings = self.service.settings();
        settings.tokens = Some(self.tokens.clone());
        settings.limits.queued_requests = self.max_queued_requests;
        self.connections.apply(&mut settings.limits);

        let threads = match self.threads {
            Some(threads) => threads.into(),
            None => thread::available_parallelism()?,
        };
        let own = GateSettings {
            secrets: self.secrets.clone(),
            state: self.state.clone(),
            quota: self.quota,
            threads,
        };
        Ok(Gate::open(own, settings)?)
    }
}
