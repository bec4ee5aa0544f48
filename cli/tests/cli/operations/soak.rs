//! A stream of lookups, while one server at a time suffers something.

use std::{
    env,
    sync::{
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use pirx::client::Client;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use rustix::process::Signal;

use crate::{
    operations::{publish, published},
    support::Server,
};

#[derive(Debug, Clone, Copy)]
enum Mishap {
    Kill,
    Hang,
    Restart,
    Update,
    DamagedUpdate,
}

/// Says that the mishaps are over, even if one of them panics.
struct Over<'a>(&'a AtomicBool);

impl Drop for Over<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn no_lookup_fails_or_is_wrong_through_any_one_mishap() {
    use Mishap::*;
    let seconds = env::var("PIRX_SOAK").map_or(0, |seconds| seconds.parse().unwrap());
    let sandbox = published("--layout compact");
    let mut servers = sandbox.serve_all("db", "cpu");
    let client =
        Client::builder(servers.iter().map(Server::url)).tolerate(1).build_blocking().unwrap();
    let is_over = AtomicBool::new(false);
    let count = AtomicUsize::new(0);
    let (done, lookups) = mpsc::channel();
    // Two more end, so one began after now, and none from before now is left.
    let settle = || {
        lookups.try_iter().for_each(drop);
        lookups.iter().nth(1).expect("a lookup failed")
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let done = done;
            while !is_over.load(Relaxed) {
                let key = count.fetch_add(7, Relaxed) % 330;
                let lookup = client.get([format!("k{key}")]).unwrap();
                let sequence = lookup.manifest.sequence();
                let mark = if sequence == 1 { String::new() } else { format!("v{sequence}") };
                let values: Vec<_> =
                    lookup.records[0].iter().flat_map(|r| r.get("value")).collect();
                assert_eq!(values, Vec::from_iter((key < 300).then(|| format!("{key}{mark}"))));
                done.send(sequence).unwrap();
            }
        });
        let _over = Over(&is_over);
        let mut rng = StdRng::seed_from_u64(1);
        let mut sequence = 1;
        let start = Instant::now();
        while sequence == 1 || start.elapsed() < Duration::from_secs(seconds) {
            let mut mishaps = [Kill, Hang, Restart, Update, DamagedUpdate];
            mishaps.shuffle(&mut rng);
            for mishap in mishaps {
                let victim = rng.random_range(0..servers.len());
                let share = format!("db/server-{victim}");
                let restart = |server: &mut Server, signal| {
                    server.signal(signal);
                    server.wait();
                    settle();
                    *server = sandbox.serve_again(server, &format!("{share} --backend cpu"));
                };
                if let Update | DamagedUpdate = mishap {
                    sequence += 1;
                    publish(&sandbox, &format!("v{sequence}"), "--layout compact");
                }
                match mishap {
                    Kill => restart(&mut servers[victim], Signal::KILL),
                    Restart => restart(&mut servers[victim], Signal::TERM),
                    Hang => {
                        servers[victim].signal(Signal::STOP);
                        settle();
                        servers[victim].signal(Signal::CONT);
                    }
                    Update => servers.iter().for_each(|server| server.reload("now serving")),
                    DamagedUpdate => {
                        let header = format!("{share}/share.json");
                        let whole = sandbox.read(&header);
                        sandbox.write(&header, &whole[..rng.random_range(0..whole.len() - 2)]);
                        for (number, server) in servers.iter().enumerate() {
                            server.reload(if number == victim {
                                "cannot reload"
                            } else {
                                "now serving"
                            });
                        }
                        restart(&mut servers[victim], Signal::TERM);
                        assert_eq!(settle(), sequence);
                        sandbox.write(&header, whole);
                        servers[victim].reload("now serving");
                    }
                }
                assert_eq!(settle(), sequence, "after {mishap:?} of server {victim}");
            }
        }
    });
}
