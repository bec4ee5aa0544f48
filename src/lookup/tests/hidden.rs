//! Lookups in a hidden table, with a gate that is honest, lies, refuses or is down.

use std::{sync::Arc, time::Duration};

use itertools::Itertools;
use tempfile::TempDir;

use super::world::{Caller, DELAY, GATE, KEYS, Turn, World};
use crate::{
    Hint,
    code::Code,
    field::Field,
    hiding::prf::{Blinded, MAX_KEYS},
    lookup::{Choices, Session},
    store::{Build, Hiding, SecretKey, Secrets},
    testing::assert_fails,
    transport::{Failure, Reply},
};

/// A world whose table is hidden.
struct Hidden {
    world: World,
    key: SecretKey,
    _home: TempDir,
}

impl Hidden {
    fn new(shape: impl Fn(Build) -> Build + 'static) -> Self {
        let home = TempDir::new().unwrap();
        let secrets = home.path().join("gate.secret");
        Secrets::generate().unwrap().write(&secrets).unwrap();
        let key = SecretKey::generate().unwrap();

        let signer = key.clone();
        let path = secrets.clone();
        let mut world = World::new(move |build| {
            shape(build).sign(signer.clone()).hide(Hiding::open(&path).unwrap())
        });
        world.secrets = Some(secrets);
        Self { world, key, _home: home }
    }

    /// A client that has the gate's address and the publisher's key, unless `choose` takes them away.
    fn session(&self, choose: impl FnOnce(&mut Choices)) -> Arc<Session> {
        self.world.session(|choices| {
            choices.gate = Some(format!("http://localhost:{}", GATE + 1));
            choices.publishers = Some(vec![self.key.public()]);
            choose(choices);
        })
    }

    /// The keys that the gate has been asked for, and the requests with queries, since the last call.
    fn traffic(&mut self) -> (usize, usize) {
        let seen = std::mem::take(&mut self.world.seen).into_iter();
        let posts = seen.filter_map(|(server, request)| Some((server, request.body?.1.len())));
        let (to_gate, to_servers): (Vec<_>, Vec<_>) = posts.partition(|post| post.0 == GATE);
        (to_gate.iter().map(|(_, bytes)| bytes / 32).sum(), to_servers.len())
    }
}

fn replicated(build: Build) -> Build {
    build.code(Code::new("replica:n=2", &Field::default()).unwrap())
}

#[test]
fn keys_are_found_on_an_erasure_code_at_any_t_and_with_a_server_down() {
    let mut hidden = Hidden::new(|build| build);
    for (collude, tolerate) in [(1, 0), (2, 0), (1, 1)] {
        let session = hidden.session(|choices| {
            choices.collude = Some(collude);
            choices.tolerate = tolerate;
        });
        hidden.world.meddle = Box::new(move |turn| {
            if turn.server < tolerate {
                turn.outcome = Err(Failure::unreachable("it is down"));
            }
        });
        let lookup = hidden.world.look_up(&session, &["k7", "none", " k1999", "", "k7"]).unwrap();
        let values = lookup.records.iter().map(|own| own.first().and_then(|one| one.get("value")));
        assert_eq!(values.collect_vec(), [Some("7"), None, Some("1999"), None, Some("7")]);
        assert_eq!(lookup.records[0][0].get("key"), Some("k7"));
        assert_eq!(lookup.stats.collude, collude);
    }
}

#[test]
fn a_present_and_an_absent_key_make_the_same_traffic_and_one_more_round_trip() {
    let mut hidden = Hidden::new(replicated);
    let session = hidden.session(|_| ());
    assert_eq!(hidden.world.value(&session, "k1"), "1");

    let long = "x".repeat(70_000);
    let mut to_gate = Vec::new();
    let views = ["k1", "k1", "absent", "", &long].map(|key| {
        let world = &mut hidden.world;
        world.seen.clear();
        world.times.clear();
        let start = world.now;
        let stats = world.look_up(&session, &[key]).unwrap().stats;
        assert_eq!(world.now - start, 2 * DELAY);

        let bodies = world.seen.iter().map(|(_, request)| request.body.clone().unwrap().1);
        let bodies = bodies.collect_vec();
        assert_eq!(stats.bytes_up, bodies.concat().len() as u64);
        to_gate.push(bodies[0].clone());
        let requests = world.seen.iter().zip(&world.times).zip(&bodies);
        let view = requests.map(|(((server, request), &time), body)| {
            (*server, request.url.clone(), body.len(), request.reply_bytes, time - start)
        });
        view.collect_vec()
    });
    assert_eq!(views[0].iter().map(|request| request.0).collect_vec(), [GATE, 0, 1]);
    assert!(views.iter().all_equal());
    assert!(to_gate.iter().all_unique(), "even one key is blinded afresh each time");
}

