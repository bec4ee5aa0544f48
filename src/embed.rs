//! The lookup core, for a package that brings its own I/O.

use std::{collections::BTreeMap, io::Cursor, sync::Arc, time::Duration};

use serde::Deserialize;

use crate::{
    error::{Result, error},
    lookup::{self, Choices, Config, Merger, config},
    table::{Key, Manifest},
    transport::Access,
};
pub use crate::{
    lookup::{KEEP_IDLE, Lookup, Merged},
    transport::{Action, Failure, Fault, Machine, Reply, Request, Step, TlsMistake},
};

/// What a config does not hold.
#[derive(Deserialize)]
struct Options {
    manifest: Option<String>,
    scheme: Option<String>,
    queries: Option<String>,
    #[serde(default)]
    tokens: BTreeMap<String, String>,
    /// In milliseconds.
    timeout: Option<f64>,
}

/// One client's servers, and what it remembers of them. Answers wait in memory.
pub struct Session(Arc<lookup::Session>, Merger<u32>);

impl Session {
    /// Checks the settings and makes a session. `config` is a client's config as JSON, and `options` a JSON
    /// object that may have `manifest`, `scheme`, `queries`, `tokens` and `timeout`, in milliseconds.
    pub fn new(config: &str, options: &str) -> Result<Self> {
        let config = Config::from_json(config)?;
        let Options { manifest, scheme, queries, tokens, timeout } = config::parse(options)?;
        let mut access = Access::default();
        tokens.iter().try_for_each(|(server, token)| access.add_token(server, token))?;
        if let Some(milliseconds) = timeout {
            let timeout =
                Duration::try_from_secs_f64(milliseconds / 1e3).ok().filter(|time| !time.is_zero());
            access.set_timeout(timeout.ok_or_else(|| {
                error!(Invalid, "the timeout must be above 0, and is {milliseconds}")
            })?);
        }
        let choices = Choices {
            manifest: manifest.map(Manifest::from_json).transpose()?,
            queries: queries.map(|name| name.parse()).transpose()?.unwrap_or_default(),
            scheme,
            ..config.choices()
        };
        let session = lookup::Session::new(&config.servers, &access, choices, || {
            Box::new(Cursor::new(Vec::new()))
        });
        let session = Arc::new(session?);
        Ok(Self(session.clone(), Merger::new(session)))
    }

    /// A machine that looks `keys` up on connections of its own, and ends with a list of one
    /// result. It sends nothing until it advances.
    pub fn start(&self, keys: Vec<String>) -> Machine<Vec<Result<Lookup>>> {
        let session = self.0.clone();
        Machine::new(|io| async { vec![session.look_up(io, keys).await] })
    }

    /// Queues a lookup of `keys` to be merged with others. [`Self::next`] names it by the number `caller`.
    pub fn join(&self, caller: u32, keys: Vec<String>) {
        self.1.join(caller, keys.iter().map(|key| Key::new(key)).collect());
    }

    /// The next exchange of merged lookups that may begin, without the callers for which `has_left` is true.
    /// Call this until it returns `None`, after each [`Self::join`] and at each [`Action::MakeWay`].
    pub fn next(&self, has_left: impl Fn(&u32) -> bool) -> Option<Merged<u32>> {
        self.1.next(has_left)
    }
}
