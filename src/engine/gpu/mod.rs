//! The GPU backend: the WGSL in `shaders/`, run through wgpu.
//!
//! **Where rows are.** A `card` is one open adapter, and its `context` is the wgpu device. A `share` keeps
//! tiles of its rows on cards, laid out in `band`s. The `policy` says how many rows each card is to hold,
//! and the `residence` moves them there as shares come and go.
//!
//! **One product.** `loaded` is the backend: it divides the rows among the cards and the CPU. For one card's
//! rows, `product` or `buckets` makes passes over them, and the `schedule` cuts each pass into jobs. A
//! `flight` keeps several jobs going. Each is a set of `commands`, whose uploads go through `staging` and
//! whose working buffers come from the `pool`.
//!
//! **Which shader runs.** A `kernel` is a way to multiply with a size of tile. `tuning` tests and times each
//! on the card, and the `ranking` picks the quickest for a batch.

mod adapter;
mod arithmetic;
mod band;
mod buckets;
mod card;
mod commands;
mod context;
mod cores;
#[cfg(test)]
mod faults;
mod flight;
mod handle;
mod kernel;
mod loaded;
mod matrices;
mod missing;
mod policy;
mod pool;
mod product;
mod ranking;
mod residence;
mod schedule;
mod shader;
mod share;
mod sizes;
mod staging;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tuning;
mod util;

pub use handle::Gpu;
pub use shader::{Listing, Turn, shaders};
pub use tuning::KernelCheck;
