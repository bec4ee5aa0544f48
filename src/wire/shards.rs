//! Cuts dense queries among a share's shards, and adds up their answers.
//!
//! Each shard gets the coefficients of its own rows, so the sum is the whole share's answer.

use std::ops::Range;

use crate::field::{Coefficients, Field};

/// The coefficients in `range` of each query, as queries of their own, back to back.
pub fn cut(
    field: &Field,
    coefficients: Coefficients,
    queries: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
    range: Range<usize>,
) -> Vec<u8> {
    let length = coefficients.bytes(field, range.len());
    let mut parts = Vec::with_capacity(queries.len() * length);
    for query in queries {
        let query = query.as_ref();
        if coefficients == Coefficients::Field {
            parts.extend_from_slice(&query[coefficients.bytes(field, range.start)..][..length]);
            continue;
        }
        // Bits may start and end inside a byte. What is past the end belongs to the next shard.
        let byte = |index| query.get(index).copied().unwrap_or(0);
        parts.extend(range.clone().step_by(8).map(|bit| {
            let window = u16::from_le_bytes([byte(bit / 8), byte(bit / 8 + 1)]) >> (bit % 8);
            let past_the_end = (bit + 8).saturating_sub(range.end);
            window as u8 & (u8::MAX >> past_the_end)
        }));
    }
    parts
}

/// Adds one shard's answers to the `sums` of the others', which start empty.
pub fn add(field: &Field, sums: &mut Vec<u8>, answers: &[u8]) {
    sums.resize(answers.len(), 0);
    field.add_scaled_row(sums, 1, answers);
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::testing::{self, field};

    #[test]
    fn a_shard_gets_exactly_its_coefficients_wherever_it_starts() {
        let mut rng = testing::rng(1);
        for (coefficients, order, below) in [
            (Coefficients::Bits, 256, 2),
            (Coefficients::Field, 13, 13),
            (Coefficients::Field, 65_536, 65_536),
        ] {
            let field = field(order);
            let values = [0, 1].map(|_| testing::elements(&mut rng, below, 27));
            let queries = values.each_ref().map(|values| coefficients.encode(&field, values));
            for (start, end) in (0..=27).tuple_combinations() {
                let parts = values
                    .each_ref()
                    .map(|values| coefficients.encode(&field, &values[start..end]));
                assert_eq!(cut(&field, coefficients, queries.iter(), start..end), parts.concat());
            }
        }
    }
}
