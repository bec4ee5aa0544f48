//! Vardy and Yaakobi's bounds on the length of PIR codes: Table II, Lemmas 4 and 5, and Theorem 9.

use itertools::iproduct;

use super::parameters;
use crate::{
    code::pir::{PirCode, majority_logic::Dti, steiner::Steiner},
    testing::{code, field},
};

/// The length, parts and sets of the binary code with this `description`, which must obey Theorem 9.
fn parameters_of(description: String) -> (usize, usize, usize) {
    let (m, s, k) = parameters(&code(&description, 2));
    // Theorem 9 is m ≥ 2k − k/2^(s − 1).
    assert!(m >= 2 * k - (k >> (s - 1).min(8)), "{description} beats Theorem 9");
    (m, s, k)
}

#[test]
fn the_parity_code_has_two_sets_for_one_more_server() {
    for s in [1, 2, 16, 100] {
        assert_eq!(parameters_of(format!("parity:s={s}")), (s + 1, s, 2));
    }
}

#[test]
fn table_2_cubic_codes() {
    for (s, k) in iproduct!(1..=27usize, 3..=5usize) {
        let side = (1..).find(|side: &usize| side.pow(k as u32 - 1) >= s).unwrap();
        let bound = s + (k - 1) * side.pow(k as u32 - 2);
        let (m, parts, sets) = parameters_of(format!("cubic:s={s},sets={k}"));
        assert_eq!((parts, sets), (s, k));
        assert!(m == bound || m < bound && s < side.pow(k as u32 - 1));
    }
}

#[test]
fn table_2_and_theorem_5_steiner_codes() {
    for (n, size) in
        [(6, 2), (9, 3), (13, 3), (33, 3), (16, 4), (40, 4), (25, 5), (31, 6), (121, 11)]
    {
        let k = size + 1;
        let s = n * (n - 1) / ((k - 1) * (k - 2));
        assert_eq!(parameters_of(format!("steiner:points={n},size={size}")), (n + s, s, k));
        let k = (n - 1) / (size - 1) + 1;
        let dual = (n + n * (k - 1) * (k - 1) / (n + k - 2), n, k);
        assert_eq!(parameters_of(format!("steiner:points={n},size={size},parts=points")), dual);
    }
}

/// The table pairs the dimension of type 0 with the sets of type 1. That would make the (15,7) code
/// a 6-server code, though its distance is 5. Lemma 5 gives the printed sets for one more server.
#[test]
fn table_2_dti_codes_of_the_first_case_are_one_short_of_the_printed_row() {
    let mut cases = vec![(1, 2), (1, 3), (2, 1), (3, 1)];
    if std::env::var_os("PIRX_SWEEP").is_some() {
        cases.extend([(1, 4), (2, 2), (4, 1)]);
    }
    for (theta, l) in cases {
        let m = (1usize << (2 * theta * l)) - 1;
        let s = m + 1 - ((1usize << (theta + 1)) - 1).pow(l);
        let k = (1 << l) + 2;
        assert_eq!(parameters_of(format!("majority-logic:n={m},sets={}", k - 1)), (m, s, k - 1));
        assert_eq!(parameters_of(format!("majority-logic:n={m},sets={k}")), (m, s - 1, k));
        let extended = Dti::new(m, k - 1).unwrap().code(&field(2)).unwrap().extend();
        assert_eq!(parameters(&extended.into_code().unwrap()), (m + 1, s, k));
    }
}

#[test]
fn table_2_dti_codes_of_the_second_case() {
    for (lambda, l) in [(2, 2), (2, 3), (2, 4), (3, 2), (4, 2)] {
        let m = (1 << (lambda * l)) - 1;
        let s = ((1usize << lambda) - 1).pow(l) - 1;
        let k = 1 << l;
        assert_eq!(parameters_of(format!("majority-logic:n={m},sets={k}")), (m, s, k));
    }
}

#[test]
fn table_2_and_theorem_6_constant_weight_codes() {
    for n in 2..=22 {
        let s = n * (n - 1) / 2;
        assert_eq!(parameters_of(format!("constant-weight:parities={n},sets=3")), (s + n, s, 3));
    }
    // These lexicographic codes are Steiner systems, so none is larger.
    for (n, k, s) in [(7, 4, 7), (15, 4, 35), (21, 6, 21)] {
        assert_eq!(parameters_of(format!("constant-weight:parities={n},sets={k}")), (s + n, s, k));
    }
}

#[test]
fn lemmas_4_and_5_change_the_parameters_as_stated() {
    let checked = |code: PirCode| parameters(&code.into_code().unwrap());
    let cyclic = Dti::new(15, 5).unwrap().code(&field(2)).unwrap();
    let fano = Steiner::new(7, 3).unwrap().on_lines(&field(2)).unwrap();
    assert_eq!((checked(cyclic.clone()), checked(fano.clone())), ((15, 7, 5), (14, 7, 4)));
    assert_eq!(checked(cyclic.clone().join(&fano)), (29, 7, 9));
    assert_eq!(checked(cyclic.clone().puncture()), (14, 7, 4));
    assert_eq!(checked(cyclic.clone().puncture().sum(&fano)), (28, 14, 4));
    assert_eq!(checked(cyclic.clone().shorten()), (14, 6, 5));
    assert_eq!(checked(cyclic.shorten().extend()), (15, 6, 6));
}

#[test]
fn the_shortest_known_lengths_obey_lemmas_4_and_5() {
    let lengths = |s| {
        (2..=12).map(move |k| {
            let (m, parts, sets) = parameters_of(format!("pir:s={s},sets={k}"));
            assert_eq!((parts, sets), (s, k));
            m
        })
    };
    let table: Vec<Vec<_>> = (1..=16).map(|s| lengths(s).collect()).collect();
    let m = |s: usize, k: usize| table[s - 1][k - 2];
    for (s, k) in iproduct!(1..16, 2..12) {
        assert!(m(s, k) < m(s, k + 1) && m(s, k) < m(s + 1, k), "s = {s}, k = {k}");
        assert!(k % 2 == 0 || m(s, k + 1) == m(s, k) + 1);
    }
    assert_eq!([m(4, 3), m(10, 3), m(7, 5), m(16, 2)], [8, 15, 15, 17]);
}

#[test]
fn theorem_9_is_met_exactly_when_the_sets_are_a_multiple_of_half_the_messages() {
    for (s, k) in iproduct!(1..=5, 2..=32) {
        let (m, ..) = parameters_of(format!("pir:s={s},sets={k}"));
        let half = 1 << (s - 1);
        assert_eq!(m * half == (2 * half - 1) * k, k % half == 0);
    }
}

/// The example has ⌈7k/4⌉, which is one below Griesmer's bound for a code of distance k = 4i + 1.
#[test]
fn example_8_three_parts_take_the_least_length_of_any_code_of_distance_k() {
    for k in 2..=32usize {
        let (m, ..) = parameters_of(format!("pir:s=3,sets={k}"));
        assert_eq!(m, k + k.div_ceil(2) + k.div_ceil(4));
        assert_eq!(m, (7 * k).div_ceil(4) + usize::from(k % 4 == 1));
    }
}
