//! Chooses the shape of a table: the one that makes a lookup cheapest without wasting storage.

use std::iter;

use itertools::Itertools;
use rayon::prelude::*;

use super::histogram::Histogram;
use crate::{
    code::Code,
    error::{Result, error},
    scheme::{self, Setting, Traffic},
    table::{
        Digest,
        index::{Index, MAX_SEGMENTS},
        manifest::{self, MAX_BLOCK_BYTES, MAX_BLOCKS},
        merkle,
    },
};

/// The words and row bytes of a middling table, at which to ask for the default scheme.
const TYPICAL_SHAPE: (usize, usize) = (1024, 512);
/// Below so many words, schemes apply that do not carry over to other shapes.
const FEW_WORDS: usize = 64;
/// Not the number of threads, on which the result must not depend.
const CANDIDATES_AT_ONCE: usize = 2;
/// A row size is refused if it would leave the blocks less than one part in so many full.
const MAX_SPARSENESS: u64 = 8;

/// What a layout must hold.
pub(super) struct Contents {
    /// The records as they are stored.
    pub bytes: u64,
    pub records: u64,
    pub input_bytes: u64,
    pub keys: Keys,
}

pub(super) enum Keys {
    Hashed { salt: Digest, histogram: Histogram, heaviest_key: String },
    Positions { record_size: usize },
}

pub(super) struct Layout {
    pub index: Index,
    /// Block `b` holds bytes `bounds[b]..bounds[b + 1]` of the records. Any later ones are empty.
    pub bounds: Vec<u64>,
    pub words: usize,
    pub row_bytes: usize,
}

/// What one lookup moves, with the default scheme against single servers.
pub(super) struct Price {
    pub scheme: &'static str,
    pub bytes_up: u64,
    pub bytes_down: u64,
    traffic: Traffic,
}

impl Contents {
    /// The least payload: what cannot be split between blocks.
    fn heaviest(&self) -> u64 {
        match &self.keys {
            Keys::Hashed { histogram, .. } => histogram.weights().max().unwrap_or(1),
            Keys::Positions { record_size } => *record_size as u64,
        }
    }

    /// The most that all blocks should take: under twice the input, and under 1.5 times the
    /// records of a large table. Files so small that their paths alone break the first are exempt.
    fn budget(&self) -> u64 {
        let budget = self.bytes * if self.records < 500_000 { 190 } else { 145 } / 100;
        let cap = self.input_bytes * 195 / 100;
        if cap < self.bytes { budget } else { budget.min(cap) }
    }

    /// An index whose blocks hold at most `payload`, their bounds, and the payload that they need.
    fn cut(&self, payload: u64) -> Option<(Index, Vec<u64>, u64)> {
        match &self.keys {
            Keys::Hashed { salt, histogram, .. } => {
                let most = MAX_SPARSENESS * self.bytes.div_ceil(payload) + MAX_SEGMENTS as u64;
                let (fences, blocks) = histogram.fences(payload, most.min(MAX_BLOCKS as u64))?;
                let bounds = histogram.bounds(&fences, blocks);
                let fullest = bounds.windows(2).map(|pair| pair[1] - pair[0]).max()?;
                let index = Index::Hash { salt: *salt, fences, blocks_per_segment: blocks };
                Some((index, bounds, fullest))
            }
            &Keys::Positions { record_size } => {
                let records_per_block = (payload / record_size as u64).min(self.records);
                let (full, bytes) = (records_per_block * record_size as u64, self.bytes);
                let blocks = Some(bytes.div_ceil(full)).filter(|&n| n <= MAX_BLOCKS as u64)?;
                let bounds = (0..=blocks).map(|block| bytes.min(block * full)).collect();
                Some((Index::Position { records_per_block, bytes }, bounds, full))
            }
        }
    }
}

pub(super) struct Planner<'a> {
    code: &'a Code,
    shards: usize,
    row_bytes: Option<usize>,
    traffic: Traffic,
}

impl<'a> Planner<'a> {
    /// Refuses whatever can be refused before the input is read.
    pub fn new(code: &'a Code, shards: usize, row_bytes: Option<usize>) -> Result<Self> {
        manifest::check_shards(code, shards)?;
        row_bytes.map_or(Ok(()), |row_bytes| manifest::check_row_bytes(code, row_bytes))?;
        let traffic = scheme::estimate(&setting(code, TYPICAL_SHAPE))?;
        Ok(Self { code, shards, row_bytes, traffic })
    }

