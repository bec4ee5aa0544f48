//! Two processes that each compute the whole product: what two threads could reach at best.

use std::{
    io::{self, BufRead, BufReader, Write},
    path::Path,
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result};
use pirx::{
    engine::{Cpu, Device},
    field::{Coefficients, Field},
};
use serde::{Deserialize, Serialize};

use super::ROW_BYTES;
use crate::{
    measure::{self, Run},
    workload::{self, Batch},
};

/// The product that a worker is to time. It is the worker's first line of input, as JSON.
#[derive(Serialize, Deserialize)]
struct WorkOrder {
    share_bytes: usize,
    coefficients: Coefficients,
    queries: usize,
}

/// The body of `pirx bench worker`. It reads a workload from standard input, then times one product
/// for each further line and prints its seconds.
pub fn worker() -> Result<()> {
    let mut lines = io::stdin().lines();
    let order: WorkOrder = serde_json::from_str(&lines.next().context("no order came")??)?;
    let rows = workload::share(&Field::default(), order.share_bytes, ROW_BYTES)?;
    let batch = Batch::new(&rows, order.coefficients, order.queries);
    let cpu = Cpu::new(1)?;
    let expected = measure::witness(&batch, Some(cpu.tier()))?;
    let backend = Device::Cpu(cpu).load(batch.rows.clone())?;

    let mut run = measure::checked(backend.as_ref(), &batch, &expected);
    for _ in lines {
        writeln!(io::stdout(), "{}", run()?)?;
    }
    Ok(())
}

/// A running `pirx bench worker`.
struct WorkerProcess(Child);

impl WorkerProcess {
    fn start(program: &Path, order: &WorkOrder) -> Result<Self> {
        let mut command = Command::new(program);
        command.args(["bench", "worker"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut worker = Self(command.spawn()?);
        worker.send(&serde_json::to_string(order)?)?;
        Ok(worker)
    }

    fn send(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.0.stdin.as_mut().context("the worker has no input")?, "{line}")?)
    }

    /// Waits for the product that was last asked for, and returns its seconds.
    fn seconds(&mut self) -> Result<f64> {
        let output = BufReader::new(self.0.stdout.as_mut().context("the worker has no output")?);
        Ok(output.lines().next().context("a worker failed")??.parse()?)
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        // `wait` first closes the worker's input, which ends it.
        self.0.wait().ok();
    }
}

/// Starts two workers of `program`, on products the size of `batch`. Each call of the result runs
/// both at once, and gives the seconds of one product at their joint rate.
pub(super) fn pair(program: &Path, batch: &Batch) -> Result<Run<'static>> {
    let order = WorkOrder {
        share_bytes: batch.rows.bytes().len(),
        coefficients: batch.form.coefficients,
        queries: batch.count(),
    };
    let mut first = WorkerProcess::start(program, &order)?;
    let mut second = WorkerProcess::start(program, &order)?;

    let mut run = move || {
        first.send("")?;
        second.send("")?;
        let products_per_second = 1.0 / first.seconds()? + 1.0 / second.seconds()?;
        Ok(1.0 / products_per_second)
    };
    // Once both have answered, both are set up.
    run()?;
    Ok(Box::new(run))
}
