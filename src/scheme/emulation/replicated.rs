//! Linear protocols for servers that each hold the whole table, for an emulation to run.
//!
//! They are not plans, since an emulation deals their queries to the servers in a secret order.

use crate::{
    error::{Result, ensure},
    field::{Coefficients, Element, Field, Form},
    matrix::Matrix,
    scheme::{Coins, coins::mask_order},
};

/// A linear k-server protocol (Vardy and Yaakobi, Definitions 1 and 2). Every replica answers with
/// the product of its query and the table.
pub(crate) trait Replicated: Send + Sync {
    /// The most replicas that can collude and still learn nothing.
    fn privacy(&self) -> usize;

    /// The form of every query.
    fn form(&self) -> Form;

    /// Each replica's query for row `wanted` of a table of `rows` rows.
    fn queries(&self, rows: usize, wanted: usize, coins: &mut dyn Coins) -> Vec<Vec<Element>>;

    /// The matrix that gives the wanted row's stripes from the answers: a row for each stripe, a
    /// column for each replica.
    fn reconstruction(&self) -> Matrix;
}

/// The protocol of Chor, Goldreich, Kushilevitz and Sudan: a uniform query, and the same with one
/// added at the wanted row.
pub(crate) struct TwoServer(Field);

impl TwoServer {
    pub fn new(field: &Field) -> Self {
        Self(field.clone())
    }
}

impl Replicated for TwoServer {
    fn privacy(&self) -> usize {
        1
    }

    fn form(&self) -> Form {
        Form::new(coefficients(&self.reconstruction()), 1)
    }

    fn queries(&self, rows: usize, wanted: usize, coins: &mut dyn Coins) -> Vec<Vec<Element>> {
        let mask = uniform(&self.0, self.form(), rows, coins);
        let mut shifted = mask.clone();
        shifted[wanted] = self.0.add(mask[wanted], 1);
        vec![mask, shifted]
    }

    fn reconstruction(&self) -> Matrix {
        Matrix::from_fn(&self.0, 1, 2, |_, replica| [self.0.neg(1), 1][replica])
    }
}

/// Rate `(k − t)/k` against `t` of `k` replicas. Masks are words of a `[k, t]` MDS code, and each
/// replica after the first `t` has one stripe selected.
pub(crate) struct KServer {
    /// The generator of the masks' code, which is systematic on the first `t` replicas.
    masks: Matrix,
}

impl KServer {
    /// The protocol on `k` replicas, private against `t`. Where `field` is too small for a `[k, t]`
    /// MDS code, only `t + 1` of them are used.
    pub fn new(field: &Field, k: usize, t: usize) -> Result<Self> {
        ensure!(t < k, Unsupported, "the largest t that {k} recovery sets give is {}", k - 1);
        let repetition = |length| Matrix::from_fn(field, 1, length, |_, _| 1);
        let masks = if t == 1 {
            repetition(k)
        } else if t == k - 1 || k > field.order() as usize {
            repetition(t + 1).kernel()
        } else {
            Matrix::vandermonde(field, t, &Vec::from_iter(0..k as Element))
        };
        Ok(Self { masks: masks.echelon().0 })
    }
}

impl Replicated for KServer {
    fn privacy(&self) -> usize {
        self.masks.rows()
    }

    fn form(&self) -> Form {
        let stripes = self.masks.columns() - self.masks.rows();
        Form::new(coefficients(&self.masks), stripes)
    }

    fn queries(&self, rows: usize, wanted: usize, coins: &mut dyn Coins) -> Vec<Vec<Element>> {
        let field = self.masks.field();
        let form = self.form();
        let mut queries = vec![vec![0; rows * form.stripes]; self.masks.columns()];
        for scales in self.masks.iter_rows() {
            let random = uniform(field, form, rows, coins);
            for (query, &scale) in queries.iter_mut().zip(scales) {
                field.add_scaled(query, scale, &random);
            }
        }

        for (stripe, query) in queries[self.privacy()..].iter_mut().enumerate() {
            let selected = &mut query[wanted * form.stripes + stripe];
            *selected = field.add(*selected, 1);
        }
        queries
    }

    fn reconstruction(&self) -> Matrix {
        self.masks.kernel()
    }
}

/// How to write the queries of a protocol that rests on `matrix`. Bits will do if it is binary and the field
/// has characteristic 2.
fn coefficients(matrix: &Matrix) -> Coefficients {
    if matrix.field().characteristic() == 2 && matrix.is_binary() {
        Coefficients::Bits
    } else {
        Coefficients::Field
    }
}

/// A uniform query of this `form`, for a table of `rows` rows.
fn uniform(field: &Field, form: Form, rows: usize, coins: &mut dyn Coins) -> Vec<Element> {
    coins.elements(mask_order(form.coefficients, field), rows * form.stripes)
}