    pub fn plan(
        mut self,
        contents: &Contents,
        warnings: &mut Vec<String>,
    ) -> Result<(Layout, Price)> {
        let heaviest = contents.heaviest();
        if let Some(row_bytes) = self.row_bytes {
            return match self.with_rows(contents, heaviest, row_bytes) {
                Some(layout) => self.priced(layout),
                None => Err(error!(Invalid, "{}", self.too_short(contents, heaviest, row_bytes))),
            };
        }
        let mut best = self.priced(self.cheapest(contents, heaviest)?)?;
        // Another scheme may be the default at this shape, and be cheaper still at its own.
        if best.1.traffic != self.traffic && best.0.words >= FEW_WORDS {
            self.traffic = best.1.traffic.clone();
            let other = self.priced(self.cheapest(contents, heaviest)?)?;
            best =
                std::cmp::min_by_key(best, other, |(_, price)| price.bytes_up + price.bytes_down);
        }
        warnings.extend(self.blame(contents, heaviest, &best.1));
        Ok(best)
    }

    /// Branch and bound over payloads: perfectly full blocks bound what each can achieve.
    fn cheapest(&self, contents: &Contents, heaviest: u64) -> Result<Layout> {
        let attempt = |&(_, payload): &(_, u64)| {
            let (index, bounds, fullest) = contents.cut(payload)?;
            let shape @ (words, row_bytes) = self.shape(bounds.len() as u64 - 1, fullest)?;
            Some((self.score(contents, shape), Layout { index, bounds, words, row_bytes }))
        };
        let mut best: Option<(_, Layout)> = None;
        for candidates in self.candidates(contents, heaviest).chunks(CANDIDATES_AT_ONCE) {
            if best.as_ref().is_some_and(|(score, _)| *score <= candidates[0].0) {
                break;
            }
            let layouts: Vec<_> = candidates.par_iter().filter_map(attempt).collect();
            best = best.into_iter().chain(layouts).min_by_key(|(score, _)| *score);
        }
        best.map(|(_, layout)| layout).ok_or_else(|| {
            error!(
                Invalid,
                "the table does not fit the limits of {MAX_BLOCKS} blocks and {MAX_BLOCK_BYTES} bytes a block over {}",
                self.code.field()
            )
        })
    }

    /// Payloads from `least` up to the whole table, each after the best score that it could have.
    fn candidates(&self, contents: &Contents, least: u64) -> Vec<((u64, u64), u64)> {
        let larger = |&payload: &u64| {
            (payload < contents.bytes).then(|| contents.bytes.min(payload + payload.div_ceil(12)))
        };
        let bounded = |payload: u64| {
            let blocks = contents.bytes.div_ceil(payload);
            let shape = self.shape(blocks, contents.bytes.div_ceil(blocks).max(least))?;
            Some((self.score(contents, shape), payload))
        };
        iter::successors(Some(least), larger).filter_map(bounded).sorted().collect()
    }

    /// The storage past the budget, then the bytes of a lookup. Lower is better.
    fn score(&self, contents: &Contents, shape @ (words, row_bytes): (usize, usize)) -> (u64, u64) {
        let blocks = (words * self.code.blocks_per_word()) as u64;
        let storage = blocks * manifest::block_bytes(self.code, row_bytes) as u64;
        let (up, down) = self.cost(&self.traffic, shape);
        (storage.saturating_sub(contents.budget()), up + down)
    }

    /// Every shard sends an answer of full length.
    fn cost(&self, traffic: &Traffic, shape: (usize, usize)) -> (u64, u64) {
        let cost = traffic.cost(&setting(self.code, shape));
        (cost.bytes_up, cost.bytes_down * self.shards as u64)
    }

    fn priced(&self, layout: Layout) -> Result<(Layout, Price)> {
        let shape = (layout.words, layout.row_bytes);
        let retrieval = scheme::choose(&setting(self.code, shape), None)?;
        let traffic = retrieval.protocol.traffic();
        let (bytes_up, bytes_down) = self.cost(&traffic, shape);
        Ok((layout, Price { scheme: retrieval.scheme.name, bytes_up, bytes_down, traffic }))
    }

    /// The words that hold so many blocks, if the limits allow. Each shard needs one.
    fn words(&self, blocks: u64) -> Option<usize> {
        let each = self.code.blocks_per_word() as u64;
        let words = blocks.div_ceil(each).max(self.shards as u64);
        (words * each <= MAX_BLOCKS as u64).then_some(words as usize)
    }

    fn path_bytes(&self, words: usize) -> u64 {
        merkle::path_bytes(words * self.code.blocks_per_word()) as u64
    }

