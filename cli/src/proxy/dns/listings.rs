//! The proxy's cache of whether each name is listed.
//!
//! A mail server asks for TXT only after a hit, a browser asks for a second type only after a miss, and
//! both ask again after a failure. A lookup for that second question would tell the servers which it was.
//! So once a lookup's answers have arrived, whatever comes of them is kept, and nothing about its keeping
//! depends on what that is: not from when, not for how long, and not when it is pushed out.

use std::{
    collections::{HashMap, VecDeque},
    net::IpAddr,
    sync::{Arc, Mutex, Once, PoisonError},
    time::Duration,
};

use hickory_proto::{op::ResponseCode, rr::RecordType};
use pirx::{client::Lookup, table::Manifest};
use pirx_server::internal::Client;
use tokio::{
    sync::SetOnce,
    time::{Instant, timeout_at},
};

use super::{
    answers::{self, BadAddress, Columns, Listing},
    spelling::{Spelling, Subject},
};
use crate::proxy::{Database, database::Outcome};

/// The most lookups that are kept. Past that, the oldest is pushed out.
const MAX_LOOKUPS: usize = 100_000;
/// How much longer a result is kept here than by those who ask, whose clocks count whole seconds.
const MARGIN: Duration = Duration::from_secs(1);
/// How long past its lifetime a result still serves a question that follows from its answer.
const FOLLOW_UP: Duration = Duration::from_secs(10);

/// Private lookups behind a cache.
pub struct Listings {
    pub database: Arc<Database>,
    columns: Columns,
    /// The seconds for which a reply may be kept.
    pub ttl: u32,
    cache: Mutex<Cache>,
    advice: Once,
}

/// Why a question is asked, which decides how well a result must suit it.
#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    /// It asks a blocklist about a subject, in a case that may matter.
    First,
    /// It is asked only because of an answer just given. A result that has just expired will do, and
    /// so will one for another case, since a new lookup would reveal that answer.
    FollowUp,
    /// It asks the filter for this type. A resolver may vary its case, and asks more often if the name is
    /// not listed. Any other type than the one that caused the lookup may be a follow-up.
    Filtered(RecordType),
}

/// What the table says, and until when that is kept.
pub struct Found {
    pub listing: Listing,
    expires: Instant,
    most_seconds: u32,
}

#[derive(Default)]
struct Cache {
    /// The newest lookup that begins with each key. A subject's first key is the same in any case.
    newest: HashMap<String, Arc<CachedLookup>>,
    /// All the lookups, the oldest first. A subject that was looked up again is here more than once.
    order: VecDeque<Arc<CachedLookup>>,
}

/// One lookup, which all who ask meanwhile share.
struct CachedLookup {
    keys: Vec<String>,
    /// The question that caused it.
    cause: Question,
    ended: SetOnce<Ended>,
}

struct Ended {
    /// The listing of each key, or `None` if the lookup failed.
    listings: Option<Vec<Listing>>,
    /// `None` if no answers arrived. That says nothing of the keys, so the next question may try again.
    expires: Option<Instant>,
}

impl Found {
    /// The seconds for which a reply that is sent now may be kept. No reply outlasts the result, or
    /// the time of the next lookup would tell which reply it was.
    pub fn ttl(&self) -> u32 {
        let left = self.expires.saturating_duration_since(Instant::now());
        self.most_seconds.min(left.as_secs() as u32)
    }
}

impl Listings {
    pub fn new(database: Arc<Database>, columns: Columns, ttl: u32) -> Arc<Self> {
        Arc::new(Self { database, columns, ttl, cache: Mutex::default(), advice: Once::new() })
    }

    /// The version of the table that lookups read, if that is known by `deadline`.
    pub async fn table(&self, deadline: Instant) -> Result<Manifest, ResponseCode> {
        let table = match self.database.freshness.known() {
            Some(table) => table,
            None => {
                let polled = timeout_at(deadline, Box::pin(self.database.manifest())).await;
                polled.ok().and_then(Result::ok).ok_or(ResponseCode::ServFail)?
            }
        };
        self.advice.call_once(|| self.advise_on(&table));
        Ok(table)
    }

    fn advise_on(&self, table: &Manifest) {
        let name = table.name();
        if Spelling::of(table) == Spelling::AsWritten {
            self.warn(format!(
                "the keys of {name:?} match only as written, which DNS does not keep. Each question \
                 looks up three likely forms, and misses a key in any other: build the table with \
                 --match domain, --match network or --ignore-case"
            ));
        }
        let is_lacking = |column: &&str| !answers::may_have(table, column);
        for column in self.columns.named().filter(is_lacking) {
            if !answers::is_rbldnsd(table) {
                self.warn(format!(
                    "{name:?} has no column {column:?}, so it gives the usual answer"
                ));
            }
        }
    }

    pub fn warn(&self, warning: impl Into<String>) {
        self.database.lookups.warnings.log(warning);
    }

