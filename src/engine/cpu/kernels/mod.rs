//! The arithmetic on one panel: a file for each way to multiply.

#[cfg(target_arch = "x86_64")]
mod affine;
#[cfg(target_arch = "x86_64")]
mod byte_maps;
mod digits;
mod float;
mod four_russians;
#[cfg(target_arch = "x86_64")]
mod gfni;
#[cfg(target_arch = "x86_64")]
mod gfni_bits;
#[cfg(target_arch = "x86_64")]
mod gfni_stream;
mod kernel;
#[cfg(target_arch = "x86_64")]
mod shuffle;
#[cfg(target_arch = "x86_64")]
mod vnni;

pub(super) use {
    digits::Digits,
    float::Float,
    four_russians::FourRussians,
    kernel::{Kernel, read},
};
#[cfg(target_arch = "x86_64")]
pub(super) use {
    gfni::Gfni, gfni_bits::GfniBits, gfni_stream::GfniStream, shuffle::Shuffle, vnni::Vnni,
};
