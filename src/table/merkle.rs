//! The hash tree over a table's blocks. Each block begins with its own path to the root.

use blake3::{Hash, Hasher, OUT_LEN};

/// The bytes in a path to the root of a tree over `blocks` blocks.
pub(crate) fn path_bytes(blocks: usize) -> usize {
    blocks.next_power_of_two().ilog2() as usize * OUT_LEN
}

/// The hash of the block numbered `block`, which a Merkle path or a signature then authenticates.
pub(crate) fn leaf(block: usize, payload: &[u8]) -> Hash {
    Hasher::new().update(&[0]).update(&(block as u64).to_le_bytes()).update(payload).finalize()
}

fn parent(left: &[u8], right: &[u8]) -> Hash {
    Hasher::new().update(&[1]).update(left).update(right).finalize()
}

/// The root that `path` leads to from block number `block`, whose content is `payload`.
pub(super) fn climb(block: usize, path: &[u8], payload: &[u8]) -> Hash {
    let mut hash = leaf(block, payload);
    for (level, sibling) in path.chunks(OUT_LEN).enumerate() {
        hash = match block >> level & 1 {
            0 => parent(hash.as_bytes(), sibling),
            _ => parent(sibling, hash.as_bytes()),
        };
    }
    hash
}

/// A Merkle tree: the hashes of every level, from the leaves up to the root.
#[cfg(feature = "shares")]
pub(crate) struct Tree(Vec<Vec<Hash>>);

#[cfg(feature = "shares")]
impl Tree {
    pub fn new(leaves: Vec<Hash>) -> Self {
        let mut levels = vec![leaves];
        while let Some(level @ [_, _, ..]) = levels.last().map(Vec::as_slice) {
            let join = |left| parent(Self::at(level, left), Self::at(level, left + 1));
            levels.push((0..level.len()).step_by(2).map(join).collect());
        }
        Self(levels)
    }

    pub fn root(&self) -> Hash {
        self.0[self.0.len() - 1][0]
    }

    /// Fills `path` with the siblings of the hashes from `block` up to the root.
    pub fn write_path(&self, block: usize, path: &mut [u8]) {
        for (height, (sibling, level)) in path.chunks_mut(OUT_LEN).zip(&self.0).enumerate() {
            sibling.copy_from_slice(Self::at(level, block >> height ^ 1));
        }
    }

    /// The hash at `index` of `level`, or zeros for the missing sibling at the end of an odd level.
    fn at(level: &[Hash], index: usize) -> &[u8; OUT_LEN] {
        level.get(index).map_or(&[0; OUT_LEN], Hash::as_bytes)
    }
}
