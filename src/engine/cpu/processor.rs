//! An instruction set, and the threads that run it.

use std::{fmt, sync::Arc};

use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use super::tier::Tier;
use crate::{
    error::{Result, ensure, error},
    simd,
};

const MAX_THREADS: usize = 1024;

/// An instruction set and the threads to run it on. Clones share the threads.
///
/// The default is the best instruction set, on rayon's global pool.
#[derive(Clone)]
pub struct Cpu {
    tier: Tier,
    threads: Threads,
}

#[derive(Clone)]
enum Threads {
    Caller,
    Global,
    Pool(Arc<ThreadPool>),
}

impl Default for Cpu {
    fn default() -> Self {
        Self { tier: Tier::best(), threads: Threads::Global }
    }
}

impl Cpu {
    /// The best instruction set, on a pool of `threads` threads. With 1, products run on the calling thread.
    pub fn new(threads: usize) -> Result<Self> {
        ensure!(
            (1..=MAX_THREADS).contains(&threads),
            Invalid,
            "the number of threads must be from 1 to {MAX_THREADS}, not {threads}"
        );
        if threads == 1 {
            return Ok(Self::on_caller(Tier::best()));
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("pirx-cpu-{index}"))
            .build()
            .map_err(|cause| {
                error!(Device, "cannot start {threads} threads: {cause}").with_source(cause)
            })?;
        Ok(Self { threads: Threads::Pool(Arc::new(pool)), ..Self::default() })
    }

    /// Keeps these threads, and switches to the instruction set `tier`. Fails if this processor lacks it.
    pub fn with_tier(self, tier: Tier) -> Result<Self> {
        ensure!(tier.is_supported(), Device, "this processor has no {tier}");
        Ok(Self { tier, ..self })
    }

    /// The instruction set in use.
    pub fn tier(&self) -> Tier {
        self.tier
    }

    /// The number of threads in use.
    pub fn threads(&self) -> usize {
        match &self.threads {
            Threads::Caller => 1,
            Threads::Global => rayon::current_num_threads(),
            Threads::Pool(pool) => pool.current_num_threads(),
        }
    }

    pub(super) fn on_caller(tier: Tier) -> Self {
        Self { tier, threads: Threads::Caller }
    }

    /// Does `work` here, with the check and the expansion of keys held to a tier that was chosen below
    /// the best. The best holds nothing back, since AVX-512 without GFNI has no tier of its own.
    pub(in crate::engine) fn within_tier<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.tier == Tier::best() {
            work()
        } else {
            simd::limited(self.tier.vector_bits(), work)
        }
    }

    /// Runs `work` on each task, on these threads.
    pub(in crate::engine) fn for_each<T: Send>(
        &self,
        tasks: Vec<T>,
        work: impl Fn(T) + Send + Sync,
    ) {
        let work = |task| self.within_tier(|| work(task));
        match &self.threads {
            Threads::Pool(pool) if tasks.len() > 1 => {
                pool.install(|| tasks.into_par_iter().for_each(work));
            }
            Threads::Global if tasks.len() > 1 => tasks.into_par_iter().for_each(work),
            _ => tasks.into_iter().for_each(work),
        }
    }
}

impl fmt::Display for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads = self.threads();
        write!(f, "{} on {threads} thread{}", self.tier, if threads == 1 { "" } else { "s" })
    }
}

impl fmt::Debug for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_tier_narrows_the_vectors_of_every_task_and_of_nothing_after() {
        for tier in Tier::supported().skip(1) {
            let cpu = Cpu::new(2).unwrap().with_tier(tier).unwrap();
            let expected = if tier == Tier::Portable { 0 } else { 256 };
            for tasks in [1, 8] {
                cpu.for_each(vec![(); tasks], |()| assert_eq!(simd::most_bits(), expected));
            }
            assert_eq!(simd::most_bits(), simd::WIDEST_BITS);
        }
    }
}
