//! From machine code to a ceiling, for an RX 6900 XT.
//!
//! It has 5,120 lanes at 2.25 GHz, multiplies 32-bit integers at a quarter rate, and moves 128 bytes of
//! workgroup memory a clock on each of 80 units. The model leaves out latency, and the card's own
//! memory, whose 512 GB/s bound any batch of fewer than about 250 bit queries.

use std::ops::Range;

const CLOCK: f64 = 2.25e9;
const LANES: f64 = 5120.0;
const TABLE_BYTES: f64 = 128.0 * 80.0;
const QUARTER_RATE: [&str; 5] = ["v_mul_lo_", "v_mul_hi_", "v_mad_u64_", "v_rcp_", "v_cvt_f64"];

/// The instructions that one thread runs in a stretch of machine code.
#[derive(Debug, Default, PartialEq)]
pub struct Counts {
    /// Vector instructions, and the cycles that they take.
    pub vector: usize,
    pub cycles: usize,
    /// Instructions on workgroup memory, and the bytes that they move.
    pub table: usize,
    table_bytes: usize,
}

impl Counts {
    /// Counts the hot loop of `assembly`: the smallest that does most of the arithmetic before the sums
    /// are written out, or the whole shader if it has no such loop.
    pub fn of_hot_loop(assembly: &str) -> Self {
        let lines: Vec<_> = assembly
            .lines()
            .map(|line| line.split(';').next().unwrap_or_default().trim())
            .collect();
        let back_to = |(end, line): (usize, &&str)| {
            let label = format!(
                "{}:",
                line.strip_prefix("s_")?.split_once("branch")?.1.rsplit(' ').next()?
            );
            Some(lines[..end].iter().position(|line| *line == label)?..end)
        };
        let loops = lines.iter().enumerate().filter_map(back_to);
        let is_inner =
            |range: &Range<usize>| !lines[range.clone()].iter().any(|line| line.contains("atomic"));
        let loops: Vec<_> = loops.filter(is_inner).map(|range| Self::of(&lines[range])).collect();
        let most = loops.iter().map(|counts| counts.vector).max().unwrap_or(0);
        let hot = loops
            .into_iter()
            .filter(|counts| 2 * counts.vector > most)
            .min_by_key(|counts| counts.vector);
        hot.unwrap_or_else(|| Self::of(&lines))
    }

    fn of(lines: &[&str]) -> Self {
        let mut counts = Self::default();
        for name in lines.iter().filter_map(|line| line.split(' ').next()) {
            if name.starts_with("v_") {
                counts.vector += 1;
                counts.cycles +=
                    if QUARTER_RATE.iter().any(|slow| name.starts_with(slow)) { 4 } else { 1 };
            } else if name.starts_with("ds_") {
                let bits: usize =
                    name.rsplit_once("_b").and_then(|(_, bits)| bits.parse().ok()).unwrap_or(32);
                counts.table += 1;
                counts.table_bytes += bits / 8
                    * if name.contains("read2") || name.contains("write2") { 2 } else { 1 };
            }
        }
        counts
    }

    /// The turns of the counted loop that all the card's threads together make in a second.
    pub fn turns_per_second(&self) -> f64 {
        CLOCK * (LANES / self.cycles as f64).min(TABLE_BYTES / self.table_bytes as f64)
    }
}

/// The rate of bit queries on rows of `row_bytes`, from that of the kernel and that of arranging words of 32
/// coefficients. A row is padded to columns of 16 bytes.
pub fn on_short_rows(row_bytes: usize, [kernel, arranging]: [f64; 2]) -> f64 {
    row_bytes as f64 / (row_bytes.next_multiple_of(16) as f64 / kernel + 1.0 / (32.0 * arranging))
}

#[test]
fn the_hot_loop_is_the_inner_one_that_does_the_work() {
    let assembly = "BB0:\n v_mov_b32 v0, 0\nBB1:\n v_add_u32 v1\nBB2:\n v_xor_b32 v2 ; 00\n v_mul_lo_u32 v3\n \
        ds_read_b128 v4\n ds_write2_b64 v5\n s_cbranch_scc1 BB3\n s_branch BB2 ; 00\nBB3:\n s_branch BB1\n";
    let counts = Counts::of_hot_loop(assembly);
    assert_eq!(counts, Counts { vector: 2, cycles: 5, table: 2, table_bytes: 32 });
    assert_eq!(counts.turns_per_second(), 2.25e9 * 320.0);
}
