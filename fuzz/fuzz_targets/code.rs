//! Any text as a field's name and as a code's description.

#![no_main]

use std::sync::LazyLock;

use pirx::{code::Code, field::Field};

static FIELDS: LazyLock<[Field; 5]> =
    LazyLock::new(|| [2, 9, 13, 256, 257].map(|order| Field::new(order).unwrap()));

libfuzzer_sys::fuzz_target!(|text: &str| {
    let field = text.parse().unwrap_or_else(|_| FIELDS[text.len() % FIELDS.len()].clone());
    if let Ok(code) = Code::new(text, &field) {
        // A manifest stores the description, so it must name the code again.
        let again = Code::new(&code.to_string(), &field).unwrap();
        assert_eq!((again.to_string(), again.servers()), (code.to_string(), code.servers()));
    }
});
