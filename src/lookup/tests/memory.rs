//! What a client keeps between lookups, and when it lets go of that.

use super::world::*;
use crate::{
    table::Layout,
    wire::{SERVER_HEADER, VERSIONS_HEADER},
};

#[test]
fn a_newer_version_is_read_as_soon_as_all_hold_it() {
    for layout in [Layout::Classic, Layout::Compact] {
        let mut world = World::new(move |build| build.layout(layout));
        let session = world.session(|_| ());
        assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (4, 4)));
        world.build("b");
        for server in 0..4 {
            assert_eq!((world.value(&session, "k7"), world.requests()), ("7".into(), (0, 4)));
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
