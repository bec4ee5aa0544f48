//! Retrieval by repair, from `2d` servers that hold several blocks in each word, against single servers.
//! The rate is `(2d − k + 1)/4d` on an MBR code, and 1/4 on an MSR code.
//!
//! Shah, Rashmi and Ramchandran's scheme on MBR codes (Dorkson, section 4.1), and Dorkson's
//! Construction 1 on MSR codes. One group of `d` servers gets a uniform vector `u`, and a second gets
//! `u + φ`, which is just as uniform. Their answers give `M·u` and `M·(u + φ)`, hence `M·φ`: what a
//! repair at the wanted block's point would gather. The papers store the whole table as one word.
//! With `φ` added in the wanted word alone, any number of words will do.
//!
//! The decoder depends on the block, but whether one wrong answer spoils the block does not. An
//! error adds a multiple of its server's Lagrange polynomial to `M·φ`, and that has no zero at a
//! block's point, since no server stands there.

use std::sync::Arc;

use super::of_kind;
use crate::{
    code::regenerating::{BlockPosition, ProductMatrix, Tradeoff},
    error::{Result, ensure},
    field::{Coefficients, Form},
    matrix::Matrix,
    scheme::{Coins, Decoder, Design, Draw, Protocol, Setting, Traffic},
};

/// The protocol on one code, for a table of `words` words.
struct Mixed {
    code: ProductMatrix,
    words: usize,
    /// A decoder for each block of a word.
    decoders: Vec<Arc<Decoder>>,
}

pub(super) fn design(setting: &Setting, kind: Tradeoff) -> Result<Design> {
    let code = of_kind(setting, kind)?;
    let field = &code.field;
    let d = code.d;
    ensure!(
        !code.homes.is_empty(),
        Unsupported,
        "it needs a code built with form=mixed, on at least {} servers",
        2 * d
    );
    setting.require_no_collusion()?;

    // From both groups' answers, this matrix gives `M·(u + φ) − M·u`.
    let minus = Matrix::from_fn(field, d, d, |i, j| field.neg((i == j).into()));
    let difference = (&minus * &interpolation(code, 0)).beside(&interpolation(code, 1));

    let decoder = |home: &BlockPosition| Arc::new(Decoder::from_matrix(&home.reader * &difference));
    let decoders = code.homes.iter().map(decoder).collect();
    Ok(Design::Protocol(Box::new(Mixed { code: code.clone(), words: setting.words, decoders })))
}

/// The matrix that gives `M·v` from the answers `ψ·M·v` of the `d` servers in `group`.
fn interpolation(code: &ProductMatrix, group: usize) -> Matrix {
    let psi = code.psi(&code.points[group * code.d..][..code.d]);
    psi.left_inverse().expect("the servers' points are distinct")
}

impl Protocol for Mixed {
    fn traffic(&self) -> Traffic {
        let asked = 2 * self.code.d;
        let queries = (0..self.code.n).map(|server| usize::from(server < asked)).collect();
        Traffic { form: Form::new(Coefficients::Field, 1), queries, blocks: 1, is_one_row: false }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let ProductMatrix { n, k, d, .. } = self.code;
        let field = &self.code.field;
        let word = wanted[0] / k;
        let block = wanted[0] % k;
        let alpha = self.code.alpha();

        let mask = coins.elements(field.order(), self.words * alpha);
        let mut shifted = mask.clone();
        let phi = self.code.homes[block].phi.row(0);
        field.add_scaled(&mut shifted[word * alpha..][..alpha], 1, phi);

        let to_group = |query: &[_]| vec![vec![Coefficients::Field.encode(field, query)]; d];
        let to_the_rest = vec![Vec::new(); n - 2 * d];
        let queries = [to_group(&mask), to_group(&shifted), to_the_rest].concat();
        Draw { queries, decoder: self.decoders[block].clone() }
    }
}
