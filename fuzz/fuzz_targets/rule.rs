//! Any text as a key, and as a rule of each kind. A line break parts the two ends of a range.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (first, last) = text.split_once('\n').unwrap_or((text, ""));
    pirx::internal::fuzzing::read_rule(first, last);
});
