//! The two shapes of a compact table, side by side: tuned for bytes, and for rate.

use std::io::{self, Write};

use serde::Serialize;

use super::report::Report;
use crate::terminal::size;

#[derive(Serialize)]
pub struct Shapes {
    bytes: Tuned,
    rate: Tuned,
}

/// What a table costs in one shape, by its default scheme.
#[derive(Serialize)]
struct Tuned {
    parts: usize,
    words: usize,
    row_bytes: usize,
    share_bytes: u64,
    bytes_up: u64,
    bytes_down: u64,
}

impl Shapes {
    /// `None` unless both reports have a default scheme.
    pub fn new(bytes: &Report, rate: &Report) -> Option<Self> {
        Some(Self { bytes: Tuned::new(bytes)?, rate: Tuned::new(rate)? })
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let header = ["Compact, with", "Words", "A row", "A share", "A lookup"].map(String::from);
        writeln!(out)?;
        super::write_table(
            out,
            &[header, self.bytes.row("--tune bytes"), self.rate.row("--tune rate")],
        )?;
        writeln!(
            out,
            "\nA server expands and checks each query once for each word, and no GPU shortens that."
        )
    }
}

impl Tuned {
    fn new(report: &Report) -> Option<Self> {
        let offer = report.default_offer()?;
        Some(Self {
            parts: report.workload.compact_parts.unwrap_or(1),
            words: report.workload.words,
            row_bytes: report.workload.row_bytes,
            share_bytes: report.share_bytes(),
            bytes_up: offer.bytes_up,
            bytes_down: offer.bytes_down,
        })
    }

    fn row(&self, flag: &str) -> [String; 5] {
        [
            flag.into(),
            (self.parts * self.words).to_string(),
            size(self.row_bytes as u64).to_string(),
            size(self.share_bytes).to_string(),
            size(self.bytes_up + self.bytes_down).to_string(),
        ]
    }
}
