//! The matrix products of vectors over GF(q^r), in batches, on any [`Device`].
//!
//! They are defined in section 3.2 of Martínez-Peñas, "Private information retrieval from locally
//! repairable databases with colluding servers". A vector of r elements is an r×r matrix over
//! GF(q), its [matrix form](Extension::matrix_form) `M`, and `x ⋆ y` is the vector whose form is
//! `M(x)·M(y)`. With r = 1 and the basis 1, the products are the ordinary ones.
//!
//! The CPU checks what a GPU returns by computing it again: on matrices this small, Freivalds'
//! test would cost as much. A GPU that fails or is wrong gives an error. To multiply many vectors
//! by one large matrix, use an [`Engine`](crate::engine::Engine).
//!
//! ```
//! use pirx::{engine::Device, extension::Extension, field::Field, products};
//!
//! let gf9 = Extension::new(&Field::new(3)?, 2)?;
//! let y = vec![gf9.scalar(&[1, 2])?, gf9.scalar(&[0, 2])?];
//! // The form of the basis is the identity.
//! assert_eq!(products::matrix(&Device::best(), &gf9, &[(gf9.basis(), &y)])?, [y]);
//! # Ok::<(), pirx::Error>(())
//! ```

#[cfg(test)]
mod tests;

use itertools::{Itertools, iproduct};

use crate::{
    engine::Device,
    error::{Result, ensure},
    extension::{Extension, Scalar},
    field::{Element, Field},
    matrix::Matrix,
};

/// The matrix product `x ⋆ y` of each pair. Every vector has r elements.
pub fn matrix(
    device: &Device,
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
) -> Result<Vec<Vec<Scalar>>> {
    let groups = check_batch(extension, pairs)?;
    let r = extension.degree();
    ensure!(
        groups == 1,
        Invalid,
        "the matrix product takes vectors of {r} elements, not {}: for longer ones use the coordinate-wise or the inner product",
        groups * r
    );
    products(device, extension, pairs, 1)
}

/// The coordinate-wise matrix product `x ∗ y = (x_1 ⋆ y_1, …, x_g ⋆ y_g)` of each pair. Every
/// vector has the same number g of groups of r elements.
pub fn coordinate_wise(
    device: &Device,
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
) -> Result<Vec<Vec<Scalar>>> {
    check_batch(extension, pairs)?;
    products(device, extension, pairs, 1)
}

/// The inner matrix product `x · y = x_1 ⋆ y_1 + … + x_g ⋆ y_g` of each pair. Every vector has the
/// same number g of groups of r elements.
pub fn inner(
    device: &Device,
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
) -> Result<Vec<Vec<Scalar>>> {
    let groups = check_batch(extension, pairs)?;
    products(device, extension, pairs, groups)
}

/// Checks that every vector is the same number of whole groups of elements, and returns that number.
fn check_batch(
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
) -> Result<usize> {
    let base = extension.base();
    let r = extension.degree();
    let length = pairs.first().map_or(r, |(x, _)| x.as_ref().len());
    ensure!(
        length > 0 && length.is_multiple_of(r),
        Invalid,
        "a vector is one or more groups of {r} elements, and {length} elements are not"
    );

    for (index, (x, y)) in pairs.iter().enumerate() {
        for vector in [x.as_ref(), y.as_ref()] {
            ensure!(
                vector.len() == length,
                Invalid,
                "pair {index} has a vector of {} elements, and all must have {length}, as the first does",
                vector.len()
            );
            ensure!(
                vector.iter().all(|a| extension.contains(a)),
                Invalid,
                "pair {index} has an element outside the extension of degree {r} over {base}"
            );
        }
    }
    Ok(length / r)
}

