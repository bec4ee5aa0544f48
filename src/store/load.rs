//! Loads a part's node files into the matrix that a server multiplies.
//!
//! A share's first nodes hold the symbols that it serves, and are usually just read. Some codes give
//! it spare nodes too. If a node is bad, the served symbols are computed from those that are left.

use itertools::{Itertools, izip};

use super::{
    Part,
    node::{BadNode, NodeReader},
};
use crate::{
    engine::{self, Rows},
    error::{Error, Hint, Result},
    matrix::Matrix,
};

/// Roughly the bytes of each node that are in a buffer at once.
const BATCH_BYTES: usize = 1 << 20;

/// Nodes that determine the symbols that a share serves.
struct Basis {
    nodes: Vec<usize>,
    /// The matrix that takes the nodes' symbols to the served ones.
    recipe: Matrix,
}

impl Part {
    /// Reads this part's rows, which queries multiply, and checks them against the manifest.
    ///
    /// A bad node is rebuilt in memory from the others where the code allows, with a warning in
    /// the log.
    pub fn load(&self) -> Result<Rows> {
        // Check the files' lengths before allocating, so that a header alone cannot claim memory.
        let open_fault = |node| Some(BadNode { node, cause: self.read_node(node).err()? });
        let mut faults = self.nodes().filter_map(open_fault).collect_vec();
        self.basis(&faults)?;

        let code = self.manifest().code();
        let count = self.words().len() * code.served(self.server()).len();
        let mut read = Vec::new();
        let rows = Rows::fill(code.field(), count, self.row_bytes(), |rows| {
            read = self.fill(rows, &mut faults)?;
            Ok(())
        })?;

        let spare = self.usable(&faults).filter(|node| !read.contains(node));
        let spare_faults = spare.filter_map(|node| self.verify_node(node).err());
        for cause in faults.iter().map(|fault| fault.cause.clone()).chain(spare_faults) {
            tracing::warn!(%cause, "a node is bad, and the others stand in for it: run {}", Hint::Repair);
        }
        Ok(rows)
    }

    /// Fills `rows`, and returns the nodes that they came from. Each node that proves bad is added
    /// to `faults`, and the reading begins again without it.
    fn fill(&self, rows: &mut [u8], faults: &mut Vec<BadNode>) -> Result<Vec<usize>> {
        loop {
            let basis = self.basis(faults)?;
            match self.read_rows(&basis, rows) {
                Ok(()) => return Ok(basis.nodes),
                Err(fault) => faults.push(fault),
            }
        }
    }

    fn usable(&self, faults: &[BadNode]) -> impl Iterator<Item = usize> {
        self.nodes().filter(move |&node| faults.iter().all(|fault| fault.node != node))
    }

    /// The number of nodes, from the first, that hold the served symbols as they are.
    fn served_nodes(&self) -> usize {
        self.manifest().code().holding(self.server()).served_nodes
    }

    /// The first usable nodes that determine the served symbols.
    fn basis(&self, faults: &[BadNode]) -> Result<Basis> {
        let code = self.manifest().code();
        let served = code.generator().select_columns(code.served(self.server()));
        let usable = self.usable(faults).collect_vec();
        for count in self.served_nodes()..=usable.len() {
            let nodes = &usable[..count];
            let columns = nodes.iter().flat_map(|&node| self.node_columns(node));
            if let Some(recipe) = code.generator().select_columns(columns).solve(&served) {
                return Ok(Basis { nodes: nodes.to_vec(), recipe: recipe.transpose() });
            }
        }

        let causes = faults.iter().map(|fault| &fault.cause).join("; ");
        let first = &faults[0].cause;
        let message = format!("{causes}; {} can restore the share", Hint::Repair);
        Err(Error::new(first.kind(), message).with_hint(Hint::Repair).with_source(first.clone()))
    }

    /// Fills `rows` from the nodes of `basis`, and checks those against the manifest.
    fn read_rows(&self, basis: &Basis, rows: &mut [u8]) -> Result<(), BadNode> {
        let open = |&node: &usize| self.read_node(node).map_err(blame(node));
        let mut readers: Vec<_> = basis.nodes.iter().map(open).try_collect()?;
        if self.served_nodes() == 1 && basis.nodes == [0] {
            readers[0].read(rows).map_err(blame(0))?;
        } else {
            self.interleave(basis, &mut readers, rows)?;
        }
        for (&node, reader) in basis.nodes.iter().zip(readers) {
            reader.finish().map_err(blame(node))?;
        }
        Ok(())
    }

    /// Fills `rows` word after word, a batch at a time, from the `readers` of the nodes of `basis`.
    fn interleave(
        &self,
        basis: &Basis,
        readers: &mut [NodeReader],
        rows: &mut [u8],
    ) -> Result<(), BadNode> {
        let row_bytes = self.row_bytes();
        let served_nodes = self.served_nodes();
        let are_served = basis.nodes.iter().copied().eq(0..served_nodes);
        let node_bytes = self.node_columns(0).len() * row_bytes;
        let word_bytes = served_nodes * node_bytes;

        let mut buffers = vec![Vec::new(); basis.nodes.len()];
        for batch in rows.chunks_mut(BATCH_BYTES.div_ceil(node_bytes) * word_bytes) {
            for (&node, reader, buffer) in izip!(&basis.nodes, readers.iter_mut(), &mut buffers) {
                buffer.resize(batch.len() / served_nodes, 0);
                self.read_elements(node, reader, buffer).map_err(blame(node))?;
            }
            for (index, word) in batch.chunks_mut(word_bytes).enumerate() {
                let pieces = buffers.iter().map(|b| &b[index * node_bytes..][..node_bytes]);
                if are_served {
                    for (place, piece) in word.chunks_mut(node_bytes).zip(pieces) {
                        place.copy_from_slice(piece);
                    }
                } else {
                    let inputs = pieces.flat_map(|piece| piece.chunks(row_bytes)).collect_vec();
                    let mut outputs = word.chunks_mut(row_bytes).collect_vec();
                    engine::combine(&basis.recipe, &inputs, &mut outputs);
                }
            }
        }
        Ok(())
    }

    /// Fills `buffer` from the `reader` of `node`, and fails unless it holds elements of the field.
    /// The kernels take nothing else, and they run before the node's checksum is known.
    fn read_elements(&self, node: usize, reader: &mut NodeReader, buffer: &mut [u8]) -> Result<()> {
        reader.read(buffer)?;
        let valid = self.manifest().code().field().validate_row(buffer);
        valid.map_err(|cause| {
            cause.context(format!("{} is damaged", self.node_path(node).display()))
        })
    }
}

fn blame(node: usize) -> impl Fn(Error) -> BadNode {
    move |cause| BadNode { node, cause }
}
