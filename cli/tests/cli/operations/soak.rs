//! A stream of lookups, while one server at a time suffers a mishap.
//!
//! Each round has every mishap once, in a random order. There is one round, and then more until
//! the seconds in `PIRX_SOAK` have passed.

use std::{
    env,
    sync::mpsc::{self, Receiver},
    time::{Duration, Instant},
};

use itertools::Itertools;
use pirx::client::{Client, blocking};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use rustix::process::Signal;

use crate::support::{
    PUBLISHED_KEYS, Sandbox, Server, next_lookup, publish, published, while_repeating,
};

const BUILD_FLAGS: &str = "--layout compact";

#[derive(Debug, Clone, Copy)]
enum Mishap {
    Kill,
    Hang,
    Restart,
    Update,
    DamagedUpdate,
}

/// What follows each value in the version that has this sequence number.
fn mark(sequence: u64) -> String {
    if sequence == 1 { String::new() } else { format!("v{sequence}") }
}

/// Looks up `k{key}`, checks what it finds, and returns the sequence number of the version used.
fn look_up(client: &blocking::Client, key: usize) -> u64 {
    let lookup = client.get([format!("k{key}")]).unwrap();
    let sequence = lookup.manifest.sequence();
    let values = lookup.records[0].iter().map(|record| record.get("value").unwrap()).collect_vec();
    if key < PUBLISHED_KEYS {
        assert_eq!(values, [format!("{key}{}", mark(sequence))]);
    } else {
        assert!(values.is_empty(), "{values:?}");
    }
    sequence
}

/// The servers under test, and what is needed to do them harm.
struct Soak {
    servers: Vec<Server>,
    sandbox: Sandbox,
    /// The sequence number that each lookup of the stream used.
    lookups: Receiver<u64>,
    /// The sequence number of the newest version.
    sequence: u64,
    rng: StdRng,
}

impl Soak {
    fn round(&mut self) {
        use Mishap::*;
        let mut mishaps = [Kill, Hang, Restart, Update, DamagedUpdate];
        mishaps.shuffle(&mut self.rng);
        for mishap in mishaps {
            let victim = self.rng.random_range(0..self.servers.len());
            match mishap {
                Kill => self.restart(victim, Signal::KILL),
                Hang => self.hang(victim),
                Restart => self.restart(victim, Signal::TERM),
                Update => self.update(),
                DamagedUpdate => self.update_with_damage(victim),
            }
            let used = next_lookup(&self.lookups);
            assert_eq!(used, self.sequence, "after {mishap:?} of server {victim}");
        }
    }

    /// Ends a server with `signal`, and starts it again once a lookup has done without it.
    fn restart(&mut self, victim: usize, signal: Signal) {
        let server = &mut self.servers[victim];
        server.signal(signal);
        server.wait();
        next_lookup(&self.lookups);
        *server = self.sandbox.serve_again(server, &format!("db/server-{victim} --backend cpu"));
    }

    /// Freezes a server until a lookup has done without it.
    fn hang(&self, victim: usize) {
        self.servers[victim].signal(Signal::STOP);
        next_lookup(&self.lookups);
        self.servers[victim].signal(Signal::CONT);
    }

    fn publish(&mut self) {
        self.sequence += 1;
        publish(&self.sandbox, &mark(self.sequence), BUILD_FLAGS);
    }

    fn update(&mut self) {
        self.publish();
        for server in &self.servers {
            server.reload("now serving");
        }
    }

    /// Publishes a version whose header is cut short for one server, even across a restart.
    fn update_with_damage(&mut self, victim: usize) {
        self.publish();
        let header = format!("db/server-{victim}/share.json");
        let whole = self.sandbox.read(&header);
        self.sandbox.write(&header, &whole[..self.rng.random_range(0..whole.len() - 2)]);
        for (number, server) in self.servers.iter().enumerate() {
            server.reload(if number == victim { "cannot reload" } else { "now serving" });
        }
        self.restart(victim, Signal::TERM);
        assert_eq!(next_lookup(&self.lookups), self.sequence);

        self.sandbox.write(&header, whole);
        self.servers[victim].reload("now serving");
    }
}

#[test]
fn no_lookup_fails_or_is_wrong_through_any_one_mishap() {
    let seconds = env::var("PIRX_SOAK").map_or(0, |seconds| seconds.parse().unwrap());
    let sandbox = published(BUILD_FLAGS);
    let servers = sandbox.serve_all("db", "cpu");
    let client =
        Client::builder(servers.iter().map(Server::url)).tolerate(1).build_blocking().unwrap();
    let (sender, lookups) = mpsc::channel();
    let mut soak = Soak { servers, sandbox, lookups, sequence: 1, rng: StdRng::seed_from_u64(1) };

    // The stream owns the sender, so a lookup that panics ends any wait for the next one.
    let mut key = 0;
    let stream = move || {
        sender.send(look_up(&client, key)).unwrap();
        // About one key in ten is absent.
        key = (key + 7) % (PUBLISHED_KEYS + 30);
    };
    while_repeating(stream, || {
        let end = Instant::now() + Duration::from_secs(seconds);
        soak.round();
        while Instant::now() < end {
            soak.round();
        }
    });
}
