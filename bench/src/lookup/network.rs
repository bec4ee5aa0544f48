//! Lookups over TLS from servers that are some way off, with and without `keep_alive`.
//!
//! Three replicas run on loopback. A [`Link`] before each adds the delay, counts the bytes, and can
//! go silent. The *near* cases ask the servers directly, and the *far* ones ask through the links.

use std::{
    fmt, fs,
    net::SocketAddr,
    path::Path,
    process::Command,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use pirx::{
    client::{Config, blocking},
    code::Code,
    input::{self, Input},
    store::Build,
    table::Layout,
};
use serde::{Serialize, Serializer};

use super::{Deployment, Options};
use crate::{
    http::{Link, Server},
    measure::Timing,
    sample,
    table::{self, Target},
};

/// The threads that share one client, where a rate is measured.
const THREADS: u64 = 64;
/// The lookups, one after another, of which a median is taken.
const LOOKUPS: u64 = 15;

/// What lookups over TLS with a delay cost.
#[derive(Serialize)]
pub struct NetworkCosts {
    round_trip_ms: f64,
    /// The time of `pirx get`, from the start of its process.
    first_round_trips: f64,
    /// The time of a lookup by a client that has the manifest.
    later_round_trips: ByConnections,
    /// The bytes that such a lookup puts on the wire, over those of its bodies.
    wire_over_bodies: ByConnections,
    /// The median time with one of three servers silent, over that with none.
    hung_over_healthy: ByConnections,
    /// Lookups a second from the threads of one client, with the delay.
    far_rate: ByConnections,
    /// The same without the delay.
    near_rate: ByConnections,
    /// Keys a second from one thread that asks for lists of [`THREADS`] keys, without the delay.
    list_rate: f64,
    /// Answers a second through the proxy, without the delay, if `dnsperf` is installed.
    dns_rate: Option<f64>,
}

/// Whether a client opens connections for each lookup, or has `keep_alive`.
#[derive(Clone, Copy, PartialEq)]
enum Connections {
    Fresh,
    Kept,
}

/// A figure for each kind of [`Connections`]. In JSON it is an array of the two.
#[derive(Clone, Copy)]
struct ByConnections {
    fresh: f64,
    kept: f64,
}

impl ByConnections {
    fn measure(figure: impl Fn(Connections) -> Result<f64>) -> Result<Self> {
        Ok(Self { fresh: figure(Connections::Fresh)?, kept: figure(Connections::Kept)? })
    }
}

impl Serialize for ByConnections {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        [self.fresh, self.kept].serialize(serializer)
    }
}

/// What a lookup costs a client that has the manifest.
struct LaterLookup {
    round_trips: f64,
    wire_over_bodies: f64,
}

/// What [`LOOKUPS`] lookups of one key took.
struct InTurn {
    median_seconds: f64,
    /// The bytes of all their queries and answers.
    body_bytes: u64,
}

/// A table of `records` on three replicas, of which most cases ask two.
struct TlsServers<'a> {
    options: &'a Options,
    deployment: Deployment,
    records: u64,
}

/// Serves the CSV file `table`, which has `records` rows, and measures lookups in it.
pub fn measure(options: &Options, table: &Path, records: u64) -> Result<NetworkCosts> {
    TlsServers::start(options, table, records)?.measure()
}

impl<'a> TlsServers<'a> {
    /// Builds the table, and serves it with a certificate made for the occasion.
    fn start(options: &'a Options, table: &Path, records: u64) -> Result<Self> {
        let code = Code::new("replica:n=3", &Default::default())?;
        // The table suits DNS, which would otherwise look up three spellings of each key.
        let mut reading = input::Options::default();
        reading.ignore_case = true;
        let mut deployment = Deployment::start_with(options, records, |out| {
            let build = Build::new(Input::open(table, &reading)?, out);
            Ok(build.code(code).layout(Layout::Compact).run()?.manifest)
        })?;
        let folder = deployment.folder.path();

        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
        let cert = folder.join("cert.pem").to_string_lossy().into_owned();
        let key = folder.join("key.pem").to_string_lossy().into_owned();
        fs::write(&cert, issued.cert.pem())?;
        fs::write(&key, issued.signing_key.serialize_pem())?;

        let flags = ["--tls-cert", &cert, "--tls-key", &key];
        let serve = |server| {
            let share = folder.join(format!("server-{server}"));
            Server::start(&options.program, &options.device, &share, &flags)
        };
        deployment.servers = (0..3).map(serve).try_collect()?;
        Ok(Self { options, deployment, records })
    }

