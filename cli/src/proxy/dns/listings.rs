//! The proxy's cache of whether each key is listed.
//!
//! A mail server asks for TXT only after a hit, and a browser asks for a second type only after a miss.
//! A lookup for that second question would tell the servers which it was. So every result is kept, and
//! nothing about its keeping depends on what it is: not how long, and not when it is pushed out.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use hickory_proto::op::ResponseCode;
use pirx::table::Record;
use tokio::sync::OnceCell;

use crate::proxy::SharedClient;

/// The most keys that are kept. Past that, the oldest is pushed out.
const MAX_KEYS: usize = 100_000;
/// The most records of a key that are kept.
const MAX_TEXTS: usize = 4;
/// The most bytes of a record that are kept.
const MAX_TEXT_BYTES: usize = 1020;
/// How long past its lifetime a listing still serves a question that follows from its answer.
const FOLLOW_UP: Duration = Duration::from_secs(10);

/// Private lookups behind a cache.
pub struct Listings {
    pub client: Arc<SharedClient>,
    /// How long a result may be used.
    pub lifetime: Duration,
    cache: Mutex<ListingCache>,
}

/// Whether a question is one that clients ask only because of an answer that they just got.
#[derive(Clone, Copy)]
pub enum Question {
    First,
    /// A listing that has just expired will do, since a new lookup would reveal that answer.
    FollowUp,
}

#[derive(Default)]
struct ListingCache {
    /// Each key's newest lookup.
    newest: HashMap<Arc<str>, Arc<CachedLookup>>,
    /// All the lookups, the oldest first. A key that was looked up again is here more than once.
    order: VecDeque<Arc<CachedLookup>>,
}

/// One lookup of one key, which all who ask meanwhile share.
struct CachedLookup {
    key: Arc<str>,
    asked: Instant,
    /// Empty until the lookup has succeeded.
    texts: OnceCell<Arc<[String]>>,
}

/// What the table says of one key.
pub struct Listing {
    /// The text of each of the key's records. A key that is not listed has none.
    pub texts: Arc<[String]>,
    /// The seconds that are left of the listing's lifetime.
    pub ttl: u32,
}

impl Listings {
    pub fn new(client: Arc<SharedClient>, lifetime: Duration) -> Self {
        Self { client, lifetime, cache: Mutex::default() }
    }

    /// The listing of `key`, from the cache or else by a lookup that all who ask at once share.
    pub async fn get(&self, key: String, question: Question) -> Result<Listing, ResponseCode> {
        let cached = self.find_or_add(&key, question);
        // The time is read before the lookup, which takes longer to decode a hit than a miss.
        let ttl = self.lifetime.saturating_sub(cached.asked.elapsed()).as_secs_f32().round() as u32;
        let texts = cached.texts.get_or_try_init(|| self.look_up(key)).await?;
        // What was kept is no newer than the version that the proxy reads now.
        self.client.freshness.check_current().map_err(|_| ResponseCode::ServFail)?;
        Ok(Listing { texts: texts.clone(), ttl })
    }

    async fn look_up(&self, key: String) -> Result<Arc<[String]>, ResponseCode> {
        let lookup = self.client.get(vec![key]).await.map_err(|_| ResponseCode::ServFail)?;
        Ok(lookup.records[0].iter().take(MAX_TEXTS).map(text).collect())
    }

    /// The cache's lookup of `key`, or a new one if it has none young enough for `question`.
    fn find_or_add(&self, key: &str, question: Question) -> Arc<CachedLookup> {
        let max_age = match question {
            Question::First => self.lifetime,
            Question::FollowUp => self.lifetime + FOLLOW_UP,
        };
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cached) = cache.newest.get(key)
            && cached.asked.elapsed() < max_age
        {
            return cached.clone();
        }

        let added = cache.add(key);
        cache.evict(self.lifetime + FOLLOW_UP);
        added
    }
}

impl ListingCache {
    fn add(&mut self, key: &str) -> Arc<CachedLookup> {
        let lookup =
            CachedLookup { key: key.into(), asked: Instant::now(), texts: OnceCell::new() };
        let lookup = Arc::new(lookup);
        self.newest.insert(lookup.key.clone(), lookup.clone());
        self.order.push_back(lookup.clone());
        lookup
    }

    /// Drops the oldest lookups, until at most [`MAX_KEYS`] are left and none is older than `max_age`.
    fn evict(&mut self, max_age: Duration) {
        while let Some(oldest) = self.order.front() {
            if self.order.len() <= MAX_KEYS && oldest.asked.elapsed() <= max_age {
                break;
            }
            // A key that was looked up again keeps its newer lookup.
            if self.newest.get(&oldest.key).is_some_and(|newest| Arc::ptr_eq(newest, oldest)) {
                self.newest.remove(&oldest.key);
            }
            self.order.pop_front();
        }
    }
}

/// A record as `pirx get` prints it.
fn text(record: &Record) -> String {
    let whole = match record {
        Record::Line(line) => line.clone(),
        Record::Bytes(bytes) => String::from_utf8_lossy(bytes).into(),
        _ => serde_json::to_string(record).unwrap_or_default(),
    };
    whole[..whole.floor_char_boundary(MAX_TEXT_BYTES)].into()
}
