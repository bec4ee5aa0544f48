//! Estimates how many turns a new request would wait, from counts that cost little to keep.

use std::collections::HashMap;

use pirx::engine::Cut;

use super::queue::is_plainest;
use crate::client::Client;

/// Counts of the requests that wait or are being computed, by client and by shape.
#[derive(Default)]
pub struct Backlog {
    all: Shapes,
    clients: HashMap<Client, Shapes>,
}

/// The requests of each shape.
#[derive(Default)]
struct Shapes(HashMap<Cut, Demand>);

/// The requests of one shape.
struct Demand {
    requests: usize,
    /// The most of them that one turn serves.
    capacity: usize,
}

impl Backlog {
    /// Counts a request from `client`. One turn serves up to `capacity` requests of its `shape`.
    pub fn enter(&mut self, client: Client, shape: Cut, capacity: usize) {
        for shapes in [&mut self.all, self.clients.entry(client).or_default()] {
            shapes.0.entry(shape).or_insert(Demand { requests: 0, capacity }).requests += 1;
        }
    }

    /// Stops counting a request that has entered.
    pub fn leave(&mut self, client: Client, shape: Cut) {
        self.all.leave(shape);
        if let Some(own) = self.clients.get_mut(&client) {
            own.leave(shape);
            if own.0.is_empty() {
                self.clients.remove(&client);
            }
        }
    }

    /// Estimates the turns until a new request of `shape` from `client` has had its first. Every other
    /// client gets a turn for each of this client's.
    pub fn turns_for(&self, client: Client, shape: Cut) -> usize {
        let own = self.clients.get(&client);
        let own_turns = match own {
            None => 1,
            // The queue gives some of a client's turns to its plainest shape, whatever else it has waiting.
            Some(own) if is_plainest(shape) => own.turns_within(shape),
            Some(own) => own.turns_after_others(shape),
        };
        let clients = self.clients.len() + usize::from(own.is_none());
        (own_turns * clients).min(self.all.turns_after_others(shape))
    }
}

impl Shapes {
    fn leave(&mut self, shape: Cut) {
        let Some(demand) = self.0.get_mut(&shape) else { return };
        demand.requests -= 1;
        if demand.requests == 0 {
            self.0.remove(&shape);
        }
    }

    /// The turns up to a new request's own, if it waits only for others of its `shape`.
    fn turns_within(&self, shape: Cut) -> usize {
        1 + self.0.get(&shape).map_or(0, |demand| demand.requests / demand.capacity)
    }

    /// The turns up to a new request's own, if every other shape goes before its `shape`.
    fn turns_after_others(&self, shape: Cut) -> usize {
        let others = self.0.iter().filter(|&(&other, _)| other != shape);
        let turns: usize =
            others.map(|(_, demand)| demand.requests.div_ceil(demand.capacity)).sum();
        turns + self.turns_within(shape)
    }
}
