//! Reed-Solomon codes, and replication as their case of dimension 1.

use crate::{
    code::{Code, Family, Parameters, check_size},
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

pub(super) const RS: Family = Family { name: "rs", example: "rs:n=5,k=2", build: rs };
pub(super) const REPLICA: Family =
    Family { name: "replica", example: "replica:n=3", build: replica };

/// The distinct points at which a generalized Reed-Solomon code evaluates its polynomials.
pub(crate) struct Points(pub Vec<Element>);

/// Polynomials of degree below `k` at the points `0..n`, systematic on the first `k` servers.
fn rs(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    evaluate(field, parameters.count("n")?, parameters.count("k")?)
}

fn replica(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    check_size(n, n)?;
    ensure!(n > 0, Invalid, "n must be at least 1");
    if n <= field.order() as usize {
        return evaluate(field, n, 1);
    }
    Ok(Code::from_generator(Matrix::from_fn(field, 1, n, |_, _| 1))?.with_distance(n))
}

fn evaluate(field: &Field, n: usize, k: usize) -> Result<Code> {
    check_size(n, n)?;
    ensure!((1..=n).contains(&k), Invalid, "k must be from 1 to n = {n}, not {k}");
    ensure!(
        n <= field.order() as usize,
        Invalid,
        "n = {n} needs a field of at least {n} elements; choose a larger one"
    );
    let points: Vec<_> = (0..n as Element).collect();
    let (generator, _) = Matrix::vandermonde(field, k, &points).echelon();
    Ok(Code::from_generator(generator)?.with_distance(n - k + 1).with_structure(Points(points)))
}
