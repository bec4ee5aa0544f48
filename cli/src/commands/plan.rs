//! `pirx plan`.

use std::io::{self, Write};

use itertools::Itertools;
use pirx::{
    code::Code,
    field::Field,
    scheme::{Offer, Queries, Survey, Workload},
    store::{self, Shape},
    table::Layout,
};
use serde_json::{Value, json};

use crate::{
    terminal::{self, count},
    values::{Size, read_code},
};

/// Show what a code costs to store, and what each private scheme costs on it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx plan --code rs:n=5,k=2 --collude 2 --size 10GB")]
pub struct Args {
    /// The storage code, such as rs:n=5,k=2, hamming:m=3 or matrix:FILE.
    #[arg(long)]
    code: String,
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
    /// Its number of records [default: one for each 100 bytes].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    records: Option<u64>,
    /// The table's layout: classic or compact.
    #[arg(long, default_value_t, conflicts_with_all = ["compress", "fingerprints"])]
    layout: Layout,
    /// Suppose a table built with --compress, whose text shrinks 1.75 times.
    #[arg(long)]
    compress: bool,
    /// Suppose a table built with --fingerprints.
    #[arg(long)]
    fingerprints: bool,
    /// The length of a key, which a fingerprint replaces. The default is SHA-1's in hexadecimal.
    #[arg(long, value_name = "BYTES", default_value_t = 40, requires = "fingerprints")]
    key_bytes: u64,
    /// Suppose a table that was built with --collude T.
    #[arg(long, value_name = "T", default_value_t = 1)]
    shaped_for: usize,
    /// How the queries are written: auto, dense, point or buckets.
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
    /// Whether the table would be of format 3.
    fn is_packed(&self) -> bool {
        self.compress || self.fingerprints
    }

    fn records(&self) -> u64 {
        self.records.unwrap_or((self.size.0 as u64).div_ceil(100))
    }

    /// About the bytes of all records as blocks store them.
    fn stored_bytes(&self) -> u64 {
        let (size, records) = (self.size.0 as u64, self.records());
        let keys = if self.fingerprints { records.saturating_mul(self.key_bytes) } else { 0 };
        let text = size.saturating_sub(keys);
        let besides = u64::from(self.is_packed()) + if self.fingerprints { 10 } else { 0 };
        (if self.compress { text / 7 * 4 } else { text })
            .saturating_add(records.saturating_mul(besides))
    }

    /// Why a build would refuse the table, if it would.
    fn limit(&self) -> Option<String> {
        let (records, most) = (self.records(), store::MAX_RECORDS[usize::from(self.is_packed())]);
        let advice = if records > store::MAX_RECORDS[1] {
            "split the table"
        } else {
            "build with --compress"
        };
        (records > most)
            .then(|| format!("{records} records are past the limit of {most}: {advice}"))
    }
}

pub fn run(mut args: Args) -> anyhow::Result<()> {
    if args.is_packed() {
        args.layout = Layout::Compact;
    }
    anyhow::ensure!(args.size.0 > 0, "--size must be at least one byte");
    let code = read_code(&args.code, args.field.as_ref())?;
    let record_bytes = match args.records.is_some() || args.is_packed() {
        true => args.stored_bytes().div_ceil(args.records()),
        false => 100,
    };
    let Shape { parts, words, row_bytes } = store::shape(
        &code,
        args.layout,
        args.shaped_for,
        args.stored_bytes(),
        record_bytes,
        args.row_bytes,
    )?;
    let mut workload = Workload::new(words, row_bytes);
    (workload.collude, workload.tolerate, workload.keys) =
        (args.collude, args.tolerate, args.batch);
    workload.queries = args.queries;
    workload.compact_parts = (args.layout == Layout::Compact).then_some(parts);
    workload.has_row_blocks = store::has_row_blocks(&code, args.layout, args.shaped_for);
    let report = Report {
        survey: Survey::new(&code, workload)?,
        code,
        workload,
        size: args.size.0 as u64,
        stored_bytes: args.stored_bytes(),
        limit: args.limit(),
        layout: args.layout,
    };

    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", report.json())?;
    } else {
        report.write_storage(&mut out)?;
        report.write_offers(&mut out)?;
        report.write_refusals(&mut out)?;
    }
    report.survey.default?;
    Ok(())
}

