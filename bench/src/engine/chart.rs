//! The engine benchmark's chart: rate against batch size on the largest share.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::chart::SeriesLabelPosition;

use super::{Report, report::BACKENDS};
use crate::chart::{self, Curve, Plot};

impl Report {
    /// A plot for each backend that was timed, on one scale, as SVG.
    pub fn chart(&self) -> Result<String> {
        let largest = self.series.iter().max_set_by_key(|series| series.share_bytes);
        let share = largest.first().context("nothing was timed")?.share();

        let mut plots = Vec::new();
        for backend in BACKENDS {
            let mut curves = Vec::new();
            for series in &largest {
                let points = series.points.iter().filter_map(|point| {
                    Some((point.queries as f64, point.backends.get(backend)?.gb_per_second))
                });
                let label = format!("{}, {}", series.field, series.coefficients);
                curves.push(Curve { label, points: points.collect() });
            }
            plots.push(Plot { caption: self.caption(backend), unit: "GB/s", curves });
        }
        plots.retain(|plot| plot.points().next().is_some());

        let title = format!("Share bytes times queries a second, on {share}");
        chart::draw(&title, "queries in the batch", &plots, SeriesLabelPosition::LowerRight)
    }

    fn caption(&self, backend: &str) -> &'static str {
        match backend {
            "cpu" => "CPU",
            "gpu" if self.machine.software_adapter => "Shaders, in software (not a GPU)",
            "gpu" => "GPU",
            _ => "Reference",
        }
    }
}
