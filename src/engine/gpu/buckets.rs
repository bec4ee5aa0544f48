//! Bucket queries, on the ordinary kernels.
//!
//! The host lists each bucket's rows and their coefficients, padded to whole runs. To the kernels
//! that is one dense query, whose rows they find through the list.

use std::ops::Range;

use super::{
    arithmetic::Arithmetic,
    flight::{Destination, Flight, Operands},
    kernel::Kernel,
    schedule::{Pass, StridedRows, Window},
    share::Share,
    util::split,
};
use crate::{
    engine::Cut,
    error::Result,
    field::Element,
    query::buckets::{Members, Query, TABLES},
};

/// The runs that each bucket should fill, so that padding its last one wastes little.
const RUNS: usize = 8;
const MAX_STEPS: usize = 64;

/// Computes the bucket `query` on the rows of `flight`, and adds each bucket's sum to the flight's answer.
pub(super) fn multiply(mut flight: Flight, query: &Query) -> Result<()> {
    let Flight { share, cut, sizes, .. } = flight;
    let members = query.members();
    let sizes = &sizes;
    let stripes = cut.form().stripes;
    let arithmetic = Arithmetic::new(share.rows.field(), cut.form().coefficients);
    let kernel = Kernel::narrowest(arithmetic.family());
    let fold = 1;
    let symbols = 1;
    for (number, band) in share.bands.iter().enumerate() {
        for ref window in Window::all(band, cut.piece_bytes(&share.rows)) {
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
            for buckets in
                split(0..TABLES * query.buckets, sizes.buffer_bytes / (4 * pass.sum_words()))
            {
                let sums = flight.begin_pass(buckets.len() * pass.sum_words())?;
                flight.visit(number, |flight, rows, origin, tile| {
                    let mean = rows.len() / query.buckets;
                    let lister =
                        Lister { share, cut, members: &members, pass: &pass, rows, origin };
                    lister
                        .list(buckets.clone(), mean, |list| list.submit(&pass, flight, tile, &sums))
                })?;
                flight.end_pass(
                    &sums,
                    Destination { queries: buckets, bytes: window.answer.clone() },
                )?;
            }
        }
    }
    flight.read()
}

/// Makes the lists for some `rows` of a buffer that begins at row `origin`.
struct Lister<'a> {
    share: &'a Share,
    cut: Cut,
    members: &'a Members<'a>,
    pass: &'a Pass<'a>,
    rows: Range<usize>,
    origin: usize,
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
        let Cut { symbols, .. } = self.cut;
        let form = self.cut.form();
        let pass = self.pass;
        let field = self.share.rows.field();
        let step_rows = pass.arithmetic.step_rows();
        let most = pass.most_folds(1).min(pass.sizes.buffer_bytes / 8);
        let steps = ((mean / RUNS).min(most) / step_rows).clamp(1, MAX_STEPS);
        let run = steps * step_rows;
        let mut list = List { steps, ..List::default() };
        for (number, bucket) in (0..).zip(buckets) {
            let words = self.members.words(bucket);
            let vector = self.members.vector(bucket);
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
                list.rows.push((row - self.origin) as u32);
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
        let all = StridedRows { symbol: 0, words: 0..1, folds: 0..self.rows.len() };
        let mut work = pass.work(&all, 0);
        work.job = work.job.in_runs_of(self.steps);
        let query =
            flight.cut.form().coefficients.encode(flight.share.rows.field(), &self.coefficients);
        let members = [&self.rows[..], &self.buckets].concat();
        let operands = Operands { members: Some(bytemuck::cast_slice(&members)), tile, sums };
        flight.add_job(pass, &work, [&query[..]].into_iter(), operands)
    }
}
