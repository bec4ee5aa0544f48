//! Polynomial arithmetic behind an extension field, and the choice of its default modulus.

use std::iter;

use super::Scalar;
use crate::{
    field::{Element, Field},
    matrix::Matrix,
};

/// The most polynomials that are tried as a default modulus. About one in r is irreducible, so the
/// odds that all fail are below 2^-180.
const CANDIDATES: usize = 4096;

/// GF(q)\[x\] modulo a monic polynomial, given from its constant term up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Quotient {
    pub base: Field,
    pub modulus: Vec<Element>,
}

impl Quotient {
    /// The default extension of `base` of the given `degree`. Its modulus is the first irreducible
    /// polynomial, in a fixed stream, whose root has the base field's primitive element as its
    /// norm. Stored codes depend on it, so the stream can never change.
    ///
    /// Counting up would not do: over GF(2^w) the first q³ polynomials of degree 8 are reducible.
    pub fn default_field(base: &Field, degree: usize) -> Self {
        let mut stream = blake3::Hasher::new().update(b"pirx extension modulus").finalize_xof();
        iter::repeat_with(|| Self::draw(base, degree, &mut stream))
            .take(CANDIDATES)
            .find(Self::is_field)
            .expect("irreducible polynomials of every norm abound")
    }

    /// The ring modulo the next monic polynomial of `stream`. Only its middle coefficients are drawn.
    fn draw(base: &Field, degree: usize, stream: &mut blake3::OutputReader) -> Self {
        // The norm of a root is `(−1)^degree` times the constant term.
        let sign = base.pow(base.neg(1), degree as u64);
        let mut modulus = vec![base.mul(sign, base.primitive())];
        for _ in 1..degree {
            let mut bytes = [0; 4];
            stream.fill(&mut bytes);
            modulus.push((u32::from_le_bytes(bytes) % base.order()) as Element);
        }
        modulus.push(1);
        Self { base: base.clone(), modulus }
    }

    pub fn degree(&self) -> usize {
        self.modulus.len() - 1
    }

    /// Whether the modulus is irreducible, by Berlekamp's test: the Frobenius map is injective
    /// unless a factor is repeated, and it fixes one dimension for each distinct factor.
    pub fn is_field(&self) -> bool {
        let frobenius = self.frobenius();
        let r = self.degree();
        let minus_identity = Matrix::from_fn(&self.base, r, r, |i, j| {
            self.base.sub(frobenius[(i, j)], (i == j).into())
        });
        frobenius.rank() == r && minus_identity.rank() == r - 1
    }

    /// The linear map `a ↦ a^q`: row `i` holds the coefficients of `x^(iq)`.
    pub fn frobenius(&self) -> Matrix {
        let step = self.pow(self.x(), self.base.order().into());
        let r = self.degree();
        let powers = iter::successors(Some(Scalar::ONE), |&power| Some(self.mul(power, step)));
        let powers: Vec<_> = powers.take(r).collect();
        Matrix::from_fn(&self.base, r, r, |i, j| powers[i].0[j])
    }

    /// `a + scale · b`.
    pub fn add_scaled(&self, mut a: Scalar, scale: Element, b: Scalar) -> Scalar {
        self.base.add_scaled(&mut a.0[..self.degree()], scale, &b.0);
        a
    }

    /// The polynomial `x`, which in this ring is a root of the modulus.
    pub fn x(&self) -> Scalar {
        self.times_x(Scalar::ONE)
    }

    /// `a · x`: the coefficients move up, and the one that overflows is reduced by the modulus.
    pub fn times_x(&self, mut a: Scalar) -> Scalar {
        let coefficients = &mut a.0[..self.degree()];
        coefficients.rotate_right(1);
        let top = std::mem::take(&mut coefficients[0]);
        self.base.add_scaled(coefficients, self.base.neg(top), &self.modulus);
        a
    }

    pub fn mul(&self, a: Scalar, b: Scalar) -> Scalar {
        let horner = |sum, &coefficient| self.add_scaled(self.times_x(sum), coefficient, b);
        a.0[..self.degree()].iter().rfold(Scalar::ZERO, horner)
    }

    pub fn pow(&self, a: Scalar, exponent: u64) -> Scalar {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(Scalar::ONE, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, a) } else { square }
        })
    }
}
