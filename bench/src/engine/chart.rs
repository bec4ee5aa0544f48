//! Rate against batch size on the largest share, as SVG.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::prelude::*;

use super::{Report, report::BACKENDS};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

impl Report {
    /// A panel for each backend, on one scale.
    pub fn chart(&self) -> Result<String> {
        let series = self.series.iter().max_set_by_key(|series| series.share_bytes);
        let points = || series.iter().flat_map(|series| &series.points);
        let batches = points()
            .map(|point| point.queries as f64)
            .dedup()
            .take(series[0].points.len())
            .collect_vec();
        let rates = points().flat_map(|point| point.backends.values()).map(|m| m.gb_per_second);
        let (slowest, fastest) = rates.minmax().into_option().context("nothing was timed")?;
        let x = batches[0] / 1.3..batches[batches.len() - 1] * 1.3;
        let y = 10f64.powf(slowest.log10().floor())..fastest * 1.5;
        let backends = BACKENDS
            .into_iter()
            .filter(|backend| points().any(|point| point.backends.contains_key(backend)));
        let backends = backends.collect_vec();

        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (900, 360)).into_drawing_area();
        root.fill(&WHITE)?;
        let title = format!("Share bytes times queries a second, on {}", series[0].share());
        let panels = root.titled(&title, ("sans-serif", 22))?.split_evenly((1, backends.len()));
        for (index, (panel, backend)) in panels.iter().zip(&backends).enumerate() {
            let caption = match *backend {
                "cpu" => "CPU",
                "gpu" if self.machine.software_adapter => "Shaders, in software (not a GPU)",
                "gpu" => "GPU",
                _ => "Reference",
            };
            let mut chart = ChartBuilder::on(panel)
                .caption(caption, ("sans-serif", 17))
                .margin(10)
                .x_label_area_size(40)
                .y_label_area_size(52)
                .build_cartesian_2d(
                    x.clone().log_scale().with_key_points(batches.clone()),
                    y.clone().log_scale(),
                )?;
            let label = |value: &f64| format!("{}", (value * 1000.0).round() / 1000.0);
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(BLACK.mix(0.1))
                .label_style(("sans-serif", 14))
                .x_desc("queries in the batch")
                .y_desc("GB/s")
                .x_label_formatter(&label)
                .y_label_formatter(&label)
                .draw()?;
            for (series, colour) in series.iter().zip(COLOURS.iter().cycle()) {
                let line = series.points.iter().filter_map(|point| {
                    Some((point.queries as f64, point.backends.get(backend)?.gb_per_second))
                });
                chart
                    .draw_series(
                        LineSeries::new(line, colour.filled().stroke_width(2)).point_size(3),
                    )?
                    .label(format!("{}, {}", series.field, series.coefficients))
                    .legend(|(x, y)| {
                        PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))
                    });
            }
            if index == 0 {
                let mut legend = chart.configure_series_labels();
                legend.position(SeriesLabelPosition::LowerRight).label_font(("sans-serif", 14));
                legend.background_style(WHITE.mix(0.9)).draw()?;
            }
        }
        root.present()?;
        drop((panels, root));
        Ok(svg)
    }
}
