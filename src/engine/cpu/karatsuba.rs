//! Large batches over GF(2^w), as products of bits, by Karatsuba's method.
//!
//! An element is a polynomial over GF(2). So the queries are a polynomial whose coefficients are `w`
//! matrices of bits, its *planes*, and so is the share. For w = 8 their product takes 27 products
//! of planes, where one for each pair would take 64.

use bytemuck::{cast_slice, cast_slice_mut};
use itertools::Itertools;

use super::{
    isa::{Avx2, Isa},
    kernels::{FourRussians, Kernel},
    product::{Method, Product, Task, TaskSize},
};
use crate::field::{Coefficients, Field};

/// The kernel that multiplies two planes.
type Bits = FourRussians<6, 64, 8>;

/// The pieces that are sliced into planes at a time. With a task's columns they fill a core's
/// part of the last cache.
const BLOCK: usize = 32 * Bits::DEPTH;
/// The most columns in a task.
const COLUMNS: usize = 1024;
/// The most queries in a task.
const MAX_QUERIES: usize = 512;

/// The method that multiplies bit planes by Karatsuba's recursion.
pub(super) struct Karatsuba(pub Avx2);

impl Method for Karatsuba {
    fn task_size(&self, queries: usize) -> TaskSize {
        TaskSize { queries: queries.div_ceil(queries.div_ceil(MAX_QUERIES)), columns: COLUMNS }
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let field = product.field;
        let queries = &product.queries[task.queries.clone()];
        let bits = element_bits(field);
        let terms = field.degree().next_power_of_two() as usize;
        let width = task.columns.len().div_ceil(bits).next_multiple_of(Bits::WIDTH);
        let plane = queries.len() * width / 8;
        let mut sums = vec![0; (2 * terms - 1).max(bits) * plane];
        let mut left = Vec::new();
        let mut right = Vec::new();

        for first in task.pieces.clone().step_by(BLOCK) {
            let block = first..task.pieces.end.min(first + BLOCK);
            let depth = block.len().next_multiple_of(64);
            let bytes = first * bits / 8..block.end * bits / 8;
            slice(queries.iter().map(|query| &query[bytes.clone()]), bits, depth / 8, &mut left);
            // Slicing has shuffled the coefficients, so the pieces are taken in the same order.
            let order =
                (0..depth).map(|index| first + index % bits * (depth / bits) + index / bits);
            let piece = |index| if index < block.end { product.part(task, index) } else { &[] };
            slice(order.map(piece), bits, width, &mut right);
            // The planes past the field's degree are zeros.
            let left = &left[..left.len() / bits * terms];
            let right = &right[..right.len() / bits * terms];
            add(&mut sums, &self.multiply(field, left, right, terms, depth));
        }

        reduce(field, &mut sums, plane);
        transpose(&mut sums[..bits * plane], bits);
        let sums: &[u8] = cast_slice(&sums);
        let mut parts = Vec::new();
        for (query, chunk) in (0..queries.len()).cartesian_product(0..bits) {
            parts.extend_from_slice(&sums[(chunk * queries.len() + query) * width..][..width]);
        }
        parts
    }
}

impl Karatsuba {
    /// Whether this method beats shuffles for `product`, on pieces of `width` bytes. As measured,
    /// slicing and filling tables cost as much as 128 queries, and a query then takes a third of the
    /// time that shuffles would. Padding costs as much as data.
    pub fn suits(product: &Product, width: usize) -> bool {
        let padded = width.next_multiple_of(Bits::WIDTH * element_bits(product.field));
        let queries = product.queries.len();
        product.pieces >= BLOCK / 2 && padded * (queries + 128) < 3 * width * queries
    }

