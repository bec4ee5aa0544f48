//! A seeded simulation of the bounds in `docs/security.md`, "Old versions".
//!
//! A publisher goes through a history. Three honest operators follow it, each at its own pace, and
//! keep versions by the server's own rule. A fourth has kept every version, and lists any that it likes.

use std::{cell::Cell, rc::Rc, sync::Arc, time::Duration};

use itertools::{Itertools, iproduct};
use rand::{
    RngExt, SeedableRng,
    rngs::SmallRng,
    seq::{IndexedRandom, SliceRandom},
};

use super::{updates::put, world::World};
use crate::{
    lookup::{Choices, Lookup, Session},
    store::{
        SecretKey,
        share::retention::{self, Resident},
    },
    table::Manifest,
    testing::code,
};

/// After a first build for t = 1: `1` and `2` are builds for that t, `p` is a patch, and `W` a withdrawal.
const HISTORY: &str = "p2ppppppppp1p1Wp2";
const LIAR: usize = 0;
const STEPS: usize = 50;
/// How long `docs/security.md` says that a version may be served after it has left the disk.
const STATED_BOUND: Duration = Duration::from_secs(300);

/// One version in the publisher's history.
struct Publication {
    /// The versions in a share's folder, with this one first.
    on_disk: Vec<Manifest>,
    /// The value of the key that is looked up.
    value: String,
    t: usize,
    /// The first sequence number that is not withdrawn by then.
    standing_from: u64,
}

/// Goes through [`HISTORY`], and leaves every version loaded in every server of the world.
fn publish(key: &SecretKey) -> (World, Vec<Publication>) {
    let t = Rc::new(Cell::new(1));
    let signer = key.clone();
    let next_t = t.clone();
    let mut world = World::new(move |build| {
        build.code(code("replica:n=4", 256)).collude(next_t.get()).sign(signer.clone())
    });

    let mut standing_from = 1;
    let first = Publication { on_disk: world.hoard(), value: "7".into(), t: 1, standing_from };
    let mut history = vec![first];
    for (step, sequence) in HISTORY.chars().zip(2..) {
        let mark = format!("v{sequence}");
        let row = format!("k7,7{mark}");
        if let Some(digit) = step.to_digit(10) {
            t.set(digit as usize);
            world.build(&mark);
        } else {
            world.update(|update| put(update, &row).withdraw(step == 'W').sign(key.clone()));
        }
        if step == 'W' {
            standing_from = sequence;
        }
        let value = format!("7{mark}");
        history.push(Publication { on_disk: world.hoard(), value, t: t.get(), standing_from });
    }
    (world, history)
}

/// An honest operator.
#[derive(Default)]
struct Operator {
    /// The place in the history of the version that it serves.
    position: usize,
    held: Vec<Resident>,
    /// When it took each version that it has taken, by that version's place in the history.
    installs: Vec<(usize, Duration)>,
}

impl Operator {
    /// Lets time pass while the versions `queried` are kept in use, and then reloads from `on_disk`.
    fn advance(&mut self, on_disk: &[Manifest], passed: Duration, queried: &[Manifest]) {
        for version in &mut self.held {
            version.since_query = queried.contains(&version.manifest).then_some(Duration::ZERO);
            version.since_left_disk = match version.since_left_disk {
                Some(time) => Some(time + passed),
                None => (!on_disk.contains(&version.manifest)).then_some(Duration::ZERO),
            };
        }

        let found = on_disk.iter().collect_vec();
        let older = retention::in_server(&on_disk[0], &self.held, &found);
        let resident = |manifest: &Manifest| {
            let held = self.held.iter().find(|version| version.manifest == *manifest).cloned();
            let manifest = manifest.clone();
            held.unwrap_or(Resident { manifest, since_query: None, since_left_disk: None })
        };
        let held = [&on_disk[0]].into_iter().chain(older).map(resident).collect();
        self.held = held;
    }

    /// For how long `version` has been gone from this operator's disk at the time `now`, if it is gone.
    fn absence(
        &self,
        history: &[Publication],
        version: &Manifest,
        now: Duration,
    ) -> Option<Duration> {
        let has_left = |&&(position, _): &&(usize, Duration)| {
            let on_disk = &history[position].on_disk;
            on_disk[0].sequence() > version.sequence() && !on_disk.contains(version)
        };
        self.installs.iter().find(has_left).map(|&(_, time)| now - time)
    }
}

/// A client, and the t that it is owed by what it has been shown.
struct Observer {
    session: Arc<Session>,
    owed_t: usize,
}

/// How often each case that the bounds are about has come up.
#[derive(Debug, Default)]
struct Tally {
    current: usize,
    behind: usize,
    off_disk: usize,
    above_own_t: usize,
    failed: usize,
}

struct Simulation<'a> {
    world: &'a mut World,
    history: &'a [Publication],
    choices: Choices,
    random: SmallRng,
    /// The place in the history of the publisher's newest version.
    published: usize,
    /// The operators of servers 1 and up.
    honest: [Operator; 3],
    /// The time since the start, which stands still during a lookup.
    clock: Duration,
    tally: &'a mut Tally,
}

