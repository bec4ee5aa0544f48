//! Whatever a server alters, the outcome tells it nothing of the key.

use itertools::{Itertools, iproduct};

use super::world::*;
use crate::{
    lookup::Choices,
    query::Queries,
    table::Layout,
    testing::{assert_fails, code},
};

/// Keys that lie all over the table, and one that it lacks.
const KEYS_ASKED: [&str; 5] = ["k0", "k1", "k777", "k1999", "absent"];

/// From now on, `server` flips one bit in the byte `at` of each of its answers.
pub fn alter(world: &mut World, server: usize, at: usize) {
    world.meddle = Box::new(move |turn| {
        if turn.server == server
            && turn.request.body.is_some()
            && let Ok(reply) = &mut turn.outcome
            && let Some(byte) = reply.body.get_mut(at)
        {
            *byte ^= 1;
        }
    });
}

#[test]
fn any_altered_byte_of_any_part_or_fold_fails_every_key_alike() {
    for (description, order, layout, queries, collude) in [
        ("replica:n=2", 256, Layout::Compact, Queries::Point, 1),
        ("rs:n=5,k=2", 256, Layout::Compact, Queries::Point, 1),
        ("rs:n=4,k=2", 256, Layout::Classic, Queries::Point, 1),
        ("rs:n=4,k=2", 256, Layout::Compact, Queries::Dense, 2),
        ("replica:n=3", 256, Layout::Compact, Queries::Grid, 2),
        ("replica:n=2", 251, Layout::Compact, Queries::Dense, 1),
    ] {
        let mut world =
            World::new(move |build| build.code(code(description, order)).layout(layout));
        let session = world.session(|choices| {
            choices.queries = queries;
            choices.collude = Some(collude);
        });
        world.value(&session, "k0");
        let posts = world.seen.iter().filter(|(_, request)| request.body.is_some());
        let lengths = posts.map(|(server, request)| (*server, request.reply_bytes)).collect_vec();
        for (server, length) in lengths {
            for at in (0..length).step_by(length / 11).chain([length - 1]) {
                alter(&mut world, server, at);
                // Which servers are asked may be drawn afresh, and one that is not spoils nothing.
                let is_refused = |key| loop {
                    world.seen.clear();
                    let outcome = world.look_up(&session, &[key]);
                    if world
                        .seen
                        .iter()
                        .any(|(asked, request)| *asked == server && request.body.is_some())
                    {
                        break outcome.is_err();
                    }
                };
                assert_eq!(
                    KEYS_ASKED.map(is_refused),
                    [true; 5],
                    "{description}: byte {at} of {server}"
                );
            }
        }
    }
}

#[test]
fn a_tolerated_server_that_alters_any_byte_is_named_for_every_key() {
    let mut world = World::new(|build| build);
    for queries in [Queries::Point, Queries::Dense] {
        let session = world.session(|choices| {
            choices.queries = queries;
            choices.tolerate = 1;
        });
        world.meddle = Box::new(|_| ());
        world.value(&session, "k0");
        let length = world.seen.last().unwrap().1.reply_bytes;
        for (server, at) in iproduct!(0..4, (0..length).step_by(length / 7).chain([length - 1])) {
            alter(&mut world, server, at);
            for key in KEYS_ASKED {
                let lookup = world.look_up(&session, &[key]).unwrap();
                let named = lookup.faults.iter().map(|fault| fault.server()).collect_vec();
                assert_eq!(named, [format!("http://localhost:{}", server + 1)]);
                assert_eq!(lookup.records[0].len(), usize::from(key != "absent"));
            }
        }
    }
}

#[test]
fn every_key_asks_every_part_with_the_same_requests() {
    let mut world = World::new(|build| build);
    let session = world.session(|choices| choices.queries = Queries::Point);
    assert_eq!(world.look_up(&session, &["k0"]).unwrap().manifest.parts(), 2);
    let view = |key| {
        world.requests();
        world.look_up(&session, &[key]).unwrap();
        let blind = |(_, request): &(_, crate::transport::Request)| {
            (request.url.to_string(), request.body.as_ref().unwrap().1.len())
        };
        world.seen.iter().map(blind).collect_vec()
    };
    let views = KEYS_ASKED.map(view);
    assert!(views.iter().all_equal() && views[0].iter().all(|(url, _)| url.contains("parts=0-1")));
}

