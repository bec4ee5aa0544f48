//! The GPU's placement policy: which rows stay on which card, and who computes which rows of a product.
//!
//! It is arithmetic on sizes and rates, and needs no device.

use std::cmp::Reverse;

use itertools::Itertools;

/// Less than `1 / LEAST_SHARE` of a product is not worth a worker's overhead.
const LEAST_SHARE: usize = 20;
/// One product in this many is a *probe*, in which even the slowest workers get rows, to be timed again.
const PROBE_PERIOD: u64 = 64;
/// In a probe, such a worker gets `1 / PROBE_SHARE` of the rows that it could take.
const PROBE_SHARE: usize = 32;
/// However busy the cores are, the CPU is taken to have this part of its rate, since some rows may have no other worker.
const LEAST_SPARE: f64 = 1.0 / 16.0;
/// Until it is timed, a card is taken to be this many times the CPU, and its equal on rows that it is sent.
const CARD_GUESS: f64 = 32.0;

/// The room that a share asks for on the cards: `slabs` slabs of rows, each of `slab_bytes` bytes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub slabs: usize,
    pub slab_bytes: u64,
}

/// For each of `claims`, the slabs that each card is to hold. Earlier claims come first. Each is
/// divided in proportion to the cards' `speeds`, as far as their `rooms`, in bytes, allow.
pub(super) fn grant(claims: &[Claim], mut rooms: Vec<u64>, speeds: &[f64]) -> Vec<Vec<usize>> {
    claims.iter().map(|&claim| grant_one(claim, &mut rooms, speeds)).collect()
}

/// The slabs of one `claim` that each card is to hold. Their bytes are taken from `rooms`.
fn grant_one(claim: Claim, rooms: &mut [u64], speeds: &[f64]) -> Vec<usize> {
    let Claim { slabs, slab_bytes } = claim;
    let most =
        rooms.iter().map(|room| (room / slab_bytes).min(slabs as u64) as usize).collect_vec();

    // The cards with least room for their speed come first, so that the others can make up for them.
    let room_for_speed = |card: usize| most[card] as f64 / speeds[card];
    let mut order = (0..most.len()).collect_vec();
    order.sort_by(|&a, &b| room_for_speed(a).total_cmp(&room_for_speed(b)));

    let mut granted = vec![0; most.len()];
    let mut left = slabs;
    for (place, &card) in order.iter().enumerate() {
        let speed_left: f64 = order[place..].iter().map(|&card| speeds[card]).sum();
        let fair = (left as f64 * (speeds[card] / speed_left)).round() as usize;
        granted[card] = most[card].min(fair);
        left -= granted[card];
        rooms[card] -= granted[card] as u64 * slab_bytes;
    }
    granted
}

/// A card, by its number, or the CPU, as it computes some rows of a product.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Worker {
    /// A card, on rows that it holds.
    Resident(usize),
    /// A card, on rows that it is sent.
    Streaming(usize),
    Cpu,
}

impl Worker {
    /// The number of the card that this worker is, unless it is the CPU.
    pub fn card(self) -> Option<usize> {
        match self {
            Self::Resident(card) | Self::Streaming(card) => Some(card),
            Self::Cpu => None,
        }
    }

    /// This worker's place in [`Rates::measured`]. Only a card on its own rows has an odd one.
    fn index(self) -> usize {
        match self {
            Self::Cpu => 0,
            Self::Resident(card) => 1 + 2 * card,
            Self::Streaming(card) => 2 + 2 * card,
        }
    }
}

/// The number of a product's rows that one worker computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Portion {
    pub worker: Worker,
    pub rows: usize,
}

/// The rows a second that each worker has reached, on one size of batch.
#[derive(Debug, Clone, Default)]
pub(super) struct Rates {
    /// Each worker's rate, if it has been timed.
    measured: Vec<Option<f64>>,
    /// The number of products that have been divided.
    products: u64,
}

