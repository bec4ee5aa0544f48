//! The lookup core, for a package that brings its own I/O, as the JavaScript one does.
//!
//! A [`Session`] makes a [`Machine`] for each lookup, and the package drives it.

use std::{collections::BTreeMap, io::Cursor, sync::Arc, time::Duration};

use serde::Deserialize;

use crate::{
    error::{Result, error},
    lookup::{self, Choices, Config, Merger, Spool, config},
    table::{Key, Manifest},
    transport::Access,
};
pub use crate::{
    lookup::{KEEP_IDLE, Lookup, Merged},
    transport::{Action, Failure, Fault, Machine, Reply, Request, Step, TlsMistake},
};

/// The settings that a config does not hold.
#[derive(Deserialize)]
struct ExtraSettings {
    manifest: Option<String>,
    scheme: Option<String>,
    queries: Option<String>,
    #[serde(default)]
    tokens: BTreeMap<String, String>,
    /// The time for each request, in milliseconds.
    timeout: Option<f64>,
}

/// One client's servers, and what it remembers of them. Answers wait in memory.
pub struct Session {
    core: Arc<lookup::Session>,
    merger: Merger<u32>,
}

impl Session {
    /// Checks the settings and makes a session. `config` is a client's config as JSON, and `options` a JSON
    /// object that may have `manifest`, `scheme`, `queries`, `tokens` and `timeout`, in milliseconds.
    pub fn new(config: &str, options: &str) -> Result<Self> {
        let config = Config::from_json(config)?;
        let ExtraSettings { manifest, scheme, queries, tokens, timeout } = config::parse(options)?;

        let mut access = Access::default();
        for (server, token) in &tokens {
            access.add_token(server, token)?;
        }
        if let Some(milliseconds) = timeout {
            access.set_timeout(timeout_from(milliseconds)?);
        }

        let choices = Choices {
            manifest: manifest.map(Manifest::from_json).transpose()?,
            queries: queries.map(|name| name.parse()).transpose()?.unwrap_or_default(),
            scheme,
            ..config.choices()
        };
        let core = Arc::new(lookup::Session::new(&config.servers, &access, choices, new_spool)?);
        Ok(Self { merger: Merger::new(core.clone()), core })
    }

    /// A machine that looks `keys` up on connections of its own, and ends with a list of one
    /// result. It sends nothing until it advances.
    pub fn start(&self, keys: Vec<String>) -> Machine<Vec<Result<Lookup>>> {
        let session = self.core.clone();
        Machine::new(|io| async { vec![session.look_up(io, keys).await] })
    }

    /// Queues a lookup of `keys` to be merged with others. [`Self::next`] names it by the number `caller`.
    pub fn join(&self, caller: u32, keys: Vec<String>) {
        self.merger.join(caller, keys.iter().map(|key| Key::new(key)).collect());
    }

    /// The next exchange of merged lookups that may begin, without the callers for which `has_left` is true.
    /// Call this until it returns `None`, after each [`Self::join`] and at each [`Action::MakeWay`].
    pub fn next(&self, has_left: impl Fn(&u32) -> bool) -> Option<Merged<u32>> {
        self.merger.next(has_left)
    }
}

fn timeout_from(milliseconds: f64) -> Result<Duration> {
    match Duration::try_from_secs_f64(milliseconds / 1e3) {
        Ok(timeout) if !timeout.is_zero() => Ok(timeout),
        _ => Err(error!(Invalid, "the timeout must be above 0, and is {milliseconds}")),
    }
}

fn new_spool() -> Box<dyn Spool> {
    Box::new(Cursor::new(Vec::new()))
}
