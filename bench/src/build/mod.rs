//! The `build` benchmark.
