//! The algebra of repair and export: which stored symbols to read, and how they combine into those wanted.
//!
//! Each symbol is a column of the code's generator, so a plan is the solution of a linear system. The
//! search solves it for a few lists of reads, and takes the plan that moves the fewest rows.

use std::ops::Range;

use itertools::Itertools;
use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

use crate::{
    code::{Code, RepairMethod},
    matrix::Matrix,
};

/// The most orders of the offers that the search for a cheap plan tries.
const MAX_ORDERS: usize = 32;
/// Roughly the most field operations that the search spends.
const SEARCH_BUDGET: usize = 1 << 27;

/// The symbols that one node file or server can supply, as `columns` of the generator.
#[derive(Clone)]
pub(super) struct SymbolOffer {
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
    /// The goal of a repair: the symbols of `server` that are these `columns` of the generator.
    pub fn stored(code: &'a Code, server: usize, columns: impl Iterator<Item = usize>) -> Self {
        Self { code, wanted: code.generator().select_columns(columns), server: Some(server) }
    }

    /// The goal of an export: the rows that were encoded.
    pub fn message(code: &'a Code) -> Self {
        Self { code, wanted: Matrix::identity(code.field(), code.dimension()), server: None }
    }

    /// The repair plan over `offers` that moves the fewest rows, of those found. `None` if the offers
    /// do not suffice.
    pub fn best_plan(&self, offers: &[SymbolOffer]) -> Option<RepairPlan> {
        self.plans(offers).min_by_key(|plan| (plan.rows_moved(offers), plan.draws.len()))
    }

    /// The smallest set of other servers found that would suffice, beside the share's own symbols
    /// in `offers`.
    pub fn sufficient_servers(&self, offers: &[SymbolOffer]) -> Option<Vec<usize>> {
        let others = (0..self.code.servers()).filter(|&server| Some(server) != self.server);
        // Servers that were offered come first, so that the answer uses those where it can.
        let others = others.sorted_by_key(|&server| offers.iter().all(|o| o.server != server));
        let mut all = offers.iter().filter(|offer| offer.is_own).cloned().collect_vec();
        for server in others {
            all.push(SymbolOffer { server, columns: self.code.served(server), is_own: false });
        }
        self.plans(&all).map(|plan| plan.helping_servers(&all)).min_by_key(Vec::len)
    }

    /// The repair plans that the code's family suggests, then those from whole symbols in a few orders.
    /// Each draws on the share's own offers first.
    fn plans(&self, offers: &[SymbolOffer]) -> impl Iterator<Item = RepairPlan> {
        let (own, others): (Vec<_>, Vec<_>) = (0..offers.len()).partition(|&i| offers[i].is_own);
        let mut trials = self.family_trials(offers, &others);
        trials.extend(self.shuffled_trials(offers, others));
        trials.into_iter().filter_map(move |trial| {
            let own = own.iter().map(|&offer| self.read_whole(offers, offer));
            self.solve(offers, own.chain(trial).collect())
        })
    }

    /// The lists of reads that the code's own way to repair calls for, of the offers numbered `others`.
    fn family_trials(&self, offers: &[SymbolOffer], others: &[usize]) -> Vec<Vec<HelperRead>> {
        let mut trials = Vec::new();
        match (self.code.repair(), self.server) {
            (RepairMethod::Local(groups), Some(lost)) => {
                for group in groups.iter().filter(|group| group.contains(&lost)) {
                    let members = others.iter().filter(|&&i| group.contains(&offers[i].server));
                    trials.push(members.map(|&offer| self.read_whole(offers, offer)).collect());
                }
            }
            (RepairMethod::Regenerate(sends), Some(lost)) => {
                // A helper sends combinations of all that it serves, so it must offer all of that.
                let senders = others
                    .iter()
                    .filter(|&&i| offers[i].columns == self.code.served(offers[i].server));
                let reads = senders.map(|&offer| HelperRead { offer, sends: sends[lost].clone() });
                trials.push(reads.collect());
            }
            _ => {}
        }
        trials
    }

    /// Lists that read the offers numbered `others` whole, each in another order. [`Self::solve`] uses
    /// the earliest symbols that suffice, so in a code that is not MDS some orders need fewer.
    fn shuffled_trials(
        &self,
        offers: &[SymbolOffer],
        mut others: Vec<usize>,
    ) -> Vec<Vec<HelperRead>> {
        let cost = self.code.dimension().pow(2) * self.code.generator().columns();
        // A whole message takes the same number of symbols in any order.
        let orders =
            if self.server.is_some() { (SEARCH_BUDGET / cost).clamp(1, MAX_ORDERS) } else { 1 };

        let mut rng = StdRng::seed_from_u64(0);
        let mut trials = Vec::new();
        for _ in 0..orders {
            trials.push(others.iter().map(|&offer| self.read_whole(offers, offer)).collect());
            others.shuffle(&mut rng);
        }
        trials
    }

    /// A read of every symbol of the offer numbered `offer`, as it is.
    fn read_whole(&self, offers: &[SymbolOffer], offer: usize) -> HelperRead {
        let sends = Matrix::identity(self.code.field(), offers[offer].columns.len());
        HelperRead { offer, sends }
    }

    /// The plan that uses the earliest rows of `reads` that suffice, and drops the rest. It is `None`
    /// if they do not suffice.
    fn solve(&self, offers: &[SymbolOffer], reads: Vec<HelperRead>) -> Option<RepairPlan> {
        // Write each row that would be sent in terms of the message.
        let symbols = self.code.generator().transpose();
        let mut drawn = Matrix::zero(self.code.field(), 0, self.code.dimension());
        for HelperRead { offer, sends } in &reads {
            let sent = sends * &symbols.select_rows(offers[*offer].columns.clone());
            for row in sent.iter_rows() {
                drawn.push_row(row);
            }
        }

        let weights = drawn.transpose().solve(&self.wanted)?;
        let is_used = weights.iter_rows().map(|row| row.iter().any(|&weight| weight != 0));
        let is_used = is_used.collect_vec();

        let mut draws = Vec::new();
        let mut first_row = 0;
        for HelperRead { offer, sends } in reads {
            let rows = (0..sends.rows()).filter(|row| is_used[first_row + row]).collect_vec();
            first_row += sends.rows();
            if !rows.is_empty() {
                draws.push(HelperRead { offer, sends: sends.select_rows(rows) });
            }
        }
        let used = is_used.iter().positions(|&is_used| is_used).collect_vec();
        Some(RepairPlan { draws, combine: weights.select_rows(used).transpose() })
    }
}

impl RepairPlan {
    /// The other servers that this plan draws on, in order, given the `offers` that it was made for.
    fn helping_servers(&self, offers: &[SymbolOffer]) -> Vec<usize> {
        let drawn = self.draws.iter().map(|draw| &offers[draw.offer]);
        drawn.filter(|offer| !offer.is_own).map(|offer| offer.server).sorted().collect()
    }

    /// The rows that helpers send for each word, given the `offers` that this plan was made for.
    pub fn rows_moved(&self, offers: &[SymbolOffer]) -> usize {
        self.draws.iter().filter(|draw| !offers[draw.offer].is_own).map(|d| d.sends.rows()).sum()
    }
}
