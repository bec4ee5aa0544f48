//! Shares to serve, a running service, and what its answers should be.

use std::{
    io::Cursor,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use pirx::{
    code::Code,
    engine::{Backend, Cpu, Device, Engine, Rows, Verify},
    field::{Coefficients, Element, Field, Form},
    input::{Input, Options},
    internal::PartExt,
    store::{Build, Share},
    table::{Format, Layout},
};
use pirx_server::{Service, Settings};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::{Client, ClientBuilder, RequestBuilder, Response};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{net::TcpListener, sync::oneshot, task::JoinHandle};

pub const ANSWERS: &str = "/v1/databases/t/answers";

/// A database of random records, and the rows of its share 0.
pub struct Table {
    folder: TempDir,
    name: &'static str,
    code: Code,
    shards: usize,
    builds: u64,
}

impl Table {
    /// The database `t`, on the default code.
    pub fn new() -> Self {
        Self::with("t", "rs:n=4,k=2", "gf256", 1)
    }

    pub fn with(name: &'static str, code: &str, field: &str, shards: usize) -> Self {
        let code = Code::new(code, &field.parse().unwrap()).unwrap();
        let mut table = Self { folder: TempDir::new().unwrap(), name, code, shards, builds: 0 };
        table.build();
        table
    }

    /// The database `t`, as two compact parts of a few hundred words.
    pub fn compact(shards: usize) -> Self {
        Self::of_lines(3000, shards)
    }

    /// Like [`Self::compact`], with enough words that a point key is far shorter than their bits.
    pub fn tall() -> Self {
        Self::of_lines(40_000, 1)
    }

    fn of_lines(lines: usize, shards: usize) -> Self {
        let table = Self::new();
        let lines: String = (0..lines).map(|line| format!("{line:080}\n")).collect();
        let input = Input::from_reader("t.txt", Cursor::new(lines), &Options::default()).unwrap();
        Build::new(input, table.folder.path())
            .layout(Layout::Compact)
            .shards(shards)
            .run()
            .unwrap();
        table
    }

    /// Adds a version, with other records.
    pub fn build(&mut self) {
        self.builds += 1;
        let mut rng = StdRng::seed_from_u64(self.builds);
        let bytes: Vec<u8> = (0..20 * 700).map(|_| rng.random()).collect();
        let mut options = Options::default();
        options.format = Some(Format::Raw);
        options.record_size = Some(20);
        let input = Input::from_reader(self.name, Cursor::new(bytes), &options).unwrap();
        let build = Build::new(input, self.folder.path()).name(self.name).code(self.code.clone());
        build.shards(self.shards).run().unwrap();
    }

    pub fn share(&self, server: usize) -> PathBuf {
        self.folder.path().join(format!("server-{server}"))
    }

    /// The newest version of share 0, or of one of its shards.
    pub fn oracle(&self, shard: Option<usize>) -> Oracle {
        self.oracle_of(0, shard)
    }

    /// Like [`Self::oracle`], for the part with this `number`.
    pub fn oracle_of(&self, number: usize, shard: Option<usize>) -> Oracle {
        let share = Share::open(self.share(0)).unwrap();
        let manifest = share.manifest();
        let parts = share
            .parts()
            .iter()
            .filter(|part| (part.manifest(), part.number()) == (manifest, number));
        let parts = parts.filter(|part| shard.is_none_or(|shard| part.shard() == shard));
        let bytes: Vec<_> = parts.flat_map(|part| part.load().unwrap().bytes().to_vec()).collect();
        let rows = Rows::new(self.code.field(), manifest.row_bytes(), &bytes).unwrap();
        Oracle { rows, version: manifest.version().into() }
    }
}

/// A share's rows, from which it works out answers by their definition, one element at a time.
pub struct Oracle {
    pub rows: Rows,
    pub version: String,
}

/// A request and the right reply to it.
pub struct Exchange {
    pub form: Form,
    pub queries: Vec<Vec<Element>>,
    pub answers: Vec<Vec<Element>>,
    pub body: Vec<u8>,
    pub reply: Vec<u8>,
}

impl Oracle {
    pub fn field(&self) -> &Field {
        self.rows.field()
    }

    /// `count` random queries in `form`, drawn from `seed`, with their right answers.
    pub fn exchange(&self, form: Form, count: usize, seed: u64) -> Exchange {
        let field = self.field();
        let mut rng = StdRng::seed_from_u64(seed);
        let order = if form.coefficients == Coefficients::Bits { 2 } else { field.order() };
        let pieces = self.rows.count() * form.stripes;
        let mut query = |_| (0..pieces).map(|_| rng.random_range(0..order) as Element).collect();
        let queries: Vec<Vec<_>> = (0..count).map(&mut query).collect();
        let answers: Vec<_> = queries.iter().map(|query| self.answer(form, query)).collect();
        let body = queries.iter().flat_map(|q| form.coefficients.encode(field, q)).collect();
        let reply = answers.iter().flat_map(|a| field.row_encoding().encode(field, a)).collect();
        Exchange { form, queries, answers, body, reply }
    }

    pub fn answer(&self, form: Form, query: &[Element]) -> Vec<Element> {
        let field = self.field();
        let piece_bytes = form.piece_bytes(field, self.rows.row_bytes());
        let decode = |bytes: &[u8]| field.row_encoding().decode(field, bytes);
        let mut sum = decode(&vec![0; piece_bytes]);
        let rows = self.rows.bytes().chunks(self.rows.row_bytes());
        for (row, coefficients) in rows.zip(query.chunks(form.stripes)) {
            for (piece, &coefficient) in row.chunks(piece_bytes).zip(coefficients) {
                for (sum, element) in sum.iter_mut().zip(decode(piece)) {
                    *sum = field.add(*sum, field.mul(coefficient, element));
                }
            }
        }
        sum
    }
}

/// A service on a loopback port.
pub struct Running {
    pub service: Service,
    pub address: SocketAddr,
    client: Client,
    stop: Option<oneshot::Sender<()>>,
    pub served: JoinHandle<()>,
}

pub fn cpu() -> Device {
    Device::Cpu(Cpu::default())
}

pub fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

pub fn client() -> ClientBuilder {
    #[expect(deprecated, reason = "the provider that the server uses")]
    rustls::crypto::ring::default_provider().install_default().ok();
    Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(60))
}

