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

/// For each shape its requests, and the most of them that one turn serves.
#[derive(Default)]
struct Shapes(HashMap<Cut, (usize, usize)>);

impl Backlog {
    /// Counts a request from `client`. One turn serves up to `capacity` requests of its `shape`.
    pub fn enter(&mut self, client: Client, shape: Cut, capacity: usize) {
        for shapes in [&mut self.all, self.clients.entry(client).or_default()] {
            shapes.0.entry(shape).or_insert((0, capacity)).0 += 1;
        }
    }

    pub fn leave(&mut self, client: Client, shape: Cut) {
        self.all.leave(shape);
        if self.clients.get_mut(&client).is_some_and(|own| own.leave(shape)) {
            self.clients.remove(&client);
        }
    }

    /// Estimates the turns until a new request of `shape` from `client` has had its first. Every other
    /// client gets a turn for each of this client's.
    pub fn turns_for(&self, client: Client, shape: Cut) -> usize {
        let own = self.clients.get(&client);
        let turns = own.map_or(1, |own| own.turns_for(shape, !is_plainest(shape)));
        let clients = self.clients.len() + usize::from(own.is_none());
        (turns * clients).min(self.all.turns_for(shape, true))
    }
}

impl Shapes {
    /// Says whether none is left.
    fn leave(&mut self, shape: Cut) -> bool {
        self.0.entry(shape).and_modify(|(count, _)| *count -= 1);
        if let Some((0, _)) = self.0.get(&shape) {
            self.0.remove(&shape);
        }
        self.0.is_empty()
    }

    fn turns_for(&self, shape: Cut, others_go_first: bool) -> usize {
        let own = self.0.get(&shape).map_or(0, |(count, capacity)| count / capacity);
        let others = self.0.iter().filter(|&(&other, _)| others_go_first && other != shape);
        1 + own + others.map(|(_, (count, capacity))| count.div_ceil(*capacity)).sum::<usize>()
    }
}
