//! What a client does when an operator holds it to an old version, or boasts of a new one.

use std::{cell::RefCell, rc::Rc, time::Duration};

use serde_json::{Value, json};

use super::{updates::put, world::*};
use crate::{
    ErrorKind, Hint,
    lookup::{Choices, knowledge::Knowledge},
    store::SecretKey,
    table::{Manifest, manifest::Body},
    testing::{assert_advises, assert_fails_as, code},
};

const MINUTE: Duration = Duration::from_secs(60);

/// A signed table whose builds can differ in their code and their t.
struct Publisher {
    world: World,
    key: SecretKey,
    shape: Rc<RefCell<(&'static str, usize)>>,
}

impl Publisher {
    /// Builds version 1 on the code `description`, for t = 1.
    fn new(description: &'static str) -> Self {
        let key = SecretKey::generate().unwrap();
        let shape = Rc::new(RefCell::new((description, 1)));
        let signer = key.clone();
        let next = shape.clone();
        let world = World::new(move |build| {
            let (description, t) = *next.borrow();
            build.code(code(description, 256)).collude(t).sign(signer.clone())
        });
        Self { world, key, shape }
    }

    /// Builds another version, which every server loads, and returns the versions on disk.
    fn rebuild(&mut self, description: &'static str, t: usize) -> Vec<Manifest> {
        self.shape.replace((description, t));
        self.world.build("b");
        self.world.hoard()
    }

