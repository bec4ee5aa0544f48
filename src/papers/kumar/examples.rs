//! The worked examples of Kumar et al., with the paper's own matrices and then with the optimiser's.

use itertools::Itertools;

use super::{bits, c1, c8, c11, capacity, rate};
use crate::{
    code::Code,
    matrix::{Cover, Matrix},
    scheme::{Masks, Plan, Protocol, Rate, Setting, kumar::finite::Finite, testing::*},
    testing::{code, field},
};

/// The places of the ones in each of these binary `rows`.
fn supports(rows: &str) -> Vec<Vec<usize>> {
    bits(rows).iter_rows().map(|row| row.iter().positions(|&bit| bit == 1).collect()).collect()
}

/// The rate of the plan with these information sets, erasure patterns and masks.
fn rate_of(cover: &Cover, masks: &Matrix, setting: &Setting) -> Rate {
    let plan = Plan::from_cover(cover, &Masks::scalar(masks.clone(), 0));
    assert_runs(&plan.certify(setting).unwrap(), setting)
}

/// The cover whose information sets and erasure patterns are written as binary rows.
fn cover(information_sets: &str, patterns: &str) -> Cover {
    Cover { information_sets: supports(information_sets), patterns: supports(patterns) }
}

#[test]
fn protocol_1_has_rate_5_8_on_two_files() {
    let code = c1();
    let setting = Setting { words: 2, row_bytes: 50, ..setting(&code, 1) };
    let finite = Finite::with_sets(&setting, supports("11100 10011 01011 01110 10101")).unwrap();
    assert_eq!((finite.traffic().form.stripes, finite.traffic().queries), (25, vec![24; 5]));
    assert_eq!(assert_runs(&finite, &setting), Rate::new(5, 8));
    assert_eq!(assert_retrieves("kumar-1", &setting), Rate::new(5, 8));
}

#[test]
fn example_2_fails_the_condition_of_theorem_3_and_misses_capacity() {
    let code = Code::from_generator(bits("10010 01010 00101")).unwrap();
    assert_eq!(code.generalized_weights().unwrap(), [2, 3, 5]);
    assert_eq!((rate("kumar-2", &code, 1), capacity(&code)), (Rate::new(3, 10), Rate::new(2, 5)));

    // Its matrix has κ/ν = 2/3, which is the best there is.
    let setting = Setting { words: 2, ..setting(&code, 1) };
    let finite = Finite::with_sets(&setting, supports("01111 10011 11100")).unwrap();
    assert_eq!(assert_runs(&finite, &setting), Rate::new(27, 50));
    assert_eq!(assert_retrieves("kumar-1", &setting), Rate::new(27, 50));
}

#[test]
fn the_condition_of_theorem_3_holds_exactly_for_the_codes_that_reach_capacity() {
    let n = 6;
    let k = 3;
    let mut reached = 0;
    for parities in 0..1u16 << 9 {
        let entry = |i, j| if j < k { (i == j).into() } else { parities >> (3 * i + j - k) & 1 };
        let code = Code::from_generator(Matrix::from_fn(&field(2), k, n, entry)).unwrap();
        let holds = (1..).zip(code.generalized_weights().unwrap()).all(|(s, d)| d * k >= n * s);
        let reaches = code.cover().is_ok() && rate("kumar-2", &code, 1) == capacity(&code);
        assert_eq!(holds, reaches, "{:?}", code.generator());
        reached += usize::from(reaches);
    }
    // Parities that are an invertible matrix suffice, and there are 168 of those.
    assert!((168..1 << 9).contains(&reached));
}

#[test]
fn example_4_has_rate_2_5() {
    let code = c1();
    let cover = cover("11100 11100", "10100 11000 01100");
    assert_eq!(rate_of(&cover, &bits("11111"), &setting(&code, 1)), Rate::new(2, 5));
}

#[test]
fn example_5_has_rate_4_7() {
    let cover = cover("0011010 0100011 1011000 1000110", "0011110 1101010 1010011");
    assert_eq!(rate_of(&cover, &bits("1111111"), &setting(&c8(), 1)), Rate::new(4, 7));
}

#[test]
fn example_6_reaches_capacity_on_a_pyramid_code() {
    let gf8 = field(8);
    let z = |power| gf8.pow(2, power);
    let checks =
        [[z(3), 1, 1, 0, 0, 0, 0], [0, 0, 0, z(3), z(1), 1, 0], [z(4), 1, 0, z(5), z(5), 0, 1]];
    let code = Code::from_parity_check(&Matrix::from_rows(&gf8, &checks).unwrap()).unwrap();

    // Any four rows of its matrix E are the patterns, and the others leave the information sets.
    let mut patterns = supports("1101000 0100101 1010010 1001100 0100110 0011001 0010011");
    let rest = |erased: Vec<usize>| (0..7).filter(|j| !erased.contains(j)).collect();
    let information_sets = patterns.split_off(4).into_iter().map(rest).collect();
    let cover = Cover { information_sets, patterns };
    let masks = Masks::repetition(&gf8, 7);
    assert_eq!(rate_of(&cover, &masks.generator, &setting(&code, 1)), Rate::new(3, 7));
    assert_eq!(rate("kumar-2", &code, 1), Rate::new(3, 7));
}

#[test]
fn section_8b_has_rate_1_6_against_two_servers() {
    let code = c11();
    let checks = code.star_product(&code).unwrap().dual().unwrap();
    assert_eq!(checks.generator().reduced(), bits("111100111100 110111010011").reduced());
    let cover = cover("011000001001", "000000001001 011000000000");
    assert_eq!(rate_of(&cover, code.generator(), &setting(&code, 2)), Rate::new(1, 6));
}

#[test]
fn cyclic_reed_muller_and_pyramid_codes_reach_capacity() {
    for (name, order) in [
        ("hamming:m=4", 2),
        ("simplex:m=4", 2),
        ("cyclic:n=15,g=1/0/0/0/1/0/1/1/1", 2),
        ("cyclic:n=23,g=1/0/1/0/1/1/1/0/0/0/1/1", 2),
        ("cyclic:n=11,g=2/0/1/2/1/1", 3),
        ("cyclic:n=9,g=1/0/0/1", 2),
        ("rm:r=1,m=3", 2),
        ("rm:r=2,m=4", 2),
        ("rm:r=2,m=6", 256),
        ("pyramid:k=4,r=2,global=1", 8),
        ("pyramid:k=9,r=3,delta=3,global=2", 13),
    ] {
        let code = code(name, order);
        assert_eq!(rate("kumar-2", &code, 1), capacity(&code), "{name}");
        let finite = capacity(&code) / (Rate::ONE - (Rate::ONE - capacity(&code)).pow(2));
        let two_files = Setting { words: 2, ..setting(&code, 1) };
        assert_eq!(assert_retrieves("kumar-1", &two_files), finite, "{name}");
    }
}

#[test]
fn reed_muller_codes_reach_the_bound_of_protocol_3() {
    // Corollary 11: the star product of orders v and v' has order v + v'.
    for (v, m, t, product) in [(1, 4, 3, 11), (2, 5, 3, 26), (1, 5, 7, 26), (1, 6, 3, 22)] {
        let n = 1 << m;
        let code = code(&format!("rm:r={v},m={m}"), 2);
        assert_eq!(rate("kumar-3", &code, t), Rate::new(n - product, n));
    }
}
