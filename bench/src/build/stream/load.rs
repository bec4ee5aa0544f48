//! Operators on default settings, under a change each second: their rate of lookups, and how soon a
//! change shows.

use std::{
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use serde::Serialize;

use super::publisher::{Publisher, Stream};
use crate::{
    http::{Exchange, Server, Traffic, Wiretap, drive},
    lookup::{CONNECTIONS, Deployment, Options, TURNS},
    measure::Timing,
};

/// The lookups that are recorded, to be sent round and round.
const RECORDED: u64 = 32;
/// The changes that are timed on their way to a client.
const TIMED_CHANGES: usize = 8;
/// The time between that client's lookups.
const LOOKUP_PERIOD: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Serialize)]
pub struct LoadCosts {
    /// The lookups a second of one server, on a table that has never changed and on one that does.
    pub rate_at_rest: f64,
    pub rate_under_changes: f64,
    /// The longest from sending a change until a client that keeps its connections has read it.
    pub visible_seconds: f64,
}

/// Has followers serve the `changing` table in place of its servers, and compares it with the `resting` one.
pub fn measure(
    options: &Options,
    publisher: &mut Publisher,
    mut changing: Deployment,
    resting: &Deployment,
) -> Result<LoadCosts> {
    let mut stream = publisher.stream(changing.folder.path(), &[])?;
    stream.change()?;
    let shares = tempfile::tempdir_in(&options.folder)?;
    let key = changing.manifest.publisher().context("the table is not signed")?;
    for (number, server) in changing.servers.iter_mut().enumerate() {
        let name = format!("server-{number}");
        let follow = format!("--follow={}", changing.folder.path().join(&name).display());
        let flags = [&follow, &format!("--publisher={key}"), "--max-wait=600"];
        *server =
            Server::start(&options.program, &options.device, &shares.path().join(name), &flags)?;
    }
    let visible_seconds = time_changes(&mut stream, &changing)?;

    // The two take turns, so that both meet the same noise.
    let mut at_rest = Vec::new();
    let mut under_changes = Vec::new();
    for _ in 0..TURNS {
        under_changes.push(thread::scope(|scope| {
            let turn = scope.spawn(|| rate(options, &changing));
            while !turn.is_finished() {
                stream.change()?;
            }
            turn.join().expect("a turn does not panic")
        })?);
        // The followers have the last change before the other table's turn begins.
        thread::sleep(Duration::from_secs(2));
        at_rest.push(rate(options, resting)?);
    }
    // The followers must end before their folders go.
    changing.servers.clear();
    Ok(LoadCosts {
        rate_at_rest: Timing::of(at_rest).median,
        rate_under_changes: Timing::of(under_changes).median,
        visible_seconds,
    })
}

/// The most seconds that any of a few changes takes to reach a client of `table`. No lookup may fail.
fn time_changes(stream: &mut Stream, table: &Deployment) -> Result<f64> {
    let client = table.client(table.servers[0].address).keep_alive(true).build_blocking()?;
    let (sender, changes) = mpsc::channel::<(Instant, String)>();
    let watch = move || {
        let mut longest = Duration::ZERO;
        for (sent, key) in changes {
            while client.get([&key])?.records[0].is_empty() {
                ensure!(sent.elapsed() < PATIENCE, "a change never reached the client");
                thread::sleep(LOOKUP_PERIOD);
            }
            longest = longest.max(sent.elapsed());
        }
        Ok(longest.as_secs_f64())
    };

    let watcher = thread::spawn(watch);
    for _ in 0..TIMED_CHANGES {
        let sent = Instant::now();
        // If the watcher has ended, it says why below.
        sender.send((sent, stream.change()?.added)).ok();
    }
    drop(sender);
    watcher.join().expect("the watcher does not panic")
}

/// The lookups a second that the first server of `table` answers, in one turn.
fn rate(options: &Options, table: &Deployment) -> Result<f64> {
    let server = &table.servers[0];
    let tap = Wiretap::start(server.address)?;
    let client = table.client(tap.address).build_blocking()?;
    for id in 0..RECORDED {
        table.compare(&client, vec![id])?;
    }
    // A lookup may be several requests, since its layers may differ in the kind of query.
    let posts = tap.posts()?;
    let requests =
        posts.iter().map(|post| Exchange::new(&post.path, &[&post.queries], &post.answers));
    let requests = requests.collect_vec();

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let turn = drive("", server, &requests, Traffic::flat_out(CONNECTIONS), options.duration);
    let case = runtime.block_on(tokio::task::unconstrained(turn))?;
    Ok(case.queries_per_second * RECORDED as f64 / requests.len() as f64)
}
