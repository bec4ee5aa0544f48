//! Prices a lookup, in bytes sent and received, for each shape that a build might give a table.

use crate::{
    code::Code,
    error::Result,
    field::Packing,
    query::{Encoding, Queries},
    scheme::{self, Allowed, Retrieval, Setting, Traffic},
    table::{Layer, Layout},
};

/// A middling classic table, on which to ask for the default scheme before the real shape is known.
const TYPICAL_CLASSIC: Shape = Shape { parts: 1, words: 1024, row_bytes: 512 };
/// A middling compact table, which has more words.
const TYPICAL_COMPACT: Shape = Shape { words: 1 << 14, ..TYPICAL_CLASSIC };

/// The size of a layer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    /// The number of parts.
    pub parts: usize,
    /// The number of words in each part.
    pub words: usize,
    /// The length of a row.
    pub row_bytes: usize,
}

impl Shape {
    pub(super) fn of(layer: &Layer) -> Self {
        Self { parts: layer.parts.len(), words: layer.words, row_bytes: layer.row_bytes }
    }
}

/// The bytes that one lookup sends and receives, and the scheme that it uses.
#[derive(Clone)]
pub(super) struct Price {
    pub scheme: &'static str,
    pub bytes_up: u64,
    pub bytes_down: u64,
    pub traffic: Traffic,
    pub encoding: Encoding,
}

/// The bytes that one lookup sends and receives.
pub(super) struct Transfer {
    up: u64,
    down: u64,
}

impl Transfer {
    pub fn total(&self) -> u64 {
        self.up + self.down
    }
}

/// The lookups that a table is shaped for.
#[derive(Clone, Copy)]
pub(super) struct Lookups<'a> {
    pub code: &'a Code,
    pub layout: Layout,
    pub collude: usize,
    pub shards: usize,
    /// Whether each row of a word is a block of its own.
    pub has_row_blocks: bool,
}

/// Whether a build makes each row of a word a block of its own.
pub fn has_row_blocks(code: &Code, layout: Layout, collude: usize) -> bool {
    layout == Layout::Compact && scheme::favours_row_blocks(code, collude)
}

impl<'a> Lookups<'a> {
    pub fn new(code: &'a Code, layout: Layout, collude: usize, shards: usize) -> Self {
        Self {
            code,
            layout,
            collude,
            shards,
            has_row_blocks: has_row_blocks(code, layout, collude),
        }
    }

    pub fn block_rows(&self) -> usize {
        if self.has_row_blocks { 1 } else { self.code.block_rows() }
    }

    pub fn blocks_per_word(&self) -> usize {
        self.code.dimension() / self.block_rows()
    }

    /// The bytes that a block holds, its seal included, when rows have `row_bytes` bytes.
    pub fn block_bytes(&self, row_bytes: usize) -> usize {
        Packing::new(self.code.field()).capacity(self.block_rows() * row_bytes)
    }

    /// The price of a lookup in a table of `shape` by the default scheme, as a client would do it.
    pub fn price(&self, shape: Shape) -> Result<Price> {
        self.choose(shape, Allowed::new(Queries::Auto, self.layout.most_fold(), self.shards))
    }

    /// The price of a lookup by the scheme that `shape` should be tuned for. A classic table is shaped
    /// for the dense queries of every release, and a compact one gains nothing from needing folds.
    pub fn aim(&self, shape: Shape) -> Result<Price> {
        match self.layout {
            Layout::Classic => self.choose(shape, Allowed::PLAIN),
            Layout::Compact => self.choose(shape, Allowed::new(Queries::Auto, 1, self.shards)),
        }
    }

    /// [`Self::aim`] on a typical shape, before the real one is known. Point or grid queries pay only on a
    /// table of many words.
    pub fn first_aim(&self) -> Result<Price> {
        if self.layout == Layout::Compact
            && let Ok(price) = self.aim(TYPICAL_COMPACT)
            && price.has_short_queries()
        {
            return Ok(price);
        }
        self.aim(TYPICAL_CLASSIC)
    }

    fn choose(&self, shape: Shape, allowed: Allowed) -> Result<Price> {
        let Retrieval { scheme, traffic, encoding, .. } =
            scheme::choose(&self.setting(shape, allowed), None)?;
        let price = Price { scheme: scheme.name, bytes_up: 0, bytes_down: 0, traffic, encoding };
        let Transfer { up, down } = self.transfer(&price, shape);
        Ok(Price { bytes_up: up, bytes_down: down, ..price })
    }

    /// The bytes up and down that the scheme of `model` would take in a table of `shape`.
    pub fn transfer(&self, model: &Price, shape: Shape) -> Transfer {
        let traffic = &model.traffic;
        if self.layout == Layout::Classic && model.encoding.is_plain() {
            let cost = traffic.cost(&self.setting(shape, Allowed::PLAIN));
            return Transfer { up: cost.bytes_up, down: cost.bytes_down * self.shards as u64 };
        }

        let setting = self.setting(shape, Allowed::new(Queries::Auto, 1, self.shards));
        let encoding = traffic.least([traffic.form.into(), model.encoding], &setting);
        let cost = traffic.cost_as(encoding, &setting);
        let parts = shape.parts as u64;
        Transfer { up: cost.bytes_up * parts, down: cost.bytes_down * parts }
    }

    fn setting(&self, shape: Shape, allowed: Allowed) -> Setting<'_> {
        let Shape { words, row_bytes, .. } = shape;
        let Self { code, collude, has_row_blocks, .. } = *self;
        Setting { collude, allowed, has_row_blocks, ..Setting::new(code, words, row_bytes) }
    }
}

impl Price {
    /// Whether `other` sends the same queries, of the same kind.
    pub fn is_sent_as(&self, other: &Self) -> bool {
        (&self.traffic, self.encoding.kind) == (&other.traffic, other.encoding.kind)
    }

    pub fn bytes(&self) -> u64 {
        self.bytes_up + self.bytes_down
    }

    /// Whether the queries travel as point or grid keys.
    pub fn has_short_queries(&self) -> bool {
        self.encoding.kind.traits().keys > 0
    }
}
