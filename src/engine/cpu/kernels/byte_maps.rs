//! Multiplication in GF(2^w) as GF(2)-linear maps of bytes, which one instruction can apply.
//!
//! Past w = 8 a query is two lanes, for the low and the high byte of `coefficient · byte`. They run
//! over the share's bytes as they lie, and an element's high byte gets its factor `x^8` at the end.

use std::{array, ops::BitXor};

use super::kernel::read;
use crate::field::{Element, Field};

/// The map of bytes for each coefficient of a field. `M` is a map in the form that a kernel applies.
pub(super) struct ByteMaps<M> {
    field: Field,
    /// The maps of every value of a coefficient's byte, by that byte and then by lane.
    tables: Vec<[M; 256]>,
}

impl<M: Copy + BitXor<Output = M>> ByteMaps<M> {
    /// The maps for every coefficient of `field`. `map` makes one from the images of a byte's eight bits.
    pub fn new(field: &Field, map: impl Fn([u8; 8]) -> M) -> Self {
        let bytes = field.element_bytes();
        let w = field.degree() as usize;
        let product = |i: usize, j: usize| if i.max(j) < w { field.mul(1 << i, 1 << j) } else { 0 };
        let table = |index: usize| {
            let half = index / bytes;
            let lane = index % bytes;
            let mut table = [map([0; 8]); 256];
            for bit in 0..8 {
                let step = map(array::from_fn(|j| product(8 * half + bit, j).to_le_bytes()[lane]));
                for low in 0..1 << bit {
                    table[low | 1 << bit] = table[low] ^ step;
                }
            }
            table
        };
        Self { field: field.clone(), tables: (0..bytes * bytes).map(table).collect() }
    }

    pub fn lanes(&self, queries: usize) -> usize {
        queries * self.field.element_bytes()
    }

    /// Writes each lane's maps for the coefficients from piece `first` on.
    #[inline(always)]
    pub fn expand<const DEPTH: usize>(
        &self,
        queries: &[&[u8]],
        first: usize,
        factors: &mut [[M; DEPTH]],
    ) {
        if let [table] = &self.tables[..] {
            for (query, factors) in queries.iter().zip(factors) {
                for (factor, c) in factors.iter_mut().zip(read::<[u8; DEPTH]>(query, first)) {
                    *factor = table[usize::from(c)];
                }
            }
            return;
        }
        for (query, lanes) in queries.iter().zip(factors.chunks_exact_mut(2)) {
            let coefficients: [[u8; 2]; DEPTH] = read(query, 2 * first);
            for (lane, factors) in lanes.iter_mut().enumerate() {
                let low = &self.tables[lane];
                let high = &self.tables[2 + lane];
                for (factor, c) in factors.iter_mut().zip(&coefficients) {
                    *factor = low[usize::from(c[0])] ^ high[usize::from(c[1])];
                }
            }
        }
    }

    /// Writes one `query`'s elements into `answer`, from the sums of its one or two lanes.
    #[inline(always)]
    pub fn finish(&self, sums: &[impl bytemuck::Pod], query: usize, answer: &mut [u8]) {
        let lane = |index: usize| bytemuck::bytes_of(&sums[index]);
        if self.tables.len() == 1 {
            return answer.copy_from_slice(lane(query));
        }
        let low = lane(2 * query);
        let high = lane(2 * query + 1);
        let at = |column: usize| Element::from_le_bytes([low[column], high[column]]);
        for (index, element) in answer.as_chunks_mut().0.iter_mut().enumerate() {
            *element = (at(2 * index) ^ self.field.mul(at(2 * index + 1), 1 << 8)).to_le_bytes();
        }
    }
}
