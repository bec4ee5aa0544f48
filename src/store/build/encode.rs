//! Seals a layer's blocks and encodes them into every server's node files, a part at a time.
//!
//! Each part streams through in batches of words: their payloads are read, sealed, packed into field
//! elements, and multiplied by each node's columns of the generator.

use std::{fs, ops::Range, path::Path};

use itertools::Itertools;
use rayon::prelude::*;

use super::{
    BuildReporter,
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
        share::{self, names},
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
    /// Where the records lie in a block.
    payload: Range<usize>,
    /// The number that the layer's first part has in its table.
    first_part: usize,
    /// The publisher's key, if each part's signing key is to be derived from it.
    publisher: Option<&'a SecretKey>,
}

/// Working space, which is reused from one batch to the next.
#[derive(Default)]
struct BatchBuffers {
    /// The blocks of the batch that is being encoded.
    blocks: Vec<u8>,
    /// The blocks of the batch that is being read ahead.
    next: Vec<u8>,
    message: Vec<u8>,
}

impl<'a> Encoder<'a> {
    pub fn new(
        lookups: Lookups<'a>,
        shape: Shape,
        first_part: usize,
        publisher: Option<&'a SecretKey>,
    ) -> Self {
        let Lookups { code, layout, shards, .. } = lookups;
        let block_rows = lookups.block_rows();
        let block_bytes = lookups.block_bytes(shape.row_bytes);
        let payload = layout.payload(shape.words * lookups.blocks_per_word(), block_bytes);
        Self {
            code,
            block_rows,
            layout,
            shards,
            shape,
            block_bytes,
            payload,
            first_part,
            publisher,
        }
    }

    /// Encodes the part numbered `part` from `payloads`, and writes its node files into the shares in
    /// the folder `staging`. Returns the part's entry in the manifest.
    pub fn write(
        &self,
        part: usize,
        payloads: &mut Payloads,
        staging: &Path,
        report: &mut BuildReporter,
    ) -> Result<Part> {
        let sealer = self.sealer(part, payloads, report)?;
        let Shape { parts, words, .. } = self.shape;
        let mut buffers = BatchBuffers::default();
        let mut nodes = Vec::new();

        for shard in 0..self.shards {
            let mut servers = self.create_nodes(staging, shard)?;
            let batches = self.batches(shard_words(words, self.shards, shard));
            self.read(part, batches[0].clone(), payloads, &mut buffers.blocks)?;
            for (index, batch) in batches.iter().enumerate() {
                let following = batches.get(index + 1).cloned().unwrap_or_default();
                let BatchBuffers { blocks, next, message } = &mut buffers;
                // Signing takes most of the time, so the thread that reads ahead soon joins in.
                let (read, written) = rayon::join(
                    || self.read(part, following, payloads, next),
                    || self.encode(batch, &sealer, blocks, message, &mut servers),
                );
                read.and(written)?;
                std::mem::swap(blocks, next);
                report.step("encoding", (part * words + batch.end) as u64, (parts * words) as u64);
            }
            nodes.push(self.finish_nodes(servers, shard)?);
        }
        Ok(Part { seal: sealer.seal(), nodes })
    }

    /// What authenticates the blocks of `part`. A Merkle tree and a derived key both depend on all
    /// the part's blocks, so they take a pass of their own.
    fn sealer(
        &self,
        part: usize,
        payloads: &mut Payloads,
        report: &mut BuildReporter,
    ) -> Result<Sealer> {
        Ok(match (self.layout, self.publisher) {
            (Layout::Classic, _) => Sealer::Tree(Tree::new(self.leaves(part, payloads, report)?)),
            (Layout::Compact, None) => Sealer::Key(SecretKey::generate()?),
            (Layout::Compact, Some(publisher)) => {
                let leaves = self.leaves(part, payloads, report)?;
                Sealer::Key(Signing::part_key(publisher, self.first_part + part, &leaves))
            }
        })
    }

    /// Creates the node files of `shard`, by server.
    fn create_nodes(&self, staging: &Path, shard: usize) -> Result<Vec<Vec<Node>>> {
        let mut servers = Vec::new();
        for server in 0..self.code.servers() {
            let folder =
                share::shard_folder(&names::share_folder(staging, server), self.shards, shard);
            servers.push(Node::create_all(self.code, server, &folder)?);
        }
        Ok(servers)
    }