impl Running {
    pub async fn start(shares: &[impl AsRef<Path>], settings: Settings) -> Self {
        Self::serve(Service::open(shares, &cpu(), settings).unwrap()).await
    }

    /// Computes on what `wrap` makes of a sound backend.
    pub async fn wrapping(
        table: &Table,
        settings: Settings,
        wrap: impl Fn(Box<dyn Backend>) -> pirx::Result<Box<dyn Backend>> + Send + Sync + 'static,
    ) -> Self {
        let engine = move |rows| {
            let load = |rows| wrap(cpu().load(rows)?);
            Engine::with_backend(rows, &Cpu::default(), Verify::Digest, load)
        };
        Self::serve(Service::open_with(&[table.share(0)], &cpu(), settings, engine).unwrap()).await
    }

    async fn serve(service: Service) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let own = service.clone();
        let (stop, stopped) = oneshot::channel();
        let stopped = async { stopped.await.unwrap_or(()) };
        let served = tokio::spawn(async move { own.serve(listener, stopped).await });
        Self { service, address, client: client().build().unwrap(), stop: Some(stop), served }
    }

    pub fn shut_down(&mut self) {
        self.stop.take();
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.client.get(format!("http://{}{path}", self.address))
    }

    pub fn post(&self, path: &str, body: impl Into<reqwest::Body>) -> RequestBuilder {
        self.client.post(format!("http://{}{path}", self.address)).body(body)
    }

    pub fn post_json(&self, path: &str, body: impl ToString) -> RequestBuilder {
        self.post(path, body.to_string()).header("content-type", "application/json; charset=utf-8")
    }

    /// Sends the request now. The task gives the version that answered, if the reply was right.
    pub fn ask(&self, path: &str, exchange: Exchange) -> JoinHandle<String> {
        let request = self.post(&with_form(path, exchange.form), exchange.body);
        tokio::spawn(async move {
            let response = succeeds(request).await;
            assert_eq!(header(&response, "content-type"), "application/octet-stream");
            let version = header(&response, "pirx-version").to_owned();
            assert_eq!(response.bytes().await.unwrap(), exchange.reply);
            version
        })
    }

    /// The sum of the samples whose lines start with `prefix`.
    pub async fn metric(&self, prefix: &str) -> f64 {
        let text = succeeds(self.get("/metrics")).await.text().await.unwrap();
        let lines = text.lines().filter(|line| line.starts_with(prefix));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub async fn await_metric(&self, prefix: &str, value: usize) {
        let reached = async {
            while self.metric(prefix).await != value as f64 {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        let reached = tokio::time::timeout(Duration::from_secs(60), reached).await;
        reached.unwrap_or_else(|_| panic!("{prefix} never came to {value}"));
    }
}

pub fn with_form(path: &str, Form { coefficients, stripes, .. }: Form) -> String {
    let joint = if path.contains('?') { '&' } else { '?' };
    format!("{path}{joint}coefficients={coefficients}&stripes={stripes}")
}

pub fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

pub async fn succeeds(request: RequestBuilder) -> Response {
    let response = request.send().await.unwrap();
    assert_eq!(response.status(), 200, "{}", response.text().await.unwrap());
    response
}

pub async fn json(request: RequestBuilder) -> Value {
    serde_json::from_slice(&succeeds(request).await.bytes().await.unwrap()).unwrap()
}

/// Asserts a problem with this status, whose detail holds `cause`.
pub async fn refused(request: RequestBuilder, status: u16, cause: &str) {
    let response = request.send().await.unwrap();
    assert_eq!(response.status(), status, "expected {cause:?}: {:?}", response.text().await);
    assert_eq!(header(&response, "content-type"), "application/problem+json");
    assert_eq!(header(&response, "retry-after").parse::<u32>().is_ok(), status == 503);
    let problem: Value = serde_json::from_slice(&response.bytes().await.unwrap()).unwrap();
    assert_eq!(problem["status"], status);
    assert!(problem["detail"].as_str().unwrap().contains(cause), "{cause:?} is not in {problem}");
}
