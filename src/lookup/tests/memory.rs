//! What a client keeps between lookups, and when it lets go of that.

use super::world::*;
use crate::{
    table::Layout,
    transport::Failure,
    wire::{SERVER_HEADER, VERSIONS_HEADER},
};

#[test]
fn a_newer_version_is_read_as_soon_as_all_hold_it() {
    for layout in [Layout::Classic, Layout::Compact] {
        let mut world = World::new(move |build| build.layout(layout));
        let session = world.session(|_| ());
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (4, 4)));
        world.build("b");
        // Only the first sight of the new version takes a discovery, to read its manifest.
        for (server, descriptions) in [0, 4 + 1, 0, 0].into_iter().enumerate() {
            assert_eq!(world.value(&session, "k7"), "7");
            assert_eq!(world.requests(), (descriptions, 4));
            world.reload(server);
        }
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7b".into(), (4, 8)));
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7b".into(), (0, 4)));
    }
}

#[test]
fn a_version_that_has_gone_is_let_go() {
    let mut world = World::new(|build| build);
    let session = world.session(|_| ());
    world.value(&session, "k7");
    world.build("b");
    world.build("c");
    world.reload_all();
    assert_eq!(world.value(&session, "k7"), "7c");
}

#[test]
fn a_lookup_begins_again_twice_for_a_refused_version_and_never_for_another_failure() {
    for (status, attempts) in [(409, 3), (404, 1), (500, 1)] {
        let mut world = World::new(|build| build);
        world.meddle = Box::new(move |turn| {
            if let (0, Some(_), Ok(reply)) = (turn.server, &turn.request.body, &mut turn.outcome) {
                reply.status = status;
            }
        });
        let lookup = world.look_up(&world.session(|_| ()), &["k7"]);
        crate::testing::assert_fails(lookup, &format!("replied {status}"));
        assert_eq!(world.requests(), (4 * attempts, 4 * attempts));
    }
}

#[test]
fn a_lookup_begins_again_whether_or_not_its_first_answers_were_right() {
    for lies in [false, true] {
        let mut world = World::new(|build| build);
        let session = world.session(|_| ());
        world.value(&session, "k7");
        world.build("b");
        world.reload_all();
        world.meddle = Box::new(move |turn| {
            let is_old = turn.request.url.as_str().contains("version=1-");
            turn.outcome
                .iter_mut()
                .for_each(|reply| reply.body[0] ^= u8::from(lies && is_old && turn.server == 0));
        });
        world.requests();
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7b".into(), (4, 8)));
    }
}

#[test]
fn a_failure_to_authenticate_changes_nothing_that_is_sent_next() {
    let mut world = World::new(|build| build);
    let session = world.session(|_| ());
    world.value(&session, "k7");
    world.meddle = Box::new(|turn| {
        turn.outcome.iter_mut().for_each(|reply| reply.body[0] ^= u8::from(turn.server == 0));
    });
    world.look_up(&session, &["k7"]).unwrap_err();
    world.meddle = Box::new(|_| ());
    world.requests();
    assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (0, 4)));
}

#[test]
fn servers_that_do_not_say_what_they_hold_are_asked_each_time() {
    let mut world = World::new(|build| build.layout(Layout::Classic));
    world.meddle = Box::new(|turn| {
        let headers = &mut turn.outcome.as_mut().ok().unwrap().headers;
        headers.retain(|(name, _)| {
            turn.server > 0 || ![VERSIONS_HEADER, SERVER_HEADER].contains(&&**name)
        });
    });
    let session = world.session(|_| ());
    for _ in 0..3 {
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (4, 4)));
    }
}

#[test]
fn a_laggard_is_named_if_it_can_be_spared_and_a_newer_version_is_told_of_if_not() {
    let mut world = World::new(|build| build);
    let sessions = [0, 1].map(|tolerate| world.session(|choices| choices.tolerate = tolerate));
    for session in &sessions {
        world.value(session, "k7");
    }
    world.build("b");
    for server in 0..3 {
        world.reload(server);
    }
    let fresh = [0, 1].map(|tolerate| world.session(|choices| choices.tolerate = tolerate));
    for [strict, tolerant] in [sessions, fresh] {
        let old = world.look_up(&strict, &["k7"]).unwrap();
        let new = world.look_up(&tolerant, &["k7"]).unwrap();
        assert_eq!(
            (old.manifest.sequence(), old.newer.as_deref()),
            (1, Some(new.manifest.version()))
        );
        assert_eq!((new.records[0][0].get("value"), new.newer), (Some("7b"), None));
        assert!(new.faults[0].to_string().starts_with("http://localhost:4 lacks version 2-"));
    }
}

#[test]
fn a_server_that_has_moved_is_found_again_before_it_gets_a_query() {
    let mut world = World::new(|build| build);
    let sockets = |turn: &mut Turn, last: u8| {
        let now = ([127, 0, 0, if turn.server == 3 { last } else { turn.server as u8 }], 80).into();
        turn.outcome.iter_mut().for_each(|reply| reply.peer = Some(now));
        if turn.request.body.is_some() && turn.request.peer != Some(now) {
            turn.outcome = Err(Failure::unreachable("gone"));
        }
    };
    let session = world.session(|_| ());
    for last in [3, 4] {
        world.meddle = Box::new(move |turn| sockets(turn, last));
        assert_eq!(world.value(&session, "k7"), "7");
    }
    world.meddle = Box::new(move |turn| sockets(turn, 0));
    crate::testing::assert_fails(world.look_up(&session, &["k7"]), "lead to the same socket");
}

#[test]
fn a_tolerated_server_cannot_make_a_lookup_impossible_by_its_terms() {
    let mut world = World::new(|build| build);
    world.meddle = Box::new(|turn| {
        if let (1, None, Ok(reply)) = (turn.server, &turn.request.body, &mut turn.outcome) {
            reply.body = String::from_utf8_lossy(&reply.body)
                .replace("\"point\"", "\"\"")
                .replace(":16777216", ":1")
                .into();
        }
    });
    let lookup = world.look_up(&world.session(|choices| choices.tolerate = 1), &["k7"]).unwrap();
    assert_eq!((lookup.records[0].len(), lookup.faults[0].server()), (1, "http://localhost:2"));
}
