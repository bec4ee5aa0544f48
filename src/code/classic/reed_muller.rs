//! Binary Reed-Muller codes: polynomials of degree at most `r` in `m` bits.

use super::check_binary;
use crate::{
    code::{Code, Family, Parameters, RepairMethod},
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) const RM: Family = Family { name: "rm", example: "rm:r=1,m=3", build: rm };

fn rm(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let r = parameters.count("r")?;
    let m = parameters.count("m")?;
    check_binary(field)?;
    ensure!((1..=8).contains(&m), Invalid, "m must be from 1 to the limit of 8, not {m}");
    ensure!(r <= m, Invalid, "r must be from 0 to m = {m}, not {r}");

    let n = 1 << m;
    let code = Code::from_generator(monomials(field, r, n).reduced())?.with_distance(n >> r);

    // A polynomial of degree `r` sums to zero over any affine flat of dimension `r + 1`, so each such
    // flat is a repair group. That helps only if a group is no larger than a message.
    let flat = 2 << r;
    if flat > code.dimension() {
        return Ok(code);
    }
    let flats = (0..n).step_by(flat).map(|first| (first..first + flat).collect()).collect();
    Ok(code.with_repair(RepairMethod::Local(flats)))
}

/// A generator of the Reed-Muller code of order `r` on `points` servers: a row for each monomial of
/// degree at most `r`, the constant first, evaluated at the bits of each integer below `points`.
/// The rows are independent, and so are any `2^(r+1) − 1` columns.
pub(crate) fn monomials(field: &Field, r: usize, points: usize) -> Matrix {
    let terms: Vec<_> = (0..points).filter(|bits| bits.count_ones() as usize <= r).collect();
    Matrix::from_fn(field, terms.len(), points, |i, point| (point & terms[i] == terms[i]).into())
}