impl Simulation<'_> {
    fn run(&mut self) {
        self.world.listings.insert(LIAR, self.history[0].on_disk.clone());
        let mut running = self.new_client();
        for _ in 0..STEPS {
            self.pass_time();
            self.choose_lie();

            let mut fresh = self.new_client();
            fresh.owed_t = self.shown_t();
            self.look_up(&mut fresh);
            self.look_up(&mut running);
        }
    }

    fn new_client(&self) -> Observer {
        let session = self.world.session(|choices| *choices = self.choices.clone());
        Observer { session, owed_t: 1 }
    }

    /// Moves the clock on, and with it perhaps the publisher and each honest operator.
    fn pass_time(&mut self) {
        let passed = Duration::from_secs(self.random.random_range(10..60));
        self.clock += passed;
        self.world.now += passed;
        if self.random.random_ratio(2, 5) {
            self.published = (self.published + 1).min(self.history.len() - 1);
        }

        for (operator, server) in self.honest.iter_mut().zip(1..) {
            let polls = self.random.random_ratio(1, 2);
            if polls {
                operator.position = self.published;
                operator.installs.push((self.published, self.clock));
            }
            // The liar itself queries what it lists, to keep that loaded.
            let on_disk = &self.history[operator.position].on_disk;
            operator.advance(on_disk, passed, &self.world.listings[&LIAR]);
            let listing = operator.held.iter().map(|version| version.manifest.clone());
            self.world.listings.insert(server, listing.collect());
        }
    }

    /// Has the liar go on as it was for as long as that works, and mostly list one old version.
    fn choose_lie(&mut self) {
        let listings = &mut self.world.listings;
        let still_works = listings[&LIAR].iter().any(|version| listings[&1].contains(version));
        if still_works && self.random.random_ratio(29, 30) {
            return;
        }
        let ever_held = self.history[..=self.published].iter().map(|past| past.on_disk[0].clone());
        let mut ever_held = ever_held.collect_vec();
        ever_held.shuffle(&mut self.random);
        let lie = if self.random.random_ratio(1, 2) {
            vec![listings[&1].choose(&mut self.random).unwrap().clone()]
        } else {
            let count = self.random.random_range(1..=ever_held.len());
            ever_held[..count].to_vec()
        };
        listings.insert(LIAR, lie);
    }

    /// The newest version that every honest operator has taken.
    fn common(&self) -> &Publication {
        &self.history[self.honest.iter().map(|operator| operator.position).min().unwrap()]
    }

    /// The t that a client is shown whichever honest server it asks.
    fn shown_t(&self) -> usize {
        self.honest.iter().map(|operator| self.history[operator.position].t).min().unwrap()
    }

    fn look_up(&mut self, client: &mut Observer) {
        self.world.requests();
        let outcome = self.world.look_up(&client.session, &["k7"]);
        self.check_queries(client.owed_t);

        let Ok(lookup) = outcome else {
            self.tally.failed += 1;
            return;
        };
        assert!(lookup.stats.collude >= client.owed_t, "t is {}", lookup.stats.collude);
        client.owed_t = lookup.stats.collude.max(self.shown_t());
        self.check_age(&lookup);
    }

    /// Checks the queries that were sent against `owed_t`, even if their lookup failed.
    fn check_queries(&self, owed_t: usize) {
        for (_, request) in &self.world.seen {
            let url = request.url.as_str();
            assert!(owed_t == 1 || !url.contains("points="), "point keys are for t = 1: {url}");
        }
    }

    fn check_age(&mut self, lookup: &Lookup) {
        let version = &lookup.manifest;
        let read = &self.history[version.sequence() as usize - 1];
        assert_eq!(lookup.records[0][0].get("value"), Some(&*read.value));
        assert!(version.sequence() >= self.common().standing_from, "{version:?} is withdrawn");

        let is_behind = version.sequence() < self.common().on_disk[0].sequence();
        assert!(!is_behind || lookup.newer.is_some(), "{version:?} passed as current");

        let absence = |operator: &Operator| operator.absence(self.history, version, self.clock);
        let absence = self.honest.iter().map(absence).min().flatten();
        assert!(absence < Some(STATED_BOUND), "{version:?} left the disks {absence:?} ago");

        self.tally.current += usize::from(!is_behind);
        self.tally.behind += usize::from(is_behind);
        self.tally.off_disk += usize::from(absence > Some(STATED_BOUND / 2));
        self.tally.above_own_t += usize::from(lookup.stats.collude > read.t);
    }
}

#[test]
fn no_listing_of_one_operator_lowers_t_or_passes_an_old_version_off() {
    let key = SecretKey::generate().unwrap();
    let (mut world, history) = publish(&key);
    let mut tally = Tally::default();

    let keys = [None, Some(vec![key.public()])];
    for ((tolerate, publishers), seed) in iproduct!([0, 0, 1], keys).zip(0..) {
        let mut simulation = Simulation {
            world: &mut world,
            history: &history,
            choices: Choices { tolerate, publishers, ..Choices::default() },
            random: SmallRng::seed_from_u64(seed),
            published: 0,
            honest: Default::default(),
            clock: Duration::ZERO,
            tally: &mut tally,
        };
        simulation.run();
    }

    let Tally { current, behind, off_disk, above_own_t, failed } = tally;
    let counts = [current, behind, off_disk, above_own_t, failed];
    assert!(counts.iter().all(|&count| count > 0), "some case never came up: {tally:?}");
}
