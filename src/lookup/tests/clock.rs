//! Time-outs, waits and dead servers.

use std::time::Duration;

use super::world::*;
use crate::{
    ErrorKind, Hint,
    testing::{assert_advises, assert_fails_as},
    transport::{Failure, TlsMistake},
};

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn a_first_lookup_takes_two_round_trips_and_a_later_one_takes_one() {
    let mut world = World::new(|build| build);
    let session = world.session(|_| ());
    for trips in [2, 1, 1] {
        assert_eq!(world.look_up(&session, &["k1"]).unwrap().stats.elapsed, trips * DELAY);
    }
}

#[test]
fn a_silent_server_is_given_up_at_the_timeout() {
    let mut world = World::new(|build| build);
    world.meddle = Box::new(|turn| turn.delay = if turn.server == 2 { HOUR } else { DELAY });
    let session = world.session(|_| ());
    let start = world.now;
    assert_advises(
        world.look_up(&session, &["k1"]),
        ErrorKind::Server,
        Hint::Timeout,
        "localhost:3 gave no reply in 30s",
    );
    assert_eq!(world.now - start, Duration::from_secs(30));
}

#[test]
fn a_server_that_can_be_done_without_gets_only_a_grace_period() {
    let mut world = World::new(|build| build);
    let session = world.session(|choices| choices.tolerate = 1);
    for (milliseconds, faults) in [(1200, 0), (1400, 1)] {
        world.meddle = Box::new(move |turn| {
            if turn.server == 0 && turn.request.body.is_some() {
                turn.delay = Duration::from_millis(milliseconds);
            }
        });
        let lookup = world.look_up(&session, &["k1"]).unwrap();
        assert_eq!((lookup.records[0].len(), lookup.faults.len()), (1, faults));
        assert!(lookup.stats.elapsed < Duration::from_millis(1320));
    }
}

#[test]
fn a_busy_server_is_asked_again_when_it_says_until_the_timeout() {
    for (wait, refusals, is_answered) in [(7, 4, true), (7, 5, false), (31, 1, false)] {
        let mut world = World::new(|build| build);
        let mut left = refusals;
        world.meddle = Box::new(move |turn| {
            if let (1, Some(_), Ok(reply), 1..) =
                (turn.server, &turn.request.body, &mut turn.outcome, left)
            {
                left -= 1;
                reply.status = 503;
                reply.headers.push(("retry-after".into(), wait.to_string()));
            }
        });
        let session = world.session(|_| ());
        let start = world.now;
        assert_eq!(world.look_up(&session, &["k1"]).is_ok(), is_answered);
        assert_eq!((world.now - start).as_secs(), wait * (refusals - u64::from(!is_answered)));
    }
}

#[test]
fn a_restarting_server_gets_the_same_bytes_again_for_a_while() {
    for (failures, is_answered) in [(5, true), (50, false)] {
        let mut world = World::new(|build| build);
        let mut left = failures;
        world.meddle = Box::new(move |turn| {
            if let (1, Some(_), 1..) = (turn.server, &turn.request.body, left) {
                let failure = [Failure::unreachable, Failure::broke_off][left % 2];
                left -= 1;
                turn.outcome = Err(failure("reset"));
            }
        });
        let session = world.session(|_| ());
        let start = world.now;
        assert_eq!(world.look_up(&session, &["k1"]).is_ok(), is_answered);
        let sent = world.seen.iter().filter(|(server, _)| *server == 1);
        let bodies: Vec<_> = sent.filter_map(|(_, request)| request.body.clone()).collect();
        assert!((6..16).contains(&bodies.len()) && bodies.iter().all(|body| *body == bodies[0]));
        assert!(world.now - start < Duration::from_millis(5100));
    }
}

#[test]
fn a_mistake_with_tls_is_not_tried_again_and_gives_its_hint() {
    let mut world = World::new(|build| build);
    world.meddle = Box::new(|turn| {
        let mistake = Some(TlsMistake::UnknownAuthority);
        turn.outcome = Err(Failure::unreachable("untrusted").with_mistake(mistake));
    });
    let session = world.session(|_| ());
    assert_advises(
        world.look_up(&session, &["k1"]),
        ErrorKind::Server,
        Hint::Ca,
        "4 servers failed",
    );
    assert_eq!(world.requests(), (4, 0));
}

#[test]
fn a_server_that_was_down_is_asked_again_by_the_next_lookup() {
    let mut world = World::new(|build| build);
    let session = world.session(|choices| choices.tolerate = 1);
    world.meddle = Box::new(|turn| {
        if turn.server == 3 {
            turn.outcome = Err(Failure::unreachable("refused"));
        }
    });
    let lookup = world.look_up(&session, &["k1"]).unwrap();
    assert!(
        lookup.stats.elapsed <= 18 * DELAY,
        "one that can be done without is hardly waited for"
    );
    let faults = lookup.faults;
    assert_eq!(faults[0].to_string(), "http://localhost:4 is unreachable: refused");
    world.meddle = Box::new(|_| ());
    assert_eq!(world.look_up(&session, &["k1"]).unwrap().faults, []);
}

#[test]
fn one_reset_costs_no_tolerance_of_a_liar() {
    let mut world = World::new(|build| build);
    let mut is_first = true;
    world.meddle =
        Box::new(move |turn| match (turn.server, &turn.request.body, &mut turn.outcome) {
            (0, Some(_), Ok(reply)) => reply.body[0] ^= 1,
            (1, Some(_), outcome) if std::mem::take(&mut is_first) => {
                *outcome = Err(Failure::broke_off("reset"))
            }
            _ => {}
        });
    let session = world.session(|choices| choices.tolerate = 1);
    assert_eq!(world.value(&session, "k1"), "1");
}

#[test]
fn two_names_for_one_socket_get_no_two_shares() {
    let mut world = World::new(|build| build);
    world.meddle = Box::new(|turn| {
        turn.outcome.iter_mut().for_each(|reply| reply.peer = "127.0.0.1:9".parse().ok());
    });
    let session = world.session(|choices| choices.tolerate = 1);
    assert_fails_as(world.look_up(&session, &["k1"]), ErrorKind::Server, "the same socket");
    assert_eq!(world.requests().1, 0);
}
