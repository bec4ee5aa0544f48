//! The proxy's cache of whether each name is listed.
//!
//! A mail server asks for TXT only after a hit, a browser asks for a second type only after a miss, and
//! both ask again after a failure. A lookup for that second question would tell the servers which it was.
//! So once a lookup's answers have arrived, whatever comes of them is kept, and nothing about its keeping
//! depends on what that is: not from when, not for how long, and not when it is pushed out.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, PoisonError},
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
    answers::{BadAddress, Columns, Listing},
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
    pub columns: Columns,
    /// The seconds for which a reply may be kept.
    pub ttl: u32,
    cache: Mutex<Cache>,
}

/// Why a question is asked, which decides how well a result must suit it.
#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    /// It asks a blocklist about a subject, in a case that may matter.
    First,
    /// It is asked only because of an answer just given. A result that has just expired will do, and
    /// so will one for another case, since a new lookup would reveal that answer.
    FollowUp,
    /// It asks the filter for this type. It may be a follow-up if the lookup was caused by another type,
    /// or by a name that is an alias of this one.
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
    /// The newest lookup of each subject, by its key in standard form. A resolver asks again about each
    /// alias in an answer that was allowed, so a lookup is here under all its subjects.
    newest: HashMap<String, Arc<CachedLookup>>,
    /// All the lookups, the oldest first. A subject that was looked up again is here more than once.
    order: VecDeque<Arc<CachedLookup>>,
}

/// One lookup, which all who ask meanwhile share.
struct CachedLookup {
    /// The keys of each subject in turn.
    keys: Vec<String>,
    spelling: Spelling,
    /// The question that caused it.
    cause: Question,
    /// That of the database, when it began.
    generation: usize,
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
        Arc::new(Self { database, columns, ttl, cache: Mutex::default() })
    }

    /// The version of the table that lookups read, if that is known by `deadline`.
    pub async fn table(&self, deadline: Instant) -> Result<Manifest, ResponseCode> {
        if let Some(table) = self.database.freshness.known() {
            return Ok(table);
        }
        let polled = timeout_at(deadline, Box::pin(self.database.manifest())).await;
        polled.ok().and_then(Result::ok).ok_or(ResponseCode::ServFail)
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
        // A follow-up in another case than was looked up may not be told "not listed".
        if !listing.is_listed() && !keys.iter().all(|key| cached.keys.contains(key)) {
            return Err(ResponseCode::ServFail);
        }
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
        let generation = self.database.generation();
        let may_share = self.ttl > 0 || question == Question::FollowUp;
        if let Some(cached) = cache.newest.get(&keys[0])
            && may_share
            && cached.generation == generation
            && cached.suits(keys, question)
        {
            return cached.clone();
        }

        let keys = keys.to_vec();
        let ended = SetOnce::new();
        let added = Arc::new(CachedLookup { keys, spelling, cause: question, generation, ended });
        cache.add(&added);
        cache.evict();
        tokio::spawn(self.clone().look_up(added.clone()));
        added
    }

    async fn look_up(self: Arc<Self>, cached: Arc<CachedLookup>) {
        let Outcome { found, answered } =
            match self.database.lookups.admission.admit(Client::Unknown, 0) {
                Ok(ticket) => self.database.get(cached.keys.clone(), &ticket).await,
                Err(problem) => problem.into(),
            };
        let listings = found.ok().and_then(|lookup| self.read(&lookup, cached.spelling));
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

    /// The key of each subject in standard form.
    fn subjects(&self) -> impl Iterator<Item = &String> {
        self.keys.iter().step_by(self.spelling.forms())
    }

    /// Whether this lookup has all of `keys`, and is young enough for `question`.
    fn suits(&self, keys: &[String], question: Question) -> bool {
        let has = |wanted: &String| match question {
            Question::FollowUp => self.keys.iter().any(|key| key.eq_ignore_ascii_case(wanted)),
            _ => self.keys.contains(wanted),
        };
        let grace = match question {
            Question::FollowUp => FOLLOW_UP,
            Question::Filtered(_) if question != self.cause || keys[0] != self.keys[0] => FOLLOW_UP,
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
    fn add(&mut self, lookup: &Arc<CachedLookup>) {
        self.newest.extend(lookup.subjects().map(|subject| (subject.clone(), lookup.clone())));
        self.order.push_back(lookup.clone());
    }

    /// Drops the oldest lookups, until at most [`MAX_LOOKUPS`] are left and the oldest is still of use.
    fn evict(&mut self) {
        while let Some(oldest) = self.order.front() {
            if self.order.len() <= MAX_LOOKUPS && oldest.is_alive(FOLLOW_UP) {
                break;
            }
            // A subject that was looked up again keeps its newer lookup.
            for subject in oldest.subjects() {
                if self.newest.get(subject).is_some_and(|newest| Arc::ptr_eq(newest, oldest)) {
                    self.newest.remove(subject);
                }
            }
            self.order.pop_front();
        }
    }
}
