//! Two keys that each look random, and whose expansions differ in exactly one bit.
//!
//! Boyle, Gilboa and Ishai, "Function Secret Sharing: Improvements and Extensions". Each key grows
//! a tree from its root. Off the path to the point the two trees are equal. On it their nodes are
//! unrelated, and exactly one has its control bit set, so only that one adds the level's correction.
//!
//! A key is its root, a correction for each level, and two for the leaves. Every one of its bits is
//! uniform, so any bytes of the right length are a key.

use std::{cell::RefCell, sync::LazyLock};

use bytemuck::{Pod, Zeroable};
use pirx_cipher::Cipher;

use crate::{
    query::spread::clear_padding,
    simd::{self, Loops, Wide},
};

/// A node, lowest byte first. Bit 0 is its control bit, and all but the lowest two are its seed.
type Block = [u8; 16];

const SEED: u128 = !3;
/// The tree stops where a node has this many bits left to give: two blocks.
const LEAF_BITS: usize = 256;
const LEAF_BYTES: usize = LEAF_BITS / 8;
/// The blocks at the end of a key, which correct the two halves of a leaf.
const LEAF_CORRECTIONS: usize = 2;
/// The parents that are expanded at a time. Their children stay in L1, and fill whole batches of
/// each of the cipher's backends.
const PARENTS: usize = 480;

/// The key is public. Privacy rests on the permutation looking random.
static AES: LazyLock<Cipher> = LazyLock::new(|| Cipher::new(*b"pirx point query"));

fn levels(bits: usize) -> usize {
    bits.div_ceil(LEAF_BITS).next_power_of_two().ilog2() as usize
}

/// The bytes in a key that expands to `bits` bits.
pub fn key_bytes(bits: usize) -> usize {
    (1 + levels(bits) + LEAF_CORRECTIONS) * size_of::<Block>()
}

/// Two keys whose expansions to `bits` bits differ only at `point`. They grow from `random`, which must
/// be uniform.
pub fn key_pair(bits: usize, point: usize, random: [Block; 2]) -> [Vec<u8>; 2] {
    assert!(point < bits);
    // The first root's control bit is a coin, so that neither key says which it is.
    let [first, second] = random.map(u128::from_le_bytes);
    let roots = [first, second & !1 | !first & 1];

    let mut nodes = roots;
    let mut corrections = Vec::new();
    let differences = |[a, b]: [u128; 2]| {
        let a = children(a, [0; 2]);
        let b = children(b, [0; 2]);
        [a[0] ^ b[0], a[1] ^ b[1]]
    };
    for level in (0..levels(bits)).rev() {
        let turn = (point / LEAF_BITS) >> level & 1;
        let differences = differences(nodes);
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
        // The number of parents whose children fill one vector.
        let each = W::WORDS / 4;
        let read = |pairs: &[[Block; 2]]| {
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&pairs[..each]))
        };
        let write = |pairs: &mut [[Block; 2]], vector: W::Vector| {
            bytemuck::cast_slice_mut(pairs).copy_from_slice(bytemuck::bytes_of(&vector));
        };
        let [seeds, sides, corrections] = [[SEED; 2], [0, 1], self.corrections]
            .map(|pair| read(&[pair.map(u128::to_le_bytes); 2]));
        let Self { parents, children, .. } = self;
        for (parents, children) in parents.chunks_exact(each).zip(children.chunks_exact_mut(each)) {
            write(children, wide.xor(wide.and(wide.doubled(parents)[0], seeds), sides));
        }
        AES.encrypt(children.as_flattened_mut());
        for (parents, children) in parents.chunks_exact(each).zip(children.chunks_exact_mut(each)) {
            let [twice, is_set] = wide.doubled(parents);
            let input = wide.xor(wide.and(twice, seeds), sides);
            write(
                children,
                wide.xor(wide.xor(read(children), input), wide.and(is_set, corrections)),
            );
        }
    }
}

/// A level of a tree, which starts on a cache line so that no vector is split between two.
#[derive(Default)]
struct Level(Vec<Line>);

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([[Block; 2]; 2]);

impl Level {
    /// Room for the children of `parents` nodes.
    fn pairs(&mut self, parents: usize) -> &mut [[Block; 2]] {
        self.0.resize(self.0.len().max(parents.div_ceil(2)), Line::default());
        &mut bytemuck::cast_slice_mut(&mut self.0)[..parents]
    }
}

/// Writes the leaves below `nodes` into `output`, as far as that reaches. `corrections` has the key's
/// blocks for the levels that are left, and `levels` has room for each of those.
///
/// Each level is expanded [`PARENTS`] nodes at a time, and those are followed down before the next, so that
/// nothing leaves L1 but the output.
fn expand_below(nodes: &[Block], corrections: &[Block], levels: &mut [Level], output: &mut [u8]) {
    if let [left, right] = *corrections {
        return expand_leaves(nodes, [left, right].map(u128::from_le_bytes), output);
    }
    let (level, lower_levels) = levels.split_first_mut().expect("there is room for each level");
    let own = by_side(u128::from_le_bytes(corrections[0]));
    let node_bytes = LEAF_BYTES << (corrections.len() - LEAF_CORRECTIONS);
    let outputs = output.chunks_mut(node_bytes.saturating_mul(PARENTS));
    for (parents, output) in nodes.chunks(PARENTS).zip(outputs) {
        let parents = &parents[..output.len().div_ceil(node_bytes)];
        let children = level.pairs(parents.len());
        descend(parents, own, children);
        expand_below(children.as_flattened(), &corrections[1..], lower_levels, output);
    }
}

/// Writes the bits of the leaves `nodes` straight into `output`, which may end within one of them.
fn expand_leaves(nodes: &[Block], corrections: [u128; 2], output: &mut [u8]) {
    let (whole, rest) = output.as_chunks_mut::<LEAF_BYTES>();
    let last = whole.len();
    for (parents, leaves) in nodes.chunks(PARENTS).zip(whole.chunks_mut(PARENTS)) {
        descend(&parents[..leaves.len()], corrections, bytemuck::cast_slice_mut(leaves));
    }
    if !rest.is_empty() {
        let leaf = children(u128::from_le_bytes(nodes[last]), corrections).map(u128::to_le_bytes);
        rest.copy_from_slice(&leaf.as_flattened()[..rest.len()]);
    }
}

/// The `bits` bits that `key` stands for, lowest first and padded with zeros. `key` must have the
/// length that [`key_bytes`] gives for `bits`.
pub fn expand(key: &[u8], bits: usize) -> Vec<u8> {
    let mut output = vec![0; bits.div_ceil(8)];
    expand_into(key, bits, &mut output);
    output
}

/// Does as [`expand`], over whatever `output` holds. That must be just long enough.
pub fn expand_into(key: &[u8], bits: usize, output: &mut [u8]) {
    thread_local!(static LEVELS: RefCell<Vec<Level>> = const { RefCell::new(Vec::new()) });
    assert_eq!((key.len(), output.len()), (key_bytes(bits), bits.div_ceil(8)));
    let (root, corrections) = key.as_chunks().0.split_at(1);
    LEVELS.with_borrow_mut(|kept| {
        kept.resize_with(kept.len().max(levels(bits)), Level::default);
        expand_below(root, corrections, kept, output);
    });
    clear_padding(output, bits);
}
