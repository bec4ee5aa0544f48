//! Extensions GF(q^r) of any [`Field`], with a basis over it.
//!
//! They can be far too large for tables, so an element is an array of r coefficients, and arithmetic is
//! that of polynomials.
//!
//! The notation is that of Martínez-Peñas, "Private information retrieval from locally repairable
//! databases with colluding servers", section 3.

mod modulus;
#[cfg(test)]
mod tests;

use std::{array, iter};

use modulus::Quotient;

use crate::{
    error::{Result, ensure, error},
    field::{Element, Field},
    matrix::Matrix,
};

/// The largest degree r of an [`Extension`].
pub(crate) const MAX_DEGREE: usize = 16;

/// An element of an [`Extension`]: a polynomial over the base field, whichever basis is chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Scalar([Element; MAX_DEGREE]);

impl Scalar {
    /// The zero of every extension.
    pub const ZERO: Self = Self::constant(0);
    /// The one of every extension.
    pub const ONE: Self = Self::constant(1);

    /// An element of the base field, as an element of any extension of it.
    pub(crate) const fn constant(value: Element) -> Self {
        let mut coefficients = [0; MAX_DEGREE];
        coefficients[0] = value;
        Self(coefficients)
    }

    /// The element with these `coefficients`, unchecked, and zeros after them.
    fn padded(coefficients: &[Element]) -> Self {
        Self(array::from_fn(|i| coefficients.get(i).copied().unwrap_or(0)))
    }
}

/// The field GF(q^r) of polynomials over GF(q) modulo one of degree r, for r up to 16.
///
/// Its basis is `1, x, …, x^(r−1)` unless another is chosen. Arithmetic may panic on a [`Scalar`]
/// of another extension.
///
/// ```
/// use pirx::{extension::Extension, field::Field};
/// let gf9 = Extension::with_modulus(&Field::new(3)?, &[2, 1, 1])?;
/// let x = gf9.scalar(&[0, 1])?;
/// assert_eq!(gf9.frobenius(x), gf9.scalar(&[2, 2])?);
/// assert_eq!(gf9.norm(x), 2);
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Extension {
    ring: Quotient,
    /// Row `i` holds the coefficients of the `i`-th element of the basis.
    basis: Matrix,
    /// An element's coefficients times this matrix are its coordinates in the basis.
    basis_inverse: Matrix,
    /// An element's coefficients times this matrix are those of its `q`-th power.
    frobenius: Matrix,
}

impl Extension {
    /// The extension of `base` of the given `degree`. Its modulus is the same in every release, and
    /// the norm of `x` is a primitive element of `base`.
    pub fn new(base: &Field, degree: usize) -> Result<Self> {
        check_degree(degree)?;
        Ok(Self::from_ring(Quotient::default_field(base, degree)))
    }

    /// The extension of `base` modulo `modulus`, a monic irreducible polynomial given
    /// from its constant term up.
    pub fn with_modulus(base: &Field, modulus: &[Element]) -> Result<Self> {
        check_degree(modulus.len().saturating_sub(1))?;
        check_elements(base, modulus)?;
        ensure!(
            modulus.ends_with(&[1]),
            Invalid,
            "the modulus {modulus:?} is not monic: its last coefficient must be 1"
        );

        let ring = Quotient { base: base.clone(), modulus: modulus.to_vec() };
        ensure!(
            ring.is_field(),
            Invalid,
            "the modulus {modulus:?} is reducible over {base}; the default of its degree is {:?}",
            Quotient::default_field(base, ring.degree()).modulus
        );
        Ok(Self::from_ring(ring))
    }

    fn from_ring(ring: Quotient) -> Self {
        let basis = Matrix::identity(&ring.base, ring.degree());
        Self { frobenius: ring.frobenius(), basis_inverse: basis.clone(), basis, ring }
    }

    /// This extension with `basis` as the ordered basis that matrix forms are taken in.
    pub fn with_basis(self, basis: &[Scalar]) -> Result<Self> {
        let base = self.base();
        let r = self.degree();
        ensure!(basis.len() == r, Invalid, "a basis has {r} elements, not {}", basis.len());

        let rows: Vec<_> = basis.iter().map(|element| self.coefficients(element)).collect();
        let basis = Matrix::from_rows(base, &rows)?;
        let basis_inverse = basis.left_inverse().ok_or_else(|| {
            error!(Invalid, "{rows:?} is no basis: its elements are dependent over {base}")
        })?;
        Ok(Self { basis, basis_inverse, ..self })
    }

    /// The base field GF(q).
    pub fn base(&self) -> &Field {
        &self.ring.base
    }

    /// The degree r over the base field.
    pub fn degree(&self) -> usize {
        self.ring.degree()
    }

    /// The modulus, from its constant term up.
    pub fn modulus(&self) -> &[Element] {
        &self.ring.modulus
    }

    /// The ordered basis β.
    pub fn basis(&self) -> Vec<Scalar> {
        self.basis.iter_rows().map(Scalar::padded).collect()
    }

    /// The element with the given `coefficients`: at most r of them, from the constant term up.
    pub fn scalar(&self, coefficients: &[Element]) -> Result<Scalar> {
        let given = coefficients.len();
        let r = self.degree();
        ensure!(given <= r, Invalid, "an element has at most {r} coefficients, not {given}");
        check_elements(self.base(), coefficients)?;
        Ok(Scalar::padded(coefficients))
    }