    /// The listing of the first of `subjects` that is listed in `table`, from the cache or else by one
    /// lookup of them all. That goes on past `deadline`, for the sake of whoever asks again.
    pub async fn get(
        self: &Arc<Self>,
        table: &Manifest,
        subjects: &[Subject<'_>],
        question: Question,
        deadline: Instant,
    ) -> Result<Found, ResponseCode> {
        // What was kept is no newer than the version that the proxy reads now.
        self.database.freshness.check_current().map_err(|_| ResponseCode::ServFail)?;
        let spelling = Spelling::of(table);
        if spelling == Spelling::AnyCase && matches!(subjects, [Subject::Address(IpAddr::V6(_))]) {
            self.warn(format!(
                "{:?} matches an IPv6 address only in its shortest form: build it with --match network",
                table.name()
            ));
        }

        let keys: Vec<_> = subjects.iter().flat_map(|subject| spelling.keys(subject)).collect();
        let cached = self.find_or_begin(&keys, spelling, question);
        let Some(ended) = cached.ended_by(deadline).await else {
            self.warn("a lookup took too long for DNS: /readyz and pirx status may say why");
            return Err(ResponseCode::ServFail);
        };
        let (Some(listings), Some(expires)) = (&ended.listings, ended.expires) else {
            return Err(ResponseCode::ServFail);
        };

        let is_wanted = |key: &String| keys.iter().any(|wanted| wanted.eq_ignore_ascii_case(key));
        let mut all = cached.keys.iter().zip(listings);
        let hit = all.find(|(key, listing)| listing.is_listed() && is_wanted(key));
        let listing = hit.map(|(_, listing)| listing.clone()).unwrap_or_default();
        Ok(Found { listing, expires, most_seconds: self.ttl })
    }

    /// The cache's lookup of `keys`, or a new one if it has none that suits `question`.
    fn find_or_begin(
        self: &Arc<Self>,
        keys: &[String],
        spelling: Spelling,
        question: Question,
    ) -> Arc<CachedLookup> {
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let may_share = self.ttl > 0 || question == Question::FollowUp;
        if let Some(cached) = cache.newest.get(&keys[0])
            && may_share
            && cached.suits(keys, question)
        {
            return cached.clone();
        }

        let added = cache.add(keys.to_vec(), question);
        cache.evict();
        tokio::spawn(self.clone().look_up(added.clone(), spelling));
        added
    }

    async fn look_up(self: Arc<Self>, cached: Arc<CachedLookup>, spelling: Spelling) {
        let Outcome { found, answered } =
            match self.database.lookups.admission.admit(Client::Unknown, 0) {
                Ok(ticket) => self.database.get(cached.keys.clone(), &ticket).await,
                Err(problem) => problem.into(),
            };
        let listings = found.ok().and_then(|lookup| self.read(&lookup, spelling));
        let expires = answered.map(|answered| Instant::from_std(answered) + self.lifetime());
        cached.ended.set(Ended { listings, expires }).ok();
    }

    /// The listing of each key of `lookup`, whose keys were written for a table of this `spelling`.
    fn read(&self, lookup: &Lookup, spelling: Spelling) -> Option<Vec<Listing>> {
        let table = &lookup.manifest;
        // A table that has just been built anew may need other keys.
        if Spelling::of(table) != spelling {
            return None;
        }
        let listings = lookup.records.iter().map(|records| self.columns.listing(table, records));
        let listings = listings.collect::<Result<_, _>>().inspect_err(|BadAddress| {
            self.warn(format!(
                "a record of {:?} has no IPv4 address in --address-from",
                table.name()
            ));
        });
        listings.ok()
    }

    /// How long a result is kept, from when its answers arrived.
    fn lifetime(&self) -> Duration {
        match self.ttl {
            0 => Duration::ZERO,
            seconds => Duration::from_secs(seconds.into()) + MARGIN,
        }
    }
}

impl CachedLookup {
    async fn ended_by(&self, deadline: Instant) -> Option<&Ended> {
        match self.ended.get() {
            // Most questions find a result, and need no timer.
            Some(ended) => Some(ended),
            None => timeout_at(deadline, self.ended.wait()).await.ok(),
        }
    }

    /// Whether this lookup has all of `keys`, and is young enough for `question`.
    fn suits(&self, keys: &[String], question: Question) -> bool {
        let has = |wanted: &String| match question {
            Question::First => self.keys.contains(wanted),
            _ => self.keys.iter().any(|key| key.eq_ignore_ascii_case(wanted)),
        };
        let grace = match question {
            Question::FollowUp => FOLLOW_UP,
            Question::Filtered(_) if question != self.cause => FOLLOW_UP,
            _ => Duration::ZERO,
        };
        keys.iter().all(has) && self.is_alive(grace)
    }

    /// Whether this lookup is under way, or has expired less than `grace` ago.
    fn is_alive(&self, grace: Duration) -> bool {
        let Some(ended) = self.ended.get() else { return true };
        ended.expires.is_some_and(|expires| Instant::now() < expires + grace)
    }
}

impl Cache {
    fn add(&mut self, keys: Vec<String>, cause: Question) -> Arc<CachedLookup> {
        let lookup = Arc::new(CachedLookup { keys, cause, ended: SetOnce::new() });
        self.newest.insert(lookup.keys[0].clone(), lookup.clone());
        self.order.push_back(lookup.clone());
        lookup
    }

    /// Drops the oldest lookups, until at most [`MAX_LOOKUPS`] are left and the oldest is still of use.
    fn evict(&mut self) {
        while let Some(oldest) = self.order.front() {
            if self.order.len() <= MAX_LOOKUPS && oldest.is_alive(FOLLOW_UP) {
                break;
            }
            // A subject that was looked up again keeps its newer lookup.
            if self.newest.get(&oldest.keys[0]).is_some_and(|newest| Arc::ptr_eq(newest, oldest)) {
                self.newest.remove(&oldest.keys[0]);
            }
            self.order.pop_front();
        }
    }
}