    fn measure(&self) -> Result<NetworkCosts> {
        let runtime = tokio::runtime::Runtime::new()?;
        let mut links = Vec::new();
        for server in &self.deployment.servers {
            links.push(runtime.block_on(Link::start(server.address, self.options.delay))?);
        }
        let near = self.deployment.servers[..2].iter().map(|server| server.address).collect_vec();
        let far = addresses(&links[..2]);

        let fresh = self.later_lookup(&links[..2], Connections::Fresh)?;
        let kept = self.later_lookup(&links[..2], Connections::Kept)?;
        let hung_over_healthy =
            ByConnections::measure(|connections| self.hung_over_healthy(&links, connections))?;
        Ok(NetworkCosts {
            round_trip_ms: 1e3 * self.options.delay.as_secs_f64(),
            first_round_trips: self.round_trips(self.time_command(&far)?),
            later_round_trips: ByConnections { fresh: fresh.round_trips, kept: kept.round_trips },
            wire_over_bodies: ByConnections {
                fresh: fresh.wire_over_bodies,
                kept: kept.wire_over_bodies,
            },
            hung_over_healthy,
            far_rate: self.threaded_rates(&far)?,
            near_rate: self.threaded_rates(&near)?,
            list_rate: self.rate(&self.client(&near, Connections::Kept, 0)?, 1, THREADS)?,
            dns_rate: self.dns_rate(&near)?,
        })
    }

    fn later_lookup(&self, links: &[Arc<Link>], connections: Connections) -> Result<LaterLookup> {
        let wire_bytes = || links.iter().map(|link| link.bytes()).sum::<u64>();
        let client = self.client(&addresses(links), connections, 0)?;
        let before = wire_bytes();
        let lookups = self.in_turn(&client)?;
        Ok(LaterLookup {
            round_trips: self.round_trips(lookups.median_seconds),
            wire_over_bodies: (wire_bytes() - before) as f64 / lookups.body_bytes as f64,
        })
    }

    /// How many times longer a lookup that tolerates one fault takes while the third server is silent.
    fn hung_over_healthy(&self, links: &[Arc<Link>], connections: Connections) -> Result<f64> {
        let client = self.client(&addresses(links), connections, 1)?;
        let healthy = self.in_turn(&client)?;
        links[2].hang();
        let hung = self.in_turn(&client)?;
        links[2].resume();
        Ok(hung.median_seconds / healthy.median_seconds)
    }

    /// Lookups a second from [`THREADS`] threads that share one client.
    fn threaded_rates(&self, servers: &[SocketAddr]) -> Result<ByConnections> {
        ByConnections::measure(|connections| {
            self.rate(&self.client(servers, connections, 0)?, THREADS, 1)
        })
    }

