//! The real service on loopback, behind a layer that records requests and may rewrite replies.

use std::{
    future, mem,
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
use pirx::engine::Device;
use pirx_server::{Service, Settings};
use serde_json::Value;
use tokio::{runtime::Runtime, task::AbortHandle};

use crate::support::Sandbox;

/// The runtime that the mocks of all tests serve on.
pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

/// A request, as its server saw it.
#[derive(Debug, Clone, PartialEq)]
pub struct Seen {
    pub method: Method,
    pub uri: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// The service's reply, which a test may change before it is sent.
pub struct MockReply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    /// Whether the mock keeps the client waiting for ever instead.
    pub never_sent: bool,
}

type Behaviour = Box<dyn FnMut(&Seen, &mut MockReply) + Send>;

/// What a test and its mock share: the requests so far, and how to treat the next.
#[derive(Default)]
struct Script {
    seen: Vec<Seen>,
    behaviour: Option<Behaviour>,
}

/// A server for one share, which is honest until a test tells it otherwise.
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
    pub fn behave(&self, behaviour: impl FnMut(&Seen, &mut MockReply) + Send + 'static) {
        self.script.lock().unwrap().behaviour = Some(Box::new(behaviour));
    }

    pub fn be_honest(&self) {
        self.behave(|_, _| ());
    }

    /// From now on, `edit` may change each reply to a query.
    pub fn edit_answers(&self, mut edit: impl FnMut(&mut MockReply) + Send + 'static) {
        self.behave(move |seen, reply| {
            if seen.method == Method::POST {
                edit(reply);
            }
        });
    }

    /// From now on, `edit` may change how the server describes its table, alone or in a list.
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

    /// From now on, answers with noise. No two mocks make the same noise, so liars never agree.
    pub fn lie(&self) {
        let mut noise = blake3::Hasher::new().update(self.url.as_bytes()).finalize_xof();
        self.edit_answers(move |reply| noise.fill(&mut reply.body));
    }

    /// The requests since this was last called.
    pub fn take(&self) -> Vec<Seen> {
        mem::take(&mut self.script.lock().unwrap().seen)
    }

    /// Like [`Self::take`], but returns only the requests that held queries.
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

/// Passes a request to the service, records it, and lets the script change the reply.
async fn play(State(script): State<Arc<Mutex<Script>>>, request: Request, next: Next) -> Response {
    let (head, body) = request.into_parts();
    let body = body::to_bytes(body, usize::MAX).await.unwrap();
    let seen = Seen {
        method: head.method.clone(),
        uri: head.uri.to_string(),
        headers: head.headers.clone(),
        body: body.clone(),
    };

    let (head, body) = next.run(Request::from_parts(head, body.into())).await.into_parts();
    let body = body::to_bytes(body, usize::MAX).await.unwrap().into();
    let mut reply =
        MockReply { status: head.status, headers: head.headers, body, never_sent: false };
    reply.headers.remove(CONTENT_LENGTH);
    {
        let mut script = script.lock().unwrap();
        if let Some(behaviour) = &mut script.behaviour {
            behaviour(&seen, &mut reply);
        }
        script.seen.push(seen);
    }
    if reply.never_sent {
        future::pending::<()>().await;
    }
    (reply.status, reply.headers, Body::from(reply.body)).into_response()
}
