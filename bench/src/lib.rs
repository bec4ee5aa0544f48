//! The benchmarks behind `pirx bench`.
