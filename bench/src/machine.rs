//! The machine that figures are measured on, and the memory and time that its processes use.

use std::{
    env::consts,
    fmt, fs,
    io::{self, BufWriter, Write},
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use pirx::{
    engine::{Cpu, Gpu},
    internal::GpuExt,
};
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct Machine {
    processor: String,
    pub cores: usize,
    system: String,
    cpu: String,
    pub adapter: Option<String>,
    driver: Option<String>,
    /// Whether the adapter is software, which runs shaders on the CPU, so that its figures are not a GPU's.
    pub software_adapter: bool,
}

impl Machine {
    pub fn new(cpu: &Cpu, gpu: Option<&Gpu>) -> Self {
        let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        Self {
            processor: model.map_or(consts::ARCH, |(_, name)| name.trim()).into(),
            cores: thread::available_parallelism().map_or(1, usize::from),
            system: format!("{} {}", consts::OS, consts::ARCH),
            cpu: cpu.to_string(),
            adapter: gpu.map(Gpu::to_string),
            driver: gpu.map(GpuExt::driver),
            software_adapter: gpu.is_some_and(Gpu::is_software),
        }
    }
}

/// The most bytes of memory that a process has held so far, where the system tells.
pub(crate) fn peak_memory(process: u32) -> Option<u64> {
    memory(process, "VmHWM:")
}

/// The bytes of memory that the process with the id `process` holds now, where the system tells.
pub(crate) fn resident_memory(process: u32) -> Option<u64> {
    memory(process, "VmRSS:")
}

fn memory(process: u32, name: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(name))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// The processor time that a process has used so far, where the system tells.
pub(crate) fn cpu_seconds(process: u32) -> Option<f64> {
    user_and_system_seconds(process, 14)
}

/// The processor time of this process's children that have ended, where the system tells.
pub(crate) fn children_cpu_seconds() -> Option<f64> {
    user_and_system_seconds(std::process::id(), 16)
}

/// The sum of the field numbered `first` in a process's `stat` and the next, which Linux counts in hundredths.
fn user_and_system_seconds(process: u32, first: usize) -> Option<f64> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    // The second field is a name, which may hold anything.
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(first - 3).take(2);
    Some(ticks.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>()? / 100.0)
}

/// Like [`cpu_seconds`], but exact enough for a short task, and without the threads that have ended.
pub(crate) fn live_threads_cpu_seconds(process: u32) -> Option<f64> {
    let threads = fs::read_dir(format!("/proc/{process}/task")).ok()?.flatten();
    let stats =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("schedstat")).ok());
    let nanoseconds = stats.filter_map(|stat| stat.split(' ').next()?.parse::<f64>().ok());
    Some(nanoseconds.reduce(|sum, time| sum + time)? / 1e9)
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "machine  {}, {} cores, {}", self.processor, self.cores, self.system)?;
        writeln!(f, "cpu      {}", self.cpu)?;
        writeln!(f, "gpu      {}", self.adapter.as_deref().unwrap_or("no adapter"))?;
        if let Some(driver) = &self.driver {
            writeln!(f, "driver   {driver}")?;
        }
        if self.software_adapter {
            writeln!(
                f,
                "         This adapter is software: its figures say nothing of a real GPU."
            )?;
        }
        if cfg!(debug_assertions) {
            writeln!(f, "         This is a debug build: use --release for real figures.")?;
        }
        Ok(())
    }
}

/// Runs a command on what `feed` writes, and returns the most MiB that it was seen to hold.
pub(crate) fn run_watched(
    command: &mut Command,
    feed: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Option<f64>> {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?;
    // A command that fails closes the pipe, and says why itself.
    feed(&mut BufWriter::with_capacity(1 << 16, child.stdin.take().context("it has no input")?))
        .ok();
    let mut peak = None;
    while child.try_wait()?.is_none() {
        peak = peak.max(peak_memory(child.id()));
        thread::sleep(Duration::from_millis(20));
    }
    let notes = child.stderr.take().map(io::read_to_string).transpose()?.unwrap_or_default();
    ensure!(child.wait()?.success(), "pirx failed:\n{notes}");
    Ok(peak.map(|bytes| (bytes >> 20) as f64))
}