/// For each pair, the products `x_j ⋆ y_j` of its groups, with each run of `terms` of them summed.
fn products(
    device: &Device,
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
    terms: usize,
) -> Result<Vec<Vec<Scalar>>> {
    if pairs.is_empty() {
        return Ok(Vec::new());
    }

    let field = extension.base();
    let r = extension.degree();
    let on_cpu = || {
        pairs
            .iter()
            .map(|(x, y)| by_columns(extension, x.as_ref(), y.as_ref(), terms))
            .collect_vec()
    };

    match device {
        Device::Reference => by_forms(extension, pairs, |left, right| {
            Ok(by_definition(field, r, terms, left, right))
        }),
        Device::Cpu(_) => Ok(on_cpu()),
        #[cfg(feature = "gpu")]
        Device::Gpu(gpu) => {
            let sums = by_forms(extension, pairs, |left, right| {
                gpu.sum_products(field, r, terms, left, right)
            })?;
            ensure!(
                sums == on_cpu(),
                Damaged,
                "a product failed its check on {gpu}: use another device"
            );
            Ok(sums)
        }
    }
}

/// The summed products of one pair, as the CPU computes them.
///
/// Column `j` of `M(x)·M(y)` is the columns of `M(x)` weighted by column `j` of `M(y)`. Taking the
/// matrix form is linear, so the elements of `x` can be weighted as they are, and only `y` is converted.
fn by_columns(extension: &Extension, x: &[Scalar], y: &[Scalar], terms: usize) -> Vec<Scalar> {
    let r = extension.degree();
    let mut sums = vec![Scalar::ZERO; x.len() / terms];
    for (group, (x, y)) in x.chunks(r).zip(y.chunks(r)).enumerate() {
        for (sum, y) in sums[group / terms * r..].iter_mut().zip(y) {
            extension.add_combination(sum, x, y);
        }
    }
    sums
}

/// Converts the pairs to matrix forms, has `multiply` make the summed products of those, and converts
/// them back to a vector for each pair. Both sides and the result are laid out as by [`forms`].
fn by_forms(
    extension: &Extension,
    pairs: &[(impl AsRef<[Scalar]>, impl AsRef<[Scalar]>)],
    multiply: impl FnOnce(&[Element], &[Element]) -> Result<Vec<Element>>,
) -> Result<Vec<Vec<Scalar>>> {
    let left = forms(extension, pairs.iter().map(|(x, _)| x.as_ref()));
    let right = forms(extension, pairs.iter().map(|(_, y)| y.as_ref()));
    let sums = multiply(&left, &right)?;
    sums.chunks(sums.len() / pairs.len()).map(|forms| vector_of(extension, forms)).collect()
}

/// The matrix form of every group, row by row and back to back.
fn forms<'a>(extension: &Extension, vectors: impl Iterator<Item = &'a [Scalar]>) -> Vec<Element> {
    let r = extension.degree();
    let mut entries = Vec::new();
    for form in vectors.map(|vector| extension.matrix_form(vector)) {
        for (group, i) in iproduct!(0..form.columns() / r, 0..r) {
            entries.extend_from_slice(&form.row(i)[group * r..][..r]);
        }
    }
    entries
}

/// The inverse of [`forms`], for one vector.
fn vector_of(extension: &Extension, forms: &[Element]) -> Result<Vec<Scalar>> {
    let r = extension.degree();
    let side_by_side = Matrix::from_fn(extension.base(), r, forms.len() / r, |i, j| {
        let group = j / r;
        forms[(group * r + i) * r + j % r]
    });
    extension.vector(&side_by_side)
}

/// The reference for the other devices: the products of the r×r matrices of `left` and `right`, an
/// entry at a time, with each run of `terms` of them summed.
fn by_definition(
    field: &Field,
    r: usize,
    terms: usize,
    left: &[Element],
    right: &[Element],
) -> Vec<Element> {
    let entry = |(run, i, j)| {
        iproduct!(run * terms..(run + 1) * terms, 0..r)
            .map(|(m, k)| field.mul(left[(m * r + i) * r + k], right[(m * r + k) * r + j]))
            .fold(0, |sum, term| field.add(sum, term))
    };
    let runs = left.len() / (terms * r * r);
    iproduct!(0..runs, 0..r, 0..r).map(entry).collect_vec()
}
