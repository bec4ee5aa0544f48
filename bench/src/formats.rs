//! The time to build from each known line format, beside that for as many CSV rows.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    net::Ipv4Addr,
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
    table::{self, Target},
};

/// A format of lines, and one record in it. In each line, `KEY` stands for eight hexadecimal digits
/// that vary, or `ADDRESS` for an IPv4 address that does.
struct LineFormat {
    name: &'static str,
    /// What a file has before its records.
    opening: &'static str,
    line: &'static str,
    /// The same record in CSV.
    row: &'static str,
}

const FORMATS: [LineFormat; 9] = [
    LineFormat {
        name: "hosts",
        opening: "",
        line: "0.0.0.0 hKEY.example.com",
        row: "hKEY.example.com,0.0.0.0",
    },
    LineFormat {
        name: "adblock",
        opening: "@@||ok.example.org^\n",
        line: "||hKEY.example.com^",
        row: "hKEY.example.com",
    },
    LineFormat {
        name: "dnsmasq",
        opening: "",
        line: "address=/hKEY.example.com/0.0.0.0",
        row: "hKEY.example.com,address,0.0.0.0",
    },
    LineFormat {
        name: "unbound",
        opening: "server:\n",
        line: "local-zone: \"hKEY.example.com.\" refuse",
        row: "hKEY.example.com,refuse,",
    },
    LineFormat {
        name: "rpz",
        opening: "$ORIGIN rpz.\n",
        line: "hKEY.example.com CNAME .",
        row: "hKEY.example.com,CNAME,.",
    },
    LineFormat {
        name: "p2p",
        opening: "",
        line: "Some network:ADDRESS-ADDRESS",
        row: "ADDRESS-ADDRESS,Some network",
    },
    LineFormat {
        name: "hashes",
        opening: "",
        line: "0123456789ABCDEF0123456789ABCDEFKEY:7",
        row: "0123456789ABCDEF0123456789ABCDEFKEY,7",
    },
    LineFormat {
        name: "checksums",
        opening: "",
        line: "0123456789abcdef01234567KEY  fKEY.tar",
        row: "0123456789abcdef01234567KEY,fKEY.tar",
    },
    LineFormat {
        name: "keyed",
        opening: "",
        line: "ADDRESS 14 scanner",
        row: "ADDRESS,14 scanner",
    },
];

/// A target for each format.
#[derive(Serialize)]
pub struct Report {
    targets: Vec<Target>,
}

/// Builds `lines` lines of each format in `folder`, and then the same records as CSV.
pub fn run(lines: u32, folder: &Path, progress: Progress) -> Result<Report> {
    let folder = tempfile::tempdir_in(folder)?;
    let mut targets = Vec::new();
    for (done, format) in FORMATS.iter().enumerate() {
        progress(format.name, done, FORMATS.len());
        targets.push(format.compare_with_csv(lines, folder.path())?);
    }
    Ok(Report { targets })
}

impl LineFormat {
    fn compare_with_csv(&self, lines: u32, folder: &Path) -> Result<Target> {
        let list = folder.join("list.txt");
        write(&list, self.opening, self.line, lines)?;
        let csv = folder.join("rows.csv");
        let columns = self.row.split(',').count();
        let header = ["key", "a", "b"][..columns].join(",") + "\n";
        write(&csv, &header, self.row, lines)?;

        let seconds = self.time_build(&list, lines, folder)?;
        let csv_seconds = self.time_build(&csv, lines, folder)?;
        let what = format!("{}: {seconds:.1} s, over CSV's", self.name);
        Ok(Target::at_most(1.5, &what, seconds / csv_seconds))
    }

    /// The seconds to build `input` under `folder`. It must give one record for each of its `lines`.
    fn time_build(&self, input: &Path, lines: u32, folder: &Path) -> Result<f64> {
        let out = tempfile::tempdir_in(folder)?;
        let start = Instant::now();
        let built = Build::new(Input::open(input, &Options::default())?, out.path()).run()?;
        ensure!(built.manifest.records() == u64::from(lines), "{} gave other records", self.name);
        Ok(start.elapsed().as_secs_f64())
    }
}

/// Writes `opening` to `path`, and then `lines` copies of `template`, each with a key of its own.
fn write(path: &Path, opening: &str, template: &str, lines: u32) -> Result<()> {
    let has_address = template.contains("ADDRESS");
    let pieces: Vec<_> = template.split(if has_address { "ADDRESS" } else { "KEY" }).collect();

    let mut out = BufWriter::new(File::create(path)?);
    write!(out, "{opening}")?;
    for line in 0..lines {
        // An odd multiplier scatters the keys, and repeats none.
        let bits = line.wrapping_mul(0x9E37_79B1);
        let key =
            if has_address { Ipv4Addr::from_bits(bits).to_string() } else { format!("{bits:08x}") };
        writeln!(out, "{}", pieces.join(&key))?;
    }
    Ok(out.flush()?)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write_targets(f, &self.targets)
    }
}
