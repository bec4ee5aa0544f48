//! The flags that set the server's limits.

use std::{fmt, str::FromStr, time::Duration};

use pirx_server::Limits;

#[derive(clap::Args)]
#[group(id = "limits")]
#[command(next_help_heading = "Limits")]
pub struct Args {
    /// The longest request body.
    #[arg(long, env = "PIRX_MAX_BODY_BYTES", value_name = "BYTES")]
    #[arg(default_value_t = Size(Limits::default().body_bytes))]
    max_body_bytes: Size,
    /// The most queries in a request.
    #[arg(long, env = "PIRX_MAX_QUERIES", value_name = "N")]
    #[arg(default_value_t = Limits::default().queries)]
    max_queries: usize,
    /// The most pieces that a request may cut a row into.
    #[arg(long, env = "PIRX_MAX_STRIPES", value_name = "N")]
    #[arg(default_value_t = Limits::default().stripes)]
    max_stripes: usize,
    /// The longest reply.
    #[arg(long, env = "PIRX_MAX_REPLY_BYTES", value_name = "BYTES")]
    #[arg(default_value_t = Size(Limits::default().reply_bytes))]
    max_reply_bytes: Size,
    /// The most memory for the bodies and replies of all unfinished requests.
    #[arg(long, env = "PIRX_MAX_QUEUED_BYTES", value_name = "BYTES")]
    #[arg(default_value_t = Size(Limits::default().queued_bytes))]
    max_queued_bytes: Size,
    /// The most requests that wait for their answers.
    #[arg(long, env = "PIRX_MAX_QUEUED_REQUESTS", value_name = "N")]
    #[arg(default_value_t = Limits::default().queued_requests)]
    max_queued_requests: usize,
    /// The most bit queries in a product. A field query counts as four; 1 turns merging off.
    #[arg(long, env = "PIRX_MAX_BATCH", value_name = "N")]
    #[arg(default_value_t = Limits::default().batch_queries)]
    max_batch: usize,
    /// The most open connections.
    #[arg(long, env = "PIRX_MAX_CONNECTIONS", value_name = "N")]
    #[arg(default_value_t = Limits::default().connections)]
    max_connections: usize,
    /// The time to send a request's headers, and so also how long a connection may idle.
    #[arg(long, env = "PIRX_HEADER_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    #[arg(default_value = "30")]
    header_timeout: Duration,
    /// The time to send a body, and to read a reply.
    #[arg(long, env = "PIRX_BODY_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    #[arg(default_value = "60")]
    body_timeout: Duration,
}

impl Args {
    pub fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.body_bytes = self.max_body_bytes.0;
        limits.queries = self.max_queries;
        limits.stripes = self.max_stripes;
        limits.reply_bytes = self.max_reply_bytes.0;
        limits.queued_bytes = self.max_queued_bytes.0;
        limits.queued_requests = self.max_queued_requests;
        limits.batch_queries = self.max_batch;
        limits.connections = self.max_connections;
        limits.header_timeout = self.header_timeout;
        limits.body_timeout = self.body_timeout;
        limits
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("give a number of seconds, such as 30 or 0.5")
}

/// A number of bytes, such as `4096` or `64MiB`.
#[derive(Clone, Copy)]
pub struct Size(pub usize);

const UNITS: [(&str, usize); 4] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("", 1)];

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = UNITS.iter().find_map(|&(unit, size)| {
            text.strip_suffix(unit)?.trim().parse::<usize>().ok()?.checked_mul(size)
        });
        bytes.map(Self).ok_or("give a whole number of bytes, KiB, MiB or GiB, such as 64MiB")
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, size) =
            UNITS.into_iter().find(|&(_, size)| self.0.is_multiple_of(size)).unwrap_or(("", 1));
        write!(f, "{}{unit}", self.0 / size)
    }
}
