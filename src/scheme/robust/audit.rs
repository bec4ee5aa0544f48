//! The audit: checking servers' answers against a block that is known to be right.
//!
//! The known block tells what the selectors picked. Once that is subtracted, a round's true answers are
//! pure interference, and so pass the interference's parity checks. The audit reads every answer, which a
//! decoder need not do, so it also finds liars that did no harm.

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
    /// The checks of each round. Rounds that share the code of their masks share these.
    rounds: Vec<Arc<RoundChecks>>,
}

impl<'a> Audit<'a> {
    pub fn new(plan: &'a Plan, code: &'a Code, row_bytes: usize) -> Self {
        let mut rounds = Vec::new();
        for alike in plan.rounds_by_mask_code() {
            let interference = alike[0].masks.interference(code);
            let checks = RoundChecks { on_all_answers: interference.kernel(), interference };
            rounds.extend(itertools::repeat_n(Arc::new(checks), alike.len()));
        }
        let piece_bytes = plan.traffic(code).form.piece_bytes(code.field(), row_bytes);
        Self { plan, code, row_bytes, piece_bytes, rounds }
    }

    /// Whether the plan has more parity checks than decoding uses up.
    pub fn has_checks_to_spare(&self) -> bool {
        let checks: usize = self.rounds.iter().map(|checks| checks.on_all_answers.rows()).sum();
        checks > self.plan.blocks * self.plan.stripes * self.code.dimension()
    }

    /// Whether all the given answers could be right. `answers` holds each server's answers to a
    /// run, or `None` to leave it out, and `rows` are what the run decodes to.
    pub fn passes(&self, answers: &[Option<&[u8]>], rows: &[u8]) -> bool {
        // With folds or buckets an answer has several sums, each of which decodes to rows of its own.
        let rows_by_sum = rows.chunks(self.plan.blocks * self.code.dimension() * self.row_bytes);
        let answer_bytes = rows_by_sum.len() * self.piece_bytes;
        let mut unread =
            answers.iter().map(|all| all.map(|all| all.chunks(answer_bytes))).collect_vec();

        for (round, checks) in self.plan.rounds.iter().zip(&self.rounds) {
            let next_answer = |&server: &usize| unread[server].as_mut()?.next().map(<[u8]>::to_vec);
            let mut residues = round.masks.servers.iter().map(next_answer).collect_vec();
            for (sum, rows) in rows_by_sum.clone().enumerate() {
                self.subtract_selected(round, rows, sum, &mut residues);
            }
            if !checks.hold_for(&residues, answer_bytes) {
                return false;
            }
        }
        true
    }

    /// Subtracts what the selectors of `round` picked from `rows`, in sum number `sum` of its `answers`.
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
            let symbol = round.masks.picked_symbol(selector, self.code);
            let block = rows.chunks(self.row_bytes).skip(selector.block * k).take(k);
            for (i, row) in block.enumerate() {
                let scale = field.mul(selector.value, self.code.generator()[(i, symbol)]);
                // A stripe that lies past the end of the row is all padding, and adds nothing.
                let piece = row.chunks(width).nth(selector.stripe).unwrap_or_default();
                field.add_scaled_row(&mut answer[sum * width..][..width], field.neg(scale), piece);
            }
        }
    }
}

/// What tells whether one round's answers are pure interference.
struct RoundChecks {
    /// A basis of the interference, with a column for each query.
    interference: Matrix,
    /// The parity checks of the interference, for when no answer is left out.
    on_all_answers: Matrix,
}

impl RoundChecks {
    /// Whether those of `residues` that are present, each `bytes` long, could be pure interference.
    fn hold_for(&self, residues: &[Option<Vec<u8>>], bytes: usize) -> bool {
        let present = residues.iter().flatten().collect_vec();
        let syndromes = if present.len() == residues.len() {
            self.on_all_answers.apply(&present, bytes)
        } else {
            let queries = residues.iter().positions(Option::is_some);
            self.interference.select_columns(queries).kernel().apply(&present, bytes)
        };
        syndromes.iter().flatten().all(|&byte| byte == 0)
    }
}
