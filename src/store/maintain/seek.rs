//! Reads a few keys' records from a version's shares. It reads only the blocks that may hold them, so
//! a small change costs the same on any size of table.

use std::{
    borrow::Cow,
    collections::HashMap,
    fs::File,
    io::{Read, Seek, SeekFrom},
    path::PathBuf,
};

use itertools::Itertools;

use super::{
    helper::{Helper, PartShard},
    stored::RecordReader,
};
use crate::{
    error::{Hint, Result, error},
    matrix::Matrix,
    store::{files::cannot, node::HEADER_BYTES},
    table::{
        Block, Fields, Keying,
        stack::{Entry, Level},
    },
};

/// The records of some identities. One that has none may be missing.
pub(in crate::store) type RecordsByIdentity = HashMap<Vec<u8>, Vec<Fields>>;

/// Some identities, each with its place in the list that is being sought.
type Places<'a> = HashMap<&'a [u8], usize>;

/// What one layer holds of some keys.
pub(in crate::store) struct LayerCounts {
    /// The number of records of each key: 0 if the layer deletes it, and `None` if it has no entry of it.
    pub records: Vec<Option<usize>>,
    /// The most bytes that those records take of any one block.
    pub most_block_bytes: usize,
}

/// A block that may hold a key, and that key's place in the list that is being sought.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sought {
    block: usize,
    key: usize,
}

impl RecordReader {
    /// Counts the records of each of `identities` in the layer at `level`.
    pub fn count_in(&self, level: Level, identities: &[&[u8]]) -> Result<LayerCounts> {
        let keying = self.manifest.keying();
        let mut counts = LayerCounts { records: vec![None; identities.len()], most_block_bytes: 0 };
        self.for_each_block_of(level, identities, |block, keys| {
            counts.add(keying, level, block, keys)
        })?;
        Ok(counts)
    }

    /// The records that count of `identities`: for each, those in the highest layer that has an entry of it.
    pub fn records_of(&self, identities: &[&[u8]]) -> Result<RecordsByIdentity> {
        let keying = self.manifest.keying();
        let mut found = RecordsByIdentity::new();
        let mut unseen = identities.to_vec();
        for level in self.manifest.top().downwards() {
            if unseen.is_empty() {
                break;
            }
            self.for_each_block_of(level, &unseen, |block, keys| {
                block.for_each(|stored| {
                    let entry = Entry { level, stored };
                    let identity = entry.identity(keying)?;
                    if keys.contains_key(&*identity) {
                        let own = found.entry(identity.into_owned()).or_default();
                        own.extend(entry.record().map(Cow::into_owned));
                    }
                    Ok(())
                })
            })?;
            unseen.retain(|&identity| !found.contains_key(identity));
        }
        Ok(found)
    }

    /// Visits each block of the layer at `level` that may hold any of `identities`, with those that it may hold.
    fn for_each_block_of(
        &self,
        level: Level,
        identities: &[&[u8]],
        mut visit: impl FnMut(&Block, &Places) -> Result<()>,
    ) -> Result<()> {
        let manifest = &self.manifest;
        let blocks_per_word = manifest.layer(level).blocks_per_word(manifest.code());
        let homes: Vec<_> =
            identities.iter().map(|identity| manifest.keying().home(identity)).try_collect()?;

        for part in manifest.parts_at(level) {
            let blocks = homes.iter().map(|home| manifest.block_of(part, home));
            let sought = blocks.enumerate().map(|(key, block)| Sought { block, key });
            let sought = sought.sorted().collect_vec();
            let first_in =
                |word: usize| sought.partition_point(|own| own.block < word * blocks_per_word);

            for shard in 0..manifest.shards() {
                let words = manifest.shard_words(part, shard);
                let in_shard = &sought[first_in(words.start)..first_in(words.end)];
                let mut seeker = Seeker::open(&self.helpers, PartShard { manifest, part, shard })?;
                for in_block in in_shard.chunk_by(|a, b| a.block == b.block) {
                    let keys = in_block.iter().map(|own| (identities[own.key], own.key)).collect();
                    visit(&seeker.block(in_block[0].block)?, &keys)?;
                }
            }
        }
        Ok(())
    }
}

