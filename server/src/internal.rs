//! The parts of the server that pirx's other services are made of: its listener, and its bounds on
//! requests. And the gate. Any release may change them.

use crate::{Error, Limits};
pub use crate::{
    admission::{Admission, Ticket},
    client::Client,
    connections::{Accepted, ConnectionMetrics, Listener, PastConnectionLimit, Seat},
    gate::{DailyUsage, Gate, GateSettings, KeyQuota, read_usage},
    problem::{Problem, within},
    routes::body::{drain_when_dropped, read as read_body, stated_length},
};

/// Refuses `limits` that let nothing through, or that are too large to count with.
pub fn check_limits(limits: &Limits) -> Result<(), Error> {
    limits.validate()
}
