//! Locally repairable codes from array LDPC codes, as in Table II of Kumar, Lin, Rosnes and Graell i
//! Amat. The checks are `[A | I]`, where `A` has `j` by `q` blocks, and block `(a, b)` is the cyclic
//! shift of `q` places by `a·b`. Each of the `q²` data servers has `j` disjoint repair groups.

use crate::{
    code::{Code, Family, Parameters, RepairMethod, check_size},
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

    // Row `a·q + x` of the checks is row `x` of the blocks `(a, b)`, and has its own parity server.
    let is_checked = |row: usize, column: usize| {
        if column >= k {
            return column - k == row;
        }
        let shift = (row / q) * (column / q);
        (row + shift) % q == column % q
    };
    let checks = Matrix::from_fn(field, n - k, n, |row, column| is_checked(row, column).into());
    let group = |row| (0..n).filter(|&column| is_checked(row, column)).collect();
    let groups = (0..n - k).map(group).collect();

    // The distance is `j + 1`. Two columns share at most one check, so each of the `j` checks on a
    // nonzero data symbol needs another nonzero symbol. A lone data symbol needs only its `j` parities.
    Ok(Code::from_generator(checks.kernel().reduced())?
        .with_distance(j + 1)
        .with_repair(RepairMethod::Local(groups)))
}
