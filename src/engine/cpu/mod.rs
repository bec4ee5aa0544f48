//! The CPU backend: a blocked, threaded matrix product on the best instruction set there is.
//!
//! `product` cuts the work into tasks, `blocked` runs one through the cache hierarchy, and a
//! `Kernel` does the arithmetic on one panel. `dispatch` says which kernel serves which field.

#![allow(unsafe_code)]
// Counted loops over fixed arrays are what the compiler unrolls into registers.
#![allow(clippy::needless_range_loop)]

mod blocked;
mod buckets;
mod dispatch;
mod isa;
#[cfg(target_arch = "x86_64")]
mod karatsuba;
mod kernels;
mod loaded;
#[cfg(target_arch = "x86_64")]
mod patterns;
mod prefetch;
mod processor;
mod product;
mod scatter;
mod sparse;
#[cfg(test)]
mod tests;
mod tier;

pub(super) use loaded::CpuBackend;
pub use loaded::combine;
pub use processor::Cpu;
pub use tier::Tier;
