//! Lines on logarithmic axes, in plots side by side, as SVG.

use std::ops::Range;

use anyhow::{Context, Result};
use itertools::Itertools;
use plotters::{coord::Shift, prelude::*};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// One pair of axes, and the curves on it.
pub(crate) struct Plot {
    pub caption: &'static str,
    /// The unit of the vertical axis. Plots of one unit share their scale.
    pub unit: &'static str,
    /// Every plot of a chart has the same labels, in the same order.
    pub curves: Vec<Curve>,
}

pub(crate) struct Curve {
    pub label: String,
    /// The x and y of each point.
    pub points: Vec<(f64, f64)>,
}

impl Plot {
    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.curves.iter().flat_map(|curve| &curve.points).copied()
    }
}

/// The horizontal axis, which all the plots of a chart share.
struct XAxis<'a> {
    name: &'a str,
    range: Range<f64>,
    /// Each x at which anything was measured.
    marks: Vec<f64>,
}

/// Draws `plots` under `title`, with `across` as the name of their horizontal axis. The first plot
/// has the `legend`.
pub(crate) fn draw(
    title: &str,
    across: &str,
    plots: &[Plot],
    legend: SeriesLabelPosition,
) -> Result<String> {
    let x_axis = x_axis(across, plots)?;
    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (900, 360)).into_drawing_area();
    root.fill(&WHITE)?;

    let areas = root.titled(title, ("sans-serif", 22))?.split_evenly((1, plots.len()));
    let mut legend = Some(legend);
    for (area, plot) in areas.into_iter().zip(plots) {
        draw_plot(&area, plot, &x_axis, y_range(plot.unit, plots)?, legend.take())?;
    }
    root.present()?;
    drop(root);
    Ok(svg)
}

fn x_axis<'a>(name: &'a str, plots: &[Plot]) -> Result<XAxis<'a>> {
    let marks = plots.iter().flat_map(Plot::points).map(|(x, _)| x);
    let marks = marks.sorted_by(f64::total_cmp).dedup().collect_vec();
    let first = marks.first().context("nothing was measured")?;
    let last = marks[marks.len() - 1];
    Ok(XAxis { name, range: first / 1.3..last * 1.3, marks })
}

/// A range that starts at a power of ten, and holds every point of the `plots` in this `unit`.
fn y_range(unit: &str, plots: &[Plot]) -> Result<Range<f64>> {
    let points = plots.iter().filter(|plot| plot.unit == unit).flat_map(Plot::points);
    let (least, most) =
        points.map(|(_, y)| y).minmax().into_option().context("a panel is empty")?;
    Ok(10f64.powf(least.log10().floor())..most * 1.5)
}

fn draw_plot(
    area: &DrawingArea<SVGBackend, Shift>,
    plot: &Plot,
    x_axis: &XAxis,
    y_range: Range<f64>,
    legend: Option<SeriesLabelPosition>,
) -> Result<()> {
    let x_scale = x_axis.range.clone().log_scale().with_key_points(x_axis.marks.clone());
    let mut chart = ChartBuilder::on(area)
        .caption(plot.caption, ("sans-serif", 17))
        .margin(10)
        .x_label_area_size(40)
        .y_label_area_size(60)
        .build_cartesian_2d(x_scale, y_range.log_scale())?;

    let rounded = |value: &f64| format!("{}", (value * 1000.0).round() / 1000.0);
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(("sans-serif", 14))
        .x_desc(x_axis.name)
        .y_desc(plot.unit)
        .x_label_formatter(&rounded)
        .y_label_formatter(&rounded)
        .draw()?;

    for (curve, colour) in plot.curves.iter().zip(COLOURS.iter().cycle()) {
        let line = LineSeries::new(curve.points.iter().copied(), colour.filled().stroke_width(2));
        chart
            .draw_series(line.point_size(3))?
            .label(&curve.label)
            .legend(|(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }

    if let Some(position) = legend {
        let mut labels = chart.configure_series_labels();
        labels.position(position).label_font(("sans-serif", 14));
        labels.background_style(WHITE.mix(0.9)).draw()?;
    }
    Ok(())
}