struct Report {
    code: Code,
    size: u64,
    stored_bytes: u64,
    limit: Option<String>,
    layout: Layout,
    workload: Workload,
    survey: Survey,
}

impl Report {
    fn is_default(&self, offer: &Offer) -> bool {
        self.survey.default.as_ref().is_ok_and(|&name| name == offer.name)
    }

    /// The scheme of the best rate among those that need no more keys at a time than this one, if
    /// that rate is better.
    fn beaten_by(&self, offer: &Offer) -> Option<&Offer> {
        let better = |other: &&Offer| other.rate > offer.rate && other.blocks <= offer.blocks;
        self.survey.offers.iter().filter(better).rev().max_by_key(|other| other.rate)
    }

    fn json(&self) -> Value {
        let Self { code, workload, survey, .. } = self;
        let bound = survey.bound.map(|bound| bound.to_string());
        let offer = |offer: &Offer| {
            json!({
                "name": offer.name,
                "source": offer.source,
                "default": self.is_default(offer),
                "rate": offer.rate.to_string(),
                "bound": bound,
                "beaten_by": self.beaten_by(offer).map(|better| better.name),
                "blocks": offer.blocks,
                "coefficients": offer.form.coefficients,
                "stripes": offer.form.stripes,
                "queries": offer.queries.to_string(),
                "fold": offer.fold,
                "buckets": offer.buckets,
                "bytes_up": offer.bytes_up,
                "bytes_down": offer.bytes_down,
                "passes": offer.passes,
                "servers": offer.servers,
            })
        };
        let refusal =
            |(name, cause): &(_, pirx::Error)| json!({"name": name, "reason": cause.to_string()});
        json!({
            "code": code.to_string(),
            "field": code.field().to_string(),
            "servers": code.servers(),
            "overhead": survey.overhead.to_string(),
            "survives": survey.survives,
            "survives_exactly": survey.survives_exactly,
            "size": self.size,
            "stored_size": self.stored_bytes,
            "limit": self.limit,
            "layout": self.layout.to_string(),
            "parts": workload.compact_parts.unwrap_or(1),
            "one_row_blocks": workload.has_row_blocks,
            "words": workload.words,
            "row_bytes": workload.row_bytes,
            "collude": workload.collude,
            "tolerate": workload.tolerate,
            "batch": workload.keys,
            "default": survey.default.as_ref().ok(),
            "schemes": survey.offers.iter().map(offer).collect_vec(),
            "unavailable": survey.refusals.iter().map(refusal).collect_vec(),
        })
    }

    fn write_storage(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { code, survey, workload, .. } = self;
        let Workload { words, row_bytes, collude, tolerate, keys, .. } = *workload;
        let at_least = if survey.survives_exactly { "" } else { " at least" };
        writeln!(
            out,
            "Code      {code} over {}, on {}",
            code.field(),
            count(code.servers(), "server")
        )?;
        writeln!(
            out,
            "Storage   {:.2} times the table; survives the loss of{at_least} any {}",
            survey.overhead.to_f64(),
            count(survey.survives, "server")
        )?;
        let (size, row) = (terminal::size(self.size), terminal::size(row_bytes as u64));
        let words = match workload.compact_parts {
            Some(parts) => {
                format!("compact, as {} of about {}", count(parts, "part"), count(words, "word"))
            }
            None => format!("as about {}", count(words, "word")),
        };
        let blocks = if workload.has_row_blocks { ", each a block" } else { "" };
        let packed = match self.stored_bytes {
            bytes if bytes == self.size => String::new(),
            bytes => format!(" packed to about {}", terminal::size(bytes)),
        };
        writeln!(out, "Table     {size}{packed}, {words} with rows of {row}{blocks}")?;
        self.limit.iter().try_for_each(|limit| writeln!(out, "Limit     {limit}"))?;
        let (keys, collude) = (count(keys, "key"), count(collude, "server"));
        writeln!(out, "Lookup    {keys}, private against {collude}, with {tolerate} faulty")?;
        let Some(bound) = survey.bound else { return Ok(()) };
        let kind = match (workload.collude, tolerate) {
            (1, 0) => "the capacity of",
            _ => "the best rate known on",
        };
        writeln!(out, "Bound     {bound}, {kind} MDS storage with this overhead")
    }

