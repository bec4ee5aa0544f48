//! Draws `docs/codes.svg`: what each code stores, against the servers' work for one lookup.
//!
//! Nothing is measured. Each point comes from the plan that a client would choose by default, and the
//! chart goes to standard output.

use anyhow::{Context, Result};
use pirx::{
    code::Code,
    field::Field,
    scheme::{Survey, Workload},
    store::Tune,
    table::Layout,
};
use plotters::{coord::Shift, prelude::*};

const CODES: [&str; 7] = [
    "parity:s=4",
    "rs:n=6,k=4",
    "cubic:s=9,sets=3",
    "rs:n=4,k=2",
    "replica:n=2",
    "rs:n=5,k=2",
    "replica:n=3",
];

const TABLE_BYTES: u64 = 1 << 30;
const RECORD_BYTES: u64 = 100;
/// How many servers may collude.
const COLLUDE: usize = 1;

const FONT: (&str, u32) = ("sans-serif", 14);

/// How one layout's points are drawn.
struct Series {
    layout: Layout,
    colour: RGBColor,
    radius: i32,
}

const SERIES: [Series; 2] = [
    Series { layout: Layout::Classic, colour: RGBColor(213, 94, 0), radius: 8 },
    Series { layout: Layout::Compact, colour: RGBColor(0, 114, 178), radius: 5 },
];

/// What a code costs, as multiples of the table's size.
struct Costs {
    /// What all servers store.
    storage: f64,
    /// What all servers read for one lookup.
    reading: f64,
}

impl Costs {
    fn new(description: &str, layout: Layout) -> Result<Self> {
        let code = Code::new(description, &Field::default())?;
        let shape = pirx::internal::shape(
            &code,
            layout,
            COLLUDE,
            Tune::Bytes,
            TABLE_BYTES,
            RECORD_BYTES,
            None,
        )?;
        let mut workload = Workload::new(shape.words, shape.row_bytes);
        workload.compact_parts = (layout == Layout::Compact).then_some(shape.parts);
        workload.has_row_blocks = pirx::internal::has_row_blocks(&code, layout, COLLUDE);

        let survey = Survey::new(&code, workload)?;
        let default = survey.default?;
        let offer =
            survey.offers.iter().find(|offer| offer.name == default).context("no default")?;
        let shares_read = offer.servers as u64 * offer.passes;
        Ok(Self {
            storage: survey.overhead.to_f64(),
            reading: shares_read as f64 / code.dimension() as f64,
        })
    }

    /// The chart's x and y for these costs.
    fn point(&self) -> (f64, f64) {
        (self.storage, self.reading)
    }
}

fn main() -> Result<()> {
    let mut svg = String::new();
    draw(SVGBackend::with_string(&mut svg, (900, 420)).into_drawing_area())?;
    print!("{svg}");
    Ok(())
}

fn draw(root: DrawingArea<SVGBackend, Shift>) -> Result<()> {
    root.fill(&WHITE)?;
    let storage_axis = 1.0..3.3;
    let reading_axis = (0.9..18.0).log_scale().with_key_points(vec![1.0, 2.0, 4.0, 8.0, 16.0]);
    let mut chart = ChartBuilder::on(&root)
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(55)
        .build_cartesian_2d(storage_axis, reading_axis)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(FONT)
        .x_desc("storage, in tables")
        .y_desc("read by all servers for one lookup, in tables")
        .draw()?;

    for Series { layout, colour, radius } in SERIES {
        let costs =
            CODES.iter().map(|code| Costs::new(code, layout)).collect::<Result<Vec<_>>>()?;
        chart
            .draw_series(
                costs.iter().map(|each| Circle::new(each.point(), radius, colour.filled())),
            )?
            .label(layout.to_string())
            .legend(move |(x, y)| Circle::new((x + 8, y), radius, colour.filled()));

        // A code is named once, beside its compact point.
        if layout == Layout::Compact {
            for (index, each) in costs.iter().enumerate() {
                chart.draw_series([EmptyElement::at(each.point()) + label(index)])?;
            }
        }
    }

    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(FONT)
        .draw()?;
    Ok(root.present()?)
}

/// The name of the code at `index`. Names go below and above their points by turns, so that none overlap.
fn label(index: usize) -> Text<'static, (i32, i32), String> {
    let down = if index.is_multiple_of(2) { 12 } else { -24 };
    Text::new(CODES[index].to_owned(), (-30, down), FONT)
}
