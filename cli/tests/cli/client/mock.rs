//! The real service on loopback, behind a layer that records requests and may rewrite replies.

use std::{
    fmt::Write,
    future,
    net::TcpListener,
    sync::{Arc, LazyLock, Mutex},
};

use axum::{
    body::{self, Body, Bytes},
    extract::{Request, State},
    http::{HeaderMap, Method, StatusCode, header::CONTENT_LENGTH},
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use pirx::{
    client::{Builder, Client, Lookup},
    engine::Device,
};
use pirx_server::{Service, Settings};
use serde_json::Value;
use tokio::{runtime::Runtime, task::AbortHandle};

use crate::support::{Run, Sandbox, server_flags};

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

/// A request, as its server saw it.
#[derive(Debug, Clone, PartialEq)]
pub struct Seen {
    pub method: Method,
    pub uri: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub never_sent: bool,
}

type Behaviour = Box<dyn FnMut(&Seen, &mut Reply) + Send>;

#[derive(Default)]
struct Script {
    seen: Vec<Seen>,
    behaviour: Option<Behaviour>,
}

pub struct Mock {
    pub url: String,
    pub service: Service,
    script: Arc<Mutex<Script>>,
    serving: AbortHandle,
}

impl Mock {
    pub fn start(sandbox: &Sandbox, share: &str, settings: Settings) -> Self {
        let device = Device::Cpu(Default::default());
        let service = Service::open(&[sandbox.path(share)], &device, settings).unwrap();
        let script = Arc::<Mutex<Script>>::default();
        let router = service.router().layer(middleware::from_fn_with_state(script.clone(), play));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let serving = RUNTIME.spawn(async {
            axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await
        });
        Self { url, service, script, serving: serving.abort_handle() }
    }

    /// From now on, `behaviour` may change each reply.
    pub fn behave(&self, behaviour: impl FnMut(&Seen, &mut Reply) + Send + 'static) {
        self.script.lock().unwrap().behaviour = Some(Box::new(behaviour));
    }

    pub fn be_honest(&self) {
        self.behave(|_, _| ());
    }

    pub fn edit_answers(&self, mut edit: impl FnMut(&mut Reply) + Send + 'static) {
        self.behave(move |seen, reply| {
            if seen.method == Method::POST {
                edit(reply);
            }
        });
    }

    pub fn edit_description(&self, edit: impl Fn(&mut Value) + Send + 'static) {
        self.behave(move |seen, reply| {
            if seen.method == Method::GET {
                let mut json: Value = serde_json::from_slice(&reply.body).unwrap();
                match json.pointer_mut("/databases/0") {
                    Some(database) => edit(database),
                    None => edit(&mut json),
                }
                reply.body = json.to_string().into();
            }
        });
    }

    /// Answers with bytes that are wrong in a way of this server's own.
    pub fn lie(&self) {
        let mut noise = blake3::Hasher::new().update(self.url.as_bytes()).finalize_xof();
        self.edit_answers(move |reply| noise.fill(&mut reply.body));
    }

    /// The requests since this was last called.
    pub fn take(&self) -> Vec<Seen> {
        std::mem::take(&mut self.script.lock().unwrap().seen)
    }

    /// Of those, the ones that held queries.
    pub fn take_queries(&self) -> Vec<Seen> {
        self.take().into_iter().filter(|seen| seen.method == Method::POST).collect()
    }
}

impl Drop for Mock {
    /// The runtime outlives each test, and would otherwise keep every mock's port and threads.
    fn drop(&mut self) {
        self.serving.abort();
    }
}

async fn play(State(script): State<Arc<Mutex<Script>>>, request: Request, next: Next) -> Response {
    let (head, body) = request.into_parts();
    let body = body::to_bytes(body, usize::MAX).await.unwrap();
    let method = head.method.clone();
    let uri = head.uri.to_string();
    let headers = head.headers.clone();
    let seen = Seen { method, uri, headers, body: body.clone() };

    let (head, body) = next.run(Request::from_parts(head, body.into())).await.into_parts();
    let body = body::to_bytes(body, usize::MAX).await.unwrap().into();
    let mut reply = Reply { status: head.status, headers: head.headers, body, never_sent: false };
    reply.headers.remove(CONTENT_LENGTH);
    {
        let mut script = script.lock().unwrap();
        script.behaviour.iter_mut().for_each(|behaviour| behaviour(&seen, &mut reply));
        script.seen.push(seen);
    }
    if reply.never_sent {
        future::pending::<()>().await;
    }
    (reply.status, reply.headers, Body::from(reply.body)).into_response()
}

/// A table in which `key-N` has the value N², with a mock for each share.
pub struct Deployment {
    pub sandbox: Sandbox,
    pub mocks: Vec<Mock>,
}

impl Deployment {
    pub const KEYS: usize = 300;

    /// `flags` are those of `pirx build`.
    pub fn new(flags: &str) -> Self {
        Self::with_settings(flags, &Settings::default())
    }

    pub fn with_settings(flags: &str, settings: &Settings) -> Self {
        Self::with_records(Self::KEYS, flags, settings)
    }

    pub fn with_records(records: usize, flags: &str, settings: &Settings) -> Self {
        let sandbox = Sandbox::new();
        let mut csv = format!("key,value\nlong,{}\ntwice,1\ntwice,2\n", "x".repeat(300));
        (0..records).for_each(|n| writeln!(csv, "key-{n},{}", n * n).unwrap());
        sandbox.write("t.csv", csv);
        sandbox.pirx(&format!("build t.csv --out db {flags}")).succeeds();
        let shares = (0..).map(|i| format!("db/server-{i}"));
        let shares = shares.take_while(|share| sandbox.path(share).exists());
        let mocks = shares.map(|share| Mock::start(&sandbox, &share, settings.clone())).collect();
        Self { sandbox, mocks }
    }

    /// Replaces these servers with ones that serve another table of the same name.
    pub fn forge(&mut self, servers: &[usize], flags: &str) {
        self.sandbox.write("forged.csv", "key,value\nkey-7,forged\n");
        self.sandbox.pirx(&format!("build forged.csv --name t --out forged {flags}")).succeeds();
        for &server in servers {
            let share = format!("forged/server-{server}");
            self.mocks[server] = Mock::start(&self.sandbox, &share, Settings::default());
        }
    }

    pub fn client(&self) -> Builder {
        Client::builder(self.mocks.iter().map(|mock| &mock.url))
    }

    /// `pirx get LINE` against the mocks, not yet run.
    pub fn command(&self, line: &str) -> std::process::Command {
        let servers = server_flags(self.mocks.iter().map(|mock| mock.url.as_str()));
        self.sandbox.command(&format!("get {line} {servers}"))
    }

    pub fn get(&self, line: &str) -> Run {
        crate::support::run(&mut self.command(line))
    }

    /// Asserts that a lookup gave no error and named exactly these servers.
    #[track_caller]
    pub fn assert_blames(&self, lookup: pirx::Result<Lookup>, servers: &[usize]) {
        let faults = lookup.unwrap().faults;
        let is_named = |&i: &usize| faults.iter().any(|fault| fault.server() == self.mocks[i].url);
        let named: Vec<_> = (0..self.mocks.len()).filter(is_named).collect();
        assert_eq!(named, servers, "{faults:#?}");
    }
}

/// Looks up `count` keys and an absent one, and asserts that whatever comes back is right.
#[track_caller]
pub fn look_up(client: Builder, count: usize) -> pirx::Result<Lookup> {
    let numbers = (0..count).map(|i| i * 7 % Deployment::KEYS);
    let keys = numbers.clone().map(|n| format!("key-{n}")).chain(["absent".into()]);
    let lookup = client.build_blocking()?.get(keys)?;
    let values = |records: &Vec<pirx::table::Record>| -> Vec<String> {
        records.iter().map(|record| record.get("value").unwrap().into()).collect()
    };
    let expected = numbers.map(|n| vec![(n * n).to_string()]).chain([vec![]]);
    assert_eq!(Vec::from_iter(lookup.records.iter().map(values)), Vec::from_iter(expected));
    Ok(lookup)
}

#[track_caller]
pub fn assert_fails(lookup: pirx::Result<Lookup>, cause: &str) {
    let message = lookup.expect_err("this should have failed").to_string();
    assert!(message.contains(cause), "{message:?} does not name {cause:?}");
}
