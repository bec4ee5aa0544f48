//! Odd characteristic as integer products of bytes, reduced only at the end.
//!
//! An element is a polynomial in a base: in x for GF(p^m), in 256 for a prime past a byte. Each
//! signed digit of a query is a lane, and the share's digits are columns, so the sums hold every
//! product of two digits. A prime field's digits are the share's bytes as they lie.

use super::kernel::read;
use crate::{
    engine::cpu::product::Product,
    field::{Coefficients, Element, Field},
};

/// The pieces in a panel.
pub(super) const DEPTH: usize = 64;
/// The bytes of each piece in a panel.
pub(super) const WIDTH: usize = 64;
/// GF(3^10) has the most digits.
const MAX_DIGITS: usize = 10;

/// How a product's elements split into digits, and how sums of digits become elements again.
pub(in crate::engine::cpu) struct Digits {
    field: Field,
    coefficients: Coefficients,
    /// The digits of an element.
    digits: usize,
    /// The digits of a coefficient, each of which is a lane.
    lanes: usize,
    /// Divides by each power of p.
    powers: [Divisor; MAX_DIGITS + 2],
}

/// Division of 16-bit integers by a constant, in a form that vectorises.
#[derive(Clone, Copy)]
struct Divisor(f32);

impl Divisor {
    /// The quotient of `value`, rounded down. It is exact, because `value + ½` is at least 2^-17 of itself
    /// from a multiple of the divisor, and two roundings err by 2^-23.
    #[inline(always)]
    fn quotient(self, value: Element) -> Element {
        // SAFETY: the product is finite, and from 0 to 65,535.5.
        unsafe { ((f32::from(value) + 0.5) * self.0).to_int_unchecked::<i32>() as Element }
    }
}

impl Digits {
    pub fn new(product: &Product) -> Self {
        let field = product.field.clone();
        let digits = (field.degree() as usize).max(field.element_bytes());
        let lanes = if product.coefficients == Coefficients::Bits { 1 } else { digits };
        let p = f64::from(field.characteristic());
        let powers = std::array::from_fn(|i| Divisor(p.powi(-(i as i32)) as f32));
        Self { field, coefficients: product.coefficients, digits, lanes, powers }
    }

    pub(super) fn lanes(&self, queries: usize) -> usize {
        queries * self.lanes
    }

    /// The number of planes that a strip becomes. Each byte of an element gives one digit to each plane.
    pub(super) fn planes(&self) -> usize {
        self.digits.div_ceil(self.field.element_bytes())
    }

    pub(super) fn max_queries(&self) -> usize {
        (32 / (self.lanes * self.planes())).max(8)
    }

    /// Base-p digit `index` of `value`.
    #[inline(always)]
    fn digit(&self, value: Element, index: usize, p: Element) -> Element {
        self.powers[index].quotient(value) - self.powers[index + 1].quotient(value) * p
    }

    /// The digit that `lane` stands for, of its query's coefficients from piece `first` on.
    #[inline(always)]
    pub(super) fn factors(&self, queries: &[&[u8]], lane: usize, first: usize) -> [i8; DEPTH] {
        let query = queries[lane / self.lanes];
        let index = lane % self.lanes;
        let p = self.field.characteristic() as Element;
        let mut values = [0; DEPTH];
        if self.coefficients == Coefficients::Bits {
            let bits = u64::from_le(read(query, first / 8));
            values
                .iter_mut()
                .enumerate()
                .for_each(|(i, value)| *value = (bits >> i & 1) as Element);
        } else if self.field.element_bytes() == 1 {
            let bytes: [u8; DEPTH] = read(query, first);
            values.iter_mut().zip(bytes).for_each(|(value, byte)| *value = byte.into());
        } else {
            values = read(query, 2 * first);
            values.iter_mut().for_each(|value| *value = Element::from_le(*value));
        }

        let mut factors = [0; DEPTH];
        if self.field.degree() > 1 {
            values.iter_mut().for_each(|value| *value = self.digit(*value, index, p));
        }
        // Two signed bytes reach up to 0x7F7F, and one up to 0x7F. Past that, subtract p.
        let largest = if p > 256 { 0x7F7F } else { 0x7F };
        let shift = if p > 256 { 8 * index } else { 0 };
        let carry = if shift > 0 { 0x80 } else { 0 };
        for (factor, value) in factors.iter_mut().zip(values) {
            let signed = if value > largest { value.wrapping_sub(p) } else { value };
            *factor = (signed.wrapping_add(carry) >> shift) as i8;
        }
        factors
    }

    /// One plane of a piece's digits from `column` on.
    #[inline(always)]
    pub(super) fn plane(&self, piece: &[u8], column: usize, plane: usize) -> [u8; WIDTH] {
        if self.field.degree() == 1 {
            return read(piece, column);
        }
        let mut bytes: [u8; WIDTH] = read(piece, column);
        let p = self.field.characteristic() as Element;
        if self.field.element_bytes() == 1 {
            for byte in &mut bytes {
                *byte = self.digit((*byte).into(), plane, p) as u8;
            }
        } else {
            for pair in bytes.as_chunks_mut().0 {
                let value = Element::from_le_bytes(*pair);
                *pair = (self.digit(value, 2 * plane, p)
                    | self.digit(value, 2 * plane + 1, p) << 8)
                    .to_le_bytes();
            }
        }
        bytes
    }

    /// Reduces a query's sums to elements. `sum(index, column)` reads a strip's sums.
    #[inline(always)]
    pub(super) fn finish(
        &self,
        sums: usize,
        query: usize,
        answer: &mut [u8],
        sum: impl Fn(usize, usize) -> i32,
    ) {
        let field = &self.field;
        let bytes = self.field.element_bytes();
        let all_lanes = sums / self.planes();
        let p = field.characteristic();
        if self.digits == 1 {
            for (column, element) in answer.iter_mut().enumerate() {
                *element = sum(query, column).rem_euclid(p as i32) as u8;
            }
            return;
        }
        let base = if field.degree() == 1 { 256 } else { p as Element };
        for (index, element) in answer.chunks_exact_mut(bytes).enumerate() {
            let mut product = [0i64; 2 * MAX_DIGITS];
            for digit in 0..self.digits {
                let first = digit / bytes * all_lanes + query * self.lanes;
                for lane in 0..self.lanes {
                    product[digit + lane] +=
                        i64::from(sum(first + lane, index * bytes + digit % bytes));
                }
            }
            let value = product[..self.digits + self.lanes - 1].iter().rfold(0, |value, term| {
                field.add(field.mul(value, base), term.rem_euclid(p.into()) as Element)
            });
            element.copy_from_slice(&value.to_le_bytes()[..bytes]);
        }
    }
}
