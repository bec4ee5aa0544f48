//! The few instructions that the GFNI kernels are written in, at either width of vector.

use std::arch::x86_64::*;

use bytemuck::Pod;

use crate::engine::cpu::isa::{Avx2Gfni, Avx512, Isa};

/// A proof that the processor has GFNI on vectors of this type.
pub(in crate::engine::cpu) trait Affine: Isa {
    type Vector: Pod;
    const BYTES: usize = size_of::<Self::Vector>();

    /// A vector with `word` in each 64 bits.
    fn splat(self, word: u64) -> Self::Vector;

    /// Each byte times the 8 by 8 bit matrix in its word of `matrices`.
    fn affine(self, bytes: Self::Vector, matrices: Self::Vector) -> Self::Vector;

    fn xor3(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;

    /// See [`interleave`].
    fn interleave(self, rows: [Self::Vector; 8]) -> [Self::Vector; 8];

    /// Bit number `bit` of each of `bytes`, gathered into a mask.
    fn bits(self, bytes: Self::Vector, bit: usize) -> u64;
}

/// Regroups eight vectors so that each 64-bit word holds one column's byte of all eight. In each
/// 128 bits, word `h` of vector `v` is column `2v + h`.
macro_rules! interleave {
    ($rows:expr, $lo8:ident $hi8:ident $lo16:ident $hi16:ident $lo32:ident $hi32:ident) => {{
        let [a, b, c, d, e, f, g, h] = $rows;
        let [a, b, c, d, e, f, g, h] = [
            $lo8(a, b),
            $lo8(c, d),
            $lo8(e, f),
            $lo8(g, h),
            $hi8(a, b),
            $hi8(c, d),
            $hi8(e, f),
            $hi8(g, h),
        ];
        let [a, b, c, d, e, f, g, h] = [
            $lo16(a, b),
            $lo16(c, d),
            $hi16(a, b),
            $hi16(c, d),
            $lo16(e, f),
            $lo16(g, h),
            $hi16(e, f),
            $hi16(g, h),
        ];
        [
            $lo32(a, b),
            $hi32(a, b),
            $lo32(c, d),
            $hi32(c, d),
            $lo32(e, f),
            $hi32(e, f),
            $lo32(g, h),
            $hi32(g, h),
        ]
    }};
}

/// Implements the trait, given what each method does.
macro_rules! affine {
    ($isa:ident, $vector:ty: $(fn $name:ident($($argument:ident: $kind:ty),+) -> $result:ty $body:block)+) => {
        impl Affine for $isa {
            type Vector = $vector;
            $(
                #[inline(always)]
                fn $name(self, $($argument: $kind),+) -> $result {
                    // SAFETY: `self` proves that the processor has these instructions.
                    unsafe { $body }
                }
            )+
        }
    };
}

affine! { Avx512, __m512i:
    fn splat(word: u64) -> __m512i { _mm512_set1_epi64(word as i64) }
    fn affine(bytes: __m512i, matrices: __m512i) -> __m512i { _mm512_gf2p8affine_epi64_epi8::<0>(bytes, matrices) }
    fn xor3(a: __m512i, b: __m512i, c: __m512i) -> __m512i { _mm512_ternarylogic_epi64::<0x96>(a, b, c) }
    fn bits(bytes: __m512i, bit: usize) -> u64 { _mm512_test_epi8_mask(bytes, _mm512_set1_epi8(1 << bit)) }
    fn interleave(rows: [__m512i; 8]) -> [__m512i; 8] {
        interleave!(rows, _mm512_unpacklo_epi8 _mm512_unpackhi_epi8 _mm512_unpacklo_epi16
            _mm512_unpackhi_epi16 _mm512_unpacklo_epi32 _mm512_unpackhi_epi32)
    }
}

affine! { Avx2Gfni, __m256i:
    fn splat(word: u64) -> __m256i { _mm256_set1_epi64x(word as i64) }
    fn affine(bytes: __m256i, matrices: __m256i) -> __m256i { _mm256_gf2p8affine_epi64_epi8::<0>(bytes, matrices) }
    fn xor3(a: __m256i, b: __m256i, c: __m256i) -> __m256i { _mm256_xor_si256(a, _mm256_xor_si256(b, c)) }
    fn bits(bytes: __m256i, bit: usize) -> u64 {
        u64::from(_mm256_movemask_epi8(_mm256_sll_epi16(bytes, _mm_cvtsi32_si128(7 - bit as i32))) as u32)
    }

    fn interleave(rows: [__m256i; 8]) -> [__m256i; 8] {
        interleave!(rows, _mm256_unpacklo_epi8 _mm256_unpackhi_epi8 _mm256_unpacklo_epi16
            _mm256_unpackhi_epi16 _mm256_unpacklo_epi32 _mm256_unpackhi_epi32)
    }
}
