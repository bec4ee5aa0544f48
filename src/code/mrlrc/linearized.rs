//! Linearized Reed-Solomon codes (Martínez-Peñas, Definition 7).
//!
//! They are the outer codes of `mrlrc`, and the schemes for it draw their masks from them too.

use std::iter;

use itertools::Itertools;

use crate::{
    extension::{Extension, Scalar},
    matrix::Matrix,
};

/// The linearized Reed-Solomon codes, one of each dimension `k`: skew polynomials of degree below
/// `k`. Group `j` evaluates them at `a_j = γ^j`, on as many elements of the basis as its locality.
///
/// They are MDS because the `a_j` have distinct norms. The paper takes γ primitive to ensure it;
/// here γ is the root of the modulus, whose norm is primitive, so `q^r − 1` is never factored.
pub(crate) struct Linearized {
    pub extension: Extension,
    /// For each group, the number of its nodes that are not local parities.
    pub localities: Vec<usize>,
}

impl Linearized {
    pub fn new(extension: Extension, localities: Vec<usize>) -> Self {
        let norm = |a| extension.norm(a);
        assert!(points(&extension).take(localities.len()).map(norm).all_unique());
        Self { extension, localities }
    }

    /// N, the number of nodes without the local parities.
    pub fn length(&self) -> usize {
        self.localities.iter().sum()
    }

    /// The fewest groups that are sure to hold `nodes` served nodes, whichever groups they are. If
    /// all of them together hold fewer, one more than the number of groups.
    pub fn groups_holding(&self, nodes: usize) -> usize {
        let mut held = 0;
        for (smaller_groups, locality) in self.localities.iter().sorted().enumerate() {
            held += locality;
            if held >= nodes {
                return smaller_groups + 1;
            }
        }
        self.localities.len() + 1
    }

    /// The words of the skew polynomials `1, x, x², …`. Each word has r values for every group, one
    /// for each element of the basis, even where the group's locality is less.
    pub fn monomials(&self) -> impl Iterator<Item = Vec<Scalar>> {
        let places = points(&self.extension).take(self.localities.len());
        let mut columns = places
            .cartesian_product(self.extension.basis())
            .map(|(a, beta)| self.extension.operator_powers(a, beta))
            .collect_vec();
        iter::from_fn(move || columns.iter_mut().map(Iterator::next).collect())
    }

    /// Matrix forms of words that are a basis, over GF(q), of the code of the given `dimension`.
    pub fn span_over_base(&self, dimension: usize) -> impl Iterator<Item = Matrix> {
        let extension = &self.extension;
        self.monomials().take(dimension).cartesian_product(extension.basis()).map(|(word, beta)| {
            extension.matrix_form(&word.iter().map(|&c| extension.mul(beta, c)).collect_vec())
        })
    }
}

/// The points `1, γ, γ², …`, one for each group.
fn points(extension: &Extension) -> impl Iterator<Item = Scalar> {
    iter::successors(Some(Scalar::ONE), |&a| Some(extension.mul(a, extension.root())))
}
