//! A short timing on the user's adapter, which ranks the kernels that give right answers.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    Gpu,
    arithmetic::{Arithmetic, Family},
    kernel::Kernel,
    product::multiply,
    share::Share,
};
use crate::{
    engine::{Backend, Rows, reference::Reference},
    error::{Result, ensure, error},
    field::{Coefficients, Element, Field, Form},
};

/// A kernel is timed on more and more rows of this length, until a run is long enough to trust.
const ROW_BYTES: usize = 4096;
const ROWS: [usize; 5] = [64, 256, 1024, 4096, 16_384];
const LONG_ENOUGH: Duration = Duration::from_millis(8);

/// The lanes of a timed batch, unless a workgroup has more.
const LANES: usize = 64;

/// The timings so far, of each kernel in seconds for a workgroup's lanes on one row.
#[derive(Default)]
pub(super) struct Tuner(Mutex<HashMap<Family, Vec<(Kernel, f64)>>>);

/// The kernels for one field and kind of coefficients. There is at least one.
pub(super) struct Ranking {
    pub timings: Vec<(Kernel, f64)>,
    pub planes: usize,
}

impl Ranking {
    /// The quickest for so many queries: a wide tile pays for the lanes that it leaves empty.
    pub fn best(&self, queries: usize) -> Kernel {
        let lanes = queries.saturating_mul(self.planes);
        let cost =
            |(kernel, time): &(Kernel, f64)| lanes.div_ceil(kernel.group_lanes()) as f64 * time;
        self.timings.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("there is a kernel").0
    }
}

impl Tuner {
    /// Makes this the only kernel of its family.
    #[cfg(test)]
    pub fn pin(&self, kernel: Kernel) {
        self.0.lock().unwrap().insert(kernel.family, vec![(kernel, 1.0)]);
    }

    pub fn ranking(&self, gpu: &Gpu, field: &Field, coefficients: Coefficients) -> Result<Ranking> {
        let arithmetic = Arithmetic::new(field, coefficients);
        // Held throughout, so that two timings do not disturb each other.
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let timings = match known.get(&arithmetic.family()) {
            Some(timings) => timings.clone(),
            None => Trial { gpu, field, coefficients, arithmetic, samples: Vec::new() }.run()?,
        };
        known.insert(arithmetic.family(), timings.clone());
        Ok(Ranking { timings, planes: arithmetic.planes as usize })
    }
}

struct Trial<'a> {
    gpu: &'a Gpu,
    field: &'a Field,
    coefficients: Coefficients,
    arithmetic: Arithmetic,
    /// A share for each of [`ROWS`] that has been needed so far.
    samples: Vec<Share>,
}

impl Trial<'_> {
    fn run(mut self) -> Result<Vec<(Kernel, f64)>> {
        let mut failure = error!(Device, "there is no kernel");
        let mut timings = Vec::new();
        for kernel in Kernel::candidates(self.arithmetic.family(), self.gpu.is_software()) {
            match self.check(kernel).and_then(|()| self.time(kernel)) {
                Ok(seconds) => timings.push((kernel, seconds)),
                Err(cause) => {
                    tracing::warn!(%kernel, %cause, "a GPU kernel is left out");
                    failure = cause;
                }
            }
        }
        ensure!(!timings.is_empty(), Device, "no kernel for {} works: {failure}", self.field);
        Ok(timings)
    }

    /// Compares a kernel with the reference, on every lane and on pieces that are not aligned.
    fn check(&self, kernel: Kernel) -> Result<()> {
        let (count, row_bytes, form) = (37, 150, Form::new(self.coefficients, 2));
        let rng = &mut StdRng::seed_from_u64(0);
        let elements = count * self.field.row_elements(row_bytes);
        let bytes = self.random(rng, self.field.row_encoding(), elements);
        let rows = Arc::new(Rows::new(self.field, row_bytes, &bytes)?);
        let queries = (0..=kernel.group_lanes())
            .map(|_| self.random(rng, self.coefficients, count * form.stripes))
            .collect_vec();
        let queries = queries.iter().map(Vec::as_slice).collect_vec();

        let mut expected = vec![0; queries.len() * form.piece_bytes(self.field, row_bytes)];
        let mut answers = expected.clone();
        Reference(rows.clone()).multiply(form, &queries, &mut expected)?;
        multiply(&self.upload(rows)?, |_| kernel, form.into(), &queries, &mut answers)?;
        ensure!(answers == expected, Device, "its answers are wrong");
        Ok(())
    }

    /// Times by the wall clock, since timestamp queries are optional and some return zeros.
    fn time(&mut self, kernel: Kernel) -> Result<f64> {
        let planes = self.arithmetic.planes as usize;
        let queries = LANES.max(kernel.group_lanes()) / planes;
        let form = Form::new(self.coefficients, 1);
        let mut answers = vec![0; queries * ROW_BYTES];
        let mut seconds = 0.0;
        for (i, count) in ROWS.into_iter().enumerate() {
            if i == self.samples.len() {
                // No kernel's speed depends on what the rows hold.
                let zeros = Rows::fill(self.field, count, ROW_BYTES, |_| Ok(()))?;
                self.samples.push(self.upload(zeros.into())?);
            }
            let query = self.random(&mut StdRng::seed_from_u64(0), self.coefficients, count);
            let mut run = || {
                let start = Instant::now();
                multiply(
                    &self.samples[i],
                    |_| kernel,
                    form.into(),
                    &vec![&*query; queries],
                    &mut answers,
                )
                .map(|()| start.elapsed())
            };
            let time = run()?.min(run()?);
            let tiles = (queries * planes).div_ceil(kernel.group_lanes());
            seconds = time.as_secs_f64() / (count * tiles) as f64;
            if time >= LONG_ENOUGH {
                break;
            }
        }
        Ok(seconds)
    }

    /// A sample is no share, and so is outside the budget.
    fn upload(&self, rows: Arc<Rows>) -> Result<Share> {
        Share::upload(&self.gpu.clone().with_memory(u64::MAX), rows)
    }

    fn random(&self, rng: &mut StdRng, encoding: Coefficients, count: usize) -> Vec<u8> {
        let order = if encoding == Coefficients::Bits { 2 } else { self.field.order() };
        let values = (0..count).map(|_| rng.random_range(0..order) as Element).collect_vec();
        encoding.encode(self.field, &values)
    }
}