    /// The r coefficients of `a`, from its constant term up.
    pub fn coefficients<'a>(&self, a: &'a Scalar) -> &'a [Element] {
        &a.0[..self.degree()]
    }

    /// The root `x` of the modulus.
    pub(crate) fn root(&self) -> Scalar {
        self.ring.x()
    }

    /// `a + b`.
    pub fn add(&self, a: Scalar, b: Scalar) -> Scalar {
        self.ring.add_scaled(a, 1, b)
    }

    /// `a − b`.
    pub fn sub(&self, a: Scalar, b: Scalar) -> Scalar {
        self.ring.add_scaled(a, self.base().neg(1), b)
    }

    /// `a · b`.
    pub fn mul(&self, a: Scalar, b: Scalar) -> Scalar {
        self.ring.mul(a, b)
    }

    /// `1 / a`, or `None` for zero.
    pub fn inv(&self, a: Scalar) -> Option<Scalar> {
        // The norm is `a` times its other conjugates, and it can be inverted in the base field.
        let other_conjugates = self.partial_norm(self.frobenius(a), self.degree() - 1);
        let inverse_norm = self.base().inv(self.norm(a))?;
        Some(self.mul(Scalar::constant(inverse_norm), other_conjugates))
    }

    /// `a` to the power `exponent`, where `0^0` is 1.
    pub fn pow(&self, a: Scalar, exponent: u64) -> Scalar {
        self.ring.pow(a, exponent)
    }

    /// The Frobenius map `σ(a) = a^q`.
    pub fn frobenius(&self, a: Scalar) -> Scalar {
        Scalar::padded(&self.frobenius.combine_rows(self.coefficients(&a)))
    }

    /// The `i`-th norm `N_i(a) = σ^(i−1)(a) ⋯ σ(a) · a`.
    pub fn partial_norm(&self, a: Scalar, i: usize) -> Scalar {
        let conjugates = iter::successors(Some(a), |&a| Some(self.frobenius(a)));
        conjugates.take(i).fold(Scalar::ONE, |product, conjugate| self.mul(product, conjugate))
    }

    /// The norm `N_r(a)`, which lies in the base field.
    pub fn norm(&self, a: Scalar) -> Element {
        self.partial_norm(a, self.degree()).0[0]
    }

    /// `D_a^i(b) = σ^i(b) · N_i(a)` for `i = 0, 1, …`: the skew monomials, evaluated at `(a, b)`.
    pub(crate) fn operator_powers(&self, a: Scalar, b: Scalar) -> impl Iterator<Item = Scalar> {
        iter::successors(Some(b), move |&b| Some(self.mul(self.frobenius(b), a)))
    }

    /// Whether `a` is an element: it has at most r coefficients, and all are in the base field.
    pub(crate) fn contains(&self, a: &Scalar) -> bool {
        let (coefficients, padding) = a.0.split_at(self.degree());
        let largest = |values: &[Element]| values.iter().copied().max().map_or(0, u32::from);
        largest(coefficients) < self.base().order() && largest(padding) == 0
    }

    /// Adds `terms[i]` times coordinate `i` of `a` in the basis to `sum`, for each `i` below r.
    pub(crate) fn add_combination(&self, sum: &mut Scalar, terms: &[Scalar], a: &Scalar) {
        let base = self.base();
        let r = self.degree();

        let mut coordinates = Scalar::ZERO;
        for (&scale, row) in a.0.iter().zip(self.basis_inverse.iter_rows()) {
            base.add_scaled(&mut coordinates.0[..r], scale, row);
        }
        for (&scale, term) in coordinates.0.iter().zip(terms) {
            base.add_scaled(&mut sum.0[..r], scale, &term.0);
        }
    }

    /// The matrix form `M_β`: its column `j` holds the coordinates of `vector[j]` in the basis.
    pub fn matrix_form(&self, vector: &[Scalar]) -> Matrix {
        let coefficients =
            Matrix::from_fn(self.base(), vector.len(), self.degree(), |j, i| vector[j].0[i]);
        (&coefficients * &self.basis_inverse).transpose()
    }

    /// The vector whose matrix form is `form`. Fails unless `form` has r rows over the base field.
    pub fn vector(&self, form: &Matrix) -> Result<Vec<Scalar>> {
        let base = self.base();
        let r = self.degree();
        ensure!(
            form.field() == base && form.rows() == r,
            Invalid,
            "a matrix form has {r} rows over {base}, not {} over {}",
            form.rows(),
            form.field()
        );
        Ok((&form.transpose() * &self.basis).iter_rows().map(Scalar::padded).collect())
    }
}

fn check_degree(degree: usize) -> Result<()> {
    ensure!(
        (1..=MAX_DEGREE).contains(&degree),
        Invalid,
        "an extension's degree is from 1 to the limit of {MAX_DEGREE}, not {degree}"
    );
    Ok(())
}

fn check_elements(base: &Field, values: &[Element]) -> Result<()> {
    for &value in values {
        base.element(value.into())?;
    }
    Ok(())
}
