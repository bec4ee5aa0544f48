//! The gate of a hidden table, which evaluates blinded keys for customers and counts them.
//!
//! A request passes the same [`Front`] as a server's. `routes` then waits for its customer's turn in
//! `turns`, has `bookkeeper` charge it, and evaluates it with a secret from `keyring`. No key is evaluated
//! until its charge is on the disk, so no crash gives one away.

mod bookkeeper;
mod books;
mod keyring;
mod quota;
mod routes;
mod turns;

use std::{num::NonZero, path::PathBuf, sync::Arc, time::Duration};

use bookkeeper::Bookkeeper;
use books::Books;
pub use books::{DailyUsage, read_usage};
use keyring::Keyring;
pub use quota::KeyQuota;
use tokio::{net::TcpListener, task::spawn_blocking};
use turns::Turns;

use crate::{
    Error, Settings,
    front::{Front, Unit},
    quota::Quota,
    tokens::STRONG_CHARS,
};

/// How often the file of secrets is read again.
const SECRETS_INTERVAL: Duration = Duration::from_secs(1);

/// The keys a second that each token may have evaluated again for no charge: about a tenth of a core.
const REPEAT_RATE: usize = 1000;

/// What a gate needs besides a server's [`Settings`].
pub struct GateSettings {
    /// The file of secrets.
    pub secrets: PathBuf,
    /// The folder that holds the counts. It is made if it is missing.
    pub state: PathBuf,
    /// The quota of each token whose line sets none.
    pub quota: Option<KeyQuota>,
    /// The threads that evaluate.
    pub threads: NonZero<usize>,
}

/// A gate. Clones are the same one.
#[derive(Clone)]
pub struct Gate(Arc<GateState>);

/// Everything that a request may need of the running gate.
struct GateState {
    front: Arc<Front>,
    keyring: Keyring,
    turns: Turns,
    bookkeeper: Bookkeeper,
    quota: Option<KeyQuota>,
    /// Holds each token to [`REPEAT_RATE`].
    repeats: Quota,
}

impl Gate {
    /// Reads the secrets and the tokens, and opens the counts. This blocks.
    pub fn open(own: GateSettings, settings: Settings) -> Result<Self, Error> {
        if settings.tokens.is_none() {
            return Err(Error::new("a gate needs tokens, or anyone could try every key"));
        }
        let front = Front::open(settings, Unit::Keys)?;
        warn_of_weak_tokens(&front);
        let keyring = Keyring::open(own.secrets)?;
        let bookkeeper = Bookkeeper::start(Books::open(&own.state)?, front.clone())?;
        Ok(Self(Arc::new(GateState {
            front,
            keyring,
            turns: Turns::new(own.threads),
            bookkeeper,
            quota: own.quota,
            repeats: Quota::new(Some(REPEAT_RATE)),
        })))
    }

    /// Reads the tokens, the TLS files and the secrets again. This blocks, and serving goes on.
    pub fn reload(&self) -> Result<(), Vec<Error>> {
        let outcome = self.0.front.reload(|| self.0.keyring.renew().err().into_iter().collect());
        warn_of_weak_tokens(&self.0.front);
        outcome
    }

    /// Serves on `listener` until `shutdown` completes, and what was admitted is answered.
    pub async fn serve(&self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        tokio::select! {
            () = self.0.front.serve(listener, routes::router(&self.0), shutdown) => {}
            () = self.follow_secrets() => {}
        }
    }

    /// Serves the metrics and the probes on a `listener` of their own, until the future is dropped.
    pub fn serve_metrics(&self, listener: TcpListener) -> impl Future<Output = ()> + use<> {
        self.0.front.serve_operators(listener, routes::for_operators(&self.0))
    }

    /// Keeps the secrets equal to their file, and reports the start of each spell in which that is
    /// unusable. It never ends.
    async fn follow_secrets(&self) {
        let mut was_usable = true;
        loop {
            tokio::time::sleep(SECRETS_INTERVAL).await;
            let state = self.0.clone();
            let Ok(renewed) = spawn_blocking(move || state.keyring.renew()).await else { continue };
            if was_usable && let Err(cause) = &renewed {
                self.0.front.report_reload_failure(cause);
            }
            was_usable = renewed.is_ok();
        }
    }
}

/// A token is all that guards the table, and a wrong guess at one costs nothing.
fn warn_of_weak_tokens(front: &Front) {
    let count = front.credentials.weak_tokens();
    if count > 0 {
        tracing::warn!(count, "tokens of under {STRONG_CHARS} characters may be guessed");
    }
}
