//! How many queries a second each client may send.
//!
//! A request is let in while its client is less than a second ahead of the rate, and is charged in
//! full. So any request can be made, and a large one is followed by a long wait.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use crate::{client::Client, lock, problem::Problem};

/// How far ahead of its rate a client may get.
const BURST: Duration = Duration::from_secs(1);

/// The limit on each client's rate, and how much each owes.
pub struct Quota {
    /// The bit queries a second that each client may send, if there is a limit.
    rate: Option<usize>,
    /// When each client will have paid for what it has sent.
    paid_at: Mutex<HashMap<Client, Instant>>,
}

impl Quota {
    pub fn new(rate: Option<usize>) -> Self {
        Self { rate, paid_at: Mutex::default() }
    }

    /// Charges `client` for `queries` bit queries at the time `now`, or refuses if it is too far
    /// ahead of the rate. A charge of 0 only asks whether it would be refused.
    pub fn charge(&self, client: Client, queries: usize, now: Instant) -> Result<(), Problem> {
        let Some(rate) = self.rate else { return Ok(()) };
        let mut all = lock(&self.paid_at);
        // Before the map grows, forget the clients that owe nothing.
        if all.len() == all.capacity() {
            all.retain(|_, paid_at| *paid_at > now);
        }
        let debt = all.get(&client).map_or(Duration::ZERO, |&paid_at| paid_at - now);
        if debt >= BURST {
            let detail = format!("each client may send {rate} queries a second: retry");
            return Err(Problem::PastQuota(detail, (debt - BURST).as_secs() + 1));
        }
        all.insert(client, now + debt + Duration::from_secs_f64(queries as f64 / rate as f64));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_waits_out_what_it_has_sent_and_no_other_does() {
        let quota = Quota::new(Some(10));
        let start = Instant::now();
        let at = |client, seconds, queries| {
            quota.charge(client, queries, start + Duration::from_secs(seconds))
        };
        assert!(at(Client::Unknown, 0, 5).is_ok() && at(Client::Unknown, 0, 50).is_ok());
        assert!(matches!(at(Client::Unknown, 0, 1), Err(Problem::PastQuota(_, 5))));
        assert!(at(Client::Token(blake3::hash(b"")), 0, 1).is_ok());
        assert!(at(Client::Unknown, 4, 1).is_err() && at(Client::Unknown, 5, 1).is_ok());
    }
}
