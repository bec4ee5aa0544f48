//! The server's one job: the product `A = Q·W` of queries with a share, checked before it leaves.
//!
//! An [`Engine`] holds the share's [`Rows`] on a [`Device`]. For each batch it validates the queries,
//! expands those that are keys, has the device's [`Backend`] multiply, and checks the answers on the CPU.
//! No backend is trusted: if one fails or is wrong, the CPU computes the batch again, and a backend that
//! keeps failing is retired.

mod backend;
mod check;
pub(crate) mod computation;
pub(crate) mod cpu;
mod cut;
mod device;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
pub(crate) mod meter;
mod reference;
mod rows;
mod stints;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
pub(crate) mod work;
pub(crate) mod workspace;

use std::{
    sync::{
        Arc, Mutex, PoisonError, RwLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

pub use backend::{Backend, Placement};
use check::Checker;
pub use check::Verify;
use computation::Computation;
pub(crate) use cpu::combine;
pub use cpu::{Cpu, Tier};
pub use cut::Cut;
pub use device::Device;
#[cfg(feature = "gpu")]
pub use gpu::Gpu;
use itertools::Itertools;
pub use rows::Rows;
use workspace::Workspace;

use crate::{
    error::{Error, ErrorKind, Result, ensure},
    field::Form,
    query::{Encoding, Kind},
};

/// A backend gets a strike for each product that fails or is wrong, and is retired at this many strikes.
const STRIKES: u64 = 3;
/// A backend's strikes are cleared after this many good products in a row.
const CLEAN_RUN: u64 = 100;

/// Rows on a device, whose every product the CPU checks.
///
/// A product that fails, or fails its check, is counted, logged and computed again on the CPU.
///
/// ```
/// use pirx::engine::{Device, Engine, Rows, Verify};
/// use pirx::field::{Field, Form};
///
/// let rows = Rows::new(&Field::new(13)?, 2, &[1, 2, 3, 4])?;
/// let engine = Engine::new(rows, &Device::best(), Verify::Digest);
/// assert_eq!(engine.multiply(Form::default(), &[&[1, 5]])?, [3, 9]);
/// # Ok::<(), pirx::Error>(())
/// ```
pub struct Engine {
    rows: Arc<Rows>,
    /// The device's backend, or `None` if it could not take the rows or has been retired.
    backend: RwLock<Option<Arc<dyn Backend>>>,
    /// The CPU, which computes whatever the backend does not.
    fallback: cpu::CpuBackend,
    checker: Checker,
    health: Mutex<Health>,
    /// The backend's failures that have not been forgiven.
    strikes: AtomicU64,
    /// The backend's good products since its last failure.
    clean_run: AtomicU64,
}

/// An [`Engine`]'s failures and times so far, and the state of its device.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Health {
    /// Products that failed their check.
    pub check_failures: u64,
    /// Times that the device could not take the rows or finish a product.
    pub device_failures: u64,
    /// Whether the CPU has taken over for good.
    pub retired: bool,
    /// The bytes of the rows that are on GPUs now.
    pub resident_bytes: u64,
    /// The GPUs that are lost now. The CPU stands in for them until they can be opened again.
    pub lost_devices: usize,
    /// The time spent on products.
    pub product_time: Duration,
    /// The time spent on checking products.
    pub check_time: Duration,
    /// The time spent on expanding keys.
    pub expansion_time: Duration,
}

impl Engine {
    /// Loads `rows` on `device`. If the device cannot take them, the CPU does.
    pub fn new(rows: impl Into<Arc<Rows>>, device: &Device, verify: Verify) -> Self {
        let cpu = match device {
            Device::Cpu(cpu) => cpu.clone(),
            _ => Cpu::default(),
        };
        Self::with_backend(rows, &cpu, verify, |rows| device.load(rows))
    }

    /// Computes on the backend that `load` makes, with `cpu` to check it and to stand in for it.
    pub fn with_backend(
        rows: impl Into<Arc<Rows>>,
        cpu: &Cpu,
        verify: Verify,
        load: impl FnOnce(Arc<Rows>) -> Result<Box<dyn Backend>>,
    ) -> Self {
        let rows = rows.into();
        let backend = load(rows.clone())
            .inspect_err(|cause| tracing::warn!(%cause, "the device cannot take the share: the CPU takes over"))
            .ok();
        let retired = backend.is_none();
        Self {
            backend: RwLock::new(backend.map(Arc::from)),
            fallback: cpu.load(rows.clone()),
            checker: Checker::new(rows.clone(), cpu, verify),
            health: Mutex::new(Health {
                retired,
                device_failures: retired.into(),
                ..Health::default()
            }),
            strikes: AtomicU64::new(0),
            clean_run: AtomicU64::new(0),
            rows,
        }
    }

    /// The matrix `W`.
    pub fn rows(&self) -> &Arc<Rows> {
        &self.rows
    }

    /// Failures and times so far.
    pub fn health(&self) -> Health {
        let Placement { resident_bytes, lost_devices } =
            self.backend().map(|backend| backend.placement()).unwrap_or_default();
        Health { resident_bytes, lost_devices, ..self.record(|health| *health) }
    }

    /// Tells the backend whether these rows are of a previous version, and so should give up their room
    /// on a GPU. This may take a while.
    pub(crate) fn set_previous(&self, is_previous: bool) {
        if let Some(backend) = self.backend() {
            backend.set_previous(is_previous);
        }
    }

    fn backend(&self) -> Option<Arc<dyn Backend>> {
        self.backend.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The answers to `queries`, back to back. Several threads may call this at once.
    pub fn multiply(&self, form: Form, queries: &[&[u8]]) -> Result<Vec<u8>> {
        self.answer(form.into(), &queries.iter().map(|&query| (Kind::Dense, query)).collect_vec())
    }

    /// The answers to `queries`, back to back. Each query comes with its kind, and kinds may be mixed as long
    /// as all cut the share as `cut` does: point keys and dense bits, for example.
    pub(crate) fn answer(&self, cut: Cut, queries: &[(Kind, &[u8])]) -> Result<Vec<u8>> {
        let mut workspace = Workspace::default();
        self.answer_in(&mut workspace, cut, queries)?;
        Ok(workspace.take_answers())
    }

    /// Does as [`Self::answer`] in the memory of `workspace`, and leaves the answers there.
    pub(crate) fn answer_in(
        &self,
        workspace: &mut Workspace,
        cut: Cut,
        queries: &[(Kind, &[u8])],
    ) -> Result<()> {
        workspace.answers.clear();
        Computation::whole(self, cut, queries)?.finish(self, workspace, queries)
    }

    /// Refuses a `cut` that does not fit the rows, and any query that is not valid for it.
    fn validate(&self, cut: Cut, queries: &[(Kind, &[u8])]) -> Result<()> {
        let rows = &*self.rows;
        let Encoding { form, fold, .. } = cut.encoding;
        let pieces = rows.count().checked_mul(form.stripes);
        ensure!(
            pieces.is_some_and(|pieces| (1..=usize::MAX / 2).contains(&pieces)),
            Invalid,
            "a row cannot be cut into {} stripes",
            form.stripes
        );
        ensure!(
            rows.count().is_multiple_of(cut.symbols) && fold > 0,
            Invalid,
            "{rows:?} cannot be folded by {fold} words of {} rows",
            cut.symbols
        );

        for (index, &(kind, query)) in queries.iter().enumerate() {
            let encoding = Encoding { kind, ..cut.encoding };
            ensure!(encoding.cut(cut.symbols) == cut, Invalid, "{kind:?} is not for {cut:?}");
            encoding
                .validate(rows.field(), cut.extent(rows), query)
                .map_err(|cause| cause.context(format!("query {index}")))?;
        }
        Ok(())
    }

    /// Logs a failed product, and counts it against `backend` unless a lost GPU was the cause.
    ///
    /// A backend stops using a lost GPU by itself and opens it again later, so a loss is no reason to retire it.
    fn blame(&self, backend: &dyn Backend, cause: &Error) {
        if cause.kind() == ErrorKind::Device && backend.placement().lost_devices > 0 {
            tracing::warn!(%cause, "the CPU computes this batch again");
        } else {
            self.strike(cause);
        }
    }

    /// Counts a good product, and clears the strikes after a long enough run of those.
    fn forgive(&self) {
        if self.clean_run.fetch_add(1, Relaxed) >= CLEAN_RUN {
            self.strikes.store(0, Relaxed);
        }
    }

    /// Counts a failed product against the backend, and retires it at [`STRIKES`].
    fn strike(&self, cause: &Error) {
        tracing::warn!(%cause, "the backend failed: the CPU computes this batch again");
        self.clean_run.store(0, Relaxed);
        if self.strikes.fetch_add(1, Relaxed) + 1 == STRIKES {
            tracing::error!("the backend keeps failing and is retired: the CPU takes over");
            self.backend.write().unwrap_or_else(PoisonError::into_inner).take();
            self.record(|health| health.retired = true);
        }
    }

    /// Applies `change` to the engine's health, under its lock.
    fn record<T>(&self, change: impl FnOnce(&mut Health) -> T) -> T {
        change(&mut self.health.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
