//! `pirx plan`.

mod needs;
mod report;
mod shapes;

use std::io::{self, Write};

use anyhow::anyhow;
use itertools::Itertools;
pub use needs::{check_tolerance, code_for};
use pirx::{
    code::Code,
    field::Field,
    internal::{CodeExt, Features, FormatVersion, Shape},
    scheme::{Queries, Survey, Workload},
    store::Tune,
    table::Layout,
};
use report::Report;
use serde_json::{Value, json};
use shapes::Shapes;

use crate::values::{Size, read_code};

/// Compare the codes that meet your needs, or show what one code and each scheme on it cost.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx plan --size 10GB --collude 2 --tolerate 1 --rate 500\n  pirx plan --code rs:n=5,k=2 --collude 2 --size 10GB"
)]
pub struct Args {
    /// The storage code, such as rs:n=5,k=2, hamming:m=3 or matrix:FILE [default: the few best].
    #[arg(long)]
    code: Option<String>,
    /// The field [default: gf256, or the one in a matrix's file].
    #[arg(long)]
    field: Option<Field>,
    /// No set of this many servers may learn anything.
    #[arg(long, value_name = "T", default_value_t = 1)]
    collude: usize,
    /// This many servers may be dead or wrong.
    #[arg(long, value_name = "F", default_value_t = 0)]
    tolerate: usize,
    /// The size of the table, in bytes or with a unit such as MB or GiB.
    #[arg(long, value_name = "BYTES", default_value = "1GiB")]
    size: Size,
    /// The lookups a second to calculate the cores for.
    #[arg(long, value_name = "LOOKUPS", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// The table's number of records [default: one for each 100 bytes].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    records: Option<u64>,
    /// The table's layout: classic or compact [default: classic with --code].
    #[arg(long, conflicts_with_all = ["compress", "fingerprints"])]
    layout: Option<Layout>,
    /// Suppose a table built with --compress, whose text shrinks 1.75 times.
    #[arg(long)]
    compress: bool,
    /// Suppose a table built with --fingerprints.
    #[arg(long)]
    fingerprints: bool,
    /// The length of a key, which a fingerprint replaces. The default is SHA-1's in hexadecimal.
    #[arg(long, value_name = "BYTES", default_value_t = 40, requires = "fingerprints")]
    key_bytes: u64,
    /// Suppose a table that was built with --collude T [default: 1 with --code, else the lookups' own].
    #[arg(long, value_name = "T")]
    shaped_for: Option<usize>,
    /// How the queries are written: auto, dense, point, grid or buckets.
    #[arg(long, value_name = "KIND", default_value_t)]
    queries: Queries,
    /// The length of a row [default: the one that build would choose].
    #[arg(long, value_name = "BYTES")]
    row_bytes: Option<usize>,
    /// The number of keys looked up together.
    #[arg(long, value_name = "N", default_value_t = 1)]
    batch: usize,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

impl Args {
    /// Whether the table's records would be packed: compressed, or with fingerprints.
    fn is_packed(&self) -> bool {
        self.compress || self.fingerprints
    }

    fn records(&self) -> u64 {
        self.records.unwrap_or((self.size.0 as u64).div_ceil(100))
    }

    /// About the bytes of all records as blocks store them.
    fn stored_bytes(&self) -> u64 {
        let size = self.size.0 as u64;
        let records = self.records();
        let keys = if self.fingerprints { records.saturating_mul(self.key_bytes) } else { 0 };
        let text = size.saturating_sub(keys);
        let besides = u64::from(self.is_packed()) + if self.fingerprints { 10 } else { 0 };
        (if self.compress { text / 7 * 4 } else { text })
            .saturating_add(records.saturating_mul(besides))
    }

    /// Why a build would refuse the table, if it would.
    fn limit(&self) -> Option<String> {
        let records = self.records();
        let features = Features {
            compression: self.compress,
            fingerprints: self.fingerprints,
            ..Features::default()
        };
        let limit_with = |features| {
            FormatVersion::needed_for(self.layout.unwrap_or(Layout::Compact), features)
                .max_records()
        };
        let most = limit_with(features);
        let advice = if records > limit_with(Features { compression: true, ..features }) {
            "split the table"
        } else {
            "build with --compress"
        };
        (records > most)
            .then(|| format!("{records} records are past the limit of {most}: {advice}"))
    }

    /// The report on `code` for the table that the flags describe.
    fn report(&self, code: Code) -> anyhow::Result<Report> {
        let is_compact = self.is_packed() || self.code.is_none();
        let layout =
            self.layout.unwrap_or(if is_compact { Layout::Compact } else { Layout::Classic });
        self.report_on(code, layout, Tune::Bytes)
    }