impl LayerCounts {
    /// Counts the records of the identities in `keys` in `block`, which is of the layer at `level`.
    fn add(&mut self, keying: &Keying, level: Level, block: &Block, keys: &Places) -> Result<()> {
        let mut bytes = 0;
        block.for_each(|stored| {
            let entry = Entry { level, stored };
            if let Some(&key) = keys.get(&*entry.identity(keying)?) {
                *self.records[key].get_or_insert(0) += usize::from(entry.has_record());
                bytes += stored.bytes();
            }
            Ok(())
        })?;
        self.most_block_bytes = self.most_block_bytes.max(bytes);
        Ok(())
    }
}

/// Reads single blocks of one shard of a part, from the first node files that determine them.
struct Seeker<'a> {
    slab: PartShard<'a>,
    files: Vec<OpenNode>,
    /// The matrix that takes those files' symbols of a word to its message.
    decoder: Matrix,
}

/// A node file that is read here and there.
struct OpenNode {
    file: File,
    path: PathBuf,
    /// The symbols that it has of each word.
    symbols: usize,
}

impl<'a> Seeker<'a> {
    fn open(helpers: &[Helper], slab: PartShard<'a>) -> Result<Self> {
        let code = slab.manifest.code();
        let identity = Matrix::identity(code.field(), code.dimension());
        let parts = helpers.iter().flat_map(|helper| &helper.parts);
        let parts = parts.filter(|part| PartShard::of(part) == slab);

        let mut files = Vec::new();
        let mut columns = Vec::new();
        for (part, node) in parts.flat_map(|part| part.nodes().map(move |node| (part, node))) {
            let path = part.node_path(node);
            let file = File::open(&path).map_err(cannot("read", &path))?;
            files.push(OpenNode { file, path, symbols: part.node_columns(node).len() });
            columns.extend(part.node_columns(node));
            if columns.len() < code.dimension() {
                continue;
            }
            let known = code.generator().select_columns(columns.iter().copied());
            if let Some(solution) = known.solve(&identity) {
                return Ok(Self { slab, files, decoder: solution.transpose() });
            }
        }
        Err(error!(Damaged, "the shares do not determine the table"))
    }

    /// Reads, decodes and authenticates the part's block `number`.
    fn block(&mut self, number: usize) -> Result<Block> {
        let PartShard { manifest, part, shard } = self.slab;
        let (layer, _) = manifest.part(part);
        let word = number / layer.blocks_per_word(manifest.code());
        let word_in_shard = word - manifest.shard_words(part, shard).start;

        let mut symbols = Vec::new();
        for node in &mut self.files {
            node.read_word(word_in_shard, layer.row_bytes, &mut symbols)?;
        }
        self.decode(number, &symbols).map_err(|_| {
            let paths = self.files.iter().map(|node| node.path.display()).join(" or ");
            error!(Damaged, hint = Hint::Repair, "{paths} is damaged; {hint} can restore the share")
        })
    }

    /// The block `number`, from the `symbols` that the files have of its word.
    fn decode(&self, number: usize, symbols: &[u8]) -> Result<Block> {
        let PartShard { manifest, part, .. } = self.slab;
        let code = manifest.code();
        let (layer, _) = manifest.part(part);
        code.field().validate_row(symbols)?;

        let symbols = symbols.chunks(layer.row_bytes).collect_vec();
        let message = self.decoder.apply(&symbols, layer.row_bytes);
        let first_row = number % layer.blocks_per_word(code) * layer.block_rows(code);
        let rows = &message[first_row..][..layer.block_rows(code)];
        manifest.open_block(part, number, &rows.concat())
    }
}

impl OpenNode {
    /// Appends this node's symbols of the shard's word number `word` to `out`.
    fn read_word(&mut self, word: usize, row_bytes: usize, out: &mut Vec<u8>) -> Result<()> {
        let length = self.symbols * row_bytes;
        let start = out.len();
        out.resize(start + length, 0);
        let offset = HEADER_BYTES as u64 + word as u64 * length as u64;
        self.file.seek(SeekFrom::Start(offset)).map_err(cannot("read", &self.path))?;
        self.file.read_exact(&mut out[start..]).map_err(cannot("read", &self.path))
    }
}
