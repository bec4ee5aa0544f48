//! The fair queue, which decides whose queries go into the next batch.
//!
//! Clients take turns. A turn serves one of the client's requests on each part that it spans, and all
//! other requests that can share those products ride along. A batch is divided evenly among clients, and
//! then among each one's requests, so a large request is served in slices and holds up no small one.
//!
//! One client may be many users behind a proxy. Its turns therefore go in rotation to its oldest
//! request, to its commonest shape, and to its plainest, so that odd shapes cannot starve the others.

use std::{cmp::Reverse, collections::HashMap, ops::Range};

use itertools::Itertools;
use pirx::engine::Cut;

use crate::client::Client;

/// The counts of shapes are halved each time that this many more requests have come.
const MEMORY: u64 = 1024;

/// The requests that wait. `W` is a request's work, and `P` the product that it needs: only requests
/// with equal products share a batch.
pub struct Queue<P, W> {
    /// Oldest first. What is left of a request goes to the back.
    waiting: Vec<Entry<P, W>>,
    clients: HashMap<Client, Standing>,
    turns: u64,
    /// The request whose turn it is, and the products that it has had.
    turn: Option<(u64, Vec<P>)>,
    lately: HashMap<Cut, u32>,
    pushes: u64,
}

/// What the queue orders a request by.
#[derive(Debug, Clone, Copy)]
pub struct Order {
    pub client: Client,
    /// Identifies the request: no two have the same number.
    pub number: u64,
    pub shape: Cut,
}

/// The most queries that one batch may hold: at least one.
#[derive(Clone, Copy)]
pub struct Capacity {
    /// The limit on all requests' queries together.
    pub batch: usize,
    /// The limit on this request's queries, which may take longer to expand than the others.
    pub own: usize,
}

impl Capacity {
    /// The places in a batch that one of the request's queries takes.
    fn places(self) -> usize {
        (self.batch / self.own).max(1)
    }
}

#[derive(Clone)]
struct Entry<P, W> {
    order: Order,
    product: P,
    capacity: Capacity,
    slice: Slice<W>,
}

/// Some of a request's queries to one product.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Slice<W> {
    pub work: W,
    pub queries: Range<usize>,
}

#[derive(Clone, Copy)]
struct Standing {
    /// The turn in which it came or was last served. Those who came in a turn go before whoever had it.
    since: (u64, bool),
    turns: u64,
    last_shape: Option<Cut>,
}

impl<P: Clone + PartialEq, W: Clone> Queue<P, W> {
    pub fn new() -> Self {
        let (clients, lately) = Default::default();
        Self { waiting: Vec::new(), clients, turns: 0, turn: None, lately, pushes: 0 }
    }

    /// Queues the `work` of the request `order`, which has `queries` queries for `product`.
    pub fn push(&mut self, order: Order, product: P, capacity: Capacity, work: W, queries: usize) {
        let newcomer = Standing { since: (self.turns, false), turns: 0, last_shape: None };
        self.clients.entry(order.client).or_insert(newcomer);
        *self.lately.entry(order.shape).or_default() += 1;
        self.pushes += 1;
        if self.pushes.is_multiple_of(MEMORY) {
            self.lately.values_mut().for_each(|count| *count /= 2);
            self.lately.retain(|_, count| *count > 0);
        }
        self.waiting.push(Entry {
            order,
            product,
            capacity,
            slice: Slice { work, queries: 0..queries },
        });
    }

    /// The next batch, after dropping all work that is no longer `wanted`.
    pub fn take(&mut self, wanted: impl Fn(&W) -> bool) -> Option<(P, Vec<Slice<W>>)> {
        self.waiting.retain(|entry| wanted(&entry.slice.work));
        let leader = self.rest_of_turn().or_else(|| self.next_turn())?;
        let Entry { product, capacity: Capacity { batch: capacity, .. }, .. } =
            self.waiting[leader].clone();
        self.turn.iter_mut().for_each(|(_, had)| had.push(product.clone()));

        // Each client's first request gets in before any one's second.
        let mut counts = HashMap::<Client, usize>::new();
        let others = self.waiting.iter().positions(|entry| entry.product == product);
        let ranked =
            [leader].into_iter().chain(others.filter(|&index| index != leader)).map(|index| {
                let count = counts.entry(self.waiting[index].order.client).or_default();
                *count += 1;
                (*count, index)
            });
        let mut taken = 0;
        let members =
            ranked.sorted_by_key(|&(rank, _)| rank).map(|(_, index)| index).take_while(|&index| {
                let is_first = taken == 0;
                taken += self.waiting[index].capacity.places();
                is_first || taken <= capacity
            });
        let members = members.collect_vec();
        let mut left = self.waiting.drain(..).map(Some).collect_vec();
        let members = members.into_iter().filter_map(|index| left[index].take()).collect_vec();
        self.waiting.extend(left.into_iter().flatten());
        Some((product, self.slice(members, capacity)))
    }

