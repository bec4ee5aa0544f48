//! Generalized Reed-Solomon codes, and replication as their case of dimension 1.

use itertools::Itertools;

use crate::{
    code::{Code, Family, Parameters, check_size},
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

pub(super) const RS: Family = Family { name: "rs", example: "rs:n=5,k=2", build: rs };
pub(super) const REPLICA: Family =
    Family { name: "replica", example: "replica:n=3", build: replica };
pub(super) const GRS: Family =
    Family { name: "grs", example: "grs:n=4,k=2,points=1/2/4/8,multipliers=1/1/3/7", build: grs };

/// The distinct points at which a code evaluates its polynomials, each up to a multiplier.
pub(crate) struct Points(pub Vec<Element>);

fn rs(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    standard(field, parameters.count("n")?, parameters.count("k")?)
}

fn replica(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    repetition(field, parameters.count("n")?)
}

fn grs(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    let k = parameters.count("k")?;
    check_parameters(field, n, k)?;
    let mut list = |name: &str, default: Vec<Element>| {
        let list = if parameters.has(name) { parameters.elements(name, field)? } else { default };
        ensure!(
            list.len() == n,
            Invalid,
            "there are {} {name}, and there must be n = {n}",
            list.len()
        );
        Ok(list)
    };
    let points = list("points", (0..n as Element).collect())?;
    let multipliers = list("multipliers", vec![1; n])?;
    ensure!(points.iter().all_unique(), Invalid, "the points must be distinct");
    ensure!(!multipliers.contains(&0), Invalid, "no multiplier may be 0");
    evaluate(field, k, points, &multipliers)
}

pub(super) fn repetition(field: &Field, n: usize) -> Result<Code> {
    check_size(n, n)?;
    ensure!(n > 0, Invalid, "n must be at least 1");
    if n <= field.order() as usize {
        return standard(field, n, 1);
    }
    Ok(Code::from_generator(Matrix::from_fn(field, 1, n, |_, _| 1))?.with_distance(n))
}

/// The Reed-Solomon code of length `n` and dimension `k` on the points `0..n`.
pub(super) fn standard(field: &Field, n: usize, k: usize) -> Result<Code> {
    check_parameters(field, n, k)?;
    evaluate(field, k, (0..n as Element).collect(), &vec![1; n])
}

fn check_parameters(field: &Field, n: usize, k: usize) -> Result<()> {
    check_size(n, n)?;
    ensure!((1..=n).contains(&k), Invalid, "k must be from 1 to n = {n}, not {k}");
    ensure!(
        n <= field.order() as usize,
        Invalid,
        "n = {n} needs a field of at least {n} elements; choose a larger one"
    );
    Ok(())
}

/// Polynomials of degree below `k` at the points, systematic on the first `k` servers.
fn evaluate(
    field: &Field,
    k: usize,
    points: Vec<Element>,
    multipliers: &[Element],
) -> Result<Code> {
    let n = points.len();
    let entry = |i, j: usize| field.mul(multipliers[j], field.pow(points[j], i as u64));
    let (generator, _) = Matrix::from_fn(field, k, n, entry).echelon();
    Ok(Code::from_generator(generator)?.with_distance(n - k + 1).with_structure(Points(points)))
}
