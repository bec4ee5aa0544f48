//! The `pir` family: the shortest code that Lemmas 4 and 5 make of the other constructions, as in
//! section V of Vardy and Yaakobi.
//!
//! Stored descriptions depend on the seeds and on the order in which rules are tried. A better
//! search needs a new family name.

use itertools::iproduct;

use super::{PirCode, majority_logic::Dti, steiner::Steiner, systematic};
use crate::{
    code::check_size,
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

/// A construction, not yet carried out.
struct Seed {
    parts: usize,
    sets: usize,
    length: usize,
    build: Build,
}

type Build = Box<dyn Fn(&Field) -> Result<PirCode>>;

#[derive(Clone, Copy)]
enum Rule {
    /// Shortens and punctures this seed.
    Trim(usize),
    /// Each part on a server of its own.
    Plain,
    Extend,
    /// Joins a code with the given number of sets to a code with the remaining sets.
    Join(usize),
    /// Sums a code with the given number of parts and a code with the remaining parts.
    Sum(usize),
}

struct Search {
    seeds: Vec<Seed>,
    /// The length and last rule for `s` parts and `k` sets, at `[s][k]`.
    best: Vec<Vec<(usize, Rule)>>,
}

pub(super) fn code(field: &Field, s: usize, k: usize) -> Result<PirCode> {
    ensure!(
        field.characteristic() == 2,
        Invalid,
        "Lemma 5 holds only in characteristic 2; choose a field such as gf2 or gf256"
    );
    check_size(s + k - 1, s + k - 1)?;
    let mut search = Search { seeds: seeds(), best: vec![vec![(0, Rule::Plain); k + 1]; s + 1] };
    for (s, k) in iproduct!(1..=s, 1..=k) {
        search.best[s][k] = search.shortest(s, k);
    }
    let (length, _) = search.best[s][k];
    check_size(length, length)?;
    search.build(field, s, k)
}

impl Search {
    fn shortest(&self, s: usize, k: usize) -> (usize, Rule) {
        let length = |s: usize, k: usize| self.best[s][k].0;
        let trims = self.seeds.iter().enumerate().filter_map(|(index, seed)| {
            let dropped = seed.parts.checked_sub(s)? + seed.sets.checked_sub(k)?;
            Some((seed.length - dropped, Rule::Trim(index)))
        });
        let plain = (k == 1).then_some((s, Rule::Plain));
        let extend = k.is_multiple_of(2).then(|| (length(s, k - 1) + 1, Rule::Extend));
        let joins = (1..=k / 2).map(|i| (length(s, i) + length(s, k - i), Rule::Join(i)));
        let sums = (1..=s / 2).map(|i| (length(i, k) + length(s - i, k), Rule::Sum(i)));
        let rules = plain.into_iter().chain(extend).chain(joins).chain(sums).chain(trims);
        rules.min_by_key(|&(length, _)| length).expect("one set is plain, and more can be joined")
    }

    fn build(&self, field: &Field, s: usize, k: usize) -> Result<PirCode> {
        Ok(match self.best[s][k].1 {
            Rule::Trim(index) => {
                let seed = &self.seeds[index];
                let shortened =
                    (s..seed.parts).fold((seed.build)(field)?, |code, _| code.shorten());
                (k..seed.sets).fold(shortened, |code, _| code.puncture())
            }
            Rule::Plain => systematic::from_graph(field, 0, &vec![Vec::new(); s])?,
            Rule::Extend => self.build(field, s, k - 1)?.extend(),
            Rule::Join(i) => self.build(field, s, i)?.join(&self.build(field, s, k - i)?),
            Rule::Sum(i) => self.build(field, i, k)?.sum(&self.build(field, s - i, k)?),
        })
    }
}

fn seeds() -> Vec<Seed> {
    let mut seeds = Vec::new();
    let mut add =
        |parts, sets, length, build: Build| seeds.push(Seed { parts, sets, length, build });
    for s in 2..=8 {
        add(s, 1 << (s - 1), (1 << s) - 1, Box::new(move |field| Ok(simplex(field, s))));
    }
    for (n, sets) in
        [15, 63, 255].into_iter().flat_map(|n| Dti::possible_sets(n).map(move |k| (n, k)))
    {
        let dti = Dti::new(n, sets).expect("the sets are possible");
        add(dti.parts(), sets, n, Box::new(move |field| dti.code(field)));
    }
    // No system has fewer lines than points, so these are all that fit in 256 servers.
    for system in iproduct!(2..=11, 3..=128).filter_map(|(size, points)| Steiner::new(points, size))
    {
        let lines = system.line_count();
        let length = system.points + system.line_count();
        if length <= 256 {
            add(lines, system.size + 1, length, Box::new(move |field| system.on_lines(field)));
        }
    }
    seeds
}

/// Every nonzero column once, which meets the bound of Theorem 9. Two that differ in just one place
/// are a recovery set for that part.
fn simplex(field: &Field, s: usize) -> PirCode {
    let generator = Matrix::from_fn(field, s, (1 << s) - 1, |i, j| ((j + 1) >> i & 1 == 1).into());
    let sets = |part: usize| {
        let pairs = (0..1usize << s).filter(|v| v >> part & 1 == 0).map(|v| [v, v | 1 << part]);
        pairs.map(|pair| pair.iter().filter_map(|v| v.checked_sub(1)).collect()).collect()
    };
    PirCode::scalar(generator, (0..s).map(sets).collect())
}
