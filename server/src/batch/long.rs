//! A batch that is not plain, and so may take several stints, with other clients' turns in between.

use std::{
    mem,
    panic::{self, AssertUnwindSafe},
    pin::Pin,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    task::{Context, Poll, Waker},
};

use pirx::internal::{Computation, Workspace};

use super::{
    product::{ProductKey, Waiting, queries_of},
    queue::Slice,
};
use crate::lock;

/// A batch that owns all that it needs from one stint to the next. Dropping it abandons the rest.
pub struct LongBatch {
    pub slices: Arc<[Slice<Arc<Waiting>>]>,
    stints: Mutex<Stints>,
}

type Stints = Pin<Box<dyn Future<Output = Option<Loan>> + Send>>;

impl LongBatch {
    /// The batch that runs the `computation` of `slices` in the memory of `loan`.
    pub fn new(
        product: &ProductKey,
        slices: Vec<Slice<Arc<Waiting>>>,
        computation: Computation,
        mut loan: Loan,
    ) -> Self {
        for slice in &slices {
            slice.work.long_batches.fetch_add(1, Relaxed);
        }
        let slices = Arc::<[_]>::from(slices);
        let engine = product.engine.clone();
        let own_slices = slices.clone();
        let stints = async move {
            let outcome =
                computation.run(&engine, &mut loan.workspace, &queries_of(&own_slices)).await;
            outcome.is_ok().then_some(loan)
        };
        Self { slices, stints: Mutex::new(Box::pin(stints)) }
    }

    /// Computes the next stint. The last gives the memory that holds the answers, or `None` if they are not right.
    pub fn run_stint(&self) -> Poll<Option<Loan>> {
        let mut stints = lock(&self.stints);
        let poll =
            AssertUnwindSafe(|| stints.as_mut().poll(&mut Context::from_waker(Waker::noop())));
        panic::catch_unwind(poll).unwrap_or(Poll::Ready(None))
    }
}

impl Drop for LongBatch {
    fn drop(&mut self) {
        for slice in self.slices.iter() {
            slice.work.long_batches.fetch_sub(1, Relaxed);
        }
    }
}

/// A few workspaces that long batches borrow, so that they need not fault in memory of their own. Clones share them.
///
/// Their number is fixed, since a workspace stays as large as its largest batch, and any number of batches may be paused.
#[derive(Clone)]
pub struct Lender(Arc<Mutex<Vec<Workspace>>>);

/// A long batch's memory.
pub struct Loan {
    pub workspace: Workspace,
    /// The lender that the workspace goes back to, unless it had none to lend.
    lender: Option<Lender>,
}

impl Lender {
    pub fn new(workspaces: usize) -> Self {
        Self(Arc::new(Mutex::new((0..workspaces).map(|_| Workspace::default()).collect())))
    }

    /// One of the workspaces, or a new one if all are lent.
    pub fn lend(&self) -> Loan {
        match lock(&self.0).pop() {
            Some(workspace) => Loan { workspace, lender: Some(self.clone()) },
            None => Loan { workspace: Workspace::default(), lender: None },
        }
    }

    /// Frees the memory of the workspaces that are not lent.
    pub fn empty(&self) {
        lock(&self.0).fill_with(Workspace::default);
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let Some(Lender(workspaces)) = &self.lender {
            lock(workspaces).push(mem::take(&mut self.workspace));
        }
    }
}
