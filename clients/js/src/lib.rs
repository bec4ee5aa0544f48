//! The lookup core, as `driver.ts` sees it. Times are milliseconds since 1970.

mod wording;

use std::time::Duration;

use js_sys::{Array, Map, Object, Reflect, Uint8Array};
use pirx::{
    internal::embed::{self, Action, Failure, Machine, Reply, Request, Step, TlsMistake},
    internal::{ErrorExt, FaultExt, ManifestExt},
    table::{Manifest, Record, Schema},
};
use wasm_bindgen::prelude::*;

/// One client's servers, and what it remembers of them.
#[wasm_bindgen]
pub struct Session(embed::Session);

#[wasm_bindgen]
impl Session {
    /// Checks the settings. `config` is what every pirx client reads and `options` the rest, both as JSON.
    #[wasm_bindgen(constructor)]
    pub fn new(config: &str, options: &str) -> Result<Session, JsValue> {
        wording::install();
        embed::Session::new(config, options).map(Self).map_err(thrown)
    }

    /// A lookup of `keys` on connections of its own. Nothing is sent until it advances.
    pub fn start(&self, keys: Vec<String>) -> Lookup {
        Lookup { callers: Vec::new(), machine: self.0.start(keys) }
    }

    /// Queues a lookup of `keys` to be merged with others, under the number `caller`.
    pub fn join(&self, caller: u32, keys: Vec<String>) {
        self.0.join(caller, keys);
    }

    /// An exchange that may begin, of callers whose numbers are still keys of `waiting`.
    #[wasm_bindgen(js_name = nextExchange)]
    pub fn next_exchange(&self, waiting: &Map) -> Option<Lookup> {
        let merged = self.0.next(|&caller| !waiting.has(&caller.into()))?;
        Some(Lookup { callers: merged.callers, machine: merged.machine })
    }

    /// The milliseconds for which a kept connection may be idle.
    #[wasm_bindgen(js_name = keepIdle)]
    pub fn keep_idle() -> f64 {
        embed::KEEP_IDLE.as_secs_f64() * 1e3
    }
}

/// A lookup under way, or several that are merged.
#[wasm_bindgen]
pub struct Lookup {
    callers: Vec<u32>,
    machine: Machine<Vec<pirx::Result<embed::Lookup>>>,
}

#[wasm_bindgen]
impl Lookup {
    /// The callers that were merged, in the order of their outcomes.
    pub fn callers(&self) -> Vec<u32> {
        self.callers.clone()
    }

    /// Runs the lookup as far as it can go at the time `now`, and returns a `Step` of `driver.ts`.
    pub fn advance(&mut self, now: f64) -> JsValue {
        let (actions, alarm) = match self.machine.advance(Duration::from_secs_f64(now / 1e3)) {
            Step::Done(outcomes) => {
                let outcome = |outcome| match outcome {
                    Ok(found) => object([("found", finished(&found))]),
                    Err(error) => thrown(error),
                };
                return object([("done", list(outcomes.into_iter().map(outcome)))]);
            }
            Step::Wait(actions, alarm) => (actions, alarm),
        };
        let action = |action| match action {
            Action::Send(id, sent) => {
                Some(object([("id", (id as f64).into()), ("send", request(&sent))]))
            }
            Action::Cancel(id) => Some(object([("id", (id as f64).into())])),
            Action::HangUp | Action::MakeWay => Some(object([])),
            // `fetch` cannot connect without sending.
            Action::Connect(_) => None,
        };
        let alarm = alarm.map(|time| time.as_secs_f64() * 1e3);
        object([("actions", list(actions.into_iter().filter_map(action))), ("alarm", alarm.into())])
    }

    /// Hands in the reply to the request numbered `id`. `headers` holds each name and then its value.
    pub fn deliver(&mut self, id: f64, status: u16, headers: Vec<String>, body: Vec<u8>) {
        let headers = headers.as_chunks().0.iter().cloned().map(|[name, value]| (name, value));
        let reply = Reply { status, headers: headers.collect(), body, peer: None };
        self.machine.deliver(id as u64, Ok(reply));
    }

    /// Reports that the request numbered `id` failed with `cause`. `has_begun` says whether a reply
    /// had started.
    pub fn fail(&mut self, id: f64, has_begun: bool, cause: String) {
        let failure =
            if has_begun { Failure::broke_off(cause) } else { Failure::unreachable(cause) };
        self.machine.deliver(id as u64, Err(failure));
    }

