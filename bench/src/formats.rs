//! The time to build from each known line format, beside that for as many CSV rows.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    path::Path,
    time::Instant,
};

use anyhow::{Result, ensure};
use pirx::{
    input::{Input, Options},
    store::Build,
};
use serde::Serialize;

use crate::{
    Progress,
    measure::{Run, race},
    table::{self, Target},
};

/// A format's name, what opens a file, a line, and a CSV row of the same record. `KEY` varies.
const FORMATS: [[&str; 4]; 9] = [
    ["hosts", "", "0.0.0.0 hKEY.example.com", "hKEY.example.com,0.0.0.0"],
    ["adblock", "@@||ok.example.org^\n", "||hKEY.example.com^", "hKEY.example.com"],
    ["dnsmasq", "", "address=/hKEY.example.com/0.0.0.0", "hKEY.example.com,address,0.0.0.0"],
    [
        "unbound",
        "server:\n",
        "local-zone: \"hKEY.example.com.\" refuse",
        "hKEY.example.com,refuse,",
    ],
    ["rpz", "$ORIGIN rpz.\n", "hKEY.example.com CNAME .", "hKEY.example.com,CNAME,."],
    ["p2p", "", "Some network:ADDRESS-ADDRESS", "ADDRESS-ADDRESS,Some network"],
    [
        "hashes",
        "",
        "0123456789ABCDEF0123456789ABCDEFKEY:7",
        "0123456789ABCDEF0123456789ABCDEFKEY,7",
    ],
    [
        "checksums",
        "",
        "0123456789abcdef01234567KEY  fKEY.tar",
        "0123456789abcdef01234567KEY,fKEY.tar",
    ],
    ["keyed", "", "ADDRESS 14 scanner", "ADDRESS,14 scanner"],
];

/// A target for each format.
#[derive(Serialize)]
pub struct Report {
    targets: Vec<Target>,
}

/// Builds `lines` lines of each format in `folder`, in turns with the same records as CSV.
pub fn run(lines: u32, folder: &Path, progress: Progress) -> Result<Report> {
    let folder = tempfile::tempdir_in(folder)?;
    let mut targets = Vec::new();
    for (done, [name, opening, line, row]) in FORMATS.into_iter().enumerate() {
        progress(name, done, FORMATS.len());
        let build = |file: &str, opening: &str, form: &str| -> Result<Run> {
            let path = folder.path().join(file);
            write(&path, opening, form, lines)?;
            let folder = folder.path();
            Ok(Box::new(move || {
                let out = tempfile::tempdir_in(folder)?;
                let start = Instant::now();
                let built =
                    Build::new(Input::open(&path, &Options::default())?, out.path()).run()?;
                ensure!(built.manifest.records() == u64::from(lines), "{name} gave other records");
                Ok(start.elapsed().as_secs_f64())
            }))
        };
        let header = ["key", "a", "b"][..=row.matches(',').count()].join(",") + "\n";
        let timings =
            race(vec![build("list.txt", opening, line)?, build("rows.csv", &header, row)?], 1)?;
        let what = format!("{name}: {:.1} s, over CSV's", timings[0].median);
        targets.push(Target::at_most(1.5, &what, timings[0].median / timings[1].median));
    }
    Ok(Report { targets })
}

fn write(path: &Path, opening: &str, form: &str, lines: u32) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    let (mark, pieces) = ["KEY", "ADDRESS"]
        .map(|mark| (mark, form.split(mark).collect::<Vec<_>>()))
        .into_iter()
        .max_by_key(|(_, pieces)| pieces.len())
        .expect("there are two");
    write!(out, "{opening}")?;
    for key in (0..lines).map(|line| line.wrapping_mul(0x9E37_79B1)) {
        let key = if mark == "KEY" {
            format!("{key:08x}")
        } else {
            std::net::Ipv4Addr::from_bits(key).to_string()
        };
        writeln!(out, "{}", pieces.join(&key))?;
    }
    Ok(out.flush()?)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write_targets(f, &self.targets)
    }
}
