//! Plans: linear schemes as data.
//!
//! In each round some servers get one or more queries. For every word and every stripe the client
//! draws a fresh word of the round's mask code, which gives each query a coefficient for each
//! symbol that its server serves. To the wanted word's coefficients it adds the round's selectors.
//!
//! A round's answers are then the symbols that the selectors picked, plus what the masks picked from
//! all the words, which is called the *interference*. Decoding cancels the interference.

use std::{ops::Range, sync::Arc};

use itertools::Itertools;

use super::Traffic;
use crate::{
    code::Code,
    field::{Coefficients, Element, Field, Form},
    matrix::{Cover, Matrix},
};

/// A linear scheme as data: the stripes that rows are cut into, and the rounds of queries.
#[derive(Clone)]
pub(crate) struct Plan {
    pub stripes: usize,
    /// The number of blocks that one run fetches.
    pub blocks: usize,
    pub rounds: Vec<Round>,
    /// The number of servers, whichever they are, that the plan is proved to decode without. Used
    /// only where there are too many such sets to try.
    pub proven_tolerance: usize,
    /// The number of sets of servers that the scheme takes in turn. This plan asks one of them.
    pub sets: usize,
}

/// One round of a plan: the masks that hide its queries, and the selectors that are added to them.
#[derive(Clone)]
pub(crate) struct Round {
    /// The code of the round's masks. Rounds that share it share the work of certifying it, never the masks.
    pub masks: Arc<Masks>,
    pub selectors: Vec<Selector>,
}

/// The code that a round's masks are drawn from.
pub(crate) struct Masks {
    /// The server that each query goes to. One may get several, or none.
    pub servers: Vec<usize>,
    /// The code's generator. Its columns are, query after query, the symbols that the query's server serves.
    pub generator: Matrix,
    /// The t that these masks are proved private against: what any t servers see of a mask is uniform
    /// on a space that holds whatever the selectors add. For a scalar code it is the dual distance less
    /// one. Used only where there are too many sets of servers to try.
    pub proven_privacy: usize,
}

/// Adds `value` to one coefficient of one query, in the word of a wanted block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Selector {
    /// Which of the run's blocks.
    pub block: usize,
    pub stripe: usize,
    /// Which of the round's queries.
    pub query: usize,
    /// Which of the symbols that the query's server serves.
    pub symbol: usize,
    pub value: Element,
}

impl Selector {
    /// The selector that adds 1 to `query` at `stripe`, for the first block and the server's first symbol.
    pub fn unit(query: usize, stripe: usize) -> Self {
        Self { block: 0, stripe, query, symbol: 0, value: 1 }
    }
}

impl Round {
    /// The round that selects every symbol of `servers`. `masks` must come from
    /// [`Masks::by_symbol`], unless each server has one symbol.
    pub fn selecting(masks: &Arc<Masks>, servers: &[usize]) -> Self {
        let mut selectors = Vec::new();
        for &server in servers {
            for (symbol, query) in masks.queries_to(server).enumerate() {
                selectors.push(Selector { symbol, ..Selector::unit(query, 0) });
            }
        }
        Self { masks: masks.clone(), selectors }
    }

    /// The most blocks that this round selects in one stripe, and at least 1. Each such block takes
    /// point or grid keys of its own.
    pub(super) fn most_blocks(&self) -> usize {
        let selected = self.selectors.iter().map(|s| (s.stripe, s.block)).unique();
        selected.counts_by(|(stripe, _)| stripe).into_values().max().unwrap_or(1)
    }
}

impl Masks {
    /// Splits each query of `by_server` into one for each symbol that its server serves. Each reads
    /// that symbol alone, under its server's mask.
    pub fn by_symbol(by_server: &Self, code: &Code) -> Self {
        let mut servers = Vec::new();
        // For each new column, the column of `by_server` that it copies, or `None` if it is zero.
        let mut sources = Vec::new();
        for (column, &server) in by_server.servers.iter().enumerate() {
            let symbols = code.served(server);
            for read in symbols.clone() {
                servers.push(server);
                sources.extend(symbols.clone().map(|symbol| (symbol == read).then_some(column)));
            }
        }

        let narrow = &by_server.generator;
        let entry = |row, j: usize| sources[j].map_or(0, |column| narrow[(row, column)]);
        let generator = Matrix::from_fn(code.field(), narrow.rows(), sources.len(), entry);
        Self { servers, generator, proven_privacy: by_server.proven_privacy }
    }

