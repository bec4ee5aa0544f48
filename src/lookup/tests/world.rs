//! Servers in memory, a clock that jumps, and a driver for both.

use std::{
    collections::{BTreeMap, HashMap},
    io::Cursor,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use itertools::Itertools;
use serde_json::json;
use tempfile::TempDir;

use crate::{
    Result,
    engine::{Device, Engine, Verify},
    field::Form,
    hiding::prf::Blinded,
    input::{Input, Options},
    lookup::{Choices, Lookup, Merged, Merger, Session},
    query::{self, Encoding, Kind, MAX_BUCKETS, MAX_FOLD},
    store::{Build, Part, Secrets, Share, Update},
    table::{Key, Layout, Manifest, Match},
    transport::{Access, Action, Machine, Outcome, Reply, Request, Step},
    wire::{SERVER_HEADER, VERSION_HEADER, VERSIONS_HEADER},
};

/// The keys of a table: `k7` has the value `7` and then the table's mark.
pub const KEYS: usize = 2000;
/// How long a reply takes unless a test says otherwise.
pub const DELAY: Duration = Duration::from_millis(10);

/// The number that a gate has among the servers. Its port is one more, as theirs are.
pub const GATE: usize = 998;

/// A request that a server got, and the reply that it is about to give.
pub struct Turn<'a> {
    pub server: usize,
    pub request: &'a Request,
    pub outcome: Outcome,
    pub delay: Duration,
}

/// A lookup under way.
pub struct Running {
    machine: Machine<Result<Lookup>>,
    flight: PendingReplies,
}

/// The outcome of each request, and when it comes.
type PendingReplies = BTreeMap<u64, (Duration, Outcome)>;

/// One of a crowd that shares a client. Its times count from the crowd's start.
#[derive(Clone)]
pub struct Caller {
    pub keys: Vec<String>,
    pub arrives: Duration,
    pub leaves: Option<Duration>,
}

/// A table, its servers in memory, and the simulated clock.
pub struct World {
    folder: TempDir,
    matching: Option<Match>,
    shape: Box<dyn Fn(Build) -> Build>,
    /// For each server, all that it has loaded, newest first.
    servers: Vec<Vec<(Part, Engine)>>,
    /// The versions that a server lists and answers from, in that order, where that is not all it has loaded.
    pub listings: HashMap<usize, Vec<Manifest>>,
    /// The gate's file of secrets, if the table is hidden.
    pub secrets: Option<PathBuf>,
    pub now: Duration,
    /// May change each reply, and when it comes.
    pub meddle: Box<dyn FnMut(&mut Turn)>,
    /// Each request so far, with its server's number.
    pub seen: Vec<(usize, Request)>,
    /// When each request in `seen` was sent.
    pub times: Vec<Duration>,
}

impl World {
    /// A world that serves a compact table, unless `shape` changes the build.
    pub fn new(shape: impl Fn(Build) -> Build + 'static) -> Self {
        Self::matching(None, shape)
    }

    /// Like [`Self::new`], for a table whose keys match as `matching` says.
    pub fn matching(matching: Option<Match>, shape: impl Fn(Build) -> Build + 'static) -> Self {
        let mut world = Self {
            matching,
            folder: TempDir::new().unwrap(),
            shape: Box::new(shape),
            servers: Vec::new(),
            listings: HashMap::new(),
            secrets: None,
            now: SystemTime::UNIX_EPOCH.elapsed().unwrap(),
            meddle: Box::new(|_| ()),
            seen: Vec::new(),
            times: Vec::new(),
        };
        let servers = world.build("");
        world.servers = (0..servers).map(|server| load(world.share(server))).collect();
        world
    }

    /// Builds a version whose values end in `mark`, which no server has loaded yet. Returns its number
    /// of shares.
    pub fn build(&self, mark: &str) -> usize {
        let rows = (0..KEYS).map(|i| format!("k{i},{i}{mark},{:60}\n", "")).join("");
        let text = Cursor::new(format!("key,value,filler\n{rows}"));
        let options = Options { matching: self.matching, ..Options::default() };
        let input = Input::from_reader("t.csv", text, &options).unwrap();
        let build = (self.shape)(Build::new(input, self.folder.path()).layout(Layout::Compact));
        build.run().unwrap().manifest.code().servers()
    }

