//! Retrieval from any MDS code, with no need to know its points.
//!
//! Tajeddine, Gnilke and El Rouayheb, "Private Information Retrieval from MDS Coded Data in
//! Distributed Storage Systems". Theorem 1 has rate `(n − k)/n` against single servers. Against `t`,
//! Theorem 2 has rate `1/(k + t)`, and Theorem 3 has `δ/(δk + t)` with `δ = ⌊(n − t)/k⌋`. Stripes and
//! rounds are the fewest that the paper's footnotes allow.
//!
//! Theorem 3 is not private on every MDS code, so it relies on the certificate's search.

use std::sync::Arc;

use itertools::iproduct;
use num_integer::{gcd, lcm};

use super::{Design, Masks, Plan, Round, Scheme, Selector, Setting};
use crate::{
    code::Code,
    error::{Result, ensure, error},
    matrix::Matrix,
};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "tajeddine-1",
        source: "Tajeddine, Gnilke, El Rouayheb, Theorem 1",
        design: |setting| theorem_1(setting).map(Design::Plan),
    },
    Scheme {
        name: "tajeddine-2",
        source: "Tajeddine, Gnilke, El Rouayheb, Theorem 2",
        design: |setting| theorem_2(setting).map(Design::Plan),
    },
    Scheme {
        name: "tajeddine-3",
        source: "Tajeddine, Gnilke, El Rouayheb, Theorem 3",
        design: |setting| theorem_3(setting).map(Design::Plan),
    },
];

/// One mask, repeated to all the servers. Each round selects a symbol from `n − k` of them.
pub(crate) fn theorem_1(setting: &Setting) -> Result<Plan> {
    setting.require_no_collusion()?;
    require_mds(setting)?;
    let code = setting.code;
    let n = code.servers();
    let k = code.dimension();

    // The `n − k` symbols of a round come from whole groups of `k` servers, and the remainder from the
    // first `k` servers. Those take turns at the first stripes, in batches of `batch` servers.
    let batch = gcd(k, n - k);
    let stripes = (n - k) / batch;
    let round_count = k / batch;
    let whole_groups = (n - k) / k;
    let first_stripes = (n - k) % k / batch;

    let masks = Masks::repetition(code.field(), n);
    let mut rounds = Vec::new();
    for round in 0..round_count {
        let mut selectors = Vec::new();
        for server in 0..k {
            let stripe = (round + round_count - server / batch) % round_count;
            if stripe < first_stripes {
                selectors.push(Selector::unit(server, stripe));
            }
        }
        // Each further group of `k` gives a whole stripe in every round.
        for (group, member) in iproduct!(0..whole_groups, 0..k) {
            let server = (group + 1) * k + member;
            let stripe = first_stripes + group * round_count + round;
            selectors.push(Selector::unit(server, stripe));
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Ok(Plan::new(stripes, rounds))
}

/// One symbol a round, from `k + t` servers.
pub(crate) fn theorem_2(setting: &Setting) -> Result<Plan> {
    require_mds(setting)?;
    grouped(setting, 1)
}

/// One symbol a round from each of `δ` groups, which is as many as there are servers for.
pub(crate) fn theorem_3(setting: &Setting) -> Result<Plan> {
    require_mds(setting)?;
    let code = setting.code;
    grouped(setting, (code.servers() - setting.collude) / code.dimension())
}

/// The plan that asks `groups` groups of `k` servers, and then `t` common ones. Round `i` selects the
/// `i`-th server of each group.
fn grouped(setting: &Setting, groups: usize) -> Result<Plan> {
    let k = setting.code.dimension();
    let masks = parity_masks(setting.code, groups, setting.collude)?;

    let symbols = lcm(groups, k);
    let mut rounds = Vec::new();
    for round in 0..symbols / groups {
        let mut selectors = Vec::new();
        for group in 0..groups {
            let stripe = (round * groups + group) / k;
            selectors.push(Selector::unit(group * k + round, stripe));
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Ok(Plan::new(symbols / k, rounds))
}

/// The masks of [`grouped`]. On any one group together with the common servers, each is a parity check of
/// `code`. So those servers' answers add up to the one symbol that is selected among them.
fn parity_masks(code: &Code, groups: usize, t: usize) -> Result<Arc<Masks>> {
    let field = code.field();
    let k = code.dimension();
    let first_common = groups * k;
    let common = code.generator().select_columns(first_common..first_common + t);

    // The masks' generator is built transposed, with a row for each server.
    let mut by_server = Matrix::zero(field, 0, t);
    for first in (0..first_common).step_by(k) {
        let group = code.generator().select_columns(first..first + k);
        let weights = group.solve(&common).ok_or_else(not_mds)?;
        by_server =
            by_server.above(&Matrix::from_fn(field, k, t, |i, j| field.neg(weights[(i, j)])));
    }
    let generator = by_server.above(&Matrix::identity(field, t)).transpose();

    // One group's masks are the dual of a punctured MDS code, which is MDS. Those of several need not be.
    let proven_privacy = if groups == 1 && code.is_proven_mds() { t } else { 0 };
    Ok(Masks::scalar(generator, proven_privacy))
}

/// Refuses a code that is known not to be MDS, and a t above `n − k`. Where no distance is proved, the
/// certificate finds out whether the code will do.
fn require_mds(setting: &Setting) -> Result<()> {
    setting.require_scalar()?;
    let code = setting.code;
    if code.proven_distance().is_some() && !code.is_proven_mds() {
        return Err(not_mds());
    }
    let largest = code.servers() - code.dimension();
    ensure!(
        setting.collude <= largest,
        Unsupported,
        "the largest t that it gives is n − k = {largest}"
    );
    Ok(())
}

fn not_mds() -> crate::Error {
    error!(Unsupported, "it needs an MDS code")
}
