//! A distributed point function (DPF): two keys that each look random, and whose expansions differ in
//! exactly one bit, the *point*.
//!
//! The construction and its proof are in Boyle, Gilboa and Ishai, "Function Secret Sharing: Improvements
//! and Extensions". [`key_pair`] is its `Gen`, and [`expand`] evaluates a key on the whole domain.
//!
//! Each key grows a binary tree from its root. A node is a seed and a control bit. Its two children are
//! a hash of its seed, plus their level's *correction word* if its control bit is set. The two keys have
//! different roots and the same correction words, which are chosen so that at every level:
//!
//! - off the path to the point, the two trees have equal nodes;
//! - on that path, their seeds are unrelated and exactly one of their control bits is set.
//!
//! A leaf is hashed once more, into 256 bits of output. A last correction makes the two leaves on the path
//! differ at the point alone.
//!
//! A key is its root, a correction word for each level, and the two halves of the leaves' correction. To
//! whoever lacks the other key all its bits look uniform, and any bytes of the right length are a key.

use std::{cell::RefCell, sync::LazyLock};

use bytemuck::{Pod, Zeroable};
use pirx_cipher::Cipher;

use crate::{
    query::spread::clear_padding,
    simd::{self, Loops, Wide},
};

/// A node or a correction word, as a `u128` with its lowest byte first.
type Block = [u8; 16];

/// The bit of a node that is its control bit.
const CONTROL: u128 = 1;
/// The bits of a node that are its seed. A correction word needs both of the others, for two control bits.
const SEED: u128 = !3;
/// The sides of a node, as indices of its children.
const LEFT: usize = 0;
const RIGHT: usize = 1;
const NO_CORRECTIONS: [u128; 2] = [0; 2];
/// The tree stops where a node has this many bits left to give: two blocks.
const LEAF_BITS: usize = 256;
const LEAF_BYTES: usize = LEAF_BITS / 8;
/// The blocks at the end of a key, which correct the two halves of a leaf.
const LEAF_CORRECTIONS: usize = 2;
/// The parents that are expanded at a time. Their children stay in L1, and fill whole batches of
/// each of the cipher's backends.
const PARENTS: usize = 480;

/// The permutation that nodes are hashed with. Its AES key is public: privacy rests on it looking random.
static AES: LazyLock<Cipher> = LazyLock::new(|| Cipher::new(*b"pirx point query"));

/// The number of levels below the root, in a tree whose leaves give `bits` bits.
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
    let roots = roots(random);
    let leaf = point / LEAF_BITS;

    // Walk both trees down the path to the point's leaf, whose number spells the turns, highest bit first.
    let mut on_path = roots;
    let mut corrections = Vec::new();
    for level in (0..levels(bits)).rev() {
        let keep = (leaf >> level) & 1;
        let word = correction_word(on_path, keep);
        on_path = on_path.map(|node| children(node, by_side(word))[keep]);
        corrections.push(word);
    }
    corrections.extend(leaf_correction(on_path, point % LEAF_BITS));

    roots.map(|root| encode_key(root, &corrections))
}

/// The roots of the two trees: random, but for having opposite control bits.
fn roots(random: [Block; 2]) -> [u128; 2] {
    // The first root's control bit stays a coin, so that neither key says which of the two it is.
    let first = u128::from_le_bytes(random[0]);
    let second = u128::from_le_bytes(random[1]);
    [first, (second & !CONTROL) | (!first & CONTROL)]
}

/// The correction word for the children of the two trees' nodes `on_path`, where the path goes on to the
/// side `keep`.
///
/// Exactly one tree adds the word. That makes the children on the other side equal, and gives those on
/// the side `keep` opposite control bits.
fn correction_word(on_path: [u128; 2], keep: usize) -> u128 {
    let lose = 1 - keep;
    let differences = differences_of_children(on_path);

    let seed = differences[lose] & SEED;
    let left_control = (differences[LEFT] & CONTROL) ^ u128::from(keep == LEFT);
    let right_control = (differences[RIGHT] & CONTROL) ^ u128::from(keep == RIGHT);
    seed | (left_control << LEFT) | (right_control << RIGHT)
}

/// The correction after which the outputs of the two trees' leaves `on_path` differ only in bit number `bit`.
fn leaf_correction(on_path: [u128; 2], bit: usize) -> [u128; LEAF_CORRECTIONS] {
    let mut halves = differences_of_children(on_path);
    halves[bit / 128] ^= 1 << (bit % 128);
    halves
}

/// For each side, the XOR of the uncorrected children of the two `nodes`.
fn differences_of_children(nodes: [u128; 2]) -> [u128; 2] {
    let first = children(nodes[0], NO_CORRECTIONS);
    let second = children(nodes[1], NO_CORRECTIONS);
    [first[LEFT] ^ second[LEFT], first[RIGHT] ^ second[RIGHT]]
}

