//! A short timing on the user's adapter, which ranks the kernels that give right answers.
//!
//! Each kernel is first compared with the reference on a small product. Those that pass are timed by the
//! wall clock, since timestamp queries are optional and some return zeros.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    arithmetic::Arithmetic,
    card::Card,
    flight::RowSpan,
    handle::Gpu,
    kernel::{Algorithm, GpuKernel},
    product::multiply,
    ranking::{KernelTiming, ROW_BYTES, Ranking},
    share::{Tile, TiledShare},
    util::lock,
};
use crate::{
    engine::{Backend, Rows, reference::Reference},
    error::{Result, ensure, error},
    field::{Coefficients, Element, Field, Form},
};

/// The rows that a card's kernels are timed on: 512 MiB, which is twice the largest cache of any card.
const CARD_SAMPLE_ROWS: usize = 1 << 17;
/// The same for a software adapter, which is too slow for a cache to matter, and for a card with no room for more.
const SMALL_SAMPLE_ROWS: usize = 1 << 12;
/// The sample is this many random rows over and over. Zeros would spare a card power, and raise its clock.
const RANDOM_ROWS: usize = 64;
/// A kernel is timed on more and more rows, until a run takes this long or has [`MOST_ROWS`].
const LONG_ENOUGH: Duration = Duration::from_millis(8);
/// The most rows in one timed run.
const MOST_ROWS: usize = 1 << 22;
/// The workgroups in a job that a wide kernel is tried with. Each ends with atomic additions for all its lanes,
/// so the best is the fewest that fill the card, which no interface tells.
const WIDE_WORKGROUPS: [usize; 7] = [1536, 1024, 768, 512, 384, 256, 128];

/// A kernel, and why it is wrong on an adapter, if it is.
#[derive(Debug)]
pub struct KernelCheck {
    /// The kernel's field, coefficients, method and tile, in a few words.
    pub kernel: String,
    /// The outcome of comparing it with the reference.
    pub outcome: Result<()>,
}

impl Gpu {
    /// Compares every kernel that the first adapter may use with the reference. `progress` is told
    /// how many are done, and how many there are.
    pub(crate) fn check_kernels(&self, progress: &dyn Fn(usize, usize)) -> Vec<KernelCheck> {
        let families = [
            (256, Coefficients::Bits),
            (256, Coefficients::Field),
            (65_536, Coefficients::Field),
            (251, Coefficients::Field),
            (243, Coefficients::Field),
        ];
        let mut cases = Vec::new();
        for (order, coefficients) in families {
            let field = Field::new(order).expect("each order is a prime power");
            let kernels = KernelTrial::new(self.first(), &field, coefficients).candidates();
            cases.extend(kernels.into_iter().map(|kernel| (field.clone(), coefficients, kernel)));
        }

        let mut checks = Vec::new();
        for (field, coefficients, kernel) in &cases {
            progress(checks.len(), cases.len());
            checks.push(KernelCheck {
                kernel: format!("{field}, {coefficients}: {kernel}"),
                outcome: KernelTrial::new(self.first(), field, *coefficients).check(*kernel),
            });
        }
        checks
    }
}

impl Card {
    /// The card's kernels for queries of `coefficients` over `field`, which are timed when first needed.
    pub fn ranking(&self, field: &Field, coefficients: Coefficients) -> Result<Ranking> {
        let arithmetic = Arithmetic::new(field, coefficients);
        // Held throughout, so that two timings do not disturb each other.
        let mut known = lock(&self.kernel_timings.0);
        if let Some(timings) = known.get(&arithmetic.family()) {
            return Ok(Ranking { timings: timings.clone(), arithmetic });
        }
        let timings = KernelTrial::new(self, field, coefficients).run()?;
        known.insert(arithmetic.family(), timings.clone());
        Ok(Ranking { timings, arithmetic })
    }
}

/// The testing and timing of one family of kernels on one card.
struct KernelTrial<'a> {
    card: &'a Card,
    field: &'a Field,
    coefficients: Coefficients,
    arithmetic: Arithmetic,
}

