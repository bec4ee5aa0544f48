//! Whether answers fit a block that is known to be right.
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

pub(crate) struct Audit<'a> {
    plan: &'a Plan,
    code: &'a Code,
    /// For each round, a basis of its interference.
    interference: Vec<Arc<Matrix>>,
}

impl<'a> Audit<'a> {
    pub fn new(plan: &'a Plan, code: &'a Code) -> Self {
        let shared = |rounds: &[Round]| {
            itertools::repeat_n(Arc::new(rounds[0].masks.interference(code)), rounds.len())
        };
        Self { plan, code, interference: plan.stretches().flat_map(shared).collect() }
    }

    /// Whether these servers could all be right. `answers` holds each one's answers to a run, or
    /// `None` to leave it out, and `rows` are those of the run's blocks.
    pub fn passes(&self, answers: &[Option<&[u8]>], rows: &[&[u8]], piece_bytes: usize) -> bool {
        let mut answers =
            answers.iter().map(|all| all.map(|all| all.chunks(piece_bytes))).collect_vec();
        self.plan.rounds.iter().zip(&self.interference).all(|(round, interference)| {
            let next = |&server: &usize| answers[server].as_mut()?.next().map(<[u8]>::to_vec);
            let mut residues = round.masks.servers.iter().map(next).collect_vec();
            self.subtract_selected(round, rows, piece_bytes, &mut residues);
            let present = residues.iter().positions(Option::is_some);
            let checks = interference.select_columns(present).kernel();
            let syndromes = checks.apply(&residues.iter().flatten().collect_vec(), piece_bytes);
            syndromes.iter().flatten().all(|&byte| byte == 0)
        })
    }

    fn subtract_selected(
        &self,
        round: &Round,
        rows: &[&[u8]],
        piece_bytes: usize,
        answers: &mut [Option<Vec<u8>>],
    ) {
        let (field, k) = (self.code.field(), self.code.dimension());
        for selector in &round.selectors {
            let Some(answer) = &mut answers[selector.query] else { continue };
            let symbol =
                self.code.served(round.masks.servers[selector.query]).start + selector.symbol;
            for (i, row) in rows[selector.block * k..][..k].iter().enumerate() {
                let scale = field.mul(selector.value, self.code.generator()[(i, symbol)]);
                let piece = row.chunks(piece_bytes).nth(selector.stripe).unwrap_or_default();
                field.add_scaled_row(answer, field.neg(scale), piece);
            }
        }
    }
}
