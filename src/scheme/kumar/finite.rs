//! Protocol 1: the capacity for a finite number of blocks, against single servers (Theorem 1).
//!
//! A cover gives `ν` sets of servers, each holding an information set, with every server in `κ` of
//! them. Each of the `f` blocks is cut into `ν^f` stripes, in a secret order, and a query adds up
//! one stripe from each of some blocks. Stripes are used in *groups* of `ν` sums, the `u`-th of which
//! is asked of the `u`-th set. A group of unwanted sums thus tells the client `ν − κ` more at each
//! server, and behind each of those it hides a stripe of the wanted block.
//!
//! Whichever block is wanted, a server gets `κ^(f−l+1)·(ν−κ)^(l−1)` sums over each set of `l` blocks
//! and meets no stripe twice. The paper's formula (9) reuses stripes among sets of one size, which
//! a server would notice from four blocks on, so here each sum takes fresh ones.

use std::sync::{Arc, OnceLock};

use itertools::Itertools;

use super::plain_cover;
use crate::{
    code::Code,
    error::{Result, error},
    field::{Coefficients, Form},
    matrix::Matrix,
    scheme::{Coins, Decoder, Draw, MAX_STRIPES, Protocol, Sent, Setting, Traffic},
};

/// Protocol 1 on one code, for a table of `blocks` blocks.
pub(crate) struct Finite {
    code: Code,
    blocks: usize,
    stripes: usize,
    /// The rows of the paper's PIR achievable rate matrix.
    sets: Vec<Vec<usize>>,
    /// `κ`: the number of sets that each server is in.
    kappa: usize,
    /// A reader for each set. They are made at the first draw, since most designs are only priced.
    readers: OnceLock<Vec<SetReader>>,
}

/// The linear maps that read a word from its symbols on one set of servers.
struct SetReader {
    /// The map to the word's message.
    message: Arc<Matrix>,
    /// The servers that are not in the set.
    outside: Vec<usize>,
    /// The map to those servers' symbols.
    outside_symbols: Arc<Matrix>,
    /// The parity checks on the set's symbols.
    checks: Arc<Matrix>,
}

/// A set of blocks, with a bit for each.
type BlockSet = usize;

/// A sum of one stripe from each of some blocks, as the coefficients that are 1.
type StripeSum = Vec<usize>;

/// A sum that a server was not asked for, but whose symbol on that server follows from other answers.
#[derive(Clone)]
struct KnownSum {
    sum: StripeSum,
    /// The index of that symbol among the decoder's values.
    value: usize,
}

impl Finite {
    /// The protocol on the sets of the code's best cover: its information sets, and the complements of its
    /// erasure patterns.
    pub fn new(setting: &Setting) -> Result<Self> {
        let cover = plain_cover(setting)?;
        let servers = 0..setting.code.servers();
        let complement =
            |pattern: &Vec<usize>| servers.clone().filter(|j| !pattern.contains(j)).collect();
        let sets =
            cover.information_sets.iter().cloned().chain(cover.patterns.iter().map(complement));
        Self::with_sets(setting, sets.collect())
    }

    /// The protocol on the given `sets` of servers. Each must hold an information set, and every
    /// server must be in equally many of them, but not in all.
    pub fn with_sets(setting: &Setting, sets: Vec<Vec<usize>>) -> Result<Self> {
        let nu = sets.len();
        let blocks = setting.words;
        let stripes = u32::try_from(blocks).ok().and_then(|f| nu.checked_pow(f));
        let stripes = stripes.filter(|&stripes| stripes <= MAX_STRIPES).ok_or_else(|| {
            error!(
                Unsupported,
                "{blocks} blocks would need {nu}^{blocks} stripes a row, and the limit is {MAX_STRIPES}; it fits at most {} blocks",
                MAX_STRIPES.ilog(nu)
            )
        })?;
        let kappa = sets.iter().filter(|set| set.contains(&0)).count();
        let code = setting.code.clone();
        Ok(Self { code, blocks, stripes, sets, kappa, readers: OnceLock::new() })
    }

    /// The number of sums that each server gets over one set of blocks, which is not empty.
    fn sums_over(&self, blocks: BlockSet) -> usize {
        let size = blocks.count_ones();
        let spare = self.sets.len() - self.kappa;
        self.kappa.pow(self.blocks as u32 + 1 - size) * spare.pow(size - 1)
    }

    /// The number of groups of sums over one set of blocks. A group asks each server `κ` times.
    fn groups_over(&self, blocks: BlockSet) -> usize {
        if blocks == 0 { 0 } else { self.sums_over(blocks) / self.kappa }
    }

    fn reader(&self, set: &[usize]) -> SetReader {
        let symbols = self.code.generator().transpose();
        let known = symbols.select_rows(set.iter().copied());
        let message = known.left_inverse().expect("the set holds an information set");
        let outside = (0..self.code.servers()).filter(|j| !set.contains(j)).collect_vec();
        let outside_symbols = &symbols.select_rows(outside.iter().copied()) * &message;
        SetReader {
            message: Arc::new(message),
            outside,
            outside_symbols: Arc::new(outside_symbols),
            checks: Arc::new(known.transpose().kernel()),
        }
    }
}

impl Protocol for Finite {
    fn traffic(&self) -> Traffic {
        let queries = (1..1 << self.blocks).map(|blocks| self.sums_over(blocks)).sum();
        Traffic {
            form: Form::new(Coefficients::Bits, self.stripes),
            queries: vec![queries; self.code.servers()],
            blocks: 1,
            is_one_row: false,
        }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let wanted = wanted[0];
        let mut assembly = Assembly::new(self, coins);
        for others in (0..1 << self.blocks).filter(|&others| !has_block(others, wanted)) {
            let known = assembly.ask_unwanted(others);
            assembly.ask_wanted(wanted, others, known);
        }
        let decoder = assembly.decoder.with_outputs(assembly.outputs);
        Draw { queries: assembly.queries, decoder: Arc::new(decoder) }
    }
}

