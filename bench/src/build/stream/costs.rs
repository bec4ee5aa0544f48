//! What each change costs its publisher, an operator and a lookup. The changes come one after another,
//! as fast as each is measured.

use std::{fs, path::Path};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{internal::InstallExt, store::Install};
use serde::Serialize;

use super::publisher::{Applied, Publisher};
use crate::{
    build::site::serve_folder,
    http::Wiretap,
    lookup::Deployment,
    machine::{live_threads_cpu_seconds, resident_memory},
    measure::Timing,
};

/// The totals and the medians of a run of changes.
#[derive(Serialize)]
pub struct ChangeCosts {
    /// All that passes between a follower and the publisher's web server, with requests and headers.
    pub median_bytes: f64,
    pub total_bytes: u64,
    /// The publisher's processor time, where the system tells.
    pub median_cpu_ms: Option<f64>,
    /// The most that a lookup moved after any change, if the table was served.
    pub worst_lookup_bytes: Option<u64>,
    /// The most that was held in each half of the run.
    pub peaks: [Held; 2],
}

/// What a stream holds at one time. Memory is 0 where it is not known.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Held {
    pub disk_bytes: u64,
    pub files: u64,
    pub publisher_bytes: u64,
    pub server_bytes: u64,
}

/// Makes this many `changes` to the table in `folder`. If it is `served`, each is also looked up.
pub fn measure(
    publisher: &mut Publisher,
    folder: &Path,
    served: Option<&Deployment>,
    changes: usize,
) -> Result<ChangeCosts> {
    let operator = tempfile::tempdir_in(folder.parent().unwrap_or(folder))?;
    let share = operator.path().join("share");
    let site = serve_folder(folder.into())?;
    let follow = || {
        let tap = Wiretap::start(site)?;
        Install::new(format!("http://{}/server-0", tap.address), &share).subscribe()?.take_new()?;
        tap.bytes()
    };
    follow()?;

    let mut stream = publisher.stream(folder, &["--every=10ms"])?;
    let mut bytes = Vec::new();
    let mut cpu_ms = Vec::new();
    let mut lookup_bytes = Vec::new();
    let mut peaks = [Held::default(); 2];
    for number in 0..changes {
        let before = live_threads_cpu_seconds(stream.id());
        let applied = stream.change()?;
        let after = live_threads_cpu_seconds(stream.id());
        // The time of a rebuild's thread is lost as that thread ends.
        cpu_ms.extend(after.zip(before).map(|(after, before)| 1e3 * (after - before).abs()));
        bytes.push(follow()?);
        lookup_bytes.extend(served.map(|table| look_up(table, &applied)).transpose()?);

        let server = served.and_then(|table| resident_memory(table.servers[0].id()));
        let mut held = Held {
            publisher_bytes: resident_memory(stream.id()).unwrap_or(0),
            server_bytes: server.unwrap_or(0),
            ..Held::default()
        };
        held.add_folder(folder);
        peaks[2 * number / changes].raise_to(held);
    }

    Ok(ChangeCosts {
        median_bytes: Timing::of(bytes.iter().map(|&bytes| bytes as f64).collect()).median,
        total_bytes: bytes.iter().sum(),
        median_cpu_ms: (!cpu_ms.is_empty()).then(|| Timing::of(cpu_ms).median),
        worst_lookup_bytes: lookup_bytes.into_iter().max(),
        peaks,
    })
}

/// Has the servers of `table` load the change `applied`, checks it, and returns the bytes of a lookup.
fn look_up(table: &Deployment, applied: &Applied) -> Result<u64> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for server in &table.servers {
        runtime.block_on(server.reload(&applied.version))?;
    }
    let client = table.client(table.servers[0].address).build_blocking()?;
    let [added, deleted] = [&applied.added, &applied.deleted].map(|key| client.get([key]));
    let lookups = [added?, deleted?];
    let found = lookups.iter().map(|lookup| lookup.records[0].len()).collect_vec();
    ensure!(found == [1, 0], "a lookup does not show the change");
    Ok(lookups[0].stats.bytes_up + lookups[0].stats.bytes_down)
}

impl Held {
    /// Counts the files below `folder`, where a rebuild may be adding and removing some.
    fn add_folder(&mut self, folder: &Path) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            if metadata.is_dir() {
                self.add_folder(&entry.path());
            } else {
                self.files += 1;
                self.disk_bytes += metadata.len();
            }
        }
    }

    fn raise_to(&mut self, other: Self) {
        self.disk_bytes = self.disk_bytes.max(other.disk_bytes);
        self.files = self.files.max(other.files);
        self.publisher_bytes = self.publisher_bytes.max(other.publisher_bytes);
        self.server_bytes = self.server_bytes.max(other.server_bytes);
    }
}