    /// The words and the row bytes for so many blocks of this payload, if the limits allow.
    fn shape(&self, blocks: u64, payload: u64) -> Option<(usize, usize)> {
        let words = self.words(blocks)?;
        let bytes = payload + self.path_bytes(words);
        let least =
            self.least_row(0, |row| manifest::block_bytes(self.code, row) as u64 >= bytes)?;
        // The kernels like whole cache lines, which cost a long row next to nothing.
        let row_bytes = if least < 2048 { least } else { least.next_multiple_of(64) };
        manifest::check_row_bytes(self.code, row_bytes).is_ok().then_some((words, row_bytes))
    }

    /// A row longer than `short` that is `enough` while the next shorter is not.
    fn least_row(&self, short: usize, enough: impl Fn(usize) -> bool) -> Option<usize> {
        let element = self.code.field().element_bytes();
        let most = MAX_BLOCK_BYTES / self.code.block_rows() / element;
        let (mut low, mut high) = (short / element, most);
        if !enough(high * element) {
            return None;
        }
        while high - low > 1 {
            let middle = low.midpoint(high).min(2 * low + 1);
            *(if enough(middle * element) { &mut high } else { &mut low }) = middle;
        }
        Some(high * element)
    }

    /// Paths take room from payloads, which takes more blocks, which may take longer paths.
    fn with_rows(&self, contents: &Contents, heaviest: u64, row_bytes: usize) -> Option<Layout> {
        let block_bytes = manifest::block_bytes(self.code, row_bytes) as u64;
        let mut path_bytes = 0;
        loop {
            let payload = block_bytes.checked_sub(path_bytes).filter(|&left| left >= heaviest)?;
            let mut words = self.words(contents.bytes.div_ceil(payload))?;
            if self.path_bytes(words) <= path_bytes {
                let (index, bounds, _) = contents.cut(payload)?;
                words = self.words(bounds.len() as u64 - 1)?;
                if self.path_bytes(words) <= path_bytes {
                    return Some(Layout { index, bounds, words, row_bytes });
                }
            }
            path_bytes = self.path_bytes(words);
        }
    }

    fn too_short(&self, contents: &Contents, heaviest: u64, row_bytes: usize) -> String {
        let largest = match &contents.keys {
            Keys::Hashed { heaviest_key, .. } => format!("the records of key {heaviest_key:?}"),
            Keys::Positions { .. } => "a record".into(),
        };
        let least = self.least_row(row_bytes, |r| self.with_rows(contents, heaviest, r).is_some());
        let advice = least.map_or("no row is long enough".into(), |least| {
            format!("the least that works is {least}")
        });
        format!(
            "rows of {row_bytes} bytes are too short, since a block holds its Merkle path and {largest} ({heaviest} bytes): {advice}"
        )
    }

    /// A warning if one key, far heavier than the others, has at least doubled the blocks.
    fn blame(&self, contents: &Contents, heaviest: u64, price: &Price) -> Option<String> {
        let Keys::Hashed { histogram, heaviest_key, .. } = &contents.keys else { return None };
        let mean = (contents.bytes - heaviest).checked_div(histogram.weights().len() as u64 - 1)?;
        let &((_, cost), payload) = self.candidates(contents, mean).first()?;
        (heaviest >= 1024 && heaviest >= 2 * payload).then(|| {
            format!(
                "key {heaviest_key:?} holds {heaviest} bytes and sets the cost of every lookup: {} bytes, where keys of equal size would cost about {cost}",
                price.bytes_up + price.bytes_down
            )
        })
    }
}

/// The words and the row bytes that a build gives `bytes` of small records that pack well.
#[doc(hidden)]
pub fn shape(code: &Code, bytes: u64, row_bytes: Option<usize>) -> Result<(usize, usize)> {
    // Far past what the limits allow, and far from overflow.
    let bytes = bytes.clamp(1, 1 << 56);
    let record_size = bytes.min(100);
    let keys = Keys::Positions { record_size: record_size as usize };
    let contents =
        Contents { bytes, records: bytes.div_ceil(record_size), input_bytes: bytes, keys };
    let (layout, _) = Planner::new(code, 1, row_bytes)?.plan(&contents, &mut Vec::new())?;
    Ok((layout.words, layout.row_bytes))
}

fn setting(code: &Code, (words, row_bytes): (usize, usize)) -> Setting<'_> {
    Setting { code, collude: 1, tolerate: 0, words, row_bytes, wanted: 1 }
}
