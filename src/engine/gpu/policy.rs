//! The GPU's placement policy: which rows stay on which card, and who computes which rows of a product.
//!
//! It is arithmetic on sizes and rates, and needs no device.

use itertools::Itertools;

/// Less than `1 / LEAST_SHARE` of a product is not worth a worker's overhead.
const LEAST_SHARE: usize = 20;
/// Once in `PROBE_PERIOD` products, a worker that gets no rows is given `1 / PROBE_SHARE`, to be timed again.
const PROBE_PERIOD: u64 = 64;
const PROBE_SHARE: usize = 32;

/// The room that a share asks for on the cards: `slabs` slabs of rows, each of `slab_bytes` bytes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub slabs: usize,
    pub slab_bytes: u64,
}

/// For each of `claims`, the slabs that each card is to hold. Earlier claims come first. Each is
/// divided in proportion to the cards' `speeds`, as far as their `rooms`, in bytes, allow.
pub(super) fn grant(claims: &[Claim], mut rooms: Vec<u64>, speeds: &[f64]) -> Vec<Vec<usize>> {
    let grant = |&Claim { slabs, slab_bytes }: &Claim| {
        let most =
            rooms.iter().map(|room| (room / slab_bytes).min(slabs as u64) as usize).collect_vec();
        let mut granted = vec![0; most.len()];
        let mut left = slabs;
        // Those that fill soonest choose first, and the others make up for them.
        let order = (0..most.len()).sorted_by(|&a, &b| {
            (most[a] as f64 / speeds[a]).total_cmp(&(most[b] as f64 / speeds[b]))
        });
        let order = order.collect_vec();
        for (place, &card) in order.iter().enumerate() {
            let speed_left: f64 = order[place..].iter().map(|&card| speeds[card]).sum();
            granted[card] =
                most[card].min((left as f64 * (speeds[card] / speed_left)).round() as usize);
            left -= granted[card];
            rooms[card] -= granted[card] as u64 * slab_bytes;
        }
        granted
    };
    claims.iter().map(grant).collect()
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
    fn index(self) -> usize {
        match self {
            Self::Cpu => 0,
            Self::Resident(card) => 1 + 2 * card,
            Self::Streaming(card) => 2 + 2 * card,
        }
    }
}

/// The rows a second that each worker has reached, on one size of batch.
#[derive(Debug, Clone, Default)]
pub(super) struct Rates {
    measured: Vec<Option<f64>>,
    products: u64,
}

impl Rates {
    pub fn observe(&mut self, worker: Worker, rate: f64) {
        self.measured.resize(self.measured.len().max(worker.index() + 1), None);
        let known = &mut self.measured[worker.index()];
        *known = Some(known.map_or(rate, |old| old.midpoint(rate)));
    }

    /// Until it is timed, a card is taken to be 8 times the CPU, and its equal on rows that it is sent.
    fn of(&self, worker: Worker) -> f64 {
        let guess = |index: usize| if index % 2 == 1 { 8.0 } else { 1.0 };
        let any = self
            .measured
            .iter()
            .enumerate()
            .find_map(|(index, rate)| Some((*rate)? / guess(index)));
        let own = self.measured.get(worker.index()).copied().flatten();
        own.unwrap_or(any.unwrap_or(1.0) * guess(worker.index()))
    }

