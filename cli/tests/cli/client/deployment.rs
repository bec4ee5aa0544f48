//! A table with a mock for each of its shares, and lookups in it whose records are checked.

use std::{process::Command, time::Duration};

use itertools::Itertools;
use pirx::{
    client::{Builder, Client, Connector, Lookup},
    table::Record,
};
use pirx_server::Settings;

use super::mock::Mock;
use crate::support::{Run, Sandbox, repeated_flag, run};

/// A table in which `key-N` has the value N², with a mock for each share.
///
/// The table also has the key `long`, with a long record, and the key `twice`, with two.
pub struct Deployment {
    pub sandbox: Sandbox,
    pub mocks: Vec<Mock>,
}

impl Deployment {
    pub const KEYS: usize = 300;

    /// Builds the table with these `flags` of `pirx build`, and starts its mocks.
    pub fn new(flags: &str) -> Self {
        Self::with_settings(flags, &Settings::default())
    }

    pub fn with_settings(flags: &str, settings: &Settings) -> Self {
        Self::with_records(Self::KEYS, flags, settings)
    }

    pub fn with_records(records: usize, flags: &str, settings: &Settings) -> Self {
        let sandbox = Sandbox::new();
        let long = "x".repeat(300);
        let squares: String = (0..records).map(|n| format!("key-{n},{}\n", n * n)).collect();
        sandbox.write("t.csv", format!("key,value\nlong,{long}\ntwice,1\ntwice,2\n{squares}"));
        sandbox.pirx(&format!("build t.csv --out db {flags}")).succeeds();

        let shares = sandbox.shares("db");
        let mocks =
            shares.iter().map(|share| Mock::start(&sandbox, share, settings.clone())).collect();
        Self { sandbox, mocks }
    }

    /// Replaces these servers with ones that serve another table of the same name.
    pub fn forge(&mut self, servers: &[usize], flags: &str) {
        self.sandbox.write("forged.csv", "key,value\nkey-7,forged\n");
        self.sandbox.pirx(&format!("build forged.csv --name t --out forged {flags}")).succeeds();
        for &server in servers {
            let share = format!("forged/server-{server}");
            self.mocks[server] = Mock::start(&self.sandbox, &share, Settings::default());
        }
    }

    pub fn client(&self) -> Builder {
        // The grace for a server that lags grows with the timeout. On a busy machine an honest mock
        // could outlast the default, and be blamed.
        let network = Connector::default().timeout(Duration::from_secs(240));
        Client::builder(self.mocks.iter().map(|mock| &mock.url)).network(network)
    }

    /// `--server URL` for each mock.
    pub fn server_flags(&self) -> String {
        repeated_flag("--server", self.mocks.iter().map(|mock| &mock.url))
    }

    /// `pirx get LINE` against the mocks, not yet run.
    pub fn command(&self, line: &str) -> Command {
        self.sandbox.command(&format!("get {line} {}", self.server_flags()))
    }

    pub fn get(&self, line: &str) -> Run {
        run(&mut self.command(line))
    }

    /// Asserts that a lookup gave no error and named exactly these servers.
    #[track_caller]
    pub fn assert_blames(&self, lookup: pirx::Result<Lookup>, servers: &[usize]) {
        let faults = lookup.unwrap().faults;
        let is_named = |&i: &usize| faults.iter().any(|fault| fault.server() == self.mocks[i].url);
        let named: Vec<_> = (0..self.mocks.len()).filter(is_named).collect();
        assert_eq!(named, servers, "{faults:#?}");
    }
}

/// Looks up `count` keys and an absent one, and asserts that whatever comes back is right.
#[track_caller]
pub fn look_up(client: Builder, count: usize) -> pirx::Result<Lookup> {
    let numbers = (0..count).map(|i| i * 7 % Deployment::KEYS);
    let keys = numbers.clone().map(|n| format!("key-{n}")).chain(["absent".into()]);
    let lookup = client.build_blocking()?.get(keys)?;

    let found = lookup.records.iter().map(|records| values(records)).collect_vec();
    let expected = numbers.map(|n| vec![(n * n).to_string()]).chain([vec![]]).collect_vec();
    assert_eq!(found, expected);
    Ok(lookup)
}

fn values(records: &[Record]) -> Vec<String> {
    records.iter().map(|record| record.get("value").unwrap().into()).collect()
}

#[track_caller]
pub fn assert_fails(lookup: pirx::Result<Lookup>, cause: &str) {
    let message = lookup.expect_err("this should have failed").to_string();
    assert!(message.contains(cause), "{message:?} does not name {cause:?}");
}