    /// Masks for a code with one symbol a server: query `j` goes to server `j`, under
    /// column `j` of `generator`.
    pub fn scalar(generator: Matrix, proven_privacy: usize) -> Arc<Self> {
        Arc::new(Self { servers: (0..generator.columns()).collect(), generator, proven_privacy })
    }

    /// One mask repeated to each of `servers` servers with one symbol each, which is private
    /// against one of them.
    pub fn repetition(field: &Field, servers: usize) -> Arc<Self> {
        Self::scalar(Matrix::from_fn(field, 1, servers, |_, _| 1), 1)
    }

    /// The queries that go to `server`.
    pub(super) fn queries_to(&self, server: usize) -> impl Iterator<Item = usize> {
        self.servers.iter().positions(move |&asked| asked == server)
    }

    /// The columns of the generator that belong to each query.
    pub fn columns(&self, code: &Code) -> Vec<Range<usize>> {
        let mut columns = Vec::with_capacity(self.servers.len());
        let mut start = 0;
        for &server in &self.servers {
            let end = start + code.served(server).len();
            columns.push(start..end);
            start = end;
        }
        columns
    }

    /// The symbol of a stored word that `selector` picks, as a column of `code`'s generator.
    pub(super) fn picked_symbol(&self, selector: &Selector, code: &Code) -> usize {
        code.served(self.servers[selector.query]).start + selector.symbol
    }

    /// A basis of what the masks can add to a round's answers, with a column for each query.
    pub fn interference(&self, code: &Code) -> Matrix {
        let symbols =
            code.generator().select_columns(self.servers.iter().flat_map(|&s| code.served(s)));
        self.generator.summed_star(&symbols, &self.columns(code))
    }
}

impl Plan {
    /// A plan that fetches one block and needs every server that it asks.
    pub fn new(stripes: usize, rounds: Vec<Round>) -> Self {
        Self { stripes, blocks: 1, rounds, proven_tolerance: 0, sets: 1 }
    }

    /// The plan that follows `cover` under `masks`: a round for each erasure pattern, which selects a
    /// symbol from each of its servers, and a stripe for each information set, which those symbols fill.
    pub fn from_cover(cover: &Cover, masks: &Arc<Masks>) -> Self {
        // For each query, the stripes that still need its symbol, as a stack with the lowest on top.
        let mut stripes_at = vec![Vec::new(); masks.servers.len()];
        for (stripe, set) in cover.information_sets.iter().enumerate().rev() {
            for &query in set {
                stripes_at[query].push(stripe);
            }
        }

        let mut rounds = Vec::new();
        for pattern in &cover.patterns {
            let mut selectors = Vec::new();
            for &query in pattern {
                if let Some(stripe) = stripes_at[query].pop() {
                    selectors.push(Selector::unit(query, stripe));
                }
            }
            rounds.push(Round { masks: masks.clone(), selectors });
        }
        Self::new(cover.information_sets.len(), rounds)
    }

    /// The rounds, in groups of neighbours that share the code of their masks.
    pub fn rounds_by_mask_code(&self) -> impl Iterator<Item = &[Round]> {
        self.rounds.chunk_by(|a, b| Arc::ptr_eq(&a.masks, &b.masks))
    }

    /// How the plan's queries are written: as bits wherever those will do. In characteristic 2 a
    /// binary matrix has the same rank over GF(2) as over the field, so the certificate holds for
    /// masks drawn from either.
    pub(super) fn coefficients(&self, code: &Code) -> Coefficients {
        if code.field().characteristic() == 2 && self.is_binary() {
            Coefficients::Bits
        } else {
            Coefficients::Field
        }
    }

    /// Whether every entry of the masks' generators, and every selector's value, is 0 or 1.
    fn is_binary(&self) -> bool {
        let mut selectors = self.rounds.iter().flat_map(|round| &round.selectors);
        self.rounds_by_mask_code().all(|rounds| rounds[0].masks.generator.is_binary())
            && selectors.all(|selector| selector.value <= 1)
    }

    /// What one run of the plan sends to the servers of `code`.
    pub fn traffic(&self, code: &Code) -> Traffic {
        let mut queries = vec![0; code.servers()];
        for &server in self.rounds.iter().flat_map(|round| &round.masks.servers) {
            queries[server] += 1;
        }
        let form = Form::new(self.coefficients(code), self.stripes);
        Traffic { form, queries, blocks: self.blocks, is_one_row: false }
    }
}
