//! A certified plan's bit masks, written as grid keys, which are private against as many servers as the plan.
//!
//! The keys are a distributed point function (DPF) for several servers, whose length goes as the square
//! root of the words. Bunn, Katz, Kushilevitz and Ostrovsky (SCN 2020) give them for three servers.
//! `docs/security.md` has the argument for any binary code `D` of masks.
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

use crate::{
    code::Code,
    error::{Result, ensure},
    field::{Coefficients, Element},
    query::{
        Encoding, Kind,
        grid::{AesBlock, GridLayout, MAX_SEEDS, stretch},
    },
    scheme::{Coins, Masks, Plan, Round, Sent, Setting, Traffic},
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

    let terms = plan.rounds.iter().map(Round::most_blocks).max().unwrap_or(1);
    // A place has a 1 in half the words of `D`. A place that is always 0 gets seeds of zeros instead, and
    // there are at least two so that they cancel.
    let seeds = 1 << (dimension.max(2) - 1);
    let unfolded = Encoding { kind: Kind::Grid { terms, seeds }, ..traffic.form.into() };

    // A fold of `f` divides the upload by `√f` and multiplies the download by `f`. This minimises their sum.
    let cost = traffic.cost_as(unfolded, setting);
    let fold = (cost.bytes_up as f64 / (2 * cost.bytes_down.max(1)) as f64).powf(2.0 / 3.0);
    Ok(traffic.folded_near(fold as usize, unfolded, setting))
}

/// Draws each server's grid queries for the `wanted` words, on the shard that holds the range `words`.
/// A query has `terms` keys for each symbol and stripe, and a key has `seeds` seeds in each row.
pub(super) fn draw(
    plan: &Plan,
    code: &Code,
    terms: usize,
    seeds: usize,
    words: Range<usize>,
    wanted: &[usize],
    coins: &mut dyn Coins,
) -> Sent {
    let layout = GridLayout::new(words.len(), seeds);
    let drawing = GridDrawing { stripes: plan.stripes, terms, layout, words, wanted };
    let mut by_server = vec![Vec::new(); code.servers()];
    for round in &plan.rounds {
        let columns = round.masks.columns(code);
        let by_place = drawing.round(round, &columns, coins);
        for (&server, columns) in round.masks.servers.iter().zip(columns) {
            by_server[server].push(by_place[columns].concat());
        }
    }
    by_server
}

/// What all the rounds of one run's grid queries to one shard have in common.
struct GridDrawing<'a> {
    stripes: usize,
    /// The number of keys for each place and stripe.
    terms: usize,
    layout: GridLayout,
    /// The words that the shard holds.
    words: Range<usize>,
    /// The word of each of the run's blocks.
    wanted: &'a [usize],
}

impl GridDrawing<'_> {
    /// For each place of `round`'s masks, its keys back to back. `columns` has the places of each query.
    fn round(
        &self,
        round: &Round,
        columns: &[Range<usize>],
        coins: &mut dyn Coins,
    ) -> Vec<Vec<u8>> {
        let unselected = MaskPlace::all(&round.masks);
        let mut by_place = vec![Vec::new(); unselected.len()];
        for stripe in 0..self.stripes {
            let selectors = round.selectors.iter().filter(|selector| selector.stripe == stripe);
            // Keys that select nothing make up the number of terms. They are dealt like any others, since
            // it may be secret which keys select.
            let blocks = selectors.clone().map(|selector| Some(selector.block)).unique();
            for block in blocks.pad_using(self.terms, |_| None) {
                let mut places = unselected.clone();
                for selector in selectors.clone().filter(|selector| Some(selector.block) == block) {
                    let place = &mut places[columns[selector.query].start + selector.symbol];
                    place.is_selected ^= selector.value == 1;
                }

                let spot = block.and_then(|block| self.spot(self.wanted[block]));
                let keys = deal(&places, self.layout, spot, &mut Aes(coins));
                for (bytes, key) in by_place.iter_mut().zip(keys) {
                    bytes.extend(key.bytes(self.layout));
                }
            }
        }
        by_place
    }

    /// Where `word` lies in the grid, unless it is in another shard.
    fn spot(&self, word: usize) -> Option<Spot> {
        if !self.words.contains(&word) {
            return None;
        }
        let bit = word - self.words.start;
        let row_bits = 128 * self.layout.blocks;
        Some(Spot { row: bit / row_bits, column: bit % row_bits })
    }
}

