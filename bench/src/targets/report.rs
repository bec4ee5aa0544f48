//! The targets' results, as data and as a table.

use std::fmt;

use serde::Serialize;

use crate::{machine::Machine, measure::Timing, table};

#[derive(Serialize)]
pub struct Report {
    pub(super) machine: Machine,
    pub(super) share_bytes: usize,
    pub(super) comparisons: Vec<Comparison>,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    ours: Side,
    other: Side,
    /// Our rate over the other's.
    ratio: f64,
    goal: Goal,
    met: Option<bool>,
}

#[derive(Serialize)]
pub(super) struct Side {
    name: String,
    gb_per_second: f64,
    seconds: Timing,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Goal {
    AtLeast(f64),
    AtMost(f64),
    None,
}

impl Side {
    pub fn new(name: String, work: f64, seconds: Timing) -> Self {
        Self { name, gb_per_second: work / seconds.median, seconds }
    }

    fn rate(&self) -> String {
        format!("{:.1} ±{:>2.0}%", self.gb_per_second, self.seconds.spread())
    }
}

impl Comparison {
    pub fn new([ours, other]: [Side; 2], goal: Goal) -> Self {
        let ratio = ours.gb_per_second / other.gb_per_second;
        let met = match goal {
            Goal::AtLeast(least) => Some(ratio >= least),
            Goal::AtMost(most) => Some(ratio <= most),
            Goal::None => None,
        };
        Self { ours, other, ratio, goal, met }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = vec![
            ["pirx", "against", "pirx GB/s", "other GB/s", "ratio", "target", ""]
                .map(String::from)
                .to_vec(),
        ];
        for Comparison { ours, other, ratio, goal, met } in &self.comparisons {
            let goal = match goal {
                Goal::AtLeast(least) => format!("≥ {least:.2}"),
                Goal::AtMost(most) => format!("≤ {most:.2}"),
                Goal::None => String::new(),
            };
            let verdict = met.map_or("", |met| if met { "met" } else { "MISSED" }).into();
            let ratio = format!("{ratio:.2}");
            rows.push(vec![
                ours.name.clone(),
                other.name.clone(),
                ours.rate(),
                other.rate(),
                ratio,
                goal,
                verdict,
            ]);
        }
        writeln!(f, "{}", self.machine)?;
        table::write(f, &rows, 2)?;
        writeln!(
            f,
            "\nGB/s is share bytes times queries a second, on {} MiB in rows of 4 KiB: the median, ± half the range.\n\
             A row is 64 field queries over gf256 on one thread, unless it says otherwise.",
            self.share_bytes >> 20
        )?;
        if cfg!(not(feature = "peers")) {
            writeln!(f, "Build with `--features peers` to add ISA-L and M4RI.")?;
        }
        Ok(())
    }
}
