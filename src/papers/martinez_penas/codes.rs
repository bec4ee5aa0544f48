//! Martínez-Peñas's results on the codes: their products, and that they are maximally recoverable.

use itertools::{Itertools, iproduct};

use super::{product, symbols};
use crate::{
    code::{Code, mrlrc::Linearized},
    extension::{Extension, Scalar},
    matrix::Matrix,
    testing::{code, field},
};

#[test]
fn corollary_11_the_product_of_two_codes_is_the_code_of_the_summed_degree() {
    for (order, groups, r) in [(3, 2, 2), (4, 3, 2), (5, 2, 3), (256, 4, 1)] {
        let extension = Extension::new(&field(order), r).unwrap();
        let codes = Linearized::new(extension.clone(), vec![r; groups]);
        let n = groups * r;
        let words =
            |k| codes.span_over_base(k).map(|form| extension.vector(&form).unwrap()).collect_vec();
        let span = |words: Vec<Vec<Scalar>>| {
            let rows = words.iter().map(|word| symbols(&extension, word)).collect_vec();
            Matrix::from_rows(extension.base(), &rows).unwrap().reduced()
        };

        for (k1, k2) in iproduct!(1..=n, 1..=n) {
            let products =
                iproduct!(words(k1), words(k2)).map(|(x, y)| product(&extension, &x, &y));
            let expected = match k1 + k2 - 1 {
                k if k <= n => span(words(k)),
                _ => Matrix::identity(extension.base(), n * r),
            };
            assert_eq!(span(products.collect()), expected);
        }
    }
}

/// Tries every set of surviving nodes. No code with these local codes can recover more than the
/// sum of the survivors' `local_rank` in each group, and a maximally recoverable one recovers that.
fn assert_maximally_recoverable(code: &Code, local_rank: impl Fn(usize, &[usize]) -> usize) {
    let r = code.holding(0).symbols_per_node;
    let choices = (0..code.servers()).map(|j| (0..code.holding(j).nodes).powerset().collect_vec());
    for survivors in choices.multi_cartesian_product() {
        let groups = || survivors.iter().enumerate();
        let columns = groups().flat_map(|(j, nodes)| {
            iproduct!(nodes, 0..r).map(move |(node, i)| code.stored(j).start + node * r + i)
        });
        let bound: usize = groups().map(|(j, nodes)| local_rank(j, nodes)).sum();
        let rank = code.generator().select_columns(columns).rank();
        assert_eq!(rank, code.dimension().min(bound * r), "{survivors:?} of {code:?}");
    }
}

#[test]
fn theorem_1_every_erasure_pattern_that_any_code_could_correct_is_corrected() {
    for (parameters, order) in [
        ("groups=4,r=2,delta=2,k=3", 256),
        ("groups=3,r=2,delta=3,k=4", 4),
        ("groups=2,r=2,delta=3,k=3", 3),
        ("groups=2,r=3,delta=3,k=4", 4),
        ("groups=3,r=1/3/2,delta=3/2/2,k=4", 4),
    ] {
        let code = code(&format!("mrlrc:{parameters}"), order);
        assert_maximally_recoverable(&code, |j, nodes| {
            nodes.len().min(code.holding(j).served_nodes)
        });
    }
}

#[test]
fn section_5_2_any_local_code_is_maximally_recoverable_too() {
    let code = code("mrlrc:groups=2,r=4/2,local=1.1.0.1+1.0.1.1+0.1.1.1/1.0+1.2,k=4", 4);
    let hamming = [
        [1, 0, 0, 0, 1, 1, 0],
        [0, 1, 0, 0, 1, 0, 1],
        [0, 0, 1, 0, 0, 1, 1],
        [0, 0, 0, 1, 1, 1, 1],
    ];
    let locals = [
        Matrix::from_rows::<u8>(code.field(), &hamming).unwrap(),
        Matrix::from_rows::<u8>(code.field(), &[[1, 0, 1, 1], [0, 1, 0, 2]]).unwrap(),
    ];
    assert_maximally_recoverable(&code, |j, nodes| locals[j].select_columns(nodes.to_vec()).rank());
}
