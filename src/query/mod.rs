//! The ways to write the query matrix `Q` for a server, and the bytes that each takes on the wire.
//!
//! An [`Encoding`] describes a query: the form of its coefficients, its fold, and the [`Kind`] of thing
//! that is sent for them. Each kind has a file here. `docs/protocol.md` gives the same byte for byte.

pub(crate) mod buckets;
mod dense;
pub(crate) mod grid;
mod kind;
pub mod point;
mod spread;

use std::ops::Range;

pub use buckets::MAX_BUCKETS;
use buckets::TABLES;
pub use grid::MAX_SEEDS;
use kind::Codec;
pub use kind::{Kind, Queries, Traits, kinds};

use crate::{
    error::{Result, ensure},
    field::{Coefficients, Field, Form},
};

/// The most words in a fold.
pub const MAX_FOLD: usize = 1024;

/// The rows that one query covers: one shard of one part of a share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent {
    /// The number of words held.
    pub words: usize,
    /// The number of rows in each word.
    pub symbols: usize,
    /// The length of a row.
    pub row_bytes: usize,
}

/// The words that `shard` holds, when `words` are cut into `shards`.
pub(crate) fn shard_words(words: usize, shards: usize, shard: usize) -> Range<usize> {
    let start = |shard: usize| (words as u128 * shard as u128 / shards as u128) as usize;
    start(shard)..start(shard + 1)
}

/// The coefficients that a query stands for: one for each stripe of each symbol of each fold.
struct Vector<'a> {
    field: &'a Field,
    coefficients: Coefficients,
    folds: usize,
    symbols: usize,
    stripes: usize,
}

impl Vector<'_> {
    /// The coefficients of each fold.
    fn stride(&self) -> usize {
        self.symbols.saturating_mul(self.stripes)
    }

    /// The number of coefficients.
    fn length(&self) -> usize {
        self.folds.saturating_mul(self.stride())
    }

    /// The length of the coefficients as a dense query.
    fn bytes(&self) -> usize {
        self.coefficients.bytes(self.field, self.length().min(usize::MAX / 2))
    }
}

/// How a query is written. Sizes saturate, since a stranger may choose every factor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Encoding {
    /// The coefficients, once they are expanded.
    pub form: Form,
    /// The adjacent words that share their coefficients. Each gives a piece of the answer.
    pub fold: usize,
    /// What is sent in place of the coefficients.
    pub kind: Kind,
}

impl From<Form> for Encoding {
    fn from(form: Form) -> Self {
        Self { form, fold: 1, kind: Kind::Dense }
    }
}

impl Encoding {
    /// Whether this is dense and unfolded, which every release of the server takes.
    pub fn is_plain(&self) -> bool {
        *self == self.form.into()
    }

    /// Refuses a kind that does not go with the form or the fold.
    pub fn check(&self) -> Result<()> {
        let Traits { queries, keys, buckets, .. } = self.kind.traits();
        ensure!(
            keys == 0 || self.form.coefficients == Coefficients::Bits,
            Invalid,
            "{queries} keys expand to bits: add coefficients=bits"
        );
        ensure!(buckets.is_none() || self.fold == 1, Invalid, "buckets go with no fold");
        Ok(())
    }

    fn vector<'a>(&self, field: &'a Field, extent: Extent) -> Vector<'a> {
        let Form { coefficients, stripes, .. } = self.form;
        let folds = extent.words.div_ceil(self.fold);
        Vector { field, coefficients, folds, symbols: extent.symbols, stripes }
    }

    /// The number of coefficients that a query on `extent` stands for. The last fold is filled with
    /// words of zeros.
    pub fn coefficients(&self, extent: Extent) -> usize {
        let folds = extent.words.div_ceil(self.fold);
        folds.saturating_mul(extent.symbols).saturating_mul(self.form.stripes)
    }

    /// The length of a query as it is sent.
    pub fn query_bytes(&self, field: &Field, extent: Extent) -> usize {
        self.kind.with(|codec| codec.query_bytes(&self.vector(field, extent)))
    }

    /// What a query counts for against a server's limits: its length, or what it expands to.
    pub fn charge(&self, field: &Field, extent: Extent) -> usize {
        let expanded = self.vector(field, extent).bytes().saturating_mul(self.kind.traits().keys);
        expanded.max(self.query_bytes(field, extent))
    }

    /// The cost of expanding one query's keys, as the bytes of share that a bit query gets through in
    /// that time.
    pub fn expansion_work(&self, field: &Field, extent: Extent) -> u64 {
        self.kind.with(|codec| codec.expansion_work(&self.vector(field, extent)))
    }

    /// The number of pieces in an answer.
    pub fn sums(&self) -> usize {
        self.kind.traits().buckets.map_or(self.fold, |buckets| buckets.saturating_mul(TABLES))
    }

    /// The length of an answer.
    pub fn answer_bytes(&self, field: &Field, row_bytes: usize) -> usize {
        self.form.piece_bytes(field, row_bytes).saturating_mul(self.sums())
    }

    /// Checks one `query` as it is sent.
    pub fn validate(&self, field: &Field, extent: Extent, query: &[u8]) -> Result<()> {
        let expected = self.query_bytes(field, extent);
        let found = query.len();
        self.check()?;
        ensure!(found == expected, Invalid, "it takes {expected} bytes, not {found}");
        self.kind.with(|codec| codec.validate(&self.vector(field, extent), query))
    }

    /// The bits that a valid `query` stands for, if it is made of keys.
    pub fn expand(&self, field: &Field, extent: Extent, query: &[u8]) -> Option<Vec<u8>> {
        if !self.kind.has_keys() {
            return None;
        }
        let mut bits = vec![0; self.vector(field, extent).bytes()];
        self.expand_into(field, extent, query, &mut bits);
        Some(bits)
    }

    /// Overwrites `bits` with what the keys of a valid `query` stand for. `bits` is as long as a dense query.
    pub fn expand_into(&self, field: &Field, extent: Extent, query: &[u8], bits: &mut [u8]) {
        self.kind.with(|codec| codec.expand(&self.vector(field, extent), query, bits));
    }

    /// The number of summands, of about equal work, that a long expansion can be cut into.
    pub(crate) fn summands(&self, field: &Field, extent: Extent) -> usize {
        self.kind.with(|codec| codec.summands(&self.vector(field, extent)))
    }

    /// Adds some `summands` of a valid `query` to `bits`. All of them add up to its expansion.
    pub(crate) fn add_summands(
        &self,
        field: &Field,
        extent: Extent,
        query: &[u8],
        summands: Range<usize>,
        bits: &mut [u8],
    ) {
        self.kind
            .with(|codec| codec.add_summands(&self.vector(field, extent), query, summands, bits));
    }
}
