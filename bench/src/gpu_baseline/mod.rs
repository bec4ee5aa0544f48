//! The `gpu_baseline` benchmark.
