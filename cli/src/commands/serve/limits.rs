//! The flags that set the server's limits.

use std::time::Duration;

use pirx::{engine::Device, internal::DeviceExt};
use pirx_server::Limits;

use crate::{
    listening::ConnectionArgs,
    values::{Size, seconds},
};

/// The bit queries that fill the widest tile of a card's kernels.
const CARD_BATCH: usize = 1024;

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
    /// The longest that a request may be expected to wait in the queue.
    #[arg(long, env = "PIRX_MAX_WAIT", value_name = "SECONDS", value_parser = seconds)]
    #[arg(default_value = "1")]
    max_wait: Duration,
    /// The most bit queries a second from each client. A field query counts as four [default: no limit].
    #[arg(long, env = "PIRX_QUOTA", value_name = "N")]
    quota: Option<usize>,
    /// The most bit queries in a product. A field query counts as four; 1 turns merging off
    /// [default: 512, or 1024 on a hardware GPU].
    #[arg(long, env = "PIRX_MAX_BATCH", value_name = "N")]
    max_batch: Option<usize>,
    #[command(flatten)]
    connections: ConnectionArgs,
}

impl Args {
    /// The limits of a server that computes on `device`.
    pub fn limits(&self, device: &Device) -> Limits {
        let mut limits = Limits::default();
        limits.body_bytes = self.max_body_bytes.0;
        limits.queries = self.max_queries;
        limits.stripes = self.max_stripes;
        limits.reply_bytes = self.max_reply_bytes.0;
        limits.queued_bytes = self.max_queued_bytes.0;
        limits.queued_requests = self.max_queued_requests;
        limits.wait = self.max_wait;
        limits.quota = self.quota;
        let usual_batch =
            if device.working_cards() > 0 { CARD_BATCH } else { limits.batch_queries };
        limits.batch_queries = self.max_batch.unwrap_or(usual_batch);
        self.connections.apply(&mut limits);
        limits
    }
}
