//! What a new edition of a whole input costs its publisher, and an operator who follows over HTTP.

use std::{
    fmt,
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::PathBuf,
    process::Command,
    thread,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use pirx::store::{self, Install};
use serde::Serialize;

use super::update::CHANGES;
use crate::{http::Wiretap, lookup::Options, machine::run_watched, sample, table::Target};

#[derive(Serialize)]
pub struct Measured {
    records: u64,
    build_seconds: f64,
    seconds: f64,
    /// Where the system tells.
    peak_mib: Option<f64>,
    changed_bytes: u64,
    /// With requests and headers.
    fetched_bytes: u64,
    idle_requests: usize,
}

/// Times a build and an `update --from` on the largest table of `options`, each in a process of its
/// own, and counts what a follower then fetches.
pub fn measure(options: &Options) -> Result<Measured> {
    let records = *options.records.iter().max().context("there is no table")?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let [table, db, share] = ["table.csv", "db", "share"].map(|name| folder.path().join(name));
    let timed = |command: &mut Command| {
        let start = Instant::now();
        run_watched(command, |_| Ok(())).map(|mib| (start.elapsed().as_secs_f64(), mib))
    };
    sample::write(&table, records)?;
    let pirx = || Command::new(&options.program);
    let (build_seconds, _) =
        timed(pirx().args(["build", "--layout=compact", "--out"]).args([&db, &table]))?;
    store::install(db.join("server-0"), &share, drop)?;

    let mut file = BufWriter::new(File::create(&table)?);
    let mut changed_bytes = 0;
    writeln!(file, "{}", sample::HEADER)?;
    for id in 0..records {
        let row = sample::row(id);
        let is_changed = id % records.div_ceil(CHANGES) == 0;
        changed_bytes += if is_changed { row.len() as u64 + 2 } else { 0 };
        writeln!(file, "{row}{}", if is_changed { "!" } else { "" })?;
    }
    file.into_inner()?.sync_all()?;
    let (seconds, peak_mib) = timed(pirx().args(["update", "--from"]).args([&table, &db]))?;

    let site = show(db)?;
    let poll = |is_new: bool| {
        let tap = Wiretap::start(site)?;
        let installed =
            Install::new(format!("http://{}/server-0", tap.address), &share).run_if_new()?;
        ensure!(installed.is_some() == is_new, "the follower is out of step");
        Ok(tap)
    };
    let fetched_bytes = poll(true)?.bytes()?;
    let idle_requests = poll(false)?.calls()?.len();
    Ok(Measured {
        records,
        build_seconds,
        seconds,
        peak_mib,
        changed_bytes,
        fetched_bytes,
        idle_requests,
    })
}

/// A static web server on loopback, for this process's own requests.
fn show(folder: PathBuf) -> Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = listener.local_addr()?;
    thread::spawn(move || {
        listener.incoming().try_for_each(|socket| -> io::Result<()> {
            let mut socket = socket?;
            let head = BufReader::new(&socket)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty());
            let head: String = head.collect();
            let path =
                head.split(' ').nth(1).filter(|path| !path.contains("..")).unwrap_or_default();
            let file = fs::read(folder.join(path.trim_start_matches('/')));
            let status = if file.is_ok() { 200 } else { 404 };
            let file = file.unwrap_or_default();
            write!(socket, "HTTP/1.0 {status} -\r\ncontent-length: {}\r\n\r\n", file.len())?;
            socket.write_all(&file)
        })
    });
    Ok(address)
}

impl Measured {
    pub fn targets(&self) -> Vec<Target> {
        let allowed = (2 * self.changed_bytes + (16 << 10)) as f64 / 1e3;
        let peak = self.peak_mib.map(|peak| Target::at_most(512.0, "--from: peak MiB", peak));
        let targets = [
            Target::at_most(0.5, "--from: time, over a build's", self.seconds / self.build_seconds),
            Target::at_most(
                allowed,
                "--from: kB that a follower fetches",
                self.fetched_bytes as f64 / 1e3,
            ),
            Target::at_most(1.0, "a poll that finds nothing: requests", self.idle_requests as f64),
        ];
        targets.into_iter().chain(peak).collect()
    }
}

impl fmt::Display for Measured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seconds, build_seconds, .. } = self;
        writeln!(
            f,
            "The same from a whole new edition takes {seconds:.1} s, and the build {build_seconds:.1} s."
        )
    }
}
