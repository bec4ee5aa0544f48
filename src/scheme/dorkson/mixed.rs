//! Retrieval by repair, from `2d` servers that hold several blocks in each word.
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

use super::{ensure_no_collusion, of_kind};
use crate::{
    code::regenerating::{BlockPosition, ProductMatrix, Tradeoff},
    error::{Result, ensure},
    field::{Coefficients, Form},
    matrix::Matrix,
    scheme::{Coins, Decoder, Design, Draw, Protocol, Setting, Traffic},
};

struct Mixed {
    code: ProductMatrix,
    words: usize,
    /// For each block of a word.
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
    ensure_no_collusion(setting)?;

    let interpolate = |group: usize| {
        let psi = code.psi(&code.points[group * d..][..d]);
        psi.left_inverse().expect("the servers' points are distinct")
    };
    let minus = Matrix::from_fn(field, d, d, |i, j| field.neg((i == j).into()));
    let difference = (&minus * &interpolate(0)).beside(&interpolate(1));
    let decoder = |home: &BlockPosition| Arc::new(Decoder::from_matrix(&home.reader * &difference));
    let decoders = code.homes.iter().map(decoder).collect();
    Ok(Design::Protocol(Box::new(Mixed { code: code.clone(), words: setting.words, decoders })))
}

impl Protocol for Mixed {
    fn traffic(&self) -> Traffic {
        let queries = (0..self.code.n).map(|server| (server < 2 * self.code.d).into()).collect();
        Traffic { form: Form::new(Coefficients::Field, 1), queries, blocks: 1, is_one_row: false }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let ProductMatrix { ref field, n, k, d, ref homes, .. } = self.code;
        let word = wanted[0] / k;
        let block = wanted[0] % k;
        let alpha = self.code.alpha();
        let mask = coins.elements(field.order(), self.words * alpha);
        let mut shifted = mask.clone();
        field.add_scaled(&mut shifted[word * alpha..][..alpha], 1, homes[block].phi.row(0));

        let group = |query: &[_]| vec![vec![Coefficients::Field.encode(field, query)]; d];
        let queries = [group(&mask), group(&shifted), vec![Vec::new(); n - 2 * d]].concat();
        Draw { queries, decoder: self.decoders[block].clone() }
    }
}
