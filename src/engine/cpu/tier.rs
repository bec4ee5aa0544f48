//! The instruction sets that there are kernels for, and which of them this processor has.

use std::{fmt, str::FromStr};

use itertools::Itertools;

use crate::error::{Error, Result, error};

/// An instruction set that there are kernels for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tier {
    /// `avx512`: x86-64 with AVX-512, VNNI and GFNI.
    Avx512,
    /// `avx2`: x86-64 with AVX2.
    Avx2,
    /// `portable`: any processor, through loops that the compiler vectorises.
    Portable,
    /// `avx2-gfni`: x86-64 with AVX2 and GFNI, as on Intel's cores without AVX-512.
    Avx2Gfni,
}

impl Tier {
    const ALL: [Self; 4] = [Self::Avx512, Self::Avx2Gfni, Self::Avx2, Self::Portable];

    /// The tiers that this processor has, best first.
    pub fn supported() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|tier| tier.is_supported())
    }

    pub(super) fn best() -> Self {
        Self::supported().next().unwrap_or(Self::Portable)
    }

    pub(super) fn is_supported(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => super::isa::Avx512::detect().is_some(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => super::isa::Avx2::detect().is_some(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2Gfni => super::isa::Avx2Gfni::detect().is_some(),
            _ => self == Self::Portable,
        }
    }

    /// The bits in its widest vectors, or 0 if it has only those that the compiler makes.
    pub(super) fn vector_bits(self) -> usize {
        match self {
            Self::Avx512 => 512,
            Self::Avx2 | Self::Avx2Gfni => 256,
            Self::Portable => 0,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Avx512 => "avx512",
            Self::Avx2Gfni => "avx2-gfni",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
        }
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Avx512 => "AVX-512 with GFNI",
            Self::Avx2Gfni => "AVX2 with GFNI",
            Self::Avx2 => "AVX2",
            Self::Portable => "portable SIMD",
        })
    }
}

impl FromStr for Tier {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|tier| tier.name() == name).ok_or_else(|| {
            let names = Self::ALL.iter().map(|tier| tier.name()).join(", ");
            error!(Invalid, "there is no instruction set {name:?}; there are {names}")
        })
    }
}
