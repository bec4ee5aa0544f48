//! A publisher of numbered editions, for the tests of those who follow one.

use std::time::Duration;

use itertools::Itertools;

use super::site::MockSite;
use crate::support::{Run, Sandbox, Server, wait_until};

const KEYS: u64 = 3000;
/// Each edition changes a few keys, and this one changes them all, which rebuilds the base.
pub const SWEEPING_EDITION: u64 = 30;
/// How often a follower polls, give or take a quarter.
pub const EVERY: Duration = Duration::from_millis(20);

/// The value of the key `k{key}` in an edition.
pub fn value(key: u64, edition: u64) -> String {
    let changes = if key < 20 { edition } else { edition / SWEEPING_EDITION };
    format!("{changes:040}")
}

/// The publisher of a signed, compact table on two replicas, which it keeps in `db`.
pub struct Publisher {
    pub sandbox: Sandbox,
    pub public_key: String,
}

impl Publisher {
    /// Builds the first edition with these flags.
    pub fn new(flags: &str) -> Self {
        let sandbox = Sandbox::new();
        let public_key = sandbox.keygen("key");
        let publisher = Self { sandbox, public_key };
        publisher.write(1);
        let build =
            format!("build t.csv --layout compact --code replica:n=2 --sign key --out db {flags}");
        publisher.sandbox.pirx(&build).succeeds();
        publisher
    }

    fn write(&self, edition: u64) {
        let rows = (0..KEYS).map(|key| format!("k{key},{}\n", value(key, edition))).join("");
        self.sandbox.write("t.csv", format!("key,value\n{rows}"));
    }

    pub fn publish(&self, edition: u64) -> Run {
        self.write(edition);
        self.sandbox.pirx("update db --from t.csv --sign key").succeeds()
    }

    /// Shows the folder `db` on a web server.
    pub fn start_site(&self) -> MockSite {
        MockSite::start(self.sandbox.path("db"))
    }

    /// The arguments of `serve` that follow one share of `db`, which `source` is a path or URL of.
    pub fn follower_flags(&self, server: usize, source: &str) -> String {
        format!(
            "share-{server} --backend cpu --follow {source}/server-{server} --publisher {} --every {}ms",
            self.public_key,
            EVERY.as_millis()
        )
    }

    /// The command line that installs share 0 of `db` in `share-0`, as a follower would.
    pub fn install_line(&self, source: &str) -> String {
        format!("install {source}/server-0 share-0 --publisher {}", self.public_key)
    }

    /// Makes the two shares trade places, so that a follower is offered the wrong one.
    pub fn swap_shares(&self) {
        self.sandbox.rename("db/server-0", "db/aside");
        self.sandbox.rename("db/server-1", "db/server-0");
        self.sandbox.rename("db/aside", "db/server-1");
    }
}

/// Waits until the newest version that `server` holds has this sequence number.
#[track_caller]
pub fn await_version(server: &Server, sequence: u64) {
    let wanted = format!("\"version\":\"{sequence}-");
    let has_come = wait_until(|| server.get("/v1/databases").contains(&wanted));
    assert!(has_come, "{wanted} never came:\n{}", server.log());
}
