//! The lookup benchmark's chart: the cost of a lookup against its number of keys.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::chart::SeriesLabelPosition;

use super::{
    Report,
    report::{Cost, TableCosts},
};
use crate::chart::{self, Curve, Plot};

impl Report {
    /// Bytes and time in the compact table, for each kind of query, as SVG.
    pub fn chart(&self) -> Result<String> {
        let table =
            self.tables.iter().find(|table| table.has_lists()).context("no lists were timed")?;
        let plots = [
            Plot {
                caption: "Bytes, both ways",
                unit: "kB",
                curves: curves(table, |cost| cost.bytes() / 1e3),
            },
            Plot {
                caption: "Time, on loopback",
                unit: "ms",
                curves: curves(table, |cost| cost.latency_ms),
            },
        ];
        let title = format!("A lookup in {} records, compact, on {}", table.records, table.code);
        chart::draw(&title, "keys", &plots, SeriesLabelPosition::LowerRight)
    }
}

/// For each kind of query, one `figure` against the number of keys, in the compact layout at t = 1.
fn curves(table: &TableCosts, figure: fn(&Cost) -> f64) -> Vec<Curve> {
    let mut curves = Vec::new();
    for kind in ["dense", "point", "buckets"] {
        let points = table
            .costs
            .iter()
            .filter(|cost| cost.layout == "compact" && cost.asked == kind && cost.collude == 1)
            .sorted_by_key(|cost| cost.keys)
            .map(|cost| (cost.keys as f64, figure(cost)));
        curves.push(Curve { label: kind.into(), points: points.collect() });
    }
    curves
}
