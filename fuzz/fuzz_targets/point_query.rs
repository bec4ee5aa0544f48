//! Any bytes as a point query of any small shape. What is valid expands to valid bits.

#![no_main]

use pirx::{
    field::{Coefficients, Field, Form},
    internal::query::{Encoding, Extent, Kind, point::Expander},
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((shape, query)) = data.split_first_chunk::<5>() else { return };
    let [high, low, symbols, stripes, terms] = shape.map(usize::from);
    let (words, symbols, stripes) = ((high << 8 | low) + 1, symbols % 20 + 1, stripes % 5 + 1);
    let (field, extent) = (Field::default(), Extent { words, symbols, row_bytes: 1 });
    let dense = Encoding::from(Form::new(Coefficients::Bits, stripes));
    let keys = Encoding { kind: Kind::Point { terms: terms % 3 + 1 }, ..dense };

    let mut fitted = query.to_vec();
    fitted.resize(keys.query_bytes(&field, extent), 1);
    for query in [query, &fitted].into_iter().filter(|q| keys.validate(&field, extent, q).is_ok()) {
        let bits = Expander::default().query(query, words, symbols, stripes);
        dense.validate(&field, extent, &bits).unwrap();
    }
});
