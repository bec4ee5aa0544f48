//! Lookups in a table of rules, which need its side file first.

use std::time::Duration;

use itertools::Itertools;

use super::world::*;
use crate::{
    ErrorKind,
    query::Queries,
    table::Match,
    testing::assert_fails_as,
    transport::{Reply, Request},
};

/// A rule itself, a name below one, an uncovered name, and two malformed keys.
const KEYS_ASKED: [&str; 5] = ["k0", "www.k1999", "absent.test", "no..name", ""];

fn world() -> World {
    World::matching(Some(Match::Domain), |build| build)
}

fn is_for_side_file(request: &Request) -> bool {
    request.url.path().contains("/files/")
}

/// The servers that were asked for a side file since the last call.
fn asked_for_side_files(world: &mut World) -> Vec<usize> {
    let seen = std::mem::take(&mut world.seen).into_iter();
    seen.filter(|(_, request)| is_for_side_file(request)).map(|(server, _)| server).collect()
}

/// Lets `spoil` change the reply and the delay of the first `count` requests for a side file.
fn spoil_side_files(world: &mut World, mut count: usize, spoil: fn(&mut Reply, &mut Duration)) {
    world.meddle = Box::new(move |turn| {
        if count > 0
            && is_for_side_file(turn.request)
            && let Ok(reply) = &mut turn.outcome
        {
            count -= 1;
            spoil(reply, &mut turn.delay);
        }
    });
}

#[test]
fn covered_uncovered_and_malformed_keys_make_the_same_traffic() {
    let mut world = world();
    world.update(|update| update.delete(["k5"]));
    world.reload_all();
    for queries in Queries::KINDS {
        let views = KEYS_ASKED.map(|key| {
            let session = world.session(|choices| choices.queries = queries);
            let lookup = world.look_up(&session, &[key]).unwrap();
            let blind = |(_, request): (_, Request)| {
                let length = request.body.map(|(_, body)| body.len());
                (request.url.path().to_owned(), request.url.query().map(String::from), length)
            };
            let traffic = world.seen.drain(..).map(blind).collect_vec();
            ((lookup.records[0].len(), lookup.malformed.len()), traffic)
        });
        assert!(views.iter().map(|(_, traffic)| traffic).all_equal(), "{queries}");
        assert_eq!(views.map(|(found, _)| found), [(1, 0), (1, 0), (0, 0), (0, 1), (0, 1)]);
    }
}

#[test]
fn an_altered_side_file_fails_every_key_before_any_query() {
    let mut world = world();
    spoil_side_files(&mut world, usize::MAX, |reply, _| *reply.body.last_mut().unwrap() ^= 1);
    for key in KEYS_ASKED {
        let session = world.session(|_| ());
        assert_fails_as(
            world.look_up(&session, &[key]),
            ErrorKind::Server,
            "a side file that does not match",
        );
        assert_eq!(world.requests(), (5, 0));
    }
}

#[test]
fn a_server_that_alters_or_holds_back_a_side_file_is_tolerated() {
    let mut world = world();
    spoil_side_files(&mut world, 1, |reply, _| reply.body[20] ^= 1);
    let lookup = world.look_up(&world.session(|choices| choices.tolerate = 1), &["k7"]).unwrap();
    let liar = format!("http://localhost:{}", asked_for_side_files(&mut world)[0] + 1);
    assert_eq!((lookup.records[0].len(), lookup.faults[0].server()), (1, &*liar));

    spoil_side_files(&mut world, 1, |_, delay| *delay = Duration::from_secs(3600));
    let lookup = world.look_up(&world.session(|choices| choices.tolerate = 1), &["k7"]).unwrap();
    assert!(lookup.records[0].len() == 1 && lookup.stats.elapsed < Duration::from_secs(2));
}

#[test]
fn a_side_file_comes_from_any_one_server_and_is_kept_while_its_base_stands() {
    let mut world = world();
    let firsts = (0..60).flat_map(|_| {
        world.value(&world.session(|_| ()), "k1");
        asked_for_side_files(&mut world)
    });
    let firsts = firsts.collect_vec();
    assert_eq!((firsts.len(), firsts.iter().unique().count()), (60, 4));

    let session = world.session(|_| ());
    assert!(world.look_up(&session, &["k1"]).unwrap().stats.side_bytes > 0);
    world.update(|update| update.delete(["k1"]));
    world.reload_all();
    let lookup = world.look_up(&session, &["k1"]).unwrap();
    assert_eq!((lookup.records[0].len(), lookup.stats.side_bytes), (0, 0));
    world.build(&"long".repeat(9));
    world.reload_all();
    assert!(world.look_up(&session, &["k1"]).unwrap().stats.side_bytes > 0);
}
