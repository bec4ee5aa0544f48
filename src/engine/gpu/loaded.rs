//! A share as a backend: the cards and the CPU each compute some rows of a product, at once.

use std::{
    collections::HashMap,
    ops::Range,
    panic,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    thread,
    time::Instant,
};

use itertools::{Itertools, iproduct};

use super::{
    flight::RowSpan,
    handle::Gpu,
    policy::{Division, Portion, Rates, Worker},
    product,
    share::{Tile, TiledShare},
    util::lock,
};
use crate::{
    engine::{Backend, Cut, Placement, Rows, workspace::zero},
    error::Result,
    field::{Coefficients, Form},
};

/// The work a second, as `Sizes` counts it, that a server's batches are sized for: that of a few fast cores.
const USUAL_RATE: f64 = 4e12;
/// The most that [`Gpu::slowness`] says.
const MAX_SLOWNESS: usize = 64;
/// From this [`Gpu::slowness`] on, an adapter would hold other clients up for seconds with an odd product: one
/// with buckets, or with many folds or stripes. So the CPU takes those.
const VERY_SLOW: usize = 8;
/// A product is odd if its fold times its stripes is more than this.
const FEW_PIECES: usize = 8;
/// On a share of no more than this, even a very slow adapter computes odd products that take one stint.
const SMALL_BYTES: usize = 16 << 20;
/// The largest buffer of sums that is kept: enough for a full batch on wide rows.
const KEPT_SUM_BYTES: usize = 8 << 20;

/// Batches that take about as long as each other, and so share their measured rates.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Class {
    coefficients: Coefficients,
    has_buckets: bool,
    /// The logarithm of the number of queries.
    size: u32,
}

/// A share that is loaded on a [`Gpu`], with the rates measured for each class of batch.
pub(super) struct GpuBackend {
    /// The share. It is dropped before `home`, so that its room is free when other shares move in.
    pub share: Arc<TiledShare>,
    home: ResettleOnDrop,
    rates: Mutex<HashMap<Class, Rates>>,
    /// Buffers for the sums of all workers but one, kept from one product to the next.
    spare_sums: Mutex<Vec<Vec<u8>>>,
}

/// Lets other shares move in when it is dropped.
struct ResettleOnDrop(Gpu);

impl Drop for ResettleOnDrop {
    fn drop(&mut self) {
        self.0.residence.settle_later();
    }
}

/// A worker, and its rows.
struct WorkerRows<'a> {
    worker: Worker,
    spans: Vec<RowSpan<'a>>,
}

/// A product that is being computed.
#[derive(Clone, Copy)]
struct RunningBatch<'a> {
    cut: Cut,
    queries: &'a [&'a [u8]],
    class: Class,
}

impl Gpu {
    pub(in crate::engine) fn load(&self, rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        // Time the kernels before the share moves in, while the card has room for the sample that they are timed on.
        for (card, coefficients) in
            iproduct!(&self.residence.cards, [Coefficients::Field, Coefficients::Bits])
        {
            // A card that is lost is timed once it is open again.
            if let Err(cause) = card.ranking(rows.field(), coefficients)
                && !card.is_lost()
            {
                return Err(cause);
            }
        }
        Ok(Box::new(GpuBackend::new(self, TiledShare::new(rows, self.first().sizes.band_bytes))))
    }

    /// How many times slower than usual this device's products are, by the timings of its kernels so far:
    /// a power of two. It is 1 where the CPU takes over from a slow adapter.
    pub(in crate::engine) fn slowness(&self) -> usize {
        let rate = self.first().kernel_timings.best_rate().filter(|_| self.always_uses_cards);
        let times = rate.map_or(1, |rate| (USUAL_RATE / rate) as usize);
        times.clamp(1, MAX_SLOWNESS).next_power_of_two()
    }

    /// Whether this device is so slow that it should have only one product at a time, and no odd ones.
    pub(in crate::engine) fn is_very_slow(&self) -> bool {
        self.slowness() >= VERY_SLOW
    }
}

