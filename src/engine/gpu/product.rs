//! One card's part of a product, cut into passes, and those into jobs.

use itertools::Itertools;

use super::{
    arithmetic::Arithmetic,
    buckets,
    card::Card,
    flight::{Flight, Span, Sums},
    ranking::Ranking,
    schedule::{Pass, Window},
    share::Share,
    util::split,
};
use crate::{engine::Cut, error::Result};

/// Multiplies `queries` by the rows of `share` in `spans` on `card`, and adds the result to `answers`.
pub(super) fn multiply(
    card: &Card,
    share: &Share,
    spans: &[Span],
    ranking: &Ranking,
    cut: Cut,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    let context = &*spans
        .iter()
        .find_map(|span| span.tile)
        .map_or_else(|| card.context(), |tile| Ok(tile.context.clone()))?;
    context.guard(|| match cut.bucket_queries(&share.rows, queries) {
        Some(queries) => queries
            .zip(answers.chunks_mut(cut.answer_bytes(&share.rows)))
            .try_for_each(|(query, answer)| {
                buckets::multiply(
                    Flight::new(context, card.sizes, share, spans, cut, answer),
                    &query,
                )
            }),
        None => {
            merged(Flight::new(context, card.sizes, share, spans, cut, answers), ranking, queries)
        }
    })
}

fn merged(mut flight: Flight, ranking: &Ranking, queries: &[&[u8]]) -> Result<()> {
    let Flight { share, cut, sizes, .. } = flight;
    let field = share.rows.field();
    let form = cut.form();
    let fold = cut.encoding.fold;
    let stripes = form.stripes;
    let symbols = if fold == 1 { 1 } else { cut.symbols };
    let plain = Arithmetic::new(field, form.coefficients);
    for (number, band) in share.bands.iter().enumerate() {
        for ref window in Window::all(band, cut.piece_bytes(&share.rows)) {
            for some in split(0..queries.len(), window.queries(&plain, fold, &sizes)) {
                let (kernel, rate) = ranking.best(some.len());
                let arithmetic = kernel.arithmetic(plain);
                let sizes = &sizes.at_rate(rate);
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
                run(&mut flight, &pass, number, some.start, &queries[some])?;
            }
        }
    }
    flight.read()
}

fn run(
    flight: &mut Flight,
    pass: &Pass,
    band: usize,
    first_query: usize,
    queries: &[&[u8]],
) -> Result<()> {
    let context = flight.context;
    let bytes = 4 * queries.len() * pass.sum_words();
    let sums: Vec<_> = (0..pass.fold).map(|_| context.zeros(bytes)).try_collect()?;
    flight.visit(band, |flight, rows, origin, tile| {
        pass.strided_rows(rows).try_for_each(|strided| {
            let (job, bytes) = pass.job(&strided, origin);
            let lines = queries.iter().map(|query| &query[bytes.clone()]);
            flight.submit(pass, job, lines, None, tile, &sums[strided.offset / pass.symbols])
        })
    })?;
    let downloads = sums.iter().map(|sums| context.download(sums)).try_collect()?;
    flight.follow(Sums { downloads, first_query, bytes: pass.window.answer.clone() })
}