    /// Adds a version by an update, which no server has loaded yet.
    pub fn update(&self, change: impl FnOnce(Update) -> Update) {
        change(Update::open(self.folder.path()).unwrap()).run().unwrap();
    }

    pub fn keep_servers(&mut self, count: usize) {
        self.servers.truncate(count);
    }

    pub fn reload_all(&mut self) {
        (0..self.servers.len()).for_each(|server| self.reload(server));
    }

    /// Trades this world's servers for those of `other`.
    pub fn swap(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.servers, &mut other.servers);
    }

    fn share(&self, server: usize) -> PathBuf {
        self.folder.path().join(format!("server-{server}"))
    }

    pub fn reload(&mut self, server: usize) {
        self.servers[server] = load(self.share(server));
    }

    /// Has every server load the newest version and keep all that it had. Returns the versions on disk.
    pub fn hoard(&mut self) -> Vec<Manifest> {
        for server in 0..self.servers.len() {
            let share = Share::open(self.share(server)).unwrap();
            let newest = share.parts().iter().filter(|part| part.manifest() == share.manifest());
            let held = &mut self.servers[server];
            held.retain(|(part, _)| part.manifest() != share.manifest());
            held.splice(..0, newest.map(load_part));
        }
        let share = Share::open(self.share(0)).unwrap();
        share.parts().iter().map(Part::manifest).dedup().cloned().collect()
    }

    /// The parts that `server` answers from, in the order of its listing.
    fn listed(&self, server: usize) -> Vec<&(Part, Engine)> {
        let held = &self.servers[server];
        let Some(listing) = self.listings.get(&server) else { return held.iter().collect() };
        let parts_of = |version| held.iter().filter(move |(part, _)| part.manifest() == version);
        listing.iter().flat_map(parts_of).collect()
    }

    /// A client of all the servers, with a timeout of 30 seconds.
    pub fn session(&self, choose: impl FnOnce(&mut Choices)) -> Arc<Session> {
        let urls = (1..=self.servers.len()).map(|port| format!("http://localhost:{port}"));
        let mut choices = Choices::default();
        choose(&mut choices);
        Arc::new(
            Session::new(&urls.collect_vec(), &Access::default(), choices, || {
                Box::new(Cursor::new(Vec::new()))
            })
            .unwrap(),
        )
    }

    pub fn look_up(&mut self, session: &Arc<Session>, keys: &[&str]) -> Result<Lookup> {
        self.finish(self.start(session, keys))
    }

    /// A lookup that has sent nothing yet.
    pub fn start(&self, session: &Arc<Session>, keys: &[&str]) -> Running {
        let keys = keys.iter().map(ToString::to_string).collect();
        let machine = Machine::new(|io| session.clone().look_up(io, keys));
        Running { machine, flight: BTreeMap::new() }
    }

    pub fn finish(&mut self, mut running: Running) -> Result<Lookup> {
        loop {
            if let Some(result) = self.step(&mut running) {
                return result;
            }
        }
    }

    /// Advances a lookup, and then the clock to the next thing that it waits for.
    pub fn step(&mut self, Running { machine, flight }: &mut Running) -> Option<Result<Lookup>> {
        let (actions, alarm) = match machine.advance(self.now) {
            Step::Done(result) => return Some(result),
            Step::Wait(actions, alarm) => (actions, alarm),
        };
        self.act(actions, flight);
        self.now = self.now.max(next_event(flight, alarm));
        for (number, (_, outcome)) in flight.extract_if(.., |_, (time, _)| *time <= self.now) {
            machine.deliver(number, outcome);
        }
        None
    }

    /// Does what a machine asks, and tells whether that was to make way.
    fn act(&mut self, actions: Vec<Action>, flight: &mut PendingReplies) -> bool {
        let makes_way = actions.iter().any(|action| matches!(action, Action::MakeWay));
        for action in actions {
            match action {
                Action::Send(number, request) => flight.insert(number, self.send(request)),
                Action::Cancel(number) => flight.remove(&number),
                Action::Connect(_) | Action::HangUp | Action::MakeWay => None,
            };
        }
        makes_way
    }

    /// Merges the lookups of `callers`, where each exchange takes `decoding` to decode. Returns, for
    /// each caller that was served, its outcome and how long it waited.
    pub fn crowd(
        &mut self,
        session: &Arc<Session>,
        callers: &[Caller],
        decoding: Duration,
    ) -> Vec<Option<(Result<Lookup>, Duration)>> {
        let merger = Merger::new(session.clone());
        let start = self.now;
        let mut coming = callers.iter().enumerate().peekable();
        let mut running = Vec::new();
        let mut served = vec![None; callers.len()];
        let mut may_begin = false;
        while coming.peek().is_some() || !running.is_empty() || may_begin {
            let now = self.now;
            let has_left =
                |&caller: &usize| callers[caller].leaves.is_some_and(|time| start + time <= now);
            while let Some((number, caller)) =
                coming.next_if(|(_, caller)| start + caller.arrives <= now)
            {
                merger.join(number, caller.keys.iter().map(|key| Key::new(key)).collect());
                may_begin = true;
            }
            while may_begin && let Some(merged) = merger.next(has_left) {
                running.push((merged, PendingReplies::new(), now));
            }
            may_begin = false;
            running.retain_mut(|(Merged { callers: numbers, machine }, flight, due)| {
                if *due > now {
                    return true;
                }
                for (number, (_, outcome)) in flight.extract_if(.., |_, (time, _)| *time <= now) {
                    machine.deliver(number, outcome);
                }
                match machine.advance(now) {
                    Step::Done(outcomes) => {
                        for (&number, outcome) in numbers.iter().zip(outcomes) {
                            served[number] = Some((outcome, now - start - callers[number].arrives));
                        }
                        return false;
                    }
                    Step::Wait(actions, alarm) => {
                        let makes_way = self.act(actions, flight);
                        if makes_way {
                            may_begin = true;
                            *due = now + decoding;
                        } else {
                            *due = next_event(flight, alarm);
                        }
                    }
                }
                true
            });
            let next = running
                .iter()
                .map(|&(.., due)| due)
                .chain(coming.peek().map(|(_, caller)| start + caller.arrives));
            self.now = next.min().filter(|_| !may_begin).unwrap_or(now).max(now);
        }
        served
    }

    /// The value of one key, which has one record.
    pub fn value(&mut self, session: &Arc<Session>, key: &str) -> String {
        let lookup = self.look_up(session, &[key]).unwrap();
        lookup.records[0].iter().exactly_one().unwrap().get("value").unwrap().into()
    }

    /// How many descriptions and how many batches of queries were asked for since the last call.
    pub fn requests(&mut self) -> (usize, usize) {
        let posts = self.seen.iter().filter(|(_, request)| request.body.is_some()).count();
        (std::mem::take(&mut self.seen).len() - posts, posts)
    }

    fn send(&mut self, request: Request) -> (Duration, Outcome) {
        let server = usize::from(request.url.port().unwrap()) - 1;
        let outcome = Ok(match server {
            GATE => gate_reply(self.secrets.as_ref().unwrap(), &request),
            _ => reply(&self.listed(server), &request),
        });
        let mut turn = Turn { server, request: &request, outcome, delay: DELAY };
        (self.meddle)(&mut turn);
        let Turn { outcome, delay, .. } = turn;
        self.seen.push((server, request));
        self.times.push(self.now);
        (self.now + delay, outcome)
    }
}

