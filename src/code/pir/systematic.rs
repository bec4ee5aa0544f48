//! Codes that store each part, and sums of parts of which no two share two parts (Lemmas 2 and 3).
//!
//! Such a code is a bipartite graph that joins parts to parities. Each construction here chooses a
//! graph without cycles of length 4, which is what keeps a part's recovery sets disjoint.

use std::collections::HashSet;

use itertools::Itertools;

use super::{PirCode, RecoverySet};
use crate::{
    code::check_size,
    error::{Result, ensure},
    field::Field,
    matrix::{Matrix, binomial},
};

/// The most words that the search for a constant-weight code may look at.
const MAX_CANDIDATES: usize = 1 << 20;

/// The code with a server for each part and `parities` more, where part `i` is added to the
/// parities `joins[i]`. A part is recovered from its own server, and from each of its parities with
/// their other parts.
pub(crate) fn from_graph(field: &Field, parities: usize, joins: &[Vec<usize>]) -> Result<PirCode> {
    let s = joins.len();
    check_size(s + parities, s + parities)?;

    let sums = Matrix::from_fn(field, s, parities, |i, j| joins[i].contains(&j).into());
    let sets = (0..s).map(|part| recovery_sets(&sums, part, &joins[part])).collect();
    Ok(PirCode::scalar(Matrix::identity(field, s).beside(&sums), sets))
}

/// The recovery sets of `part`, which is added to these `parities`. `sums` has a row for each part
/// and a column for each parity.
fn recovery_sets(sums: &Matrix, part: usize, parities: &[usize]) -> Vec<RecoverySet> {
    let s = sums.rows();
    let mut sets = vec![vec![part]];
    for &parity in parities {
        let other_parts = (0..s).filter(|&i| i != part && sums[(i, parity)] != 0);
        sets.push(other_parts.chain([s + parity]).collect());
    }
    sets
}

/// The code that stores `s` parts and their sum, which gives each part two recovery sets.
pub(super) fn parity(field: &Field, s: usize) -> Result<PirCode> {
    check_size(s + 1, s + 1)?;
    from_graph(field, 1, &vec![vec![0]; s])
}

/// Theorem 3's code of `s` parts and `k` recovery sets: the parts fill a cube of `k − 1`
/// dimensions, with a parity for each line along an axis. Lines that no part reaches are left out.
pub(super) fn cubic(field: &Field, s: usize, k: usize) -> Result<PirCode> {
    check_size(s + k - 1, s + k - 1)?;
    let fits = |side: &usize| side.saturating_pow(k as u32 - 1) >= s;
    let side = (1..s).find(fits).unwrap_or(s);
    let axes = 0..k - 1;

    // The parities are the lines, in order. Each is listed once, on meeting its first part.
    let mut lines = Vec::new();
    for (axis, part) in axes.clone().cartesian_product(0..s) {
        let line = CubeLine::through(part, axis, side);
        if line.first_part == part {
            lines.push(line);
        }
    }

    let parity = |line: CubeLine| lines.partition_point(|&earlier| earlier < line);
    let joins =
        |part| axes.clone().map(|axis| parity(CubeLine::through(part, axis, side))).collect();
    from_graph(field, lines.len(), &(0..s).map(joins).collect_vec())
}

/// A line along one axis of a cube of parts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct CubeLine {
    axis: usize,
    first_part: usize,
}

impl CubeLine {
    /// The line along `axis` through `part`, whose digits in base `side` are its coordinates.
    fn through(part: usize, axis: usize, side: usize) -> Self {
        let step = side.saturating_pow(axis as u32);
        let coordinate = part / step % side;
        Self { axis, first_part: part - coordinate * step }
    }
}

/// Theorem 6's code with `k` recovery sets, on the lexicographic code of length `parities`, weight
/// `k − 1` and distance `2k − 4`. Each of its words is a part, which is added to the parities where
/// that word has a 1.
pub(super) fn constant_weight(field: &Field, parities: usize, k: usize) -> Result<PirCode> {
    check_size(parities, parities)?;
    ensure!(
        (3..=parities + 1).contains(&k),
        Invalid,
        "sets must be at least 3 and at most parities + 1 = {}, not {k}",
        parities + 1
    );
    ensure!(
        binomial(parities, k - 1) <= MAX_CANDIDATES,
        Invalid,
        "there are more words of weight {} and length {parities} than the limit of {MAX_CANDIDATES} to search; try steiner or pir",
        k - 1
    );
    from_graph(field, parities, &lexicographic_words(parities, k - 1))
}

/// The places of the ones in each word of the lexicographic code of this `length` and `weight`. Each
/// word in turn is kept unless it shares two places with one before, so of weight 2 all are kept.
fn lexicographic_words(length: usize, weight: usize) -> Vec<Vec<usize>> {
    let mut words = Vec::new();
    let mut taken_pairs = HashSet::<(usize, usize)>::new();
    for word in (0..length).combinations(weight) {
        let pairs = || word.iter().copied().tuple_combinations();
        if !pairs().any(|pair| taken_pairs.contains(&pair)) {
            taken_pairs.extend(pairs());
            words.push(word);
        }
    }
    words
}
