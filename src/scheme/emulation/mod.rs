//! The privacy of a protocol for `k` replicas, on a k-server PIR code that stores far less than `k` copies.
//!
//! Vardy and Yaakobi, "Private Information Retrieval Without Storage Overhead: Coding Instead of
//! Replication", Theorems 1 and 2. Each row of a word's message, which they call a *part*, follows from `k`
//! disjoint recovery sets of servers. Each set plays one replica: all its servers get that replica's
//! query, and since answers are linear, theirs sum to the replica's.
//!
//! One emulation fetches one part, and hides which only from single servers: two that compare
//! queries see whether they share a set. A lookup therefore fetches every part of its word, with
//! fresh randomness for each. The sets are then no secret, so `t` servers see no more than `t`
//! replicas would, and which answers are read does not depend on the word.
//!
//! Where a block is one part, the emulation on two replicas runs once, as a plan of `one_row`.

mod replicated;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use itertools::{Itertools, iproduct};
pub(crate) use replicated::{KServer, Replicated, TwoServer};

use super::{Coins, Decoder, Design, Draw, Protocol, Scheme, Sent, Setting, Traffic, one_row};
use crate::{
    code::{Code, pir::Recovery},
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "emulation-2",
        source: "Vardy, Yaakobi, Theorem 1, on two replicas",
        design: on_two_replicas,
    },
    Scheme {
        name: "emulation-k",
        source: "Vardy, Yaakobi, Theorem 1, on k replicas",
        design: on_k_replicas,
    },
];

/// Emulates the two-server protocol: for one row where blocks are single rows, and otherwise for a whole word.
fn on_two_replicas(setting: &Setting) -> Result<Design> {
    let by_word = design(setting, TwoServer::new(setting.code.field()))?;
    Ok(one_row::design(setting, one_row::all_others).unwrap_or(by_word))
}

/// Emulates as many replicas as the code has recovery sets.
fn on_k_replicas(setting: &Setting) -> Result<Design> {
    let sets = recovery(setting.code)?.sets();
    design(setting, KServer::new(setting.code.field(), sets, setting.collude)?)
}

fn design(setting: &Setting, protocol: impl Replicated + 'static) -> Result<Design> {
    Ok(Design::Protocol(Box::new(Emulation::new(setting, protocol)?)))
}

fn recovery(code: &Code) -> Result<&Recovery> {
    code.structure().ok_or_else(|| {
        error!(Unsupported, "it needs a code with disjoint recovery sets, such as pir:s=5,sets=4")
    })
}

/// A replicated protocol on a code with at least as many recovery sets as it has replicas.
pub(crate) struct Emulation<P> {
    protocol: P,
    code: Code,
    words: usize,
}

/// The queries that fetch one part of a word, and the matrix that decodes their answers.
pub(crate) struct PartDraw {
    /// For each server, a query for each of its symbols.
    pub queries: Sent,
    /// The matrix that gives the part's stripes from the answers, taken server after server.
    pub decoding: Matrix,
}

impl<P: Replicated> Emulation<P> {
    pub fn new(setting: &Setting, protocol: P) -> Result<Self> {
        let sets = recovery(setting.code)?.sets();
        let replicas = protocol.reconstruction().columns();
        ensure!(replicas <= sets, Unsupported, "it needs {replicas} recovery sets, not {sets}");
        ensure!(
            setting.collude <= protocol.privacy(),
            Unsupported,
            "the largest t that its protocol gives is {}",
            protocol.privacy()
        );
        Ok(Self { protocol, code: setting.code.clone(), words: setting.words })
    }

    /// The number of symbols of a word on each server.
    fn width(&self) -> usize {
        self.code.served(0).len()
    }

    /// Draws the queries that fetch `part` of `word`. No single server learns anything of either.
    pub fn draw_part(&self, part: usize, word: usize, coins: &mut dyn Coins) -> PartDraw {
        let field = self.code.field();
        let width = self.width();
        let form = self.protocol.form();
        let sets = &recovery(&self.code).expect("`new` has checked the code").0[part];
        let reconstruction = self.protocol.reconstruction();
        let replica_queries = self.protocol.queries(self.words, word, coins);

        // The replicas' queries may be distributed differently, so the sets are given their roles at random.
        // A server in no set plays along with the first set, and its answer is not read.
        let roles = coins.permutation(reconstruction.columns());
        let mut role_of = vec![roles[0]; self.code.servers()];
        let mut decoding = Matrix::zero(field, form.stripes, role_of.len() * width);
        for (set, &role) in sets.iter().zip(&roles) {
            for (term, stripe) in iproduct!(set, 0..form.stripes) {
                role_of[term.server] = role;
                decoding[(stripe, term.server * width + term.symbol)] =
                    field.mul(term.scale, reconstruction[(stripe, role)]);
            }
        }

        let by_role = replica_queries.iter().map(|query| self.for_each_symbol(query)).collect_vec();
        let queries = role_of.iter().map(|&role| by_role[role].clone()).collect();
        PartDraw { queries, decoding }
    }

    /// Turns a replica's `query` into one for each of a server's symbols, which reads that symbol alone.
    fn for_each_symbol(&self, query: &[Element]) -> Vec<Vec<u8>> {
        let width = self.width();
        let form = self.protocol.form();
        let mut queries = Vec::new();
        for symbol in 0..width {
            let mut spread = vec![0; query.len() * width];
            let places = spread.chunks_mut(form.stripes).skip(symbol).step_by(width);
            for (place, of_word) in places.zip(query.chunks(form.stripes)) {
                place.copy_from_slice(of_word);
            }
            queries.push(form.coefficients.encode(self.code.field(), &spread));
        }
        queries
    }
}

impl<P: Replicated> Protocol for Emulation<P> {
    fn traffic(&self) -> Traffic {
        let queries = vec![self.code.dimension() * self.width(); self.code.servers()];
        Traffic { form: self.protocol.form(), queries, blocks: 1, is_one_row: false }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let parts = self.code.dimension();
        let servers = self.code.servers();
        let width = self.width();
        let mut queries = vec![Vec::new(); servers];
        let mut decoder = Decoder::new(servers * parts * width);
        let mut outputs = Vec::new();
        for part in 0..parts {
            let draw = self.draw_part(part, wanted[0], coins);
            for (to_server, for_part) in queries.iter_mut().zip(draw.queries) {
                to_server.extend(for_part);
            }

            // Each server answers part after part, with an answer for each of its symbols.
            let answers = iproduct!(0..servers, 0..width)
                .map(|(server, symbol)| (server * parts + part) * width + symbol);
            outputs.extend(decoder.step(draw.decoding, answers.collect()));
        }
        Draw { queries, decoder: Arc::new(decoder.with_outputs(outputs)) }
    }
}
