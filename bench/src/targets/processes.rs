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

use super::ROW_BYTES;
use crate::{
    measure::{self, Run},
    workload::{self, Batch},
};

/// A worker's share bytes, coefficients and queries: its first line of input, as JSON.
type Order = (usize, Coefficients, usize);

/// The body of `pirx bench worker`. It reads a workload from standard input, then times one product
/// for each further line and prints its seconds.
pub fn worker() -> Result<()> {
    let mut lines = io::stdin().lines();
    let (bytes, coefficients, queries): Order =
        serde_json::from_str(&lines.next().context("no order came")??)?;
    let batch =
        Batch::new(&workload::share(&Field::default(), bytes, ROW_BYTES)?, coefficients, queries);
    let cpu = Cpu::new(1)?;
    let expected = measure::witness(&batch, Some(cpu.tier()))?;
    let backend = Device::Cpu(cpu).load(batch.rows.clone())?;
    let mut run = measure::checked(&*backend, &batch, &expected);
    lines.try_for_each(|_| Ok(writeln!(io::stdout(), "{}", run()?)?))
}

struct Worker(Child);

impl Worker {
    fn send(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.0.stdin.as_mut().context("the worker has no input")?, "{line}")?)
    }

    fn seconds(&mut self) -> Result<f64> {
        let output = BufReader::new(self.0.stdout.as_mut().context("the worker has no output")?);
        Ok(output.lines().next().context("a worker failed")??.parse()?)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // This closes its input first, which ends it.
        self.0.wait().ok();
    }
}

/// Starts two workers of `program`, on products the size of `batch`. Each call of the result runs
/// both at once, and gives the seconds of one product at their joint rate.
pub(super) fn pair(program: &Path, batch: &Batch) -> Result<Run<'static>> {
    let order: Order = (batch.rows.bytes().len(), batch.form.coefficients, batch.count());
    let start = || {
        let mut command = Command::new(program);
        let mut worker = Worker(
            command
                .args(["bench", "worker"])
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()?,
        );
        worker.send(&serde_json::to_string(&order)?).map(|()| worker)
    };
    let [mut a, mut b] = [start()?, start()?];
    let mut run = move || {
        a.send("").and(b.send(""))?;
        Ok((a.seconds()?.recip() + b.seconds()?.recip()).recip())
    };
    // Once both have answered, both are set up.
    run()?;
    Ok(Box::new(run))
}
