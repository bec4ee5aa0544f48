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
pub(super) struct AskedNodes<'a> {
    code: &'a Code,
    /// The linearized Reed-Solomon code that the served nodes form.
    pub outer: &'a Linearized,
    /// The nodes, server after server. The one at `position` gets the r queries from `position · r` on.
    pub asked: Vec<GroupNode>,
}

/// One node of a server's group.
#[derive(Clone, Copy)]
pub(super) struct GroupNode {
    pub server: usize,
    /// Its place in the group. It stores the r symbols from `index · r` on, of those that the server serves.
    pub index: usize,
}

/// One of the symbols that a server serves, times `value`.
struct ScaledSymbol {
    symbol: usize,
    value: Element,
}

impl<'a> AskedNodes<'a> {
    /// Every node of `code` but the local parities. Fails unless it is an `mrlrc` code.
    pub fn served(code: &'a Code) -> Result<Self> {
        let outer: &Linearized =
            code.structure().ok_or_else(|| error!(Unsupported, "it needs an mrlrc code"))?;
        let mut asked = Vec::new();
        for (server, &locality) in outer.localities.iter().enumerate() {
            asked.extend((0..locality).map(|index| GroupNode { server, index }));
        }
        Ok(Self { code, outer, asked })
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
        let node = self.asked[position];
        (0..r).map(move |i| Selector {
            symbol: node.index * r + i,
            ..Selector::unit(position * r + i, stripe)
        })
    }

    /// The selectors that turn `stripe` of a stored `F` into `F·G`, where `g` is the matrix form of
    /// `G`. This is the paper's matrix product, which combines a group's nodes, so every group must
    /// have all r of them.
    pub fn times_on_right(&self, g: &Matrix, stripe: usize) -> Vec<Selector> {
        let r = self.r();
        self.product(stripe, |node, i, m| ScaledSymbol {
            symbol: m * r + i,
            value: g[(m, node.server * r + node.index)],
        })
    }

    /// The selectors that turn `stripe` of a stored `F` into `G·F`, where `g` is the matrix form of
    /// `G`. This combines the coordinates of each node alone.
    pub fn times_on_left(&self, g: &Matrix, stripe: usize) -> Vec<Selector> {
        let r = self.r();
        self.product(stripe, |node, i, m| ScaledSymbol {
            symbol: node.index * r + m,
            value: g[(i, node.server * r + m)],
        })
    }

    /// The selectors of a product on `stripe`. Coordinate `i` of a node's answer is the sum of
    /// `term(node, i, m)` over all `m` below r.
    fn product(
        &self,
        stripe: usize,
        term: impl Fn(GroupNode, usize, usize) -> ScaledSymbol,
    ) -> Vec<Selector> {
        let r = self.r();
        let mut selectors = Vec::new();
        for (position, &node) in self.asked.iter().enumerate() {
            for (i, m) in iproduct!(0..r, 0..r) {
                let ScaledSymbol { symbol, value } = term(node, i, m);
                if value != 0 {
                    selectors.push(Selector {
                        symbol,
                        value,
                        ..Selector::unit(position * r + i, stripe)
                    });
                }
            }
        }
        selectors
    }

    /// The code of masks that `products` span, which is proved private against `proven_privacy` servers.
    pub fn masks(
        &self,
        products: impl Iterator<Item = Vec<Selector>>,
        proven_privacy: usize,
    ) -> Arc<Masks> {
        let servers = self.asked.iter().flat_map(|node| iter::repeat_n(node.server, self.r()));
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

    /// The length of the code of masks. Each of a node's r queries has a coefficient for every symbol
    /// that the node's server serves.
    fn mask_length(&self) -> usize {
        let symbols = |node: &GroupNode| self.outer.localities[node.server] * self.r();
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

        // The certificate works over GF(q), where each dimension is r times as large.
        let over_base = |dimension: usize| (dimension * self.r()) as u64;
        let k = over_base(self.k());
        let interference = over_base(interference);
        let length = over_base(self.asked.len());
        let work = (masks as u64 * k + steps as u64 * interference) * interference * length;
        ensure!(
            work <= MAX_WORK,
            Unsupported,
            "certifying it takes about {work} operations, and the limit is {MAX_WORK}; choose a smaller r, k or t"
        );
        Ok(())
    }
}
