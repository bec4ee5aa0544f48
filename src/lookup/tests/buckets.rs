//! Many keys in one pass.

use std::sync::{Arc, Mutex};

use itertools::{Itertools, iproduct};
use serde_json::Value;

use super::world::*;
use crate::{
    lookup::{Lookup, ProgressCallback},
    query::Queries,
    table::Layout,
    testing::code,
};

/// Lists of one length that a careless client would treat differently.
fn lists(length: usize) -> [Vec<String>; 3] {
    let list = |key: fn(usize) -> String| (0..length).map(key).collect();
    [list(|i| format!("k{i}")), list(|_| "k7".into()), list(|i| format!("absent{i}"))]
}

fn look_up(
    world: &mut World,
    session: &Arc<crate::lookup::Session>,
    keys: &[String],
) -> crate::Result<Lookup> {
    let lookup = world.look_up(session, &keys.iter().map(String::as_str).collect_vec())?;
    for (key, records) in keys.iter().zip_eq(&lookup.records) {
        let values = records.iter().map(|record| record.get("value").unwrap()).collect_vec();
        assert_eq!(values, key.strip_prefix('k').as_slice());
    }
    Ok(lookup)
}

#[test]
fn buckets_give_every_key_its_records_on_any_field_layout_and_t() {
    let cases = [
        ("replica:n=2", 256, 1, 0),
        ("rs:n=5,k=2", 13, 2, 0),
        ("rs:n=5,k=2", 65_536, 2, 1),
        ("hamming:m=3", 2, 1, 0),
    ];
    for (layout, (description, order, collude, tolerate)) in
        iproduct!([Layout::Classic, Layout::Compact], cases)
    {
        let mut world =
            World::new(move |build| build.code(code(description, order)).layout(layout));
        let session = world.session(|choices| {
            choices.queries = Queries::Buckets;
            choices.collude = Some(collude);
            choices.tolerate = tolerate;
        });
        for keys in [0, 1, 4, 30, KEYS].into_iter().flat_map(lists) {
            assert_eq!(
                look_up(&mut world, &session, &keys).unwrap().stats.queries,
                Queries::Buckets
            );
        }
    }
}

#[test]
fn what_a_server_sees_is_alike_for_any_lists_of_one_length() {
    const RUNS: usize = 120;
    let mut world = World::new(|build| build.code(code("replica:n=2", 256)));
    let session = world.session(|choices| choices.queries = Queries::Buckets);
    world.value(&session, "k0");
    let views = lists(12).map(|keys| {
        world.requests();
        for _ in 0..RUNS {
            look_up(&mut world, &session, &keys).unwrap();
        }
        let posts = world.seen.iter().map(|(server, request)| {
            (*server, request.url.clone(), request.body.clone().unwrap().1)
        });
        posts.collect_vec()
    });
    assert!(views.iter().flatten().map(|(_, url, body)| (url.query(), body.len())).all_equal());
    for (view, server) in iproduct!(&views, 0..2) {
        let bodies = view.iter().filter(|post| post.0 == server).map(|post| &post.2).collect_vec();
        assert!(bodies.len() == RUNS && bodies.iter().map(|body| &body[..16]).all_unique());
        // A fair bit strays this far from half once in 10^10 times. Only padding is always clear.
        let ones =
            |bit: usize| bodies.iter().filter(|body| body[bit / 8] >> (bit % 8) & 1 == 1).count();
        let unfair = (0..8 * bodies[0].len()).map(ones).filter(|ones| ones.abs_diff(RUNS / 2) > 36);
        let words = world.look_up(&session, &[]).unwrap().manifest.words();
        assert_eq!(unfair.collect_vec(), vec![0; 2 * 3 * (words.next_multiple_of(8) - words)]);
    }
}

#[test]
fn an_altered_byte_of_any_bucket_used_or_not_has_one_outcome_for_every_list() {
    for tolerate in [0, 1] {
        let mut world =
            World::new(move |build| build.code(code(&format!("replica:n={}", 2 + tolerate), 256)));
        let session = world.session(|choices| {
            choices.queries = Queries::Buckets;
            choices.tolerate = tolerate;
        });
        let row_bytes = look_up(&mut world, &session, &lists(4)[0]).unwrap().manifest.row_bytes();
        let (server, request) = world.seen.last().unwrap().clone();
        // This step reaches every bucket's sum in the first part, each at a different byte.
        for at in
            (0..request.reply_bytes / 2).step_by(row_bytes - 1).chain([request.reply_bytes - 1])
        {
            super::traps::alter(&mut world, server, at);
            for keys in lists(4) {
                let named = look_up(&mut world, &session, &keys).map(|lookup| lookup.faults.len());
                assert_eq!(named.ok(), (tolerate > 0).then_some(1), "byte {at}");
            }
        }
    }
}

#[test]
fn a_long_list_goes_in_equal_passes_within_the_servers_limits() {
    for (limit, value) in [("buckets", 60), ("reply_bytes", 150_000)] {
        let mut world = World::new(|build| build.code(code("replica:n=2", 256)));
        world.meddle = Box::new(move |turn| {
            if let (None, Ok(reply)) = (&turn.request.body, &mut turn.outcome) {
                let mut listing: Value = serde_json::from_slice(&reply.body).unwrap();
                listing["databases"][0]["limits"][limit] = value.into();
                reply.body = listing.to_string().into();
            }
        });
        let told = Arc::new(Mutex::new(Vec::new()));
        let tell = told.clone();
        let progress =
            ProgressCallback(Arc::new(move |done, total| tell.lock().unwrap().push((done, total))));
        let session = world.session(|choices| {
            choices.queries = Queries::Buckets;
            choices.progress = progress;
        });
        look_up(&mut world, &session, &lists(200)[0]).unwrap();
        for (_, request) in world.seen.iter().filter(|(_, request)| request.body.is_some()) {
            let buckets = request.url.query_pairs().find(|(name, _)| name == "buckets").unwrap().1;
            assert!(
                if limit == "buckets" { buckets.parse().unwrap() } else { request.reply_bytes }
                    <= value
            );
        }
        assert_eq!(told.lock().unwrap().last(), Some(&(200, 200)));
    }
}