#[test]
fn a_gate_that_lies_refuses_or_is_down_fails_the_lookup_before_any_query() {
    fn reply<'a>(turn: &'a mut Turn) -> &'a mut Reply {
        turn.outcome.as_mut().ok().unwrap()
    }
    let wrong = "its proof does not hold";
    type Spoil = fn(&mut Turn);
    let faults: [(&str, Spoil); 9] = [
        (wrong, |turn| reply(turn).body[3 * 32 + 40] ^= 1),
        // An element of the group, but the wrong one.
        (wrong, |turn| reply(turn).body.copy_within(..32, 64)),
        (wrong, |turn| reply(turn).body[..64].rotate_left(32)),
        (wrong, |turn| {
            let other = Secrets::generate().unwrap();
            let blinded = Blinded::parse(&turn.request.body.as_ref().unwrap().1).unwrap();
            reply(turn).body = other.find(&other.keys()[0]).unwrap().answer(&blinded).unwrap();
        }),
        ("it is 128 bytes, not 160", |turn| drop(reply(turn).body.drain(..32))),
        ("429", |turn| reply(turn).status = 429),
        ("404", |turn| reply(turn).status = 404),
        ("is unreachable", |turn| turn.outcome = Err(Failure::unreachable("it is down"))),
        ("gave no reply", |turn| turn.delay = Duration::from_secs(60)),
    ];

    let mut hidden = Hidden::new(replicated);
    let session = hidden.session(|_| ());
    for (cause, spoil) in faults {
        hidden.world.meddle = Box::new(|_| ());
        assert_eq!(hidden.world.value(&session, "k1"), "1");
        hidden.traffic();

        hidden.world.meddle = Box::new(move |turn| {
            if turn.server == GATE {
                spoil(turn);
            }
        });
        // Once under the remembered agreement, and once by a new client.
        for session in [&session, &hidden.session(|_| ())] {
            let outcome = hidden.world.look_up(session, &["k1", "absent", "k3"]);
            assert!(outcome.as_ref().unwrap_err().to_string().contains("the gate"));
            assert_fails(outcome, cause);
            assert_eq!(hidden.traffic().1, 0, "{cause}");
        }
    }
}

#[test]
fn a_long_list_is_verified_to_its_end_before_any_query() {
    let mut hidden = Hidden::new(replicated);
    hidden.world.meddle = Box::new(|turn| {
        if turn.server == GATE && turn.request.reply_bytes == 32 + 64 {
            turn.outcome.as_mut().ok().unwrap().body[40] ^= 1;
        }
    });
    let outcome = hidden.world.look_up(&hidden.session(|_| ()), &vec!["k1"; MAX_KEYS + 1]);
    assert_fails(outcome, "its proof does not hold");
    assert_eq!(hidden.traffic(), (MAX_KEYS + 1, 0));
}

#[test]
fn a_client_is_told_what_it_lacks_and_sends_nothing() {
    let mut hidden = Hidden::new(replicated);
    let no_gate = hidden.session(|choices| choices.gate = None);
    let no_key = hidden.session(|choices| choices.publishers = None);
    for (session, hint) in [(no_gate, Hint::Gate), (no_key, Hint::Publisher)] {
        let error = hidden.world.look_up(&session, &["k1"]).unwrap_err();
        assert_eq!(error.hint(), Some(hint), "{error}");
    }
    assert_fails(hidden.world.look_up(&hidden.world.session(|_| ()), &["k1"]), "gate`, and its");

    let described = hidden.world.look_up(&hidden.session(|_| ()), &[]).unwrap();
    assert_eq!(described.manifest.records(), KEYS as u64);
    assert_eq!(hidden.traffic(), (0, 0));
}

#[test]
fn no_lookup_fails_while_the_secret_changes_and_an_update_costs_no_quota() {
    for pace in [None, Some(Duration::from_secs(1))] {
        let mut hidden = Hidden::new(move |build| match pace {
            Some(pace) => replicated(build).pace(pace),
            None => replicated(build),
        });
        let secrets = hidden.world.secrets.clone().unwrap();
        let busy = hidden.session(|choices| choices.keep_alive = true);
        let idle = hidden.session(|choices| choices.keep_alive = true);
        assert_eq!(hidden.world.value(&busy, "k1"), "1");

        // The lookup begins again under the new version, with what the gate has already given.
        hidden.world.build("a");
        hidden.world.reload_all();
        hidden.world.now += Duration::from_secs(10);
        hidden.traffic();
        assert_eq!(hidden.world.value(&busy, "k1"), "1a");
        assert_eq!(hidden.traffic(), (1, 4));
        assert_eq!(hidden.world.value(&idle, "k1"), "1a");

        Secrets::rotate(&secrets).unwrap();
        hidden.world.build("b");
        hidden.world.reload(0);
        assert_eq!(hidden.world.value(&busy, "k2"), "2a");
        hidden.world.reload(1);
        assert!(hidden.world.value(&busy, "k3").starts_with('3'));

        Secrets::finish_rotation(&secrets, &[]).unwrap();
        assert_eq!(hidden.world.value(&busy, "k4"), "4b");
        assert_eq!(hidden.world.value(&idle, "k5"), "5b");
    }
}

#[test]
fn merged_lookups_share_a_request_to_the_gate_and_each_gets_its_own() {
    let mut hidden = Hidden::new(replicated);
    let session = hidden.session(|choices| choices.keep_alive = true);
    let caller = |i| Caller { keys: vec![format!("k{i}")], arrives: Duration::ZERO, leaves: None };
    let served = hidden.world.crowd(&session, &(0..20).map(caller).collect_vec(), DELAY);
    for (i, outcome) in served.into_iter().enumerate() {
        let lookup = outcome.unwrap().0.unwrap();
        assert_eq!(lookup.records[0][0].get("value"), Some(&*i.to_string()));
    }
    assert_eq!(hidden.world.seen.iter().filter(|(server, _)| *server == GATE).count(), 1);
}
