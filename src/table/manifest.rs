//! The manifest: all that a client must know of one version of a database.

use std::{fmt, ops::Range, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::{
    Digest, Schema,
    document::{self, Document},
    index::{CELLS, Index, MAX_SEGMENTS},
    merkle,
};
use crate::{
    code::Code,
    error::{Error, Result, ensure, error},
    field::{Element, Field, Packing},
    matrix::Matrix,
};

/// How a code that is given by its generator describes itself.
pub(crate) const MATRIX: &str = "matrix";
pub(crate) const MAX_BLOCKS: usize = 1 << 24;
/// The most bytes that the rows of a block take.
pub(crate) const MAX_BLOCK_BYTES: usize = 1 << 31;
const MAX_SHARDS: usize = 256;
/// Each node file of each shard has a digest in the manifest.
const MAX_NODE_FILES: usize = 16_384;
const MAX_NAME_BYTES: usize = 255;

/// One version of a database: its code, its shape, where each key is, and the hashes that
/// authenticate it. Clones share their content.
#[derive(Clone)]
pub struct Manifest(Arc<Checked>);

struct Checked {
    document: Document<Body>,
    code: Code,
    version: String,
}

/// The stored members. `docs/formats.md` explains each.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Body {
    pub name: String,
    pub sequence: u64,
    pub field: String,
    pub code: String,
    /// Only for a code that has no description.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub generator: Option<Vec<Vec<Element>>>,
    pub words: usize,
    pub row_bytes: usize,
    pub records: u64,
    pub schema: Schema,
    pub index: Index,
    pub root: Digest,
    /// By shard, server and node.
    pub nodes: Vec<Vec<Vec<Digest>>>,
}

impl Manifest {
    /// Reads a `manifest.json`, and checks its format version, its checksum and every limit.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        document::parse(json.as_ref()).and_then(Self::from_value).map_err(unusable)
    }

    fn from_value(value: Value) -> Result<Self> {
        Self::new(Document::from_value(value)?)
    }

    pub(crate) fn new(document: Document<Body>) -> Result<Self> {
        let body = &document.body;
        let code = body.build_code()?;
        check_name(&body.name)?;
        check_shards(&code, body.nodes.len())?;
        body.check_shape(&code)?;
        body.check_index(&code)?;
        let version = format!("{}-{}", body.sequence, &document.checksum.0.to_hex()[..16]);
        Ok(Self(Arc::new(Checked { document, code, version })))
    }

    /// The content of `manifest.json`.
    pub fn to_json(&self) -> String {
        self.0.document.to_json()
    }

    /// The database's name.
    pub fn name(&self) -> &str {
        &self.body().name
    }

    /// The sequence number and the start of the checksum, such as `2-9f86d081884c7d65`.
    pub fn version(&self) -> &str {
        &self.0.version
    }

    /// 1 for a database's first version, and one more for each later build.
    pub fn sequence(&self) -> u64 {
        self.body().sequence
    }

    /// The storage code.
    pub fn code(&self) -> &Code {
        &self.0.code
    }

    /// What the records are.
    pub fn schema(&self) -> &Schema {
        &self.body().schema
    }

    /// The number of records.
    pub fn records(&self) -> u64 {
        self.body().records
    }

    /// The number of words stored.
    pub fn words(&self) -> usize {
        self.body().words
    }

    /// The length of each row of a share.
    pub fn row_bytes(&self) -> usize {
        self.body().row_bytes
    }

    /// The number of rows in a server's share, over all its shards.
    ///
    /// # Panics
    /// If the code has no such server.
    pub fn rows(&self, server: usize) -> usize {
        self.words() * self.code().served(server).len()
    }

    /// The number of shards that each share is cut into: 1 if it is whole.
    pub fn shards(&self) -> usize {
        self.body().nodes.len()
    }

    /// The words that a shard holds.
    pub(crate) fn shard_words(&self, shard: usize) -> Range<usize> {
        shard_words(self.words(), self.shards(), shard)
    }

    /// The rows of a server's share that a shard holds.
    ///
    /// # Panics
    /// If the code has no such server.
    pub fn shard_rows(&self, server: usize, shard: usize) -> Range<usize> {
        let (words, symbols) = (self.shard_words(shard), self.code().served(server).len());
        words.start * symbols..words.end * symbols
    }

    pub(crate) fn blocks(&self) -> usize {
        self.words() * self.code().blocks_per_word()
    }

    /// The one block that holds a key's records, if it has any. Every key has a block.
    pub(crate) fn locate(&self, key: &str) -> usize {
        self.body().index.locate(&self.schema().normalize(key), self.records())
    }

    pub(crate) fn body(&self) -> &Body {
        &self.0.document.body
    }
}

