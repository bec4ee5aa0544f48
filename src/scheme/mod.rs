//! Schemes: ways to fetch a block so that no t servers learn which.
//!
//! A client picks one for each lookup, and a [`Survey`] shows what it has to pick from.
//!
//! Most schemes yield a `Plan`, which one routine certifies by rank and one executor runs. The few
//! that randomise in another way implement `Protocol` themselves.

mod certificate;
mod choice;
mod coins;
mod decoder;
pub(crate) mod dorkson;
pub(crate) mod emulation;
mod executor;
mod kinds;
pub(crate) mod kumar;
pub(crate) mod martinez_penas;
mod one_row;
mod plan;
#[cfg(test)]
mod proofs;
mod protocol;
mod retrieval;
pub(crate) mod robust;
pub(crate) mod star;
mod subset;
mod survey;
pub(crate) mod tajeddine;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub use crate::query::Queries;
pub(crate) use choice::{MAX_STRIPES, choose, favours_row_blocks};
pub(crate) use coins::Coins;
pub(crate) use decoder::Decoder;
pub(crate) use kinds::Allowed;
/// An older name for [`CodedNetwork`].
pub use martinez_penas::CodedNetwork as Network;
pub use martinez_penas::CodedNetwork;
pub(crate) use plan::{Masks, Plan, Round, Selector};
pub(crate) use protocol::{Cost, Draw, Protocol, Rate, Traffic};
pub(crate) use retrieval::{Retrieval, Run};
pub use survey::{Fraction, Offer, Survey, Workload};

use crate::{
    code::Code,
    error::{Result, ensure},
    query::shard_words,
};

/// Everything that a scheme may depend on. The key is not among it.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub code: &'a Code,
    /// The t of privacy: no t servers together may learn anything.
    pub collude: usize,
    /// The most servers, whichever they are, that the block must decode without.
    pub tolerate: usize,
    /// The number of words stored.
    pub words: usize,
    pub row_bytes: usize,
    /// The number of blocks to fetch, one for each key.
    pub wanted: usize,
    /// The ways in which the queries may be written.
    pub allowed: Allowed,
    /// Whether a block is one row of a word. A scheme may fetch the whole word all the same.
    pub has_row_blocks: bool,
    pub reach: Reach<'a>,
}

/// The servers that a lookup can ask.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reach<'a> {
    /// The shares that no working server holds.
    pub absent: &'a [usize],
    /// How many of the `absent` shares a scheme may still ask, counting each as a fault.
    pub slack: usize,
    /// Picks among sets of servers that cost the same. It is drawn before any key is looked at.
    pub turn: usize,
}

impl<'a> Setting<'a> {
    /// The plainest setting for `words` words on `code`: one block, by dense queries, at t = 1, with
    /// all servers up.
    pub fn new(code: &'a Code, words: usize, row_bytes: usize) -> Self {
        let allowed = Allowed::PLAIN;
        let reach = Reach::default();
        Self {
            code,
            collude: 1,
            tolerate: 0,
            words,
            row_bytes,
            wanted: 1,
            allowed,
            has_row_blocks: false,
            reach,
        }
    }

    /// The table as a scheme sees it when each `fold` of words is one. Each shard is folded on its own.
    fn folded(&self, fold: usize) -> Self {
        let shards = self.allowed.shards;
        let folds =
            (0..shards).map(|shard| shard_words(self.words, shards, shard).len().div_ceil(fold));
        Self { words: folds.sum(), ..*self }
    }

    /// The shares that can be asked, in order.
    pub fn present(&self) -> Vec<usize> {
        (0..self.code.servers()).filter(|share| !self.reach.absent.contains(share)).collect()
    }

    /// Refuses a code that is not one block to a word and one symbol to a server.
    pub fn require_scalar(&self) -> Result<()> {
        ensure!(
            self.code.is_scalar() && self.code.blocks_per_word() == 1,
            Unsupported,
            "it needs a code with one symbol of one block on each server"
        );
        Ok(())
    }
}

/// A named way to retrieve.
pub(crate) struct Scheme {
    pub name: &'static str,
    /// Where the scheme is proved.
    pub source: &'static str,
    /// Fails quickly, saying why, where the scheme does not apply.
    pub design: fn(&Setting) -> Result<Design>,
}

/// What a scheme proposes for a setting.
pub(crate) enum Design {
    /// Used only once it is certified.
    Plan(Plan),
    /// A plan whose blocks are the rows of one word, of which a run selects only one.
    Rows(Plan),
    /// Private by a proof, which a test confirms by enumerating the servers' views.
    Protocol(Box<dyn Protocol>),
}

/// Every scheme. Of two that cost the same, the earlier is the default.
pub(crate) fn schemes() -> impl Iterator<Item = &'static Scheme> {
    [
        subset::SCHEMES,
        one_row::SCHEMES,
        star::SCHEMES,
        martinez_penas::SCHEMES,
        dorkson::SCHEMES,
        kumar::SCHEMES,
        tajeddine::SCHEMES,
        emulation::SCHEMES,
        robust::SCHEMES,
    ]
    .into_iter()
    .flatten()
}

/// The schemes that may leave servers out.
fn partial_schemes() -> impl Iterator<Item = &'static Scheme> {
    [subset::SCHEMES, dorkson::SCHEMES, tajeddine::SCHEMES, one_row::SCHEMES].into_iter().flatten()
}
