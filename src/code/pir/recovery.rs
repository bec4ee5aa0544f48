//! The recovery sets of a PIR code, and the check by rank that each one yields its part.

use itertools::Itertools;

use crate::{
    code::{Code, Holding, Repair},
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
};

/// A generator, and the recovery sets that a construction claims for it.
#[derive(Clone)]
pub(crate) struct PirCode {
    pub generator: Matrix,
    /// The symbols of a word that each server holds: more than 1 only in an array code.
    pub symbols_per_server: usize,
    /// For each part, its recovery sets of servers. Every part has equally many.
    pub sets: Vec<Vec<Vec<usize>>>,
}

/// For each part and each of its recovery sets, the terms that sum to it. Checked by rank.
pub(crate) struct Recovery(pub Vec<Vec<Vec<Term>>>);

/// A multiple of one of a server's symbols.
#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub server: usize,
    pub symbol: usize,
    pub scale: Element,
}

impl Recovery {
    /// The number of recovery sets that each part has: the paper's `k`.
    pub fn sets(&self) -> usize {
        self.0[0].len()
    }
}

impl PirCode {
    pub fn scalar(generator: Matrix, sets: Vec<Vec<Vec<usize>>>) -> Self {
        Self { generator, symbols_per_server: 1, sets }
    }

    pub fn parts(&self) -> usize {
        self.generator.rows()
    }

    pub fn servers(&self) -> usize {
        self.generator.columns() / self.symbols_per_server
    }

    /// Makes a [`Code`] of this one. Fails unless each part's recovery sets are disjoint
    /// and each yields that part.
    pub fn into_code(self) -> Result<Code> {
        assert!(self.sets.len() == self.parts() && self.sets.iter().map(Vec::len).all_equal());
        let recovery = Recovery((0..self.parts()).map(|part| self.recover(part)).try_collect()?);
        let holdings = vec![Holding::single(self.symbols_per_server); self.servers()];
        let mut code = Code::with_holdings(self.generator.clone(), holdings)?;

        // Fewer than `k` lost servers leave a set whole, and a part on only `k` is lost with them.
        let holders = |row: &[Element]| {
            row.chunks(self.symbols_per_server).filter(|held| held.iter().any(|&c| c != 0)).count()
        };
        if self.generator.iter_rows().map(holders).contains(&recovery.sets()) {
            code = code.with_distance(recovery.sets());
        }
        if code.is_scalar() {
            code = code.with_repair(Repair::Local(checks(&recovery)));
        }
        Ok(code.with_structure(recovery))
    }

    fn recover(&self, part: usize) -> Result<Vec<Vec<Term>>> {
        let field = self.generator.field();
        let sets = &self.sets[part];
        let width = self.symbols_per_server;
        ensure!(
            sets.iter().flatten().all_unique(),
            Invalid,
            "the recovery sets of part {part} are not disjoint"
        );
        let unit = Matrix::from_fn(field, self.parts(), 1, |i, _| (i == part).into());
        let terms = |set: &Vec<usize>| {
            let places = set.iter().copied().cartesian_product(0..width);
            let held = self.generator.select_columns(places.clone().map(|(j, i)| j * width + i));
            let scales = held.solve(&unit).ok_or_else(|| {
                error!(Invalid, "part {part} does not follow from servers {set:?}")
            })?;
            let terms = places.zip(scales.column(0));
            let terms = terms.map(|((server, symbol), scale)| Term { server, symbol, scale });
            Ok(terms.filter(|term| term.scale != 0).collect())
        };
        sets.iter().map(terms).collect()
    }
}

/// Two sums for one part are equal, so each of their servers follows from the rest.
fn checks(recovery: &Recovery) -> Vec<Vec<usize>> {
    let pairs = recovery.0.iter().flat_map(|sets| sets[1..].iter().map(|set| [&sets[0], set]));
    let servers =
        |pair: [&Vec<Term>; 2]| pair.into_iter().flatten().map(|t| t.server).sorted().collect();
    pairs.map(servers).unique().collect()
}