/// Random rows on the card, and a random query for them.
struct TrialInput {
    share: TiledShare,
    query: Vec<u8>,
    /// The row after the last that was read. Runs go round the sample, so that none finds its rows in a cache.
    next_row: usize,
}

impl TrialInput {
    /// The next `count` rows, in the sample's `tiles`. After the last row comes the first again.
    fn next_spans<'a>(&mut self, tiles: &'a [Arc<Tile>], count: usize) -> Result<Vec<RowSpan<'a>>> {
        let mut spans = Vec::new();
        let mut left = count;
        while left > 0 {
            let first = self.next_row;
            let tile = tiles.iter().find(|tile| tile.rows.contains(&first));
            let tile = tile.ok_or_else(|| error!(Device, "the GPU is lost"))?;
            let end = tile.rows.end.min(first + left);
            spans.push(RowSpan { rows: first..end, tile: Some(tile) });
            left -= end - first;
            self.next_row = end % self.share.rows.count();
        }
        Ok(spans)
    }
}

impl<'a> KernelTrial<'a> {
    fn new(card: &'a Card, field: &'a Field, coefficients: Coefficients) -> Self {
        Self { card, field, coefficients, arithmetic: Arithmetic::new(field, coefficients) }
    }

    fn candidates(&self) -> Vec<GpuKernel> {
        GpuKernel::candidates(self.arithmetic.family(), &self.card.sizes)
    }

    /// The timings of the candidates that give right answers. Fails if none does.
    fn run(self) -> Result<Vec<KernelTiming>> {
        let sound =
            self.survivors(self.candidates(), |kernel| self.check(kernel).map(|()| kernel))?;
        let mut sample = self.sample()?;
        self.survivors(sound, |kernel| self.tune(kernel, &mut sample))
    }

    /// What `test` gives for each of `kernels` that passes it. Fails if none does.
    fn survivors<T>(
        &self,
        kernels: Vec<GpuKernel>,
        mut test: impl FnMut(GpuKernel) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut failure = error!(Device, "there is no kernel");
        let mut passed = Vec::new();
        for kernel in kernels {
            match test(kernel) {
                Ok(result) => passed.push(result),
                Err(cause) => {
                    tracing::warn!(%kernel, %cause, "a GPU kernel is left out");
                    failure = cause;
                }
            }
            // If the device was lost, the kernel is not to blame, and no ranking may be kept without it.
            self.card.context()?.guard(|| Ok(()))?;
        }
        if passed.is_empty() {
            return Err(error!(Device, "no kernel for {} works: {failure}", self.field)
                .with_source(failure));
        }
        Ok(passed)
    }

    /// Compares a kernel with the reference, on every lane and on pieces that are not aligned.
    fn check(&self, kernel: GpuKernel) -> Result<()> {
        let count = 37;
        let row_bytes = 150;
        let form = Form::new(self.coefficients, 2);
        let rng = &mut StdRng::seed_from_u64(0);
        let elements = count * self.field.row_elements(row_bytes);
        let bytes = self.random(rng, self.field.row_encoding(), elements);
        let rows = Arc::new(Rows::new(self.field, row_bytes, &bytes)?);
        let queries = (0..=self.tile_queries(kernel))
            .map(|_| self.random(rng, self.coefficients, count * form.stripes))
            .collect_vec();
        let queries = queries.iter().map(Vec::as_slice).collect_vec();

        let mut expected = vec![0; queries.len() * form.piece_bytes(self.field, row_bytes)];
        let mut answers = expected.clone();
        Reference(rows.clone()).multiply(form, &queries, &mut expected)?;

        let share = self.upload(rows)?;
        let tiles = share.tiles();
        let spans = tiles.iter().map(|tile| RowSpan { rows: tile.rows.clone(), tile: Some(tile) });
        let only = self.only(kernel, self.card.sizes.workgroups);
        multiply(
            self.card,
            &share,
            &spans.collect_vec(),
            &only,
            form.into(),
            &queries,
            &mut answers,
        )?;
        ensure!(answers == expected, Device, "its answers are wrong");
        Ok(())
    }