/// One bit of the grid.
#[derive(Clone, Copy)]
struct Spot {
    row: usize,
    column: usize,
}

/// One place in the words of `D`: a symbol of a query.
#[derive(Clone, Copy)]
struct MaskPlace {
    /// Its column of the generator, with a bit for each row.
    column: usize,
    /// Whether the selector has a 1 here.
    is_selected: bool,
}

impl MaskPlace {
    /// Every place of `masks`, with none selected.
    fn all(masks: &Masks) -> Vec<Self> {
        let generator = &masks.generator;
        let packed =
            |bits: Vec<Element>| bits.iter().rfold(0, |high, &bit| high << 1 | usize::from(bit));
        (0..generator.columns())
            .map(|j| Self { column: packed(generator.column(j)), is_selected: false })
            .collect()
    }

    /// This place's bit in the word of `D` that encodes `message`.
    fn bit(self, message: usize) -> bool {
        (self.column & message).count_ones() % 2 == 1
    }
}

/// Where seeds come from, and what they stretch to. It is a trait so that tests can enumerate an ideal one.
trait SeedSource {
    fn seed(&mut self) -> AesBlock;

    /// A uniform number below `bound`.
    fn below(&mut self, bound: usize) -> usize;

    /// Adds to `row` what each of `seeds` stretches to.
    fn stretch(&self, seeds: &[AesBlock], row: &mut [AesBlock]);
}

/// The real source: seeds from the client's coins, stretched by AES as the servers stretch them.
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

/// The key of one place.
#[derive(Clone, Default)]
struct GridKey {
    /// The seeds, row after row. Within a row they are in the order of the messages that they belong to.
    seeds: Vec<AesBlock>,
    /// For each row, whether the correction is added to it.
    switches: Vec<bool>,
    correction: Vec<AesBlock>,
}

impl GridKey {
    /// The key as it is sent: its seeds, its switches and its correction.
    fn bytes(mut self, layout: GridLayout) -> Vec<u8> {
        // A place that is zero in every word has no seeds, and sends zeros.
        self.seeds.resize(layout.rows * layout.seeds, [0; 16]);
        // Each row's seeds are sorted, since the order of their messages would show which row is shifted.
        for row in self.seeds.chunks_mut(layout.seeds) {
            row.sort_unstable();
        }

        let packed =
            |eight: &[bool]| eight.iter().rfold(0, |high, &is_on| high << 1 | u8::from(is_on));
        let seeds = self.seeds.into_flattened();
        let switches = self.switches.chunks(8).map(packed);
        let correction = self.correction.into_flattened();
        seeds.into_iter().chain(switches).chain(correction).collect()
    }
}

/// Deals a key to each of `places`. Their bits make a word of `D` at every spot, plus the selector at the
/// `wanted` spot, if there is one.
fn deal(
    places: &[MaskPlace],
    layout: GridLayout,
    wanted: Option<Spot>,
    source: &mut impl SeedSource,
) -> Vec<GridKey> {
    // The correction comes from the wanted row's seeds. With no wanted spot it comes from the first row's.
    // What hides it then is the seed of the word of zeros, which nobody gets.
    let correction_row = wanted.map_or(0, |spot| spot.row);

    let mut keys = vec![GridKey::default(); places.len()];
    let mut correction = vec![[0; 16]; layout.blocks];
    for row in 0..layout.rows {
        // Each message of `D` gets a seed, and one more message, drawn at random, gives the switches.
        let seeds = (0..2 * layout.seeds).map(|_| source.seed()).collect_vec();
        let switch_message = source.below(seeds.len());

        let is_wanted = wanted.is_some_and(|spot| spot.row == row);
        for (place, key) in places.iter().zip(&mut keys) {
            // In the wanted row, the selector is added to every word.
            let selector = place.is_selected & is_wanted;
            for (message, &seed) in seeds.iter().enumerate() {
                if place.bit(message) ^ selector {
                    key.seeds.push(seed);
                }
            }
            key.switches.push(place.bit(switch_message) ^ selector);
        }
        if row == correction_row {
            source.stretch(&seeds, &mut correction);
        }
    }

    if let Some(Spot { column, .. }) = wanted {
        correction.as_flattened_mut()[column / 8] ^= 1 << (column % 8);
    }
    for key in &mut keys {
        key.correction.clone_from(&correction);
    }
    keys
}
