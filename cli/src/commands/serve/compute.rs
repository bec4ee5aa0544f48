//! The flags that say where answers are computed, and how they are checked.

use std::{path::PathBuf, thread};

use anyhow::bail;
use clap::ValueEnum;
use pirx::engine::{Cpu, Device, Engine, Gpu, Verify};
use pirx::internal::DeviceExt;
use pirx_server::{Service, Settings};

use crate::values::Size;

#[derive(clap::Args)]
#[group(id = "compute")]
pub struct Args {
    /// Where to compute.
    #[arg(long, env = "PIRX_BACKEND", default_value = "auto")]
    backend: Backend,
    /// Which GPUs: numbers or parts of names, with commas between, or all. Implies `--backend gpu`.
    #[arg(long, env = "PIRX_ADAPTER")]
    adapter: Option<String>,
    /// Keep at most this much of the shares on each GPU; the CPU computes the rest [default: what fits].
    #[arg(long, env = "PIRX_GPU_MEMORY", value_name = "BYTES")]
    gpu_memory: Option<Size>,
    /// How the CPU checks each answer.
    #[arg(long, env = "PIRX_VERIFY", default_value = "digest")]
    verify: Check,
    /// The CPU threads that compute and check [default: one a core].
    #[arg(long, env = "PIRX_THREADS", value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Backend {
    /// The CPU and any hardware GPU, which divide each batch by their measured rates.
    Auto,
    /// A GPU, even a software one.
    Gpu,
    /// The CPU.
    Cpu,
}

#[derive(Clone, Copy, ValueEnum)]
enum Check {
    /// Against a secret digest of the share.
    Digest,
    /// By computing it again with the plain reference, which is slow.
    Full,
}

impl Args {
    /// The threads for HTTP. More than the cores that are left would only preempt the kernels.
    pub fn http_threads(&self) -> usize {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        cores.saturating_sub(self.threads.unwrap_or(0).into()).max(cores.div_ceil(4))
    }

    /// Loads `shares` on the chosen device.
    pub fn open(&self, shares: &[PathBuf], settings: Settings) -> anyhow::Result<Service> {
        let cpu =
            self.threads.map_or_else(|| Ok(Cpu::default()), |count| Cpu::new(count.into()))?;
        let device = self
            .gpu()?
            .map(|gpu| gpu.with_cpu(cpu.clone()))
            .map_or_else(|| Device::Cpu(cpu.clone()), Device::Gpu);
        let verify = match self.verify {
            Check::Digest => Verify::Digest,
            Check::Full => Verify::Full,
        };
        // `Service::open` would check a GPU on every core, whatever `--threads` says.
        let own = device.clone();
        let engine = move |rows| Engine::with_backend(rows, &cpu, verify, |rows| own.load(rows));
        let service = Service::open_with(shares, &device, settings, engine)?;
        tracing::info!(backend = device.label(), "computing on {device}");
        Ok(service)
    }

    fn gpu(&self) -> anyhow::Result<Option<Gpu>> {
        let gpu = match (self.backend, self.adapter.as_deref()) {
            (Backend::Cpu, None) => None,
            (Backend::Cpu, Some(_)) => bail!("--adapter picks a GPU: drop it, or --backend cpu"),
            (Backend::Auto, None) => Gpu::hardware().or_else(|| {
                tracing::warn!("no hardware GPU was found, so the CPU computes: --backend cpu says that this is meant");
                None
            }),
            (_, adapter) => Some(Gpu::open(adapter)?),
        };
        Ok(match self.gpu_memory {
            Some(Size(bytes)) => gpu.map(|gpu| gpu.with_memory(bytes as u64)),
            None => gpu,
        })
    }
}
