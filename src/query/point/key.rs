//! Two keys that each look random, and whose expansions differ in exactly one bit.
//!
//! Boyle, Gilboa and Ishai, "Function Secret Sharing: Improvements and Extensions". Each key grows
//! a tree from its root. Off the path to the point the two trees are equal. On it their nodes are
//! unrelated, and exactly one has its control bit set, so only that one adds the level's correction.
//!
//! A key is its root, a correction for each level, and two for the leaves. Every one of its bits is
//! uniform, so any bytes of the right length are a key.

use std::sync::LazyLock;

use pirx_cipher::Cipher;

use crate::simd::{self, Loops, Wide};

/// A node, lowest byte first. Bit 0 is its control bit, and all but the lowest two are its seed.
type Block = [u8; 16];

const SEED: u128 = !3;
/// The tree stops where a node has so many bits left to give: two blocks.
const LEAF_BITS: usize = 256;
/// The parents that are expanded at a time. Their children stay in L1, and fill whole batches of
/// each of the cipher's backends.
const PARENTS: usize = 480;

/// The key is public. Privacy rests on the permutation looking random.
static AES: LazyLock<Cipher> = LazyLock::new(|| Cipher::new(*b"pirx point query"));

fn levels(bits: usize) -> usize {
    bits.div_ceil(LEAF_BITS).next_power_of_two().ilog2() as usize
}

/// The length of a key that expands to so many bits.
pub fn key_bytes(bits: usize) -> usize {
    (levels(bits) + 3) * size_of::<Block>()
}

/// Keys of so many `bits` that differ at `point`, grown from 32 uniform bytes.
pub fn key_pair(bits: usize, point: usize, random: [Block; 2]) -> [Vec<u8>; 2] {
    assert!(point < bits);
    // The first root's control bit is a coin, so that neither key says which it is.
    let [first, second] = random.map(u128::from_le_bytes);
    let roots = [first, second & !1 | !first & 1];

    let (mut nodes, mut corrections) = (roots, Vec::new());
    let differences = |[a, b]: [u128; 2]| {
        let (a, b) = (children(a, [0; 2]), children(b, [0; 2]));
        [a[0] ^ b[0], a[1] ^ b[1]]
    };
    for level in (0..levels(bits)).rev() {
        let (turn, differences) = ((point / LEAF_BITS) >> level & 1, differences(nodes));
        let control = |side: usize| (differences[side] & 1 ^ u128::from(side == turn)) << side;
        let correction = differences[1 - turn] & SEED | control(0) | control(1);
        nodes = nodes.map(|node| children(node, by_side(correction))[turn]);
        corrections.push(correction);
    }
    let mut leaf = differences(nodes);
    leaf[point % LEAF_BITS / 128] ^= 1 << (point % 128);
    corrections.extend(leaf);
    roots.map(|root| [root].iter().chain(&corrections).flat_map(|x| x.to_le_bytes()).collect())
}

/// What a level's correction adds to a left child and to a right one: the same to their seeds, and
/// a bit each to their control bits.
fn by_side(correction: u128) -> [u128; 2] {
    [0, 1].map(|side| correction & SEED | correction >> side & 1)
}

fn children(parent: u128, corrections: [u128; 2]) -> [u128; 2] {
    let mut children = [[[0; 16]; 2]];
    descend(&[parent.to_le_bytes()], corrections, &mut children);
    children[0].map(u128::from_le_bytes)
}

/// A child is `AES(x) ⊕ x`, where `x` is its parent's seed and then its side, and is corrected if
/// its parent's control bit is set.
fn descend(parents: &[Block], corrections: [u128; 2], children: &mut [[Block; 2]]) {
    let even = parents.len() & !1;
    simd::run(Descent { parents: &parents[..even], corrections, children: &mut children[..even] });
    // The widest vectors take two parents at a time.
    if even < parents.len() {
        simd::run_within(
            256,
            Descent { parents: &parents[even..], corrections, children: &mut children[even..] },
        );
    }
}

struct Descent<'a> {
    parents: &'a [Block],
    corrections: [u128; 2],
    children: &'a mut [[Block; 2]],
}

impl Loops for Descent<'_> {
    #[inline(always)]
    fn run<W: Wide>(self, wide: W) {
        // A vector holds the children of so many parents.
        let each = W::WORDS / 4;
        let read = |pairs: &[[Block; 2]]| {
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&pairs[..each]))
        };
        let write = |pairs: &mut [[Block; 2]], vector: W::Vector| {
            bytemuck::cast_slice_mut(pairs).copy_from_slice(bytemuck::bytes_of(&vector));
        };
        let [seeds, sides, corrections] = [[SEED; 2], [0, 1], self.corrections]
            .map(|pair| read(&[pair.map(u128::to_le_bytes); 2]));
        for (parents, children) in
            self.parents.chunks(PARENTS).zip(self.children.chunks_mut(PARENTS))
        {
            for (parents, children) in
                parents.chunks_exact(each).zip(children.chunks_exact_mut(each))
            {
                write(children, wide.xor(wide.and(wide.doubled(parents)[0], seeds), sides));
            }
            AES.encrypt(children.as_flattened_mut());
            for (parents, children) in
                parents.chunks_exact(each).zip(children.chunks_exact_mut(each))
            {
                let [twice, is_set] = wide.doubled(parents);
                let input = wide.xor(wide.and(twice, seeds), sides);
                write(
                    children,
                    wide.xor(wide.xor(read(children), input), wide.and(is_set, corrections)),
                );
            }
        }
    }
}

/// Expands keys, level by level, in buffers that it keeps.
#[derive(Default)]
pub struct Expander([Vec<[Block; 2]>; 2]);

impl Expander {
    /// So many `bits`, lowest first and padded with zeros, from a key of the length for them.
    pub fn expand(&mut self, key: &[u8], bits: usize) -> Vec<u8> {
        let words: Vec<_> = key.as_chunks().0.iter().copied().map(u128::from_le_bytes).collect();
        let [root, ref corrections @ .., left, right] = words[..] else { panic!("a short key") };
        assert_eq!(corrections.len(), levels(bits));

        let (leaves, [parents, children]) = (bits.div_ceil(LEAF_BITS), &mut self.0);
        for buffer in [&mut *parents, &mut *children] {
            buffer.resize(buffer.len().max(leaves.div_ceil(2)), Default::default());
        }
        parents[0][0] = root.to_le_bytes();
        for (below, &correction) in (0..corrections.len()).rev().zip(corrections) {
            let needed = leaves.div_ceil(2 << below);
            descend(
                &parents.as_flattened()[..needed],
                by_side(correction),
                &mut children[..needed],
            );
            std::mem::swap(parents, children);
        }
        let mut output = vec![0; leaves * LEAF_BITS / 8];
        let pairs = output.as_chunks_mut().0.as_chunks_mut().0;
        descend(&parents.as_flattened()[..leaves], [left, right], pairs);

        output.truncate(bits.div_ceil(8));
        output[(bits - 1) / 8] &= u8::MAX >> (7 - (bits - 1) % 8);
        output
    }
}
