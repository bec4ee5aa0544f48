//! Lookups over TLS from servers that are some way off, with and without `keep_alive`.

use std::{
    fmt, fs,
    net::SocketAddr,
    path::Path,
    process::Command,
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use pirx::{
    client::{Config, blocking},
    code::Code,
    table::Layout,
};
use serde::Serialize;

use super::{Deployment, Options};
use crate::{
    http::{Link, Server},
    measure::Timing,
    sample,
    table::{self, Target},
};

const THREADS: u64 = 64;
const LOOKUPS: u64 = 15;

/// What lookups over TLS with a delay cost. Each pair of figures is without `keep_alive`, and with it.
#[derive(Serialize)]
pub struct Measured {
    round_trip_ms: f64,
    /// Of `pirx get`, from the start of its process.
    first_round_trips: f64,
    later_round_trips: [f64; 2],
    wire_over_bodies: [f64; 2],
    /// The median with one of three servers silent, over that with none.
    hung_over_healthy: [f64; 2],
    /// Lookups a second from the threads of one client, with the delay and without.
    far_rate: [f64; 2],
    near_rate: [f64; 2],
    /// Without the delay: keys a second in lists of as many, and through the proxy if `dnsperf` is installed.
    list_rate: f64,
    dns_rate: Option<f64>,
}

/// A table of `records` on three replicas, of which most cases ask two.
struct Setting<'a> {
    options: &'a Options,
    deployment: Deployment,
    records: u64,
}

pub fn measure(options: &Options, table: &Path, records: u64) -> Result<Measured> {
    let code = Code::new("replica:n=3", &Default::default())?;
    let mut deployment = Deployment::start(options, table, records, &code, Layout::Compact)?;
    let path = |name: &str| deployment.folder.path().join(name).to_string_lossy().into_owned();
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
    let [cert, key] = ["cert.pem", "key.pem"].map(path);
    fs::write(&cert, issued.cert.pem())?;
    fs::write(&key, issued.signing_key.serialize_pem())?;
    let flags = ["--tls-cert", &cert, "--tls-key", &key];
    let serve = |share| {
        Server::start(
            &options.program,
            &options.device,
            path(&format!("server-{share}")).as_ref(),
            &flags,
        )
    };
    deployment.servers = (0..3).map(serve).try_collect()?;
    Setting { options, deployment, records }.measure()
}