#[test]
fn a_liar_that_claims_anothers_share_is_tolerated_among_just_enough_servers() {
    let mut world = World::new(|build| build.code(code("rs:n=6,k=2", 256)));
    world.keep_servers(4);
    world.meddle = Box::new(|turn| {
        let (3, Ok(reply)) = (turn.server, &mut turn.outcome) else { return };
        let claim = String::from_utf8_lossy(&reply.body).replace(r#""server":3"#, r#""server":0"#);
        reply.headers.retain(|(name, _)| name != crate::wire::SERVER_HEADER);
        if turn.request.body.is_none() {
            reply.body = claim.into();
        }
    });
    let session = world.session(|choices| choices.tolerate = 1);
    assert_eq!(world.value(&session, "k1"), "1");
}

#[test]
fn t_is_the_tables_own_unless_the_user_rules_it_out_and_no_server_can_lower_it() {
    let mut world = World::new(|build| build.code(code("rs:n=6,k=2", 256)).collude(2));
    world.keep_servers(5);
    let t = |world: &mut World, choose: fn(&mut Choices)| {
        let lookup = world.look_up(&world.session(choose), &["k1"]).ok()?;
        Some((lookup.stats.collude, lookup.unmet_collude))
    };
    assert_eq!(t(&mut world, |_| ()), Some((2, None)));
    assert_eq!(t(&mut world, |choices| choices.collude = Some(1)), Some((1, None)));
    assert_eq!(t(&mut world, |choices| choices.queries = Queries::Point), Some((1, Some(2))));
    assert_eq!(t(&mut world, |choices| choices.tolerate = 2), Some((1, Some(2))));

    world.meddle = Box::new(|turn| {
        if let (0, Ok(reply)) = (turn.server, &mut turn.outcome) {
            reply.status = 500;
        }
    });
    assert_eq!(t(&mut world, |choices| choices.tolerate = 1), Some((2, None)));
    world.meddle = Box::new(|turn| {
        if let (None, Ok(reply)) = (&turn.request.body, &mut turn.outcome) {
            let text = String::from_utf8_lossy(&reply.body);
            reply.body = text.replace(r#""body_bytes":16777216"#, r#""body_bytes":1"#).into();
        }
    });
    assert_eq!(t(&mut world, |_| ()), None);
    world.meddle = Box::new(|_| ());
    world.keep_servers(3);
    assert_eq!(t(&mut world, |_| ()), Some((1, Some(2))));
}

/// A table that is shaped for t = 2, on too few servers to give more than t = 1.
fn short_of_servers() -> World {
    let mut world = World::new(|build| build.code(code("rs:n=6,k=2", 256)).collude(2));
    world.keep_servers(3);
    world
}

#[test]
fn an_error_tells_of_a_lower_t_in_an_attempt_that_was_thrown_away() {
    let mut world = short_of_servers();
    // The queries get 409, so the lookup begins again, and then discovery gets 500.
    let mut has_queried = false;
    world.meddle = Box::new(move |turn| {
        let Ok(reply) = &mut turn.outcome else { return };
        if turn.request.body.is_some() {
            has_queried = true;
            reply.status = 409;
        } else if has_queried {
            reply.status = 500;
        }
    });

    let lookup = world.look_up(&world.session(|_| ()), &["k1"]);
    assert_fails(lookup.clone(), "replied 500");
    assert_fails(lookup, "at t = 1, though the table is shaped for t = 2");
}

#[test]
fn a_result_tells_of_a_lower_t_in_an_attempt_that_was_thrown_away() {
    let mut world = short_of_servers();
    let session = world.session(|_| ());
    world.value(&session, "k1");

    // Three replicas can give t = 2, but the next lookup first asks under the version that it remembers.
    let mut replicas = World::new(|build| build.code(code("replica:n=3", 256)).collude(2));
    world.swap(&mut replicas);
    let begun_again = world.look_up(&session, &["k1"]).unwrap();
    assert_eq!(begun_again.stats.collude, 1);
    assert_eq!(begun_again.unmet_collude, Some(2));

    let next = world.look_up(&session, &["k1"]).unwrap();
    assert_eq!(next.manifest.version(), begun_again.manifest.version());
    assert_eq!(next.stats.collude, 2);
    assert_eq!(next.unmet_collude, None);
}
