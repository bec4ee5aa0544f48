//! The array codes of Theorem 10, which keep `t` symbols on a server and have `t(t + 1)` parts.
//!
//! One kind of server stores `t` parts, in every way. The other stores `t` sums of `t + 1` parts
//! that together hold each part once, so that every such sum is stored once. A part follows from a
//! server that stores it, or from a sum and the server that stores the sum's other terms.

use itertools::Itertools;

use super::{PirCode, RecoverySet};
use crate::{
    code::MAX_SERVERS,
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

/// A stored symbol, as the parts that it is the sum of, in increasing order.
type Sum = Vec<usize>;

/// The array code with `t` symbols on each server. The servers that store plain parts come first.
pub(super) fn code(field: &Field, t: usize) -> Result<PirCode> {
    ensure!(
        t == 2,
        Invalid,
        "t must be 2, not {t}: the construction starts there, and t = 3 already has length 385, past the limit of {MAX_SERVERS} servers"
    );
    let s = t * (t + 1);
    let plain_servers = (0..s).combinations(t).collect_vec();
    // With `t = 2`, a summing server has a sum that holds part 0, and the sum of the other parts.
    let with_rest = |sum: Sum| vec![sum.clone(), (0..s).filter(|i| !sum.contains(i)).collect()];
    let summing_servers =
        (0..s).combinations(t + 1).filter(|sum| sum[0] == 0).map(with_rest).collect_vec();

    let singles = plain_servers.iter().flatten().map(|&part| vec![part]);
    let symbols = singles.chain(summing_servers.iter().flatten().cloned()).collect_vec();
    let generator = Matrix::from_fn(field, s, symbols.len(), |i, j| symbols[j].contains(&i).into());

    let sets = (0..s).map(|part| recovery_sets(part, &plain_servers, &summing_servers)).collect();
    Ok(PirCode { generator, symbols_per_server: t, sets })
}

/// The recovery sets of `part`, one for each plain server. That server is alone if it stores the
/// part. Otherwise it is with the server that stores the sum of its parts and this one.
fn recovery_sets(
    part: usize,
    plain_servers: &[Vec<usize>],
    summing_servers: &[Vec<Sum>],
) -> Vec<RecoverySet> {
    let mut sets = Vec::new();
    for (server, stored) in plain_servers.iter().enumerate() {
        let sum = stored.iter().copied().chain([part]).sorted().collect_vec();
        match summing_servers.iter().position(|sums| sums.contains(&sum)) {
            Some(partner) => sets.push(vec![server, plain_servers.len() + partner]),
            None => sets.push(vec![server]),
        }
    }
    sets
}
