//! The batcher's queue and costs: clients get fair shares, and every query is served once.

use std::{net::IpAddr, ops::Range};

use pirx::{
    field::{Coefficients, Field, Form},
    internal::query::{Encoding, Extent},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    backlog::Backlog,
    queue::{Queue, Readiness, Slice},
    *,
};

/// A queue in which a product is a number of stripes and a part, and a request's work is its number.
struct Case {
    queue: Queue<(usize, usize), u64>,
    requests: u64,
}

fn client(number: u8) -> Client {
    IpAddr::from([127, 0, 0, number]).into()
}

fn shape(stripes: usize) -> Cut {
    Form::new(Coefficients::Bits, stripes).into()
}

impl Case {
    fn new() -> Self {
        Self { queue: Queue::new(), requests: 0 }
    }

    fn push_parts(&mut self, from: u8, stripes: usize, queries: usize, parts: usize) -> u64 {
        self.requests += 1;
        let number = self.requests;
        let order = Order { client: client(from), number, shape: shape(stripes) };
        for part in 0..parts {
            self.queue.push(
                order,
                (stripes, part),
                Capacity { batch: 12, own: 12 },
                number,
                queries,
            );
        }
        number
    }

    fn push(&mut self, from: u8, stripes: usize, queries: usize) -> u64 {
        self.push_parts(from, stripes, queries, 1)
    }

    fn next(&mut self) -> Vec<(u64, Range<usize>)> {
        let slices =
            self.queue.take(|_| Readiness::Ready).into_iter().flat_map(|(_, slices)| slices);
        slices.map(|slice| (slice.work, slice.queries)).collect()
    }

    /// The batches that go before the one with this request.
    fn wait_of(&mut self, request: u64) -> usize {
        (0..1000).find(|_| self.next().iter().any(|slice| slice.0 == request)).unwrap()
    }
}

#[test]
fn a_batch_is_divided_evenly_among_clients_and_then_among_their_requests() {
    let mut case = Case::new();
    for (from, queries) in [(1, 100), (1, 200), (1, 1), (2, 100)] {
        case.push(from, 1, queries);
    }
    assert_eq!(case.next(), [(4, 0..5), (3, 0..1), (1, 0..3), (2, 0..3)]);
    assert_eq!(case.queue.depth(), 389);
}

#[test]
fn a_polite_client_is_next_whatever_a_greedy_one_sends() {
    for (stripes, queries) in [(2..102, 1), (1..2, 1), (1..9, 500)] {
        let mut case = Case::new();
        for stripes in stripes.cycle().take(500) {
            case.push(1, stripes, queries);
        }
        for stripes in [1, 3, 200] {
            case.next();
            let polite = case.push(2, stripes, 1);
            assert_eq!(case.wait_of(polite), 0);
        }
    }
}

#[test]
fn the_parts_of_a_request_are_one_turn() {
    let mut case = Case::new();
    case.push(1, 2, 100);
    case.next();
    case.push_parts(2, 1, 1, 3);
    assert_eq!([(); 5].map(|()| case.next()[0].0), [2, 2, 2, 1, 1]);
}

#[test]
fn odd_shapes_starve_neither_plain_nor_common_ones_of_their_own_client() {
    let mut case = Case::new();
    for _ in 0..5 {
        case.push(1, 500, 1);
    }
    case.next();
    let odd = (2..102).map(|stripes| case.push(1, stripes, 1)).last().unwrap();
    for stripes in [1, 500, 1, 1, 500] {
        case.next();
        let request = case.push(1, stripes, 1);
        assert!(case.wait_of(request) <= 2, "{stripes} stripes");
    }
    assert!(case.wait_of(odd) < 100);
}

#[test]
fn work_for_a_client_that_has_gone_is_dropped() {
    let mut case = Case::new();
    for stripes in 1..=3 {
        case.push(1, stripes, 9);
    }
    let readiness =
        |&number: &u64| if number == 2 { Readiness::Ready } else { Readiness::Unwanted };
    assert_eq!(case.queue.take(readiness).unwrap().1[0].work, 2);
    assert_eq!(case.queue.depth(), 0);
}

#[test]
fn every_query_is_served_once_in_its_own_product_and_within_capacity() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut case = Case::new();
    let mut requests = Vec::new();
    while requests.len() < 500 || case.queue.depth() > 0 {
        if requests.len() < 500 && rng.random_bool(0.7) {
            let stripes = rng.random_range(1..5);
            let queries = rng.random_range(1..30);
            case.push(rng.random_range(0..20), stripes, queries);
            requests.push((stripes, 0..queries));
        } else if let Some(((stripes, _), slices)) = case.queue.take(|_| Readiness::Ready) {
            assert!(slices.iter().map(|slice| slice.queries.len()).sum::<usize>() <= 12);
            for Slice { work, queries } in slices {
                let (own, unserved) = &mut requests[work as usize - 1];
                assert!(!queries.is_empty());
                assert_eq!((*own, unserved.start), (stripes, queries.start));
                unserved.start = queries.end;
            }
        }
    }
    assert!(requests.iter().all(|(_, unserved)| unserved.start == unserved.end));
}

