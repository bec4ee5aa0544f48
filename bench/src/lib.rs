//! The benchmarks behind `pirx bench`. This crate is part of the command, and has no stable API.

#![doc(hidden)]

pub mod build;
pub mod engine;
mod gpu_baseline;
pub mod load;
mod machine;
mod measure;
#[cfg(feature = "peers")]
mod peers;
mod table;
pub mod targets;
mod workload;

/// Told of each step as it starts: its name, the steps done, and the steps in all.
pub type Progress<'a> = &'a dyn Fn(&str, usize, usize);
