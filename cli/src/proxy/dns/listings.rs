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

use crate::proxy::Lookups;

const MAX_KEYS: usize = 100_000;
/// The most records of a key that are kept, and the most bytes of each.
const MAX_TEXTS: usize = 4;
const MAX_TEXT_BYTES: usize = 1020;
/// How long past its lifetime a listing still serves a question that follows from its answer.
const FOLLOW_UP: Duration = Duration::from_secs(10);

pub struct Listings {
    pub lookups: Arc<Lookups>,
    pub lifetime: Duration,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    entries: HashMap<Arc<str>, Arc<Entry>>,
    /// The oldest first.
    order: VecDeque<(Arc<str>, Arc<Entry>)>,
}

struct Entry {
    asked: Instant,
    texts: OnceCell<Arc<[String]>>,
}

pub struct Listing {
    /// The text of each of the key's records. A key that is not listed has none.
    pub texts: Arc<[String]>,
    /// The seconds that are left of the listing's lifetime.
    pub ttl: u32,
}

impl Listings {
    pub fn new(lookups: Arc<Lookups>, lifetime: Duration) -> Self {
        Self { lookups, lifetime, kept: Mutex::default() }
    }

    /// The listing of `key`, from the cache or else by a lookup that all who ask at once share. If
    /// the question `is_follow_up` to an answer, a listing that has just expired will do.
    pub async fn get(&self, key: String, is_follow_up: bool) -> Result<Listing, ResponseCode> {
        let entry =
            self.entry(&key, if is_follow_up { self.lifetime + FOLLOW_UP } else { self.lifetime });
        // Decoding takes longer for a hit, so the time is read before.
        let ttl = self.lifetime.saturating_sub(entry.asked.elapsed()).as_secs_f32().round() as u32;
        let look_up = async || {
            let lookup = self.lookups.get(vec![key]).await.map_err(|_| ResponseCode::ServFail)?;
            Ok::<_, ResponseCode>(lookup.records[0].iter().take(MAX_TEXTS).map(text).collect())
        };
        Ok(Listing { texts: entry.texts.get_or_try_init(look_up).await?.clone(), ttl })
    }

    /// The cache's entry for `key`, or a new one if it has none younger than `age`.
    fn entry(&self, key: &str, age: Duration) -> Arc<Entry> {
        let Kept { entries, order } =
            &mut *self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = entries.get(key).filter(|entry| entry.asked.elapsed() < age) {
            return entry.clone();
        }
        let key = Arc::<str>::from(key);
        let entry = Arc::new(Entry { asked: Instant::now(), texts: OnceCell::new() });
        entries.insert(key.clone(), entry.clone());
        order.push_back((key, entry.clone()));
        while let is_full = order.len() > MAX_KEYS
            && let Some((key, old)) = order
                .pop_front_if(|(_, old)| is_full || old.asked.elapsed() > self.lifetime + FOLLOW_UP)
        {
            if entries.get(&key).is_some_and(|newest| Arc::ptr_eq(newest, &old)) {
                entries.remove(&key);
            }
        }
        entry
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