#[test]
fn only_those_who_make_the_wait_long_are_told_of_it() {
    let mut backlog = Backlog::default();
    (0..35).for_each(|_| backlog.enter(client(1), shape(1), 10));
    assert_eq!([1, 2].map(|from| backlog.turns_for(client(from), shape(1))), [4, 2]);
    (2..52).for_each(|stripes| backlog.enter(client(3), shape(stripes), 10));
    assert_eq!([60, 1].map(|stripes| backlog.turns_for(client(3), shape(stripes))), [55, 2]);
    (2..52).for_each(|stripes| backlog.leave(client(3), shape(stripes)));
    assert_eq!(backlog.turns_for(client(3), shape(60)), 2);
}

#[test]
fn a_request_whose_keys_are_slow_to_expand_takes_only_its_own_part_of_any_batch() {
    let mut case = Case::new();
    case.push(1, 1, 1);
    let order = Order { client: client(2), number: 9, shape: shape(1) };
    case.queue.push(order, (1, 0), Capacity { batch: 12, own: 2 }, 9, 100);
    assert_eq!([case.next(), case.next()].concat(), [(1, 0..1), (9, 0..1), (9, 1..3)]);
}

#[test]
fn narrow_pieces_and_many_keys_cost_more_on_a_large_share() {
    let cost = |words, coefficients, stripes, fold, kind| {
        let parts = [Extent { words, symbols: 1, row_bytes: 384 }; 2];
        let encoding = Encoding { form: Form::new(coefficients, stripes), fold, kind };
        Cost::of(encoding, &Field::default(), &parts).total
    };
    let large = 312_000;
    let bits = Coefficients::Bits;
    let point = Kind::Point { terms: 1 };
    assert_eq!(cost(large, bits, 1, 1, point), 1);
    assert_eq!(cost(large, Coefficients::Field, 1, 64, Kind::Dense), 4);
    assert_eq!(cost(large, bits, 1, 1, Kind::Buckets { buckets: 100 }), 16);
    assert_eq!(cost(large, bits, 12, 1, Kind::Dense), 12);
    assert_eq!(cost(large, bits, 576, 1024, Kind::Dense), 576);
    assert!(cost(large, bits, 1, 1024, Kind::Point { terms: 500_000 }) > 1000);
    assert_eq!(cost(30, bits, 1024, 1, Kind::Dense), 1);
}

#[test]
fn many_requests_whose_keys_are_slow_to_expand_fill_a_batch_sooner() {
    let mut case = Case::new();
    for number in 0..10 {
        let order = Order { client: client(1), number, shape: shape(1) };
        case.queue.push(order, (1, 0), Capacity { batch: 12, own: 3 }, number, 1);
    }
    assert_eq!(case.next().len(), 3);
}

#[test]
fn a_paused_batch_goes_on_alone_in_the_turn_of_any_of_its_clients() {
    let mut case = Case::new();
    for stripes in 3..50 {
        case.push(1, stripes, 1);
    }
    let member = |from, number| (Order { client: client(from), number, shape: shape(2) }, number);
    case.queue.push_paused(&(2, 0), [member(1, 100), member(2, 200)]);
    let same_product = case.push(3, 2, 1);
    assert_eq!(case.queue.depth(), 48);
    case.next();
    assert_eq!(case.next(), [(100, 0..1), (200, 0..1)]);
    assert_eq!(case.next(), [(same_product, 0..1)]);
}

#[test]
fn a_batch_that_pauses_has_had_its_turn() {
    let mut case = Case::new();
    let number = case.push(1, 2, 1);
    case.next();
    let polite = case.push(2, 1, 1);
    let order = Order { client: client(1), number, shape: shape(2) };
    case.queue.push_paused(&(2, 0), [(order, number)]);
    assert_eq!([case.next()[0].0, case.next()[0].0], [polite, number]);
}

#[test]
fn held_work_is_passed_over_until_it_is_ready() {
    let mut case = Case::new();
    let number = case.push(1, 2, 5);
    assert!(case.queue.take(|_| Readiness::Held).is_none());
    assert_eq!(case.queue.depth(), 5);
    assert_eq!(case.next(), [(number, 0..5)]);
}
