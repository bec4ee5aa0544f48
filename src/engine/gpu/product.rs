//! One card's part of a product, cut into passes, and those into jobs.

use super::{
    arithmetic::Arithmetic,
    buckets,
    card::Card,
    flight::{Flight, Operands, PassDestination, RowSpan},
    ranking::Ranking,
    schedule::{Pass, Window},
    share::TiledShare,
};
use crate::{engine::Cut, error::Result};

/// Multiplies `queries` by the rows of `share` in `spans` on `card`, and adds the result to `answers`.
pub(super) fn multiply(
    card: &Card,
    share: &TiledShare,
    spans: &[RowSpan],
    ranking: &Ranking,
    cut: Cut,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    // A tile belongs to the device that it was made on, even if the card has been opened again since.
    let context = match spans.iter().find_map(|span| span.tile) {
        Some(tile) => tile.context.clone(),
        None => card.context()?,
    };
    let first_row = spans.iter().map(|span| span.rows.start).min().unwrap_or(0);
    let end_row = spans.iter().map(|span| span.rows.end).max().unwrap_or(0);
    context.guard(|| {
        let Some(queries) = cut.bucket_queries(&(first_row..end_row), queries) else {
            let flight = Flight::new(&context, card.sizes, share, spans, cut, answers);
            return merged(flight, ranking, queries);
        };
        for (query, answer) in queries.zip(answers.chunks_mut(cut.answer_bytes(&share.rows))) {
            buckets::multiply(
                Flight::new(&context, card.sizes, share, spans, cut, answer),
                &query,
            )?;
        }
        Ok(())
    })
}

/// Runs `queries` over each window of each band, in passes of as many as suit the kernels.
fn merged(mut flight: Flight, ranking: &Ranking, queries: &[&[u8]]) -> Result<()> {
    let Flight { share, cut, sizes, .. } = flight;
    let fold = cut.fold();
    let plain = Arithmetic::new(share.rows.field(), cut.form().coefficients);
    for (number, band) in share.bands.iter().enumerate() {
        for window in Window::all(band, cut.piece_bytes(&share.rows)) {
            let most = window.queries(&plain, fold, &sizes).max(1);
            let mut first = 0;
            while first < queries.len() {
                let count = ranking.next_pass(most.min(queries.len() - first));
                let timing = ranking.best(count);
                let pass = Pass {
                    band,
                    window: &window,
                    queries: count,
                    stripes: cut.form().stripes,
                    fold,
                    symbols: if fold == 1 { 1 } else { cut.symbols },
                    arithmetic: timing.kernel.arithmetic(plain),
                    kernel: timing.kernel,
                    sizes: &sizes.for_kernel(timing.rate(), timing.workgroups),
                };
                run(&mut flight, &pass, number, first, &queries[first..][..count])?;
                first += count;
            }
        }
    }
    flight.read()
}

/// Runs one `pass` over band number `band`. Its `queries` are those of the batch from `first_query` on.
fn run(
    flight: &mut Flight,
    pass: &Pass,
    band: usize,
    first_query: usize,
    queries: &[&[u8]],
) -> Result<()> {
    let sums = flight.begin_pass(pass.fold * queries.len() * pass.sum_words())?;
    flight.visit(band, |flight, rows, origin, tile| {
        for strided in pass.strided_rows(rows) {
            let operands = Operands { members: None, tile, sums: &sums };
            flight.add_job(
                pass,
                &pass.work(&strided, origin),
                queries.iter().copied(),
                operands,
            )?;
        }
        Ok(())
    })?;
    let queries = first_query..first_query + queries.len();
    flight.end_pass(&sums, PassDestination { queries, bytes: pass.window.answer.clone() })
}
