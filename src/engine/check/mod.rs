//! The CPU's check of every product.
//!
//! With a secret random `R` and the digest `D = W·R`, answers `A` pass if `A·R = Q·D` (Freivalds).
//! A digest costs a pass over the share and holds for one stripe count, so only a few are kept.
//! Any other stripe count is checked from the left instead, by `L·A = (L·Q)·W` for a fresh random
//! `L`. That costs a few more queries and keeps nothing, so no client can force more work than it
//! asks for by cycling through stripe counts. It runs on the CPU's kernels, so it catches any fault
//! of another device and any passing fault of the CPU, but not a kernel that always errs alike.

mod binary;
mod cache;
mod digest;
mod left;
mod odd;
mod planes;
mod tags;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use cache::Cache;

use super::{Cpu, Cut, Rows, reference::Reference};

/// How answers are checked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verify {
    /// By Freivalds' test with a secret. A wrong product passes with probability at most 2^-64.
    ///
    /// For a stripe count whose digest there is no room to keep, the test trusts the CPU's kernels.
    #[default]
    Digest,
    /// By computing the product again with the plain reference.
    Full,
}

pub(super) struct Checker {
    rows: Arc<Rows>,
    cpu: Cpu,
    verify: Verify,
    digests: Cache,
}

impl Checker {
    pub fn new(rows: Arc<Rows>, cpu: &Cpu, verify: Verify) -> Self {
        let checker = Self { digests: Cache::new(&rows), rows, cpu: cpu.clone(), verify };
        if verify == Verify::Digest {
            // Most queries have one stripe, and the first of them should not wait.
            checker.digests.get(&checker.rows, cpu, 1);
        }
        checker
    }

    pub fn accepts(&self, cut: Cut, queries: &[&[u8]], answers: &[u8]) -> bool {
        let rows = &self.rows;
        let cpu = &self.cpu;
        if self.verify == Verify::Full {
            let mut expected = vec![0; answers.len()];
            Reference(rows.clone()).write(cut, queries, &mut expected);
            return expected == answers;
        }
        rows.field().validate_row(answers).is_ok()
            && match self.digests.get(rows, cpu, cut.form().stripes) {
                Some(digest) => digest.accepts(rows, cpu, cut, queries, answers),
                None => left::accepts(rows, cpu, cut, queries, answers),
            }
    }
}
