//! What hiding a table costs: in `publishing` it, in `lookups`, and at the `gate`.
//!
//! The same rows are built in the clear and hidden, on two replicas, and real processes serve both.

mod gate;
mod lookups;
mod publishing;

use std::{fmt, fs, path::PathBuf};

use anyhow::Result;
use pirx::{
    internal::gate::{Secret, SecretsExt},
    store::{SecretKey, Secrets},
    table::PublicKey,
};
use serde::Serialize;
use tempfile::TempDir;

use crate::{
    Progress,
    lookup::Options,
    sample,
    table::{self, Target},
};

/// The token of the gate's one customer.
const TOKEN: &str = "the-benchmark-customer";

/// What hiding one table cost.
#[derive(Serialize)]
pub struct Report {
    records: u64,
    publishing: publishing::PublishingCosts,
    lookups: lookups::LookupCosts,
    gate: gate::GateRates,
    targets: Vec<Target>,
}

/// A publisher's private folder, with its input, its keys, its gate's tokens and a certificate.
struct Home {
    folder: TempDir,
    records: u64,
    publisher: PublicKey,
    secret: Secret,
}

impl Home {
    fn new(options: &Options) -> Result<Self> {
        let folder = tempfile::tempdir_in(&options.folder)?;
        let path = |name| folder.path().join(name);
        let records = options.records[0];
        sample::write(&path("table.csv"), records)?;

        let key = SecretKey::generate()?;
        key.write(path("publisher.key"))?;
        let secrets = Secrets::generate()?;
        secrets.write(path("secret"))?;
        let secret = secrets.find(&secrets.keys()[0]).expect("it is one of them");
        // The quota is never reached, and is there so that the gate does all its work.
        fs::write(path("tokens"), format!("{TOKEN} bench 1000000000000/1d\n"))?;

        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
        fs::write(path("cert.pem"), issued.cert.pem())?;
        fs::write(path("key.pem"), issued.signing_key.serialize_pem())?;
        Ok(Self { folder, records, publisher: key.public(), secret })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The flag `--FLAG=PATH` for the file `name`.
    fn flag(&self, flag: &str, name: &str) -> String {
        format!("--{flag}={}", self.path(name).display())
    }
}

/// Measures the first size of `options`, with a gate of as many `threads`. A wrong record is an error.
pub fn run(options: &Options, threads: usize, progress: Progress) -> Result<Report> {
    progress("building the table in the clear", 0, 5);
    let home = Home::new(options)?;
    let (clear, clear_build) = publishing::build_clear(options, &home)?;
    progress("building it hidden, between bare evaluations", 1, 5);
    let (mut hidden, build) = publishing::build_hidden(options, &home)?;
    progress("looking up in both", 2, 5);
    let lookups = lookups::measure(options, &home, &clear, &hidden)?;
    drop(clear);
    progress("publishing an edition", 3, 5);
    let edition = publishing::publish_edition(options, &home, &mut hidden)?;
    lookups::check_first_row(options, &home, &hidden)?;
    drop(hidden);
    progress("loading the gate", 4, 5);
    let gate = gate::measure(options, &home, threads)?;

    let publishing = publishing::PublishingCosts { clear_build, build, edition };
    let targets = [lookups.targets(), publishing.targets(), vec![gate.target()]];
    let targets = targets.into_iter().flatten().collect();
    Ok(Report { records: home.records, publishing, lookups, gate, targets })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { records, publishing, lookups, gate, targets } = self;
        write!(
            f,
            "{records} rows of 100 bytes, on two replicas.\n\n{lookups}\n{publishing}\n{gate}"
        )?;
        table::write_targets(f, targets)
    }
}
