//! The GPU backend: the WGSL in `shaders/`, run through wgpu.
//!
//! The `policy` says which rows of a `share` stay on which `card`, and the `residence` moves them there.
//! A `loaded` share divides each product among the cards and the CPU. The `schedule` cuts a card's
//! part into jobs, and a `flight` keeps several going, each a set of `commands` whose uploads go through
//! `staging`. Which `kernel` runs them is found by `tuning`.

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
