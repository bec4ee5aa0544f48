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

/// All of a run's coefficients are solved for together. Past this many, some rate is given up.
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
    let spare = (1..=n - faults - k - t + 1).rfind(|&spare| lcm(spare, k) <= MAX_COEFFICIENTS);
    let spare = spare.expect("k is within the limit");
    let stripes = lcm(spare, k) / k;

    let masks = Masks::scalar(Matrix::vandermonde(field, t, points), t);
    // Laid end to end, each from its highest, the stripes' coefficients are fetched in order.
    let round = |first: usize| {
        let selectors = (first / k..(first + spare).div_ceil(k)).flat_map(|stripe| {
            let exponent = (t - 1 + first + spare - stripe * k) as u64;
            points.iter().enumerate().map(move |(query, &point)| Selector {
                value: field.pow(point, exponent),
                ..Selector::unit(query, stripe)
            })
        });
        Round { masks: masks.clone(), selectors: selectors.collect() }
    };
    let rounds = (0..stripes * k).step_by(spare).map(round).collect();
    Ok(Plan { proven_tolerance: faults, ..Plan::new(stripes, rounds) })
}
