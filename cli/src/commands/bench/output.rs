//! How a benchmark shows its steps and its results.

use std::{
    fmt::Display,
    fs,
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use pirx_bench::Progress;
use serde::Serialize;

use crate::terminal;

/// How results are printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Text,
    Json,
}

/// Shows a benchmark's steps on standard error: as a bar on a terminal, and elsewhere as a line for each.
pub struct Steps {
    bar: ProgressBar,
}

impl Steps {
    pub fn new() -> Self {
        Self { bar: terminal::progress_bar() }
    }

    pub fn begin(&self, step: &str, done: usize, all: usize) {
        if self.bar.is_hidden() && self.bar.message() != step {
            terminal::note(format_args!("[{:>3} s] {step}", self.bar.elapsed().as_secs()));
        }
        self.bar.set_length(all as u64);
        self.bar.set_position(done as u64);
        self.bar.set_message(step.to_owned());
    }

    /// Writes `lines` of results to standard output, clear of the bar.
    pub fn print(&self, lines: &str) -> io::Result<()> {
        self.bar.suspend(|| writeln!(io::stdout(), "{lines}"))
    }
}

/// Runs a benchmark, shows its steps, and prints its results.
pub fn report<T: Display + Serialize>(
    style: Style,
    run: impl FnOnce(Progress) -> Result<T>,
) -> Result<T> {
    let steps = Steps::new();
    let results = run(&|step, done, all| steps.begin(step, done, all))?;
    drop(steps);
    print_results(style, &results)?;
    Ok(results)
}

pub fn print_results(style: Style, results: &(impl Display + Serialize)) -> Result<()> {
    let text = match style {
        Style::Json => serde_json::to_string_pretty(results)?,
        Style::Text => results.to_string(),
    };
    Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
}

pub fn save(path: &Path, chart: &str) -> Result<()> {
    fs::write(path, chart).with_context(|| format!("cannot write {}", path.display()))
}
