//! Turns a share and a `Cut` of it into the products that the kernels compute.

use std::{mem, ops::Range, sync::Arc};

use super::{
    processor::Cpu,
    product::{Pieces, Product},
    tier::Tier,
};
use crate::{
    engine::{Backend, Cut, Rows},
    error::Result,
    field::{Coefficients, Form},
    matrix::Matrix,
};

/// Rows on a CPU. The kernels read them where they lie.
pub(in crate::engine) struct CpuBackend {
    pub(super) cpu: Cpu,
    pub(super) rows: Arc<Rows>,
}

impl CpuBackend {
    pub fn cpu(&self) -> &Cpu {
        &self.cpu
    }

    /// Writes the answer to each of `queries` into `answers`, which start as zeros.
    pub fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        self.write_rows(0..self.rows.count(), cut, queries, answers);
    }

    /// Like [`Self::write`], as if every row outside `range` were zeros.
    pub fn write_rows(&self, range: Range<usize>, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let Some(queries) = cut.bucket_queries(&range, queries) else {
            return self.write_merged(range, cut, queries, answers);
        };
        for (query, answer) in queries.zip(answers.chunks_mut(cut.answer_bytes(&self.rows))) {
            self.write_buckets(&range, cut, &query, answer);
        }
    }

    /// Does as [`Self::write_rows`] for a cut without buckets, whose queries all share a pass.
    fn write_merged(&self, range: Range<usize>, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let rows = &*self.rows;
        let Form { coefficients, stripes, .. } = cut.form();
        let field = rows.field();
        let fold = cut.fold();
        let width = cut.piece_bytes(rows);
        let answer_bytes = cut.answer_bytes(rows);

        // Narrow each query to the coefficients of the rows in `range`, rounded out to whole bytes.
        let step = fold * cut.symbols;
        let stride = cut.symbols * stripes;
        let first = range.start / step * stride / 8 * 8;
        let end =
            (range.end.div_ceil(step) * stride).next_multiple_of(8).min(cut.coefficients(rows));
        let bytes = coefficients.bytes(field, first)..coefficients.bytes(field, end);
        let queries = &queries.iter().map(|query| &query[bytes.clone()]).collect::<Vec<_>>();
        let pieces = end - first;

        if cut.is_packed() && range.start == first * fold {
            let piece =
                Pieces::Packed(&rows.bytes()[range.start * width..range.end * width], answer_bytes);
            return Product { field, coefficients, queries, pieces, piece }
                .write(&self.cpu, &mut answers.chunks_mut(answer_bytes).collect::<Vec<_>>());
        }

        // Otherwise each place in the fold is a product of its own, unless it has no word in `range`.
        let mut sums: Vec<_> = (0..fold).map(|_| Vec::new()).collect();
        for (sum, place) in answers.chunks_mut(width).zip((0..fold).cycle()) {
            sums[place].push(sum);
        }
        let places = cut.words_in(&range).take(fold).map(|word| word % fold);
        let tasks = places.map(|place| (place, mem::take(&mut sums[place]))).collect();
        self.cpu.for_each(tasks, |(place, mut sums)| {
            let piece = &|index| {
                cut.folded(rows, first + index, place)
                    .map_or(&[][..], |index| self.piece(&range, stripes, width, index))
            };
            Product { field, coefficients, queries, pieces, piece: Pieces::Apart(piece) }
                .write(&self.cpu, &mut sums);
        });
    }

    /// Piece `index` of the share, or an empty slice if it is in no row of `range`.
    #[inline]
    pub(super) fn piece(
        &self,
        range: &Range<usize>,
        stripes: usize,
        width: usize,
        index: usize,
    ) -> &[u8] {
        let is_inside = (range.start * stripes..range.end * stripes).contains(&index);
        if is_inside { self.rows.piece(index, stripes, width) } else { &[] }
    }
}

impl Backend for CpuBackend {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers);
        Ok(())
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        self.write(cut, queries, answers);
        Some(Ok(()))
    }

    fn multiply_rows(
        &self,
        range: Range<usize>,
        cut: Cut,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Option<Result<()>> {
        self.write_rows(range, cut, queries, answers);
        Some(Ok(()))
    }
}

/// `outputs = matrix · inputs` on the calling thread. All are valid row data of one length.
pub fn combine(matrix: &Matrix, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    Cpu::on_caller(Tier::best()).combine(matrix, inputs, outputs);
}

impl Cpu {
    pub(in crate::engine) fn load(&self, rows: Arc<Rows>) -> CpuBackend {
        CpuBackend { cpu: self.clone(), rows }
    }

    /// [`combine`] on these threads.
    pub(in crate::engine) fn combine(
        &self,
        matrix: &Matrix,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) {
        assert_eq!((matrix.rows(), matrix.columns()), (outputs.len(), inputs.len()));
        let field = matrix.field();
        let coefficients =
            if matrix.is_binary() { Coefficients::Bits } else { Coefficients::Field };
        let queries: Vec<_> =
            matrix.iter_rows().map(|row| coefficients.encode(field, row)).collect();
        let queries: Vec<_> = queries.iter().map(Vec::as_slice).collect();
        for output in outputs.iter_mut() {
            output.fill(0);
        }
        let pieces = inputs.len();
        let piece = Pieces::Apart(&|index| inputs[index]);
        Product { field, coefficients, queries: &queries, pieces, piece }.write(self, outputs);
    }
}
