//! The `pirx serve` process under test, and what it says about itself.

use std::{
    env,
    io::{BufRead, BufReader},
    net::SocketAddr,
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use pirx::engine::Device;

use super::Connection;

/// A running process of `pirx serve`, `proxy` or `gate`, which is killed when this is dropped.
pub struct Server {
    process: Child,
    pub address: SocketAddr,
}

/// Totals since the server started.
pub struct Counters {
    pub batches: f64,
    pub queries: f64,
    pub product_seconds: f64,
    /// The seconds spent on products, their checks and the expansion of keys.
    pub engine_seconds: f64,
    /// The bytes of shares that are on a GPU now.
    pub resident_bytes: f64,
    /// The products that were wrong or that the device did not finish, and that the CPU computed again.
    pub failures: f64,
}

impl Counters {
    /// Reads a server's `metrics`, as Prometheus's text.
    pub fn parse(metrics: &str) -> Result<Self> {
        let total =
            |name| total(metrics, name).with_context(|| format!("the server has no metric {name}"));
        let product_seconds = total("pirx_product_seconds")?;
        Ok(Self {
            batches: total("pirx_batch_queries_count")?,
            queries: total("pirx_batch_queries_sum")?,
            product_seconds,
            engine_seconds: product_seconds
                + total("pirx_check_seconds")?
                + total("pirx_expansion_seconds")?,
            resident_bytes: total("pirx_resident_bytes")?,
            failures: total("pirx_check_failures")? + total("pirx_device_failures")?,
        })
    }
}

/// The sum of the samples in `metrics` whose lines begin with `name`. `None` if there is none, or one is no number.
fn total(metrics: &str, name: &str) -> Option<f64> {
    let samples = metrics.lines().filter(|line| line.starts_with(name));
    let values = samples.map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
    values.reduce(|sum, value| Some(sum? + value?))?
}

impl Server {
    /// Starts `program` as `pirx serve` for `share` with `flags`, computing on `device`.
    pub fn start(program: &Path, device: &Device, share: &Path, flags: &[&str]) -> Result<Self> {
        let on_device = match device {
            Device::Cpu(cpu) => format!("--threads={}", cpu.threads()),
            Device::Gpu(gpu) => format!("--adapter={}", gpu.name()),
            _ => bail!("a server cannot compute on {device}"),
        };
        Self::with_flags(
            program,
            share,
            &[flags, &["--backend", device.kind(), &on_device]].concat(),
        )
    }

    /// Starts `program` as `pirx serve` for `share`, and waits until it listens.
    pub fn with_flags(program: &Path, share: &Path, flags: &[&str]) -> Result<Self> {
        Self::listening(Command::new(program).arg("serve").arg(share).args(flags))
    }

    /// Starts `program` as `pirx gate` for the file `secrets`, and waits until it listens.
    pub fn gate(program: &Path, secrets: &Path, flags: &[&str]) -> Result<Self> {
        // Without a default it would warn, though each token has a quota of its own.
        Self::listening(
            Command::new(program).arg("gate").arg(secrets).arg("--quota=0/1d").args(flags),
        )
    }

    fn listening(command: &mut Command) -> Result<Self> {
        command.args(["--listen=0", "--log-level=warn"]).stdout(Stdio::piped());
        // These variables are meant for the user's own server, and would change what is measured.
        for (name, _) in env::vars_os().filter(|(n, _)| n.as_encoded_bytes().starts_with(b"PIRX_"))
        {
            command.env_remove(name);
        }
        let mut process = command.spawn().context("cannot run `pirx`")?;
        let output = process.stdout.take().context("the server has no output")?;
        let mut server = Self { process, address: ([0; 4], 0).into() };
        let mut line = String::new();
        BufReader::new(output).read_line(&mut line)?;
        server.address =
            line.trim_end().split_once("://").context("the server did not start")?.1.parse()?;
        Ok(server)
    }

    /// Starts `program` as `pirx proxy` with `flags`. The result's `address` is the one for DNS.
    pub fn proxy(program: &Path, flags: &[&str]) -> Result<Self> {
        let mut process = Command::new(program)
            .args(["proxy", "--listen=0", "--dns=0"])
            .args(flags)
            .stdout(Stdio::piped())
            .spawn()?;
        let output = process.stdout.take().context("the proxy has no output")?;
        let mut proxy = Self { process, address: ([0; 4], 0).into() };
        let line = BufReader::new(output).lines().nth(1).context("the proxy did not start")??;
        proxy.address = line.trim_start_matches("dns on ").parse()?;
        Ok(proxy)
    }

    pub async fn counters(&self) -> Result<Counters> {
        Counters::parse(&Connection::open(self.address).await?.get("/metrics").await?)
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Sends SIGHUP, and waits until it serves `version` of its one database.
    pub async fn reload(&self, version: &str) -> Result<()> {
        let start = Instant::now();
        let id = self.id().to_string();
        let mut connection = Connection::open(self.address).await?;
        ensure!(
            Command::new("sh").args(["-c", "kill -HUP $0", &id]).status()?.success(),
            "cannot signal"
        );
        while !connection.get("/v1/databases").await?.contains(version) {
            ensure!(start.elapsed().as_secs() < 600, "the server does not take the new version");
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(())
    }

    /// The most MiB of memory that the process has held so far, where the system tells.
    pub fn peak_mib(&self) -> Option<f64> {
        Some(crate::machine::peak_memory(self.id())? as f64 / 1_048_576.0)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