    /// Divides a product on `rows` rows among the workers so that all end together. Returns each
    /// one's number of rows.
    ///
    /// `held` has the rows on each card, or `None` for one that is lost. A card that is `insisted` on
    /// computes all that it holds, however slowly.
    pub fn divide(
        &mut self,
        rows: usize,
        held: &[Option<usize>],
        insisted: bool,
    ) -> Vec<(Worker, usize)> {
        let is_probe = self.products % PROBE_PERIOD == PROBE_PERIOD - 1;
        self.products += 1;
        let cards = || held.iter().enumerate().filter_map(|(card, held)| Some((card, (*held)?)));
        let by = |seconds: f64| {
            let mut parts = vec![(Worker::Cpu, self.of(Worker::Cpu) * seconds)];
            for (card, held) in cards() {
                let [resident, streaming] = [Worker::Resident(card), Worker::Streaming(card)];
                let held = held as f64;
                let reach = self.of(resident) * seconds;
                let spare = (seconds - held / self.of(resident)).max(0.0);
                parts.push((resident, if insisted { held } else { reach.min(held) }));
                parts.push((streaming, spare * self.of(streaming)));
            }
            parts
        };
        let mut early = 0.0;
        let mut late = rows as f64 / self.of(Worker::Cpu);
        for _ in 0..50 {
            let middle = f64::midpoint(early, late);
            let is_enough = by(middle).iter().map(|(_, rows)| rows).sum::<f64>() >= rows as f64;
            *(if is_enough { &mut late } else { &mut early }) = middle;
        }
        let parts =
            by(early).into_iter().map(|(worker, rows)| (worker, rows as usize)).collect_vec();

        let room = |worker| match worker {
            Worker::Resident(card) => held[card].unwrap_or(0),
            _ if insisted => rows - cards().map(|(_, held)| held).sum::<usize>(),
            _ => rows,
        };
        let is_fixed = |worker| insisted && matches!(worker, Worker::Resident(_));
        let settle = |&(worker, part): &(Worker, usize)| match part * LEAST_SHARE < room(worker)
            && !is_fixed(worker)
        {
            true if is_probe => (worker, room(worker) / PROBE_SHARE),
            true => (worker, 0),
            false => (worker, part),
        };
        // The largest parts come first, and take up what the others leave.
        let mut parts = parts
            .iter()
            .map(settle)
            .sorted_by_key(|&(worker, part)| (!is_fixed(worker), usize::MAX - part))
            .collect_vec();
        let mut planned: usize = parts.iter().map(|(_, part)| part).sum();
        for (worker, part) in parts.iter_mut().filter(|(worker, _)| !is_fixed(*worker)) {
            let others = planned - *part;
            *part = rows.saturating_sub(others).min(room(*worker));
            planned = others + *part;
        }
        parts.retain(|&(_, part)| part > 0);
        parts
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::{Worker::*, *};
    use crate::testing::rng;

    fn rates(known: &[(Worker, f64)]) -> Rates {
        let mut rates = Rates::default();
        known.iter().for_each(|&(worker, rate)| rates.observe(worker, rate));
        rates
    }

    #[track_caller]
    fn assert_near(parts: &[(Worker, usize)], expected: &[(Worker, usize)]) {
        let is_near =
            |(a, b): (&(Worker, usize), &(Worker, usize))| a.0 == b.0 && a.1.abs_diff(b.1) <= 3;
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
            &rates.divide(1400, &[Some(1000)], true),
            &[(Resident(0), 1000), (Cpu, 300), (Streaming(0), 100)],
        );
        assert_eq!(rates.divide(1090, &[Some(1000)], true), [(Resident(0), 1000), (Cpu, 90)]);
        assert_eq!(rates.divide(1400, &[None], true), [(Cpu, 1400)]);
    }

    #[test]
    fn a_slow_card_is_left_idle_unless_it_is_insisted_on_and_is_timed_again_now_and_then() {
        let mut slow = rates(&[(Cpu, 100.0), (Resident(0), 2.0)]);
        assert_eq!(slow.divide(6400, &[Some(6400)], true), [(Resident(0), 6400)]);
        let given =
            |_| slow.divide(6400, &[Some(6400)], false).iter().any(|part| part.0 == Resident(0));
        assert_eq!((0..128).map(given).filter(|&given| given).count(), 2);

        let mut fast = rates(&[(Cpu, 1.0), (Resident(0), 50.0)]);
        assert_eq!(fast.divide(6400, &[Some(6400)], false), [(Resident(0), 6400)]);
        let mut even = rates(&[(Cpu, 1.0), (Resident(0), 3.0)]);
        assert_near(&even.divide(6400, &[Some(6400)], false), &[(Resident(0), 4800), (Cpu, 1600)]);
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
            let parts = rates.divide(rows, &held, insisted);
            assert_eq!(parts.iter().map(|part| part.1).sum::<usize>(), rows, "{held:?}: {parts:?}");
            for (worker, part) in parts {
                match worker {
                    Resident(card) => assert!(
                        held[card].is_some_and(|held| part == held || part < held && !insisted)
                    ),
                    Streaming(card) => assert!(held[card].is_some()),
                    Cpu => {}
                }
                rates
                    .measured
                    .iter_mut()
                    .for_each(|rate| *rate = rate.filter(|_| rng.random_bool(0.9)));
                rates.observe(worker, 10f64.powf(rng.random_range(0.0..4.0)));
            }
        }
    }
}
