//! Where products are computed.

use std::{fmt, sync::Arc};

#[cfg(feature = "gpu")]
use super::gpu::Gpu;
use super::{Backend, Rows, cpu::Cpu, reference::Reference};
use crate::error::Result;

/// A processor to compute on. Clones share it.
#[derive(Clone)]
#[non_exhaustive]
pub enum Device {
    /// The plain loop that the others are tested against.
    Reference,
    /// SIMD kernels.
    Cpu(Cpu),
    /// WGSL shaders.
    #[cfg(feature = "gpu")]
    Gpu(Gpu),
}

impl Device {
    /// A hardware GPU if there is one, and otherwise the CPU.
    pub fn best() -> Self {
        #[cfg(feature = "gpu")]
        if let Some(gpu) = Gpu::hardware() {
            return Self::Gpu(gpu);
        }
        Self::Cpu(Cpu::default())
    }

    /// The device's kind: `reference`, `cpu` or `gpu`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Reference => "reference",
            Self::Cpu(_) => "cpu",
            #[cfg(feature = "gpu")]
            Self::Gpu(_) => "gpu",
        }
    }

    /// The device's [`kind`](Self::kind), or `software` for a GPU adapter that is a program on the CPU.
    pub(crate) fn label(&self) -> &'static str {
        match self {
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) if gpu.is_software() => "software",
            _ => self.kind(),
        }
    }

    /// How many times smaller a batch should be on this device, so that it takes no longer than usual.
    /// That is known once a share has been loaded.
    pub(crate) fn slowness(&self) -> usize {
        match self {
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) => gpu.slowness(),
            _ => 1,
        }
    }

    /// The products that should be under way at once. With two, a card computes one while the CPU stages
    /// or checks the other. On the CPU, or beside a very slow adapter, a second only doubles the wait.
    pub(crate) fn products_at_once(&self) -> usize {
        match self {
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) if !gpu.is_very_slow() => 2,
            _ => 1,
        }
    }

    /// The number of hardware GPUs that this device has open, and has not lost.
    pub(crate) fn working_cards(&self) -> usize {
        match self {
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) => gpu.working_cards(),
            _ => 0,
        }
    }

    /// Makes `rows` ready for products whose results nothing checks. [`Engine`](super::Engine) is
    /// the checked way.
    pub fn load(&self, rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        match self {
            Self::Reference => Ok(Box::new(Reference(rows))),
            Self::Cpu(cpu) => Ok(Box::new(cpu.load(rows))),
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) => gpu.load(rows),
        }
    }
}

/// The instruction set and threads, or the adapter and whether it is software.
impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reference => f.write_str("the plain reference"),
            Self::Cpu(cpu) => cpu.fmt(f),
            #[cfg(feature = "gpu")]
            Self::Gpu(gpu) => gpu.fmt(f),
        }
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