    /// The compact table on `code` under each `--tune`. `None` if the rows are fixed, or either has no scheme.
    fn shapes(&self, code: &Code) -> Option<Shapes> {
        if self.row_bytes.is_some() {
            return None;
        }
        let report = |tune| self.report_on(code.clone(), Layout::Compact, tune).ok();
        Shapes::new(&report(Tune::Bytes)?, &report(Tune::Rate)?)
    }

    fn json(&self, report: &Report) -> Value {
        let mut object = report.json();
        object["tune"] = json!(self.shapes(&report.code));
        object
    }

    fn report_on(&self, code: Code, layout: Layout, tune: Tune) -> anyhow::Result<Report> {
        let shaped_for =
            self.shaped_for.unwrap_or(if self.code.is_none() { self.collude } else { 1 });
        let stored_bytes = self.stored_bytes();
        let is_known = self.records.is_some() || self.is_packed();
        let record_bytes = if is_known { stored_bytes.div_ceil(self.records()) } else { 100 };
        let Shape { parts, words, row_bytes } = pirx::internal::shape(
            &code,
            layout,
            shaped_for,
            tune,
            stored_bytes,
            record_bytes,
            self.row_bytes,
        )?;
        let mut workload = Workload::new(words, row_bytes);
        workload.collude = self.collude;
        workload.tolerate = self.tolerate;
        workload.keys = self.batch;
        workload.queries = self.queries;
        workload.compact_parts = (layout == Layout::Compact).then_some(parts);
        workload.has_row_blocks = pirx::internal::has_row_blocks(&code, layout, shaped_for);
        let survey = Survey::new(&code, workload)?;
        let size = self.size.0 as u64;
        let rate = self.rate.into();
        Ok(Report { rate, survey, code, workload, size, stored_bytes, limit: self.limit(), layout })
    }

    fn compare(&self) -> anyhow::Result<()> {
        let report = |dimension| {
            let (code, _) = needs::shortest(dimension, self.collude, self.tolerate);
            let report = self.report(read_code(&code, self.field.as_ref())?)?;
            report.survey.default.clone()?;
            anyhow::Ok(report)
        };
        let (reports, failures): (Vec<_>, Vec<_>) =
            needs::DIMENSIONS.into_iter().map(report).partition_result();
        if let (true, Some(cause)) = (reports.is_empty(), failures.into_iter().next()) {
            return Err(cause.context("no code meets these needs"));
        }
        let out = &mut io::stdout().lock();
        if self.json {
            let codes = reports.iter().map(|report| self.json(report)).collect_vec();
            return Ok(writeln!(out, "{}", json!({"codes": codes}))?);
        }
        let for_rate =
            |report: &Report| self.report_on(report.code.clone(), Layout::Compact, Tune::Rate).ok();
        Ok(needs::write(out, &reports, &reports.iter().filter_map(for_rate).collect_vec())?)
    }

    /// `cause`, with the servers that would do if `code` has too few for these needs.
    fn advise(&self, code: &Code, cause: anyhow::Error) -> anyhow::Error {
        let dimension = code.dimension().div_ceil(code.served(0).len().max(1));
        match needs::shortest(dimension, self.collude, self.tolerate) {
            (longer, servers) if servers > code.servers() => {
                anyhow!(
                    "{}\n{servers} servers would do, as {longer}",
                    crate::wording::explain(&cause)
                )
            }
            _ => cause,
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    anyhow::ensure!(args.size.0 > 0, "--size must be at least one byte");
    let Some(description) = &args.code else { return args.compare() };
    let code = read_code(description, args.field.as_ref())?;
    let report = args.report(code.clone()).map_err(|cause| args.advise(&code, cause))?;
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", args.json(&report))?;
    } else {
        report.write_storage(&mut out)?;
        report.write_offers(&mut out)?;
        if let Some(shapes) = args.shapes(&code) {
            shapes.write(&mut out)?;
        }
        report.write_refusals(&mut out)?;
    }
    report.survey.default.map(drop).map_err(|cause| args.advise(&code, cause.into()))
}

/// Writes `rows` with the first column aligned left, and the others right.
fn write_table<const N: usize>(out: &mut impl Write, rows: &[[String; N]]) -> io::Result<()> {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    rows.iter().try_for_each(|row| {
        let mut cells = (1..N).map(|column| format!("{:>1$}", row[column], width(column)));
        writeln!(out, "{:1$}  {2}", row[0], width(0), cells.join("  "))
    })
}
