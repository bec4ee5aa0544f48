//! The fair queue, which decides whose queries go into the next batch.
//!
//! Clients take turns. A turn serves one of the client's requests on each part that it spans, and all
//! other requests that can share those products ride along. A batch is divided evenly among clients, and
//! then among each one's requests, so a large request is served in slices and holds up no small one.
//!
//! A batch that takes several stints has one of them a turn. In between, each of its requests waits for it here,
//! so it goes on in the turn of any of their clients.
//!
//! One client may be many users behind a proxy. Its turns therefore go in rotation to its oldest
//! request, to its commonest shape, and to its plainest, so that odd shapes cannot starve the others.

use std::{cmp::Reverse, collections::HashMap, iter, mem, ops::Range};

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
    /// What is left of requests that are in a paused batch.
    held: Vec<Entry<P, W>>,
    /// The number of times that a batch has paused.
    pauses: u64,
    /// The standing of each client that has something waiting.
    clients: HashMap<Client, Standing>,
    /// The number of turns that have begun.
    turns: u64,
    turn: Option<CurrentTurn<P>>,
    /// How many requests of each shape have come lately.
    lately: HashMap<Cut, u32>,
    pushes: u64,
}

/// Whether some work that waits can go into a batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Readiness {
    Ready,
    /// Not until the request's earlier queries are answered.
    Held,
    /// Never, since its request has gone.
    Unwanted,
}

/// The turn that is under way.
struct CurrentTurn<P> {
    /// The number of the request whose turn it is.
    request: u64,
    /// The products that have had a batch in this turn.
    served: Vec<P>,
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

/// What is left of one request's queries to one product.
#[derive(Clone)]
struct Entry<P, W> {
    order: Order,
    product: P,
    /// The number of the pause, if this entry waits for a paused batch to go on.
    pause: Option<u64>,
    capacity: Capacity,
    slice: Slice<W>,
}

impl<P, W> Entry<P, W> {
    /// The places in a batch that this entry could use, besides those of its first query.
    fn wish(&self) -> usize {
        let queries = self.slice.queries.len().min(self.capacity.own);
        (queries - 1) * self.capacity.places()
    }
}

/// Some of a request's queries to one product.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Slice<W> {
    pub work: W,
    pub queries: Range<usize>,
}

/// A client's place in the order of turns.
#[derive(Clone, Copy)]
struct Standing {
    /// The client that has waited since the earliest has the next turn.
    since: Since,
    /// The number of turns that this client has had.
    turns: u64,
    /// The shape that had its last turn.
    last_shape: Option<Cut>,
}

/// When a client came, or was last served.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Since {
    turn: u64,
    /// Whether that turn was its own. Clients that came during a turn go before the one that had it.
    was_served: bool,
}

/// Which of a client's requests one of its turns goes to. Among equals it goes to the oldest.
#[derive(Clone, Copy)]
enum Preference {
    Oldest,
    CommonestShape,
    PlainestShape,
}

impl Standing {
    /// The preference for this client's next turn. The three take turns themselves.
    fn preference(self) -> Preference {
        match self.turns % 3 {
            0 => Preference::Oldest,
            1 => Preference::CommonestShape,
            _ => Preference::PlainestShape,
        }
    }
}

impl<P: Clone + PartialEq, W: Clone> Queue<P, W> {
    pub fn new() -> Self {
        Self {
            waiting: Vec::new(),
            held: Vec::new(),
            pauses: 0,
            clients: HashMap::new(),
            turns: 0,
            turn: None,
            lately: HashMap::new(),
            pushes: 0,
        }
    }

    /// Queues the `work` of the request `order`, which has `queries` queries for `product`.
    pub fn push(&mut self, order: Order, product: P, capacity: Capacity, work: W, queries: usize) {
        self.count_shape(order.shape);
        let slice = Slice { work, queries: 0..queries };
        self.add(Entry { order, product, pause: None, capacity, slice });
    }

