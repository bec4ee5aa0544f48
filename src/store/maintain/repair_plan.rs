//! The algebra of repair and export: which stored symbols to read, and how they combine into those wanted.

use std::ops::Range;

use itertools::Itertools;
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

use crate::{
    code::{Code, RepairMethod},
    matrix::Matrix,
};

/// The most orders that the search for a cheap plan tries, and roughly the most field operations it spends.
const MAX_ORDERS: usize = 32;
const SEARCH_BUDGET: usize = 1 << 27;

/// The symbols that one node file or server can supply, as `columns` of the generator.
#[derive(Clone)]
pub(super) struct Offer {
    pub server: usize,
    pub columns: Range<usize>,
    /// Whether the symbols are in the share under repair, so that drawing them moves nothing.
    pub is_own: bool,
}

/// What one offer is asked for: the matrix `sends` times the symbols of the offer numbered `offer`.
pub(super) struct HelperRead {
    pub offer: usize,
    pub sends: Matrix,
}

/// A way to compute the wanted symbols: they are `combine` times the rows that all `draws` give.
pub(super) struct RepairPlan {
    pub draws: Vec<HelperRead>,
    pub combine: Matrix,
}

/// The symbols to compute from others: some of one server's, or a whole message.
pub(super) struct Goal<'a> {
    code: &'a Code,
    /// A column for each wanted symbol, in terms of the message.
    wanted: Matrix,
    /// The server that stores them, if one does.
    server: Option<usize>,
}

impl<'a> Goal<'a> {
    pub fn stored(code: &'a Code, server: usize, columns: impl Iterator<Item = usize>) -> Self {
        Self { code, wanted: code.generator().select_columns(columns), server: Some(server) }
    }

    pub fn message(code: &'a Code) -> Self {
        Self { code, wanted: Matrix::identity(code.field(), code.dimension()), server: None }
    }

    /// The repair plan over `offers` that moves the fewest rows, of those found. `None` if the offers
    /// do not suffice.
    pub fn recipe(&self, offers: &[Offer]) -> Option<RepairPlan> {
        self.recipes(offers).min_by_key(|recipe| (recipe.rows_moved(offers), recipe.draws.len()))
    }

    /// The smallest set of other servers found that would suffice, beside the share's own symbols
    /// in `offers`.
    pub fn sufficient_servers(&self, offers: &[Offer]) -> Option<Vec<usize>> {
        let others = (0..self.code.servers()).filter(|&server| Some(server) != self.server);
        let others = others.sorted_by_key(|&server| offers.iter().all(|o| o.server != server));
        let all =
            offers.iter().filter(|offer| offer.is_own).cloned().chain(others.map(|server| Offer {
                server,
                columns: self.code.served(server),
                is_own: false,
            }));
        let all = all.collect_vec();
        let servers = |recipe: RepairPlan| {
            let drawn = recipe.draws.iter().map(|draw| &all[draw.offer]);
            drawn.filter(|offer| !offer.is_own).map(|offer| offer.server).sorted().collect_vec()
        };
        self.recipes(&all).map(servers).min_by_key(Vec::len)
    }

    /// The repair plans that the code's family suggests, then those from whole symbols in a few orders.
    fn recipes(&self, offers: &[Offer]) -> impl Iterator<Item = RepairPlan> {
        let whole = |offer: usize| HelperRead {
            offer,
            sends: Matrix::identity(self.code.field(), offers[offer].columns.len()),
        };
        let (own, mut others): (Vec<_>, Vec<_>) =
            (0..offers.len()).partition(|&i| offers[i].is_own);
        let mut trials: Vec<Vec<HelperRead>> = Vec::new();
        match (self.code.repair(), self.server) {
            (RepairMethod::Local(groups), Some(lost)) => {
                for group in groups.iter().filter(|group| group.contains(&lost)) {
                    let members = others.iter().filter(|&&i| group.contains(&offers[i].server));
                    trials.push(members.copied().map(whole).collect());
                }
            }
            (RepairMethod::Regenerate(sends), Some(lost)) => {
                let can_send =
                    |&&i: &&usize| offers[i].columns == self.code.served(offers[i].server);
                let draw = |&offer: &usize| HelperRead { offer, sends: sends[lost].clone() };
                trials.push(others.iter().filter(can_send).map(draw).collect());
            }
            _ => {}
        }
        // Elimination leaves no symbol that could be spared, but another order may need fewer.
        let cost = self.code.dimension().pow(2) * self.code.generator().columns();
        let orders =
            if self.server.is_some() { (SEARCH_BUDGET / cost).clamp(1, MAX_ORDERS) } else { 1 };
        let mut rng = StdRng::seed_from_u64(0);
        for _ in 0..orders {
            trials.push(others.iter().copied().map(whole).collect());
            others.shuffle(&mut rng);
        }
        trials.into_iter().filter_map(move |draws| {
            self.solve(offers, own.iter().copied().map(whole).chain(draws).collect())
        })
    }

    /// Uses the earliest rows of `draws` that it can, and drops the rest.
    fn solve(&self, offers: &[Offer], draws: Vec<HelperRead>) -> Option<RepairPlan> {
        let field = self.code.field();
        let symbols = self.code.generator().transpose();
        let mut drawn = Matrix::zero(field, 0, self.code.dimension());
        for HelperRead { offer, sends } in &draws {
            let sent = sends * &symbols.select_rows(offers[*offer].columns.clone());
            sent.iter_rows().for_each(|row| drawn.push_row(row));
        }
        let weights = drawn.transpose().solve(&self.wanted)?;
        let is_used = weights.iter_rows().map(|row| row.iter().any(|&weight| weight != 0));
        let is_used = is_used.collect_vec();
        let used = |flags: &[bool]| flags.iter().positions(|&flag| flag).collect_vec();
        let mut flags = &is_used[..];
        let trim = |HelperRead { offer, sends }| {
            let rows = used(flags.split_off(..sends.rows())?);
            (!rows.is_empty()).then(|| HelperRead { offer, sends: sends.select_rows(rows) })
        };
        let draws = draws.into_iter().filter_map(trim).collect();
        Some(RepairPlan { draws, combine: weights.select_rows(used(&is_used)).transpose() })
    }
}

impl RepairPlan {
    /// The rows that helpers send for each word, given the `offers` that this plan was made for.
    pub fn rows_moved(&self, offers: &[Offer]) -> usize {
        self.draws.iter().filter(|draw| !offers[draw.offer].is_own).map(|d| d.sends.rows()).sum()
    }
}