impl Rates {
    /// Notes that `worker` has just reached `rate`, which counts as much as all its earlier ones.
    pub fn observe(&mut self, worker: Worker, rate: f64) {
        self.measured.resize(self.measured.len().max(worker.index() + 1), None);
        let known = &mut self.measured[worker.index()];
        *known = Some(known.map_or(rate, |old| old.midpoint(rate)));
    }

    /// The rate of `worker`, or a guess from another's if it has not been timed.
    fn of(&self, worker: Worker) -> f64 {
        if let Some(&Some(own)) = self.measured.get(worker.index()) {
            return own;
        }
        let guess = |index: usize| if index % 2 == 1 { CARD_GUESS } else { 1.0 };
        let cpu = self
            .measured
            .iter()
            .enumerate()
            .find_map(|(index, rate)| Some((*rate)? / guess(index)));
        cpu.unwrap_or(1.0) * guess(worker.index())
    }

    /// Divides a product among the workers so that all end together. No portion is empty.
    pub fn divide(&mut self, division: &Division) -> Vec<Portion> {
        let is_probe = self.products % PROBE_PERIOD == PROBE_PERIOD - 1;
        self.products += 1;

        // A portion too small to be worth its overhead is dropped, or in a probe gets a fixed size.
        let mut portions = self.ideal(division);
        for Portion { worker, rows } in &mut portions {
            let room = division.room(*worker);
            let is_worthwhile = *rows * LEAST_SHARE >= room || division.is_fixed(*worker);
            if !is_worthwhile {
                *rows = if is_probe { room / PROBE_SHARE } else { 0 };
            }
        }

        division.make_exact(&mut portions);
        portions.retain(|portion| portion.rows > 0);
        portions
    }

    /// The portions with which all workers would end together, rounded down. That time is found by bisection.
    fn ideal(&self, division: &Division) -> Vec<Portion> {
        let rows = division.rows as f64;
        let mut early = 0.0;
        let mut late = rows / self.spare_cpu(division);
        for _ in 0..50 {
            let middle = f64::midpoint(early, late);
            if self.reach(division, middle).map(|(_, rows)| rows).sum::<f64>() >= rows {
                late = middle;
            } else {
                early = middle;
            }
        }
        self.reach(division, early)
            .map(|(worker, rows)| Portion { worker, rows: rows as usize })
            .collect()
    }

    /// The rows that each worker would compute in `seconds`. A card begins with those that it holds.
    fn reach(&self, division: &Division, seconds: f64) -> impl Iterator<Item = (Worker, f64)> {
        let cards = division.cards().flat_map(move |(card, held)| {
            let resident = Worker::Resident(card);
            let streaming = Worker::Streaming(card);
            let held = held as f64;
            let own = if division.insists_on_cards {
                held
            } else {
                held.min(self.of(resident) * seconds)
            };
            let left = (seconds - held / self.of(resident)).max(0.0);
            [(resident, own), (streaming, left * self.of(streaming))]
        });
        [(Worker::Cpu, self.spare_cpu(division) * seconds)].into_iter().chain(cards)
    }

    /// The CPU's rate in the time that feeding the cards leaves it.
    fn spare_cpu(&self, division: &Division) -> f64 {
        self.of(Worker::Cpu) * division.spare_cores.max(LEAST_SPARE)
    }
}

/// A product to divide among the workers.
#[derive(Debug, Clone, Copy)]
pub(super) struct Division<'a> {
    pub rows: usize,
    /// The rows on each card, or `None` for one that is lost.
    pub held: &'a [Option<usize>],
    /// Whether a card computes all that it holds, however slowly.
    pub insists_on_cards: bool,
    /// The part of the cores' time that feeding the cards leaves free.
    pub spare_cores: f64,
}