fn encode_key(root: u128, corrections: &[u128]) -> Vec<u8> {
    [root].iter().chain(corrections).flat_map(|block| block.to_le_bytes()).collect()
}

/// What a correction `word` adds to a left child and to a right one: the same to their seeds, and
/// a bit of their own to their control bits.
fn by_side(word: u128) -> [u128; 2] {
    [LEFT, RIGHT].map(|side| (word & SEED) | ((word >> side) & CONTROL))
}

/// The two children of one `parent`, as [`descend`] makes them.
fn children(parent: u128, corrections: [u128; 2]) -> [u128; 2] {
    let mut children = [[[0; 16]; 2]];
    descend(&[parent.to_le_bytes()], corrections, &mut children);
    children[0].map(u128::from_le_bytes)
}

/// Writes the two children of each of `parents`.
///
/// A child is `AES(x) ⊕ x`, where `x` is its parent's seed with the child's side as its lowest bit. If the
/// parent's control bit is set, the child also gets its side's part of `corrections`.
fn descend(parents: &[Block], corrections: [u128; 2], children: &mut [[Block; 2]]) {
    let even = parents.len() & !1;
    simd::run(Descent { parents: &parents[..even], corrections, children: &mut children[..even] });
    // The widest vectors take two parents at a time.
    if even < parents.len() {
        simd::run_within(
            simd::most_bits().min(256),
            Descent { parents: &parents[even..], corrections, children: &mut children[even..] },
        );
    }
}

/// The loops of [`descend`], on vectors of any width.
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
        let for_each_parent = |pair: [u128; 2]| read(&[pair.map(u128::to_le_bytes); 2]);
        let seeds = for_each_parent([SEED; 2]);
        let sides = for_each_parent([LEFT as u128, RIGHT as u128]);
        let corrections = for_each_parent(self.corrections);
        let Self { parents, children, .. } = self;

        // Put each child's `x` in its place, and encrypt them all at once.
        for (parents, children) in parents.chunks_exact(each).zip(children.chunks_exact_mut(each)) {
            write(children, wide.xor(wide.and(wide.doubled(parents)[0], seeds), sides));
        }
        AES.encrypt(children.as_flattened_mut());

        // Add `x` to each, and the correction where the parent's control bit is set.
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

/// Room for some nodes of one level of a tree. It starts on a cache line, so that no vector straddles two.
#[derive(Default)]
struct TreeLevel(Vec<CacheLine>);

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([[Block; 2]; 2]);

impl TreeLevel {
    /// Room for the children of `parents` nodes.
    fn pairs(&mut self, parents: usize) -> &mut [[Block; 2]] {
        self.0.resize(self.0.len().max(parents.div_ceil(2)), CacheLine::default());
        &mut bytemuck::cast_slice_mut(&mut self.0)[..parents]
    }
}

/// Writes the leaves below `nodes` into `output`, as far as that reaches. `corrections` has the key's
/// blocks for the levels that are left, and `levels` has room for each of those.
///
/// Each level is expanded [`PARENTS`] nodes at a time, and those are followed down before the next, so that
/// nothing leaves L1 but the output.
fn expand_below(
    nodes: &[Block],
    corrections: &[Block],
    levels: &mut [TreeLevel],
    output: &mut [u8],
) {
    if let [left, right] = *corrections {
        return expand_leaves(nodes, [left, right].map(u128::from_le_bytes), output);
    }
    let (level, lower_levels) = levels.split_first_mut().expect("there is room for each level");
    let level_corrections = by_side(u128::from_le_bytes(corrections[0]));
    let node_bytes = LEAF_BYTES << (corrections.len() - LEAF_CORRECTIONS);
    let outputs = output.chunks_mut(node_bytes.saturating_mul(PARENTS));
    for (parents, output) in nodes.chunks(PARENTS).zip(outputs) {
        let parents = &parents[..output.len().div_ceil(node_bytes)];
        let children = level.pairs(parents.len());
        descend(parents, level_corrections, children);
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
    thread_local!(static LEVELS: RefCell<Vec<TreeLevel>> = const { RefCell::new(Vec::new()) });
    assert_eq!((key.len(), output.len()), (key_bytes(bits), bits.div_ceil(8)));

    let (root, corrections) = key.as_chunks().0.split_at(1);
    LEVELS.with_borrow_mut(|kept| {
        kept.resize_with(kept.len().max(levels(bits)), TreeLevel::default);
        expand_below(root, corrections, kept, output);
    });
    clear_padding(output, bits);
}
