//! Improves a plan's rate by the factor `q^A / (q^A − 1)`, where a server holds `A` rows and masks
//! have `q` values.
//!
//! Dorkson, section 7.1.2, and so Constructions 8 and 10 (Theorems 7.1 and 7.3).
//!
//! Rows are cut into a stripe for each vector `s` of `A` coefficients, and stripe `s` is fetched with
//! every query shifted by `s`. That is the plan with another mask. Each query becomes zero in exactly
//! one stripe, and there it is not sent, so the traffic is the same in every run. What a server gets
//! follows from its own queries in the plan, so it learns no more than it would there.
//!
//! With bit masks `q` is 2 in any field of characteristic 2, which brings Construction 10 to the
//! capacity of MDS codes. And one shift serves all of a server's `d` queries, so Construction 8
//! takes `q^A` stripes where the thesis has `q^(dA)`.

use std::sync::Arc;

use itertools::{Itertools, iproduct};

use crate::{
    error::{Result, ensure, error},
    field::{Coefficients, Element, Field, Form},
    matrix::Matrix,
    scheme::{Coins, Decoder, Design, Draw, Plan, Protocol, Setting, Traffic, coins::mask_order},
};

/// The most stripes. With `m` of them the upload grows as `m²`, and the rate gains only one part in `m`.
const MAX_SHIFTS: usize = 256;

/// A protocol that runs `base` once for each stripe, with its queries shifted. In `base`, all of a
/// round's servers have the same vector for a mask.
pub(super) struct Averaged {
    base: Box<dyn Protocol>,
    field: Field,
    /// The vector `s` of each stripe.
    shifts: Vec<Vec<Element>>,
}

/// Certifies `plan`, and averages it.
pub(super) fn design(plan: Plan, setting: &Setting) -> Result<Design> {
    // Nearly every table is too large to average over, so that is checked before the slow certificate.
    shifts(plan.traffic(setting.code).form.coefficients, setting)?;
    let base = Box::new(plan.certify(setting)?);
    Ok(Design::Protocol(Box::new(Averaged::new(base, setting)?)))
}

/// Every query that a server could get, if rows can be cut into as many stripes.
fn shifts(coefficients: Coefficients, setting: &Setting) -> Result<Vec<Vec<Element>>> {
    let Setting { code, words, row_bytes, .. } = *setting;
    let field = code.field();
    let symbols = code.served(0).len();
    let order = mask_order(coefficients, field) as usize;
    let rows = words.saturating_mul(symbols);

    let most_words = MAX_SHIFTS.ilog(order) as usize / symbols;
    if words > most_words {
        let advice = match most_words {
            0 => "not even one word of this code fits".into(),
            _ => format!(
                "that allows {most_words} words, for which this table needs rows of about {} bytes",
                words.saturating_mul(row_bytes).div_ceil(most_words)
            ),
        };
        return Err(error!(
            Unsupported,
            "averaging over {words} words would cut each row into {order}^{rows} stripes, and the limit is {MAX_SHIFTS}; {advice}"
        ));
    }

    let least = order.pow(rows as u32) * field.element_bytes();
    ensure!(
        row_bytes >= least,
        Unsupported,
        "averaging over {words} words needs rows of at least {least} bytes, and these have {row_bytes}; build with longer rows"
    );

    let values = (0..order).map(|value| value as Element);
    Ok(itertools::repeat_n(values, rows).multi_cartesian_product().collect())
}

impl Averaged {
    pub fn new(base: Box<dyn Protocol>, setting: &Setting) -> Result<Self> {
        let form = base.traffic().form;
        assert_eq!(form.stripes, 1);
        let shifts = shifts(form.coefficients, setting)?;
        Ok(Self { base, field: setting.code.field().clone(), shifts })
    }

    /// The plan's `query` plus the shift of `stripe`, as a query that reads that stripe alone. `None` if the
    /// sum is zero.
    fn shifted(&self, query: &[u8], stripe: usize, coefficients: Coefficients) -> Option<Vec<u8>> {
        let field = &self.field;
        let stripes = self.shifts.len();
        let shift = &self.shifts[stripe];
        let mut spread = vec![0; shift.len() * stripes];
        for (row, &by) in shift.iter().enumerate() {
            spread[row * stripes + stripe] = field.add(coefficients.get(field, query, row), by);
        }
        spread.iter().any(|&value| value != 0).then(|| coefficients.encode(field, &spread))
    }
}

impl Protocol for Averaged {
    fn traffic(&self) -> Traffic {
        let base = self.base.traffic();
        let stripes = self.shifts.len();
        Traffic {
            form: Form::new(base.form.coefficients, stripes),
            queries: base.queries.iter().map(|queries| queries * (stripes - 1)).collect(),
            ..base
        }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let base = self.base.draw(wanted, coins);
        let traffic = self.traffic();
        let mut decoder = Decoder::new(traffic.queries.iter().sum());
        // A query that is not sent has zero for its answer, which a step with no inputs gives.
        let zero = decoder.step(Matrix::zero(&self.field, 1, 0), Vec::new())[0];

        // For each stripe, where the decoder finds the answer to each query of the plan.
        let mut answers = vec![Vec::new(); self.shifts.len()];
        let mut queries = vec![Vec::new(); base.queries.len()];
        let mut sent = 0;
        for (to_server, planned) in queries.iter_mut().zip(&base.queries) {
            for (query, stripe) in planned.iter().cartesian_product(0..self.shifts.len()) {
                match self.shifted(query, stripe, traffic.form.coefficients) {
                    Some(query) => {
                        to_server.push(query);
                        answers[stripe].push(sent);
                        sent += 1;
                    }
                    None => answers[stripe].push(zero),
                }
            }
        }

        // The plan's decoder runs once for each stripe, and its outputs are gathered row by row.
        let by_stripe =
            answers.into_iter().map(|answers| decoder.embed(&base.decoder, answers)).collect_vec();
        let rows = 0..by_stripe[0].len();
        let outputs = iproduct!(rows, &by_stripe).map(|(row, of_stripe)| of_stripe[row]);
        Draw { queries, decoder: Arc::new(decoder.with_outputs(outputs.collect())) }
    }
}
