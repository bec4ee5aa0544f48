//! Loads a part's node files into the matrix that a server multiplies.

use itertools::Itertools;

use super::Part;
use crate::{
    engine::{self, Rows},
    error::{Error, Hint, Result},
    matrix::Matrix,
};

/// Roughly the bytes of each node that are in a buffer at once.
const BATCH_BYTES: usize = 1 << 20;

/// A node that cannot be used, and why.
type BadNode = (usize, Error);

impl Part {
    /// Reads this part's rows, which queries multiply, and checks them against the manifest.
    ///
    /// A bad node is rebuilt in memory from the others where the code allows, with a warning in
    /// the log.
    pub fn load(&self) -> Result<Rows> {
        let manifest = self.manifest();
        // A first look at the lengths, so that a header alone cannot claim memory.
        let mut faults: Vec<BadNode> =
            self.nodes().filter_map(|node| Some((node, self.read_node(node).err()?))).collect();
        self.sources(&faults)?;

        let count = self.words().len() * manifest.code().served(self.server()).len();
        let mut read = Vec::new();
        let rows = Rows::fill(manifest.code().field(), count, self.row_bytes(), |rows| {
            loop {
                let (nodes, recipe) = self.sources(&faults)?;
                match self.read_rows(&nodes, &recipe, rows) {
                    Ok(()) => break read = nodes,
                    Err(fault) => faults.push(fault),
                }
            }
            Ok(())
        })?;

        let spare = self.usable(&faults).filter(|node| !read.contains(node));
        let spare_faults =
            spare.filter_map(|node| self.read_node(node).and_then(|r| r.finish()).err());
        for cause in faults.iter().map(|(_, cause)| cause.clone()).chain(spare_faults) {
            tracing::warn!(%cause, "a node is bad, and the others stand in for it: run {}", Hint::Repair);
        }
        Ok(rows)
    }

    fn usable(&self, faults: &[BadNode]) -> impl Iterator<Item = usize> {
        self.nodes().filter(move |node| faults.iter().all(|(bad, _)| bad != node))
    }

    /// The first usable nodes that determine the served symbols, and the matrix that gives them.
    fn sources(&self, faults: &[BadNode]) -> Result<(Vec<usize>, Matrix)> {
        let code = self.manifest().code();
        let server = self.server();
        let served = code.generator().select_columns(code.served(server));
        let usable = self.usable(faults).collect_vec();
        let solve = |count: usize| {
            let nodes = usable[..count].to_vec();
            let columns = nodes.iter().flat_map(|&node| self.node_columns(node));
            let recipe = code.generator().select_columns(columns).solve(&served)?;
            Some((nodes, recipe.transpose()))
        };
        (code.holding(server).served_nodes..=usable.len()).find_map(solve).ok_or_else(|| {
            let causes = faults.iter().map(|(_, cause)| cause).join("; ");
            let (_, first) = &faults[0];
            let message = format!("{causes}; {} can restore the share", Hint::Repair);
            Error::new(first.kind(), message).with_hint(Hint::Repair).with_source(first.clone())
        })
    }

    fn read_rows(&self, nodes: &[usize], recipe: &Matrix, rows: &mut [u8]) -> Result<(), BadNode> {
        let blame = |node: usize| move |cause| (node, cause);
        let field = self.manifest().code().field();
        let row_bytes = self.row_bytes();
        let served_nodes = self.manifest().code().holding(self.server()).served_nodes;
        let are_served = nodes.iter().copied().eq(0..served_nodes);
        let mut readers: Vec<_> =
            nodes.iter().map(|&node| self.read_node(node).map_err(blame(node))).try_collect()?;

        if are_served && served_nodes == 1 {
            readers[0].read(rows).map_err(blame(0))?;
        } else {
            let node_bytes = self.node_columns(0).len() * row_bytes;
            let word_bytes = served_nodes * node_bytes;
            let mut buffers = vec![Vec::new(); nodes.len()];
            for batch in rows.chunks_mut(BATCH_BYTES.div_ceil(node_bytes) * word_bytes) {
                for ((&node, reader), buffer) in nodes.iter().zip(&mut readers).zip(&mut buffers) {
                    buffer.resize(batch.len() / served_nodes, 0);
                    reader.read(buffer).map_err(blame(node))?;
                    // The kernels take only elements of the field, and the checksum comes last.
                    field.validate_row(buffer).map_err(|cause| {
                        (
                            node,
                            cause.context(format!("{} is damaged", self.node_path(node).display())),
                        )
                    })?;
                }
                for (index, word) in batch.chunks_mut(word_bytes).enumerate() {
                    let pieces = buffers.iter().map(|b| &b[index * node_bytes..][..node_bytes]);
                    if are_served {
                        word.chunks_mut(node_bytes)
                            .zip(pieces)
                            .for_each(|(a, b)| a.copy_from_slice(b));
                    } else {
                        let inputs = pieces.flat_map(|piece| piece.chunks(row_bytes)).collect_vec();
                        engine::combine(
                            recipe,
                            &inputs,
                            &mut word.chunks_mut(row_bytes).collect_vec(),
                        );
                    }
                }
            }
        }
        nodes
            .iter()
            .zip(readers)
            .try_for_each(|(&node, reader)| reader.finish().map_err(blame(node)))
    }
}