    /// Queues the next stint of a paused batch of `product`, for each of its `members`. They are taken all
    /// together, and with no others.
    pub fn push_paused(&mut self, product: &P, members: impl IntoIterator<Item = (Order, W)>) {
        self.pauses += 1;
        let pause = Some(self.pauses);
        let capacity = Capacity { batch: usize::MAX, own: usize::MAX };
        for (order, work) in members {
            let slice = Slice { work, queries: 0..1 };
            self.add(Entry { order, product: product.clone(), pause, capacity, slice });
        }
    }

    /// Puts `entry` at the back, and gives its client a standing if it has none.
    fn add(&mut self, entry: Entry<P, W>) {
        let since = Since { turn: self.turns, was_served: false };
        let standing = Standing { since, turns: 0, last_shape: None };
        self.clients.entry(entry.order.client).or_insert(standing);
        self.waiting.push(entry);
    }

    /// Counts a request of `shape`, and now and then lets all the counts fade.
    fn count_shape(&mut self, shape: Cut) {
        *self.lately.entry(shape).or_default() += 1;
        self.pushes += 1;
        if self.pushes.is_multiple_of(MEMORY) {
            self.lately.values_mut().for_each(|count| *count /= 2);
            self.lately.retain(|_, count| *count > 0);
        }
    }

    /// The next batch, of work whose `readiness` allows it.
    pub fn take(&mut self, readiness: impl Fn(&W) -> Readiness) -> Option<(P, Vec<Slice<W>>)> {
        self.sort_out(readiness);

        // The leader is the entry whose turn it is. It decides the batch's product and size.
        let leader = self.rest_of_turn().or_else(|| self.next_turn())?;
        let product = self.waiting[leader].product.clone();
        let capacity = self.waiting[leader].capacity.batch;
        if let Some(turn) = &mut self.turn {
            turn.served.push(product.clone());
        }

        let members = self.choose_members(leader, capacity);
        let members = self.remove(members);
        Some((product, self.slice(members, capacity)))
    }

    /// Leaves only ready work waiting: it sets aside what is held, and drops what is unwanted.
    fn sort_out(&mut self, readiness: impl Fn(&W) -> Readiness) {
        let is_ready = |entry: &Entry<P, W>| readiness(&entry.slice.work) == Readiness::Ready;
        self.held.extend(self.waiting.extract_if(.., |entry| !is_ready(entry)));
        for entry in mem::take(&mut self.held) {
            match readiness(&entry.slice.work) {
                Readiness::Ready => self.add(entry),
                Readiness::Held => self.held.push(entry),
                Readiness::Unwanted => {}
            }
        }
    }

    /// The index of an entry of the current turn's request whose product has had no batch in this turn.
    fn rest_of_turn(&self) -> Option<usize> {
        let turn = self.turn.as_ref()?;
        self.waiting.iter().position(|entry| {
            entry.order.number == turn.request && !turn.served.contains(&entry.product)
        })
    }

    /// Begins the turn of the client that has waited longest, and returns the index of the entry that it goes to.
    fn next_turn(&mut self) -> Option<usize> {
        self.turn = None;
        // A client with nothing waiting is forgotten.
        let present = self.waiting.iter().map(|entry| entry.order.client).dedup();
        self.clients = present.clone().map(|client| (client, self.clients[&client])).collect();

        let client = present.min_by_key(|client| self.clients[client].since)?;
        let standing = self.clients[&client];
        let leader = self.choose_leader(client, standing)?;
        let order = self.waiting[leader].order;

        self.turns += 1;
        let since = Since { turn: self.turns, was_served: true };
        self.clients.insert(
            client,
            Standing { since, turns: standing.turns + 1, last_shape: Some(order.shape) },
        );
        self.turn = Some(CurrentTurn { request: order.number, served: Vec::new() });
        Some(leader)
    }

