//! The engine benchmark's chart: rate against batch size on the largest share.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::chart::SeriesLabelPosition;

use super::{Report, report::BACKENDS};
use crate::chart::{self, Panel};

impl Report {
    /// A panel for each backend, on one scale, as SVG.
    pub fn chart(&self) -> Result<String> {
        let series = self.series.iter().max_set_by_key(|series| series.share_bytes);
        let panel = |backend| {
            let caption = match backend {
                "cpu" => "CPU",
                "gpu" if self.machine.software_adapter => "Shaders, in software (not a GPU)",
                "gpu" => "GPU",
                _ => "Reference",
            };
            let lines = series.iter().map(|series| {
                let points = series.points.iter().filter_map(|point| {
                    Some((point.queries as f64, point.backends.get(backend)?.gb_per_second))
                });
                (format!("{}, {}", series.field, series.coefficients), points.collect())
            });
            Panel { caption: caption.into(), unit: "GB/s", lines: lines.collect() }
        };
        let panels = BACKENDS.map(panel).into_iter();
        let panels =
            panels.filter(|panel| panel.lines.iter().any(|(_, points)| !points.is_empty()));
        let share = series.first().context("nothing was timed")?.share();
        let title = format!("Share bytes times queries a second, on {share}");
        chart::draw(
            &title,
            "queries in the batch",
            &panels.collect_vec(),
            SeriesLabelPosition::LowerRight,
        )
    }
}
