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
mod making;
mod odd;
mod planes;
mod shape;
mod tags;
#[cfg(test)]
mod tests;

use std::{convert::Infallible, sync::Arc};

use cache::Cache;
use digest::{MAX_PREPARED_BYTES, ShareDigest};
use shape::DigestShape;

use super::{
    Cpu, Cut, Rows,
    meter::{self, Meter},
    reference::Reference,
    stints::LongProduct,
};
use crate::field::Form;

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

/// The check that one product gets.
pub(super) struct Check(Test);

enum Test {
    /// By a digest, which may have yet to be made.
    Digest(Arc<ShareDigest>),
    Left,
    Reference,
}

impl Checker {
    pub fn new(rows: Arc<Rows>, cpu: &Cpu, verify: Verify) -> Self {
        let checker = Self { digests: Cache::new(&rows), rows, cpu: cpu.clone(), verify };
        // Most queries have one stripe, and the first of them should not wait.
        if let Check(Test::Digest(digest)) = checker.choose(Form::default().into()) {
            meter::finish(digest.make(&checker.rows, cpu, &mut Meter::unlimited()));
        }
        checker
    }

    /// The check for a product of `cut`, which counts as a use of its digest.
    pub fn choose(&self, cut: Cut) -> Check {
        Check(match self.verify {
            Verify::Digest => self.digest_for(cut).map_or(Test::Left, Test::Digest),
            Verify::Full => Test::Reference,
        })
    }

    /// Whether `answers` are the right ones for `queries`, by the `check` that was chosen for `cut`. The
    /// queries must be valid and have their keys expanded.
    pub async fn passes(
        &self,
        check: &Check,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
        meter: &mut Meter,
    ) -> bool {
        let rows = &self.rows;
        let cpu = &self.cpu;
        // The random tests are sound only for elements of the field.
        if rows.field().validate_row(answers).is_err() {
            return false;
        }
        match &check.0 {
            Test::Digest(digest) => digest.accepts(rows, cpu, cut, queries, answers, meter).await,
            Test::Left => left::accepts(rows, cpu, cut, queries, answers, meter).await,
            Test::Reference => self.matches_reference(cut, queries, answers, meter).await,
        }
    }

    async fn matches_reference(
        &self,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
        meter: &mut Meter,
    ) -> bool {
        let reference = Reference(self.rows.clone());
        let mut expected = vec![0; answers.len()];
        // A full batch has this check too, so it counts as no slower than a product.
        let product = LongProduct { rows: &self.rows, cut, queries, slowness: 1.0 };
        let written = product.write::<Infallible>(meter, &mut expected, |range, queries, sums| {
            reference.write_rows(range, cut, queries, sums);
            Ok(())
        });
        let Ok(()) = written.await;
        expected == answers
    }

    /// The digest of `cut`'s own fold if it has one, and otherwise that of its stripes.
    fn digest_for(&self, cut: Cut) -> Option<Arc<ShareDigest>> {
        let get = |pieces| self.cpu.within_tier(|| self.digests.get(&self.rows, pieces));
        let may_have_own = cut.fold() > 1 && cut.answer_bytes(&self.rows) <= MAX_PREPARED_BYTES;
        let own = if may_have_own { get(DigestShape::folded(cut)) } else { None };
        own.or_else(|| get(DigestShape::stripes(cut.form().stripes)))
    }
}
