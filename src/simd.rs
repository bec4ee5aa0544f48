//! Bitwise operations on the widest vectors that the processor has.
//!
//! The check of products and the expansion of keys use these, since they must share no arithmetic with the
//! product's kernels. A caller writes its [`Loops`] once for any [`Wide`], and [`run`] picks the instruction set.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use std::cell::Cell;

use bytemuck::Pod;

/// A vector instruction set. Holding a value proves that the processor has it.
pub(crate) trait Wide: Copy {
    type Vector: Pod;
    /// The 64-bit words in a vector.
    const WORDS: usize = size_of::<Self::Vector>() / 8;

    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// Each 64-bit word of `words` shifted left by `bits`, or right if `bits` is negative.
    fn shift(self, words: Self::Vector, bits: i32) -> Self::Vector;

    /// Two vectors: each of the first `WORDS / 4` of `blocks` twice over, and a mask that is all ones
    /// wherever the first has a block whose lowest bit is set.
    fn doubled(self, blocks: &[[u8; 16]]) -> [Self::Vector; 2];
}

/// Work that can be done on vectors of any width.
pub(crate) trait Loops {
    /// Does the work on `wide`'s vectors. It must be `#[inline(always)]`, to take on its caller's
    /// instruction set.
    fn run<W: Wide>(self, wide: W);
}

/// The bits in the widest vectors of any instruction set here.
pub(crate) const WIDEST_BITS: usize = 512;

thread_local! {
    static MOST_BITS: Cell<usize> = const { Cell::new(WIDEST_BITS) };
}

/// The bits in the widest vectors that this thread may use now.
pub(crate) fn most_bits() -> usize {
    MOST_BITS.get()
}

/// Does `work` with vectors of at most `bits` bits, as a processor without wider ones would.
pub(crate) fn limited<T>(bits: usize, work: impl FnOnce() -> T) -> T {
    let before = MOST_BITS.replace(bits);
    let result = work();
    MOST_BITS.set(before);
    result
}

/// Runs `loops` on the widest vectors that there are, and that this thread may use.
pub(crate) fn run(loops: impl Loops) {
    run_within(most_bits(), loops);
}

/// Runs `loops` on the best instruction set whose vectors have at most `_bits` bits, or else on portable code.
pub(crate) fn run_within(_bits: usize, loops: impl Loops) {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f,popcnt")]
        fn avx512(loops: impl Loops) {
            loops.run(Avx512);
        }
        #[target_feature(enable = "avx2,popcnt")]
        fn avx2(loops: impl Loops) {
            loops.run(Avx2);
        }
        let bits = if is_x86_feature_detected!("popcnt") { _bits } else { 0 };
        if bits >= 512 && is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has both features.
            return unsafe { avx512(loops) };
        }
        if bits >= 256 && is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has both features.
            return unsafe { avx2(loops) };
        }
    }
    loops.run(Portable);
}

/// Asks for the cache line at `_address`, which may be anywhere.
#[inline(always)]
pub(crate) fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// Plain integers, for any processor.
#[derive(Clone, Copy)]
struct Portable;

impl Wide for Portable {
    type Vector = [u64; 4];

    #[inline(always)]
    fn and(self, a: [u64; 4], b: [u64; 4]) -> [u64; 4] {
        std::array::from_fn(|i| a[i] & b[i])
    }

    #[inline(always)]
    fn xor(self, a: [u64; 4], b: [u64; 4]) -> [u64; 4] {
        std::array::from_fn(|i| a[i] ^ b[i])
    }

    #[inline(always)]
    fn shift(self, words: [u64; 4], bits: i32) -> [u64; 4] {
        words.map(|word| if bits < 0 { word >> -bits } else { word << bits })
    }

    #[inline(always)]
    fn doubled(self, blocks: &[[u8; 16]]) -> [[u64; 4]; 2] {
        [bytemuck::cast([blocks[0]; 2]), [u64::from(blocks[0][0] & 1).wrapping_neg(); 4]]
    }
}

/// Declares an instruction set, given its instructions and the body of `doubled`.
#[cfg(target_arch = "x86_64")]
macro_rules! wide {
    ($name:ident, $vector:ty, $and:ident, $xor:ident, $up:ident, $down:ident, |$blocks:ident| $doubled:block) => {
        #[derive(Clone, Copy)]
        struct $name;

        impl Wide for $name {
            type Vector = $vector;

            #[inline(always)]
            fn and(self, a: $vector, b: $vector) -> $vector {
                // SAFETY: only `run_within` makes `self`, once it has found these instructions.
                unsafe { $and(a, b) }
            }

            #[inline(always)]
            fn xor(self, a: $vector, b: $vector) -> $vector {
                // SAFETY: as in `and`.
                unsafe { $xor(a, b) }
            }

            #[inline(always)]
            fn shift(self, words: $vector, bits: i32) -> $vector {
                // SAFETY: as in `and`.
                unsafe {
                    if bits < 0 {
                        $down(words, _mm_cvtsi32_si128(-bits))
                    } else {
                        $up(words, _mm_cvtsi32_si128(bits))
                    }
                }
            }

            #[inline(always)]
            fn doubled(self, $blocks: &[[u8; 16]]) -> [$vector; 2] {
                // SAFETY: as in `and`.
                unsafe { $doubled }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
wide!(
    Avx512,
    __m512i,
    _mm512_and_si512,
    _mm512_xor_si512,
    _mm512_sll_epi64,
    _mm512_srl_epi64,
    |blocks| {
        let both = _mm512_castsi256_si512(bytemuck::cast([blocks[0], blocks[1]]));
        let twice = _mm512_shuffle_i64x2::<0b01_01_00_00>(both, both);
        [twice, _mm512_srai_epi32::<31>(_mm512_slli_epi32::<31>(_mm512_shuffle_epi32::<0>(twice)))]
    }
);

#[cfg(target_arch = "x86_64")]
wide!(
    Avx2,
    __m256i,
    _mm256_and_si256,
    _mm256_xor_si256,
    _mm256_sll_epi64,
    _mm256_srl_epi64,
    |blocks| {
        let twice = _mm256_broadcastsi128_si256(bytemuck::cast(blocks[0]));
        [twice, _mm256_srai_epi32::<31>(_mm256_slli_epi32::<31>(_mm256_shuffle_epi32::<0>(twice)))]
    }
);
