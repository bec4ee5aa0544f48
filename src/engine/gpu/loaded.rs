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
    flight::Span,
    handle::Gpu,
    policy::{Rates, Worker},
    product,
    share::{Share, Tile},
    util::lock,
};
use crate::{
    engine::{Backend, Cut, Placement, Rows},
    error::Result,
    field::{Coefficients, Form},
};

/// A software adapter would hold other clients up for seconds with buckets, or with many folds or stripes. On
/// shares past this size the CPU's own kernels, which run on the same cores, take those.
const SOFTWARE_BYTES: usize = 16 << 20;

/// Batches that take alike: their coefficients, whether they merge, and the bits of their size.
type Class = (Coefficients, bool, u32);

/// A share that is loaded on a [`Gpu`], with the rates measured for each class of batch.
pub(super) struct Loaded {
    /// The share. It is dropped before `home`, so that its room is free when other shares move in.
    pub share: Arc<Share>,
    home: ResettleOnDrop,
    rates: Mutex<HashMap<Class, Rates>>,
}

/// Lets other shares move in when it is dropped.
struct ResettleOnDrop(Gpu);

impl Drop for ResettleOnDrop {
    fn drop(&mut self) {
        self.0.residence.settle_later();
    }
}

/// A worker, and its rows.
type Task<'a> = (Worker, Vec<Span<'a>>);

impl Gpu {
    pub(in crate::engine) fn load(&self, rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        // Timing comes first, while there is memory for its sample.
        for (card, coefficients) in
            iproduct!(&self.residence.cards, [Coefficients::Field, Coefficients::Bits])
        {
            match card.ranking(rows.field(), coefficients) {
                Err(cause) if !card.is_lost() => return Err(cause),
                _ => {}
            }
        }
        Ok(Box::new(Loaded::new(self, Share::new(rows, self.first().sizes.band_bytes))))
    }
}

impl Loaded {
    pub fn new(gpu: &Gpu, share: Share) -> Self {
        let share = Arc::new(share);
        gpu.residence.admit(&share);
        Self { share, home: ResettleOnDrop(gpu.clone()), rates: Mutex::default() }
    }

    fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        let ResettleOnDrop(gpu) = &self.home;
        let tiles = self.share.tiles();
        let class = (cut.form().coefficients, cut.buckets().is_none(), queries.len().ilog2());
        let held = gpu.residence.cards.iter().enumerate().map(|(number, card)| {
            (!card.is_lost()).then(|| {
                tiles.iter().filter(|tile| tile.card == number).map(|tile| tile.rows.len()).sum()
            })
        });
        let mut all = lock(&self.rates);
        let rates = all.entry(class).or_insert_with(|| gpu.rates.clone());
        let parts =
            rates.divide(self.share.rows.count(), &held.collect_vec(), gpu.always_uses_cards);
        drop(all);

        // A card's two tasks go one after the other.
        let processor = |(worker, _): &Task| match *worker {
            Worker::Resident(card) | Worker::Streaming(card) => Some(card),
            Worker::Cpu => None,
        };
        let by_processor = self.assign(&parts, &tiles).into_iter().into_group_map_by(processor);
        let run = |tasks: &[Task], answers: &mut [u8]| {
            tasks.iter().try_for_each(|task| self.run(class, task, cut, queries, answers))
        };
        let mut lists = by_processor.values();
        let length = answers.len();
        let own = lists.next().expect("some worker has the rows");
        let outcome = thread::scope(|scope| {
            let start = |tasks: &'_ Vec<Task<'_>>| {
                let mut sums = vec![0; length];
                run(tasks, &mut sums).map(|()| sums)
            };
            let others = lists.map(|tasks| scope.spawn(move || start(tasks))).collect_vec();
            run(own, answers)?;
            others.into_iter().try_for_each(|other| {
                let sums = other.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?;
                self.share.rows.field().add_scaled_row(answers, 1, &sums);
                Ok(())
            })
        });
        gpu.residence.reopen_later();
        outcome
    }

    /// Which rows make up each worker's part.
    fn assign<'a>(&self, parts: &[(Worker, usize)], tiles: &'a [Arc<Tile>]) -> Vec<Task<'a>> {
        let take = |rows: &mut Range<usize>, left: &mut usize| {
            let taken = rows.start..rows.end.min(rows.start + *left);
            rows.start = taken.end;
            *left = *left - taken.len();
            Some(taken).filter(|taken| !taken.is_empty())
        };
        let mut tasks: Vec<Task> = Vec::new();
        for &(worker, mut left) in parts {
            let own = tiles.iter().filter(|tile| worker == Worker::Resident(tile.card));
            let span = |tile: &'a Arc<Tile>| {
                Some(Span { rows: take(&mut tile.rows.clone(), &mut left)?, tile: Some(tile) })
            };
            tasks.push((worker, own.filter_map(span).collect()));
        }
        let mut rest = self
            .share
            .outside(tasks.iter().flat_map(|(_, spans)| spans).map(|span| span.rows.clone()));
        for ((_, spans), &(_, mut left)) in
            tasks.iter_mut().zip(parts).filter(|((_, spans), _)| spans.is_empty())
        {
            spans.extend(
                rest.iter_mut()
                    .filter_map(|rows| Some(Span { rows: take(rows, &mut left)?, tile: None })),
            );
        }
        tasks
    }

    /// Adds a task's sums to `answers`, and times it.
    fn run(
        &self,
        class: Class,
        (worker, spans): &Task,
        cut: Cut,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Result<()> {
        let ResettleOnDrop(gpu) = &self.home;
        let rows = &self.share.rows;
        let start = Instant::now();
        match *worker {
            Worker::Resident(card) | Worker::Streaming(card) => {
                let card = &gpu.residence.cards[card];
                let ranking = card.ranking(rows.field(), cut.form().coefficients)?;
                product::multiply(card, &self.share, spans, &ranking, cut, queries, answers)?;
            }
            Worker::Cpu => {
                for span in spans {
                    let mut sums = vec![0; answers.len()];
                    gpu.cpu.load(rows.clone()).write_rows(
                        span.rows.clone(),
                        cut,
                        queries,
                        &mut sums,
                    );
                    rows.field().add_scaled_row(answers, 1, &sums);
                }
            }
        }
        let count: usize = spans.iter().map(|span| span.rows.len()).sum();
        let rate = count as f64 / start.elapsed().as_secs_f64().max(1e-7);
        lock(&self.rates).entry(class).or_default().observe(*worker, rate);
        Ok(())
    }
}

impl Backend for Loaded {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers)
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        let is_odd = cut.buckets().is_some() || cut.fold() * cut.form().stripes > 8;
        let is_slow =
            self.home.0.first().sizes.is_software && self.share.rows.bytes().len() > SOFTWARE_BYTES;
        (!is_odd || !is_slow).then(|| self.write(cut, queries, answers))
    }

    fn placement(&self) -> Placement {
        let rows: usize = self.share.tiles().iter().map(|tile| tile.rows.len()).sum();
        let lost_devices = self.home.0.residence.cards.iter().filter(|card| card.is_lost()).count();
        Placement { resident_bytes: (rows * self.share.rows.row_bytes()) as u64, lost_devices }
    }

    fn set_previous(&self, is_previous: bool) {
        if self.share.is_previous.swap(is_previous, Relaxed) != is_previous {
            self.home.0.residence.settle();
        }
    }
}
