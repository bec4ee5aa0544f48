//! Codes that store each part, and sums of parts of which no two share two parts (Lemmas 2 and 3).

use std::{collections::HashSet, iter};

use itertools::Itertools;

use super::PirCode;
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
    let sets = |part: usize| {
        let others = |j| (0..s).filter(|&i| i != part && sums[(i, j)] != 0).collect_vec();
        let through = joins[part].iter().map(|&j| [others(j), vec![s + j]].concat());
        iter::once(vec![part]).chain(through).collect()
    };
    Ok(PirCode::scalar(Matrix::identity(field, s).beside(&sums), (0..s).map(sets).collect()))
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
    // A line is named by its axis and its first part.
    let line = |axis: usize, part: usize| {
        let step = side.saturating_pow(axis as u32);
        (axis, part - part / step % side * step)
    };
    let lines =
        (0..k - 1).cartesian_product(0..s).filter(|&(a, i)| line(a, i) == (a, i)).collect_vec();
    let joins = |part| (0..k - 1).map(|a| lines.partition_point(|&l| l < line(a, part))).collect();
    from_graph(field, lines.len(), &(0..s).map(joins).collect_vec())
}

/// Theorem 6's code with `k` recovery sets, on the lexicographic code of length `parities`, weight
/// `k − 1` and distance `2k − 4`: each word in turn is kept unless it shares two places with one
/// before. For `k = 3` that keeps every pair.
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
    let mut taken = HashSet::<(usize, usize)>::new();
    let words = (0..parities).combinations(k - 1).filter(|word| {
        let pairs = || word.iter().copied().tuple_combinations();
        let free = !pairs().any(|pair| taken.contains(&pair));
        if free {
            taken.extend(pairs());
        }
        free
    });
    from_graph(field, parities, &words.collect_vec())
}
