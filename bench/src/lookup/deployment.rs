//! One table, a process for each of its shares, and real lookups in it.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    client::{Builder, Client, Connector, Stats, blocking},
    code::Code,
    engine::Device,
    input::{self, Input},
    internal::ManifestExt,
    scheme::Queries,
    store::Build,
    table::{Layout, Manifest, Record},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use tempfile::TempDir;

use super::{Options, report::Cost};
use crate::{
    http::{Exchange, Server, Wiretap},
    machine::cpu_seconds,
    measure::Timing,
    sample,
};

pub struct Deployment {
    pub servers: Vec<Server>,
    pub layout: Layout,
    pub manifest: Manifest,
    records: u64,
    /// Makes the record with a given number, as its cells with commas between and the key first.
    pub row: fn(u64) -> String,
    pub folder: TempDir,
    /// The seconds that the build took. `start_seconds` is the mean that a server took to start.
    pub build_seconds: f64,
    pub start_seconds: f64,
}

impl Deployment {
    pub fn start(
        options: &Options,
        table: &Path,
        records: u64,
        code: &Code,
        layout: Layout,
    ) -> Result<Self> {
        Self::start_with(options, records, |out| {
            let input = Input::open(table, &input::Options::default())?;
            Ok(Build::new(input, out).code(code.clone()).layout(layout).run()?.manifest)
        })
    }

    /// Serves what `build` writes into the folder that it is given.
    pub fn start_with(
        options: &Options,
        records: u64,
        build: impl FnOnce(&Path) -> Result<Manifest>,
    ) -> Result<Self> {
        Self::start_on(options, |_| &options.device, records, build)
    }

