//! `pirx completions`: prints a script that clap makes from the flags.

use std::io::{self, Write};

use clap::CommandFactory;

/// Print a shell's completion script.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(pirx completions bash)")]
pub struct Args {
    /// The shell.
    shell: clap_complete::Shell,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    // `generate` panics on a failed write, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "pirx", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
