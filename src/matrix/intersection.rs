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
    pub information_sets: Vec<Vec<usize>>,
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
    pub fn best(generator: &Matrix, checks: &Matrix, effort: &mut WorkBudget) -> Result<Self> {
        let n = generator.columns;
        let k = generator.rows;
        let mut tight = (0..n).collect_vec();
        loop {
            // The dimension of the subcode that lives on these coordinates, and what they correct.
            let outside = (0..n).filter(|column| !tight.contains(column));
            let subcode = k - generator.select_columns(outside).rank();
            let corrected = checks.select_columns(tight.iter().copied()).rank();
            effort.spend(n * (k * k + checks.rows * checks.rows))?;
            if corrected == 0 {
                return Err(unprotected(&tight, n));
            }
            let common = gcd(corrected, subcode);
            let mut search = Search::new(checks, subcode / common);
            match search.run(generator, corrected / common, effort)? {
                Some(blamed) => tight = blamed,
                None => return Ok(search.into_cover()),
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

fn unprotected(coordinates: &[usize], n: usize) -> crate::Error {
    if coordinates.len() == n {
        return error!(Unsupported, "the answers have no redundancy to cancel the masks with");
    }
    error!(
        Unsupported,
        "part of the data is only on servers {coordinates:?} (counting from 0), whose masks no other answers cancel"
    )
}

/// How the search came to a coordinate: one that the information sets hold once too often.
#[derive(Clone, Copy)]
enum Step {
    /// The coordinate joined the newest information set.
    Start,
    /// `from` took the coordinate's place in pattern `index`.
    Pattern { index: usize, from: usize },
    /// The coordinate took the place of `from` in information set `index`.
    Set { index: usize, from: usize },
}

struct Search {
    /// All but the last are full.
    sets: Vec<Tableau>,
    patterns: Vec<Tableau>,
    /// How often each coordinate has started a path. Even use keeps paths short.
    uses: Vec<usize>,
}

impl Search {
    fn new(checks: &Matrix, patterns: usize) -> Self {
        let patterns = vec![Tableau::new(checks); patterns];
        Self { sets: Vec::new(), patterns, uses: vec![0; checks.columns] }
    }

    /// Fills `sets` information sets, or returns the coordinates that prevent it.
    fn run(
        &mut self,
        generator: &Matrix,
        sets: usize,
        effort: &mut WorkBudget,
    ) -> Result<Option<Vec<usize>>> {
        for _ in 0..sets {
            self.sets.push(Tableau::new(generator));
            for _ in 0..generator.rows {
                let (steps, end) = self.shortest_path(effort)?;
                match end {
                    Some(end) => effort.spend(self.augment(&steps, end))?,
                    None => return Ok(Some(steps.iter().positions(Option::is_some).collect())),
                }
            }
        }
        Ok(None)
    }

    /// Searches breadth first from the coordinates that the newest set accepts to one that a
    /// pattern accepts. Returns all that it reached, and that coordinate and pattern.
    fn shortest_path(&self, effort: &mut WorkBudget) -> Result<(Vec<Option<Step>>, Option<End>)> {
        let n = self.uses.len();
        let newest = &self.sets[self.sets.len() - 1];
        let starts = (0..n).filter(|&column| newest.accepts(column));
        let mut queue: VecDeque<_> = starts.sorted_by_key(|&column| self.uses[column]).collect();
        let mut steps = vec![None; n];
        queue.iter().for_each(|&column| steps[column] = Some(Step::Start));

        let taker = |&column: &usize| {
            let pattern = self.patterns.iter().position(|pattern| pattern.accepts(column))?;
            Some(End { column, pattern })
        };
        let mut end = queue.iter().find_map(taker);
        while end.is_none()
            && let Some(from) = queue.pop_front()
        {
            effort.spend((self.sets.len() + self.patterns.len()) * n)?;
            let patterns = self.patterns.iter().enumerate().flat_map(|(index, pattern)| {
                pattern.replaced_by(from).map(move |to| (to, Step::Pattern { index, from }))
            });
            let sets = self.sets.iter().enumerate().flat_map(|(index, set)| {
                set.replacements(from).map(move |to| (to, Step::Set { index, from }))
            });
            let known = queue.len();
            for (to, step) in patterns.chain(sets) {
                if steps[to].is_none() {
                    steps[to] = Some(step);
                    queue.push_back(to);
                }
            }
            end = queue.range(known..).find_map(taker);
        }
        Ok((steps, end))
    }

    /// Makes the exchanges along a path, and returns the field operations that they took. A
    /// shortest path has no shortcut, so none of them spoils another.
    fn augment(&mut self, steps: &[Option<Step>], end: End) -> usize {
        let mut work = self.patterns[end.pattern].insert(end.column);
        let mut column = end.column;
        loop {
            match steps[column].expect("the search reached every step of the path") {
                Step::Pattern { index, from } => {
                    work += self.patterns[index].exchange(column, from);
                    column = from;
                }
                Step::Set { index, from } => {
                    work += self.sets[index].exchange(from, column);
                    column = from;
                }
                Step::Start => break,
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

/// Where a path ends: a coordinate, and a pattern that accepts it.
#[derive(Clone, Copy)]
struct End {
    column: usize,
    pattern: usize,
}
