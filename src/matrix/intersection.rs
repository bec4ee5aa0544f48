//! Matroid intersection: bases of one matrix and independent sets of another that use each column
//! equally often.
//!
//! Let `r` and `r'` give the rank of a set of columns in a generator of rank `k` and in a matrix of
//! checks. By Edmonds' intersection theorem, `β` bases and `d` independent sets exist exactly when
//! `β · (k − r(outside S)) ≤ d · r'(S)` for every set `S`. A search by augmenting paths finds them
//! or a set that breaks this, whose own ratio is then tried, until the best one is reached.

use std::collections::VecDeque;

use itertools::Itertools;
use num_integer::gcd;

use super::{Matrix, tableau::Tableau};
use crate::error::{Result, ensure, error};

/// Information sets and correctable erasure patterns that hold each coordinate equally often.
#[derive(Debug, Clone)]
pub(crate) struct Cover {
    /// Sets of coordinates that determine the message: bases among the generator's columns.
    pub information_sets: Vec<Vec<usize>>,
    /// Sets of coordinates that can be erased together: independent columns of the checks.
    pub patterns: Vec<Vec<usize>>,
}

/// A budget of field operations that searches for a [`Cover`] may still spend. It is a count and
/// not a time, so that every machine finds the same cover.
pub(crate) struct WorkBudget(usize);

impl Default for WorkBudget {
    fn default() -> Self {
        Self(1 << 30)
    }
}

impl WorkBudget {
    /// Takes `operations` from the budget, and fails if none is left.
    pub fn spend(&mut self, operations: usize) -> Result<()> {
        self.0 = self.0.saturating_sub(operations);
        ensure!(
            self.0 > 0,
            Unsupported,
            "the search for a plan is past its limit of {} field operations; use a shorter code",
            Self::default().0
        );
        Ok(())
    }
}

impl Cover {
    /// The cover with the most information sets of `generator` for each erasure pattern that
    /// `checks` corrects, and of those the smallest. Both matrices have independent rows.
    pub fn best(generator: &Matrix, checks: &Matrix, budget: &mut WorkBudget) -> Result<Self> {
        let n = generator.columns;
        let k = generator.rows;

        // The set `S` of the theorem, whose ratio bounds that of every cover.
        let mut bottleneck = (0..n).collect_vec();
        loop {
            let outside = (0..n).filter(|column| !bottleneck.contains(column));
            // Each information set has at least `needed` coordinates in the bottleneck, and each
            // pattern has at most `correctable`.
            let needed = k - generator.select_columns(outside).rank();
            let correctable = checks.select_columns(bottleneck.iter().copied()).rank();
            budget.spend(n * (k * k + checks.rows * checks.rows))?;
            if correctable == 0 {
                return Err(unprotected(&bottleneck, n));
            }

            let common = gcd(correctable, needed);
            let mut search = CoverSearch::new(checks, needed / common);
            match search.fill(generator, correctable / common, budget)? {
                Filling::Complete => return Ok(search.into_cover()),
                Filling::BlockedBy(coordinates) => bottleneck = coordinates,
            }
        }
    }

    /// The best cover of a code in which any `k` coordinates are an information set and any `erasures` are
    /// correctable. It walks round the first `max(k, erasures)` coordinates, and cuts the walk into sets.
    pub fn walk(k: usize, erasures: usize) -> Self {
        let steps = (0..num_integer::lcm(k, erasures)).map(|i| i % k.max(erasures)).collect_vec();
        let cut = |size| steps.chunks(size).map(<[_]>::to_vec).collect();
        Self { information_sets: cut(k), patterns: cut(erasures) }
    }
}

/// The error for data on `coordinates`, of `n` in all, of which the checks can correct none.
fn unprotected(coordinates: &[usize], n: usize) -> crate::Error {
    if coordinates.len() == n {
        return error!(Unsupported, "the answers have no redundancy to cancel the masks with");
    }
    error!(
        Unsupported,
        "part of the data is only on servers {coordinates:?} (counting from 0), whose masks no other answers cancel"
    )
}

/// A cover in the making. Its information sets gain a coordinate at a time, and after each the
/// patterns again hold every coordinate as often as the sets do.
///
/// A new coordinate is *in surplus* until a pattern takes it. If none has room for it, an exchange
/// passes the surplus on to another coordinate. A run of exchanges that ends at a pattern with room
/// is an *augmenting path*.
struct CoverSearch {
    /// The information sets. All but the last are full.
    sets: Vec<Tableau>,
    patterns: Vec<Tableau>,
    /// How often each coordinate has started a path. Even use keeps paths short.
    uses: Vec<usize>,
}

/// How an attempt to fill the information sets ended.
enum Filling {
    Complete,
    /// These coordinates break the theorem's condition, so no cover has the ratio that was tried.
    BlockedBy(Vec<usize>),
}

