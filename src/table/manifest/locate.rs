//! From a key to its blocks, by the manifest and its side files.

use std::sync::Arc;

use itertools::Itertools;

use super::Manifest;
use crate::{
    error::{Result, ensure},
    table::{
        Key,
        packing::{Symbols, Unpacker},
        side::{Side, SideFile},
    },
};

impl Manifest {
    /// This manifest with its side files read, which [`Self::records_from`] needs in a table of
    /// rules or a compressed one.
    ///
    /// `read` is given the name of each that it lacks, and returns its content: from any share's
    /// folder, or from any server. That content is checked against the manifest.
    pub fn with_side_files(&self, mut read: impl FnMut(&str) -> Result<Vec<u8>>) -> Result<Self> {
        let mut manifest = self.clone();
        for file in self.lacking() {
            let name = file.name();
            let content = read(&name)?;
            ensure!(file.is(&content), Damaged, "{name} does not match the manifest");
            manifest = manifest.with_side(&content)?;
        }
        Ok(manifest)
    }

    /// The side files that the manifest names and has not been given yet.
    pub(crate) fn lacking(&self) -> Vec<SideFile> {
        let named = self.body().layers().filter_map(|layer| layer.side).unique();
        named.filter(|&file| self.side(file).is_none()).collect()
    }

    /// This manifest with one more side file, whose bytes are `content`.
    pub(crate) fn with_side(&self, content: &[u8]) -> Result<Self> {
        let side = Side::read(content).map_err(|cause| cause.context("a side file is unusable"))?;
        self.clone().attach(&side.into())
    }

    /// This manifest with each side file that it lacks and that `other`, another version, already has.
    pub(crate) fn with_sides_of(&self, other: &Self) -> Result<Self> {
        let lacking = self.lacking();
        let mut shared = other.sides.iter().filter(|side| lacking.contains(&side.file));
        shared.try_fold(self.clone(), Self::attach)
    }

    /// This manifest with `side`, whose fences must lead only to blocks that its layers have.
    fn attach(mut self, side: &Arc<Side>) -> Result<Self> {
        let own = self.body().layers().filter(|layer| layer.side == Some(side.file));
        ensure!(
            own.map(|layer| layer.blocks(self.code())).min() >= Some(side.fences.blocks()),
            Damaged,
            "a side file is unusable: it has more fences than its layer has blocks"
        );
        self.sides.push(side.clone());
        Ok(self)
    }

    fn side(&self, file: SideFile) -> Option<&Side> {
        self.sides.iter().map(Arc::as_ref).find(|side| side.file == file)
    }

    /// The number of `key`'s block in each part. Every key has them, even one that is absent or malformed.
    pub(crate) fn locate(&self, key: &Key) -> Vec<usize> {
        let keying = self.keying();
        let point = keying.point(key).unwrap_or(keying.text(key).as_bytes());
        self.blocks_of(&keying.stored(point))
    }

    /// The number of the block in each part that holds `point`.
    pub(crate) fn blocks_of(&self, point: &[u8]) -> Vec<usize> {
        (0..self.parts()).map(|part| self.block_of(part, point)).collect()
    }

    /// The bytes of the blocks that a lookup fetches for any one key.
    pub(crate) fn bytes_per_key(&self) -> usize {
        (0..self.parts()).map(|part| self.layer_of(part).0.block_bytes(self.code())).sum()
    }

    /// The compressor's symbols, which all layers share, if the records are compressed.
    ///
    /// # Panics
    /// If the manifest lacks the base's side file.
    pub(crate) fn symbols(&self) -> Option<&Symbols> {
        let file = self.body().compression.and(self.base().side)?;
        self.side(file).expect("side files come first").symbols.as_ref()
    }

    /// A reader of the records in this table's blocks.
    pub(crate) fn unpacker(&self) -> Unpacker<'_> {
        Unpacker::new(self.keying().fingerprint_bytes(), self.symbols())
    }

    /// The number of the block in `part` that holds `point`.
    ///
    /// # Panics
    /// If the manifest lacks that part's side file.
    pub(crate) fn block_of(&self, part: usize, point: &[u8]) -> usize {
        let (layer, first) = self.layer_of(part);
        match layer.side.filter(|_| self.keying().matching.is_some()) {
            Some(file) => self.side(file).expect("side files come first").fences.locate(point),
            None => layer.index.locate(point, part - first, self.records()),
        }
    }
}
