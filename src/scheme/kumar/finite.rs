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
    scheme::{Coins, Decoder, Draw, MAX_STRIPES, Protocol, Setting, Traffic},
};

/// Protocol 1 on one code, for a table of `blocks` blocks.
pub(crate) struct Finite {
    code: Code,
    blocks: usize,
    stripes: usize,
    /// The rows of the paper's PIR achievable rate matrix.
    sets: Vec<Vec<usize>>,
    kappa: usize,
    /// Left until a query is drawn, as most designs are only priced.
    readers: OnceLock<Vec<Reader>>,
}

/// What follows from a word's symbols on one set of servers.
struct Reader {
    message: Arc<Matrix>,
    /// The servers outside the set, and their symbols.
    others: (Vec<usize>, Arc<Matrix>),
    checks: Arc<Matrix>,
}

/// A sum of one stripe from each of some blocks, as the coefficients that are 1.
type Sum = Vec<usize>;

impl Finite {
    pub fn new(setting: &Setting) -> Result<Self> {
        let cover = plain_cover(setting)?;
        let servers = 0..setting.code.servers();
        let rest =
            |pattern: &Vec<usize>| servers.clone().filter(|j| !pattern.contains(j)).collect();
        let sets = cover.information_sets.iter().cloned().chain(cover.patterns.iter().map(rest));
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

    /// The number of sums that each server gets over any one set of `blocks` blocks.
    fn sums(&self, blocks: usize) -> usize {
        let kappa = self.kappa;
        let spare = self.sets.len() - self.kappa;
        kappa.pow((self.blocks + 1 - blocks) as u32) * spare.pow(blocks as u32 - 1)
    }

    fn reader(&self, set: &[usize]) -> Reader {
        let symbols = self.code.generator().transpose();
        let known = symbols.select_rows(set.iter().copied());
        let message = known.left_inverse().expect("the set holds an information set");
        let others = (0..self.code.servers()).filter(|j| !set.contains(j)).collect_vec();
        let encoder = &symbols.select_rows(others.iter().copied()) * &message;
        let checks = known.transpose().kernel().into();
        Reader { message: message.into(), others: (others, encoder.into()), checks }
    }
}

impl Protocol for Finite {
    fn traffic(&self) -> Traffic {
        let queries =
            (1usize..1 << self.blocks).map(|of| self.sums(of.count_ones() as usize)).sum();
        Traffic {
            form: Form::new(Coefficients::Bits, self.stripes),
            queries: vec![queries; self.code.servers()],
            blocks: 1,
            is_one_row: false,
        }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let mut run = Run::new(self, coins);
        for others in (0..1 << self.blocks).filter(|others| others >> wanted[0] & 1 == 0) {
            let known = run.ask_unwanted(others);
            run.ask_wanted(wanted[0], others, known);
        }
        Draw { queries: run.queries, decoder: run.decoder.with_outputs(run.outputs).into() }
    }
}

/// One lookup's queries and decoder, as they are put together. A set of blocks is a bit mask.
struct Run<'a> {
    finite: &'a Finite,
    readers: &'a [Reader],
    /// For each block, the stripes not yet used, in their secret order.
    fresh: Vec<Vec<usize>>,
    /// A server's queries are ordered by their set of blocks, which is the same whichever is wanted.
    queries: Vec<Vec<Vec<u8>>>,
    /// For each server and set of blocks, the next free place among the server's queries.
    places: Vec<Vec<usize>>,
    decoder: Decoder,
    outputs: Vec<usize>,
}

impl<'a> Run<'a> {
    fn new(finite: &'a Finite, coins: &mut dyn Coins) -> Self {
        let n = finite.code.servers();
        let blocks = finite.blocks;
        let mut places = vec![0];
        let mut count = 0;
        for of in 1usize..1 << blocks {
            places.push(count);
            count += finite.sums(of.count_ones() as usize);
        }
        let readers = || finite.sets.iter().map(|set| finite.reader(set)).collect();
        Self {
            finite,
            readers: finite.readers.get_or_init(readers),
            fresh: (0..blocks).map(|_| coins.permutation(finite.stripes)).collect(),
            queries: vec![vec![Vec::new(); count]; n],
            places: vec![places; n],
            decoder: Decoder::new(n * count),
            outputs: vec![0; finite.code.dimension() * finite.stripes],
        }
    }

