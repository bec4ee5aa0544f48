//! The array codes of Theorem 10, which keep `t` symbols on a server and have `t(t + 1)` parts.
//!
//! One kind of server stores `t` parts, in every way. The other stores `t` sums of `t + 1` parts
//! that together hold each part once, so that every such sum is stored once. A part follows from a
//! server that stores it, or from a sum and the server that stores the sum's other terms.

use itertools::Itertools;

use super::PirCode;
use crate::{
    code::MAX_SERVERS,
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) fn code(field: &Field, t: usize) -> Result<PirCode> {
    ensure!(
        t == 2,
        Invalid,
        "t must be 2, not {t}: the construction starts there, and t = 3 already has length 385, past the limit of {MAX_SERVERS} servers"
    );
    let s = t * (t + 1);
    let plain = (0..s).combinations(t).collect_vec();
    let with_rest = |sum: Vec<usize>| [sum.clone(), (0..s).filter(|i| !sum.contains(i)).collect()];
    let summed = (0..s).combinations(t + 1).filter(|sum| sum[0] == 0).map(with_rest).collect_vec();

    let singles = plain.iter().flatten().map(|&part| vec![part]);
    let symbols = singles.chain(summed.iter().flatten().cloned()).collect_vec();
    let generator = Matrix::from_fn(field, s, symbols.len(), |i, j| symbols[j].contains(&i).into());

    let sets = |part: usize| {
        let set = |(server, stored): (usize, &Vec<usize>)| {
            let sum = stored.iter().copied().chain([part]).sorted().collect_vec();
            let partner = summed.iter().position(|sums| sums.contains(&sum));
            [server].into_iter().chain(partner.map(|index| plain.len() + index)).collect()
        };
        plain.iter().enumerate().map(set).collect()
    };
    Ok(PirCode { generator, symbols_per_server: t, sets: (0..s).map(sets).collect() })
}
