//! k-server PIR codes: each of the `s` parts of a message follows from `k` disjoint sets of servers.
//!
//! Vardy and Yaakobi, "Private Information Retrieval Without Storage Overhead: Coding Instead of
//! Replication". The paper's `k` is the parameter `sets` of a description. Every generator is binary,
//! and the same in every field that admits it.
//!
//! Each construction gives a [`PirCode`]: a generator, and the recovery sets that it claims.
//! [`PirCode::into_code`] checks every claim before the code is used.

mod array;
mod combining;
pub(crate) mod majority_logic;
mod recovery;
mod shortest;
pub(crate) mod steiner;
pub(crate) mod systematic;
#[cfg(test)]
mod tests;

use recovery::RecoverySet;
pub(crate) use recovery::{PirCode, Recovery};

use super::{Family, Parameters};
use crate::error::{Result, ensure};

pub(super) const FAMILIES: &[Family] = &[
    Family {
        name: "parity",
        example: "parity:s=4",
        build: |field, given| systematic::parity(field, parts(given)?)?.into_code(),
    },
    Family {
        name: "cubic",
        example: "cubic:s=4,sets=3",
        build: |field, given| systematic::cubic(field, parts(given)?, sets(given)?)?.into_code(),
    },
    Family {
        name: "majority-logic",
        example: "majority-logic:n=15,sets=5",
        build: |field, given| {
            majority_logic::Dti::new(given.count("n")?, sets(given)?)?.code(field)?.into_code()
        },
    },
    Family { name: "steiner", example: "steiner:points=7,size=3", build: steiner::build },
    Family {
        name: "constant-weight",
        example: "constant-weight:parities=5,sets=3",
        build: |field, given| {
            systematic::constant_weight(field, given.count("parities")?, sets(given)?)?.into_code()
        },
    },
    Family {
        name: "pir",
        example: "pir:s=5,sets=4",
        build: |field, given| shortest::code(field, parts(given)?, sets(given)?)?.into_code(),
    },
    Family {
        name: "pir-array",
        example: "pir-array:t=2",
        build: |field, given| array::code(field, given.count("t")?)?.into_code(),
    },
];

/// Takes the parameter `s`: the number of parts in a message.
fn parts(given: &mut Parameters) -> Result<usize> {
    let parts = given.count("s")?;
    ensure!(parts > 0, Invalid, "s, the number of parts, must be at least 1");
    Ok(parts)
}

/// Takes the parameter `sets`: the number of recovery sets of each part.
fn sets(given: &mut Parameters) -> Result<usize> {
    let sets = given.count("sets")?;
    ensure!(sets > 1, Invalid, "sets must be at least 2 for any privacy, not {sets}");
    Ok(sets)
}
