//! Locally repairable codes from array LDPC codes, as in Table II of Kumar, Lin, Rosnes and Graell i
//! Amat. The checks are `[A | I]`, where `A` has `j` by `q` blocks, and block `(a, b)` is the cyclic
//! shift of `q` places by `a·b`. Each of the `q²` data servers has `j` disjoint repair groups.

use crate::{
    code::{Code, Family, Parameters, Repair, check_size},
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) const ARRAY_LRC: Family =
    Family { name: "array-lrc", example: "array-lrc:q=3,j=2", build: array_lrc };

fn array_lrc(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let q = parameters.count("q")?;
    let j = parameters.count("j")?;
    let k = q * q;
    let n = q * (q + j);
    check_size(n, n)?;
    ensure!(q > 1 && (2..q).all(|d| !q.is_multiple_of(d)), Invalid, "q must be a prime, not {q}");
    ensure!((1..=q).contains(&j), Invalid, "j must be from 1 to q = {q}, not {j}");

    let is_checked = |row: usize, column: usize| match column.checked_sub(k) {
        Some(parity) => parity == row,
        None => (row + row / q * (column / q)) % q == column % q,
    };
    let checks = Matrix::from_fn(field, n - k, n, |row, column| is_checked(row, column).into());
    let group = |row| (0..n).filter(|&column| is_checked(row, column)).collect();

    // Two columns share at most one check, so a nonzero data symbol forces j more, and one alone
    // forces no more than that.
    Ok(Code::from_generator(checks.kernel().echelon().0)?
        .with_distance(j + 1)
        .with_repair(Repair::Local((0..n - k).map(group).collect())))
}