impl Body {
    fn build_code(&self) -> Result<Code> {
        let field: Field = self.field.parse()?;
        match &self.generator {
            Some(rows) if self.code == MATRIX => {
                Code::from_generator(Matrix::from_rows(&field, rows)?)
            }
            Some(_) => Err(error!(Invalid, "only a matrix code has a generator")),
            None => Code::new(&self.code, &field),
        }
    }

    fn check_shape(&self, code: &Code) -> Result<()> {
        check_row_bytes(code, self.row_bytes)?;
        let (shards, most) = (self.nodes.len(), MAX_BLOCKS / code.blocks_per_word());
        ensure!(
            (shards..=most).contains(&self.words),
            Invalid,
            "it has {} words, but must have from {shards} to the limit of {most}",
            self.words
        );
        let nodes = || (0..code.servers()).map(|server| code.holding(server).nodes);
        ensure!(
            self.nodes.iter().all(|shard| shard.iter().map(Vec::len).eq(nodes())),
            Invalid,
            "it does not list one digest for each node of {code}"
        );
        Ok(())
    }

    /// Whatever passes here makes `locate` and `open_block` total.
    fn check_index(&self, code: &Code) -> Result<()> {
        let blocks = self.words * code.blocks_per_word();
        let payload = block_bytes(code, self.row_bytes).checked_sub(merkle::path_bytes(blocks));
        let payload =
            payload.ok_or_else(|| error!(Invalid, "its blocks cannot hold their paths"))?;
        let fits = match (&self.index, &self.schema) {
            (&Index::Position { records_per_block, bytes }, &Schema::Raw { record_size }) => {
                (1..=payload.checked_div(record_size).unwrap_or(0) as u64)
                    .contains(&records_per_block)
                    && self.records == bytes.div_ceil(record_size as u64)
                    && self.records.div_ceil(records_per_block) <= blocks as u64
            }
            (Index::Position { .. }, _) | (_, Schema::Raw { .. }) => false,
            (Index::Hash { fences, blocks_per_segment, .. }, _) => {
                let segments = fences.len() + 1;
                segments <= MAX_SEGMENTS
                    && [0].iter().chain(fences).chain(&[CELLS]).is_sorted_by(|a, b| a < b)
                    && (1..=blocks / segments).contains(&(*blocks_per_segment as usize))
            }
        };
        ensure!(fits, Invalid, "its index does not fit its records and blocks");
        Ok(())
    }
}

fn unusable(cause: Error) -> Error {
    cause.context("the manifest is unusable")
}

/// The bytes that a block holds, path and payload together.
pub(crate) fn block_bytes(code: &Code, row_bytes: usize) -> usize {
    Packing::new(code.field()).capacity(code.block_rows() * row_bytes)
}

pub(crate) fn shard_words(words: usize, shards: usize, shard: usize) -> Range<usize> {
    let start = |shard: usize| (words as u64 * shard as u64 / shards as u64) as usize;
    start(shard)..start(shard + 1)
}

/// A name is one segment of a URL's path.
pub(crate) fn check_name(name: &str) -> Result<()> {
    ensure!(
        !matches!(name, "" | "." | "..")
            && name.len() <= MAX_NAME_BYTES
            && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\'),
        Invalid,
        "{name:?} cannot name a database: a name is 1 to {MAX_NAME_BYTES} bytes, not . or .., without slashes or control characters"
    );
    Ok(())
}

pub(crate) fn check_shards(code: &Code, shards: usize) -> Result<()> {
    let nodes: usize = (0..code.servers()).map(|server| code.holding(server).nodes).sum();
    let most = MAX_SHARDS.min(MAX_NODE_FILES / nodes);
    ensure!(
        (1..=most).contains(&shards),
        Invalid,
        "there can be from 1 to {most} shards on {code}, not {shards}"
    );
    Ok(())
}

pub(crate) fn check_row_bytes(code: &Code, row_bytes: usize) -> Result<()> {
    let (field, most) = (code.field(), MAX_BLOCK_BYTES / code.block_rows());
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

impl PartialEq for Manifest {
    fn eq(&self, other: &Self) -> bool {
        self.0.document.checksum == other.0.document.checksum
    }
}

impl Eq for Manifest {}

impl fmt::Debug for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "manifest of {:?}, version {}", self.name(), self.version())
    }
}

impl Serialize for Manifest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.document.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Manifest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(Value::deserialize(deserializer)?)
            .map_err(|cause| de::Error::custom(unusable(cause)))
    }
}