impl Setting<'_> {
    fn measure(&self) -> Result<Measured> {
        let runtime = tokio::runtime::Runtime::new()?;
        let round_trip = self.options.delay;
        let near = self.deployment.servers.iter().map(|server| server.address).collect_vec();
        let links: Vec<Arc<Link>> = near
            .iter()
            .map(|&server| runtime.block_on(Link::start(server, round_trip)))
            .try_collect()?;
        let far = links.iter().map(|link| link.address).collect_vec();
        let trips = |seconds: f64| seconds / round_trip.as_secs_f64();
        let wire = || links.iter().map(|link| link.bytes.load(Relaxed)).sum::<u64>() as f64;

        let later = both(|keep_alive| {
            let client = self.client(&far[..2], keep_alive, 0)?;
            let before = wire();
            let (seconds, bodies) = self.in_turn(&client)?;
            Ok((trips(seconds), (wire() - before) / bodies))
        })?;
        let hung_over_healthy = both(|keep_alive| {
            let client = self.client(&far, keep_alive, 1)?;
            let healthy = self.in_turn(&client)?.0;
            links[2].is_hung.store(true, Relaxed);
            let hung = self.in_turn(&client)?.0;
            links[2].is_hung.store(false, Relaxed);
            Ok(hung / healthy)
        })?;
        Ok(Measured {
            round_trip_ms: 1e3 * round_trip.as_secs_f64(),
            first_round_trips: trips(self.first(&far[..2])?),
            later_round_trips: later.map(|(trips, _)| trips),
            wire_over_bodies: later.map(|(_, wire)| wire),
            hung_over_healthy,
            far_rate: both(|keep_alive| {
                self.rate(&self.client(&far[..2], keep_alive, 0)?, THREADS, 1)
            })?,
            near_rate: both(|keep_alive| {
                self.rate(&self.client(&near[..2], keep_alive, 0)?, THREADS, 1)
            })?,
            list_rate: self.rate(&self.client(&near[..2], true, 0)?, 1, THREADS)?,
            dns_rate: self.dns(&near[..2])?,
        })
    }

    /// Writes a config for these servers, and gives its path.
    fn config(&self, servers: &[SocketAddr]) -> Result<String> {
        let path = self.deployment.folder.path().join("config.json");
        let mut config = Config::default();
        config.servers = servers.iter().map(|address| format!("https://{address}")).collect();
        config.ca = Some("cert.pem".into());
        fs::write(&path, config.to_json())?;
        Ok(path.to_string_lossy().into())
    }

    /// One that has the manifest already.
    fn client(
        &self,
        servers: &[SocketAddr],
        keep_alive: bool,
        tolerate: usize,
    ) -> Result<blocking::Client> {
        let client = Config::read(self.config(servers)?)?
            .builder()
            .keep_alive(keep_alive)
            .tolerate(tolerate)
            .build_blocking()?;
        self.deployment.compare(&client, vec![0])?;
        Ok(client)
    }

    /// A record for each number, far from that of the next.
    fn id(&self, number: u64) -> u64 {
        number * 7919 % self.records
    }

    /// The median seconds of some lookups of one key, and the bytes of all their bodies.
    fn in_turn(&self, client: &blocking::Client) -> Result<(f64, f64)> {
        let all: Vec<_> = (0..LOOKUPS)
            .map(|number| self.deployment.compare(client, vec![self.id(number)]))
            .try_collect()?;
        let seconds = Timing::of(all.iter().map(|stats| stats.elapsed.as_secs_f64()).collect());
        Ok((
            seconds.median,
            all.iter().map(|stats| stats.bytes_up + stats.bytes_down).sum::<u64>() as f64,
        ))
    }

    /// The median seconds of `pirx get`.
    fn first(&self, servers: &[SocketAddr]) -> Result<f64> {
        let config = self.config(servers)?;
        let run = |id| {
            let start = Instant::now();
            let ended = Command::new(&self.options.program)
                .args(["get", &sample::key(id), "--config", &config])
                .output()?;
            ensure!(
                ended.status.success(),
                "pirx get failed: {}",
                String::from_utf8_lossy(&ended.stderr)
            );
            Ok(start.elapsed().as_secs_f64())
        };
        Ok(Timing::of((0..5).map(|number| run(self.id(number))).try_collect()?).median)
    }

    /// Keys a second, from `threads` threads that each ask `client` for lists of `keys` keys.
    fn rate(&self, client: &blocking::Client, threads: u64, keys: u64) -> Result<f64> {
        let start = Instant::now();
        let ask = |thread: u64| {
            let mut count = 0;
            while count == 0 || start.elapsed() < 2 * self.options.duration {
                self.deployment.compare(
                    client,
                    (count..count + keys)
                        .map(|number| self.id(number * threads + thread))
                        .collect(),
                )?;
                count += keys;
            }
            Ok(count)
        };
        let count: Result<u64> = thread::scope(|scope| {
            let threads = (0..threads).map(|thread| scope.spawn(move || ask(thread))).collect_vec();
            threads.into_iter().map(|thread| thread.join().expect("a lookup does not panic")).sum()
        });
        Ok(count? as f64 / start.elapsed().as_secs_f64())
    }

    /// Answers a second through a proxy that keeps none.
    fn dns(&self, servers: &[SocketAddr]) -> Result<Option<f64>> {
        let flags = ["--zone=list.test", "--ttl=0", "--config", &self.config(servers)?];
        let proxy = Server::proxy(&self.options.program, &flags)?;
        let names = self.deployment.folder.path().join("names");
        fs::write(
            &names,
            (0..100_000)
                .map(|number| format!("{}.list.test A\n", sample::key(self.id(number))))
                .join(""),
        )?;
        let seconds = (2 * self.options.duration).max(Duration::from_secs(1)).as_secs();
        let line = format!("-s 127.0.0.1 -p {} -q 128 -l {seconds} -d", proxy.address.port());
        let Ok(ended) = Command::new("dnsperf").args(line.split(' ')).arg(names).output() else {
            return Ok(None);
        };
        let report = String::from_utf8_lossy(&ended.stdout);
        let figure =
            |name| report.lines().find_map(|line| line.trim().strip_prefix(name)).map(str::trim);
        ensure!(
            figure("Response codes:")
                .is_some_and(|codes| codes.starts_with("NOERROR") && !codes.contains(',')),
            "the proxy did not find every name:\n{report}"
        );
        Ok(Some(figure("Queries per second:").context("dnsperf gave no rate")?.parse()?))
    }
}

fn both<T>(mut measure: impl FnMut(bool) -> Result<T>) -> Result<[T; 2]> {
    Ok([measure(false)?, measure(true)?])
}

impl Measured {
    pub fn targets(&self) -> Vec<Target> {
        let always = [
            Target::at_most(
                1.15,
                "a later lookup over TLS, in round trips",
                self.later_round_trips[1],
            ),
            Target::at_most(
                1.4,
                "its bytes on the wire, over its bodies",
                self.wire_over_bodies[1],
            ),
            Target::at_most(
                4.5,
                "a first pirx get over TLS, in round trips",
                self.first_round_trips,
            ),
            Target::at_most(
                1.5,
                "the median with a server hung, over healthy",
                self.hung_over_healthy[1],
            ),
        ];
        let dns = self.dns_rate.map(|rate| {
            Target::at_least(0.7, "dnsperf through the proxy, over lists", rate / self.list_rate)
        });
        always.into_iter().chain(dns).collect()
    }
}

impl fmt::Display for Measured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = [
            ("a later lookup, in round trips", self.later_round_trips),
            ("bytes on the wire, over bodies", self.wire_over_bodies),
            ("one server of three hung, over healthy", self.hung_over_healthy),
            ("64 threads, lookups a second", self.far_rate),
            ("the same without the delay", self.near_rate),
        ];
        let lines =
            lines.into_iter().map(|(what, [plain, kept])| format!("{what}|{plain:.2}|{kept:.2}"));
        writeln!(f)?;
        table::write_lines(
            f,
            &format!("over TLS, {} ms away|plain|keep_alive", self.round_trip_ms),
            lines,
            1,
        )?;
        let dns =
            self.dns_rate.map_or("install dnsperf to measure".into(), |rate| format!("{rate:.0}"));
        writeln!(
            f,
            "Keys a second in lists of {THREADS}: {:.0}. Through the proxy's DNS: {dns}.",
            self.list_rate
        )
    }
}
