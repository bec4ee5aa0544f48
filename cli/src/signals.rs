//! Signals: SIGHUP reloads, and SIGTERM or Ctrl-C stops.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use pirx_server::Error;
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Completes at the first request to stop. A second Ctrl-C does not wait for anything.
pub fn shutdown() -> io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut terminate = signal(SignalKind::terminate())?;
    #[cfg(unix)]
    let mut interrupt = signal(SignalKind::interrupt())?;
    #[cfg(windows)]
    let mut terminate = tokio::signal::windows::ctrl_shutdown()?;
    #[cfg(windows)]
    let mut interrupt = tokio::signal::windows::ctrl_c()?;

    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tokio::spawn(async move {
            interrupt.recv().await;
            tracing::error!("interrupted again: dropping what was admitted");
            std::process::exit(2);
        });
    })
}

/// A listener for SIGHUP, which misses none from the moment that it is made.
pub struct Hangups(#[cfg(unix)] Signal);

impl Hangups {
    pub fn listen() -> io::Result<Self> {
        Ok(Self(
            #[cfg(unix)]
            signal(SignalKind::hangup())?,
        ))
    }

    /// Waits for the next SIGHUP, and returns whether one came. None ever does on Windows.
    pub async fn next(&mut self) -> bool {
        #[cfg(unix)]
        return self.0.recv().await.is_some();
        #[cfg(not(unix))]
        false
    }

    /// Calls `reload` after each SIGHUP, and writes what failed to the file `report`, if given.
    /// Signals that come during a reload count as one.
    pub async fn reload<F>(mut self, reload: F, report: Option<PathBuf>)
    where
        F: Fn() -> Result<(), Vec<Error>> + Clone + Send + 'static,
    {
        while self.next().await {
            let reload = reload.clone();
            let report = report.clone();
            tokio::task::spawn_blocking(move || announce(reload(), report.as_deref())).await.ok();
        }
    }
}

fn announce(outcome: Result<(), Vec<Error>>, report: Option<&Path>) {
    // The service logs its own failures.
    if outcome.is_ok() {
        tracing::info!("reloaded");
    }

    let Some(path) = report else { return };
    let failures = outcome.err().unwrap_or_default();
    let text: String = failures.iter().map(|cause| format!("{cause}\n")).collect();
    // Whoever waits for the file must not find it half written.
    let unfinished = path.with_added_extension("new");
    if let Err(cause) = fs::write(&unfinished, text).and_then(|()| fs::rename(&unfinished, path)) {
        tracing::error!(%cause, ?path, "cannot write the report of a reload");
    }
}
