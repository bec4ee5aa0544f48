//! Puts the bits that keys expand to, one for each word, in their places among a query's coefficients.

use std::cell::RefCell;

/// Spreading one bit of a key takes as long as a bit query on this many bytes.
pub(super) const SPREAD_WORK: u64 = 512;
/// The most coefficients a word for which a table spreads eight words' bits at once.
const MAX_TABLE_STRIDE: usize = 16;
/// Fewer bytes of bits than this do not repay making that table.
const MIN_TABLE_BYTES: usize = 256;

/// Calls `work` with room for a bit for each of `words` words. The thread keeps that room for its next key.
pub(super) fn with_word_bits(words: usize, work: impl FnOnce(&mut [u8])) {
    thread_local!(static BITS: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
    BITS.with_borrow_mut(|bits| {
        bits.resize(words.div_ceil(8), 0);
        work(bits);
    });
}

/// Zeroes the bits that pad `bytes` past its first `count` bits.
pub(super) fn clear_padding(bytes: &mut [u8], count: usize) {
    let last = count - 1;
    bytes[last / 8] &= u8::MAX >> (7 - last % 8);
}

/// Adds bit `w` of `bits` to bit `w·stride + place` of `sum`, for each of `places`.
pub(super) fn spread(bits: &[u8], places: &[usize], stride: usize, sum: &mut [u8]) {
    if stride > MAX_TABLE_STRIDE || bits.len() < MIN_TABLE_BYTES {
        spread_singly(bits, places, stride, sum);
    } else {
        spread_by_table(bits, places, stride, sum);
    }
}

/// Does as [`spread`], one set bit at a time.
fn spread_singly(bits: &[u8], places: &[usize], stride: usize, sum: &mut [u8]) {
    for word in ones(bits) {
        for at in places.iter().map(|place| word * stride + place) {
            sum[at / 8] ^= 1 << (at % 8);
        }
    }
}

/// Does as [`spread`], with a table of the `stride` bytes that each byte of `bits` spreads to.
fn spread_by_table(bits: &[u8], places: &[usize], stride: usize, sum: &mut [u8]) {
    let pattern = places.iter().fold(0u128, |pattern, place| pattern | 1 << place);
    let table: [_; 256] = std::array::from_fn(|byte| {
        ones(&[byte as u8]).fold(0, |sum, word| sum | pattern << (word * stride)).to_le_bytes()
    });
    for (&byte, sum) in bits.iter().zip(sum.chunks_mut(stride)) {
        sum.iter_mut().zip(table[usize::from(byte)]).for_each(|(sum, term)| *sum ^= term);
    }
}

/// The places of the set bits.
pub(super) fn ones(bits: &[u8]) -> impl Iterator<Item = usize> {
    (0..).step_by(8).zip(bits).flat_map(|(first, &byte)| {
        let rests = std::iter::successors(Some(byte), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| first + rest.trailing_zeros() as usize)
    })
}