    fn rest_of_turn(&self) -> Option<usize> {
        let (number, had) = self.turn.as_ref()?;
        self.waiting.iter().position(|e| e.order.number == *number && !had.contains(&e.product))
    }

    fn next_turn(&mut self) -> Option<usize> {
        self.turn = None;
        let present = self.waiting.iter().map(|entry| entry.order.client).dedup();
        self.clients = present.map(|client| (client, self.clients[&client])).collect();
        let orders = self.waiting.iter().map(|entry| entry.order).enumerate();
        let clients = orders.clone().map(|(_, order)| order.client).dedup();
        let client = clients.min_by_key(|client| self.clients[client].since)?;

        let Standing { turns, last_shape, .. } = self.clients[&client];
        let rank = |&(_, Order { shape, .. }): &(usize, Order)| {
            let count = if turns % 3 == 1 { self.lately.get(&shape).copied() } else { None };
            (Some(shape) == last_shape, Reverse(count), turns % 3 == 2 && !is_plainest(shape))
        };
        let (leader, order) =
            orders.filter(|(_, order)| order.client == client).min_by_key(rank)?;
        self.turns += 1;
        let standing =
            Standing { since: (self.turns, true), turns: turns + 1, last_shape: Some(order.shape) };
        self.clients.insert(client, standing);
        self.turn = Some((order.number, Vec::new()));
        Some(leader)
    }

    /// Gives each of `members` one query and a fair part of the other room, and queues what is left of it.
    fn slice(&mut self, members: Vec<Entry<P, W>>, capacity: usize) -> Vec<Slice<W>> {
        let taken: usize = members.iter().map(|entry| entry.capacity.places()).sum();
        let room = capacity.saturating_sub(taken);
        let mut batch = Vec::new();
        let wish = |entry: &Entry<P, W>| {
            (entry.slice.queries.len().min(entry.capacity.own) - 1) * entry.capacity.places()
        };
        let by_client = members.into_iter().into_group_map_by(|entry| entry.order.client);
        let by_client = by_client.into_values().sorted_by_key(|own| own[0].order.number).collect();
        for (own, room) in divide(by_client, |own: &Vec<_>| own.iter().map(wish).sum(), room) {
            for (mut entry, places) in divide(own, wish, room) {
                let more = places / entry.capacity.places();
                let Range { start, end } = entry.slice.queries;
                batch.push(Slice {
                    work: entry.slice.work.clone(),
                    queries: start..start + 1 + more,
                });
                entry.slice.queries = start + 1 + more..end;
                self.waiting.extend((start + 1 + more < end).then_some(entry));
            }
        }
        batch
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The number of queries that wait.
    pub fn depth(&self) -> usize {
        self.waiting.iter().map(|entry| entry.slice.queries.len()).sum()
    }
}

/// Whether each coefficient of a `cut` has one whole row to itself.
pub fn is_plainest(cut: Cut) -> bool {
    (cut.form().stripes, cut.fold(), cut.buckets()) == (1, 1, None)
}

/// The most modest choose first, each up to an even part of the room that is left.
fn divide<T>(mut takers: Vec<T>, wish: impl Fn(&T) -> usize, mut room: usize) -> Vec<(T, usize)> {
    takers.sort_by_cached_key(&wish);
    let grant = |(left, taker)| {
        let granted = wish(&taker).min(room / left);
        room -= granted;
        (taker, granted)
    };
    (1..=takers.len()).rev().zip(takers).map(grant).collect()
}
