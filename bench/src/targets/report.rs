//! The targets' results, as data and as a table.

use std::fmt;

use serde::Serialize;

use crate::{machine::Machine, measure::Timing, table};

/// Every comparison that was made, and the machine that it was made on.
#[derive(Serialize)]
pub struct Report {
    pub(super) machine: Machine,
    pub(super) share_bytes: usize,
    pub(super) comparisons: Vec<Comparison>,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    ours: Performance,
    other: Performance,
    /// Our rate over the other's.
    ratio: f64,
    goal: Goal,
    /// `None` where there is no goal.
    met: Option<bool>,
}

/// What one side of a comparison achieved.
#[derive(Serialize)]
pub(super) struct Performance {
    name: String,
    gb_per_second: f64,
    seconds: Timing,
}

/// The bound on a comparison's ratio.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Goal {
    AtLeast(f64),
    AtMost(f64),
    None,
}

impl Performance {
    pub fn new(name: String, work: f64, seconds: Timing) -> Self {
        Self { name, gb_per_second: work / seconds.median, seconds }
    }

    fn rate(&self) -> String {
        format!("{:.1} ±{:>2.0}%", self.gb_per_second, self.seconds.spread())
    }
}

impl Comparison {
    pub fn new(ours: Performance, other: Performance, goal: Goal) -> Self {
        let ratio = ours.gb_per_second / other.gb_per_second;
        let met = match goal {
            Goal::AtLeast(least) => Some(ratio >= least),
            Goal::AtMost(most) => Some(ratio <= most),
            Goal::None => None,
        };
        Self { ours, other, ratio, goal, met }
    }

    fn cells(&self) -> Vec<String> {
        let goal = match self.goal {
            Goal::AtLeast(least) => format!("≥ {least:.2}"),
            Goal::AtMost(most) => format!("≤ {most:.2}"),
            Goal::None => String::new(),
        };
        let verdict = match self.met {
            Some(true) => "met",
            Some(false) => "MISSED",
            None => "",
        };
        vec![
            self.ours.name.clone(),
            self.other.name.clone(),
            self.ours.rate(),
            self.other.rate(),
            format!("{:.2}", self.ratio),
            goal,
            verdict.into(),
        ]
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let head = ["pirx", "against", "pirx GB/s", "other GB/s", "ratio", "target", ""];
        let mut rows = vec![head.map(String::from).to_vec()];
        rows.extend(self.comparisons.iter().map(Comparison::cells));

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
