//! Retrieval from any MDS code, with no need to know its points.
//!
//! Tajeddine, Gnilke and El Rouayheb, "Private Information Retrieval from MDS Coded Data in
//! Distributed Storage Systems". Theorem 1 has rate `(n − k)/n` against single servers. Against `t`,
//! Theorem 2 has rate `1/(k + t)`, and Theorem 3 has `δ/(δk + t)` with `δ = ⌊(n − t)/k⌋`. Stripes and
//! rounds are the fewest that the paper's footnotes allow.
//!
//! Theorem 3 is not private on every MDS code, so it relies on the certificate's search.

use num_integer::{gcd, lcm};

use super::{Design, Masks, Plan, Round, Scheme, Selector, Setting};
use crate::{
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

pub(crate) fn theorem_1(setting: &Setting) -> Result<Plan> {
    ensure!(setting.collude == 1, Unsupported, "it is private only against single servers");
    let (n, k) = parameters(setting)?;
    let shared = gcd(k, n - k);
    let rounds = k / shared;
    let groups = (n - k) / k;
    let rotating = (n - k) % k / shared;
    let masks = Masks::repetition(setting.code.field(), n);
    let round = |round: usize| {
        // The first k servers take turns at the first stripes.
        let turns = (0..k).map(|server| (server, (round + rounds - server / shared) % rounds));
        // Each further group of k gives a whole stripe in every round.
        let whole = (k..k + groups * k)
            .map(|server| (server, rotating + (server / k - 1) * rounds + round));
        let selected = turns.filter(|&(_, stripe)| stripe < rotating).chain(whole);
        let selectors = selected.map(|(server, stripe)| Selector::unit(server, stripe)).collect();
        Round { masks: masks.clone(), selectors }
    };
    Ok(Plan::new((n - k) / shared, (0..rounds).map(round).collect()))
}

pub(crate) fn theorem_2(setting: &Setting) -> Result<Plan> {
    grouped(setting, 1)
}

pub(crate) fn theorem_3(setting: &Setting) -> Result<Plan> {
    let (n, k) = parameters(setting)?;
    grouped(setting, (n - setting.collude) / k)
}

/// Groups of `k` servers, then `t` common ones. On each group with the common servers the masks
/// are parity checks, so those answers add up to the one symbol that is selected there.
fn grouped(setting: &Setting, groups: usize) -> Result<Plan> {
    let code = setting.code;
    let t = setting.collude;
    let (_, k) = parameters(setting)?;
    let field = code.field();
    let asked = groups * k + t;
    let common = code.generator().select_columns(groups * k..asked);
    let mut columns = Matrix::zero(field, 0, t);
    for first in (0..groups * k).step_by(k) {
        let parities = code.generator().select_columns(first..first + k).solve(&common);
        let parities = parities.ok_or_else(not_mds)?;
        columns = columns.above(&Matrix::from_fn(field, k, t, |i, j| field.neg(parities[(i, j)])));
    }
    // One group's masks are the dual of a punctured MDS code, which is MDS. Several need not be.
    let proven = if groups == 1 && code.is_proven_mds() { t } else { 0 };
    let masks = Masks::scalar(columns.above(&Matrix::identity(field, t)).transpose(), proven);

    let symbols = lcm(groups, k);
    let round = |round: usize| {
        let select = |group| Selector::unit(group * k + round, (round * groups + group) / k);
        Round { masks: masks.clone(), selectors: (0..groups).map(select).collect() }
    };
    Ok(Plan::new(symbols / k, (0..symbols / groups).map(round).collect()))
}

/// `n` and `k`. Where no distance is proved, the certificate finds out whether the code will do.
fn parameters(setting: &Setting) -> Result<(usize, usize)> {
    setting.require_scalar()?;
    let code = setting.code;
    if code.proven_distance().is_some() && !code.is_proven_mds() {
        return Err(not_mds());
    }
    let n = code.servers();
    let k = code.dimension();
    ensure!(
        setting.collude <= n - k,
        Unsupported,
        "the largest t that it gives is n − k = {}",
        n - k
    );
    Ok((n, k))
}

fn not_mds() -> crate::Error {
    error!(Unsupported, "it needs an MDS code")
}