/// How a coordinate comes to be in surplus.
#[derive(Clone, Copy)]
enum Arrival {
    /// The coordinate joins the newest information set.
    Start,
    /// `from` takes the coordinate's place in pattern `index`.
    Pattern { index: usize, from: usize },
    /// The coordinate takes the place of `from` in information set `index`.
    Set { index: usize, from: usize },
}

/// What a search for an augmenting path found.
struct Paths {
    /// For each coordinate, the last step of a shortest path to it, if the search reached it.
    arrivals: Vec<Option<Arrival>>,
    end: Option<PathEnd>,
}

/// Where an augmenting path ends: a coordinate, and a pattern that has room for it.
#[derive(Clone, Copy)]
struct PathEnd {
    column: usize,
    pattern: usize,
}

impl CoverSearch {
    /// A search with no information set yet, and this many empty `patterns`.
    fn new(checks: &Matrix, patterns: usize) -> Self {
        let patterns = vec![Tableau::new(checks); patterns];
        Self { sets: Vec::new(), patterns, uses: vec![0; checks.columns] }
    }

    /// Tries to add this many information `sets` of `generator`.
    fn fill(
        &mut self,
        generator: &Matrix,
        sets: usize,
        budget: &mut WorkBudget,
    ) -> Result<Filling> {
        for _ in 0..sets {
            self.sets.push(Tableau::new(generator));
            for _ in 0..generator.rows {
                let Paths { arrivals, end } = self.shortest_path(budget)?;
                let Some(end) = end else {
                    let reached = arrivals.iter().positions(Option::is_some).collect();
                    return Ok(Filling::BlockedBy(reached));
                };
                budget.spend(self.augment(&arrivals, end))?;
            }
        }
        Ok(Filling::Complete)
    }

    /// Searches breadth first, from the coordinates that the newest set accepts to one that a
    /// pattern accepts.
    fn shortest_path(&self, budget: &mut WorkBudget) -> Result<Paths> {
        let n = self.uses.len();
        let newest = &self.sets[self.sets.len() - 1];
        let starts = (0..n).filter(|&column| newest.accepts(column));
        let mut queue: VecDeque<_> = starts.sorted_by_key(|&column| self.uses[column]).collect();
        let mut arrivals = vec![None; n];
        for &column in &queue {
            arrivals[column] = Some(Arrival::Start);
        }

        let mut end = queue.iter().find_map(|&column| self.end_at(column));
        while end.is_none()
            && let Some(from) = queue.pop_front()
        {
            budget.spend((self.sets.len() + self.patterns.len()) * n)?;
            let known = queue.len();
            for (to, arrival) in self.exchanges(from) {
                if arrivals[to].is_none() {
                    arrivals[to] = Some(arrival);
                    queue.push_back(to);
                }
            }
            end = queue.range(known..).find_map(|&column| self.end_at(column));
        }
        Ok(Paths { arrivals, end })
    }

    /// The end of a path at `column`, if some pattern has room for it.
    fn end_at(&self, column: usize) -> Option<PathEnd> {
        let pattern = self.patterns.iter().position(|pattern| pattern.accepts(column))?;
        Some(PathEnd { column, pattern })
    }

    /// Each coordinate to which one exchange can pass on a surplus of `from`, with that exchange.
    fn exchanges(&self, from: usize) -> impl Iterator<Item = (usize, Arrival)> {
        let in_patterns = self.patterns.iter().enumerate().flat_map(move |(index, pattern)| {
            pattern.replaced_by(from).map(move |to| (to, Arrival::Pattern { index, from }))
        });
        let in_sets = self.sets.iter().enumerate().flat_map(move |(index, set)| {
            set.replacements(from).map(move |to| (to, Arrival::Set { index, from }))
        });
        in_patterns.chain(in_sets)
    }

    /// Makes the exchanges along a path, from its end back to its start, and returns the field
    /// operations that they took. A shortest path has no shortcut, so none of them spoils another.
    fn augment(&mut self, arrivals: &[Option<Arrival>], end: PathEnd) -> usize {
        let mut work = self.patterns[end.pattern].insert(end.column);
        let mut column = end.column;
        loop {
            match arrivals[column].expect("the search reached every step of the path") {
                Arrival::Pattern { index, from } => {
                    work += self.patterns[index].exchange(column, from);
                    column = from;
                }
                Arrival::Set { index, from } => {
                    work += self.sets[index].exchange(from, column);
                    column = from;
                }
                Arrival::Start => break,
            }
        }

        self.uses[column] += 1;
        let newest = self.sets.len() - 1;
        work + self.sets[newest].insert(column)
    }

    fn into_cover(self) -> Cover {
        let members = |tableaux: Vec<Tableau>| {
            tableaux.iter().map(|set| set.members().iter().copied().sorted().collect()).collect()
        };
        Cover { information_sets: members(self.sets), patterns: members(self.patterns) }
    }
}