/// When a machine must next advance: at its first reply, or at its `alarm` if that is sooner.
fn next_event(flight: &PendingReplies, alarm: Option<Duration>) -> Duration {
    let replies = flight.values().map(|&(time, _)| time);
    replies.chain(alarm).min().expect("the machine waits for something")
}

fn load(share: PathBuf) -> Vec<(Part, Engine)> {
    Share::open(share).unwrap().parts().iter().map(load_part).collect()
}

fn load_part(part: &Part) -> (Part, Engine) {
    let device = Device::Cpu(Default::default());
    (part.clone(), Engine::new(part.load().unwrap(), &device, Verify::Digest))
}

/// As `docs/protocol.md` has it, for a gate with the file `secrets` and no quota.
fn gate_reply(secrets: &Path, request: &Request) -> Reply {
    let key = request.url.path().strip_prefix("/v1/evaluations/").unwrap().parse().unwrap();
    let blinded = Blinded::parse(&request.body.as_ref().unwrap().1).unwrap();
    let (status, body) = match Secrets::read(secrets).unwrap().find(&key) {
        Some(secret) => (200, secret.answer(&blinded).unwrap()),
        None => (404, Vec::new()),
    };
    Reply { status, headers: Vec::new(), body, peer: None }
}

/// As `docs/protocol.md` has it, for a share of one shard.
fn reply(held: &[&(Part, Engine)], request: &Request) -> Reply {
    let parameters: HashMap<_, _> = request.url.query_pairs().collect();
    let versions = held.iter().map(|(part, _)| part.manifest().version()).dedup().collect_vec();
    let version = parameters.get("version").map_or(versions[0], |version| version);
    let held = held.iter().filter(|(part, _)| part.manifest().version() == version).collect_vec();
    let Some((first, _)) = held.first() else {
        return Reply { status: 409, headers: Vec::new(), body: Vec::new(), peer: None };
    };
    let manifest = first.manifest();
    let server = first.server();
    let headers = [
        (VERSION_HEADER.into(), version.into()),
        (VERSIONS_HEADER.into(), versions.join(", ")),
        (SERVER_HEADER.into(), server.to_string()),
    ];
    let reply = |body| Reply { status: 200, headers: headers.into(), body, peer: None };

    if let Some((_, name)) = request.url.path().split_once("/files/") {
        let parts = held.iter().map(|(part, _)| part.clone()).collect_vec();
        return reply(Part::read_side_files(&parts).unwrap()[name].clone());
    }
    let Some((_, body)) = &request.body else {
        let many = 1 << 24;
        let rows = manifest.rows(server);
        let database = json!({
            "name": manifest.name(), "version": version, "versions": versions, "server": server,
            "field": "", "rows": rows, "row_bytes": manifest.row_bytes(), "shards": [],
            "queries": query::kinds(), "manifest": manifest,
            "limits": {
                "body_bytes": many, "queries": many, "stripes": many, "reply_bytes": many,
                "fold": MAX_FOLD, "buckets": MAX_BUCKETS,
            },
        });
        let is_list = request.url.path().ends_with("databases");
        let description = if is_list { json!({ "databases": [database] }) } else { database };
        return reply(description.to_string().into());
    };
    let number = |name| parameters.get(name).map(|text| text.parse().unwrap());
    let encoding = Encoding {
        form: Form::new(
            serde_json::from_value(json!(parameters["coefficients"])).unwrap(),
            number("stripes").unwrap(),
        ),
        fold: number("fold").unwrap_or(1),
        kind: {
            let given =
                ["points", "buckets", "grid", "seeds"].map(|name| Some((name, number(name)?)));
            Kind::from_parameters(&given.into_iter().flatten().collect_vec()).unwrap()
        },
    };
    let parts = parameters.get("parts").map_or("0-0", |parts| parts).split('-');
    let (from, to) = parts.map(|part| part.parse::<usize>().unwrap()).collect_tuple().unwrap();
    let mut body = &body[..];
    let mut answers = Vec::new();
    for (part, engine) in held[from..=to].iter().cycle() {
        let extent = manifest.extent(part.number(), server, 0);
        let length = encoding.query_bytes(manifest.code().field(), extent);
        let Some(query) = body.split_off(..length) else { break };
        let cut = encoding.cut(extent.symbols);
        answers.extend(engine.answer(cut, &[(encoding.kind, query)]).unwrap());
    }
    reply(answers)
}
