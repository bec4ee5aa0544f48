//! Any bytes as a compressor's table, whose length is the first byte, and as a block of packed records.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&first, rest)) = data.split_first() else { return };
    let (table, block) = rest.split_at(rest.len().min(usize::from(first >> 1)));
    pirx::internal::fuzzing::read_packed(table, block, first & 1 == 1);
});
