//! `pirx gate` and `pirx usage`, as a customer's program and a publisher meet them.

mod counting;
mod running;

use std::{
    fs,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use pirx::{
    internal::gate::{Blinding, Secret, SecretsExt},
    store::Secrets,
};
use reqwest::{Certificate, header::HeaderMap};
use tokio::runtime::Runtime;

use crate::support::{Sandbox, Server};

const FILES: &str = "secret --tokens tokens --state state";

/// A sandbox with a secret, a certificate, and these `tokens`.
fn prepared(tokens: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    Secrets::generate().unwrap().write(sandbox.path("secret")).unwrap();
    sandbox.issue_certificate();
    sandbox.write("tokens", tokens);
    sandbox
}

/// The newest secret in the sandbox's file `name`.
fn secret_in(sandbox: &Sandbox, name: &str) -> Secret {
    let secrets = Secrets::read(sandbox.path(name)).unwrap();
    secrets.find(secrets.keys().last().unwrap()).unwrap()
}

/// What `pirx usage` prints below its header.
fn usage(sandbox: &Sandbox) -> String {
    let printed = sandbox.pirx("usage state").succeeds();
    printed.text().strip_prefix("name,keys,requests\n").unwrap().into()
}

/// Keys that no other request has, blinded.
struct Request {
    inputs: Vec<Vec<u8>>,
    blinding: Blinding,
}

impl Request {
    fn of(keys: usize) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let inputs: Vec<_> =
            (0..keys).map(|_| NEXT.fetch_add(1, Relaxed).to_le_bytes().to_vec()).collect();
        Self { blinding: Blinding::new(inputs.clone()).unwrap(), inputs }
    }
}

struct Reply {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Reply {
    #[track_caller]
    fn refuses(&self, status: u16, cause: &str) {
        let text = String::from_utf8_lossy(&self.body);
        assert!(self.status == status && text.contains(cause), "{}: {text}", self.status);
    }

    fn retry_after(&self) -> u64 {
        self.headers["retry-after"].to_str().unwrap().parse().unwrap()
    }
}

/// A client of one gate, for one secret. Many threads may use it at once.
struct Customers {
    runtime: Runtime,
    http: reqwest::Client,
    url: String,
    secret: Secret,
}

impl Customers {
    fn of(sandbox: &Sandbox, gate: &Server) -> Self {
        Self::for_secret(sandbox, gate, secret_in(sandbox, "secret"))
    }

    fn for_secret(sandbox: &Sandbox, gate: &Server, secret: Secret) -> Self {
        #[expect(deprecated, reason = "it is the provider that the command is built with")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let authority =
            Certificate::from_pem(&fs::read(sandbox.path("cert.pem")).unwrap()).unwrap();
        Self {
            runtime: Runtime::new().unwrap(),
            http: reqwest::Client::builder()
                .no_proxy()
                .tls_certs_only([authority])
                .build()
                .unwrap(),
            url: format!("{}/v1/evaluations/{}", gate.url(), secret.public()),
            secret,
        }
    }

    /// The reply to `body`, or `None` if the connection fails.
    fn try_post(&self, token: &str, body: Vec<u8>) -> Option<Reply> {
        self.runtime.block_on(async {
            let request = self.http.post(&self.url).bearer_auth(token).body(body);
            let reply = request.header("origin", "https://page.example").send().await.ok()?;
            let status = reply.status().as_u16();
            let headers = reply.headers().clone();
            Some(Reply { status, headers, body: reply.bytes().await.ok()?.into() })
        })
    }

    /// The reply to `request`. One that succeeds must give what the publisher gets from the keys in the clear.
    fn try_send(&self, token: &str, request: &Request) -> Option<Reply> {
        let reply = self.try_post(token, request.blinding.body())?;
        if reply.status == 200 {
            let outputs = request.blinding.finish(&self.secret.public(), &reply.body).unwrap();
            let expected = request.inputs.iter().map(|input| self.secret.evaluate(input).unwrap());
            assert!(outputs.into_iter().eq(expected));
        }
        Some(reply)
    }

    fn send(&self, token: &str, request: &Request) -> Reply {
        self.try_send(token, request).unwrap()
    }

    /// The reply to a new request of `keys` keys.
    fn ask(&self, token: &str, keys: usize) -> Reply {
        self.send(token, &Request::of(keys))
    }
}