impl Division<'_> {
    /// Adjusts `portions` until they add up to exactly this product's rows. The largest are adjusted first, so
    /// they take up what rounding and the dropped portions have left.
    fn make_exact(&self, portions: &mut [Portion]) {
        portions.sort_by_key(|portion| (!self.is_fixed(portion.worker), Reverse(portion.rows)));
        let mut planned: usize = portions.iter().map(|portion| portion.rows).sum();
        for portion in portions.iter_mut().filter(|portion| !self.is_fixed(portion.worker)) {
            let others = planned - portion.rows;
            portion.rows = self.rows.saturating_sub(others).min(self.room(portion.worker));
            planned = others + portion.rows;
        }
    }

    /// Each card that is not lost, and the rows that it holds.
    fn cards(&self) -> impl Iterator<Item = (usize, usize)> {
        self.held.iter().enumerate().filter_map(|(card, held)| Some((card, (*held)?)))
    }

    /// The most rows that `worker` may be given.
    fn room(&self, worker: Worker) -> usize {
        match worker {
            Worker::Resident(card) => self.held[card].unwrap_or(0),
            _ if self.insists_on_cards => {
                self.rows - self.cards().map(|(_, held)| held).sum::<usize>()
            }
            _ => self.rows,
        }
    }

    /// Whether `worker` gets all its room, whatever the rates.
    fn is_fixed(&self, worker: Worker) -> bool {
        self.insists_on_cards && matches!(worker, Worker::Resident(_))
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::{Worker::*, *};
    use crate::testing::rng;

    fn rates(known: &[(Worker, f64)]) -> Rates {
        let mut rates = Rates::default();
        for &(worker, rate) in known {
            rates.observe(worker, rate);
        }
        rates
    }

    fn portion(worker: Worker, rows: usize) -> Portion {
        Portion { worker, rows }
    }

    fn freely(rows: usize, held: &[Option<usize>]) -> Division<'_> {
        Division { rows, held, insists_on_cards: false, spare_cores: 1.0 }
    }

    fn insisting(rows: usize, held: &[Option<usize>]) -> Division<'_> {
        Division { insists_on_cards: true, ..freely(rows, held) }
    }

    /// The seconds between batches that the policy settles at, for a batch that takes the card 1 second,
    /// the cores 3, and the cores' feeding of it `feeding`. The slower of card and cores sets the pace.
    fn settled_period(feeding: f64) -> f64 {
        const ROWS: usize = 60_000;
        let mut spare_cores = 1.0;
        let mut period = 0.0;
        for _ in 0..40 {
            let mut rates = rates(&[(Cpu, ROWS as f64 / 3.0), (Resident(0), ROWS as f64)]);
            let parts = rates.divide(&Division { spare_cores, ..freely(ROWS, &[Some(ROWS)]) });
            let on_cpu = parts.iter().find(|part| part.worker == Cpu).map_or(0, |part| part.rows);
            let on_cpu = on_cpu as f64 / ROWS as f64;
            period = f64::max(1.0 - on_cpu, feeding + 3.0 * on_cpu);
            spare_cores = 1.0 - feeding / period;
        }
        period
    }

    #[test]
    fn the_cpu_takes_rows_only_as_far_as_that_shortens_the_time_between_batches() {
        // Both end together when 1 − x = feeding + 3x. If feeding takes longer than the card, x is 0.
        for (feeding, shortest) in [(0.0, 0.75), (0.2, 0.8), (0.6, 0.9), (1.0, 1.0), (2.5, 2.5)] {
            let period = settled_period(feeding);
            assert!((period - shortest).abs() < 0.01, "{feeding}: {period}");
        }
    }

    #[track_caller]
    fn assert_near(parts: &[Portion], expected: &[Portion]) {
        let is_near =
            |(a, b): (&Portion, &Portion)| a.worker == b.worker && a.rows.abs_diff(b.rows) <= 3;
        assert!(
            parts.len() == expected.len() && parts.iter().zip(expected).all(is_near),
            "{parts:?}"
        );
    }

    #[test]
    fn the_first_claim_comes_first_and_cards_share_as_their_speeds_and_rooms_allow() {
        let claims = [Claim { slabs: 90, slab_bytes: 10 }; 2];
        assert_eq!(grant(&claims, vec![1005], &[1.0]), [[90], [10]]);
        assert_eq!(grant(&claims, vec![u64::MAX; 2], &[1.0, 2.0]), [[30, 60], [30, 60]]);
        assert_eq!(grant(&claims, vec![1000, 400], &[1.0, 2.0]), [[50, 40], [50, 0]]);
        assert_eq!(grant(&claims, vec![0, 9], &[1.0, 1.0]), [[0, 0], [0, 0]]);
    }

    #[test]
    fn what_a_card_cannot_hold_is_divided_so_that_all_end_together() {
        let mut rates = rates(&[(Cpu, 100.0), (Resident(0), 1000.0), (Streaming(0), 50.0)]);
        // In 3 seconds the CPU does 300, and the card its 1,000 and then 100 more.
        assert_near(
            &rates.divide(&insisting(1400, &[Some(1000)])),
            &[portion(Resident(0), 1000), portion(Cpu, 300), portion(Streaming(0), 100)],
        );
        assert_eq!(
            rates.divide(&insisting(1090, &[Some(1000)])),
            [portion(Resident(0), 1000), portion(Cpu, 90)]
        );
        assert_eq!(rates.divide(&insisting(1400, &[None])), [portion(Cpu, 1400)]);
    }

    #[test]
    fn a_slow_card_is_left_idle_unless_it_is_insisted_on_and_is_timed_again_now_and_then() {
        let mut slow = rates(&[(Cpu, 100.0), (Resident(0), 2.0)]);
        assert_eq!(slow.divide(&insisting(6400, &[Some(6400)])), [portion(Resident(0), 6400)]);
        let given = |_| {
            slow.divide(&freely(6400, &[Some(6400)])).iter().any(|part| part.worker == Resident(0))
        };
        assert_eq!((0..128).map(given).filter(|&given| given).count(), 2);

        let mut fast = rates(&[(Cpu, 1.0), (Resident(0), 50.0)]);
        assert_eq!(fast.divide(&freely(6400, &[Some(6400)])), [portion(Resident(0), 6400)]);
        let mut even = rates(&[(Cpu, 1.0), (Resident(0), 3.0)]);
        assert_near(
            &even.divide(&freely(6400, &[Some(6400)])),
            &[portion(Resident(0), 4800), portion(Cpu, 1600)],
        );
    }

    #[test]
    fn every_row_goes_to_one_worker_that_can_take_it() {
        let mut rng = rng(1);
        let mut rates = Rates::default();
        for _ in 0..3000 {
            let held = [(); 2].map(|()| rng.random_bool(0.8).then(|| rng.random_range(0..300)));
            let rows = held.iter().flatten().sum::<usize>()
                + rng.random_range(0..2) * rng.random_range(0..900);
            let rows = rows.max(1);
            let insisted = rng.random();
            let parts = rates.divide(&Division {
                rows,
                held: &held,
                insists_on_cards: insisted,
                spare_cores: rng.random(),
            });
            assert_eq!(
                parts.iter().map(|part| part.rows).sum::<usize>(),
                rows,
                "{held:?}: {parts:?}"
            );
            for Portion { worker, rows: part } in parts {
                match worker {
                    Resident(card) => assert!(
                        held[card].is_some_and(|held| part == held || part < held && !insisted)
                    ),
                    Streaming(card) => assert!(held[card].is_some()),
                    Cpu => {}
                }
                for rate in &mut rates.measured {
                    *rate = rate.filter(|_| rng.random_bool(0.9));
                }
                rates.observe(worker, 10f64.powf(rng.random_range(0.0..4.0)));
            }
        }
    }
}