    /// Asks for sums over `others`. Returns for each server the sums that it was not asked for,
    /// and the decoder's value of each there.
    fn ask_unwanted(&mut self, others: usize) -> Vec<Vec<(Sum, usize)>> {
        let finite = self.finite;
        let mut known = vec![Vec::new(); finite.code.servers()];
        let size = others.count_ones() as usize;
        let groups = if size == 0 { 0 } else { finite.sums(size) / finite.kappa };
        for (set, reader) in self.groups(groups) {
            let blocks = (0..finite.blocks).filter(|block| others >> block & 1 == 1);
            let sum: Sum = blocks.map(|block| self.take(block)).collect();
            let symbols = set.iter().map(|&server| self.ask(server, others, &sum)).collect();
            let values = self.read(&reader.others.1, reader, symbols);
            for (&server, value) in reader.others.0.iter().zip(values) {
                known[server].push((sum.clone(), value));
            }
        }
        known
    }

    /// Asks for stripes of the wanted block, each behind a known sum unless `others` is empty.
    fn ask_wanted(&mut self, wanted: usize, others: usize, mut known: Vec<Vec<(Sum, usize)>>) {
        let finite = self.finite;
        let blocks = others | 1 << wanted;
        let field = finite.code.field();
        let difference = Arc::new(Matrix::from_fn(field, 1, 2, |_, j| [1, field.neg(1)][j]));
        for (set, reader) in self.groups(finite.sums(blocks.count_ones() as usize) / finite.kappa) {
            let piece = self.take(wanted);
            let symbol = |&server: &usize| match known[server].pop() {
                None => self.ask(server, blocks, &[piece]),
                Some((mut sum, value)) => {
                    sum.push(piece);
                    let answer = self.ask(server, blocks, &sum);
                    self.decoder.step(difference.clone(), vec![answer, value])[0]
                }
            };
            let symbols = set.iter().map(symbol).collect();
            for (row, value) in self.read(&reader.message, reader, symbols).into_iter().enumerate()
            {
                self.outputs[row * finite.stripes + piece % finite.stripes] = value;
            }
        }
    }

    /// Every set with its reader, `count` times over.
    fn groups(&self, count: usize) -> impl Iterator<Item = (&'a Vec<usize>, &'a Reader)> + use<'a> {
        let group = self.finite.sets.iter().zip(self.readers);
        itertools::repeat_n(group, count).flatten()
    }

    /// The coefficient of a stripe of this block that no sum has yet.
    fn take(&mut self, block: usize) -> usize {
        block * self.finite.stripes + self.fresh[block].pop().expect("there are ν^f stripes")
    }

    /// Adds a query, and returns the decoder's value for its answer.
    fn ask(&mut self, server: usize, blocks: usize, sum: &[usize]) -> usize {
        let mut query = vec![0; (self.finite.blocks * self.finite.stripes).div_ceil(8)];
        sum.iter().for_each(|bit| query[bit / 8] |= 1 << (bit % 8));
        let place = self.places[server][blocks];
        self.places[server][blocks] += 1;
        self.queries[server][place] = query;
        server * self.queries[server].len() + place
    }

    /// Applies one of a reader's maps. Which answers it skips depends on the wanted block, so those
    /// are checked: no wrong answer may go unnoticed.
    fn read(&mut self, map: &Arc<Matrix>, reader: &Reader, symbols: Vec<usize>) -> Vec<usize> {
        let syndrome = self.decoder.step(reader.checks.clone(), symbols.clone());
        self.decoder.require_zero(syndrome);
        self.decoder.step(map.clone(), symbols)
    }
}
