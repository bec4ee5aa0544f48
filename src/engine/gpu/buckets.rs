//! Bucket queries, on the ordinary kernels.
//!
//! The host lists each bucket's rows and their coefficients, padded to whole runs. To the kernels
//! that is one dense query, whose rows they find through the list.

use std::ops::Range;

use super::{
    arithmetic::Arithmetic,
    flight::{Flight, Operands, PassDestination},
    kernel::GpuKernel,
    schedule::{Pass, StridedRows, Window},
    share::TiledShare,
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
/// The most steps in a run.
const MAX_STEPS: usize = 64;

/// Computes the bucket `query` on the rows of `flight`, and adds each bucket's sum to the flight's answer.
pub(super) fn multiply(mut flight: Flight, query: &Query) -> Result<()> {
    let Flight { share, cut, sizes, .. } = flight;
    let members = query.members();
    let arithmetic = Arithmetic::new(share.rows.field(), cut.form().coefficients);
    for (number, band) in share.bands.iter().enumerate() {
        for window in Window::all(band, cut.piece_bytes(&share.rows)) {
            let pass = Pass {
                band,
                window: &window,
                queries: 1,
                stripes: cut.form().stripes,
                fold: 1,
                symbols: 1,
                arithmetic,
                kernel: GpuKernel::narrowest(arithmetic.family()),
                sizes: &sizes,
            };
            let at_once = sizes.buffer_bytes / (4 * pass.sum_words());
            for buckets in split(0..TABLES * query.buckets, at_once) {
                run(&mut flight, &pass, number, query, &members, buckets)?;
            }
        }
    }
    flight.read()
}

/// Runs one `pass` over band number `band`, for these `buckets` of `query`.
fn run(
    flight: &mut Flight,
    pass: &Pass,
    band: usize,
    query: &Query,
    members: &Members,
    buckets: Range<usize>,
) -> Result<()> {
    let Flight { share, cut, .. } = *flight;
    let sums = flight.begin_pass(buckets.len() * pass.sum_words())?;
    flight.visit(band, |flight, rows, origin, tile| {
        let mean = rows.len() / query.buckets;
        let lister = Lister { share, cut, members, pass, rows, origin };
        lister.list(buckets.clone(), mean, |list| list.submit(pass, flight, tile, &sums))
    })?;
    flight.end_pass(&sums, PassDestination { queries: buckets, bytes: pass.window.answer.clone() })
}

/// Makes the lists for some `rows` of a buffer that begins at row `origin`.
struct Lister<'a> {
    share: &'a TiledShare,
    cut: Cut,
    members: &'a Members<'a>,
    pass: &'a Pass<'a>,
    rows: Range<usize>,
    origin: usize,
}

/// One job's rows, as `shaders/buckets.wgsl` reads them, and their coefficients.
#[derive(Default)]
struct List {
    /// The steps in each run.
    steps: usize,
    /// The rows of each run, counted from the start of their buffer.
    rows: Vec<u32>,
    /// The bucket of each run, counted from the first of the pass.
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
        let form = self.cut.form();
        let pass = self.pass;
        let field = self.share.rows.field();
        let step_rows = pass.arithmetic.step_rows();
        let most = pass.most_folds(1).min(pass.sizes.buffer_bytes / 8);
        let steps = ((mean / RUNS).min(most) / step_rows).clamp(1, MAX_STEPS);
        let run = steps * step_rows;
        let mut list = List { steps, ..List::default() };
        for (number, bucket) in (0..).zip(buckets) {
            let vector = self.members.vector(bucket);
            for row in self.rows_in(bucket) {
                let own = (row * form.stripes..).take(form.stripes);
                let own = own.map(|index| form.coefficients.get(field, vector, index));
                if own.clone().all(|coefficient| coefficient == 0) {
                    continue;
                }
                // This row begins a run, and perhaps a job.
                if list.rows.len().is_multiple_of(run) {
                    if list.rows.len() + run > most.max(run) {
                        submit(&std::mem::replace(&mut list, List { steps, ..List::default() }))?;
                    }
                    list.buckets.push(number);
                }
                list.rows.push((row - self.origin) as u32);
                list.coefficients.extend(own);
            }

            // Pad the bucket's last run with rows whose coefficients are zero.
            list.rows.resize(list.buckets.len() * run, 0);
            list.coefficients.resize(list.rows.len() * form.stripes, 0);
        }
        if list.rows.is_empty() { Ok(()) } else { submit(&list) }
    }

    /// Those of this lister's rows that are in `bucket`, in ascending order.
    fn rows_in(&self, bucket: usize) -> impl Iterator<Item = usize> {
        let symbols = self.cut.symbols();
        let Range { start, end } = self.rows;
        let words = self.members.words(bucket);
        let before = words.partition_point(|&word| (word as usize + 1) * symbols <= start);
        let rows =
            words[before..].iter().flat_map(move |&word| (word as usize * symbols..).take(symbols));
        // The first and the last word may lie partly outside.
        rows.skip_while(move |&row| row < start).take_while(move |&row| row < end)
    }
}

impl List {
    /// Adds this list to `flight` as a job, which reads `tile` and adds to `sums`.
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
