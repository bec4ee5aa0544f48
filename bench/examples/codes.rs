//! Draws `docs/codes.svg`: what each code stores, against the servers' work for one lookup.

use anyhow::{Context, Result};
use pirx::{
    code::Code,
    field::Field,
    scheme::{Survey, Workload},
    table::Layout,
};
use plotters::prelude::*;

const CODES: [&str; 7] = [
    "parity:s=4",
    "rs:n=6,k=4",
    "cubic:s=9,sets=3",
    "rs:n=4,k=2",
    "replica:n=2",
    "rs:n=5,k=2",
    "replica:n=3",
];

/// The storage, and the bytes that all servers read, both in tables.
fn costs(description: &str, layout: Layout) -> Result<(f64, f64)> {
    let code = Code::new(description, &Field::default())?;
    let shape =
        pirx::internal::shape(&code, layout, 1, pirx::store::Tune::Bytes, 1 << 30, 100, None)?;
    let mut workload = Workload::new(shape.words, shape.row_bytes);
    workload.compact_parts = (layout == Layout::Compact).then_some(shape.parts);
    workload.has_row_blocks = pirx::internal::has_row_blocks(&code, layout, 1);
    let survey = Survey::new(&code, workload)?;
    let default = survey.default?;
    let offer = survey.offers.iter().find(|offer| offer.name == default).context("no default")?;
    Ok((
        survey.overhead.to_f64(),
        (offer.servers as u64 * offer.passes) as f64 / code.dimension() as f64,
    ))
}

fn main() -> Result<()> {
    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (900, 420)).into_drawing_area();
    root.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&root)
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(55)
        .build_cartesian_2d(
            1.0..3.3,
            (0.9..18.0).log_scale().with_key_points(vec![1.0, 2.0, 4.0, 8.0, 16.0]),
        )?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(("sans-serif", 14))
        .x_desc("storage, in tables")
        .y_desc("read by all servers for one lookup, in tables")
        .draw()?;
    for (layout, colour, size) in
        [(Layout::Classic, RGBColor(213, 94, 0), 8), (Layout::Compact, RGBColor(0, 114, 178), 5)]
    {
        let points = CODES.iter().map(|code| costs(code, layout)).collect::<Result<Vec<_>>>()?;
        chart
            .draw_series(points.iter().map(|&point| Circle::new(point, size, colour.filled())))?
            .label(layout.to_string())
            .legend(move |(x, y)| Circle::new((x + 8, y), size, colour.filled()));
        let label = |(index, (&point, code)): (usize, (&(f64, f64), &str))| {
            let offset = (-30, if index % 2 == 0 { 12 } else { -24 });
            EmptyElement::at(point) + Text::new(code.to_owned(), offset, ("sans-serif", 14))
        };
        chart.draw_series(
            points.iter().zip(CODES).enumerate().filter(|_| layout == Layout::Compact).map(label),
        )?;
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 14))
        .draw()?;
    root.present()?;
    drop((chart, root));
    print!("{svg}");
    Ok(())
}
