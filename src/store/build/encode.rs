//! From payloads to node files: one pass for the hash tree, and one to encode.

use std::{fs, ops::Range, path::Path};

use itertools::Itertools;
use rayon::prelude::*;

use super::{
    Report,
    layout::Layout,
    output::Output,
    scratch::{BATCH_BYTES, Scratch},
};
use crate::{
    code::Code,
    engine,
    error::Result,
    field::Packing,
    matrix::Matrix,
    store::{files::cannot, node::NodeWriter, share},
    table::{
        Digest, manifest,
        merkle::{self, Tree},
    },
};

/// The digests of one shard's nodes, by server and node.
type Digests = Vec<Vec<Digest>>;

/// Writes every node file into the staging folder. Returns the root and each shard's digests.
pub(super) fn shares(
    code: &Code,
    layout: &Layout,
    shards: usize,
    payloads: Scratch,
    output: &Output,
    report: &mut Report,
) -> Result<(Digest, Vec<Digests>)> {
    let mut blocks = Blocks::new(code, layout, payloads);
    let tree = blocks.tree(report)?;
    let batch_words = BATCH_BYTES.div_ceil(code.dimension() * layout.row_bytes);
    let mut message = Vec::new();
    let mut digests = Vec::new();
    for shard in 0..shards {
        let folder = |server| share::shard_folder(&output.staged_share(server), shards, shard);
        let mut servers: Vec<_> =
            (0..code.servers()).map(|s| Node::create_all(code, s, &folder(s))).try_collect()?;
        let words = manifest::shard_words(layout.words, shards, shard);
        for start in words.clone().step_by(batch_words) {
            let batch = start..words.end.min(start + batch_words);
            blocks.read_message(batch.clone(), &tree, &mut message)?;
            let inputs = message.chunks(batch.len() * layout.row_bytes).collect_vec();
            let write = |node: &mut Node| node.write(&inputs, layout.row_bytes);
            servers.par_iter_mut().flatten().try_for_each(write)?;
            report.step("encoding", batch.end as u64, layout.words as u64);
        }
        let finish = |(server, nodes): (usize, Vec<Node>)| -> Result<Vec<Digest>> {
            let finish = |(i, node): (usize, Node)| Ok(node.file.finish(server, shard, i)?.digest);
            nodes.into_iter().enumerate().map(finish).collect()
        };
        digests.push(servers.into_iter().enumerate().map(finish).try_collect()?);
    }
    Ok((Digest(tree.root()), digests))
}

/// Makes blocks from the sorted records.
struct Blocks<'a> {
    code: &'a Code,
    layout: &'a Layout,
    payloads: Scratch,
    count: usize,
    path_bytes: usize,
    block_bytes: usize,
    block: Vec<u8>,
}

impl<'a> Blocks<'a> {
    fn new(code: &'a Code, layout: &'a Layout, payloads: Scratch) -> Self {
        let count = layout.words * code.blocks_per_word();
        let path_bytes = merkle::path_bytes(count);
        let block_bytes = manifest::block_bytes(code, layout.row_bytes);
        let block = Vec::with_capacity(block_bytes);
        Self { code, layout, payloads, count, path_bytes, block_bytes, block }
    }

    /// Reads a block, with zeros for its path.
    fn read(&mut self, number: usize) -> Result<()> {
        self.block.clear();
        self.block.resize(self.path_bytes, 0);
        if let Some(&[start, end]) = self.layout.bounds.get(number..number + 2) {
            self.payloads.read(start..end, &mut self.block)?;
        }
        assert!(self.block.len() <= self.block_bytes, "the layout overfills a block");
        self.block.resize(self.block_bytes, 0);
        Ok(())
    }

    fn tree(&mut self, report: &mut Report) -> Result<Tree> {
        let mut leaves = Vec::with_capacity(self.count);
        for number in 0..self.count {
            self.read(number)?;
            leaves.push(merkle::leaf(number, &self.block[self.path_bytes..]));
            if number.is_multiple_of(BATCH_BYTES.div_ceil(self.block_bytes)) {
                report.step("hashing blocks", number as u64, self.count as u64);
            }
        }
        Ok(Tree::new(leaves))
    }

    /// The messages of these words as one of longer rows: all first rows, then all second ones,
    /// and so on. One product then encodes them all.
    fn read_message(&mut self, words: Range<usize>, tree: &Tree, out: &mut Vec<u8>) -> Result<()> {
        let (code, row_bytes) = (self.code, self.layout.row_bytes);
        let (packing, mut packed) = (Packing::new(code.field()), Vec::new());
        out.resize(words.len() * code.dimension() * row_bytes, 0);
        for (word, place) in words.clone().cartesian_product(0..code.blocks_per_word()) {
            let number = word * code.blocks_per_word() + place;
            self.read(number)?;
            tree.write_path(number, &mut self.block[..self.path_bytes]);
            let rows = if packing.is_identity() {
                &self.block
            } else {
                packed.resize(code.block_rows() * row_bytes, 0);
                packing.pack(&self.block, &mut packed);
                &packed
            };
            for (symbol, row) in (place * code.block_rows()..).zip(rows.chunks(row_bytes)) {
                let at = (symbol * words.len() + word - words.start) * row_bytes;
                out[at..][..row_bytes].copy_from_slice(row);
            }
        }
        Ok(())
    }
}

struct Node {
    /// From a message to this node's symbols.
    encoder: Matrix,
    file: NodeWriter,
}

impl Node {
    fn create_all(code: &Code, server: usize, folder: &Path) -> Result<Vec<Self>> {
        fs::create_dir_all(folder).map_err(cannot("create", folder))?;
        let create = |node| {
            let columns = share::node_columns(code, server, node);
            let encoder = code.generator().select_columns(columns).transpose();
            Ok(Self { encoder, file: NodeWriter::create(&share::node_path(folder, node))? })
        };
        (0..code.holding(server).nodes).map(create).collect()
    }

    fn write(&mut self, inputs: &[&[u8]], row_bytes: usize) -> Result<()> {
        if let Some(input) = self.copied_row() {
            return self.file.write(inputs[input]);
        }
        let length = inputs[0].len();
        let mut symbols = vec![0; self.encoder.rows() * length];
        engine::combine(&self.encoder, inputs, &mut symbols.chunks_mut(length).collect_vec());
        if self.encoder.rows() == 1 {
            return self.file.write(&symbols);
        }
        let word = |at: usize| symbols.chunks(length).map(move |rows| &rows[at..][..row_bytes]);
        self.file.write(&(0..length).step_by(row_bytes).flat_map(word).collect_vec().concat())
    }

    /// The row of the message that a systematic node stores as it is.
    fn copied_row(&self) -> Option<usize> {
        let row = self.encoder.iter_rows().exactly_one().ok()?;
        row.iter().positions(|&entry| entry != 0).exactly_one().ok().filter(|&at| row[at] == 1)
    }
}
