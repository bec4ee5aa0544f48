//! Point keys (DPF): a pair differs at its point alone, one key tells nothing, and both match the vectors.

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::*;
use crate::{
    ErrorKind,
    field::{Coefficients, Form},
    query::{Encoding, Extent, Kind},
    testing::{self, assert_fails_as, cases, field, number, unhex, vectors},
};

/// Validates and expands a point `query` of this shape.
fn expanded([words, symbols, stripes, terms]: [usize; 4], query: &[u8]) -> Result<Vec<u8>> {
    let encoding =
        Encoding { kind: Kind::Point { terms }, ..Form::new(Coefficients::Bits, stripes).into() };
    let extent = Extent { words, symbols, row_bytes: 1 };
    encoding.validate(&field(2), extent, query)?;
    Ok(encoding.expand(&field(2), extent, query).unwrap())
}

fn bit(bytes: &[u8], at: usize) -> bool {
    bytes[at / 8] >> (at % 8) & 1 == 1
}

#[test]
fn two_keys_expand_to_bits_that_differ_at_the_point_alone() {
    let mut rng = testing::rng(1);
    // Around a byte, a block, a leaf, each level, and a batch of parents.
    let boundaries = [8, 128, 768, 480 * 256, 960 * 256].into_iter().chain((8..16).map(|l| 1 << l));
    for bits in boundaries.flat_map(|at| [at - 1, at, at + 1]).chain([1]) {
        let points = [0, 127, 128, 255, 256, bits / 2, bits - 1, rng.random_range(0..bits)];
        for point in points.into_iter().filter(|&point| point < bits) {
            let keys = key_pair(bits, point, rng.random());
            assert!(keys.iter().all(|key| key.len() == key_bytes(bits)));
            let [a, b] = keys.map(|key| expand(&key, bits));
            assert!(a.len() == bits.div_ceil(8) && ones(&a).all(|at| at < bits));
            let difference = a.iter().zip_eq(b).map(|(a, b)| a ^ b).collect_vec();
            assert_eq!(ones(&difference).collect_vec(), [point], "of {bits} bits");
        }
    }
}

const BITS: usize = 1 << 13;

/// The first bit of a key, or sum of two bits near each other, that is not a fair coin for some
/// point and side. The two points differ in every bit.
fn first_bias(generate: impl Fn(usize, [[u8; 16]; 2]) -> [Vec<u8>; 2]) -> Option<usize> {
    const DRAWS: usize = 2000;
    let mut rng = testing::rng(2);
    let pairs = [0x0AAA, 0x1555]
        .map(|point| (0..DRAWS).map(|_| generate(point, rng.random())).collect_vec());
    let length = 8 * key_bytes(BITS);
    let is_biased = |test: &dyn Fn(&[u8]) -> bool| {
        iproduct!(&pairs, 0..2).any(|(pairs, side)| {
            // Six standard deviations.
            pairs.iter().filter(|pair| test(&pair[side])).count().abs_diff(DRAWS / 2) > 134
        })
    };
    (0..length).find(|&at| {
        let with = |other: usize| is_biased(&|key| bit(key, at) ^ bit(key, other % length));
        is_biased(&|key| bit(key, at)) || with(at + 1) || with(at + 128)
    })
}

#[test]
fn no_bit_of_a_key_tells_the_point_or_the_side() {
    assert_eq!(first_bias(|point, random| key_pair(BITS, point, random)), None);
}

#[test]
fn keys_that_leak_fail_that_test() {
    let numbered = |point, mut random: [[u8; 16]; 2]| {
        random[0][0] &= !1;
        key_pair(BITS, point, random)
    };
    assert_eq!(first_bias(numbered), Some(0));

    // The classic slip: a level's two control bits add up to the turn taken there.
    let careless = |point: usize, random| {
        key_pair(BITS, point, random).map(|mut key| {
            key[16] = key[16] & !2 | ((key[16] ^ (point >> 12) as u8) & 1) << 1;
            key
        })
    };
    assert_eq!(first_bias(careless), Some(128));
}

#[test]
fn an_expansion_alone_is_about_half_ones_whatever_the_point() {
    let mut rng = testing::rng(3);
    for (point, side) in iproduct!([0, BITS - 1], 0..2) {
        let mut at_point = 0;
        for _ in 0..400 {
            let bits = expand(&key_pair(BITS, point, rng.random())[side], BITS);
            assert!(ones(&bits).count().abs_diff(BITS / 2) < 272);
            at_point += usize::from(bit(&bits, point));
        }
        assert!(at_point.abs_diff(200) < 60);
    }
}

#[test]
fn a_query_is_the_sum_of_its_terms_on_the_symbols_that_they_mark() {
    let mut rng = testing::rng(4);
    let shapes = [(1, 1), (1, 3), (2, 1), (4, 4), (17, 1), (9, 2)];
    for (words, (symbols, stripes), keys) in iproduct!([1, 13, 2049], shapes, [1, 3]) {
        let mut expected = vec![false; words * symbols * stripes];
        let mut query = Vec::new();
        for (stripe, _) in iproduct!(0..stripes, 0..keys) {
            let [key, _] = key_pair(words, 0, rng.random());
            let marks = (rng.random::<u32>() | u32::from(keys == 1)) % (1 << symbols);
            let marks = &marks.to_le_bytes()[..symbols.div_ceil(8)];
            for (word, symbol) in iproduct!(ones(&expand(&key, words)), ones(marks).collect_vec()) {
                expected[(word * symbols + symbol) * stripes + stripe] ^= true;
            }
            query.extend([&key, marks].concat());
        }
        let found = expanded([words, symbols, stripes, keys], &query).unwrap();
        assert_eq!(found.len(), expected.len().div_ceil(8));
        assert!(ones(&found).eq(expected.iter().positions(|&set| set)), "{symbols}, {stripes}");
    }
}

#[test]
fn a_mark_past_the_last_symbol_is_refused() {
    let term = |marks: u8| [&[0; 48][..], &[marks]].concat();
    assert_fails_as(
        expanded([5, 3, 1, 2], &[term(7), term(8)].concat()),
        ErrorKind::Invalid,
        "past the 3",
    );
    expanded([5, 8, 1, 1], &term(0xFF)).unwrap();
}

#[test]
fn keys_and_their_expansions_are_those_of_the_vectors() {
    for case in cases(&vectors("point-keys")["valid"]) {
        let bits = number(&case["bits"]);
        let pair = |name| [0, 1].map(|side| unhex(&case[name][side]));
        let keys = key_pair(
            bits,
            number(&case["point"]),
            pair("random").map(|half| half.try_into().unwrap()),
        );
        assert_eq!(keys, pair("keys"));
        assert_eq!(keys.map(|key| expand(&key, bits)), pair("expansions"));
    }
}

#[test]
fn queries_are_expanded_or_refused_as_the_vectors_say() {
    let vectors = vectors("point-queries");
    let expand = |case: &serde_json::Value| {
        expanded(
            ["words", "symbols", "stripes", "points"].map(|name| number(&case[name])),
            &unhex(&case["query"]),
        )
        .ok()
    };
    for case in cases(&vectors["valid"]) {
        assert_eq!(expand(case), Some(unhex(&case["coefficients"])));
    }
    for case in cases(&vectors["invalid"]) {
        assert_eq!(expand(case), None, "{}", case["why"]);
    }
}
