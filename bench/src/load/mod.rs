//! The `load` benchmark.
