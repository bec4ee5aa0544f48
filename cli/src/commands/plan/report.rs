//! What one code costs, scheme by scheme.

use std::io::{self, Write};

use itertools::Itertools;
use pirx::{
    code::Code,
    field::Coefficients,
    internal::CodeExt,
    scheme::{Offer, Queries, Survey, Workload},
    table::Layout,
};
use serde_json::{Value, json};

use crate::terminal::{self, count};

/// What one core with GFNI multiplies in a second, as share bytes times bit queries: see `docs/deploying.md`.
const CORE_BYTES: f64 = 800e9;

/// The survey of one code, for a table of one size and shape.
pub struct Report {
    /// The lookups a second to size the servers for.
    pub rate: f64,
    pub code: Code,
    pub size: u64,
    pub stored_bytes: u64,
    pub limit: Option<String>,
    pub layout: Layout,
    pub workload: Workload,
    pub survey: Survey,
}

impl Report {
    fn is_default(&self, offer: &Offer) -> bool {
        self.survey.default.as_ref().is_ok_and(|&name| name == offer.name)
    }

    pub fn default_offer(&self) -> Option<&Offer> {
        self.survey.offers.iter().find(|offer| self.is_default(offer))
    }

    pub fn share_bytes(&self) -> u64 {
        let Workload { words, row_bytes, compact_parts, .. } = self.workload;
        let code = &self.code;
        let symbols =
            (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0);
        (compact_parts.unwrap_or(1) * words * symbols) as u64 * row_bytes as u64
    }

    /// The cores that each operator needs for the default scheme: calculated, not measured.
    pub fn cores(&self) -> Option<f64> {
        let offer = self.default_offer()?;
        let weight = if offer.form.coefficients == Coefficients::Bits { 1.0 } else { 4.0 };
        let asked = offer.servers as f64 / self.code.servers() as f64;
        Some(
            self.share_bytes() as f64 * offer.passes as f64 * weight * asked * self.rate
                / CORE_BYTES,
        )
    }

    /// The scheme of the best rate among those that need no more keys at a time than this one, if
    /// that rate is better.
    fn beaten_by(&self, offer: &Offer) -> Option<&Offer> {
        let better = |other: &&Offer| other.rate > offer.rate && other.blocks <= offer.blocks;
        self.survey.offers.iter().filter(better).rev().max_by_key(|other| other.rate)
    }

    pub fn json(&self) -> Value {
        let Self { code, workload, survey, .. } = self;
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
            "share_bytes": self.share_bytes(),
            "lookups_per_second": self.rate,
            "cores": self.cores(),
            "default": survey.default.as_ref().ok(),
            "schemes": survey.offers.iter().map(|offer| self.offer_json(offer)).collect_vec(),
            "unavailable": survey.refusals.iter().map(refusal).collect_vec(),
        })
    }

    fn offer_json(&self, offer: &Offer) -> Value {
        json!({
            "name": offer.name,
            "source": offer.source,
            "default": self.is_default(offer),
            "rate": offer.rate.to_string(),
            "bound": self.survey.bound.map(|bound| bound.to_string()),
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
    }

    /// Writes the lines on the code, the table and the lookup.
    pub fn write_storage(&self, out: &mut impl Write) -> io::Result<()> {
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
        let size = terminal::size(self.size);
        let row = terminal::size(row_bytes as u64);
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
        if let Some(limit) = &self.limit {
            writeln!(out, "Limit     {limit}")?;
        }
        let keys = count(keys, "key");
        let collude = count(collude, "server");
        writeln!(out, "Lookup    {keys}, private against {collude}, with {tolerate} faulty")?;
        if let Some(cores) = self.cores() {
            let rate = self.rate;
            writeln!(
                out,
                "Cores     {cores:.1} at each operator for {rate} lookups a second, calculated"
            )?;
        }
        let Some(bound) = survey.bound else { return Ok(()) };
        let kind = match (workload.collude, tolerate) {
            (1, 0) => "the capacity of",
            _ => "the best rate known on",
        };
        writeln!(out, "Bound     {bound}, {kind} MDS storage with this overhead")
    }

    pub fn write_offers(&self, out: &mut impl Write) -> io::Result<()> {
        let offers = &self.survey.offers;
        if offers.is_empty() {
            return Ok(());
        }
        let header = [
            "  Scheme", "Rate", "Of bound", "Blocks", "Servers", "Up", "Down", "Passes", "Queries",
        ];
        let rows = [header.map(String::from)]
            .into_iter()
            .chain(offers.iter().map(|offer| self.offer_row(offer)))
            .collect_vec();
        writeln!(out)?;
        super::write_table(out, &rows)?;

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

    /// One scheme's line in the table of offers.
    fn offer_row(&self, offer: &Offer) -> [String; 9] {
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
                (queries, _, 1) => queries.to_string(),
                (queries, _, fold) => format!("{queries}, fold {fold}"),
            },
        ]
    }

    pub fn write_refusals(&self, out: &mut impl Write) -> io::Result<()> {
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
