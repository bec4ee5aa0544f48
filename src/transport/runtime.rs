//! The Tokio runtimes that the library starts for itself, for callers that have none to lend.

use std::{
    mem, process,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tokio::runtime::{Builder, Runtime};

use crate::error::{Error, Result};

/// The most idle runtimes that a [`RuntimePool`] keeps. Each holds a few open files.
const MOST_IDLE: usize = 16;

/// A runtime that may be dropped anywhere, even in an async task or in a forked child.
pub(crate) struct OwnedRuntime {
    /// It is `None` only while this is being dropped.
    runtime: Option<Runtime>,
    /// The process that started the runtime.
    process: u32,
}

impl OwnedRuntime {
    /// A runtime whose tasks run only while some thread is in its `block_on`.
    fn on_the_callers_thread() -> Result<Self> {
        Self::start(&mut Builder::new_current_thread())
    }

    /// A runtime whose tasks run on one thread of its own.
    pub fn on_its_own_thread() -> Result<Self> {
        Self::start(Builder::new_multi_thread().worker_threads(1).thread_name("pirx"))
    }

    fn start(builder: &mut Builder) -> Result<Self> {
        let runtime = builder.enable_all().build();
        let runtime = runtime.map_err(|cause| Error::io("cannot start a runtime", &cause))?;
        Ok(Self { runtime: Some(runtime), process: process::id() })
    }

    pub fn get(&self) -> &Runtime {
        self.runtime.as_ref().expect("only dropping takes the runtime")
    }

    /// Whether this is a forked child's copy. A fork copies none of a runtime's threads, and leaves
    /// its queue of events shared with the parent, so the child must not touch it.
    fn is_inherited(&self) -> bool {
        self.process != process::id()
    }
}

impl Drop for OwnedRuntime {
    fn drop(&mut self) {
        let Some(runtime) = self.runtime.take() else { return };
        if self.is_inherited() {
            mem::forget(runtime);
        } else {
            // Waiting for the runtime's threads would panic within an async task. It could also take
            // long, since a name lookup that timed out may still hold one.
            runtime.shutdown_background();
        }
    }
}

/// The runtimes of a blocking client, which it keeps from one lookup to the next.
///
/// One runtime serves any number of calls that come in turn. Calls that overlap get one each, so
/// that no thread's requests wait for another's.
#[derive(Default)]
pub(crate) struct RuntimePool(Mutex<Vec<OwnedRuntime>>);

impl RuntimePool {
    /// Runs `future` to its end on this thread. It must leave no task behind, since nothing would run
    /// or drop that task until the runtime's next use.
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> Result<T> {
        let runtime = match self.take() {
            Some(runtime) => runtime,
            None => OwnedRuntime::on_the_callers_thread()?,
        };
        // After a panic the runtime is dropped, and with it any task and socket that was left.
        let output = runtime.get().block_on(future);

        let mut idle = self.idle();
        if idle.len() < MOST_IDLE {
            idle.push(runtime);
        }
        Ok(output)
    }

    fn take(&self) -> Option<OwnedRuntime> {
        let mut idle = self.idle();
        idle.retain(|runtime| !runtime.is_inherited());
        idle.pop()
    }

    fn idle(&self) -> MutexGuard<'_, Vec<OwnedRuntime>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs `future` to its end on this thread, on a runtime that is started for it alone.
#[cfg(any(test, feature = "shares"))]
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> Result<T> {
    Ok(OwnedRuntime::on_the_callers_thread()?.get().block_on(future))
}

#[cfg(test)]
mod tests {
    use std::{sync::Barrier, thread};

    use tokio::runtime::{Handle, Id};

    use super::*;

    fn runtime_used(pool: &RuntimePool) -> Id {
        pool.block_on(async { Handle::current().id() }).unwrap()
    }

    #[test]
    fn calls_that_come_in_turn_share_one_runtime_from_any_thread() {
        let pool = RuntimePool::default();
        let first = runtime_used(&pool);
        assert_eq!(runtime_used(&pool), first);
        assert_eq!(
            thread::scope(|scope| scope.spawn(|| runtime_used(&pool)).join().unwrap()),
            first
        );
    }

    #[test]
    fn calls_that_overlap_do_not_wait_for_each_other_and_leave_few_runtimes() {
        let threads = MOST_IDLE + 4;
        let pool = RuntimePool::default();
        let all_are_inside = Barrier::new(threads);
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| pool.block_on(async { all_are_inside.wait() }).unwrap());
            }
        });
        assert_eq!(pool.idle().len(), MOST_IDLE);
    }

    #[test]
    fn a_runtime_that_another_process_started_is_not_used() {
        let pool = RuntimePool::default();
        let parents = runtime_used(&pool);
        pool.idle()[0].process += 1;
        assert_ne!(runtime_used(&pool), parents);
        assert_eq!(pool.idle().len(), 1);
    }
}
