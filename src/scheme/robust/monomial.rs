//! Rate `(n − F − k − t + 1)/n` on a generalized Reed-Solomon code, from any `n − F` servers.
//!
//! Tajeddine, Gnilke, Karpuk, Freij-Hollanti and Hollanti, "Private Information Retrieval from
//! Coded Storage Systems with Colluding, Byzantine, and Unresponsive Servers". The masks are
//! polynomials of degree below `t`, so the interference has degree below `k + t − 1`. Selectors are
//! monomials, which lift the next `spare` coefficients of the wanted stripes just above it. What
//! they lift higher is known from earlier rounds, and less that, the answers are the values of a
//! polynomial of degree below `n − F`.

use num_integer::lcm;

use crate::{
    code::{MAX_SERVERS, classic::reed_solomon::Points},
    error::{Result, ensure, error},
    matrix::Matrix,
    scheme::{Masks, Plan, Round, Selector, Setting},
};

/// The most coefficients that one run fetches, since all are solved for together. To stay within it, a plan
/// gives up some rate.
const MAX_COEFFICIENTS: usize = MAX_SERVERS;

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let Setting { code, collude: t, tolerate: faults, .. } = *setting;
    let field = code.field();
    let n = code.servers();
    let k = code.dimension();
    let Points(points) = code
        .structure()
        .filter(|_| code.is_proven_mds())
        .ok_or_else(|| error!(Unsupported, "it needs a Reed-Solomon code"))?;
    ensure!(
        n - faults >= k + t,
        Unsupported,
        "it needs n − F ≥ k + t, and {n} − {faults} < {k} + {t}"
    );

    let most_spare = n - faults - k - t + 1;
    let spare = (1..=most_spare).rfind(|&spare| lcm(spare, k) <= MAX_COEFFICIENTS);
    let spare = spare.expect("k is within the limit");
    let stripes = lcm(spare, k) / k;
    let masks = Masks::scalar(Matrix::vandermonde(field, t, points), t);

    // The stripes' coefficients are laid end to end, each stripe's from its highest. A round fetches the
    // `spare` of them from `first` on.
    let mut rounds = Vec::new();
    for first in (0..stripes * k).step_by(spare) {
        let mut selectors = Vec::new();
        for stripe in first / k..(first + spare).div_ceil(k) {
            let exponent = (t - 1 + first + spare - stripe * k) as u64;
            for (query, &point) in points.iter().enumerate() {
                let value = field.pow(point, exponent);
                selectors.push(Selector { value, ..Selector::unit(query, stripe) });
            }
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Ok(Plan { proven_tolerance: faults, ..Plan::new(stripes, rounds) })
}
