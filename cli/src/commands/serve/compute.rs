//! The flags that say where answers are computed, and how they are checked.

use std::{
    mem,
    path::PathBuf,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use anyhow::{anyhow, bail, ensure};
use clap::{ValueEnum, builder::BoolishValueParser};
use pirx::{
    engine::{self, Cpu, Device, Engine, Gpu, Rows, Verify},
    field::Field,
    internal::{DeviceExt, GpuExt},
};
use pirx_server::{Service, Settings};

use crate::values::Size;

#[derive(clap::Args)]
#[group(id = "compute")]
pub struct Args {
    /// Where to compute.
    #[arg(long, env = "PIRX_BACKEND", default_value = "auto")]
    backend: BackendChoice,
    /// Which GPUs: numbers or parts of names, with commas between, or all. Implies `--backend gpu`.
    #[arg(long, env = "PIRX_ADAPTER")]
    adapter: Option<String>,
    /// Exit with the cause unless a hardware GPU is found and takes the shares.
    #[arg(long, env = "PIRX_REQUIRE_GPU", value_parser = BoolishValueParser::new())]
    require_gpu: bool,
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
enum BackendChoice {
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

/// The device that computes, and the CPU threads that check it and stand in for it.
#[derive(Clone)]
pub struct Processors {
    pub device: Device,
    cpu: Cpu,
}

impl Args {
    /// The threads for HTTP. More than the cores that are left would only preempt the kernels.
    pub fn http_threads(&self) -> usize {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        cores.saturating_sub(self.threads.unwrap_or(0).into()).max(cores.div_ceil(4))
    }

    /// Opens the device that the flags name. It reads no share, so a missing GPU is told at once.
    pub fn choose(&self) -> anyhow::Result<Processors> {
        let cpu = match self.threads {
            Some(count) => Cpu::new(count.into())?,
            None => Cpu::default(),
        };
        let device = match (self.gpu()?, self.gpu_memory) {
            (Some(gpu), Some(Size(bytes))) => {
                Device::Gpu(gpu.with_cpu(cpu.clone()).with_memory(bytes as u64))
            }
            (Some(gpu), None) => Device::Gpu(gpu.with_cpu(cpu.clone())),
            (None, _) => Device::Cpu(cpu.clone()),
        };
        if self.require_gpu {
            try_a_sample(&device).map_err(unmet)?;
        }
        Ok(Processors { device, cpu })
    }

    /// Loads `shares` on the chosen processors.
    pub fn open(
        &self,
        Processors { device, cpu }: Processors,
        shares: &[PathBuf],
        settings: Settings,
    ) -> anyhow::Result<Service> {
        let verify = match self.verify {
            Check::Digest => Verify::Digest,
            Check::Full => Verify::Full,
        };
        let intake = Arc::new(Intake::new(device.clone()));
        // `Service::open` would check a GPU on every core, whatever `--threads` says.
        let engine = {
            let intake = intake.clone();
            move |rows| Engine::with_backend(rows, &cpu, verify, |rows| intake.load(rows))
        };
        let service = Service::open_with(shares, &device, settings, engine)?;

        if let Err(cause) = self.judge(&intake) {
            // Else one of its threads would close the GPU while the process is exiting.
            mem::forget(service);
            return Err(cause);
        }
        tracing::info!(backend = device.label(), "computing on {device}");
        Ok(service)
    }

    fn gpu(&self) -> anyhow::Result<Option<Gpu>> {
        match (self.backend, self.adapter.as_deref()) {
            (BackendChoice::Cpu, Some(_)) => {
                bail!("--adapter picks a GPU: drop it, or --backend cpu")
            }
            (BackendChoice::Cpu, None) if self.require_gpu => {
                Err(unmet(anyhow!("--backend cpu uses no GPU: drop one of the two")))
            }
            (BackendChoice::Cpu, None) => Ok(None),
            (BackendChoice::Auto, None) => match Gpu::find_hardware() {
                Ok(gpu) => Ok(Some(gpu)),
                Err(cause) => {
                    let outcome = "So the CPU computes: --backend cpu says that this is meant";
                    self.do_without(cause.into(), outcome)?;
                    Ok(None)
                }
            },
            (_, adapter) => {
                let gpu = Gpu::open(adapter)?;
                if gpu.is_software() {
                    let outcome = "Shaders in software are far slower than --backend cpu";
                    self.do_without(why_software(&gpu), outcome)?;
                }
                Ok(Some(gpu))
            }
        }
    }

    /// Fails or warns if the shares were meant for a GPU, and it has not taken them.
    fn judge(&self, intake: &Intake) -> anyhow::Result<()> {
        match (&intake.device, intake.verdict()) {
            (Device::Gpu(_), Err(cause)) => self.do_without(cause, "Serving goes on, more slowly"),
            _ => Ok(()),
        }
    }

    /// Fails with `cause` if a GPU is required. Otherwise it warns of `cause` and of its `outcome`.
    fn do_without(&self, cause: anyhow::Error, outcome: &str) -> anyhow::Result<()> {
        if self.require_gpu {
            return Err(unmet(cause));
        }
        tracing::warn!("{cause}. {outcome}");
        Ok(())
    }
}

fn unmet(cause: anyhow::Error) -> anyhow::Error {
    cause.context("--require-gpu is not met")
}

/// Why the software adapter `gpu` was opened in place of a card.
fn why_software(gpu: &Gpu) -> anyhow::Error {
    match Gpu::find_hardware() {
        Ok(card) => anyhow!("--adapter picks {gpu}: drop it to use {card}"),
        Err(cause) => anyhow!("the GPU is {gpu}, and {cause}"),
    }
}

/// Loads one byte on `device`, so that a card which can take nothing fails before any share is read.
/// That times the kernels for the usual field, whose timings the shares then use.
fn try_a_sample(device: &Device) -> anyhow::Result<()> {
    let intake = Intake::new(device.clone());
    let sample = Rows::new(&Field::new(256)?, 1, &[0])?;
    // The intake keeps the failure.
    intake.load(sample.into()).ok();
    intake.verdict()
}

/// Loads rows on a device, and remembers how that went. An engine would go on without the device.
struct Intake {
    device: Device,
    first_failure: OnceLock<pirx::Error>,
    has_resident_rows: AtomicBool,
}

impl Intake {
    fn new(device: Device) -> Self {
        Self { device, first_failure: OnceLock::new(), has_resident_rows: false.into() }
    }

    fn load(&self, rows: Arc<Rows>) -> pirx::Result<Box<dyn engine::Backend>> {
        let loaded = self.device.load(rows);
        match &loaded {
            Ok(backend) => {
                self.has_resident_rows.fetch_or(backend.placement().resident_bytes > 0, Relaxed);
            }
            Err(cause) => {
                self.first_failure.get_or_init(|| cause.clone());
            }
        }
        loaded
    }

    /// Fails if any load has failed, or if none has left rows on a GPU. Rows past its room are no failure.
    fn verdict(&self) -> anyhow::Result<()> {
        let device = &self.device;
        if let Some(cause) = self.first_failure.get() {
            bail!("a share cannot be loaded on {device}: {cause}");
        }
        ensure!(
            self.has_resident_rows.load(Relaxed),
            "no row of a share fits on {device}: raise --gpu-memory if it is set, or free the \
             card's memory"
        );
        Ok(())
    }
}
