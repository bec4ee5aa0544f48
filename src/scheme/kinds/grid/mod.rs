//! A certified plan's masks, written as grid keys. It is no new scheme: the decoder is the plan's.
//!
//! Bunn, Katz, Kushilevitz and Ostrovsky (SCN 2020) give the keys for three
//! servers. `docs/security.md` has the argument for any binary code `D` of masks.
//!
//! A query's bits are laid out as a grid. Its key has, for each row, *seeds* that each stretch to a row of
//! bits, and a *switch* that says whether to add one more row, the *correction*. The keys of all servers must
//! give a word of `D` at each spot of the grid, and at the wanted spot that plus the selector.
//!
//! So each row has a seed for every word of `D`, and a key gets the seeds of the words with a 1 in its own
//! position, its *place*. In the wanted row the selector is added to those words. That shifts the whole row,
//! and the correction shifts it back everywhere but at the wanted column.

#[cfg(test)]
mod tests;

use std::ops::Range;

use itertools::Itertools;
use num_integer::Integer;

use super::Sent;
use crate::{
    code::Code,
    error::{Result, ensure},
    field::{Coefficients, Element},
    query::{
        Encoding, Kind,
        grid::{AesBlock, Layout, MAX_SEEDS, stretch},
    },
    scheme::{Coins, Plan, Round, Setting, Traffic},
};

/// Grid queries for `plan` at their best fold, or why its masks have none.
pub(super) fn encoding(plan: &Plan, traffic: &Traffic, setting: &Setting) -> Result<Encoding> {
    let dimension = plan.rounds.iter().map(|round| round.masks.generator.rows()).max().unwrap_or(0);
    ensure!(
        traffic.form.coefficients == Coefficients::Bits,
        Unsupported,
        "grid keys expand to bits, and at t = {} over {} its masks are not bits",
        setting.collude,
        setting.code.field()
    );
    ensure!(
        dimension <= MAX_SEEDS.ilog2() as usize + 1,
        Unsupported,
        "its masks have dimension {dimension}, for which a row of a grid key would pass {MAX_SEEDS} seeds"
    );
    // Seeds come in even numbers, so that seeds of zeros cancel.
    let terms = plan.rounds.iter().map(Round::most_blocks).max().unwrap_or(1);
    let seeds = 1 << (dimension.max(2) - 1);
    let unfolded = Encoding { kind: Kind::Grid { terms, seeds }, ..traffic.form.into() };
    // A fold of `f` shortens keys by its square root, and lengthens answers by `f`.
    let cost = traffic.cost_as(unfolded, setting);
    let fold = (cost.bytes_up as f64 / (2 * cost.bytes_down.max(1)) as f64).powf(2.0 / 3.0);
    Ok(traffic.folded_near(fold as usize, unfolded, setting))
}

/// Draws each server's grid keys for the `wanted` words, on the shard that holds the range `words`.
pub(super) fn draw(
    plan: &Plan,
    code: &Code,
    [terms, seeds]: [usize; 2],
    words: Range<usize>,
    wanted: &[usize],
    coins: &mut dyn Coins,
) -> Sent {
    let layout = Layout::new(words.len(), seeds);
    let mut by_server = vec![Vec::new(); code.servers()];
    for Round { masks, selectors } in &plan.rounds {
        let columns = masks.columns(code);
        let generator = &masks.generator;
        let number = |column: Vec<Element>| {
            column.iter().rfold(0, |number, &bit| number << 1 | usize::from(bit))
        };
        let unshifted = (0..generator.columns())
            .map(|j| Place { column: number(generator.column(j)), is_selected: false })
            .collect_vec();
        let mut keys = vec![Vec::new(); unshifted.len()];
        for stripe in 0..plan.stripes {
            let selectors = selectors.iter().filter(|selector| selector.stripe == stripe);
            // Keys that select nothing make up the number, and are dealt alike: which ones select may be the secret.
            let blocks = selectors.clone().map(|selector| Some(selector.block)).unique();
            for block in blocks.pad_using(terms, |_| None) {
                let mut places = unshifted.clone();
                for selector in selectors.clone().filter(|selector| Some(selector.block) == block) {
                    places[columns[selector.query].start + selector.symbol].is_selected ^=
                        selector.value == 1;
                }
                let word = block.map(|block| wanted[block]).filter(|word| words.contains(word));
                let point = word.map(|word| (word - words.start).div_rem(&(128 * layout.blocks)));
                let dealt = deal(&places, layout, point, &mut Aes(coins));
                keys.iter_mut().zip(dealt).for_each(|(keys, key)| keys.extend(key.bytes(layout)));
            }
        }
        for (&server, columns) in masks.servers.iter().zip(columns) {
            by_server[server].push(keys[columns].concat());
        }
    }
    by_server
}

