//! A service's log, on standard error.

use std::io::{self, IsTerminal, Write};

use clap::ValueEnum;
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use crate::terminal::is_unprintable;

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
        let lines = fmt::layer()
            .with_writer(|| EscapedStderr)
            .with_target(false)
            .log_internal_errors(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };

        // Only our own crates may log, since a library's trace may quote what a client sent.
        let ours = Targets::new().with_target("pirx", self.log_level);
        tracing_subscriber::registry().with(lines).with(ours).init();
    }
}

/// Standard error, for lines that may quote a user's or a server's text.
///
/// The log's own formats escape ASCII's controls, and use some for colour. This escapes the other
/// unprintable characters, in the way that JSON does, so that both formats stay valid.
struct EscapedStderr;

impl Write for EscapedStderr {
    /// `line` must be whole characters, and the log writes whole lines.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut escaped = String::with_capacity(line.len());
        for c in String::from_utf8_lossy(line).chars() {
            if !c.is_ascii() && is_unprintable(c) {
                escaped += &format!("\\u{:04x}", u32::from(c));
            } else {
                escaped.push(c);
            }
        }
        io::stderr().write_all(escaped.as_bytes()).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
