//! The `pirx` command.
//!
//! `commands` has a module for each subcommand, with its flags and a `run` function. The other
//! modules hold what several subcommands share. clap shows the doc comments of flags as their help.

mod building;
mod commands;
mod hiding;
mod listening;
mod logging;
mod network;
mod process;
mod proxy;
mod reading;
mod servers;
mod signals;
mod signing;
mod terminal;
mod values;
mod wording;

use std::process::ExitCode;

use clap::Parser;

/// Private information retrieval from erasure-coded storage.
#[derive(Parser)]
#[command(name = "pirx", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    process::silence_mesa();
    pirx::internal::error::set_wording(wording::words);
    match Cli::parse().command.run() {
        Ok(status) => status,
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::note(format_args!("error: {}", wording::explain(&error)));
            ExitCode::from(2)
        }
    }
}