/// One place in the words of `D`: a symbol of a query.
#[derive(Clone, Copy)]
struct Place {
    /// Its column of the generator, with a bit for each row.
    column: usize,
    /// Whether the selector has a 1 here.
    is_selected: bool,
}

impl Place {
    /// Its bit in the word of this `message`, with the selector added if `is_shifted`.
    fn bit(self, message: usize, is_shifted: bool) -> bool {
        ((self.column & message).count_ones() % 2 == 1) ^ (self.is_selected & is_shifted)
    }
}

/// Where seeds come from, and what they stretch to. Tests enumerate an ideal one.
trait SeedSource {
    fn seed(&mut self) -> AesBlock;

    /// A uniform number below `bound`.
    fn below(&mut self, bound: usize) -> usize;

    /// Adds to `row` what each of `seeds` stretches to.
    fn stretch(&self, seeds: &[AesBlock], row: &mut [AesBlock]);
}

struct Aes<'a>(&'a mut dyn Coins);

impl SeedSource for Aes<'_> {
    fn seed(&mut self) -> AesBlock {
        self.0.block()
    }

    fn below(&mut self, bound: usize) -> usize {
        self.0.below(bound)
    }

    fn stretch(&self, seeds: &[AesBlock], row: &mut [AesBlock]) {
        stretch(seeds, row, &mut Vec::new());
    }
}

#[derive(Clone, Default)]
struct Key {
    /// Row after row, each in the order of the words that its seeds belong to.
    seeds: Vec<AesBlock>,
    switches: Vec<bool>,
    correction: Vec<AesBlock>,
}

impl Key {
    /// Each row's seeds are sorted, since the order of their words would show which row is shifted.
    fn bytes(mut self, layout: Layout) -> Vec<u8> {
        // A place that is zero in every word has no seeds.
        self.seeds.resize(layout.rows * layout.seeds, [0; 16]);
        self.seeds.chunks_mut(layout.seeds).for_each(<[_]>::sort_unstable);
        let switches = self
            .switches
            .chunks(8)
            .map(|eight| eight.iter().rfold(0, |byte, &is_on| byte << 1 | u8::from(is_on)));
        self.seeds
            .into_flattened()
            .into_iter()
            .chain(switches)
            .chain(self.correction.into_flattened())
            .collect()
    }
}

/// A key for each of `places`. Their bits make a word of `D` everywhere, plus the selector at the row and
/// column of `point`, if there is one.
fn deal(
    places: &[Place],
    layout: Layout,
    point: Option<(usize, usize)>,
    source: &mut impl SeedSource,
) -> Vec<Key> {
    let mut keys = vec![Key::default(); places.len()];
    let mut correction = vec![[0; 16]; layout.blocks];
    for row in 0..layout.rows {
        let seeds = (0..2 * layout.seeds).map(|_| source.seed()).collect_vec();
        let message = source.below(seeds.len());
        let is_wanted = point.is_some_and(|(own, _)| own == row);
        for (place, key) in places.iter().zip(&mut keys) {
            key.seeds.extend(
                seeds
                    .iter()
                    .enumerate()
                    .filter(|&(word, _)| place.bit(word, is_wanted))
                    .map(|(_, seed)| seed),
            );
            key.switches.push(place.bit(message, is_wanted));
        }
        // Without a point, what hides the correction is the seed of the word of zeros, which nobody gets.
        if is_wanted || point.is_none() && row == 0 {
            source.stretch(&seeds, &mut correction);
        }
    }
    if let Some((_, column)) = point {
        correction.as_flattened_mut()[column / 8] ^= 1 << (column % 8);
    }
    keys.iter_mut().for_each(|key| key.correction.clone_from(&correction));
    keys
}
