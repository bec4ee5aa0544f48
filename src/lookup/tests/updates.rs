//! Patched tables, and the publisher's key.

use std::time::Duration;

use itertools::Itertools;

use super::{traps::alter, world::*};
use crate::{
    ErrorKind,
    input::Input,
    query::Queries,
    store::{SecretKey, Update},
    testing::{assert_fails_as, code},
};

const HOUR: Duration = Duration::from_secs(3600);

pub fn put<'a>(update: Update<'a>, row: &str) -> Update<'a> {
    let text = std::io::Cursor::new(format!("key,value,filler\n{row},\n"));
    let input = Input::from_reader("t.csv", text, &update.options()).unwrap();
    update.put(input)
}

fn signed(key: &SecretKey) -> World {
    let key = key.clone();
    World::new(move |build| build.sign(key.clone()).expires(HOUR))
}

#[test]
fn traffic_and_failures_are_alike_for_a_key_in_the_base_in_the_patch_deleted_or_absent() {
    let mut world = World::new(|build| build);
    world.update(|update| put(put(update, "k1,changed"), "new,added").delete(["k2"]));
    let keys = [
        ("k0", Some("0")),
        ("k1", Some("changed")),
        ("new", Some("added")),
        ("k2", None),
        ("none", None),
    ];
    assert_alike(&mut world, &keys, 2);
}

#[test]
fn traffic_and_failures_are_alike_for_a_key_in_any_layer_of_a_stack_or_in_none() {
    let mut world = World::new(|build| build.pace(Duration::from_secs(1)));
    // Each patch is much smaller than the one before, so none is merged.
    for (level, count) in [(1, 900), (2, 300), (3, 3)] {
        let rows = (1..=count).map(|i| format!("k{i},at {level}")).join(",\n");
        world.update(|update| put(update, &rows).delete([format!("k{}", count + 1)]));
    }
    let keys = [
        ("k0", Some("0")),
        ("k900", Some("at 1")),
        ("k300", Some("at 2")),
        ("k3", Some("at 3")),
        ("k901", None),
        ("k301", None),
        ("k4", None),
        ("none", None),
    ];
    assert_alike(&mut world, &keys, 4);
}

/// Asserts that `keys` have their values in a table of `height` layers, that each takes the same
/// requests, and that an altered answer fails them all.
fn assert_alike(world: &mut World, keys: &[(&str, Option<&str>)], height: usize) {
    world.reload_all();
    for queries in Queries::KINDS {
        let session = world.session(|choices| choices.queries = queries);
        world.meddle = Box::new(|_| ());
        world.value(&session, "k0");
        let views = keys.iter().map(|&(key, value)| {
            world.requests();
            let lookup = world.look_up(&session, &[key]).unwrap();
            assert_eq!(lookup.manifest.height(), height);
            assert_eq!(
                lookup.records[0].iter().map(|r| r.get("value").unwrap()).collect_vec(),
                value.as_slice()
            );
            let requests = world.seen.iter().map(|(_, request)| request);
            requests
                .map(|r| (r.url.clone(), r.body.as_ref().map(|body| body.1.len()), r.reply_bytes))
                .collect_vec()
        });
        let views = views.collect_vec();
        assert!(views.iter().all_equal());
        // A table that changes often is also discovered at each lookup, by requests without a body.
        let asked = views[0].iter().filter(|view| view.1.is_some()).collect_vec();
        // No patch takes a request of its own.
        assert!(queries != Queries::Point || asked.len() == 4);
        let longest = asked.iter().map(|view| view.2).max().unwrap();
        for at in (0..longest).step_by(longest / 9).chain([longest - 1]) {
            alter(world, 1, at);
            assert!(
                keys.iter().all(|(key, _)| world.look_up(&session, &[key]).is_err()),
                "{queries}: {at}"
            );
        }
    }
}

