//! Every view of tiny grids, whose seeds are as short as a row and stretch to themselves: an ideal generator.

use std::collections::HashMap;

use itertools::iproduct;

use super::*;

#[derive(Clone, Copy, PartialEq)]
enum Mistake {
    None,
    Unsorted,
    /// The second row has one of the first row's seeds again.
    Reused,
}

/// Reads its draws off the digits of one number, so that counting enumerates them all.
struct Ideal {
    digits: usize,
    width: usize,
    drawn: Vec<AesBlock>,
    /// The draw that repeats the second.
    repeats: Option<usize>,
}

impl SeedSource for Ideal {
    fn seed(&mut self) -> AesBlock {
        let fresh = (self.below(1 << self.width) as u128).to_le_bytes();
        self.drawn.push(if self.repeats == Some(self.drawn.len()) { self.drawn[1] } else { fresh });
        self.drawn[self.drawn.len() - 1]
    }

    fn below(&mut self, bound: usize) -> usize {
        let digit = self.digits % bound;
        self.digits /= bound;
        digit
    }

    fn stretch(&self, seeds: &[AesBlock], row: &mut [AesBlock]) {
        for seed in seeds {
            row[0][0] ^= seed[0];
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct TinyGrid {
    rows: usize,
    /// The bits in a row, and in a seed.
    width: usize,
}

/// The fewest of `servers` whose joint view depends on the wanted spot, or on its being in this shard.
/// The masks are the words of even weight, as on replicas at the largest t.
fn fewest_that_learn(servers: usize, grid: TinyGrid, mistake: Mistake) -> Option<usize> {
    let TinyGrid { rows, width } = grid;
    let dimension = servers - 1;
    let words = 1usize << dimension;
    let place = |server| MaskPlace {
        column: if server < dimension { 1usize << server } else { words - 1 },
        is_selected: server == 0,
    };
    let places = (0..servers).map(place).collect_vec();
    let layout = GridLayout { rows, blocks: 1, seeds: words / 2 };
    // What is not zero in a key is in the first byte of each block, and in its switches.
    let view = |key: GridKey| {
        let unsorted = key.seeds.clone().into_flattened();
        let mut bytes = key.bytes(layout);
        if mistake == Mistake::Unsorted {
            bytes[..unsorted.len()].copy_from_slice(&unsorted);
        }
        let (seeds, rest) = bytes.split_at(unsorted.len());
        seeds
            .iter()
            .step_by(16)
            .chain(&rest[..2])
            .fold(0u32, |view, &byte| view << 2 | u32::from(byte))
    };

    let outcomes = |spot| {
        let all = (0..1usize << (rows * (words * width + dimension))).map(|digits| {
            let repeats = (mistake == Mistake::Reused).then_some(words + 1);
            let mut source = Ideal { digits, width, drawn: Vec::new(), repeats };
            let keys = deal(&places, layout, spot, &mut source);
            keys.into_iter().map(view).collect_vec()
        });
        all.counts()
    };
    let spots = iproduct!(0..rows, 0..width).map(|(row, column)| Some(Spot { row, column }));
    let by_spot = spots.chain([None]).map(outcomes).collect_vec();

    let seen_by = |set: &[usize], outcomes: &HashMap<Vec<u32>, usize>| {
        let views = outcomes
            .iter()
            .map(|(views, &count)| (set.iter().map(|&server| views[server]).collect_vec(), count));
        views.into_grouping_map().sum()
    };
    let learns =
        |set: Vec<usize>| !by_spot.iter().map(|outcomes| seen_by(&set, outcomes)).all_equal();
    (1..=servers).find(|&size| (0..servers).combinations(size).any(learns))
}

#[test]
fn any_t_servers_see_the_same_for_every_point_and_one_more_sees_a_difference() {
    let mut grids = vec![(3, 2, 1), (3, 1, 2), (4, 1, 1)];
    if std::env::var_os("PIRX_SWEEP").is_some() {
        grids.extend([(3, 2, 2), (4, 1, 2), (4, 2, 1)]);
    }
    for (servers, rows, width) in grids {
        let grid = TinyGrid { rows, width };
        assert_eq!(fewest_that_learn(servers, grid, Mistake::None), Some(servers), "{grid:?}");
    }
}

#[test]
fn unsorted_seeds_or_a_seed_in_two_rows_would_leak() {
    for mistake in [Mistake::Unsorted, Mistake::Reused] {
        assert!(fewest_that_learn(3, TinyGrid { rows: 2, width: 1 }, mistake).unwrap() <= 2);
    }
}