impl GpuBackend {
    pub fn new(gpu: &Gpu, share: TiledShare) -> Self {
        let share = Arc::new(share);
        gpu.residence.admit(&share);
        let home = ResettleOnDrop(gpu.clone());
        let loaded = Self { share, home, rates: Mutex::default(), spare_sums: Mutex::default() };

        let resident = loaded.placement().resident_bytes;
        let bytes = loaded.share.rows.bytes().len() as u64;
        if resident < bytes {
            tracing::warn!(
                "the GPU has room for {resident} of these {bytes} bytes: the CPU computes most of the rest"
            );
        }
        loaded
    }

    fn gpu(&self) -> &Gpu {
        &self.home.0
    }

    /// Divides a product on a `range` of the rows among the workers, and writes its answers.
    fn write(
        &self,
        range: Range<usize>,
        cut: Cut,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Result<()> {
        let class = Class {
            coefficients: cut.form().coefficients,
            has_buckets: cut.buckets().is_some(),
            size: queries.len().ilog2(),
        };
        let tiles = self.share.tiles();
        let tasks = self.assign(&self.divide(class, &range, &tiles), &range, &tiles);
        let outcome = self.run_together(tasks, RunningBatch { cut, queries, class }, answers);
        self.gpu().residence.reopen_later();
        outcome
    }

    /// The number of rows that each worker computes of a batch of `class` on `range`.
    fn divide(&self, class: Class, range: &Range<usize>, tiles: &[Arc<Tile>]) -> Vec<Portion> {
        let gpu = self.gpu();
        let rows_on = |card| {
            tiles
                .iter()
                .filter(|tile| tile.card == card)
                .map(|tile| overlap(&tile.rows, range).len())
                .sum()
        };
        let cards = gpu.residence.cards.iter().enumerate();
        let held =
            cards.map(|(number, card)| (!card.is_lost()).then(|| rows_on(number))).collect_vec();
        let division = Division {
            rows: range.len(),
            held: &held,
            insists_on_cards: gpu.always_uses_cards,
            spare_cores: gpu.residence.spare_cores.fraction(),
        };
        lock(&self.rates).entry(class).or_insert_with(|| gpu.rates.clone()).divide(&division)
    }

    /// Chooses the rows in `range` of each of `portions`. A card's resident rows come from its own tiles, and
    /// the other workers share out what is left.
    fn assign<'a>(
        &self,
        portions: &[Portion],
        range: &Range<usize>,
        tiles: &'a [Arc<Tile>],
    ) -> Vec<WorkerRows<'a>> {
        let mut tasks = Vec::new();
        for &Portion { worker, rows: mut wanted } in portions {
            let mut spans = Vec::new();
            for tile in tiles.iter().filter(|tile| worker == Worker::Resident(tile.card)) {
                if let Some(rows) = take_rows(&mut overlap(&tile.rows, range), &mut wanted) {
                    spans.push(RowSpan { rows, tile: Some(tile) });
                }
            }
            tasks.push(WorkerRows { worker, spans });
        }

