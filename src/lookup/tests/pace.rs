//! A client of a table that changes every second.

use std::time::Duration;

use super::world::*;
use crate::{
    lookup::memory::FRESH,
    store::{Records, Update},
};

const SECOND: Duration = Duration::from_secs(1);

fn world() -> World {
    let replicas = crate::code::Code::new("replica:n=2", &Default::default()).unwrap();
    World::new(move |build| build.code(replicas.clone()).pace(SECOND))
}

/// Publishes a version in which `k7` has this `value`, and has every server load it.
fn put(world: &mut World, value: u64) {
    let row = ["k7".to_owned(), value.to_string(), String::new()];
    world.update(|update| update.put_records(Records::rows(["key", "value", "filler"], [Ok(row)])));
    world.hoard();
}

#[test]
fn a_client_that_keeps_its_connections_takes_one_round_trip_and_is_never_far_behind() {
    let mut world = world();
    let session = world.session(|choices| choices.keep_alive = true);
    put(&mut world, 0);
    world.value(&session, "k7");
    for second in 1..=12 {
        world.now += SECOND;
        put(&mut world, second);
        let start = world.now;
        let value: u64 = world.value(&session, "k7").parse().unwrap();
        assert_eq!(world.now - start, DELAY, "in second {second}");
        assert!(second - value < FRESH.as_secs(), "{value} in second {second}");
    }
}

#[test]
fn after_a_pause_an_answer_stands_only_if_its_version_is_still_the_newest() {
    let mut world = world();
    let session = world.session(|choices| choices.keep_alive = true);
    world.value(&session, "k7");
    world.requests();

    world.now += FRESH;
    assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (2, 2)));
    world.now += FRESH;
    put(&mut world, 1);
    assert_eq!((world.value(&session, "k7"), world.requests()), ("1".into(), (2, 4)));
}

#[test]
fn any_other_client_reads_the_newest_version_at_once() {
    let mut world = world();
    let session = world.session(|_| ());
    world.value(&session, "k7");
    world.requests();
    put(&mut world, 1);
    assert_eq!((world.value(&session, "k7"), world.requests()), ("1".into(), (2, 2)));
}

#[test]
fn a_server_that_spoils_every_discovery_holds_no_lookup_past_the_bound() {
    let mut world = world();
    let session = world.session(|choices| choices.keep_alive = true);
    world.value(&session, "k7");
    put(&mut world, 1);
    world.meddle = Box::new(|turn| {
        if let (0, None, Ok(reply)) = (turn.server, &turn.request.body, &mut turn.outcome) {
            reply.status = 500;
        }
    });
    world.now += FRESH - SECOND;
    assert_eq!(world.value(&session, "k7"), "7");
    world.now += SECOND;
    crate::testing::assert_fails(world.look_up(&session, &["k7"]), "replied 500");
}

#[test]
fn a_version_is_not_read_once_the_discovery_beside_it_shows_it_withdrawn() {
    let mut world = world();
    let session = world.session(|choices| choices.keep_alive = true);
    world.value(&session, "k7");
    // These servers go on answering from the withdrawn version.
    world.update(|update: Update| update.delete(["k7"]).withdraw(true));
    world.hoard();
    world.now += FRESH - SECOND;
    assert!(world.look_up(&session, &["k7"]).unwrap().records[0].is_empty());
}

#[test]
fn what_is_sent_and_when_is_the_same_for_any_key() {
    let traffic = ["k7", "k8", "absent"].map(|key| {
        let mut world = world();
        let session = world.session(|choices| choices.keep_alive = true);
        let start = world.now;
        for second in 0..5 {
            put(&mut world, second);
            world.look_up(&session, &[key]).unwrap();
            world.now += SECOND;
        }
        let sent = world.seen.iter().map(|(server, request)| (*server, request.body.is_some()));
        sent.zip(world.times.iter().map(|&time| time - start)).collect::<Vec<_>>()
    });
    assert!(traffic[0] == traffic[1] && traffic[1] == traffic[2]);
}
