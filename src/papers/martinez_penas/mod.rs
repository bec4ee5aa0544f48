//! Martínez-Peñas, "Private information retrieval from locally repairable databases with colluding
//! servers".

mod codes;
mod schemes;
mod worked_example;

use crate::extension::{Extension, Scalar};

/// The coordinate-wise matrix product, from Definition 8.
fn product(extension: &Extension, x: &[Scalar], y: &[Scalar]) -> Vec<Scalar> {
    let groups = x.chunks(extension.degree()).zip(y.chunks(extension.degree()));
    let forms = groups.map(|(x, y)| &extension.matrix_form(x) * &extension.matrix_form(y));
    forms.flat_map(|form| extension.vector(&form).unwrap()).collect()
}

/// A vector over the extension as symbols: the coordinates of one node after another.
fn symbols(extension: &Extension, vector: &[Scalar]) -> Vec<u16> {
    extension.matrix_form(vector).transpose().iter_rows().flatten().copied().collect()
}
