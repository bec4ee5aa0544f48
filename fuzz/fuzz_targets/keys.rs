//! Any bytes as a point or grid query of any small shape. What is valid expands to valid bits.

#![no_main]

use pirx::{
    field::{Coefficients, Field, Form},
    internal::query::{Encoding, Extent, Kind},
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((shape, query)) = data.split_first_chunk::<7>() else { return };
    let [high, low, symbols, stripes, terms, seeds, fold] = shape.map(usize::from);
    let words = (high << 8 | low) + 1;
    let symbols = symbols % 20 + 1;
    let terms = terms % 3 + 1;
    let field = Field::default();
    let extent = Extent { words, symbols, row_bytes: 1 };
    let dense =
        Encoding { fold: fold % 4 + 1, ..Form::new(Coefficients::Bits, stripes % 5 + 1).into() };
    let kind = if seeds < 128 {
        Kind::Point { terms }
    } else {
        Kind::Grid { terms, seeds: seeds % 20 + 1 }
    };
    let keys = Encoding { kind, ..dense };

    let mut fitted = query.to_vec();
    fitted.resize(keys.query_bytes(&field, extent), 1);
    for query in [query, &fitted].into_iter().filter(|q| keys.validate(&field, extent, q).is_ok()) {
        let bits = keys.expand(&field, extent, query).unwrap();
        dense.validate(&field, extent, &bits).unwrap();
    }
});
