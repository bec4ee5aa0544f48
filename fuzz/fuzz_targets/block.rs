//! Any bytes as a block, both unauthenticated and as a dishonest builder would seal them.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (sample, data) = pirx_fuzz::pick(data);
    pirx::internal::fuzzing::read_block(&sample.manifest, data);
});
