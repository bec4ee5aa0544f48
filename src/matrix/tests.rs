//! Elimination and inversion, against their definitions.

use super::*;
use crate::testing::{self, field};

#[test]
fn elimination_agrees_with_the_definitions() {
    let mut rng = testing::rng(1);
    for f in [2, 9, 13, 256].map(field) {
        for inner in 0..8 {
            let a =
                &testing::matrix(&mut rng, &f, 6, inner) * &testing::matrix(&mut rng, &f, inner, 9);
            let kernel = a.kernel();
            assert!(a.rank() <= inner);
            assert_eq!(a.rank(), a.transpose().rank());
            assert_eq!(a.rank() + kernel.rank(), 9);
            assert!((&a * &kernel.transpose()).is_zero());

            let (echelon, pivots) = a.echelon();
            assert_eq!(echelon.select_columns(pivots), Matrix::identity(&f, a.rank()));

            let target = &testing::matrix(&mut rng, &f, 3, 6) * &a;
            assert_eq!(&a.solve_left(&target).unwrap() * &a, target);
            assert_eq!(a.left_inverse(), None);
        }
    }
}

#[test]
fn a_vandermonde_matrix_on_distinct_points_is_invertible() {
    let f = field(13);
    let a = Matrix::vandermonde(&f, 5, &[0, 1, 5, 7, 12]);
    assert_eq!(&a * &a.left_inverse().unwrap(), Matrix::identity(&f, 5));
    assert_eq!(Matrix::vandermonde(&f, 3, &[1, 5, 1]).rank(), 2);
}

#[test]
fn bad_rows_are_named() {
    let from = |rows: &[Vec<u16>]| Matrix::from_rows(&field(5), rows);
    testing::assert_fails(from(&[vec![1, 2], vec![1]]), "row 2 has 1 entries");
    testing::assert_fails(from(&[vec![1, 5]]), "row 1, column 2: 5 is outside gf5");
}