    /// Does as [`Self::start_with`], with each server on the device that `device_of` gives for its number.
    pub fn start_on<'a>(
        options: &Options,
        device_of: impl Fn(usize) -> &'a Device,
        records: u64,
        build: impl FnOnce(&Path) -> Result<Manifest>,
    ) -> Result<Self> {
        let folder = tempfile::tempdir_in(&options.folder)?;
        let start = Instant::now();
        let manifest = build(folder.path())?;
        let build_seconds = start.elapsed().as_secs_f64();
        let serve = |server| {
            let share = folder.path().join(format!("server-{server}"));
            let flags = ["--max-wait=600", "--trusted-proxy=127.0.0.1"];
            Server::start(&options.program, device_of(server), &share, &flags)
        };
        let servers: Vec<_> = (0..manifest.code().servers()).map(serve).try_collect()?;
        let start_seconds = (start.elapsed().as_secs_f64() - build_seconds) / servers.len() as f64;
        let layout = manifest.layout();
        let row = sample::row;
        Ok(Self { servers, layout, manifest, records, row, folder, build_seconds, start_seconds })
    }

    /// The bytes of one share.
    pub fn share_bytes(&self) -> f64 {
        (self.manifest.table_bytes() / self.manifest.code().dimension() as u64) as f64
    }

    /// Builds and serves a compact table, of the first size in `options` and on its first code.
    pub fn first(options: &Options) -> Result<Self> {
        let input = tempfile::Builder::new()
            .prefix("table")
            .suffix(".csv")
            .rand_bytes(4)
            .tempfile_in(&options.folder)?;
        sample::write(input.path(), options.records[0])?;
        Self::start(options, input.path(), options.records[0], &options.codes[0], Layout::Compact)
    }

    /// A builder of a client that reaches the first server at the address `first`, such as a relay's.
    pub fn client(&self, first: std::net::SocketAddr) -> Builder {
        self.client_of(first, self.servers.len())
    }

    fn client_of(&self, first: std::net::SocketAddr, servers: usize) -> Builder {
        let patient = Connector::default().timeout(Duration::from_secs(600));
        let addresses =
            [first].into_iter().chain(self.servers[1..servers].iter().map(|server| server.address));
        Client::builder(addresses.map(|address| format!("http://{address}"))).network(patient)
    }

    /// Looks up `keys` random keys, and compares their records.
    fn look_up(&self, client: &blocking::Client, keys: usize, rng: &mut SmallRng) -> Result<Stats> {
        self.compare(client, (0..keys).map(|_| rng.random_range(0..self.records)).collect())
    }

    /// Has `client` look up the records numbered `ids`, and fails if any is wrong. Numbers past the
    /// table's last must be absent.
    pub fn compare(&self, client: &blocking::Client, ids: Vec<u64>) -> Result<Stats> {
        let key = |&id: &u64| (self.row)(id).split(',').take(1).collect::<String>();
        let lookup = client.get(ids.iter().map(key))?;
        for (id, records) in ids.into_iter().zip(&lookup.records) {
            let is_right = match &records[..] {
                [Record::Row(cells)] => {
                    cells.iter().map(|(_, value)| value).join(",") == (self.row)(id)
                }
                others => others.is_empty() && id >= self.records,
            };
            ensure!(is_right, "a lookup gave the wrong records");
        }
        Ok(lookup.stats)
    }

    /// Measures a lookup of `keys` random keys by the kind `queries`, private against `collude`
    /// servers. It is repeated for about `seconds`, by a client that has the manifest already.
    pub fn cost(
        &self,
        keys: usize,
        queries: Queries,
        collude: usize,
        seconds: f64,
    ) -> Result<Cost> {
        let client = self
            .client(self.servers[0].address)
            .queries(queries)
            .collude(collude)
            .build_blocking()?;
        let rng = &mut SmallRng::seed_from_u64(3);
        let ours = std::process::id();
        let theirs = self.servers[0].id();
        self.look_up(&client, 1, rng)?;

        let before = [ours, theirs].map(cpu_seconds);
        let start = Instant::now();
        let mut all = Vec::new();
        while all.is_empty() || start.elapsed().as_secs_f64() < seconds {
            all.push(self.look_up(&client, keys, rng)?);
        }
        let each = |process, before: Option<f64>| {
            Some(1e3 * (cpu_seconds(process)? - before?) / all.len() as f64)
        };
        let latency = Timing::of(all.iter().map(|stats| stats.elapsed.as_secs_f64()).collect());
        Ok(Cost {
            layout: self.layout.to_string(),
            keys,
            collude,
            asked: queries.to_string(),
            queries: all[0].queries.to_string(),
            bytes_up: all[0].bytes_up,
            bytes_down: all[0].bytes_down,
            latency_ms: 1e3 * latency.median,
            client_cpu_ms: each(ours, before[0]),
            server_cpu_ms: each(theirs, before[1]),
        })
    }

    /// Records what the first server gets in `lookups` lookups of one key by the kind `queries`,
    /// with the replies that the client authenticated.
    pub fn record(&self, lookups: usize, queries: Queries) -> Result<Vec<Exchange>> {
        let tap = Wiretap::start(self.servers[0].address)?;
        // Point queries need only two replicas, which would otherwise take turns.
        let is_pair = queries == Queries::Point && self.manifest.code().dimension() == 1;
        let servers = if is_pair { 2 } else { self.servers.len() };
        let client = self.client_of(tap.address, servers).queries(queries).build_blocking()?;
        let rng = &mut SmallRng::seed_from_u64(4);
        // Asked together they take a pass or two, and their bytes are the same as if asked apart.
        for keys in [1, lookups] {
            self.look_up(&client, keys, rng)?;
        }
        let posts = tap.posts()?;
        let query = posts[0].queries.len();
        let answer = posts[0].answers.len();
        let exchanges = posts[1..].iter().flat_map(|post| {
            let pairs = post.queries.chunks(query).zip(post.answers.chunks(answer));
            pairs.map(|(query, answer)| Exchange::new(&post.path, &[query], answer))
        });
        let exchanges = exchanges.collect_vec();
        ensure!(
            exchanges.len() == lookups,
            "on this code a lookup is not one request to each server"
        );
        Ok(exchanges)
    }
}
