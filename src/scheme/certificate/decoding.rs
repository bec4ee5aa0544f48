//! Correctness by rank: the decoder is found by elimination, so it exists exactly when the plan
//! decodes.
//!
//! A round's answers are interference from the masks, which lies in a known space, plus what the
//! selectors pick. The parity checks of that space cancel the interference, and leave linear equations
//! in the wanted *messages*. A message is the k symbols that one stripe of one block is encoded from.

use std::collections::BTreeMap;

use itertools::{Itertools, iproduct};

use crate::{
    code::Code,
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
    scheme::{Decoder, Plan, Round},
};

/// The most unknowns that one linear system may have.
const MAX_UNKNOWNS: usize = 1024;

/// A linear combination of messages' symbols: the k coefficients of each message that is involved.
/// Messages are numbered `block · stripes + stripe`.
type Combination = BTreeMap<usize, Vec<Element>>;

/// States that the decoder's value at the index `value` equals `terms`.
struct Equation {
    value: usize,
    terms: Combination,
}

/// The decoder of `plan` on `code` that reads no answer of the `absent` servers. Fails if there is none.
pub(in crate::scheme) fn decoder(plan: &Plan, code: &Code, absent: &[usize]) -> Result<Decoder> {
    let queries = plan.traffic(code).queries;
    let mut next_answer = first_answers(&queries);
    let mut derivation = DecoderDraft {
        plan,
        code,
        symbols: code.generator().transpose(),
        decoder: Decoder::new(queries.iter().sum()),
        equations: Vec::new(),
    };

    for rounds in plan.rounds_by_mask_code() {
        let masks = &rounds[0].masks;
        let present =
            masks.servers.iter().positions(|server| !absent.contains(server)).collect_vec();
        let interference = masks.interference(code);
        for round in rounds {
            let mut answers = Vec::new();
            for &server in &masks.servers {
                answers.push(next_answer[server]);
                next_answer[server] += 1;
            }
            derivation.cancel_interference(round, &interference, &present, &answers);
        }
    }

    derivation.solve().map_err(|e| match absent {
        [] => e,
        _ => e.context(format!("without servers {absent:?}")),
    })
}

/// The index of each server's first answer among the decoder's values, from its number of `queries`.
fn first_answers(queries: &[usize]) -> Vec<usize> {
    let mut firsts = Vec::with_capacity(queries.len());
    let mut next = 0;
    for count in queries {
        firsts.push(next);
        next += count;
    }
    firsts
}

/// A decoder as it is put together, with the equations that its values are known to satisfy.
struct DecoderDraft<'a> {
    plan: &'a Plan,
    code: &'a Code,
    /// For each symbol of a word, a row that gives it in terms of the message.
    symbols: Matrix,
    decoder: Decoder,
    equations: Vec<Equation>,
}

impl DecoderDraft<'_> {
    /// Adds the step that applies the parity checks of `interference` to the answers of `round`, and the
    /// equations that result. Only the queries in `present` are answered. `answers` has the index of each
    /// query's answer among the decoder's values.
    fn cancel_interference(
        &mut self,
        round: &Round,
        interference: &Matrix,
        present: &[usize],
        answers: &[usize],
    ) {
        // With the selected queries last, each check involves as few of them as it can.
        let mut queries = present.to_vec();
        queries.sort_by_cached_key(|&query| round.selectors.iter().any(|s| s.query == query));
        let checks = interference.select_columns(queries.iter().copied()).kernel();

        // A check to which the selectors add nothing says nothing about the messages.
        let mut useful_checks = Vec::new();
        let mut combinations = Vec::new();
        for (index, check) in checks.iter_rows().enumerate() {
            let terms = self.picked(round, &queries, check);
            if !terms.is_empty() {
                useful_checks.push(index);
                combinations.push(terms);
            }
        }

        let inputs = queries.iter().map(|&query| answers[query]).collect();
        let values = self.decoder.step(checks.select_rows(useful_checks), inputs);
        for (value, terms) in values.into_iter().zip(combinations) {
            self.equations.push(Equation { value, terms });
        }
    }

    /// What the selectors of `round` contribute to `check` times the answers of `queries`.
    fn picked(&self, round: &Round, queries: &[usize], check: &[Element]) -> Combination {
        let code = self.code;
        let field = code.field();
        let mut weights = vec![0; round.masks.servers.len()];
        for (&query, &weight) in queries.iter().zip(check) {
            weights[query] = weight;
        }

        let mut terms = Combination::new();
        for selector in round.selectors.iter().filter(|selector| weights[selector.query] != 0) {
            let symbol = round.masks.picked_symbol(selector, code);
            let scale = field.mul(weights[selector.query], selector.value);
            let message = selector.block * self.plan.stripes + selector.stripe;
            let term = terms.entry(message).or_insert_with(|| vec![0; code.dimension()]);
            field.add_scaled(term, scale, self.symbols.row(symbol));
        }
        terms.retain(|_, term| term.iter().any(|&entry| entry != 0));
        terms
    }

    /// Finishes the decoder, with a step for each system of equations that solves for its messages.
    fn solve(mut self) -> Result<Decoder> {
        let k = self.code.dimension();
        let stripes = self.plan.stripes;
        let system_of = self.systems();
        let mut equations_by_system = self.equations.iter().into_group_map_by(|equation| {
            equation.terms.keys().next().map(|&message| system_of[message])
        });

        let mut outputs = vec![0; self.plan.blocks * k * stripes];
        for system in system_of.iter().copied().unique() {
            let messages = system_of.iter().positions(|&own| own == system).collect_vec();
            let equations = equations_by_system.remove(&Some(system)).unwrap_or_default();
            let inverse = invert(&equations, &messages, self.code)?;

            let inputs = equations.iter().map(|equation| equation.value).collect();
            let values = self.decoder.step(inverse, inputs);
            for ((message, row), value) in iproduct!(&messages, 0..k).zip(values) {
                let block = message / stripes;
                let stripe = message % stripes;
                outputs[(block * k + row) * stripes + stripe] = value;
            }
        }
        Ok(self.decoder.with_outputs(outputs))
    }

    /// For each message, a number that names its system. Messages that share an equation are in one
    /// system, so that each system can be solved alone.
    fn systems(&self) -> Vec<usize> {
        let mut system_of = (0..self.plan.blocks * self.plan.stripes).collect_vec();
        for equation in &self.equations {
            for (&a, &b) in equation.terms.keys().tuple_windows() {
                let merged = system_of[a];
                let kept = system_of[b];
                if merged != kept {
                    for system in system_of.iter_mut().filter(|system| **system == merged) {
                        *system = kept;
                    }
                }
            }
        }
        system_of
    }
}

/// The matrix that gives the symbols of `messages` from the values of `equations`. Fails unless the
/// equations determine them all.
fn invert(equations: &[&Equation], messages: &[usize], code: &Code) -> Result<Matrix> {
    let k = code.dimension();
    let unknowns = messages.len() * k;
    ensure!(
        unknowns <= MAX_UNKNOWNS,
        Unsupported,
        "decoding needs {unknowns} unknowns in one system, and the limit is {MAX_UNKNOWNS}"
    );
    let matrix = Matrix::from_fn(code.field(), equations.len(), unknowns, |i, j| {
        equations[i].terms.get(&messages[j / k]).map_or(0, |term| term[j % k])
    });
    matrix.left_inverse().ok_or_else(|| {
        error!(
            Unsupported,
            "it does not decode: the answers have rank {} for {unknowns} unknowns",
            matrix.rank()
        )
    })
}
