//! A share as a backend: each product is cut into passes, and those into jobs.

use itertools::Itertools;

use super::{
    buckets,
    flight::{Flight, Sums},
    kernel::Kernel,
    schedule::{Pass, Window},
    share::{Part, Share},
    split,
    tuning::Ranking,
};
use crate::{
    engine::{Backend, Cut},
    error::Result,
    field::{Coefficients, Form},
};

/// A share, and the kernels for each kind of coefficients.
pub(super) struct Loaded {
    pub share: Share,
    pub field: Ranking,
    pub bits: Ranking,
}

impl Loaded {
    fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        if let Some(queries) = cut.bucket_queries(&self.share.rows, queries) {
            let mut pairs = queries.zip(answers.chunks_mut(cut.answer_bytes(&self.share.rows)));
            return pairs.try_for_each(|(query, answer)| {
                buckets::multiply(&self.share, cut, &query, answer)
            });
        }
        let ranking = match cut.form().coefficients {
            Coefficients::Field => &self.field,
            Coefficients::Bits => &self.bits,
        };
        multiply(&self.share, |queries| ranking.best(queries), cut, queries, answers)
    }
}

impl Backend for Loaded {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers)
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        Some(self.write(cut, queries, answers))
    }
}

/// As [`Backend::multiply`], on the kernel that `choose` gives for each number of queries.
pub(super) fn multiply(
    share: &Share,
    choose: impl Fn(usize) -> Kernel,
    cut: Cut,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    let (sizes, stripes) = (&share.gpu.sizes, cut.form().stripes);
    let (piece_bytes, fold) = (cut.piece_bytes(&share.rows), cut.encoding.fold);
    let symbols = if fold == 1 { 1 } else { cut.symbols };
    let mut flight = Flight::new(share, cut, answers);
    let arithmetic = flight.arithmetic;
    share.gpu.context.guard(|| {
        for part @ Part { band, .. } in &share.parts {
            for ref window in Window::all(band, piece_bytes) {
                for some in split(0..queries.len(), window.queries(&arithmetic, fold, sizes)) {
                    let kernel = choose(some.len());
                    let pass = Pass {
                        band,
                        window,
                        queries: some.len(),
                        stripes,
                        fold,
                        symbols,
                        arithmetic,
                        kernel,
                        sizes,
                    };
                    run(&mut flight, &pass, part, some.start, &queries[some])?;
                }
            }
        }
        flight.read()
    })
}

fn run(
    flight: &mut Flight,
    pass: &Pass,
    part: &Part,
    first_query: usize,
    queries: &[&[u8]],
) -> Result<()> {
    let (share, words) = (flight.share, queries.len() * pass.sum_words());
    let sums: Vec<_> = (0..pass.fold).map(|_| share.gpu.context.buffer(4 * words)).try_collect()?;
    share.visit(part, |rows, tile| {
        pass.combs(rows.clone()).try_for_each(|comb| {
            let (job, bytes) = pass.job(&comb, rows.start);
            let lines = queries.iter().map(|query| &query[bytes.clone()]);
            flight.submit(pass, job, lines, None, tile, &sums[comb.offset / pass.symbols])
        })
    })?;
    let downloads = sums.iter().map(|sums| share.gpu.context.download(sums)).try_collect()?;
    flight.follow(Sums { downloads, first_query, bytes: pass.window.answer.clone() })
}
