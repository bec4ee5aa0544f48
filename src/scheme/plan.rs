//! Plans: linear schemes as data.
//!
//! In each round some servers get one or more queries. For every word and every stripe the client
//! draws a fresh word of the round's mask code, which gives each query a coefficient for each
//! symbol that its server serves. To the wanted word's coefficients it adds the round's selectors.

use std::{ops::Range, sync::Arc};

use super::Traffic;
use crate::{
    code::Code,
    field::{Coefficients, Element, Form},
    matrix::Matrix,
};

#[derive(Clone)]
pub(crate) struct Plan {
    pub stripes: usize,
    /// The blocks that one run fetches.
    pub blocks: usize,
    pub rounds: Vec<Round>,
    /// It is proved to decode without any so many servers. Used only where there are too many
    /// such sets to try.
    pub proven_tolerance: usize,
}

#[derive(Clone)]
pub(crate) struct Round {
    /// Rounds that share their masks' code share the work of certifying it, never the masks.
    pub masks: Arc<Masks>,
    pub selectors: Vec<Selector>,
}

/// The code that a round's masks are drawn from.
pub(crate) struct Masks {
    /// The server that each query goes to. One may get several, or none.
    pub servers: Vec<usize>,
    /// Its columns are, query after query, the symbols that the query's server serves.
    pub generator: Matrix,
    /// The masks of any so many servers are proved to be uniform on a space that holds whatever
    /// the selectors add: for a scalar code, the dual distance less one. Used only where there
    /// are too many sets of servers to try.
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
    /// Selects a stripe of the only block, on a server with one symbol.
    pub fn unit(query: usize, stripe: usize) -> Self {
        Self { block: 0, stripe, query, symbol: 0, value: 1 }
    }
}

impl Masks {
    /// One query to each server of a scalar code.
    pub fn scalar(generator: Matrix, proven_privacy: usize) -> Arc<Self> {
        Arc::new(Self { servers: (0..generator.columns()).collect(), generator, proven_privacy })
    }

    /// The columns of the generator that belong to each query.
    pub fn columns(&self, code: &Code) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |&server: &usize| {
            let start = end;
            end += code.served(server).len();
            start..end
        };
        self.servers.iter().map(next).collect()
    }
}

impl Plan {
    /// A plan that fetches one block and needs every server that it asks.
    pub fn new(stripes: usize, rounds: Vec<Round>) -> Self {
        Self { stripes, blocks: 1, rounds, proven_tolerance: 0 }
    }

    /// Bits wherever they will do. In characteristic 2 a binary matrix has the same rank over
    /// GF(2) as over the field, so the certificate holds for masks drawn from either.
    fn coefficients(&self, code: &Code) -> Coefficients {
        let binary = |round: &Round| {
            round.masks.generator.is_binary() && round.selectors.iter().all(|s| s.value <= 1)
        };
        if code.field().characteristic() == 2 && self.rounds.iter().all(binary) {
            Coefficients::Bits
        } else {
            Coefficients::Field
        }
    }

    pub fn traffic(&self, code: &Code) -> Traffic {
        let mut queries = vec![0; code.servers()];
        for &server in self.rounds.iter().flat_map(|round| &round.masks.servers) {
            queries[server] += 1;
        }
        let form = Form::new(self.coefficients(code), self.stripes);
        Traffic { form, queries, blocks: self.blocks, mean_queries: None }
    }
}
