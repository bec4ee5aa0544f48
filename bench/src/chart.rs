//! Lines on logarithmic axes, in panels side by side, as SVG.

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

pub(crate) struct Panel {
    pub caption: String,
    /// The unit of the vertical axis. Panels of one unit share their scale.
    pub unit: &'static str,
    /// Each line's label and points. Every panel has the same labels.
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Panel {
    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.lines.iter().flat_map(|(_, points)| points).copied()
    }
}

pub(crate) fn draw(
    title: &str,
    across: &str,
    panels: &[Panel],
    legend: SeriesLabelPosition,
) -> Result<String> {
    let marks = panels.iter().flat_map(Panel::points).map(|(x, _)| x);
    let marks = marks.sorted_by(f64::total_cmp).dedup().collect_vec();
    let (first, last) = marks.first().zip(marks.last()).context("nothing was measured")?;

    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (900, 360)).into_drawing_area();
    root.fill(&WHITE)?;
    let areas = root.titled(title, ("sans-serif", 22))?.split_evenly((1, panels.len()));
    for (index, (area, panel)) in areas.iter().zip(panels).enumerate() {
        let alike = panels.iter().filter(|other| other.unit == panel.unit).flat_map(Panel::points);
        let (least, most) =
            alike.map(|(_, y)| y).minmax().into_option().context("a panel is empty")?;
        let mut chart = ChartBuilder::on(area)
            .caption(&panel.caption, ("sans-serif", 17))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(60)
            .build_cartesian_2d(
                (first / 1.3..last * 1.3).log_scale().with_key_points(marks.clone()),
                (10f64.powf(least.log10().floor())..most * 1.5).log_scale(),
            )?;
        let label = |value: &f64| format!("{}", (value * 1000.0).round() / 1000.0);
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 14))
            .x_desc(across)
            .y_desc(panel.unit)
            .x_label_formatter(&label)
            .y_label_formatter(&label)
            .draw()?;
        for ((label, points), colour) in panel.lines.iter().zip(COLOURS.iter().cycle()) {
            let line = LineSeries::new(points.iter().copied(), colour.filled().stroke_width(2));
            chart
                .draw_series(line.point_size(3))?
                .label(label)
                .legend(|(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
        }
        if index == 0 {
            let mut labels = chart.configure_series_labels();
            labels.position(legend.clone()).label_font(("sans-serif", 14));
            labels.background_style(WHITE.mix(0.9)).draw()?;
        }
    }
    root.present()?;
    drop((areas, root));
    Ok(svg)
}
