//! The `pir` family: the shortest code that Lemmas 4 and 5 make of the other constructions, as in
//! section V of Vardy and Yaakobi.
//!
//! A table is filled with the shortest code for each number of parts and of sets, from the smallest
//! up. Each entry is a base code cut down to size, or is made of earlier entries. Only lengths are
//! compared, and just the codes that the last entry rests on are built.
//!
//! Stored descriptions depend on the base codes and on the order in which derivations are tried. A
//! better search needs a new family name.

use itertools::iproduct;

use super::{PirCode, RecoverySet, majority_logic::Dti, steiner::Steiner, systematic};
use crate::{
    code::check_size,
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

/// The shortest code with `s` parts and `k` recovery sets that the search knows.
pub(super) fn code(field: &Field, s: usize, k: usize) -> Result<PirCode> {
    ensure!(
        field.characteristic() == 2,
        Invalid,
        "Lemma 5 holds only in characteristic 2; choose a field such as gf2 or gf256"
    );
    check_size(s + k - 1, s + k - 1)?;

    let table = LengthTable::new(s, k);
    let length = table.length(s, k);
    check_size(length, length)?;
    table.build(field, s, k)
}

/// The shortest known code for each number of parts and of recovery sets, up to some limits.
struct LengthTable {
    bases: Vec<BaseCode>,
    /// The recipe for `s` parts and `k` sets is at `[s][k]`. Row 0 and column 0 are unused.
    best: Vec<Vec<CodeRecipe>>,
}

/// A way to make a code, and the length that it gives.
#[derive(Clone, Copy)]
struct CodeRecipe {
    length: usize,
    derivation: Derivation,
}

/// The last step in making a code of the table.
#[derive(Clone, Copy)]
enum Derivation {
    /// Puts each part on a server of its own, which gives one set.
    Plain,
    /// Adds a parity of all servers to the code with one set fewer, which must be an odd number.
    Extend,
    /// Joins the code with this many `sets` to the code with the remaining sets.
    Join { sets: usize },
    /// Sums the code with this many `parts` and the code with the remaining parts.
    Sum { parts: usize },
    /// Shortens and punctures the base code with this index.
    Trim { base: usize },
}

impl LengthTable {
    /// Fills the table for up to this many `parts` and `sets`.
    fn new(parts: usize, sets: usize) -> Self {
        let unfilled = CodeRecipe { length: 0, derivation: Derivation::Plain };
        let mut table =
            Self { bases: base_codes(), best: vec![vec![unfilled; sets + 1]; parts + 1] };
        for (s, k) in iproduct!(1..=parts, 1..=sets) {
            table.best[s][k] = table.shortest(s, k);
        }
        table
    }

    fn length(&self, s: usize, k: usize) -> usize {
        self.best[s][k].length
    }

    /// The best recipe for `s` parts and `k` sets, once the smaller entries are filled. Of equally
    /// short ones, the first that is tried wins.
    fn shortest(&self, s: usize, k: usize) -> CodeRecipe {
        let mut recipes = Vec::new();
        let mut offer = |length, derivation| recipes.push(CodeRecipe { length, derivation });

        if k == 1 {
            offer(s, Derivation::Plain);
        }
        if k.is_multiple_of(2) {
            offer(self.length(s, k - 1) + 1, Derivation::Extend);
        }
        for sets in 1..=k / 2 {
            offer(self.length(s, sets) + self.length(s, k - sets), Derivation::Join { sets });
        }
        for parts in 1..=s / 2 {
            offer(self.length(parts, k) + self.length(s - parts, k), Derivation::Sum { parts });
        }
        for (base, code) in self.bases.iter().enumerate() {
            if code.parts >= s && code.sets >= k {
                // Each part or set that is dropped saves one server.
                let dropped = (code.parts - s) + (code.sets - k);
                offer(code.length - dropped, Derivation::Trim { base });
            }
        }

        let shortest = recipes.into_iter().min_by_key(|recipe| recipe.length);
        shortest.expect("one set is plain, and more can be joined")
    }

    /// Follows the recipe for `s` parts and `k` sets.
    fn build(&self, field: &Field, s: usize, k: usize) -> Result<PirCode> {
        let build = |s, k| self.build(field, s, k);
        Ok(match self.best[s][k].derivation {
            Derivation::Plain => systematic::from_graph(field, 0, &vec![Vec::new(); s])?,
            Derivation::Extend => build(s, k - 1)?.extend(),
            Derivation::Join { sets } => build(s, sets)?.join(&build(s, k - sets)?),
            Derivation::Sum { parts } => build(parts, k)?.sum(&build(s - parts, k)?),
            Derivation::Trim { base } => self.bases[base].trimmed(field, s, k)?,
        })
    }
}

/// A code of one of the other constructions, known by its parameters and not yet built.
struct BaseCode {
    parts: usize,
    sets: usize,
    length: usize,
    kind: BaseKind,
}

enum BaseKind {
    Simplex,
    MajorityLogic(Dti),
    Steiner(Steiner),
}

impl BaseCode {
    /// Builds the code, and cuts it down to `s` parts and `k` sets.
    fn trimmed(&self, field: &Field, s: usize, k: usize) -> Result<PirCode> {
        let mut code = match &self.kind {
            BaseKind::Simplex => simplex(field, self.parts),
            BaseKind::MajorityLogic(dti) => dti.code(field)?,
            BaseKind::Steiner(system) => system.on_lines(field)?,
        };
        for _ in s..self.parts {
            code = code.shorten();
        }
        for _ in k..self.sets {
            code = code.puncture();
        }
        Ok(code)
    }
}

/// The simplex, majority-logic and Steiner codes that fit in 256 servers.
fn base_codes() -> Vec<BaseCode> {
    let mut codes = Vec::new();
    for parts in 2..=8 {
        let sets = 1 << (parts - 1);
        let length = (1 << parts) - 1;
        codes.push(BaseCode { parts, sets, length, kind: BaseKind::Simplex });
    }

    for length in [15, 63, 255] {
        for sets in Dti::possible_sets(length) {
            let dti = Dti::new(length, sets).expect("the sets are possible");
            let parts = dti.parts();
            codes.push(BaseCode { parts, sets, length, kind: BaseKind::MajorityLogic(dti) });
        }
    }

    // A system of more than one line has at least as many lines as points, so none beyond these
    // ranges fits.
    for (size, points) in iproduct!(2..=11, 3..=128) {
        let Some(system) = Steiner::new(points, size) else { continue };
        let parts = system.line_count();
        let length = points + parts;
        if length <= 256 {
            codes.push(BaseCode { parts, sets: size + 1, length, kind: BaseKind::Steiner(system) });
        }
    }
    codes
}

/// The simplex code of `s` parts, which meets the bound of Theorem 9. It has every nonzero column
/// once: server `j` stores the sum of the parts that are the bits of `j + 1`.
fn simplex(field: &Field, s: usize) -> PirCode {
    let generator = Matrix::from_fn(field, s, (1 << s) - 1, |i, j| ((j + 1) >> i & 1 == 1).into());
    PirCode::scalar(generator, (0..s).map(|part| simplex_sets(s, part)).collect())
}

/// The recovery sets of `part` in a simplex code: each two columns that differ only in that part.
/// The zero column has no server, so its partner is a set alone.
fn simplex_sets(s: usize, part: usize) -> Vec<RecoverySet> {
    let bit = 1 << part;
    let server = |column: usize| column.checked_sub(1);
    (0..1usize << s)
        .filter(|column| column & bit == 0)
        .map(|column| [column, column | bit].into_iter().filter_map(server).collect())
        .collect()
}
