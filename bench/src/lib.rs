//! The benchmarks behind `pirx bench`. This crate is part of the command, and has no stable API.

#![doc(hidden)]

pub mod build;
pub mod card;
mod chart;
pub mod collusion;
pub mod compress;
pub mod engine;
pub mod formats;
mod gpu_baseline;
pub mod hidden;
pub mod host;
mod http;
pub mod load;
pub mod lookup;
mod machine;
mod measure;
#[cfg(feature = "peers")]
mod peers;
mod points;
mod sample;
pub mod stalls;
mod table;
pub mod targets;
pub mod timing;
mod workload;

/// A callback for each step of a benchmark as it starts: the step's name, the steps done, and the
/// steps in all.
pub type Progress<'a> = &'a dyn Fn(&str, usize, usize);
