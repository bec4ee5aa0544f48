//! A client that keeps its connections: merging, and the memory of faults.

use std::{sync::Arc, time::Duration};

use itertools::Itertools;

use super::world::*;
use crate::{
    ErrorKind, Hint,
    lookup::{
        Session,
        memory::ABSENCE,
        merge::{IN_FLIGHT, MOST_KEYS},
    },
    testing::assert_advises,
    transport::Failure,
};

const MILLISECOND: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_secs(3600);

/// `count` callers, `gap` apart, each of one key that begins with `prefix`.
fn callers(prefix: &str, count: u32, gap: Duration) -> Vec<Caller> {
    (0..count)
        .map(|i| Caller { keys: vec![format!("{prefix}{i}")], arrives: i * gap, leaves: None })
        .collect()
}

/// A client that has the manifest already.
fn warm(world: &mut World, tolerate: usize) -> Arc<Session> {
    let session = world.session(|choices| {
        choices.keep_alive = true;
        choices.tolerate = tolerate;
    });
    world.crowd(&session, &callers("k", 1, DELAY), Duration::ZERO);
    world.seen.clear();
    world.times.clear();
    session
}

fn exchanges(world: &World) -> usize {
    world.seen.iter().filter(|(server, request)| *server == 0 && request.body.is_some()).count()
}

#[test]
fn the_first_few_go_at_once_and_the_rest_in_growing_groups() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 0);
    let served = world.crowd(&session, &callers("k", 40, DELAY / 50), Duration::ZERO);
    // Of 2, 3, 5, 7 and 11 keys, and then the last 8 once replies have made room.
    assert_eq!(exchanges(&world), IN_FLIGHT + 6);
    for (number, (lookup, wait)) in served.into_iter().map(Option::unwrap).enumerate() {
        assert_eq!(lookup.unwrap().records[0][0].get("value"), Some(&*number.to_string()));
        assert!(if number < IN_FLIGHT { wait == DELAY } else { wait < 2 * DELAY });
    }
}

#[test]
fn servers_see_the_same_at_the_same_times_whatever_is_found_and_however_long_that_takes() {
    let views = [("k", 37 * MILLISECOND), ("absent", MILLISECOND)].map(|(prefix, decoding)| {
        let mut world = World::new(|build| build);
        let session = warm(&mut world, 0);
        let start = world.now;
        let served = world.crowd(&session, &callers(prefix, 60, MILLISECOND), decoding);
        assert!(
            served
                .into_iter()
                .all(|one| one.unwrap().0.unwrap().records[0].is_empty() == (prefix != "k"))
        );
        let seen = world.seen.iter().zip(&world.times).map(|((server, request), &time)| {
            (
                *server,
                time - start,
                request.body.as_ref().map(|(_, body)| body.len()),
                request.reply_bytes,
            )
        });
        seen.collect_vec()
    });
    assert!(views[0] == views[1] && views[0].len() > 4 * IN_FLIGHT);
}

#[test]
fn one_who_leaves_harms_no_other_and_a_long_list_keeps_nobody_waiting() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 0);
    let mut crowd = callers("k", 9, DELAY / 20);
    crowd[0].leaves = Some(DELAY / 2);
    crowd[4].leaves = Some(crowd[5].arrives);
    crowd[6].keys.clear();
    crowd[7].keys = vec!["k7".into(); MOST_KEYS + 1];
    let served = world.crowd(&session, &crowd, Duration::ZERO);
    let found = |number: usize| {
        served[number].as_ref().map(|(lookup, _)| lookup.as_ref().unwrap().records.concat().len())
    };
    assert_eq!([4, 5, 6, 7, 8].map(found), [None, Some(1), Some(0), Some(MOST_KEYS + 1), Some(1)]);
    assert_eq!(served[7].as_ref().unwrap().1, DELAY);
}

#[test]
fn a_failure_reaches_each_caller_and_frees_its_seat() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 0);
    world.meddle = Box::new(|turn| turn.delay = HOUR);
    for one in world.crowd(&session, &callers("k", 9, MILLISECOND), Duration::ZERO) {
        assert_advises(one.unwrap().0, ErrorKind::Server, Hint::Timeout, "gave no reply");
    }
}

#[test]
fn a_hung_server_is_waited_for_once_in_a_while_and_used_again_when_it_is_back() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 1);
    world.meddle = Box::new(|turn| turn.delay = if turn.server == 2 { HOUR } else { DELAY });
    let served = world.crowd(&session, &callers("k", 10, 3 * ABSENCE / 20), Duration::ZERO);
    let (lookups, waits): (Vec<_>, Vec<_>) = served.into_iter().flatten().unzip();
    assert!(lookups.into_iter().all(|lookup| lookup.unwrap().faults.len() == 1));
    assert_eq!(waits.iter().positions(|&wait| wait > DELAY).collect_vec(), [0, 8]);

    world.meddle = Box::new(|_| ());
    world.now += ABSENCE;
    let served = world.crowd(&session, &callers("k", 30, MILLISECOND), Duration::ZERO);
    assert_eq!(served[29].clone().unwrap().0.unwrap().faults, []);
}

#[test]
fn a_server_that_is_remembered_as_down_is_asked_as_soon_as_it_is_needed() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 1);
    for down in [1, 2, 1] {
        world.meddle = Box::new(move |turn| {
            if turn.server == down {
                turn.outcome = Err(Failure::unreachable("refused"));
            }
        });
        let lookup = world
            .crowd(&session, &callers("k", 1, DELAY), Duration::ZERO)
            .remove(0)
            .unwrap()
            .0
            .unwrap();
        assert_eq!(lookup.faults[0].server(), format!("http://localhost:{}", down + 1));
    }
}

#[test]
fn a_liar_is_not_remembered() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 1);
    world.meddle = Box::new(|turn| {
        if let (0, Some(_), Ok(reply)) = (turn.server, &turn.request.body, &mut turn.outcome) {
            reply.body[0] ^= 1;
        }
    });
    let served = world.crowd(&session, &callers("k", 3, 2 * DELAY), Duration::ZERO);
    assert!(served.into_iter().all(|one| one.unwrap().0.unwrap().records[0].len() == 1));
    assert_eq!(world.requests(), (0, 3 * 4));
}

#[test]
fn an_update_is_followed_though_a_server_is_remembered_as_down() {
    let mut world = World::new(|build| build);
    let session = warm(&mut world, 1);
    world.meddle = Box::new(|turn| turn.delay = if turn.server == 3 { HOUR } else { DELAY });
    assert_eq!(world.value(&session, "k1"), "1");
    world.build("new");
    for (server, value) in ["1", "1", "1new"].into_iter().enumerate() {
        world.requests();
        world.reload(server);
        // Each server's news takes one discovery, since too few list the version for it to be believed.
        for discovers in [true, false] {
            assert_eq!(world.value(&session, "k1"), value);
            assert_eq!(world.requests().0 > 0, discovers);
        }
    }
}
