//! The GPU backend: the WGSL in `shaders/`, run through wgpu.
//!
//! A `share` is uploaded once, in tiles. The `schedule` cuts each product into jobs that fit the
//! adapter, and a `flight` keeps several going. Which `kernel` runs them is found by `tuning`.

mod adapter;
mod arithmetic;
mod band;
mod buckets;
mod context;
mod flight;
mod kernel;
mod matrices;
mod product;
mod schedule;
mod shader;
mod share;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tuning;

use std::{fmt, ops::Range, sync::Arc};

use context::Context;
use product::Loaded;
use schedule::Sizes;
use share::{Budget, Share};
use tuning::Tuner;

use super::{Backend, Rows};
use crate::{
    error::Result,
    field::{Coefficients, Field},
};

/// An open adapter. Clones share it.
///
/// It needs no optional feature, and no more than wgpu's downlevel limits. What it cannot hold of
/// a share is sent to it again for each batch.
#[derive(Clone)]
pub struct Gpu {
    context: Arc<Context>,
    tuner: Arc<Tuner>,
    budget: Arc<Budget>,
    sizes: Sizes,
}

impl Gpu {
    /// The best hardware adapter, if there is one.
    pub fn hardware() -> Option<Self> {
        let adapters = adapter::all();
        adapters.iter().filter(|a| !adapter::is_software(&a.get_info())).find_map(|adapter| {
            Self::on(adapter, adapter.limits())
                .inspect_err(|cause| tracing::warn!(%cause, "a GPU is passed over"))
                .ok()
        })
    }

    /// The adapter with this number or this text in its name, or else the best, software included.
    ///
    /// Adapters are numbered from 0, best first. If none matches, the error lists them.
    pub fn open(adapter: Option<&str>) -> Result<Self> {
        let adapter = adapter::find(adapter)?;
        Self::on(&adapter, adapter.limits())
    }

    fn on(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let sizes = Sizes::new(&limits, adapter::is_software(&adapter.get_info()));
        Ok(Self {
            context: Arc::new(Context::new(adapter, limits)?),
            tuner: Arc::default(),
            budget: Arc::new(Budget::new(u64::MAX)),
            sizes,
        })
    }

    /// Keeps at most this many bytes of shares on the adapter, over all that this value and its
    /// clones load. A running product takes up to about 256 MiB more.
    ///
    /// The default is whatever the driver grants. Metal and Windows drivers grant more than the
    /// card has and then page, so set this for shares that may not fit.
    #[must_use]
    pub fn with_memory(self, bytes: u64) -> Self {
        Self { budget: Arc::new(Budget::new(bytes)), ..self }
    }

    /// The adapter's name, as its driver gives it.
    pub fn name(&self) -> &str {
        &self.context.info.name
    }

    /// Whether the adapter is a program on the CPU, whose speed says nothing about any card.
    pub fn is_software(&self) -> bool {
        adapter::is_software(&self.context.info)
    }

    /// In words, the kernel that a batch of this many queries runs on.
    ///
    /// The kernels for a kind of field are timed when first needed, here or by loading a share.
    pub fn kernel(
        &self,
        field: &Field,
        coefficients: Coefficients,
        queries: usize,
    ) -> Result<String> {
        Ok(self.tuner.ranking(self, field, coefficients)?.best(queries).to_string())
    }

    pub(super) fn load(&self, rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        // Timing comes first, while there is memory for its sample.
        let ranking = |coefficients| self.tuner.ranking(self, rows.field(), coefficients);
        let (field, bits) = (ranking(Coefficients::Field)?, ranking(Coefficients::Bits)?);
        Ok(Box::new(Loaded { share: Share::upload(self, rows)?, field, bits }))
    }
}

impl fmt::Display for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&adapter::describe(&self.context.info))
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// `range` in consecutive parts of `size`, or of 1 if that is 0.
fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start.saturating_add(size)))
}
