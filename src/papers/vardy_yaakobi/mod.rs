//! Vardy and Yaakobi, "Private Information Retrieval Without Storage Overhead: Coding Instead of
//! Replication". The paper counts servers and parts from 1, except in Example 4.

mod bounds;
mod examples;

use itertools::Itertools;

use crate::{
    code::{Code, pir::Recovery},
    matrix::Matrix,
};

/// The servers in each recovery set of a part, in increasing order.
fn recovery_sets(code: &Code, part: usize) -> Vec<Vec<usize>> {
    let sets = code.structure::<Recovery>().unwrap().0[part].iter();
    sets.map(|set| set.iter().map(|term| term.server).sorted().dedup().collect_vec())
        .sorted()
        .collect()
}

/// The length `m`, the parts `s` and the sets `k`, once Definition 7 is checked by rank.
#[track_caller]
fn parameters(code: &Code) -> (usize, usize, usize) {
    let s = code.dimension();
    let k = recovery_sets(code, 0).len();
    let symbols = code.generator().transpose();
    for (part, unit) in Matrix::identity(code.field(), s).iter_rows().enumerate() {
        let sets = recovery_sets(code, part);
        assert!(sets.len() == k && sets.iter().flatten().all_unique(), "{code}");
        for set in sets {
            let held = symbols.select_rows(set.iter().flat_map(|&server| code.stored(server)));
            assert!(held.span().contains(unit), "part {part} from {set:?} in {code}");
        }
    }
    (code.servers(), s, k)
}
