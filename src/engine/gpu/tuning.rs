//! A short timing on the user's adapter, which ranks the kernels that give right answers.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
    time::{Duration, Instant},
};

use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    arithmetic::Arithmetic,
    card::Card,
    flight::Span,
    kernel::Kernel,
    product::multiply,
    ranking::{ROW_BYTES, Ranking},
    share::Share,
    util::lock,
};
use crate::{
    engine::{Backend, Rows, reference::Reference},
    error::{Result, ensure, error},
    field::{Coefficients, Element, Field, Form},
};

/// A kernel is timed on more and more rows, until a run is long enough to trust. Past
/// the largest sample, it goes over that one several times.
const SAMPLE_ROWS: usize = 16_384;
const MOST_ROWS: usize = 1 << 24;
const LONG_ENOUGH: Duration = Duration::from_millis(8);

/// The lanes of a timed batch, unless a workgroup has more.
const LANES: usize = 64;

impl Card {
    /// The card's kernels for queries of `coefficients` over `field`, which are timed when first needed.
    pub fn ranking(&self, field: &Field, coefficients: Coefficients) -> Result<Ranking> {
        let arithmetic = Arithmetic::new(field, coefficients);
        // Held throughout, so that two timings do not disturb each other.
        let mut known = lock(&self.kernel_timings.0);
        let timings = match known.get(&arithmetic.family()) {
            Some(timings) => timings.clone(),
            None => Trial { card: self, field, coefficients, arithmetic }.run()?,
        };
        known.insert(arithmetic.family(), timings.clone());
        Ok(Ranking { timings, arithmetic })
    }
}

struct Trial<'a> {
    card: &'a Card,
    field: &'a Field,
    coefficients: Coefficients,
    arithmetic: Arithmetic,
}

impl Trial<'_> {
    fn run(self) -> Result<Vec<(Kernel, f64)>> {
        let mut failure = error!(Device, "there is no kernel");
        let mut timings = Vec::new();
        let mut samples = HashMap::new();
        for kernel in Kernel::candidates(self.arithmetic.family(), &self.card.sizes) {
            match self.check(kernel).and_then(|()| self.time(kernel, &mut samples)) {
                Ok(seconds) => timings.push((kernel, seconds)),
                Err(cause) => {
                    tracing::warn!(%kernel, %cause, "a GPU kernel is left out");
                    failure = cause;
                }
            }
            // Timings that a loss cut short must not be kept.
            self.card.context()?.guard(|| Ok(()))?;
        }
        ensure!(!timings.is_empty(), Device, "no kernel for {} works: {failure}", self.field);
        Ok(timings)
    }

    /// Compares a kernel with the reference, on every lane and on pieces that are not aligned.
    fn check(&self, kernel: Kernel) -> Result<()> {
        let count = 37;
        let row_bytes = 150;
        let form = Form::new(self.coefficients, 2);
        let rng = &mut StdRng::seed_from_u64(0);
        let elements = count * self.field.row_elements(row_bytes);
        let bytes = self.random(rng, self.field.row_encoding(), elements);
        let rows = Arc::new(Rows::new(self.field, row_bytes, &bytes)?);
        let queries = (0..=kernel.group_lanes()
            / kernel.arithmetic(self.arithmetic).planes as usize)
            .map(|_| self.random(rng, self.coefficients, count * form.stripes))
            .collect_vec();
        let queries = queries.iter().map(Vec::as_slice).collect_vec();

        let mut expected = vec![0; queries.len() * form.piece_bytes(self.field, row_bytes)];
        let mut answers = expected.clone();
        Reference(rows.clone()).multiply(form, &queries, &mut expected)?;
        self.multiply(kernel, &self.upload(rows)?, 1, form, &queries, &mut answers)?;
        ensure!(answers == expected, Device, "its answers are wrong");
        Ok(())
    }

    /// Times by the wall clock, since timestamp queries are optional and some return zeros.
    fn time(&self, kernel: Kernel, samples: &mut HashMap<usize, Share>) -> Result<f64> {
        let planes = kernel.arithmetic(self.arithmetic).planes as usize;
        let queries = LANES.max(kernel.group_lanes()) / planes;
        let form = Form::new(self.coefficients, 1);
        let mut answers = vec![0; queries * ROW_BYTES];
        let mut rows = 64;
        loop {
            let count = SAMPLE_ROWS.min(rows);
            let sample = match samples.entry(count) {
                Entry::Occupied(known) => known.into_mut(),
                // No kernel's speed depends on what the rows hold.
                Entry::Vacant(slot) => slot.insert(
                    self.upload(Rows::fill(self.field, count, ROW_BYTES, |_| Ok(()))?.into())?,
                ),
            };
            let query = self.random(&mut StdRng::seed_from_u64(0), self.coefficients, count);
            let mut run = || {
                let start = Instant::now();
                self.multiply(
                    kernel,
                    sample,
                    rows / count,
                    form,
                    &vec![&*query; queries],
                    &mut answers,
                )
                .map(|()| start.elapsed())
            };
            let time = run()?.min(run()?);
            if time >= LONG_ENOUGH || rows >= MOST_ROWS {
                return Ok(time.as_secs_f64()
                    / (rows * (queries * planes).div_ceil(kernel.group_lanes())) as f64);
            }
            rows *= 4;
        }
    }

    /// A sample is no share, and so is outside the budget.
    fn upload(&self, rows: Arc<Rows>) -> Result<Share> {
        let share = Share::new(rows, self.card.sizes.band_bytes);
        ensure!(
            share.grow(0, self.card, share.claim().slabs)?,
            Device,
            "there is no room for a sample"
        );
        Ok(share)
    }

    fn multiply(
        &self,
        kernel: Kernel,
        sample: &Share,
        times: usize,
        form: Form,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Result<()> {
        let tiles = sample.tiles();
        let spans = tiles.iter().map(|tile| Span { rows: tile.rows.clone(), tile: Some(tile) });
        let spans = spans.cycle().take(times * tiles.len()).collect_vec();
        // As if it were very quick, so that a tile is one job.
        let only = Ranking { timings: vec![(kernel, 1e-12)], arithmetic: self.arithmetic };
        multiply(self.card, sample, &spans, &only, form.into(), queries, answers)
    }

    fn random(&self, rng: &mut StdRng, encoding: Coefficients, count: usize) -> Vec<u8> {
        let order = if encoding == Coefficients::Bits { 2 } else { self.field.order() };
        let values = (0..count).map(|_| rng.random_range(0..order) as Element).collect_vec();
        encoding.encode(self.field, &values)
    }
}
