//! Models a shader's highest speed on an RX 6900 XT, by counting the instructions of its hot loop.
//!
//! The card has 5,120 lanes at 2.25 GHz, multiplies 32-bit integers at a quarter rate, and moves 128 bytes
//! of workgroup memory a clock on each of 80 units. The model leaves out latency, and the card's own
//! memory, whose 512 GB/s bound any batch of fewer than about 250 bit queries.

const CLOCK: f64 = 2.25e9;
const LANES: f64 = 5120.0;
/// The bytes of workgroup memory that the whole card moves in a clock.
const TABLE_BYTES: f64 = 128.0 * 80.0;
/// How the names of the instructions that take four cycles begin.
const QUARTER_RATE: [&str; 5] = ["v_mul_lo_", "v_mul_hi_", "v_mad_u64_", "v_rcp_", "v_cvt_f64"];

/// The bit kernels pad a row to whole columns of this length.
const COLUMN_BYTES: usize = 16;
/// A word of a bit query's coefficients has one bit for each of this many rows.
const ROWS_IN_WORD: f64 = 32.0;

/// The instructions that one thread runs in a stretch of machine code.
#[derive(Debug, Default, PartialEq)]
pub struct Counts {
    /// Vector instructions.
    pub vector: usize,
    /// The cycles that the vector instructions take.
    pub cycles: usize,
    /// Instructions on workgroup memory, where the kernels keep their tables.
    pub table: usize,
    /// The bytes that the instructions on workgroup memory move.
    table_bytes: usize,
}

impl Counts {
    /// Counts the hot loop of `assembly`: the smallest that does most of the arithmetic before the sums
    /// are written out, or the whole shader if it has no such loop.
    pub fn of_hot_loop(assembly: &str) -> Self {
        let lines: Vec<_> = assembly.lines().map(without_comment).collect();
        let loops: Vec<_> = (0..lines.len())
            .filter_map(|end| loop_ending_at(&lines, end))
            .filter(|body| !writes_sums(body))
            .map(Self::of)
            .collect();

        let most = loops.iter().map(|counts| counts.vector).max().unwrap_or(0);
        let busy = loops.into_iter().filter(|counts| 2 * counts.vector > most);
        busy.min_by_key(|counts| counts.vector).unwrap_or_else(|| Self::of(&lines))
    }

    fn of(lines: &[&str]) -> Self {
        let mut counts = Self::default();
        for instruction in lines.iter().filter_map(|line| line.split(' ').next()) {
            if instruction.starts_with("v_") {
                counts.vector += 1;
                counts.cycles += cycles(instruction);
            } else if instruction.starts_with("ds_") {
                counts.table += 1;
                counts.table_bytes += bytes_moved(instruction);
            }
        }
        counts
    }

    /// The turns of the counted loop that all the card's threads together make in a second.
    pub fn turns_per_second(&self) -> f64 {
        let by_arithmetic = LANES / self.cycles as f64;
        let by_tables = TABLE_BYTES / self.table_bytes as f64;
        CLOCK * by_arithmetic.min(by_tables)
    }
}

fn without_comment(line: &str) -> &str {
    line.split(';').next().unwrap_or_default().trim()
}

/// The body of the loop that line `end` closes, if that line branches back to an earlier label.
fn loop_ending_at<'a>(lines: &'a [&'a str], end: usize) -> Option<&'a [&'a str]> {
    let (instruction, target) = lines[end].rsplit_once(' ')?;
    if !instruction.starts_with("s_") || !instruction.contains("branch") {
        return None;
    }
    let start = lines[..end].iter().position(|line| line.strip_suffix(':') == Some(target))?;
    Some(&lines[start..end])
}

/// Whether `lines` write sums out, which is all that the kernels use atomics for.
fn writes_sums(lines: &[&str]) -> bool {
    lines.iter().any(|line| line.contains("atomic"))
}

/// The cycles that a vector instruction takes.
fn cycles(instruction: &str) -> usize {
    if QUARTER_RATE.iter().any(|slow| instruction.starts_with(slow)) { 4 } else { 1 }
}

/// The bytes that an instruction on workgroup memory moves. `ds_read2_b64` moves two values of 64 bits.
fn bytes_moved(instruction: &str) -> usize {
    let bits = instruction.rsplit_once("_b").and_then(|(_, bits)| bits.parse().ok()).unwrap_or(32);
    let values =
        if instruction.contains("read2") || instruction.contains("write2") { 2 } else { 1 };
    values * bits / 8
}

/// The modelled rates of the two shaders that answer bit queries.
pub struct Rates {
    /// The bytes of the share, times queries, that the kernel multiplies in a second.
    pub kernel: f64,
    /// The words of coefficients that are arranged for the kernel in a second.
    pub arranging: f64,
}

impl Rates {
    /// The time to arrange a coefficient, over the kernel's time for the piece that it selects.
    pub fn arranging_overhead(&self, piece_bytes: f64) -> f64 {
        self.seconds_to_arrange_a_bit() / (piece_bytes / self.kernel)
    }

    /// The kernel's rate on rows of `row_bytes`, once padding and arranging are paid for.
    pub fn on_short_rows(&self, row_bytes: usize) -> f64 {
        let seconds_to_multiply = row_bytes.next_multiple_of(COLUMN_BYTES) as f64 / self.kernel;
        row_bytes as f64 / (seconds_to_multiply + self.seconds_to_arrange_a_bit())
    }

    fn seconds_to_arrange_a_bit(&self) -> f64 {
        1.0 / (ROWS_IN_WORD * self.arranging)
    }
}

#[test]
fn the_hot_loop_is_the_inner_one_that_does_the_work() {
    let assembly = "
        BB0:
            v_mov_b32 v0, 0
        BB1:
            v_add_u32 v1
        BB2:
            v_xor_b32 v2 ; 00
            v_mul_lo_u32 v3
            ds_read_b128 v4
            ds_write2_b64 v5
            s_cbranch_scc1 BB3
            s_branch BB2 ; 00
        BB3:
            s_branch BB1
    ";
    let counts = Counts::of_hot_loop(assembly);
    assert_eq!(counts, Counts { vector: 2, cycles: 5, table: 2, table_bytes: 32 });
    assert_eq!(counts.turns_per_second(), 2.25e9 * 320.0);
}