    fn round_trips(&self, seconds: f64) -> f64 {
        seconds / self.options.delay.as_secs_f64()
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

    /// A client of `servers` that has made one lookup, and so has the manifest already.
    fn client(
        &self,
        servers: &[SocketAddr],
        connections: Connections,
        tolerate: usize,
    ) -> Result<blocking::Client> {
        let client = Config::read(self.config(servers)?)?
            .builder()
            .keep_alive(connections == Connections::Kept)
            .tolerate(tolerate)
            .build_blocking()?;
        self.deployment.compare(&client, vec![0])?;
        Ok(client)
    }

    /// The record that lookup `number` asks for. A prime stride spreads them over the table.
    fn id(&self, number: u64) -> u64 {
        number * 7919 % self.records
    }

    /// Has `client` make [`LOOKUPS`] lookups of one key, one after another.
    fn in_turn(&self, client: &blocking::Client) -> Result<InTurn> {
        let mut seconds = Vec::new();
        let mut body_bytes = 0;
        for number in 0..LOOKUPS {
            let stats = self.deployment.compare(client, vec![self.id(number)])?;
            seconds.push(stats.elapsed.as_secs_f64());
            body_bytes += stats.bytes_up + stats.bytes_down;
        }
        Ok(InTurn { median_seconds: Timing::of(seconds).median, body_bytes })
    }

    /// The median seconds of five runs of `pirx get`.
    fn time_command(&self, servers: &[SocketAddr]) -> Result<f64> {
        let config = self.config(servers)?;
        let mut seconds = Vec::new();
        for number in 0..5 {
            let start = Instant::now();
            let ended = Command::new(&self.options.program)
                .args(["get", &sample::key(self.id(number)), "--config", &config])
                .output()?;
            let notes = String::from_utf8_lossy(&ended.stderr);
            ensure!(ended.status.success(), "pirx get failed: {notes}");
            seconds.push(start.elapsed().as_secs_f64());
        }
        Ok(Timing::of(seconds).median)
    }

    /// Keys a second, from `threads` threads that each ask `client` for lists of `keys` keys.
    fn rate(&self, client: &blocking::Client, threads: u64, keys: u64) -> Result<f64> {
        let start = Instant::now();
        let ask = |thread: u64| {
            let mut count = 0;
            while count == 0 || start.elapsed() < 2 * self.options.duration {
                let ids = (count..count + keys).map(|number| self.id(number * threads + thread));
                self.deployment.compare(client, ids.collect())?;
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

    /// Answers a second through a proxy that caches none, or `None` if `dnsperf` cannot be run.
    fn dns_rate(&self, servers: &[SocketAddr]) -> Result<Option<f64>> {
        let flags = ["--zone=list.test", "--ttl=0", "--config", &self.config(servers)?];
        let proxy = Server::proxy(&self.options.program, &flags)?;
        let names = self.deployment.folder.path().join("names");
        let keys = (0..100_000).map(|number| sample::key(self.id(number)));
        fs::write(&names, keys.map(|key| format!("{key}.list.test A\n")).join(""))?;

        let seconds = (2 * self.options.duration).max(Duration::from_secs(1)).as_secs();
        let line = format!("-s 127.0.0.1 -p {} -q 128 -l {seconds} -d", proxy.address.port());
        let Ok(ended) = Command::new("dnsperf").args(line.split(' ')).arg(names).output() else {
            return Ok(None);
        };
        read_dnsperf(&String::from_utf8_lossy(&ended.stdout)).map(Some)
    }
}

fn addresses(links: &[Arc<Link>]) -> Vec<SocketAddr> {
    links.iter().map(|link| link.address).collect()
}

/// The queries a second in a `report` of `dnsperf`. It fails unless every name was found.
fn read_dnsperf(report: &str) -> Result<f64> {
    let figure =
        |name| report.lines().find_map(|line| line.trim().strip_prefix(name)).map(str::trim);
    let codes = figure("Response codes:").unwrap_or_default();
    ensure!(
        codes.starts_with("NOERROR") && !codes.contains(','),
        "the proxy did not find every name:\n{report}"
    );
    Ok(figure("Queries per second:").context("dnsperf gave no rate")?.parse()?)
}

impl NetworkCosts {
    pub fn targets(&self) -> Vec<Target> {
        let later = self.later_round_trips.kept;
        let wire = self.wire_over_bodies.kept;
        let first = self.first_round_trips;
        let hung = self.hung_over_healthy.kept;
        let mut targets = vec![
            Target::at_most(1.15, "a later lookup over TLS, in round trips", later),
            Target::at_most(1.4, "its bytes on the wire, over its bodies", wire),
            Target::at_most(4.5, "a first pirx get over TLS, in round trips", first),
            Target::at_most(1.5, "the median with a server hung, over healthy", hung),
        ];
        if let Some(rate) = self.dns_rate {
            let ratio = rate / self.list_rate;
            targets.push(Target::at_least(0.7, "dnsperf through the proxy, over lists", ratio));
        }
        targets
    }
}

impl fmt::Display for NetworkCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line =
            |what: &str, ByConnections { fresh, kept }| format!("{what}|{fresh:.2}|{kept:.2}");
        let lines = [
            line("a later lookup, in round trips", self.later_round_trips),
            line("bytes on the wire, over bodies", self.wire_over_bodies),
            line("one server of three hung, over healthy", self.hung_over_healthy),
            line("64 threads, lookups a second", self.far_rate),
            line("the same without the delay", self.near_rate),
        ];
        let head = format!("over TLS, {} ms away|plain|keep_alive", self.round_trip_ms);
        writeln!(f)?;
        table::write_lines(f, &head, lines.into_iter(), 1)?;

        let dns = match self.dns_rate {
            Some(rate) => format!("{rate:.0}"),
            None => "install dnsperf to measure".into(),
        };
        writeln!(
            f,
            "Keys a second in lists of {THREADS}: {:.0}. Through the proxy's DNS: {dns}.",
            self.list_rate
        )
    }
}
