//! Bucket queries: bits in characteristic 2 are scattered in one pass, and the rest are gathered.

use std::ops::Range;

use itertools::Itertools;

use super::{
    dispatch::scatter,
    loaded::CpuBackend,
    processor::Cpu,
    product::{Pieces, Product},
    scatter::Scatter,
};
use crate::{engine::Cut, query::buckets::Query};

impl CpuBackend {
    /// Writes the sums of the bucket `query` over the rows in `range` into `answer`, which starts as zeros.
    pub(super) fn write_buckets(
        &self,
        range: &Range<usize>,
        cut: Cut,
        query: &Query,
        answer: &mut [u8],
    ) {
        let rows = &*self.rows;
        let form = cut.form();
        let width = cut.piece_bytes(&self.rows);
        if !cut.can_scatter(rows) {
            return self.gather(range, cut, query, answer);
        }
        let first = range.start * form.stripes;
        let product = Product {
            field: rows.field(),
            coefficients: form.coefficients,
            queries: &query.vectors,
            pieces: range.len() * form.stripes,
            piece: Pieces::Apart(&|index| rows.piece(first + index, form.stripes, width)),
        };
        scatter(
            &self.cpu,
            &product,
            Scatter { query, first },
            &mut answer.chunks_mut(width).collect_vec(),
        );
    }

    /// Like [`Self::write_buckets`], but as a product of its own for each bucket, on the kernel for a
    /// lone query.
    pub fn gather(&self, range: &Range<usize>, cut: Cut, query: &Query, answer: &mut [u8]) {
        let rows = &*self.rows;
        let form = cut.form();
        let width = cut.piece_bytes(&self.rows);
        let field = rows.field();
        let coefficients = form.coefficients;
        let members = query.members();
        self.cpu.for_each(answer.chunks_mut(width).enumerate().collect(), |(bucket, sum)| {
            let (pieces, number) = members.pieces(bucket);
            let queries = &[&members.coefficients(bucket, field, coefficients)[..]];
            let piece =
                Pieces::Apart(&|index| self.piece(range, form.stripes, width, number(index)));
            Product { field, coefficients, queries, pieces, piece }
                .write(&Cpu::on_caller(self.cpu.tier()), &mut [sum]);
        });
    }
}
