//! Seals a layer's blocks and encodes them into every server's node files, a part at a time.

use std::{fs, ops::Range, path::Path};

use itertools::Itertools;
use rayon::prelude::*;

use super::{
    Report,
    output::Output,
    payloads::Payloads,
    price::{Lookups, Shape},
    scratch::BATCH_BYTES,
    sealer::Sealer,
};
use crate::{
    code::Code,
    engine,
    error::Result,
    field::Packing,
    matrix::Matrix,
    query::shard_words,
    store::{
        SecretKey,
        files::{UNFINISHED, cannot},
        node::NodeWriter,
        secret::Signing,
        share,
    },
    table::{
        Digest, Layout, Part,
        merkle::{self, Tree},
    },
};

/// Writes the node files of a layer's parts, given the code and the layer's shape.
pub(super) struct Encoder<'a> {
    code: &'a Code,
    block_rows: usize,
    layout: Layout,
    shards: usize,
    shape: Shape,
    block_bytes: usize,
    payload: Range<usize>,
    /// The number of the layer's first part, and the key that those of its parts follow from.
    publisher: Option<(usize, &'a SecretKey)>,
}

impl<'a> Encoder<'a> {
    pub fn new(
        lookups @ Lookups { code, layout, shards, .. }: Lookups<'a>,
        shape: Shape,
        publisher: Option<(usize, &'a SecretKey)>,
    ) -> Self {
        let block_rows = lookups.block_rows();
        let block_bytes = lookups.block_bytes(shape.row_bytes);
        let payload = layout.payload(shape.words * lookups.blocks_per_word(), block_bytes);
        Self { code, block_rows, layout, shards, shape, block_bytes, payload, publisher }
    }

    /// Encodes the part numbered `part` from `payloads`, and writes its node files into the staging
    /// folder of `output`. Returns the part's entry in the manifest.
    pub fn write(
        &self,
        part: usize,
        payloads: &mut Payloads,
        output: &Output,
        report: &mut Report,
    ) -> Result<Part> {
        let sealer = match (self.layout, self.publisher) {
            (Layout::Classic, _) => Sealer::Tree(Tree::new(self.leaves(part, payloads, report)?)),
            (Layout::Compact, None) => Sealer::Key(SecretKey::generate()?),
            (Layout::Compact, Some((first, key))) => Sealer::Key(Signing::part_key(
                key,
                first + part,
                &self.leaves(part, payloads, report)?,
            )),
        };
        let Shape { parts, words, .. } = self.shape;
        let mut nodes = Vec::new();
        let [mut blocks, mut next, mut message] = Default::default();
        for shard in 0..self.shards {
            let folder =
                |server| share::shard_folder(&output.staged_share(server), self.shards, shard);
            let mut servers: Vec<_> = (0..self.code.servers())
                .map(|s| Node::create_all(self.code, s, &folder(s)))
                .try_collect()?;
            let batches = self.batches(shard_words(words, self.shards, shard));
            self.read(part, batches[0].clone(), payloads, &mut blocks)?;
            for (batch, following) in batches.iter().zip(batches[1..].iter().chain([&(0..0)])) {
                // Signing takes most of the time, so the thread that reads ahead soon joins in.
                let (read, written) = rayon::join(
                    || self.read(part, following.clone(), payloads, &mut next),
                    || self.encode(batch, &sealer, &mut blocks, &mut message, &mut servers),
                );
                read.and(written)?;
                std::mem::swap(&mut blocks, &mut next);
                report.step("encoding", (part * words + batch.end) as u64, (parts * words) as u64);
            }
            let finish = |(server, nodes): (usize, Vec<Node>)| -> Result<Vec<Digest>> {
                let finish = |(i, node): (usize, Node)| {
                    node.file.finish_in_build(self.layout, server, shard, i)
                };
                nodes.into_iter().enumerate().map(finish).collect()
            };
            nodes.push(servers.into_iter().enumerate().map(finish).try_collect()?);
        }
        Ok(Part { seal: sealer.seal(), nodes })
    }

    fn batches(&self, words: Range<usize>) -> Vec<Range<usize>> {
        let step = BATCH_BYTES.div_ceil(self.code.dimension() * self.shape.row_bytes);
        words.clone().step_by(step).map(|start| start..words.end.min(start + step)).collect()
    }

    /// The blocks of these words, with zeros for their seals.
    fn read(
        &self,
        part: usize,
        words: Range<usize>,
        payloads: &mut Payloads,
        blocks: &mut Vec<u8>,
    ) -> Result<()> {
        let each = self.code.dimension() / self.block_rows;
        blocks.clear();
        blocks.resize(words.len() * each * self.block_bytes, 0);
        (words.start * each..).zip(blocks.chunks_mut(self.block_bytes)).try_for_each(
            |(number, block)| payloads.read(part, number, &mut block[self.payload.clone()]),
        )
    }

    /// The hash of each block's number and payload.
    fn leaves(
        &self,
        part: usize,
        payloads: &mut Payloads,
        report: &mut Report,
    ) -> Result<Vec<blake3::Hash>> {
        let mut leaves = Vec::new();
        let mut blocks = Vec::new();
        for batch in self.batches(0..self.shape.words) {
            report.step("hashing blocks", batch.start as u64, self.shape.words as u64);
            self.read(part, batch, payloads, &mut blocks)?;
            let first = leaves.len();
            let leaf = |(index, block): (usize, &[u8])| {
                merkle::leaf(first + index, &block[self.payload.clone()])
            };
            leaves.par_extend(blocks.par_chunks(self.block_bytes).enumerate().map(leaf));
        }
        Ok(leaves)
    }

    /// Seals the blocks of these words, and adds their symbols to every node.
    fn encode(
        &self,
        words: &Range<usize>,
        sealer: &Sealer,
        blocks: &mut [u8],
        message: &mut Vec<u8>,
        servers: &mut [Vec<Node>],
    ) -> Result<()> {
        let code = self.code;
        let row_bytes = self.shape.row_bytes;
        let each = self.code.dimension() / self.block_rows;
        sealer.apply(words.start * each, blocks, self.block_bytes, self.payload.clone());

        // The messages become one of longer rows: all first rows, then all second ones, and so on.
        // One product then encodes them all.
        let packing = Packing::new(code.field());
        let mut packed = Vec::new();
        message.resize(words.len() * code.dimension() * row_bytes, 0);
        for (index, block) in blocks.chunks(self.block_bytes).enumerate() {
            let rows = if packing.is_identity() {
                block
            } else {
                packed.resize(self.block_rows * row_bytes, 0);
                packing.pack(block, &mut packed);
                &packed
            };
            for (symbol, row) in (index % each * self.block_rows..).zip(rows.chunks(row_bytes)) {
                message[(symbol * words.len() + index / each) * row_bytes..][..row_bytes]
                    .copy_from_slice(row);
            }
        }
        let inputs = message.chunks(words.len() * row_bytes).collect_vec();
        servers.par_iter_mut().flatten().try_for_each(|node| node.write(&inputs, row_bytes))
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
            Ok(Self {
                encoder,
                file: NodeWriter::create(&folder.join(format!("{UNFINISHED}{node}")))?,
            })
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
