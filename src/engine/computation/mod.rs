//! One batch on its way through an engine: its keys are expanded, a backend multiplies, and the CPU checks.

#[cfg(test)]
mod tests;

use std::{
    ops::Range,
    panic::{self, AssertUnwindSafe},
    pin::Pin,
};

use super::{
    Backend, Cut, Engine,
    check::Check,
    meter::{self, Computer, FullBatch, Meter},
    stints::LongProduct,
    workspace::{self, Workspace},
};
use crate::{
    error::{Error, ErrorKind, Result, ensure, error},
    field::Coefficients,
    query::{Encoding, Kind},
};

/// A batch of valid queries, with the check that its answers are to pass.
pub struct Computation {
    cut: Cut,
    check: Check,
    meter: Meter,
}

impl Computation {
    /// The computation of `queries` on `engine`, in stints that are each about as long as a `full` batch.
    ///
    /// Each query comes with its kind, and kinds may be mixed as long as all cut the share as `cut` does:
    /// point keys and dense bits, for example.
    pub fn in_stints(
        engine: &Engine,
        cut: Cut,
        queries: &[(Kind, &[u8])],
        full: FullBatch,
    ) -> Result<Self> {
        let mut computation = Self::whole(engine, cut, queries)?;
        // On the CPU, a batch of field queries can take nearly three times as long as one of bits.
        let is_slow =
            full.computed_by == Computer::Cpu && cut.form().coefficients != Coefficients::Bits;
        if is_slow || !computation.is_plain(engine, queries) {
            computation.meter = Meter::new(&engine.rows, engine.fallback.cpu(), full);
        }
        Ok(computation)
    }

    /// Like [`Self::in_stints`], but it never pauses.
    pub(super) fn whole(engine: &Engine, cut: Cut, queries: &[(Kind, &[u8])]) -> Result<Self> {
        engine.validate(cut, queries)?;
        Ok(Self { cut, check: engine.checker.choose(cut), meter: Meter::unlimited() })
    }

    /// Whether `queries` are of the sort that a full batch is made of, and so need no cutting.
    fn is_plain(&self, engine: &Engine, queries: &[(Kind, &[u8])]) -> bool {
        let rows = &*engine.rows;
        let extent = self.cut.extent(rows);
        let expansion_work =
            |kind| Encoding { kind, ..self.cut.encoding }.expansion_work(rows.field(), extent);
        self.cut.encoding.is_plain()
            && self.cut.form().stripes == 1
            && queries.iter().all(|&(kind, _)| expansion_work(kind) == 0)
    }

    /// Whether this may take more than one stint.
    pub fn may_pause(&self) -> bool {
        !self.meter.is_unlimited()
    }

    /// Leaves the answers in `workspace`, back to back. `engine` and `queries` are those that this was made for.
    ///
    /// Each poll is one stint. The future waits for nothing, so it may be polled again at any time. It is boxed
    /// so that its loops are compiled in this crate, which even a debug build optimises.
    pub fn run<'a>(
        self,
        engine: &'a Engine,
        workspace: &'a mut Workspace,
        queries: &'a [(Kind, &'a [u8])],
    ) -> Pin<Box<dyn Future<Output = Result<()>> + Send + 'a>> {
        Box::pin(self.compute(engine, workspace, queries))
    }

    /// Does as [`Self::run`] in one go.
    pub fn finish(
        self,
        engine: &Engine,
        workspace: &mut Workspace,
        queries: &[(Kind, &[u8])],
    ) -> Result<()> {
        meter::finish(self.compute(engine, workspace, queries))
    }

    async fn compute(
        mut self,
        engine: &Engine,
        workspace: &mut Workspace,
        queries: &[(Kind, &[u8])],
    ) -> Result<()> {
        let Workspace { expanded, answers } = workspace;
        answers.clear();
        if queries.is_empty() {
            return Ok(());
        }

        let start = self.meter.busy_time();
        let cpu = engine.fallback.cpu();
        let coefficients =
            expanded.expand(&engine.rows, cpu, self.cut, queries, &mut self.meter).await;
        if queries.iter().any(|(kind, _)| kind.has_keys()) {
            let time = self.meter.busy_time().saturating_sub(start);
            engine.record(|health| health.expansion_time += time);
        }

        if let Some(backend) = engine.backend() {
            match self.attempt(engine, backend.as_ref(), &coefficients, answers).await {
                Ok(()) => {
                    engine.forgive();
                    return Ok(());
                }
                Err(cause) => engine.blame(backend.as_ref(), &cause),
            }
        }

        // Answers that have failed their check must not be left where the caller could send them.
        let outcome = self.attempt(engine, &engine.fallback, &coefficients, answers).await;
        outcome.inspect_err(|_| answers.clear())
    }

    /// Has `backend` compute the product into `answers`, and checks it.
    async fn attempt(
        &mut self,
        engine: &Engine,
        backend: &dyn Backend,
        queries: &[&[u8]],
        answers: &mut Vec<u8>,
    ) -> Result<()> {
        let Self { cut, check, meter } = self;
        let cut = *cut;
        let rows = &*engine.rows;
        workspace::zero(answers, queries.len() * cut.answer_bytes(rows));

        let start = meter.busy_time();
        // Even for a card, it is the CPU that lists each bucket's rows.
        let slowness = if cut.buckets().is_some() { meter.on_cpu(1.0) } else { 1.0 };
        let product = LongProduct { rows, cut, queries, slowness };
        let multiplied = product.write(meter, answers, |range, queries, sums| {
            multiply_unchecked(engine, backend, range, cut, queries, sums)
        });
        if let Err(cause) = multiplied.await {
            engine.record(|health| health.device_failures += 1);
            return Err(Error::new(ErrorKind::Device, cause.to_string()).with_source(cause));
        }
        let middle = meter.busy_time();

        let is_right = engine.checker.passes(check, cut, queries, answers, meter).await;
        engine.record(|health| {
            health.product_time += middle.saturating_sub(start);
            health.check_time += meter.busy_time().saturating_sub(middle);
            health.check_failures += u64::from(!is_right);
        });
        ensure!(is_right, Damaged, "the product failed its check");
        Ok(())
    }
}

/// Has `backend` compute the product on a `range` of the rows, or the CPU if the backend declines. A panic
/// becomes an error.
fn multiply_unchecked(
    engine: &Engine,
    backend: &dyn Backend,
    range: Range<usize>,
    cut: Cut,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    let multiply = AssertUnwindSafe(|| {
        let outcome = if range.len() == engine.rows.count() {
            backend.multiply_cut(cut, queries, answers)
        } else {
            backend.multiply_rows(range.clone(), cut, queries, answers)
        };
        outcome.unwrap_or_else(|| {
            engine.fallback.write_rows(range, cut, queries, answers);
            Ok(())
        })
    });
    panic::catch_unwind(multiply).unwrap_or_else(|_| Err(error!(Device, "the backend panicked")))
}