    /// Reports that the request numbered `id` was not sent, since the server's certificate was refused
    /// for `cause`.
    pub fn distrust(&mut self, id: f64, cause: String) {
        let failure = Failure::unreachable(cause).with_mistake(Some(TlsMistake::BadCertificate));
        self.machine.deliver(id as u64, Err(failure));
    }
}

/// The `Request` of `transport.ts`.
fn request(request: &Request) -> JsValue {
    object([
        ("url", request.url.as_str().into()),
        ("token", request.token.as_ref().map(|token| &token.0).into()),
        ("body", request.body.as_ref().map(|(_, body)| Uint8Array::from(&body[..])).into()),
        ("replyBytes", (request.limit(200) as f64).into()),
        ("refusalBytes", (request.limit(500) as f64).into()),
    ])
}

/// The `Lookup` of `types.ts`.
fn finished(
    embed::Lookup { records, malformed, manifest, newer, unmet_collude, faults, stats, .. }: &embed::Lookup,
) -> JsValue {
    let stats = object([
        ("scheme", stats.scheme.into()),
        ("collude", (stats.collude as f64).into()),
        ("queries", stats.queries.to_string().into()),
        ("bytesUp", (stats.bytes_up as f64).into()),
        ("bytesDown", (stats.bytes_down as f64).into()),
        ("sideBytes", (stats.side_bytes as f64).into()),
        ("tableBytes", (manifest.table_bytes() as f64).into()),
        ("milliseconds", (stats.elapsed.as_secs_f64() * 1e3).into()),
    ]);
    object([
        ("records", list(records.iter().map(|records| list(records.iter().map(record))))),
        ("malformed", list(malformed.iter().map(|&position| (position as f64).into()))),
        ("database", manifest.name().into()),
        ("version", manifest.version().into()),
        ("table", table(manifest)),
        ("newer", newer.as_deref().into()),
        ("unmetCollude", unmet_collude.map(|own| own as f64).into()),
        ("faults", list(faults.iter().map(fault))),
        ("stats", stats),
    ])
}

/// The `Fault` of `types.ts`.
fn fault(fault: &embed::Fault) -> JsValue {
    object([
        ("server", fault.server().into()),
        ("message", fault.to_string().into()),
        ("problem", fault.problem().into()),
        ("unreachable", fault.is_unreachable().into()),
    ])
}

fn table(manifest: &Manifest) -> JsValue {
    let (key, ignore_case) = match manifest.schema() {
        Schema::Csv { columns, key, ignore_case, .. } => {
            (Some(columns.get(*key).cloned().unwrap_or_else(|| (key + 1).to_string())), ignore_case)
        }
        Schema::Jsonl { key, ignore_case, .. } => (Some(key.clone()), ignore_case),
        Schema::Lines { ignore_case, .. } | Schema::Files { ignore_case, .. } => {
            (None, ignore_case)
        }
        _ => (None, &false),
    };
    object([
        ("records", (manifest.records() as f64).into()),
        ("format", manifest.schema().format().to_string().into()),
        ("key", key.into()),
        ("match", manifest.matching().to_string().into()),
        ("ignoreCase", (*ignore_case).into()),
        ("words", (manifest.words() as f64).into()),
        ("shards", (manifest.shards() as f64).into()),
    ])
}

/// The `Stored` of `driver.ts`.
fn record(record: &Record) -> JsValue {
    object([match record {
        Record::Row(cells) => {
            ("cells", list(cells.iter().map(|(name, value)| list([name.into(), value.into()]))))
        }
        Record::Json(text) => ("json", text.into()),
        Record::Line(line) => ("value", line.into()),
        Record::Bytes(bytes) => ("value", Uint8Array::from(&bytes[..]).into()),
        _ => unreachable!("this package is built with its core"),
    }])
}

fn thrown(error: pirx::Error) -> JsValue {
    object([
        ("kind", format!("{:?}", error.kind()).to_lowercase().into()),
        ("message", error.to_string().into()),
        ("faults", list(error.faults().iter().map(fault))),
    ])
}

fn list(items: impl IntoIterator<Item = JsValue>) -> JsValue {
    items.into_iter().collect::<Array>().into()
}

fn object<const N: usize>(members: [(&str, JsValue); N]) -> JsValue {
    let object = Object::new();
    for (name, value) in members {
        Reflect::set(&object, &name.into(), &value).unwrap_throw();
    }
    object.into()
}
