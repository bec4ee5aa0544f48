//! The benchmarks behind `pirx bench`.

pub mod build;
mod gpu_baseline;
pub mod load;