fn has_block(set: BlockSet, block: usize) -> bool {
    set >> block & 1 == 1
}

/// One lookup's queries and decoder, as they are put together.
struct Assembly<'a> {
    finite: &'a Finite,
    readers: &'a [SetReader],
    /// For each block, the stripes not yet used, in their secret order.
    fresh: Vec<Vec<usize>>,
    /// Each server's queries, ordered by their set of blocks. The order in which they are made would show
    /// which block is wanted, and this order does not.
    queries: Sent,
    /// For each server and set of blocks, the next free place among the server's queries.
    places: Vec<Vec<usize>>,
    decoder: Decoder,
    /// For each row and stripe of the wanted block, its index among the decoder's values.
    outputs: Vec<usize>,
}

impl<'a> Assembly<'a> {
    fn new(finite: &'a Finite, coins: &mut dyn Coins) -> Self {
        let n = finite.code.servers();

        // The empty set of blocks has no queries, and each other set's follow those of the set before.
        let mut first_places = vec![0];
        let mut count = 0;
        for blocks in 1..1 << finite.blocks {
            first_places.push(count);
            count += finite.sums_over(blocks);
        }

        let readers = || finite.sets.iter().map(|set| finite.reader(set)).collect();
        Self {
            finite,
            readers: finite.readers.get_or_init(readers),
            fresh: (0..finite.blocks).map(|_| coins.permutation(finite.stripes)).collect(),
            queries: vec![vec![Vec::new(); count]; n],
            places: vec![first_places; n],
            decoder: Decoder::new(n * count),
            outputs: vec![0; finite.code.dimension() * finite.stripes],
        }
    }

    /// Asks for sums over the unwanted blocks `others`. Returns, for each server, those of the sums that
    /// it was not asked for.
    fn ask_unwanted(&mut self, others: BlockSet) -> Vec<Vec<KnownSum>> {
        let finite = self.finite;
        let mut known = vec![Vec::new(); finite.code.servers()];
        for (set, reader) in self.groups(finite.groups_over(others)) {
            let blocks = (0..finite.blocks).filter(|&block| has_block(others, block));
            let sum: StripeSum = blocks.map(|block| self.take(block)).collect();
            let symbols = set.iter().map(|&server| self.ask(server, others, &sum)).collect();
            let values = self.read(&reader.outside_symbols, reader, symbols);
            for (&server, value) in reader.outside.iter().zip(values) {
                known[server].push(KnownSum { sum: sum.clone(), value });
            }
        }
        known
    }

    /// Asks for stripes of the `wanted` block. Unless `others` is empty, each is hidden in one of the `known`
    /// sums over `others`, which the decoder then subtracts.
    fn ask_wanted(&mut self, wanted: usize, others: BlockSet, mut known: Vec<Vec<KnownSum>>) {
        let finite = self.finite;
        let blocks = others | 1 << wanted;
        let field = finite.code.field();
        let difference = Arc::new(Matrix::from_fn(field, 1, 2, |_, j| [1, field.neg(1)][j]));

        for (set, reader) in self.groups(finite.groups_over(blocks)) {
            let coefficient = self.take(wanted);
            let mut symbols = Vec::new();
            for &server in set {
                let symbol = match known[server].pop() {
                    None => self.ask(server, blocks, &[coefficient]),
                    Some(KnownSum { mut sum, value }) => {
                        sum.push(coefficient);
                        let answer = self.ask(server, blocks, &sum);
                        self.decoder.step(difference.clone(), vec![answer, value])[0]
                    }
                };
                symbols.push(symbol);
            }

            let stripe = coefficient % finite.stripes;
            let message = self.read(&reader.message, reader, symbols);
            for (row, value) in message.into_iter().enumerate() {
                self.outputs[row * finite.stripes + stripe] = value;
            }
        }
    }

    /// The sets of servers that `count` groups of sums are asked of, each with its reader.
    fn groups(
        &self,
        count: usize,
    ) -> impl Iterator<Item = (&'a Vec<usize>, &'a SetReader)> + use<'a> {
        let group = self.finite.sets.iter().zip(self.readers);
        itertools::repeat_n(group, count).flatten()
    }

    /// Takes a stripe of `block` that no sum has yet, and returns the number of its coefficient in a query.
    fn take(&mut self, block: usize) -> usize {
        block * self.finite.stripes + self.fresh[block].pop().expect("there are ν^f stripes")
    }

    /// Adds the query for a `sum` over `blocks`. Returns its answer's index among the decoder's values.
    fn ask(&mut self, server: usize, blocks: BlockSet, sum: &[usize]) -> usize {
        let mut query = vec![0; (self.finite.blocks * self.finite.stripes).div_ceil(8)];
        for bit in sum {
            query[bit / 8] |= 1 << (bit % 8);
        }

        let place = self.places[server][blocks];
        self.places[server][blocks] += 1;
        self.queries[server][place] = query;
        server * self.queries[server].len() + place
    }

    /// Applies `map`, one of `reader`'s, to a set's `symbols`. A map may leave some symbols unread, and which
    /// answers those are depends on the wanted block. So all are checked, and no wrong answer goes unnoticed.
    fn read(&mut self, map: &Arc<Matrix>, reader: &SetReader, symbols: Vec<usize>) -> Vec<usize> {
        let syndrome = self.decoder.step(reader.checks.clone(), symbols.clone());
        self.decoder.require_zero(syndrome);
        self.decoder.step(map.clone(), symbols)
    }
}