    fn write_offers(&self, out: &mut impl Write) -> io::Result<()> {
        let offers = &self.survey.offers;
        if offers.is_empty() {
            return Ok(());
        }
        let header = [
            "  Scheme", "Rate", "Of bound", "Blocks", "Servers", "Up", "Down", "Passes", "Queries",
        ];
        let row = |offer: &Offer| {
            let share = |bound: f64| format!("{:.0}%", 100.0 * offer.rate.to_f64() / bound);
            [
                format!("{} {}", if self.is_default(offer) { '*' } else { ' ' }, offer.name),
                offer.rate.to_string(),
                self.survey.bound.map_or("-".into(), |bound| share(bound.to_f64())),
                offer.blocks.to_string(),
                offer.servers.to_string(),
                terminal::size(offer.bytes_up).to_string(),
                terminal::size(offer.bytes_down).to_string(),
                offer.passes.to_string(),
                match (offer.queries, offer.form.coefficients, offer.fold) {
                    (Queries::Dense, coefficients, 1) => coefficients.to_string(),
                    (Queries::Dense, coefficients, fold) => format!("{coefficients}, fold {fold}"),
                    (Queries::Buckets, ..) => format!("{} buckets", offer.buckets),
                    (queries, ..) => queries.to_string(),
                },
            ]
        };
        let rows =
            [header.map(String::from)].into_iter().chain(offers.iter().map(row)).collect_vec();
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        writeln!(out)?;
        for [name, cells @ ..] in &rows {
            let mut cells = (1..).zip(cells).map(|(i, cell)| format!("{cell:>0$}", width(i)));
            writeln!(out, "{name:0$}  {1}", width(0), cells.join("  "))?;
        }

        let rule = match self.workload.queries {
            Queries::Dense => {
                "it moves the fewest bytes, leaving out subset, which dense queries take only by name"
            }
            _ => {
                "it costs least, if each pass over a GiB by a query of bits counts as 16 KiB moved"
            }
        };
        writeln!(out, "\n* is the default: {rule}.")?;
        let beaten =
            offers.iter().filter_map(|offer| Some((self.beaten_by(offer)?.name, offer.name)));
        for (better, names) in grouped(beaten) {
            writeln!(out, "{better} has a better rate than {names}.")?;
        }
        Ok(())
    }

    fn write_refusals(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "\nNot available")?;
        let refusals = self.survey.refusals.iter().map(|(name, cause)| (cause.to_string(), *name));
        grouped(refusals).try_for_each(|(cause, names)| writeln!(out, "  {names}: {cause}"))
    }
}

/// Each key once, in order, with the names that have it.
fn grouped<K: PartialEq>(
    pairs: impl Iterator<Item = (K, &'static str)>,
) -> impl Iterator<Item = (K, String)> {
    let mut groups: Vec<(K, String)> = Vec::new();
    for (key, name) in pairs {
        match groups.iter_mut().find(|(known, _)| *known == key) {
            Some((_, names)) => names.extend([", ", name]),
            None => groups.push((key, name.into())),
        }
    }
    groups.into_iter()
}
