//! The audit: checking servers' answers against a block that is known to be right.
//!
//! Less what the selectors picked from that block, a round's true answers are pure interference,
//! and so pass its parity checks. This reads every answer, which a decoder need not.

use std::sync::Arc;

use itertools::Itertools;

use crate::{
    code::Code,
    matrix::Matrix,
    scheme::{Plan, Round},
};

/// The parity checks of each round of a plan, with which to test answers.
pub(crate) struct Audit<'a> {
    plan: &'a Plan,
    code: &'a Code,
    row_bytes: usize,
    piece_bytes: usize,
    /// For each round, a basis of its interference, and the checks on all its answers.
    rounds: Vec<Arc<[Matrix; 2]>>,
}

impl<'a> Audit<'a> {
    pub fn new(plan: &'a Plan, code: &'a Code, row_bytes: usize) -> Self {
        let shared = |rounds: &[Round]| {
            let interference = rounds[0].masks.interference(code);
            let checks = interference.kernel();
            itertools::repeat_n(Arc::new([interference, checks]), rounds.len())
        };
        let piece_bytes = plan.traffic(code).form.piece_bytes(code.field(), row_bytes);
        Self {
            plan,
            code,
            row_bytes,
            piece_bytes,
            rounds: plan.rounds_by_mask_code().flat_map(shared).collect(),
        }
    }

    /// Whether the plan has more parity checks than decoding uses up.
    pub fn has_checks_to_spare(&self) -> bool {
        let checks: usize = self.rounds.iter().map(|matrices| matrices[1].rows()).sum();
        checks > self.plan.blocks * self.plan.stripes * self.code.dimension()
    }

    /// Whether all the given answers could be right. `answers` holds each server's answers to a
    /// run, or `None` to leave it out, and `rows` are what the run decodes to.
    pub fn passes(&self, answers: &[Option<&[u8]>], rows: &[u8]) -> bool {
        let sums = rows.chunks(self.plan.blocks * self.code.dimension() * self.row_bytes);
        let bytes = sums.len() * self.piece_bytes;
        let mut answers = answers.iter().map(|all| all.map(|all| all.chunks(bytes))).collect_vec();
        self.plan.rounds.iter().zip(&self.rounds).all(|(round, matrices)| {
            let next = |&server: &usize| answers[server].as_mut()?.next().map(<[u8]>::to_vec);
            let mut residues = round.masks.servers.iter().map(next).collect_vec();
            for (sum, rows) in sums.clone().enumerate() {
                self.subtract_selected(round, rows, sum, &mut residues);
            }
            let [interference, all_checks] = &**matrices;
            let present = residues.iter().positions(Option::is_some);
            let fewer =
                residues.contains(&None).then(|| interference.select_columns(present).kernel());
            let checks = fewer.as_ref().unwrap_or(all_checks);
            let syndromes = checks.apply(&residues.iter().flatten().collect_vec(), bytes);
            syndromes.iter().flatten().all(|&byte| byte == 0)
        })
    }

    fn subtract_selected(
        &self,
        round: &Round,
        rows: &[u8],
        sum: usize,
        answers: &mut [Option<Vec<u8>>],
    ) {
        let field = self.code.field();
        let k = self.code.dimension();
        let width = self.piece_bytes;
        for selector in &round.selectors {
            let Some(answer) = &mut answers[selector.query] else { continue };
            let symbol =
                self.code.served(round.masks.servers[selector.query]).start + selector.symbol;
            for (i, row) in rows.chunks(self.row_bytes).skip(selector.block * k).take(k).enumerate()
            {
                let scale = field.mul(selector.value, self.code.generator()[(i, symbol)]);
                let piece = row.chunks(width).nth(selector.stripe).unwrap_or_default();
                field.add_scaled_row(&mut answer[sum * width..][..width], field.neg(scale), piece);
            }
        }
    }
}