#[test]
fn a_client_follows_its_publisher_and_nobody_else() {
    let key = SecretKey::generate().unwrap();
    let other = SecretKey::generate().unwrap();
    let mut world = signed(&key);
    let public = key.public();
    let session = world.session(|choices| choices.publishers = Some(vec![public]));
    assert_eq!(world.value(&session, "k7"), "7");
    world.update(|update| put(update, "k7,new").sign(key.clone()));
    world.reload_all();
    assert_eq!(world.value(&session, "k7"), "new");

    let elsewhere = World::new(move |build| build.name("u").sign(key.clone()));
    for (mut forged, cause) in [
        (World::new(|build| build), "is not signed"),
        (signed(&other), &format!("is signed by {}", other.public())),
        (elsewhere, "\"u\" in place of \"t\""),
    ] {
        assert_fails_as(forged.look_up(&session, &["k7"]), ErrorKind::Damaged, cause);
        let asking = forged.session(|choices| {
            choices.publishers = Some(vec![public]);
            choices.database = Some("t".into());
        });
        forged.requests();
        assert!(forged.look_up(&asking, &["k7"]).is_err() && forged.requests().1 == 0);
    }
}

#[test]
fn an_expired_version_is_refused_until_it_is_renewed() {
    let key = SecretKey::generate().unwrap();
    let mut world = signed(&key);
    let session = world.session(|choices| choices.publishers = Some(vec![key.public()]));
    world.value(&session, "k7");
    world.now += 2 * HOUR;
    assert_fails_as(world.look_up(&session, &["k7"]), ErrorKind::Damaged, "expired on");
    world.update(|update| update.sign(key.clone()).expires(3 * HOUR));
    world.reload_all();
    assert_eq!(world.value(&session, "k7"), "7");
}

#[test]
fn a_client_never_goes_back_though_every_server_does() {
    let key = SecretKey::generate().unwrap();
    let mut world = signed(&key);
    let mut behind = signed(&key);
    world.update(|update| update.delete(["k7"]).sign(key.clone()));
    world.reload_all();
    let session = world.session(|choices| choices.publishers = Some(vec![key.public()]));
    assert_eq!(world.look_up(&session, &["k7"]).unwrap().records, [[]]);
    world.swap(&mut behind);
    assert_fails_as(world.look_up(&session, &["k7"]), ErrorKind::Damaged, "no newer than 2-");
    world.swap(&mut behind);
    assert_eq!(world.value(&session, "k8"), "8");
}

#[test]
fn the_highest_signed_version_is_read_though_half_the_servers_hold_back_or_boast() {
    let key = SecretKey::generate().unwrap();
    let signer = key.clone();
    let mut world =
        World::new(move |build| build.code(code("replica:n=4", 256)).sign(signer.clone()));
    world.update(|update| put(update, "k7,new").sign(key.clone()));
    world.reload(2);
    world.reload(3);
    for boast in ["", "\"9-0000000000000000\","] {
        world.meddle = Box::new(move |turn| {
            if let (0 | 1, None, Ok(reply)) = (turn.server, &turn.request.body, &mut turn.outcome) {
                let text = String::from_utf8_lossy(&reply.body);
                reply.body =
                    text.replace("\"versions\":[", &format!("\"versions\":[{boast}")).into();
            }
        });
        let session = world.session(|choices| {
            choices.publishers = Some(vec![key.public()]);
            choices.tolerate = 2;
        });
        assert_eq!(world.value(&session, "k7"), "new");
    }
}

#[test]
fn a_lookup_begins_again_if_another_has_gone_on_to_a_newer_version_meanwhile() {
    let key = SecretKey::generate().unwrap();
    let mut world = signed(&key);
    let session = world.session(|choices| choices.publishers = Some(vec![key.public()]));
    let mut earlier = world.start(&session, &["k7"]);
    while world.seen.is_empty() {
        assert!(world.step(&mut earlier).is_none());
    }
    world.update(|update| put(update, "k7,new").sign(key.clone()));
    world.reload_all();
    assert_eq!(world.value(&session, "k7"), "new");
    assert_eq!(world.finish(earlier).unwrap().records[0][0].get("value"), Some("new"));
}
