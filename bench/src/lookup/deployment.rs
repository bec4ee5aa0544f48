//! One table, a process for each of its shares, and real lookups in it.

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    client::{Builder, Client, Stats, blocking},
    code::Code,
    input::{self, Input},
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
    pub folder: TempDir,
    /// What the build took, and each server to start.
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
        let folder = tempfile::tempdir_in(&options.folder)?;
        let (start, input) = (Instant::now(), Input::open(table, &input::Options::default())?);
        let manifest =
            Build::new(input, folder.path()).code(code.clone()).layout(layout).run()?.manifest;
        let build_seconds = start.elapsed().as_secs_f64();
        let serve = |server| {
            let share = folder.path().join(format!("server-{server}"));
            Server::start(
                &options.program,
                &options.device,
                &share,
                &["--max-wait=600", "--trusted-proxy=127.0.0.1"],
            )
        };
        let servers: Vec<_> = (0..code.servers()).map(serve).try_collect()?;
        let start_seconds = (start.elapsed().as_secs_f64() - build_seconds) / servers.len() as f64;
        Ok(Self { servers, layout, manifest, records, folder, build_seconds, start_seconds })
    }

    /// The first size of `options` on its first code, in the compact layout.
    pub fn first(options: &Options) -> Result<Self> {
        let input = tempfile::Builder::new()
            .prefix("table")
            .suffix(".csv")
            .rand_bytes(4)
            .tempfile_in(&options.folder)?;
        sample::write(input.path(), options.records[0])?;
        Self::start(options, input.path(), options.records[0], &options.codes[0], Layout::Compact)
    }

    /// A client that takes `first` for the first server.
    pub fn client(&self, first: std::net::SocketAddr) -> Builder {
        let addresses =
            [first].into_iter().chain(self.servers[1..].iter().map(|server| server.address));
        Client::builder(addresses.map(|address| format!("http://{address}")))
    }

    /// Looks so many random keys up, and compares their records.
    fn look_up(&self, client: &blocking::Client, keys: usize, rng: &mut SmallRng) -> Result<Stats> {
        let ids = (0..keys).map(|_| rng.random_range(0..self.records)).collect_vec();
        let lookup = client.get(ids.iter().copied().map(sample::key))?;
        for (id, records) in ids.into_iter().zip(&lookup.records) {
            let is_right = matches!(&records[..], [Record::Row(cells)]
                if cells.iter().map(|(_, value)| value).join(",") == sample::row(id));
            ensure!(is_right, "a lookup gave the wrong records");
        }
        Ok(lookup.stats)
    }

    /// Repeats one kind of lookup for about `seconds`, by a client that has the manifest already.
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
        let (rng, ours, theirs) =
            (&mut SmallRng::seed_from_u64(3), std::process::id(), self.servers[0].id());
        self.look_up(&client, 1, rng)?;

        let (before, start, mut all) =
            ([ours, theirs].map(cpu_seconds), Instant::now(), Vec::new());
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

    /// What the first server gets in each of so many lookups of one key, with the replies that the
    /// client authenticated.
    pub fn record(&self, lookups: usize, queries: Queries) -> Result<Vec<Exchange>> {
        let tap = Wiretap::start(self.servers[0].address)?;
        let client = self.client(tap.address).queries(queries).build_blocking()?;
        let rng = &mut SmallRng::seed_from_u64(4);
        // Asked together they take a pass or two, and their bytes are the same as if asked apart.
        for keys in [1, lookups] {
            self.look_up(&client, keys, rng)?;
        }
        let posts = tap.posts()?;
        let (query, answer) = (posts[0].queries.len(), posts[0].answers.len());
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
