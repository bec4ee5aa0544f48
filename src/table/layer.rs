//! Layers: a table's base, and its patches. Each is one or two parts of one shape, and a key has one
//! block in each part.

use serde::{Deserialize, Serialize};

use super::{
    Digest, Layout,
    index::Index,
    manifest::Body,
    seal::Seal,
    side::{self, SideFile},
};
use crate::{
    code::Code,
    error::{Result, ensure, error},
    field::Packing,
};

/// The most blocks in a part.
pub(crate) const MAX_BLOCKS: usize = 1 << 24;
/// The most bytes that the rows of a block take.
pub(crate) const MAX_BLOCK_BYTES: usize = 1 << 31;

/// A table's base or one of its patches, as the manifest describes it: its shape, its index and its parts.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Layer {
    /// The number of words in each part.
    pub words: usize,
    pub row_bytes: usize,
    /// The rows of a block, where that is fewer than the code retrieves at a time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub block_rows: Option<usize>,
    pub index: Index,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub side: Option<SideFile>,
    pub parts: Vec<Part>,
}

/// A run of blocks, which each server holds as a matrix of its own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Part {
    #[serde(rename = "key")]
    pub seal: Seal,
    /// The digest of each node file, by shard, server and node.
    pub nodes: Vec<Vec<Vec<Digest>>>,
}

impl Layer {
    /// The number of rows in each of this layer's blocks.
    pub fn block_rows(&self, code: &Code) -> usize {
        self.block_rows.unwrap_or(code.block_rows())
    }

    /// How many of this layer's blocks make one block of `code`, which is the least that a scheme retrieves.
    pub fn blocks_at_a_time(&self, code: &Code) -> usize {
        code.block_rows() / self.block_rows(code)
    }

    pub fn blocks_per_word(&self, code: &Code) -> usize {
        code.dimension() / self.block_rows(code)
    }

    /// The number of blocks in each part.
    pub fn blocks(&self, code: &Code) -> usize {
        self.words * self.blocks_per_word(code)
    }

    /// The bytes that a block holds, with its seal.
    pub fn block_bytes(&self, code: &Code) -> usize {
        Packing::new(code.field()).capacity(self.block_rows(code) * self.row_bytes)
    }

    /// The bytes of all the blocks in all the parts.
    #[cfg(feature = "shares")]
    pub fn all_block_bytes(&self, code: &Code) -> u64 {
        (self.parts.len() * self.blocks(code)) as u64 * self.block_bytes(code) as u64
    }

    /// Checks the layer against `code`, the manifest's `body` and its number of `shards`. On a
    /// layer that passes, `locate` and `open_block` cannot panic.
    pub(super) fn check(&self, code: &Code, body: &Body, shards: usize) -> Result<()> {
        self.check_side(body)?;
        self.check_shape(code, shards)?;
        self.check_parts(code, shards)?;
        self.check_index(code, body)
    }

    /// Checks that the layer is ordered just if its keys are rules, and has a side file only for a reason.
    fn check_side(&self, body: &Body) -> Result<()> {
        let is_compressed = body.compression.is_some();
        let is_ordered = matches!(self.index, Index::Ordered {});
        ensure!(
            is_ordered == body.matching.is_some()
                && (is_ordered || is_compressed || self.side.is_none()),
            Invalid,
            "its index does not suit the way that its keys match"
        );
        ensure!(
            self.side.is_none_or(|file| file.bytes <= side::MAX_BYTES),
            Invalid,
            "its side file is longer than the limit of {} bytes",
            side::MAX_BYTES
        );
        Ok(())
    }

    fn check_shape(&self, code: &Code, shards: usize) -> Result<()> {
        check_row_bytes(code, self.row_bytes)?;
        ensure!(
            code.block_rows().is_multiple_of(self.block_rows(code)),
            Invalid,
            "its blocks of {} rows do not divide those of {code}",
            self.block_rows(code)
        );
        let most = MAX_BLOCKS / self.blocks_per_word(code);
        ensure!(
            (shards..=most).contains(&self.words),
            Invalid,
            "it has {} words, but must have from {shards} to the limit of {most}",
            self.words
        );
        Ok(())
    }

    fn check_parts(&self, code: &Code, shards: usize) -> Result<()> {
        let nodes = || (0..code.servers()).map(|server| code.holding(server).nodes);
        let is_listed = |part: &Part| {
            part.nodes.len() == shards
                && part.nodes.iter().all(|shard| shard.iter().map(Vec::len).eq(nodes()))
        };
        ensure!(
            self.parts.len() == self.index.parts() && self.parts.iter().all(is_listed),
            Invalid,
            "it does not list one digest for each node of {code}, in each part and shard"
        );
        Ok(())
    }

    /// Checks that a block has room for its seal, and that the index leads only to blocks that exist.
    fn check_index(&self, code: &Code, body: &Body) -> Result<()> {
        let blocks = self.blocks(code);
        let layout = self.parts[0].seal.layout();
        let Some(payload) = self.block_bytes(code).checked_sub(layout.seal_bytes(blocks)) else {
            let seals = match layout {
                Layout::Classic => "paths",
                Layout::Compact => "signatures",
            };
            return Err(error!(Invalid, "its blocks cannot hold their {seals}"));
        };
        ensure!(
            self.index.fits(body, blocks, payload),
            Invalid,
            "its index does not fit its records and blocks"
        );
        Ok(())
    }
}

/// Fails unless a table on `code` can have rows of `row_bytes` bytes.
pub(crate) fn check_row_bytes(code: &Code, row_bytes: usize) -> Result<()> {
    let field = code.field();
    let most = MAX_BLOCK_BYTES / code.block_rows();
    ensure!(
        (1..=most).contains(&row_bytes),
        Invalid,
        "a row of {row_bytes} bytes is past the limits: on {code} it has from 1 to {most}"
    );
    ensure!(
        row_bytes.is_multiple_of(field.element_bytes()),
        Invalid,
        "a row of {row_bytes} bytes is not whole elements of {field}: choose an even length"
    );
    Ok(())
}
