//! A hidden build beside the bare evaluations of its keys, and a new edition beside that build.

use std::{fmt, fs, path::Path, process::Command, thread, time::Instant};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::table::Manifest;
use serde::Serialize;

use super::Home;
use crate::{
    lookup::{Deployment, Options},
    machine::{children_cpu_seconds, cpu_seconds, run_watched},
    sample,
    table::{self, Target},
};

/// The rows that differ in the new edition.
const CHANGES: u64 = 1000;
/// The most keys that are evaluated bare before the build, and again after it.
const BARE_KEYS: u64 = 100_000;
const CODE: &str = "--code=replica:n=2";

#[derive(Serialize)]
pub struct PublishingCosts {
    pub clear_build: Spent,
    pub build: HiddenBuild,
    pub edition: Spent,
}

#[derive(Serialize)]
pub struct HiddenBuild {
    whole: Spent,
    /// What evaluating every key takes on every core, with nothing else done.
    bare: Spent,
}

/// What some work took. Processor time and memory are given where the system tells them.
#[derive(Serialize, Default)]
pub struct Spent {
    seconds: f64,
    cpu_seconds: Option<f64>,
    peak_mib: Option<f64>,
}

/// Builds the table uncompressed and signed, and serves it.
pub fn build_clear(options: &Options, home: &Home) -> Result<(Deployment, Spent)> {
    deploy(options, home, &["build", "--layout=compact", CODE])
}

/// Publishes the table hidden, and serves it.
pub fn build_hidden(options: &Options, home: &Home) -> Result<(Deployment, HiddenBuild)> {
    let before = evaluate_bare(home)?;
    let (deployment, whole) =
        deploy(options, home, &["publish", CODE, &home.flag("hide", "secret")])?;
    let after = evaluate_bare(home)?;
    let bare = Spent {
        seconds: before.seconds.midpoint(after.seconds),
        cpu_seconds: before.cpu_seconds.zip(after.cpu_seconds).map(|(a, b)| a.midpoint(b)),
        peak_mib: None,
    };
    Ok((deployment, HiddenBuild { whole, bare }))
}

/// Publishes the whole input again with about [`CHANGES`] rows changed, of which the first row is one.
pub fn publish_edition(options: &Options, home: &Home, hidden: &mut Deployment) -> Result<Spent> {
    let stride = home.records.div_ceil(CHANGES);
    let row = |id: u64| if id.is_multiple_of(stride) { changed_row(id) } else { sample::row(id) };
    sample::write_as(&home.path("table.csv"), home.records, row)?;
    hidden.row = changed_row;
    run(options, home, &["publish", &home.flag("hide", "secret")], hidden.folder.path())
}

/// The row numbered `id`, with other content of the same length.
fn changed_row(id: u64) -> String {
    sample::row(id).replace("pack", "fill")
}

fn deploy(options: &Options, home: &Home, words: &[&str]) -> Result<(Deployment, Spent)> {
    let mut spent = Spent::default();
    let deployment = Deployment::start_with(options, home.records, |out| {
        spent = run(options, home, words, out)?;
        Ok(Manifest::from_json(fs::read(out.join("manifest.json"))?)?)
    })?;
    ensure!(deployment.manifest.records() == home.records, "the build lost records");
    Ok((deployment, spent))
}

/// Runs `pirx WORDS` on the input in `home`, with its signing key, into the folder `out`.
fn run(options: &Options, home: &Home, words: &[&str], out: &Path) -> Result<Spent> {
    let mut command = Command::new(&options.program);
    command.args(words).arg(home.path("table.csv")).arg(home.flag("sign", "publisher.key"));
    command.arg("--out").arg(out);

    let before = children_cpu_seconds();
    let start = Instant::now();
    let peak_mib = run_watched(&mut command, |_| Ok(()))?;
    Ok(Spent {
        seconds: start.elapsed().as_secs_f64(),
        cpu_seconds: children_cpu_seconds().zip(before).map(|(after, before)| after - before),
        peak_mib,
    })
}

/// Evaluates some of the keys on every core, and scales what that took to all of them.
fn evaluate_bare(home: &Home) -> Result<Spent> {
    let keys = (0..home.records.min(BARE_KEYS)).map(sample::key).collect_vec();
    let each = keys.len().div_ceil(thread::available_parallelism()?.get());
    let evaluate = |keys: &[String]| {
        keys.iter().try_for_each(|key| home.secret.evaluate(key.as_bytes()).map(drop))
    };

    let own_cpu_seconds = || cpu_seconds(std::process::id());
    let before = own_cpu_seconds();
    let start = Instant::now();
    thread::scope(|scope| {
        let threads =
            keys.chunks(each).map(|keys| scope.spawn(move || evaluate(keys))).collect_vec();
        threads.into_iter().try_for_each(|thread| thread.join().expect("evaluating does not panic"))
    })?;
    let scale = home.records as f64 / keys.len() as f64;
    Ok(Spent {
        seconds: scale * start.elapsed().as_secs_f64(),
        cpu_seconds: own_cpu_seconds().zip(before).map(|(after, before)| scale * (after - before)),
        peak_mib: None,
    })
}

impl PublishingCosts {
    pub fn targets(&self) -> Vec<Target> {
        let HiddenBuild { whole, bare } = &self.build;
        let cpu = whole.cpu_seconds.zip(bare.cpu_seconds).map(|(whole, bare)| {
            Target::at_most(1.3, "a build's CPU, over the bare evaluations", whole / bare)
        });
        let times = [
            Target::at_most(
                1.3,
                "its time, over theirs on every core",
                whole.seconds / bare.seconds,
            ),
            Target::at_most(
                0.2,
                "an edition's time, over a build's",
                self.edition.seconds / whole.seconds,
            ),
        ];
        cpu.into_iter().chain(times).collect()
    }
}

impl fmt::Display for PublishingCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |(work, spent): (&str, &Spent)| {
            let cpu = spent.cpu_seconds.map_or(String::new(), |seconds| format!("{seconds:.2}"));
            let peak = spent.peak_mib.map_or(String::new(), |mib| format!("{mib:.0}"));
            format!("{work}|{:.2}|{cpu}|{peak}", spent.seconds)
        };
        let rows = [
            ("a build in the clear", &self.clear_build),
            ("the bare evaluations", &self.build.bare),
            ("a hidden build", &self.build.whole),
            ("an edition with 1,000 changes", &self.edition),
        ];
        table::write_lines(f, "work|seconds|CPU seconds|peak MiB", rows.into_iter().map(line), 1)
    }
}