    /// Closes the node files of `shard`, and returns their digests by server.
    fn finish_nodes(&self, servers: Vec<Vec<Node>>, shard: usize) -> Result<Vec<Vec<Digest>>> {
        let mut digests = vec![Vec::new(); servers.len()];
        for (server, nodes) in servers.into_iter().enumerate() {
            for (number, node) in nodes.into_iter().enumerate() {
                digests[server].push(node.file.finish_in_build(
                    self.layout,
                    server,
                    shard,
                    number,
                )?);
            }
        }
        Ok(digests)
    }

    fn blocks_per_word(&self) -> usize {
        self.code.dimension() / self.block_rows
    }

    /// Cuts `words` into ranges whose messages take about [`BATCH_BYTES`].
    fn batches(&self, words: Range<usize>) -> Vec<Range<usize>> {
        let step = BATCH_BYTES.div_ceil(self.code.dimension() * self.shape.row_bytes);
        words.clone().step_by(step).map(|start| start..words.end.min(start + step)).collect()
    }

    /// Replaces `blocks` with those of these `words` of `part`, with zeros for their seals.
    fn read(
        &self,
        part: usize,
        words: Range<usize>,
        payloads: &mut Payloads,
        blocks: &mut Vec<u8>,
    ) -> Result<()> {
        blocks.clear();
        blocks.resize(words.len() * self.blocks_per_word() * self.block_bytes, 0);
        let first = words.start * self.blocks_per_word();
        for (number, block) in (first..).zip(blocks.chunks_mut(self.block_bytes)) {
            payloads.read(part, number, &mut block[self.payload.clone()])?;
        }
        Ok(())
    }

    /// The hash of each block's number and payload.
    fn leaves(
        &self,
        part: usize,
        payloads: &mut Payloads,
        report: &mut BuildReporter,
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
        let row_bytes = self.shape.row_bytes;
        let first = words.start * self.blocks_per_word();
        sealer.apply(first, blocks, self.block_bytes, self.payload.clone());

        self.join_messages(words.len(), blocks, message);
        let inputs = message.chunks(words.len() * row_bytes).collect_vec();
        servers.par_iter_mut().flatten().try_for_each(|node| node.write(&inputs, row_bytes))
    }

    /// Packs the `blocks` of this many `words` into one `message` of longer rows: all their first
    /// rows, then all their second ones, and so on. One product then encodes them all.
    fn join_messages(&self, words: usize, blocks: &[u8], message: &mut Vec<u8>) {
        let row_bytes = self.shape.row_bytes;
        let packing = Packing::new(self.code.field());
        let each = self.blocks_per_word();
        let mut packed = Vec::new();
        message.resize(words * self.code.dimension() * row_bytes, 0);

        for (index, block) in blocks.chunks(self.block_bytes).enumerate() {
            let rows = if packing.is_identity() {
                block
            } else {
                packed.resize(self.block_rows * row_bytes, 0);
                packing.pack(block, &mut packed);
                &packed
            };
            let word = index / each;
            let first_row = index % each * self.block_rows;
            for (number, row) in (first_row..).zip(rows.chunks(row_bytes)) {
                message[(number * words + word) * row_bytes..][..row_bytes].copy_from_slice(row);
            }
        }
    }
}

/// A node file that is being written.
struct Node {
    /// The matrix that takes a message to this node's symbols.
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

    /// Encodes a joined message, whose rows are `inputs`, and appends this node's symbols of it.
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

        // The product has all first symbols and then all second ones, but a file goes word by word.
        let word = |at: usize| symbols.chunks(length).map(move |rows| &rows[at..][..row_bytes]);
        self.file.write(&(0..length).step_by(row_bytes).flat_map(word).collect_vec().concat())
    }

    /// The row of the message that a systematic node stores as it is.
    fn copied_row(&self) -> Option<usize> {
        let row = self.encoder.iter_rows().exactly_one().ok()?;
        row.iter().positions(|&entry| entry != 0).exactly_one().ok().filter(|&at| row[at] == 1)
    }
}
