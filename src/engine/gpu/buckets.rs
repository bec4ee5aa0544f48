//! Bucket queries, on the ordinary kernels.
//!
//! The host lists each bucket's rows and their coefficients, padded to whole runs. To the kernels
//! that is one dense query, whose rows they find through the list.

use std::ops::Range;

use super::{
    flight::{Flight, Sums},
    kernel::Kernel,
    schedule::{Comb, Pass, Window},
    share::Share,
    split,
};
use crate::{
    engine::Cut,
    error::Result,
    field::Element,
    query::buckets::{Members, Query, TABLES},
};

/// Each bucket should fill so many runs, so that padding its last one wastes little.
const RUNS: usize = 8;
const MAX_STEPS: usize = 64;

/// Adds the query's sums to `answer`.
pub(super) fn multiply(share: &Share, cut: Cut, query: &Query, answer: &mut [u8]) -> Result<()> {
    let (members, sizes, stripes) = (query.members(), &share.gpu.sizes, cut.form().stripes);
    let mut flight = Flight::new(share, cut, answer);
    let (arithmetic, piece_bytes) = (flight.arithmetic, cut.piece_bytes(&share.rows));
    let kernel = Kernel::narrowest(arithmetic.family());
    share.gpu.context.guard(|| {
        for part in &share.parts {
            for ref window in Window::all(&part.band, piece_bytes) {
                let (band, fold, symbols) = (&part.band, 1, 1);
                let pass = Pass {
                    band,
                    window,
                    queries: 1,
                    stripes,
                    fold,
                    symbols,
                    arithmetic,
                    kernel,
                    sizes,
                };
                let at_once = sizes.buffer_bytes / (4 * pass.sum_words());
                for buckets in split(0..TABLES * query.buckets, at_once) {
                    let sums = share.gpu.context.buffer(4 * buckets.len() * pass.sum_words())?;
                    share.visit(part, |rows, tile| {
                        let mean = rows.len() / query.buckets;
                        let lister = Lister { share, cut, members: &members, pass: &pass, rows };
                        lister.list(buckets.clone(), mean, |list| {
                            list.submit(&pass, &mut flight, tile, &sums)
                        })
                    })?;
                    let downloads = vec![share.gpu.context.download(&sums)?];
                    flight.follow(Sums {
                        downloads,
                        first_query: buckets.start,
                        bytes: window.answer.clone(),
                    })?;
                }
            }
        }
        flight.read()
    })
}

/// Makes the lists for the `rows` of one tile.
struct Lister<'a> {
    share: &'a Share,
    cut: Cut,
    members: &'a Members<'a>,
    pass: &'a Pass<'a>,
    rows: Range<usize>,
}

/// One job's rows, as `shaders/buckets.wgsl` reads them, and their coefficients.
#[derive(Default)]
struct List {
    steps: usize,
    rows: Vec<u32>,
    buckets: Vec<u32>,
    coefficients: Vec<Element>,
}

impl Lister<'_> {
    /// Gives `submit` each job for these buckets, which have about `mean` rows each.
    fn list(
        &self,
        buckets: Range<usize>,
        mean: usize,
        mut submit: impl FnMut(&List) -> Result<()>,
    ) -> Result<()> {
        let (Cut { symbols, .. }, form, pass) = (self.cut, self.cut.form(), self.pass);
        let (field, step_rows) = (self.share.rows.field(), pass.arithmetic.step_rows());
        let most = pass.rows().min(pass.sizes.buffer_bytes / 8);
        let steps = ((mean / RUNS).min(most) / step_rows).clamp(1, MAX_STEPS);
        let (run, mut list) = (steps * step_rows, List { steps, ..List::default() });
        for (number, bucket) in (0..).zip(buckets) {
            let (words, vector) = (self.members.words(bucket), self.members.vector(bucket));
            let before =
                words.partition_point(|&word| (word as usize + 1) * symbols <= self.rows.start);
            let rows =
                words[before..].iter().flat_map(|&word| (word as usize * symbols..).take(symbols));
            for row in
                rows.skip_while(|&row| row < self.rows.start).take_while(|&row| row < self.rows.end)
            {
                let own = (row * form.stripes..).take(form.stripes);
                let own = own.map(|index| form.coefficients.get(field, vector, index));
                if own.clone().all(|coefficient| coefficient == 0) {
                    continue;
                }
                if list.rows.len().is_multiple_of(run) {
                    if list.rows.len() + run > most.max(run) {
                        submit(&std::mem::replace(&mut list, List { steps, ..List::default() }))?;
                    }
                    list.buckets.push(number);
                }
                list.rows.push((row - self.rows.start) as u32);
                list.coefficients.extend(own);
            }
            list.rows.resize(list.buckets.len() * run, 0);
            list.coefficients.resize(list.rows.len() * form.stripes, 0);
        }
        if list.rows.is_empty() { Ok(()) } else { submit(&list) }
    }
}

impl List {
    fn submit(
        &self,
        pass: &Pass,
        flight: &mut Flight,
        tile: &wgpu::Buffer,
        sums: &wgpu::Buffer,
    ) -> Result<()> {
        let (job, bytes) = pass.job(&Comb { offset: 0, folds: 0..self.rows.len() }, 0);
        let query = flight.coefficients.encode(flight.share.rows.field(), &self.coefficients);
        let members = [&self.rows[..], &self.buckets].concat();
        let members = Some(bytemuck::cast_slice(&members));
        flight.submit(
            pass,
            job.in_runs_of(self.steps),
            [&query[bytes]].into_iter(),
            members,
            tile,
            sums,
        )
    }
}
