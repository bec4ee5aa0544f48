//! The recovery sets of a PIR code, and the check by rank that each one yields its part.

use itertools::Itertools;

use crate::{
    code::{Code, Holding, RepairMethod},
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
};

/// Servers whose symbols together yield one part.
pub(super) type RecoverySet = Vec<usize>;

/// A generator, and the recovery sets that a construction claims for it.
#[derive(Clone)]
pub(crate) struct PirCode {
    pub generator: Matrix,
    /// The symbols of a word that each server holds: more than 1 only in an array code.
    pub symbols_per_server: usize,
    /// For each part, its recovery sets. Every part has equally many.
    pub sets: Vec<Vec<RecoverySet>>,
}

/// How each part is recovered: for each part and each of its recovery sets, the multiples of symbols
/// that sum to it. They were solved for from the generator, so a scheme can rely on them.
pub(crate) struct Recovery(pub Vec<Vec<Vec<Summand>>>);

/// A multiple of one of a server's symbols.
#[derive(Clone, Copy)]
pub(crate) struct Summand {
    pub server: usize,
    pub symbol: usize,
    pub scale: Element,
}

impl Recovery {
    /// The number of recovery sets that each part has: the paper's `k`.
    pub fn sets(&self) -> usize {
        self.0[0].len()
    }

    /// The local repair groups: the servers of a part's first set, with those of each other set.
    /// The two sets have the same sum, so each of their servers follows from the rest.
    fn repair_groups(&self) -> Vec<Vec<usize>> {
        let mut groups = Vec::new();
        for sets in &self.0 {
            for other in &sets[1..] {
                let summands = sets[0].iter().chain(other);
                groups.push(summands.map(|summand| summand.server).sorted().collect_vec());
            }
        }
        groups.into_iter().unique().collect()
    }
}

impl PirCode {
    /// The code with one symbol on each server.
    pub fn scalar(generator: Matrix, sets: Vec<Vec<RecoverySet>>) -> Self {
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

        // Fewer than `k` lost servers leave one of each part's `k` sets whole, so the distance is at
        // least `k`. It is exactly `k` if some part is stored on only `k` servers.
        let k = recovery.sets();
        if (0..self.parts()).any(|part| self.servers_storing(part) == k) {
            code = code.with_distance(k);
        }
        if code.is_scalar() {
            code = code.with_repair(RepairMethod::Local(recovery.repair_groups()));
        }
        Ok(code.with_structure(recovery))
    }

    /// The number of servers that have a symbol which depends on `part`.
    fn servers_storing(&self, part: usize) -> usize {
        let servers = self.generator.row(part).chunks(self.symbols_per_server);
        servers.filter(|scales| scales.iter().any(|&scale| scale != 0)).count()
    }

    /// How each of its recovery sets yields `part`. Fails if they overlap, or one falls short.
    fn recover(&self, part: usize) -> Result<Vec<Vec<Summand>>> {
        let sets = &self.sets[part];
        ensure!(
            sets.iter().flatten().all_unique(),
            Invalid,
            "the recovery sets of part {part} are not disjoint"
        );
        sets.iter().map(|set| self.recover_from(set, part)).collect()
    }

    /// The nonzero multiples of the symbols of the servers in `set` that sum to `part`.
    fn recover_from(&self, set: &[usize], part: usize) -> Result<Vec<Summand>> {
        let width = self.symbols_per_server;
        let places = set.iter().copied().cartesian_product(0..width);
        let columns = places.clone().map(|(server, symbol)| server * width + symbol);
        let held = self.generator.select_columns(columns);

        let wanted = Matrix::from_fn(held.field(), self.parts(), 1, |i, _| (i == part).into());
        let scales = held
            .solve(&wanted)
            .ok_or_else(|| error!(Invalid, "part {part} does not follow from servers {set:?}"))?;

        let summands = places.zip(scales.column(0)).map(|((server, symbol), scale)| Summand {
            server,
            symbol,
            scale,
        });
        Ok(summands.filter(|summand| summand.scale != 0).collect())
    }
}
