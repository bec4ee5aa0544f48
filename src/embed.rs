//! The lookup core, for a package that brings its own I/O.

use std::{collections::BTreeMap, io::Cursor, sync::Arc, time::Duration};

use serde::Deserialize;

use crate::{
    error::{Result, error},
    lookup::{self, Choices, Config, config},
    table::Manifest,
    transport::Access,
};
pub use crate::{
    lookup::Lookup,
    transport::{Action, Failure, Fault, Machine, Reply, Request, Step},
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
pub struct Session(Arc<lookup::Session>);

impl Session {
    /// Checks a config and the other options, both as JSON.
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
        Ok(Self(Arc::new(session?)))
    }

    /// A lookup, which sends nothing until it advances.
    pub fn start(&self, keys: Vec<String>) -> Machine<Result<Lookup>> {
        Machine::new(|io| self.0.clone().look_up(io, keys))
    }
}
