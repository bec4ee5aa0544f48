//! A certified plan's masks, written as point keys. It is no new scheme: the decoder is the plan's.
//!
//! The certificate shows that what the selectors add to one server's coefficients is a sum of rows
//! of the masks' generator. So each server needs, of each row's mask `u`, either `u` or `u` with the
//! wanted bit flipped, and those are the two keys of one pair. A round draws a fresh pair for each
//! row and stripe, and for each block that it selects in that stripe. No server gets both keys of
//! any pair.

use std::ops::Range;

use itertools::Itertools;

use super::Sent;
use crate::{
    code::Code,
    error::{Result, ensure},
    field::Coefficients,
    matrix::Matrix,
    query::{
        Encoding, Kind,
        point::{key_pair, term_bytes},
    },
    scheme::{Coins, Masks, Plan, Round, Selector, Setting, Traffic},
};

pub(super) fn check(Setting { collude, code, .. }: &Setting) -> Result<()> {
    ensure!(
        *collude == 1,
        Unsupported,
        "point queries hide a key only from single servers, since two with different keys learn it: at t = {collude} use --queries auto"
    );
    ensure!(
        code.field().characteristic() == 2,
        Unsupported,
        "point queries expand to bits, which are private masks only in characteristic 2: over {} use --queries auto",
        code.field()
    );
    Ok(())
}

/// Point queries with as many terms as `plan` needs for each stripe, or why keys would not be private.
pub(super) fn encoding(plan: &Plan, traffic: &Traffic, setting: &Setting) -> Result<Encoding> {
    ensure!(
        setting.collude == 1 && traffic.form.coefficients == Coefficients::Bits,
        Unsupported,
        "point keys are private only as bit masks against single servers, and its masks are not such"
    );
    let terms = |rounds: &[Round]| {
        let masks = &rounds[0].masks;
        let rows = masks.columns(setting.code).into_iter().map(|c| masks.rows_on(c).count());
        rows.max().unwrap_or(1) * rounds.iter().map(Round::most_blocks).max().unwrap_or(1)
    };
    let terms = plan.rounds_by_mask_code().map(terms).fold(1, usize::max);
    Ok(Encoding { kind: Kind::Point { terms }, ..traffic.form.into() })
}

impl Round {
    /// The most blocks that this round selects in one stripe, and at least 1. Each takes keys of its own.
    pub(super) fn most_blocks(&self) -> usize {
        let selected = self.selectors.iter().map(|s| (s.stripe, s.block)).unique();
        selected.counts_by(|(stripe, _)| stripe).into_values().max().unwrap_or(1)
    }
}

impl Plan {
    /// Draws each server's point keys for the `wanted` words, on the shard that holds the range `words`.
    pub(super) fn draw_points(
        &self,
        code: &Code,
        terms: usize,
        words: Range<usize>,
        wanted: &[usize],
        coins: &mut dyn Coins,
    ) -> Sent {
        let mut by_server = vec![Vec::new(); code.servers()];
        for Round { masks, selectors } in &self.rounds {
            let columns = masks.columns(code);
            let mut queries = vec![Vec::new(); columns.len()];
            for stripe in 0..self.stripes {
                let selectors = selectors.iter().filter(|s| s.stripe == stripe).collect_vec();
                let blocks = selectors.iter().map(|s| s.block).unique();
                for block in blocks.pad_using(1, |_| 0) {
                    // In another shard the mask is the same for all, so all get the first key.
                    let is_here = words.contains(&wanted[block]);
                    let point = if is_here { wanted[block] - words.start } else { 0 };
                    let pair = |_| key_pair(words.len(), point, [coins.block(), coins.block()]);
                    let pairs = (0..masks.generator.rows()).map(pair).collect_vec();
                    let selectors = selectors.iter().copied().filter(|s| s.block == block);
                    let flips = masks.flips(&columns, selectors, code);
                    for (query, (bytes, columns)) in queries.iter_mut().zip(&columns).enumerate() {
                        for row in masks.rows_on(columns.clone()) {
                            let is_flipped = is_here && flips[(masks.servers[query], row)] == 1;
                            let marks = &masks.generator.row(row)[columns.clone()];
                            bytes.extend(&pairs[row][usize::from(is_flipped)]);
                            bytes.extend(Coefficients::Bits.encode(code.field(), marks));
                        }
                    }
                }
                // Terms that mark no symbol add nothing.
                for (bytes, columns) in queries.iter_mut().zip(&columns) {
                    bytes.resize((stripe + 1) * terms * term_bytes(words.len(), columns.len()), 0);
                }
            }
            masks.servers.iter().zip(queries).for_each(|(&server, q)| by_server[server].push(q));
        }
        by_server
    }
}

impl Masks {
    /// The rows of the generator that add to any of these columns.
    fn rows_on(&self, columns: Range<usize>) -> impl Iterator<Item = usize> {
        self.generator
            .iter_rows()
            .positions(move |row| row[columns.clone()].iter().any(|&e| e != 0))
    }

    /// For each server, the rows of the generator that add up to what `selectors` add to its queries.
    fn flips<'a>(
        &self,
        columns: &[Range<usize>],
        selectors: impl Iterator<Item = &'a Selector>,
        code: &Code,
    ) -> Matrix {
        let field = code.field();
        let generator = &self.generator;
        let mut shift = Matrix::zero(field, 1, generator.columns());
        let mut flips = Matrix::zero(field, code.servers(), generator.rows());
        let mut selected = Vec::new();
        for selector in selectors {
            shift.row_mut(0)[columns[selector.query].start + selector.symbol] ^= selector.value;
            selected.push(self.servers[selector.query]);
        }
        for server in selected.into_iter().unique() {
            let queries = self.servers.iter().positions(|&asked| asked == server);
            let seen = queries.flat_map(|query| columns[query].clone()).collect_vec();
            let [view, shift] = [generator, &shift].map(|m| m.select_columns(seen.iter().copied()));
            let rows = view.solve_left(&shift).expect("the plan is certified against one server");
            flips.row_mut(server).copy_from_slice(rows.row(0));
        }
        flips
    }
}
