//! Generalized Reed-Solomon codes, and replication as their case of dimension 1.
//!
//! A word is the values of a polynomial of degree below `k` at `n` distinct points, each times its
//! server's multiplier. Any `k` values determine the polynomial, so the distance is `n − k + 1`.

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

    let points = list_or(parameters, "points", field, (0..n as Element).collect())?;
    let multipliers = list_or(parameters, "multipliers", field, vec![1; n])?;
    ensure!(points.iter().all_unique(), Invalid, "the points must be distinct");
    ensure!(!multipliers.contains(&0), Invalid, "no multiplier may be 0");
    evaluate(field, k, points, &multipliers)
}

/// Takes the parameter `name` as an element for each server. If it is missing, gives `default`,
/// which has one for each.
fn list_or(
    parameters: &mut Parameters,
    name: &str,
    field: &Field,
    default: Vec<Element>,
) -> Result<Vec<Element>> {
    if !parameters.has(name) {
        return Ok(default);
    }
    let n = default.len();
    let list = parameters.elements(name, field)?;
    ensure!(list.len() == n, Invalid, "there are {} {name}, and there must be n = {n}", list.len());
    Ok(list)
}

/// The code of `n` copies. It is built as a Reed-Solomon code if the field has `n` points, so that
/// the schemes for those codes apply.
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

/// The code that evaluates polynomials of degree below `k` at `points`. Its first `k` servers hold
/// the message uncoded.
fn evaluate(
    field: &Field,
    k: usize,
    points: Vec<Element>,
    multipliers: &[Element],
) -> Result<Code> {
    let n = points.len();
    let entry = |i, j: usize| field.mul(multipliers[j], field.pow(points[j], i as u64));
    let generator = Matrix::from_fn(field, k, n, entry).reduced();
    Ok(Code::from_generator(generator)?.with_distance(n - k + 1).with_structure(Points(points)))
}
