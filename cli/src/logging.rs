//! A service's log, on standard error.

use std::io::{self, IsTerminal};

use clap::ValueEnum;
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

#[derive(clap::Args)]
#[group(id = "logging")]
pub struct Args {
    /// How to write the log.
    #[arg(long, env = "PIRX_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// error, warn, info, or debug, which adds a line for each request. No level logs a query.
    #[arg(long, env = "PIRX_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: Level,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Args {
    /// Installs the log for the whole process.
    pub fn start(&self) {
        // Failed writes are ignored, since reporting one to a closed standard error would panic.
        let lines =
            fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };

        // Only our own crates may log, since a library's trace may quote what a client sent.
        let ours = Targets::new().with_target("pirx", self.log_level);
        tracing_subscriber::registry().with(lines).with(ours).init();
    }
}
