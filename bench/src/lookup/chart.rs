//! The lookup benchmark's chart: the cost of a lookup against its number of keys.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::chart::SeriesLabelPosition;

use super::{Report, report::Cost};
use crate::chart::{self, Panel};

impl Report {
    /// Bytes and time in the compact table, for each kind of query, as SVG.
    pub fn chart(&self) -> Result<String> {
        let table =
            self.tables.iter().find(|table| table.has_lists()).context("no lists were timed")?;
        let panel = |caption: &str, unit, figure: fn(&Cost) -> f64| {
            let line = |kind: &str| {
                let costs = table
                    .costs
                    .iter()
                    .filter(|c| (&*c.layout, &*c.asked, c.collude) == ("compact", kind, 1));
                let costs = costs.sorted_by_key(|cost| cost.keys);
                (kind.to_owned(), costs.map(|cost| (cost.keys as f64, figure(cost))).collect())
            };
            Panel {
                caption: caption.into(),
                unit,
                lines: ["dense", "point", "buckets"].map(line).into(),
            }
        };
        let panels = [
            panel("Bytes, both ways", "kB", |cost| cost.bytes() / 1e3),
            panel("Time, on loopback", "ms", |cost| cost.latency_ms),
        ];
        let title = format!("A lookup in {} records, compact, on {}", table.records, table.code);
        chart::draw(&title, "keys", &panels, SeriesLabelPosition::LowerRight)
    }
}
