//! Schemes: ways to fetch a block so that no t servers learn which.
//!
//! A client picks one for each lookup, and a [`Survey`] shows what it has to pick from.
//!
//! Most schemes are linear: each query is a random mask, to which a selector is added at the wanted
//! word. Such a scheme is written down as data, a *plan*. Before a plan is used, rank computations
//! show that it decodes and that it is private. The few other schemes rest on their papers' proofs.

// A lookup passes through these modules in order:
//
// 1. `choice` asks each scheme for its `Design` in the lookup's `Setting`, and ranks them by the
//    costs that `traffic` works out.
// 2. `certificate` checks the best `Plan`, and derives its `Decoder`.
// 3. `retrieval` draws the queries: dense ones in `executor`, and all others in `kinds`.
//
// The schemes themselves are the modules that `schemes` lists.

mod certificate;
mod choice;
mod coins;
mod decoder;
pub(crate) mod dorkson;
pub(crate) mod emulation;
mod executor;
mod kinds;
pub(crate) mod kumar;
mod limits;
pub(crate) mod martinez_penas;
mod one_row;
mod plan;
#[cfg(test)]
mod proofs;
mod protocol;
mod refusal;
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
mod traffic;

pub use crate::query::Queries;
pub(crate) use choice::{choose, favours_row_blocks};
pub(crate) use coins::Coins;
pub(crate) use decoder::{Decoded, Decoder};
pub(crate) use kinds::Allowed;
pub(crate) use limits::MAX_STRIPES;
/// An older name for [`CodedNetwork`].
pub use martinez_penas::CodedNetwork as Network;
pub use martinez_penas::CodedNetwork;
pub(crate) use plan::{Masks, Plan, Round, Selector};
pub(crate) use protocol::{Draw, Protocol, Sent};
pub(crate) use retrieval::{Retrieval, Run};
pub use survey::{Fraction, Offer, Survey, Workload};
pub(crate) use traffic::{Cost, Rate, Traffic};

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
        Self {
            code,
            collude: 1,
            tolerate: 0,
            words,
            row_bytes,
            wanted: 1,
            allowed: Allowed::PLAIN,
            has_row_blocks: false,
            reach: Reach::default(),
        }
    }

    /// Refuses what no scheme could meet. After this check a design may count on t + F being at most n.
    fn check(&self) -> Result<()> {
        ensure!(self.collude > 0, Invalid, "t must be at least 1: a lookup is always private");
        self.allowed.asked.check(self)?;
        if self.collude.saturating_add(self.tolerate) > self.code.servers() {
            return Err(refusal::no_scheme(self));
        }
        Ok(())
    }

    /// This setting with every `fold` adjacent words counted as one word. Each shard is folded on its own.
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

    /// Whether so many shares are absent that a scheme must leave servers out.
    fn is_short_of_servers(&self) -> bool {
        self.reach.absent.len() > self.reach.slack
    }

    /// Refuses a t above 1, for a scheme that is private only against single servers.
    fn require_no_collusion(&self) -> Result<()> {
        ensure!(self.collude == 1, Unsupported, "it is private only against single servers");
        Ok(())
    }

    /// Refuses to tolerate faults, for a scheme that has no answer to spare.
    fn require_no_faults(&self) -> Result<()> {
        ensure!(self.tolerate == 0, Unsupported, "it needs every server's answer");
        Ok(())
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
    /// Designs the scheme for a setting. Where the scheme does not apply, it fails quickly and says why.
    pub design: fn(&Setting) -> Result<Design>,
}

/// What a scheme proposes for a setting.
pub(crate) enum Design {
    /// A linear scheme, which is used only once it has passed the certificate.
    Plan(Plan),
    /// A plan whose blocks are the rows of one word, of which a run selects only one.
    Rows(Plan),
    /// A scheme that is no plan. It is private by a proof, which a test confirms by enumerating the
    /// servers' views.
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
