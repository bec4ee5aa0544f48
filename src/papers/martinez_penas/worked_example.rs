//! The worked example of Martínez-Peñas, section 4.4: two groups over GF(9), where α² = 2α + 1.

use itertools::{Itertools, iproduct};

use super::{product, schemes::plan, symbols};
use crate::{
    code::{
        Code,
        mrlrc::{Linearized, construct},
    },
    extension::{Extension, Scalar},
    matrix::Matrix,
    scheme::{Rate, Selector, Setting, testing::*},
    testing::field,
};

/// The printed generator, whose first two rows are `G_out`. Here `aα + b` is written `3a + b`.
const G: [[u16; 4]; 3] = [[1, 3, 1, 3], [1, 8, 3, 2], [1, 3, 2, 6]];
/// The printed parity check of `G`.
const H: [u16; 4] = [6, 1, 1, 8];

fn gf9() -> Extension {
    Extension::with_modulus(&field(3), &[2, 1, 1]).unwrap()
}

/// The elements of GF(9) that `entries` write as `3a + b`.
fn vector(entries: &[u16]) -> Vec<Scalar> {
    let gf9 = gf9();
    entries.iter().map(|entry| gf9.scalar(&[entry % 3, entry / 3]).unwrap()).collect()
}

fn dot(gf9: &Extension, x: &[Scalar], y: &[Scalar]) -> Scalar {
    x.iter().zip_eq(y).fold(Scalar::ZERO, |sum, (&x, &y)| gf9.add(sum, gf9.mul(x, y)))
}

/// All 81 words `(x₁, x₂)·G_out`, in the order of `(x₁, x₂)`.
fn outer_words(gf9: &Extension) -> Vec<Vec<Scalar>> {
    let columns = (0..4).map(|j| vector(&[G[0][j], G[1][j]])).collect_vec();
    let word = |x: Vec<Scalar>| columns.iter().map(|column| dot(gf9, &x, column)).collect();
    iproduct!(0..9, 0..9).map(|(x1, x2)| word(vector(&[x1, x2]))).collect()
}

/// The example's code, in which each group has two nodes and their sum.
fn example() -> Code {
    let local = Matrix::from_rows::<u8>(&field(3), &[[1, 0, 1], [0, 1, 1]]).unwrap();
    construct(gf9(), &[local.clone(), local], 2).unwrap()
}

#[test]
fn the_generator_and_parity_check_matrices_are_the_printed_ones() {
    let gf9 = gf9();
    let alpha = gf9.root();
    assert_eq!([gf9.mul(alpha, alpha)], *vector(&[7]));
    let rows = Linearized::new(gf9.clone(), vec![2, 2]).monomials().take(3).collect_vec();
    assert_eq!(rows, G.map(|row| vector(&row)));
    assert!(rows.iter().all(|row| dot(&gf9, row, &vector(&H)) == Scalar::ZERO));
}

#[test]
fn the_servers_store_the_printed_words() {
    let gf9 = gf9();
    let code = example();
    assert_eq!((0..2).map(|server| code.holding(server).nodes).sum::<usize>(), 6);
    let served = code.generator().select_columns(code.served(0).chain(code.served(1)));
    for word in outer_words(&gf9) {
        let word = symbols(&gf9, &word);
        assert_eq!(served.combine_rows(&word[..4]), word);
    }
}

#[test]
fn the_syndrome_of_the_first_responses_is_two_alpha_times_the_first_node() {
    let gf9 = gf9();
    let words = outer_words(&gf9);
    let h = vector(&H);
    let two_alpha = vector(&[6])[0];
    for (z, d) in iproduct!(&words, &words) {
        let mut query = d.clone();
        query[0] = gf9.add(query[0], Scalar::ONE);
        assert_eq!(dot(&gf9, &product(&gf9, z, &query), &h), gf9.mul(two_alpha, z[0]));
    }
}

#[test]
fn the_plan_asks_for_the_printed_products_and_selects_the_first_two_nodes() {
    let gf9 = gf9();
    let code = example();
    let plan = plan("lrc-unfolded", &setting(&code, 1));
    let words = outer_words(&gf9);
    let node =
        |n: usize| [2 * n, 2 * n + 1].map(|i| Selector { symbol: i, ..Selector::unit(i, 0) });
    assert_eq!(
        plan.rounds.iter().map(|round| &round.selectors[..]).collect_vec(),
        [node(0), node(1)]
    );

    for ((w1, w2), d) in iproduct!(0..9, 0..9).zip(&words) {
        let seeds = symbols(&gf9, &vector(&[w1, w2]));
        let mask = plan.rounds[0].masks.generator.combine_rows(&seeds);
        for z in &words {
            let stored = symbols(&gf9, z);
            let answers = mask.chunks(4).enumerate().map(|(query, coefficients)| {
                // Each server stores four symbols, and answers four queries.
                let held = &stored[query / 4 * 4..];
                coefficients.iter().zip(held).map(|(a, b)| a * b).sum::<u16>() % 3
            });
            assert_eq!(answers.collect_vec(), symbols(&gf9, &product(&gf9, z, d)));
        }
    }
}

#[test]
fn the_first_file_is_retrieved_at_rate_one_quarter() {
    let code = example();
    let two_files = Setting { words: 2, ..setting(&code, 1) };
    assert_eq!(assert_retrieves("lrc-unfolded", &two_files), Rate::new(1, 4));
}
