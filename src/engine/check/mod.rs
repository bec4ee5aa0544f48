//! The CPU's check of every product.
//!
//! The usual check is Freivalds': with a secret random `R` and the *digest* `D = W·R`, answers `A` pass if
//! `A·R = Q·D`. A digest costs a pass over the share and holds for one stripe count, so the `cache` keeps
//! only a few. A fold that is much used gets one too, which makes its check as much shorter as its queries are.
//!
//! A stripe count without a digest is checked from the `left` instead, by `L·A = (L·Q)·W` for a fresh random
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
use digest::{DigestShape, MAX_PREPARED_BYTES, ShareDigest};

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

/// Checks the products of one share.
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
            checker.digests.get(&checker.rows, cpu, DigestShape::stripes(1));
        }
        checker
    }

    /// Whether `answers` are the right ones for `queries`, which must be valid and have their keys expanded.
    pub fn accepts(&self, cut: Cut, queries: &[&[u8]], answers: &[u8]) -> bool {
        let rows = &self.rows;
        let cpu = &self.cpu;
        if self.verify == Verify::Full {
            let mut expected = vec![0; answers.len()];
            Reference(rows.clone()).write(cut, queries, &mut expected);
            return expected == answers;
        }
        // The tests below are sound only for elements of the field.
        if rows.field().validate_row(answers).is_err() {
            return false;
        }
        match self.digest_for(cut) {
            Some(digest) => digest.accepts(rows, cpu, cut, queries, answers),
            None => left::accepts(rows, cpu, cut, queries, answers),
        }
    }

    /// The digest of `cut`'s own fold if it has one, and otherwise that of its stripes.
    fn digest_for(&self, cut: Cut) -> Option<Arc<ShareDigest>> {
        let get = |pieces| self.digests.get(&self.rows, &self.cpu, pieces);
        let may_have_own = cut.fold() > 1 && cut.answer_bytes(&self.rows) <= MAX_PREPARED_BYTES;
        let own = if may_have_own { get(DigestShape::folded(cut)) } else { None };
        own.or_else(|| get(DigestShape::stripes(cut.form().stripes)))
    }
}
