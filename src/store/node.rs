//! Node files: a header, then the node's symbols of each word, word after word.
//!
//! The header repeats the node's position, length and digest, which the manifest also gives. So a file
//! in the wrong place is noticed at once, and damage to its data once all of it has been read.

use std::{
    fs::{self, File},
    io::{Read, Seek, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use blake3::Hasher;

use super::{
    Part,
    files::cannot,
    share::{self, names::NODE},
};
use crate::{
    error::{Error, Result, ensure},
    table::{Digest, FormatVersion, Layout},
};

pub(crate) const HEADER_BYTES: usize = 64;
const MAGIC: &[u8] = b"PIRXNODE";
/// The bytes that are read at once, and then hashed while they are still in the cache.
const CHUNK_BYTES: usize = 256 << 10;

/// Which node a file is, and what it holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Label {
    pub layout: Layout,
    pub server: usize,
    pub shard: usize,
    pub node: usize,
    /// The length of the data, which is all but the header.
    pub bytes: u64,
    pub digest: Digest,
}

impl Label {
    /// The node file's name. A compact node's includes its digest, so versions with the same node
    /// share the file.
    pub fn name(&self) -> String {
        match self.layout {
            Layout::Classic => format!("{NODE}{}", self.node),
            Layout::Compact => format!("{NODE}{}-{}", self.node, &self.digest.0.to_hex()[..16]),
        }
    }

    pub fn header(&self) -> Vec<u8> {
        let format = FormatVersion::first_with(self.layout);
        let numbers = [format.number(), self.server as u32, self.shard as u32, self.node as u32];
        let numbers = numbers.map(u32::to_le_bytes);
        [MAGIC, numbers.as_flattened(), &self.bytes.to_le_bytes(), self.digest.0.as_bytes()]
            .concat()
    }
}

/// A node that cannot be used, and why.
pub(crate) struct BadNode {
    pub node: usize,
    pub cause: Error,
}

impl Part {
    /// The numbers of this part's nodes.
    pub(crate) fn nodes(&self) -> Range<usize> {
        0..self.manifest().code().holding(self.server()).nodes
    }

    pub(crate) fn node_path(&self, node: usize) -> PathBuf {
        self.home().join(self.label(node).name())
    }

    /// The columns of the code's generator that `node` stores.
    pub(crate) fn node_columns(&self, node: usize) -> Range<usize> {
        share::node_columns(self.manifest().code(), self.server(), node)
    }

    /// The label that the manifest gives this part's node numbered `node`.
    pub(crate) fn label(&self, node: usize) -> Label {
        let manifest = self.manifest();
        let server = self.server();
        let shard = self.shard();
        let rows = self.words().len() as u64 * self.node_columns(node).len() as u64;
        let layout = manifest.layout();
        let digest = manifest.part(self.number()).1.nodes[shard][server][node];
        Label { layout, server, shard, node, bytes: rows * self.row_bytes() as u64, digest }
    }

    pub(crate) fn read_node(&self, node: usize) -> Result<NodeReader> {
        NodeReader::open(self.node_path(node), self.label(node))
    }

    /// Reads the whole of a node's file, and fails unless it matches the manifest.
    pub(crate) fn verify_node(&self, node: usize) -> Result<()> {
        self.read_node(node)?.finish()
    }
}

/// Streams a node's data. Nothing read can be trusted until [`Self::finish`] succeeds.
pub(crate) struct NodeReader {
    path: PathBuf,
    file: File,
    label: Label,
    hasher: Hasher,
}

impl NodeReader {
    /// Opens the file at `path`, and fails unless its header and length are those of `label`.
    fn open(path: PathBuf, label: Label) -> Result<Self> {
        let mut header = Vec::new();
        let shown = path.display();
        let file = File::open(&path).map_err(cannot("read", &path))?;
        (&file)
            .take(HEADER_BYTES as u64)
            .read_to_end(&mut header)
            .map_err(cannot("read", &path))?;
        let length = file.metadata().map_err(cannot("read", &path))?.len();

        if let Some(format) = header.strip_prefix(MAGIC).and_then(|rest| rest.first_chunk()) {
            FormatVersion::from_number(u32::from_le_bytes(*format).into())
                .map_err(|cause| cause.context(&shown))?;
        }
        let expected = HEADER_BYTES as u64 + label.bytes;
        ensure!(
            length == expected,
            Damaged,
            "{shown} is {}: it has {length} bytes, not {expected}",
            if length < expected { "truncated" } else { "too long" }
        );
        ensure!(
            header == label.header(),
            Damaged,
            "{shown} is damaged, or belongs to another share or build: its header does not match the manifest"
        );
        Ok(Self { path, file, label, hasher: Hasher::new() })
    }

    /// Fills `data` with the next bytes.
    pub fn read(&mut self, data: &mut [u8]) -> Result<()> {
        for chunk in data.chunks_mut(CHUNK_BYTES) {
            self.file.read_exact(chunk).map_err(cannot("read", &self.path))?;
            self.hasher.update(chunk);
        }
        Ok(())
    }

    /// Reads whatever is left, and checks all the data against the manifest.
    pub fn finish(mut self) -> Result<()> {
        self.hasher.update_reader(&self.file).map_err(cannot("read", &self.path))?;
        ensure!(
            self.hasher.finalize() == self.label.digest.0,
            Damaged,
            "{} is damaged: its checksum does not match the manifest",
            self.path.display()
        );
        Ok(())
    }
}

/// Writes a node's data, in pieces large enough to need no buffer, and then its header.
pub(crate) struct NodeWriter {
    path: PathBuf,
    file: File,
    hasher: Hasher,
}

impl NodeWriter {
    pub fn create(path: &Path) -> Result<Self> {
        let mut file = File::create(path).map_err(cannot("write", path))?;
        file.write_all(&[0; HEADER_BYTES]).map_err(cannot("write", path))?;
        Ok(Self { path: path.to_owned(), file, hasher: Hasher::new() })
    }

    pub fn write(&mut self, data: &[u8]) -> Result<()> {
        self.hasher.update(data);
        self.file.write_all(data).map_err(cannot("write", &self.path))
    }

    /// Writes the header, syncs the file and returns its label. The file is right if that equals
    /// the [`Part::label`] of its node.
    pub fn finish(
        &mut self,
        layout: Layout,
        server: usize,
        shard: usize,
        node: usize,
    ) -> Result<Label> {
        let bytes = self.hasher.count();
        let digest = Digest(self.hasher.finalize());
        let label = Label { layout, server, shard, node, bytes, digest };
        self.file
            .rewind()
            .and_then(|()| self.file.write_all(&label.header()))
            .and_then(|()| self.file.sync_all())
            .map_err(cannot("write", &self.path))?;
        Ok(label)
    }

    /// Like [`Self::finish`], but also renames the file as its label calls for, and returns its digest.
    pub fn finish_in_build(
        mut self,
        layout: Layout,
        server: usize,
        shard: usize,
        node: usize,
    ) -> Result<Digest> {
        let label = self.finish(layout, server, shard, node)?;
        let place = self.path.with_file_name(label.name());
        fs::rename(&self.path, &place).map_err(cannot("write", &place))?;
        Ok(label.digest)
    }
}
