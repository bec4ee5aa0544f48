//! Cyclic codes from a generator polynomial, and the binary Hamming and simplex codes by name.

use super::check_binary;
use crate::{
    code::{Code, Family, Parameters, RepairMethod, check_size},
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

pub(super) const CYCLIC: Family =
    Family { name: "cyclic", example: "cyclic:n=7,g=1/1/0/1", build: cyclic };
pub(super) const HAMMING: Family =
    Family { name: "hamming", example: "hamming:m=3", build: hamming };
pub(super) const SIMPLEX: Family =
    Family { name: "simplex", example: "simplex:m=3", build: simplex };

/// The code whose words are the multiples of the polynomial `g` of degree below `n − shorten`.
/// Polynomials are written lowest coefficient first.
fn cyclic(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    let g = parameters.elements("g", field)?;
    let shorten = parameters.count_or("shorten", 0)?;
    check_size(n, n)?;

    let degree = g.len() - 1;
    ensure!(
        g[degree] != 0,
        Invalid,
        "g lists coefficients lowest first, so its last must not be 0"
    );
    ensure!(
        degree + shorten < n,
        Invalid,
        "g has degree {degree} and shorten is {shorten}, but together they must be below n = {n}"
    );

    let mut modulus = vec![0; n + 1];
    modulus[0] = field.neg(1);
    modulus[n] = 1;
    ensure!(
        multiples(field, &g, n + 1).span().contains(&modulus),
        Invalid,
        "g does not divide x^{n} − 1; list its coefficients lowest first"
    );
    Code::from_generator(multiples(field, &g, n - shorten).reduced())
}

/// A basis of the multiples of `g` that have `length` coefficients: row `i` is `x^i · g`.
fn multiples(field: &Field, g: &[Element], length: usize) -> Matrix {
    let degree = g.len() - 1;
    Matrix::from_fn(field, length - degree, length, |i, j| {
        if (i..=i + degree).contains(&j) { g[j - i] } else { 0 }
    })
}

/// The code whose checks have every nonzero column of `m` bits.
fn hamming(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let checks = nonzero_columns(field, parameters.count("m")?)?;
    Ok(Code::from_generator(checks.kernel().reduced())?.with_distance(3))
}

/// The dual of the Hamming code. Its generator has every nonzero column of `m` bits.
fn simplex(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let generator = nonzero_columns(field, parameters.count("m")?)?;
    let n = generator.columns();

    // The first two columns add up to a third, so those three servers repair each other. The code
    // is cyclic, so each shift of them is a repair group too.
    let is_sum = |j| generator.iter_rows().all(|row| row[j] == row[0] ^ row[1]);
    let third = (0..n).find(|&j| is_sum(j)).expect("every nonzero vector is a column");
    let groups = (0..n).map(|shift| [0, 1, third].map(|j| (j + shift) % n).to_vec()).collect();

    Ok(Code::from_generator(generator)?
        .with_distance(n.div_ceil(2))
        .with_repair(RepairMethod::Local(groups)))
}

/// Every nonzero column of `m` bits, in the order that makes the code cyclic: column `j` is the bits
/// of `x^j` in GF(2^m), modulo the Conway polynomial.
fn nonzero_columns(field: &Field, m: usize) -> Result<Matrix> {
    check_binary(field)?;
    ensure!((2..=8).contains(&m), Invalid, "m must be from 2 to the limit of 8, not {m}");
    let extension = Field::new(1 << m)?;
    Ok(Matrix::from_fn(field, m, (1 << m) - 1, |i, j| extension.pow(2, j as u64) >> i & 1))
}