    /// The product of the polynomials `left` and `right`, of `terms` planes each. A plane of `right`
    /// has `depth` rows.
    fn multiply(
        &self,
        field: &Field,
        left: &[u64],
        right: &[u64],
        terms: usize,
        depth: usize,
    ) -> Vec<u64> {
        if terms == 1 {
            return self.multiply_planes(field, cast_slice(left), cast_slice(right), depth);
        }

        // (a + b·y)(c + d·y) = ac + (ac + bd + (a + b)(c + d))·y + bd·y², where y is x^(terms / 2).
        let (a, b) = left.split_at(left.len() / 2);
        let (c, d) = right.split_at(right.len() / 2);
        let sum = |x: &[u64], y: &[u64]| x.iter().zip(y).map(|(x, y)| x ^ y).collect_vec();
        let multiply = |x: &[u64], y: &[u64]| self.multiply(field, x, y, terms / 2, depth);
        let low = multiply(a, c);
        let high = multiply(b, d);
        let both = multiply(&sum(a, b), &sum(c, d));

        let plane = low.len() / (terms - 1);
        let mut product = [&low[..], &vec![0; plane], &high].concat();
        for part in [low, high, both] {
            add(&mut product[terms / 2 * plane..], &part);
        }
        product
    }

    /// The product of one plane of the queries with one of the share, which has `depth` rows.
    fn multiply_planes(&self, field: &Field, left: &[u8], right: &[u8], depth: usize) -> Vec<u64> {
        let queries = &left.chunks(depth / 8).collect_vec();
        let width = right.len() / depth;
        let piece = super::product::Pieces::Packed(&right[..depth * width], width);
        let product =
            Product { field, coefficients: Coefficients::Bits, queries, pieces: depth, piece };
        let whole = Task { queries: 0..queries.len(), pieces: 0..depth, columns: 0..width };
        bytemuck::pod_collect_to_vec(&self.0.compute(&Bits::new(&product), &product, &whole))
    }
}

fn element_bits(field: &Field) -> usize {
    8 * field.element_bytes()
}

#[inline(always)]
fn add(sum: &mut [u64], term: &[u64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
}

/// Makes `planes` of `rows`, each padded to `bits` chunks of `width` bytes.
#[inline(always)]
fn slice<'a>(
    rows: impl ExactSizeIterator<Item = &'a [u8]>,
    bits: usize,
    width: usize,
    planes: &mut Vec<u64>,
) {
    let count = rows.len();
    planes.resize(bits * count * width / 8, 0);
    let bytes: &mut [u8] = cast_slice_mut(planes);
    for (row, elements) in rows.enumerate() {
        let mut chunks = elements.chunks(width);
        for place in bytes.chunks_mut(width).skip(row).step_by(count) {
            let chunk = chunks.next().unwrap_or_default();
            place[..chunk.len()].copy_from_slice(chunk);
            place[chunk.len()..].fill(0);
        }
    }
    transpose(planes, bits);
}

/// Bit `i` of each element in plane `j` changes places with bit `j` of that in plane `i`.
#[inline(always)]
fn transpose(planes: &mut [u64], bits: usize) {
    let plane = planes.len() / bits;
    for shift in [8, 4, 2, 1].into_iter().filter(|&shift| shift < bits) {
        let mask = u64::MAX / ((1 << shift) + 1);
        for pair in planes.chunks_mut(2 * shift * plane) {
            let (low, high) = pair.split_at_mut(shift * plane);
            for (low, high) in low.iter_mut().zip(high) {
                let swap = (*low >> shift ^ *high) & mask;
                *high ^= swap;
                *low ^= swap << shift;
            }
        }
    }
}

/// Takes a polynomial of planes modulo the field's.
fn reduce(field: &Field, planes: &mut [u64], plane: usize) {
    let degree = field.degree() as usize;
    for term in (degree..2 * degree - 1).rev() {
        let (lower, top) = planes[..(term + 1) * plane].split_at_mut(term * plane);
        for bit in (0..degree).filter(|bit| field.modulus() >> bit & 1 == 1) {
            add(&mut lower[(term - degree + bit) * plane..], top);
        }
        top.fill(0);
    }
}