        let taken = tasks.iter().flat_map(|task| &task.spans).map(|span| span.rows.clone());
        let mut gaps =
            self.share.outside(taken).iter().map(|gap| overlap(gap, range)).collect_vec();
        for (task, portion) in tasks.iter_mut().zip(portions) {
            if task.spans.is_empty() {
                let mut wanted = portion.rows;
                let rows = gaps.iter_mut().filter_map(|gap| take_rows(gap, &mut wanted));
                task.spans.extend(rows.map(|rows| RowSpan { rows, tile: None }));
            }
        }
        tasks
    }

    /// Runs each processor's `tasks` on a thread of its own, the first on this one, and adds up their sums.
    fn run_together(
        &self,
        tasks: Vec<WorkerRows>,
        batch: RunningBatch,
        answers: &mut [u8],
    ) -> Result<()> {
        let by_processor = tasks.into_iter().into_group_map_by(|task| task.worker.card());
        let mut lists = by_processor.values();
        let own = lists.next().expect("some worker has the rows");
        let run_all = |tasks: &[WorkerRows], sums: &mut [u8]| {
            tasks.iter().try_for_each(|task| self.run(task, batch, sums))
        };

        thread::scope(|scope| {
            let mut others = Vec::new();
            for tasks in lists {
                let mut sums = self.take_sums(answers.len());
                others.push(scope.spawn(move || run_all(tasks, &mut sums).map(|()| sums)));
            }
            run_all(own, answers)?;
            for other in others {
                let sums = other.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?;
                self.add_sums(sums, answers);
            }
            Ok(())
        })
    }

    /// Adds a task's sums to `answers`, and times it.
    fn run(&self, task: &WorkerRows, batch: RunningBatch, answers: &mut [u8]) -> Result<()> {
        let RunningBatch { cut, queries, class } = batch;
        let gpu = self.gpu();
        let rows = &self.share.rows;
        let start = Instant::now();
        if let Some(card) = task.worker.card() {
            let card = &gpu.residence.cards[card];
            let ranking = card.ranking(rows.field(), class.coefficients)?;
            product::multiply(card, &self.share, &task.spans, &ranking, cut, queries, answers)?;
        } else {
            for span in &task.spans {
                let mut sums = self.take_sums(answers.len());
                gpu.cpu.load(rows.clone()).write_rows(span.rows.clone(), cut, queries, &mut sums);
                self.add_sums(sums, answers);
            }
            gpu.residence.spare_cores.spent_on_rows(start.elapsed() * gpu.cpu.threads() as u32);
        }

        let count: usize = task.spans.iter().map(|span| span.rows.len()).sum();
        let rate = count as f64 / start.elapsed().as_secs_f64().max(1e-7);
        lock(&self.rates).entry(class).or_default().observe(task.worker, rate);
        Ok(())
    }

    /// A buffer of `length` zeros for one worker's sums.
    fn take_sums(&self, length: usize) -> Vec<u8> {
        let mut sums = lock(&self.spare_sums).pop().unwrap_or_default();
        zero(&mut sums, length);
        sums
    }

    /// Adds one worker's `sums` to `answers`, and keeps their buffer unless it is large.
    fn add_sums(&self, sums: Vec<u8>, answers: &mut [u8]) {
        self.share.rows.field().add_scaled_row(answers, 1, &sums);
        if sums.capacity() <= KEPT_SUM_BYTES {
            lock(&self.spare_sums).push(sums);
        }
    }
}

/// The rows that are in both ranges.
fn overlap(first: &Range<usize>, second: &Range<usize>) -> Range<usize> {
    let start = first.start.max(second.start);
    start..first.end.min(second.end).max(start)
}

/// Takes up to `wanted` rows off the start of `rows`, and lowers `wanted` by as many. `None` if that is none.
fn take_rows(rows: &mut Range<usize>, wanted: &mut usize) -> Option<Range<usize>> {
    let taken = rows.start..rows.end.min(rows.start + *wanted);
    rows.start = taken.end;
    *wanted -= taken.len();
    (!taken.is_empty()).then_some(taken)
}

impl Backend for GpuBackend {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(0..self.share.rows.count(), form.into(), queries, answers)
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        self.multiply_rows(0..self.share.rows.count(), cut, queries, answers)
    }

    fn multiply_rows(
        &self,
        range: Range<usize>,
        cut: Cut,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Option<Result<()>> {
        let is_odd = cut.buckets().is_some() || cut.fold() * cut.form().stripes > FEW_PIECES;
        let rows = &self.share.rows;
        let is_long = rows.bytes().len() > SMALL_BYTES || range.len() < rows.count();
        if is_odd && is_long && self.gpu().is_very_slow() {
            return None;
        }
        Some(self.write(range, cut, queries, answers))
    }

    fn placement(&self) -> Placement {
        let rows: usize = self.share.tiles().iter().map(|tile| tile.rows.len()).sum();
        let lost_devices = self.gpu().residence.cards.iter().filter(|card| card.is_lost()).count();
        Placement { resident_bytes: (rows * self.share.rows.row_bytes()) as u64, lost_devices }
    }

    fn set_previous(&self, is_previous: bool) {
        if self.share.is_previous.swap(is_previous, Relaxed) != is_previous {
            self.gpu().residence.settle();
        }
    }
}