    /// The settings of a client without the publisher's key, and of one with it.
    fn clients(&self, tolerate: usize) -> [Choices; 2] {
        let keys = [None, Some(vec![self.key.public()])];
        keys.map(|publishers| Choices { publishers, tolerate, ..Choices::default() })
    }
}

#[test]
fn an_operator_on_an_older_version_does_not_lower_t() {
    let mut publisher = Publisher::new("replica:n=3");
    let on_disk = publisher.rebuild("replica:n=3", 2);
    publisher.world.listings.insert(0, vec![on_disk[1].clone()]);
    for client in publisher.clients(0) {
        let session = publisher.world.session(|choices| *choices = client);
        publisher.world.requests();
        let lookup = publisher.world.look_up(&session, &["k7"]).unwrap();
        assert_eq!(lookup.manifest, on_disk[1]);
        assert_eq!(lookup.newer.as_deref(), Some(on_disk[0].version()));
        assert_eq!((lookup.stats.collude, lookup.unmet_collude), (2, None));
        assert_eq!(publisher.world.requests().1, 3);
    }
}

#[test]
fn an_older_version_whose_code_cannot_give_that_t_gets_no_query() {
    let mut publisher = Publisher::new("rs:n=3,k=2");
    let on_disk = publisher.rebuild("replica:n=3", 2);
    let clients = publisher.clients(0);
    let world = &mut publisher.world;
    world.listings.insert(0, vec![on_disk[1].clone()]);
    for client in clients {
        let session = world.session(|choices| *choices = client.clone());
        world.requests();
        let refused = world.look_up(&session, &["k7"]);
        assert_advises(refused, ErrorKind::Server, Hint::Collude, "cannot be read at the t = 2");
        assert_eq!(world.requests().1, 0);

        let willing = world.session(|choices| *choices = Choices { collude: Some(1), ..client });
        assert_eq!(world.value(&willing, "k7"), "7");
    }
}

#[test]
fn a_rebuild_that_forgets_t_does_not_lower_that_of_a_running_client() {
    let mut publisher = Publisher::new("replica:n=3");
    publisher.rebuild("replica:n=3", 2);
    let sessions =
        publisher.clients(0).map(|client| publisher.world.session(|choices| *choices = client));
    for session in &sessions {
        publisher.world.value(session, "k7");
    }
    let on_disk = publisher.rebuild("replica:n=3", 1);
    for session in &sessions {
        let lookup = publisher.world.look_up(session, &["k7"]).unwrap();
        assert_eq!((&lookup.manifest, lookup.stats.collude), (&on_disk[0], 2));
    }
}

#[test]
fn one_signed_withdrawal_outweighs_any_number_of_servers_for_good() {
    let Publisher { mut world, key, .. } = Publisher::new("replica:n=4");
    let first = world.hoard();
    world.update(|update| put(update, "k7,new").withdraw(true).sign(key.clone()));
    world.hoard();
    let session = world.session(|choices| {
        choices.publishers = Some(vec![key.public()]);
        choices.tolerate = 1;
    });

    for behind in [3, 4] {
        world.listings = (0..behind).map(|server| (server, first.clone())).collect();
        assert_fails_as(world.look_up(&session, &["k7"]), ErrorKind::Server, "has withdrawn");
        assert_eq!(world.requests().1, 0);
    }
    world.listings.clear();
    assert_eq!(world.value(&session, "k7"), "new");
}

#[test]
fn a_tolerated_liar_cannot_stop_a_client_or_make_it_lag_by_a_manifest_of_its_own() {
    let mut forger = Publisher::new("rs:n=4,k=1");
    forger.rebuild("rs:n=4,k=1", 3);
    forger.world.update(|update| update.withdraw(true).sign(forger.key.clone()));
    let forged = forger.world.hoard().remove(0);

    let mut publisher = Publisher::new("replica:n=4");
    let real = publisher.world.hoard().remove(0);
    let listed = json!([forged.version(), real.version()]);
    alter_lists(&mut publisher.world, move |server, databases| {
        if server == 0 {
            databases[0]["manifest"] = json!(forged);
            databases[0]["version"] = json!(forged.version());
            databases[0]["versions"] = listed.clone();
        }
    });

    for client in publisher.clients(1) {
        let session = publisher.world.session(|choices| *choices = client);
        let lookup = publisher.world.look_up(&session, &["k7"]).unwrap();
        assert_eq!((&lookup.manifest, lookup.stats.collude), (&real, 1));
        assert!(session.trust.lag(&real, publisher.world.now).is_none());
    }
}

#[test]
fn lag_counts_from_the_first_newer_version_that_a_client_sees() {
    let mut publisher = Publisher::new("replica:n=2");
    let clients = publisher.clients(0);
    let Publisher { world, key, .. } = &mut publisher;
    let first = world.hoard();
    let mut versions = first.clone();
    for _ in 0..2 {
        world.update(|update| update.sign(key.clone()));
        versions = world.hoard();
    }

    for client in clients {
        let session = world.session(|choices| *choices = client);
        world.listings.insert(0, first.clone());
        for start in [2, 1, 0] {
            world.listings.insert(1, versions[start..].to_vec());
            world.value(&session, "k7");
            world.now += MINUTE;
        }
        let minutes = |version| {
            let lag = session.trust.lag(version, world.now)?;
            assert_eq!(lag.newest, versions[0].version());
            Some(lag.time.as_secs() / 60)
        };
        assert_eq!(versions.iter().map(minutes).collect::<Vec<_>>(), [None, Some(1), Some(2)]);
    }
}

#[test]
fn operators_who_are_far_apart_are_not_said_to_be_of_different_builds() {
    let Publisher { mut world, key, .. } = Publisher::new("replica:n=2");
    let first = world.hoard();
    world.update(|update| update.sign(key.clone()));
    let second = world.hoard().remove(0);
    world.listings = [(0, first), (1, vec![second])].into();
    let lookup = world.look_up(&world.session(|_| ()), &["k7"]);
    assert_fails_as(lookup, ErrorKind::Server, "the servers are too far apart");
}

/// Calls `change` on each list of databases that is sent, with its server's number.
fn alter_lists(world: &mut World, change: impl Fn(usize, &mut Vec<Value>) + 'static) {
    world.meddle = Box::new(move |turn| {
        let (None, Ok(reply)) = (&turn.request.body, &mut turn.outcome) else { return };
        let mut list: Value = serde_json::from_slice(&reply.body).unwrap();
        if let Some(databases) = list.get_mut("databases").and_then(Value::as_array_mut) {
            change(turn.server, databases);
            reply.body = list.to_string().into();
        }
    });
}

#[test]
fn an_old_manifest_with_a_higher_t_stops_only_a_client_that_has_read_under_it() {
    let mut publisher = Publisher::new("replica:n=3");
    publisher.rebuild("replica:n=3", 2);
    let [_, client] = publisher.clients(0);
    let running = publisher.world.session(|choices| *choices = client.clone());
    publisher.world.value(&running, "k7");

    let on_disk = publisher.rebuild("rs:n=3,k=2", 1);
    let world = &mut publisher.world;
    world.listings.insert(0, vec![on_disk[1].clone(), on_disk[0].clone()]);
    let lookup = world.look_up(&world.session(|choices| *choices = client), &["k7"]).unwrap();
    assert_eq!((&lookup.manifest, lookup.unmet_collude), (&on_disk[0], Some(2)));
    assert_advises(world.look_up(&running, &["k7"]), ErrorKind::Server, Hint::Collude, "t = 2");
}

#[test]
fn a_second_database_with_no_common_version_hides_no_manifest() {
    let mut publisher = Publisher::new("replica:n=3");
    let on_disk = publisher.rebuild("replica:n=3", 2);
    publisher.world.listings.insert(0, vec![on_disk[1].clone()]);
    alter_lists(&mut publisher.world, |server, databases| {
        let mut other = databases[0].clone();
        other["name"] = json!("other");
        other["version"] = json!(format!("1-{server}"));
        other["versions"] = json!([]);
        databases.push(other);
    });
    let session = publisher.world.session(|_| ());
    assert_eq!(publisher.world.look_up(&session, &["k7"]).unwrap().stats.collude, 2);
}

#[test]
fn hearsay_that_is_taken_back_neither_shortens_a_lag_nor_leaves_one() {
    let mut publisher = Publisher::new("replica:n=2");
    let first = publisher.world.hoard().remove(0);
    let numbered = |sequence| {
        Manifest::new(Body { sequence, publisher: None, ..first.body().clone() }).unwrap()
    };
    let mut known = Knowledge::default();
    known.set_hearsay(&[numbered(2)], Duration::ZERO);
    for sequence in 3..300 {
        known.set_hearsay(&[numbered(2), numbered(sequence)], MINUTE);
    }
    known.set_hearsay(&[numbered(2)], 2 * MINUTE);
    assert_eq!(known.lag(&first, 3 * MINUTE).unwrap().time, 3 * MINUTE);

    known.add_read(&numbered(2));
    known.set_hearsay(std::slice::from_ref(&first), 4 * MINUTE);
    assert!(known.lag(&first, 5 * MINUTE).is_none());
}
