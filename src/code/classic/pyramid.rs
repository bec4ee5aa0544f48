//! Pyramid codes: a Reed-Solomon code whose first parities are split among groups of the data.
//!
//! Huang, Chen and Li, "Pyramid Codes: Flexible Schemes to Trade Space for Access Efficiency in
//! Reliable Data Storage Systems". Each group's data is followed by its `delta − 1` parities, and
//! the global parities come last.

use std::ops::Range;

use super::reed_solomon;
use crate::{
    code::{Code, Family, Parameters, RepairMethod, check_size},
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) const PYRAMID: Family =
    Family { name: "pyramid", example: "pyramid:k=4,r=2,delta=2,global=1", build: pyramid };

/// A column of the generator: one of the Reed-Solomon code's, with zeros outside some of its rows.
struct MaskedColumn {
    source: usize,
    rows: Range<usize>,
}

fn pyramid(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let k = parameters.count("k")?;
    let r = parameters.count("r")?;
    let delta = parameters.count_or("delta", 2)?;
    let global = parameters.count("global")?;
    ensure!((1..=k).contains(&r), Invalid, "r must be from 1 to k = {k}, not {r}");
    ensure!(delta >= 2, Invalid, "delta must be at least 2, so that each group has a parity");

    let local = delta - 1;
    let n = k + k.div_ceil(r) * local + global;
    check_size(n, n)?;
    let base = reed_solomon::standard(field, k + local + global, k)
        .map_err(|e| e.context("the Reed-Solomon code of length k + delta − 1 + global"))?;

    // Each group has its own data, and the first `local` parities of that data alone.
    let mut columns = Vec::new();
    let mut groups = Vec::new();
    for data in (0..k).step_by(r).map(|first| first..k.min(first + r)) {
        let first = columns.len();
        for source in data.clone().chain(k..k + local) {
            columns.push(MaskedColumn { source, rows: data.clone() });
        }
        groups.push((first..columns.len()).collect());
    }
    for source in k + local..base.servers() {
        columns.push(MaskedColumn { source, rows: 0..k });
    }
    let generator = Matrix::from_fn(field, k, n, |i, j| {
        let column = &columns[j];
        if column.rows.contains(&i) { base.generator()[(i, column.source)] } else { 0 }
    });

    // The distance is the base code's. Adding up a word's split parities gives a word of that code
    // which is no heavier, and a row of the generator weighs exactly that distance.
    Ok(Code::from_generator(generator)?
        .with_distance(delta + global)
        .with_repair(RepairMethod::Local(groups)))
}