    /// Times `kernel` on enough rows to trust, and with the number of workgroups that suits it best.
    fn tune(&self, kernel: GpuKernel, sample: &mut TrialInput) -> Result<KernelTiming> {
        let mut rows = RANDOM_ROWS;
        let mut best = self.time(kernel, self.card.sizes.workgroups, sample, rows)?;
        while best.seconds * (rows as f64) < LONG_ENOUGH.as_secs_f64() && rows < MOST_ROWS {
            rows *= 4;
            best = self.time(kernel, best.workgroups, sample, rows)?;
        }
        if kernel.kind == Algorithm::Wide {
            for workgroups in WIDE_WORKGROUPS {
                let other = self.time(kernel, workgroups, sample, rows)?;
                if other.seconds < best.seconds {
                    best = other;
                }
            }
        }
        Ok(best)
    }

    /// The quicker of two runs of one tile of queries, each on the sample's next `rows` rows.
    fn time(
        &self,
        kernel: GpuKernel,
        workgroups: usize,
        sample: &mut TrialInput,
        rows: usize,
    ) -> Result<KernelTiming> {
        let form = Form::new(self.coefficients, 1);
        let query = sample.query.clone();
        let queries = vec![&query[..]; self.tile_queries(kernel)];
        let mut answers = vec![0; queries.len() * ROW_BYTES];
        let only = self.only(kernel, workgroups);
        let tiles = sample.share.tiles();

        let mut quickest = Duration::MAX;
        for _ in 0..2 {
            let spans = sample.next_spans(&tiles, rows)?;
            let start = Instant::now();
            multiply(self.card, &sample.share, &spans, &only, form.into(), &queries, &mut answers)?;
            quickest = quickest.min(start.elapsed());
        }
        Ok(KernelTiming { kernel, seconds: quickest.as_secs_f64() / rows as f64, workgroups })
    }

    /// The largest sample that the card has room for. It is no share, and so is outside the budget.
    fn sample(&self) -> Result<TrialInput> {
        let rng = &mut StdRng::seed_from_u64(0);
        let elements = RANDOM_ROWS * self.field.row_elements(ROW_BYTES);
        let random = self.random(rng, self.field.row_encoding(), elements);
        let mut count =
            if self.card.sizes.is_software { SMALL_SAMPLE_ROWS } else { CARD_SAMPLE_ROWS };
        loop {
            let rows = Rows::fill(self.field, count, ROW_BYTES, |rows| {
                for some in rows.chunks_mut(random.len()) {
                    some.copy_from_slice(&random);
                }
                Ok(())
            });
            match rows.and_then(|rows| self.upload(rows.into())) {
                Ok(share) => {
                    let query = self.random(rng, self.coefficients, count);
                    return Ok(TrialInput { share, query, next_row: 0 });
                }
                Err(_) if count > SMALL_SAMPLE_ROWS => count /= 2,
                Err(cause) => return Err(cause),
            }
        }
    }

    /// Puts all of `rows` on the card.
    fn upload(&self, rows: Arc<Rows>) -> Result<TiledShare> {
        let share = TiledShare::new(rows, self.card.sizes.band_bytes);
        let is_whole = share.grow(0, self.card, share.claim().slabs)?;
        ensure!(is_whole, Device, "there is no room for a sample");
        Ok(share)
    }

    /// The queries that fill one workgroup of `kernel`, and at least one.
    fn tile_queries(&self, kernel: GpuKernel) -> usize {
        (kernel.group_lanes() / kernel.arithmetic(self.arithmetic).planes as usize).max(1)
    }

    /// A ranking of `kernel` alone, as if it were very quick, so that a span of rows is one job.
    fn only(&self, kernel: GpuKernel, workgroups: usize) -> Ranking {
        let timings = vec![KernelTiming { kernel, seconds: 1e-12, workgroups }];
        Ranking { timings, arithmetic: self.arithmetic }
    }

    fn random(&self, rng: &mut StdRng, encoding: Coefficients, count: usize) -> Vec<u8> {
        let order = if encoding == Coefficients::Bits { 2 } else { self.field.order() };
        let values = (0..count).map(|_| rng.random_range(0..order) as Element).collect_vec();
        encoding.encode(self.field, &values)
    }
}
