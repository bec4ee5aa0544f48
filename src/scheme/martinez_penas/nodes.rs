//! Products of skew polynomials, as ordinary queries over the base field.
//!
//! In each round a server answers with one element of GF(q^r) for each node that is asked. That is
//! r queries, one for each coordinate. A skew polynomial `G` is given by the matrix form of its
//! evaluation, which holds an r × r matrix for each group.

use std::{iter, sync::Arc};

use itertools::{Itertools, iproduct};

use crate::{
    code::{Code, mrlrc::Linearized},
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
    scheme::{Masks, Selector},
};

/// The most entries that a generator of masks may have.
const MAX_MASK_ENTRIES: u64 = 1 << 24;
/// The most field operations that finding a plan's decoder may take.
const MAX_WORK: u64 = 1 << 32;

/// The nodes that a round asks for.
pub(super) struct Nodes<'a> {
    code: &'a Code,
    pub outer: &'a Linearized,
    /// For each node that is asked: its server, and its place in that server's group.
    pub asked: Vec<(usize, usize)>,
}

impl<'a> Nodes<'a> {
    /// Every node of `code` but the local parities. Fails unless it is an `mrlrc` code.
    pub fn served(code: &'a Code) -> Result<Self> {
        let outer: &Linearized =
            code.structure().ok_or_else(|| error!(Unsupported, "it needs an mrlrc code"))?;
        let group = |(server, &locality)| iter::repeat(server).zip(0..locality);
        Ok(Self {
            code,
            outer,
            asked: outer.localities.iter().enumerate().flat_map(group).collect(),
        })
    }

    /// The degree of the extension, which is the largest locality.
    pub fn r(&self) -> usize {
        self.outer.extension.degree()
    }

    /// The code's dimension over the extension.
    pub fn k(&self) -> usize {
        self.code.dimension() / self.r()
    }

    /// The matrix forms of the evaluations of `1, x, x², …`.
    pub fn monomials(&self) -> impl Iterator<Item = Matrix> {
        self.outer.monomials().map(|word| self.outer.extension.matrix_form(&word))
    }

    /// The selectors that fetch `stripe` of the node `asked[position]`, as it is stored.
    pub fn select(&self, position: usize, stripe: usize) -> impl Iterator<Item = Selector> {
        let r = self.r();
        let (_, node) = self.asked[position];
        (0..r).map(move |i| Selector {
            symbol: node * r + i,
            ..Selector::unit(position * r + i, stripe)
        })
    }

    /// The selectors that turn `stripe` of a stored `F` into `F·G`, where `g` is the matrix form of
    /// `G`. This is the paper's matrix product, which combines a group's nodes, so every group must
    /// have all r of them.
    pub fn times_on_right(&self, g: &Matrix, stripe: usize) -> Vec<Selector> {
        let r = self.r();
        self.terms(stripe, |server, node, i, m| (m * r + i, g[(m, server * r + node)]))
    }

    /// The selectors that turn `stripe` of a stored `F` into `G·F`, where `g` is the matrix form of
    /// `G`. This combines the coordinates of each node alone.
    pub fn times_on_left(&self, g: &Matrix, stripe: usize) -> Vec<Selector> {
        let r = self.r();
        self.terms(stripe, |server, node, i, m| (node * r + m, g[(i, server * r + m)]))
    }

    /// `term(server, node, i, m)` is the `m`-th symbol, with its coefficient, of the r that make up
    /// coordinate `i` of a node's answer.
    fn terms(
        &self,
        stripe: usize,
        term: impl Fn(usize, usize, usize, usize) -> (usize, Element),
    ) -> Vec<Selector> {
        let r = self.r();
        let terms = iproduct!(self.asked.iter().enumerate(), 0..r, 0..r).map(
            |((position, &(server, node)), i, m)| {
                let (symbol, value) = term(server, node, i, m);
                Selector { symbol, value, ..Selector::unit(position * r + i, stripe) }
            },
        );
        terms.filter(|term| term.value != 0).collect()
    }

    /// The code of masks that `products` span, which is proved private against `proven_privacy` servers.
    pub fn masks(
        &self,
        products: impl Iterator<Item = Vec<Selector>>,
        proven_privacy: usize,
    ) -> Arc<Masks> {
        let servers = self.asked.iter().flat_map(|&(server, _)| iter::repeat_n(server, self.r()));
        let generator = Matrix::zero(self.code.field(), 0, self.mask_length());
        let mut masks = Masks { servers: servers.collect_vec(), generator, proven_privacy };
        let columns = masks.columns(self.code);
        for product in products {
            let mut mask = vec![0; masks.generator.columns()];
            for term in product {
                mask[columns[term.query].start + term.symbol] = term.value;
            }
            masks.generator.push_row(&mask);
        }
        Arc::new(masks)
    }

    fn mask_length(&self) -> usize {
        let symbols = |&(server, _): &(usize, usize)| self.outer.localities[server] * self.r();
        self.r() * self.asked.iter().map(symbols).sum::<usize>()
    }

    /// Refuses a plan too large to certify. `masks` is the dimension of its masks over GF(q),
    /// `interference` that of their interference over GF(q^r), and `steps` its rounds plus its stripes.
    pub fn check_size(&self, masks: usize, interference: usize, steps: usize) -> Result<()> {
        let entries = masks as u64 * self.mask_length() as u64;
        ensure!(
            entries <= MAX_MASK_ENTRIES,
            Unsupported,
            "its masks need a generator of {entries} entries, and the limit is {MAX_MASK_ENTRIES}; choose a smaller r or t"
        );
        let [k, interference, length] =
            [self.k(), interference, self.asked.len()].map(|nodes| (nodes * self.r()) as u64);
        let work = (masks as u64 * k + steps as u64 * interference) * interference * length;
        ensure!(
            work <= MAX_WORK,
            Unsupported,
            "certifying it takes about {work} operations, and the limit is {MAX_WORK}; choose a smaller r, k or t"
        );
        Ok(())
    }
}
