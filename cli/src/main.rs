//! The `pirx` command.

mod commands;
mod terminal;

use std::{env, process::ExitCode};

use clap::Parser;

/// Private information retrieval from erasure-coded storage.
#[derive(Parser)]
#[command(name = "pirx", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

/// Without a desktop session, Mesa's layer for choosing a device prints errors about Wayland
/// whenever adapters are listed. pirx ranks them itself, so it turns the layer off.
#[allow(unsafe_code)]
fn silence_mesa() {
    if env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: this calls C's `setenv`, which is sound while there is no other thread.
        unsafe { env::set_var("NODEVICE_SELECT", "1") };
    }
}

fn main() -> ExitCode {
    silence_mesa();
    match Cli::parse().command.run() {
        Ok(status) => status,
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::note(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}
