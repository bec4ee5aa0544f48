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

use crate::simd::{self, Loops, Wide};

/// A node, lowest byte first. Bit 0 is its control bit, and all but the lowest two are its seed.
type Block = [u8; 16];

const SEED: u128 = !3;
/// The tree stops where a node has this many bits left to give: two blocks.
const LEAF_BITS: usize = 256;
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
    (levels(bits) + 3) * size_of::<Block>()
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

/// Appends the leaves' bits of the subtree below `nodes`, of which only the first `leaves` are wanted.
///
/// Each level is expanded [`PARENTS`] nodes at a time, and those are followed down before the next, so that
/// nothing leaves L1 but the output.
fn expand_below(
    nodes: &[Block],
    corrections: &[[u128; 2]],
    leaves: usize,
    levels: &mut [Level],
    output: &mut Vec<u8>,
) {
    let (([own, lower @ ..], [level, rest @ ..]), below) =
        ((corrections, levels), corrections.len() - 1)
    else {
        return;
    };
    for (parents, first) in
        nodes[..leaves.div_ceil(1 << below)].chunks(PARENTS).zip((0..).step_by(PARENTS))
    {
        let children = level.pairs(parents.len());
        descend(parents, *own, children);
        let leaves = (leaves - (first << below)).min(parents.len() << below);
        match lower {
            [] => output.extend_from_slice(bytemuck::cast_slice(children)),
            _ => expand_below(children.as_flattened(), lower, leaves, rest, output),
        }
    }
}

/// The `bits` bits that `key` stands for, lowest first and padded with zeros. `key` must have the
/// length that [`key_bytes`] gives for `bits`.
pub fn expand(key: &[u8], bits: usize) -> Vec<u8> {
    thread_local!(static LEVELS: RefCell<Vec<Level>> = const { RefCell::new(Vec::new()) });
    let words: Vec<_> = key.as_chunks().0.iter().copied().map(u128::from_le_bytes).collect();
    let [root, ref inner @ .., left, right] = words[..] else { panic!("a short key") };
    assert_eq!(inner.len(), levels(bits));

    let corrections: Vec<_> = inner.iter().copied().map(by_side).chain([[left, right]]).collect();
    let leaves = bits.div_ceil(LEAF_BITS);
    let mut output = Vec::with_capacity(leaves * LEAF_BITS / 8);
    LEVELS.with_borrow_mut(|levels| {
        levels.resize_with(levels.len().max(corrections.len()), Level::default);
        expand_below(&[root.to_le_bytes()], &corrections, leaves, levels, &mut output);
    });
    output.truncate(bits.div_ceil(8));
    output[(bits - 1) / 8] &= u8::MAX >> (7 - (bits - 1) % 8);
    output
}
