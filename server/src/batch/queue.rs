//! Who goes into the next batch.
//!
//! Requests that can share a product wait in one lane. Lanes take turns, and a lane's batch is
//! divided evenly among its requests, so a large request is served in slices and a small one
//! never waits for the whole of it.

use std::{collections::VecDeque, ops::Range};

/// Requests `R`, in lanes keyed by `K`.
pub struct Queue<K, R> {
    lanes: VecDeque<Lane<K, R>>,
    /// Whether the front lane had the last turn. It goes to the back only when the next turn
    /// starts, so that it goes behind the lanes that opened during its own.
    front_was_served: bool,
}

struct Lane<K, R> {
    key: K,
    /// The most queries in a batch.
    capacity: usize,
    waiting: VecDeque<Slice<R>>,
}

/// Some of a request's queries.
#[derive(Debug, PartialEq, Eq)]
pub struct Slice<R> {
    pub request: R,
    pub queries: Range<usize>,
}

impl<K: Clone + PartialEq, R: Clone> Queue<K, R> {
    pub fn new() -> Self {
        Self { lanes: VecDeque::new(), front_was_served: false }
    }

    /// Adds a request to the lane `key`, whose batches hold at most `capacity` queries.
    pub fn push(&mut self, key: K, capacity: usize, request: R, queries: usize) {
        let slice = Slice { request, queries: 0..queries };
        match self.lanes.iter_mut().find(|lane| lane.key == key) {
            Some(lane) => lane.waiting.push_back(slice),
            None => self.lanes.push_back(Lane { key, capacity, waiting: [slice].into() }),
        }
    }

    /// The next batch, after dropping every request that is no longer `wanted`.
    pub fn take(&mut self, wanted: impl Fn(&R) -> bool) -> Option<(K, Vec<Slice<R>>)> {
        if std::mem::take(&mut self.front_was_served) {
            self.lanes.rotate_left(1);
        }
        self.lanes.retain_mut(|lane| {
            lane.waiting.retain(|slice| wanted(&slice.request));
            !lane.waiting.is_empty()
        });
        let lane = self.lanes.front_mut()?;
        let batch = (lane.key.clone(), lane.take());
        if lane.waiting.is_empty() {
            self.lanes.pop_front();
        } else {
            self.front_was_served = true;
        }
        Some(batch)
    }

    /// The queries that wait.
    pub fn depth(&self) -> usize {
        self.lanes.iter().flat_map(|lane| &lane.waiting).map(|slice| slice.queries.len()).sum()
    }
}

impl<K, R: Clone> Lane<K, R> {
    fn take(&mut self) -> Vec<Slice<R>> {
        let count = self.waiting.len().min(self.capacity);
        let mut batch: Vec<_> = self.waiting.drain(..count).collect();
        // The shortest choose first, each up to an even part of the room that is left.
        batch.sort_by_key(|slice| slice.queries.len());
        let mut room = self.capacity;
        for (index, Slice { request, queries }) in batch.iter_mut().enumerate() {
            let granted = queries.len().min(room / (count - index));
            let rest = queries.start + granted..queries.end;
            queries.end = rest.start;
            room -= granted;
            if !rest.is_empty() {
                self.waiting.push_back(Slice { request: request.clone(), queries: rest });
            }
        }
        batch
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    type Named = Queue<char, &'static str>;

    fn next(queue: &mut Named) -> Vec<(&'static str, Range<usize>)> {
        let slices = queue.take(|&name| name != "gone").map(|(_, slices)| slices);
        slices.into_iter().flatten().map(|slice| (slice.request, slice.queries)).collect()
    }

    #[test]
    fn a_batch_is_divided_evenly_and_what_one_leaves_goes_to_the_rest() {
        let mut queue = Named::new();
        queue.push('a', 10, "large", 100);
        queue.push('a', 10, "larger", 200);
        queue.push('a', 10, "small", 2);
        assert_eq!(next(&mut queue), [("small", 0..2), ("large", 0..4), ("larger", 0..4)]);
        assert_eq!(next(&mut queue), [("large", 4..9), ("larger", 4..9)]);
        assert_eq!(queue.depth(), 282);
    }

    #[test]
    fn a_new_lane_goes_before_the_one_being_served_and_then_they_alternate() {
        let mut queue = Named::new();
        queue.push('a', 4, "large", 100);
        assert_eq!(next(&mut queue), [("large", 0..4)]);
        queue.push('b', 4, "other", 5);
        assert_eq!(next(&mut queue), [("other", 0..4)]);
        assert_eq!(next(&mut queue), [("large", 4..8)]);
        assert_eq!(next(&mut queue), [("other", 4..5)]);
        assert_eq!(next(&mut queue), [("large", 8..12)]);
    }

    #[test]
    fn more_requests_than_a_batch_holds_go_in_order_of_arrival() {
        let mut queue = Named::new();
        for (name, queries) in [("first", 2), ("second", 1), ("third", 1)] {
            queue.push('a', 1, name, queries);
        }
        let order: Vec<_> = (0..5).flat_map(|_| next(&mut queue)).collect();
        assert_eq!(order, [("first", 0..1), ("second", 0..1), ("third", 0..1), ("first", 1..2)]);
    }

    #[test]
    fn work_for_a_client_that_has_gone_is_dropped_from_every_lane() {
        let mut queue = Named::new();
        queue.push('a', 4, "gone", 9);
        queue.push('b', 4, "here", 1);
        queue.push('c', 4, "gone", 9);
        assert_eq!(next(&mut queue), [("here", 0..1)]);
        assert_eq!(queue.depth(), 0);
    }

    #[test]
    fn every_query_is_served_once_in_its_own_lane_and_within_capacity() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut queue = Queue::new();
        let mut requests = Vec::new();
        while requests.len() < 500 || queue.depth() > 0 {
            if requests.len() < 500 && rng.random_bool(0.4) {
                let (capacity, queries) = (rng.random_range(1..9), rng.random_range(1..30));
                queue.push(capacity, capacity, requests.len(), queries);
                requests.push((capacity, 0..queries));
            } else if let Some((capacity, slices)) = queue.take(|_| true) {
                assert!(slices.iter().map(|slice| slice.queries.len()).sum::<usize>() <= capacity);
                for Slice { request, queries } in slices {
                    let (lane, unserved) = &mut requests[request];
                    assert!(!queries.is_empty());
                    assert_eq!((*lane, unserved.start), (capacity, queries.start));
                    unserved.start = queries.end;
                }
            }
        }
        assert!(requests.iter().all(|(_, unserved)| unserved.start == unserved.end));
    }
}