    /// The index of the entry that a turn of `client` goes to. No shape has two turns in a row while another waits.
    fn choose_leader(&self, client: Client, standing: Standing) -> Option<usize> {
        let own = self.waiting.iter().positions(|entry| entry.order.client == client);
        own.min_by_key(|&index| {
            let shape = self.waiting[index].order.shape;
            let had_last_turn = Some(shape) == standing.last_shape;
            let merit = match standing.preference() {
                Preference::Oldest => 0,
                Preference::CommonestShape => self.lately.get(&shape).copied().unwrap_or(0),
                Preference::PlainestShape => u32::from(is_plainest(shape)),
            };
            (had_last_turn, Reverse(merit))
        })
    }

    /// The indices of `leader`, and of as many entries with its product as have room for a query each within
    /// `capacity`. Each client's first entry gets in before any client's second.
    fn choose_members(&self, leader: usize, capacity: usize) -> Vec<usize> {
        let Entry { product, pause, .. } = &self.waiting[leader];
        let riders = self
            .waiting
            .iter()
            .positions(|entry| entry.product == *product && entry.pause == *pause)
            .filter(|&index| index != leader);

        let mut counts = HashMap::<Client, usize>::new();
        let mut ranked = Vec::new();
        for index in iter::once(leader).chain(riders) {
            let count = counts.entry(self.waiting[index].order.client).or_default();
            *count += 1;
            ranked.push((*count, index));
        }
        ranked.sort_by_key(|&(rank, _)| rank);

        let mut members = Vec::new();
        let mut places = 0;
        for (_, index) in ranked {
            places += self.waiting[index].capacity.places();
            if places > capacity && index != leader {
                break;
            }
            members.push(index);
        }
        members
    }

    /// Takes the entries at `indices` out of the queue, in that order.
    fn remove(&mut self, indices: Vec<usize>) -> Vec<Entry<P, W>> {
        let mut slots = self.waiting.drain(..).map(Some).collect_vec();
        let removed = indices.into_iter().filter_map(|index| slots[index].take()).collect();
        self.waiting.extend(slots.into_iter().flatten());
        removed
    }

    /// Gives each of `members` one query and a fair part of the other room, and queues what is left of it.
    fn slice(&mut self, members: Vec<Entry<P, W>>, capacity: usize) -> Vec<Slice<W>> {
        let taken: usize = members.iter().map(|entry| entry.capacity.places()).sum();
        let room = capacity.saturating_sub(taken);
        let by_client = members.into_iter().into_group_map_by(|entry| entry.order.client);
        let by_client = by_client.into_values().sorted_by_key(|own| own[0].order.number).collect();

        let mut batch = Vec::new();
        let client_wish = |own: &Vec<Entry<P, W>>| own.iter().map(Entry::wish).sum();
        for (own, client_room) in divide(by_client, client_wish, room) {
            for (mut entry, places) in divide(own, Entry::wish, client_room) {
                let Range { start, end } = entry.slice.queries;
                let served_end = start + 1 + places / entry.capacity.places();
                batch.push(Slice { work: entry.slice.work.clone(), queries: start..served_end });
                if served_end < end {
                    entry.slice.queries = served_end..end;
                    self.waiting.push(entry);
                }
            }
        }
        batch
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The number of queries that wait, and are in no batch yet.
    pub fn depth(&self) -> usize {
        let unbegun = self.waiting.iter().chain(&self.held).filter(|entry| entry.pause.is_none());
        unbegun.map(|entry| entry.slice.queries.len()).sum()
    }
}

/// Whether each coefficient of a `cut` has one whole row to itself.
pub fn is_plainest(cut: Cut) -> bool {
    cut.form().stripes == 1 && cut.fold() == 1 && cut.buckets().is_none()
}

/// Shares `room` fairly among `takers`, and returns each with its part. Those that wish least come first, and each
/// gets its wish or an even part of what is left, whichever is less.
fn divide<T>(mut takers: Vec<T>, wish: impl Fn(&T) -> usize, mut room: usize) -> Vec<(T, usize)> {
    takers.sort_by_cached_key(&wish);
    let count = takers.len();
    let mut parts = Vec::with_capacity(count);
    for (index, taker) in takers.into_iter().enumerate() {
        let granted = wish(&taker).min(room / (count - index));
        room -= granted;
        parts.push((taker, granted));
    }
    parts
}
