//! Any bytes as a side file.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| pirx::internal::fuzzing::read_side_file(data));
