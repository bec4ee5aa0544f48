//! Systematic generators of the local codes, over the base field.
//!
//! A local code adds the parity nodes with which one server repairs its own lost nodes. A
//! description gives either its distance, for an MDS code, or its parities one by one.

use itertools::Itertools;

use crate::{
    error::{Result, ensure, error},
    field::{Element, Field},
    matrix::Matrix,
};

/// The MDS code of dimension `r` and distance `delta`. Its first parity is the plain sum, and the
/// others form a Cauchy matrix, so it reaches length q + 1.
pub(super) fn mds(field: &Field, r: usize, delta: usize) -> Result<Matrix> {
    ensure!(delta > 0, Invalid, "delta must be at least 1, which gives no local parity");
    ensure!(
        field.order() as usize + 3 > r + delta,
        Invalid,
        "r = {r} and delta = {delta} need a field of more than r + delta − 3 = {} elements; choose a larger one",
        r + delta - 3
    );

    let parities = Matrix::from_fn(field, r, delta - 1, |i, parity| {
        if parity == 0 {
            return 1;
        }
        let difference = field.sub(i as Element, (r + parity - 1) as Element);
        field.inv(difference).expect("the points are distinct")
    });
    Ok(Matrix::identity(field, r).beside(&parities))
}

/// The generator of a local code of dimension `r`, whose parity nodes `text` lists. `1.1.0+0.1.1`
/// is two parities, of three coefficients each.
pub(super) fn parse(field: &Field, r: usize, text: &str) -> Result<Matrix> {
    let mut nodes = Matrix::identity(field, r);
    for parity in text.split_terminator('+') {
        nodes.push_row(&parse_parity(field, r, parity)?);
    }
    Ok(nodes.transpose())
}

/// The `r` coefficients of one `parity`, which has dots between them.
fn parse_parity(field: &Field, r: usize, parity: &str) -> Result<Vec<Element>> {
    let malformed = || {
        error!(
            Invalid,
            "{parity:?} is not a local parity: write r = {r} coefficients with dots between, as in r=3,local=1.1.0+0.1.1"
        )
    };
    let coefficient = |text: &str| field.element(text.parse().map_err(|_| malformed())?);
    let coefficients: Vec<_> = parity.split('.').map(coefficient).try_collect()?;
    if coefficients.len() != r {
        return Err(malformed());
    }
    Ok(coefficients)
}
