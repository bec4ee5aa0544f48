//! Merging, fairness, overload and shutdown, with an engine that waits to be told to go on.

use std::{
    ops::Range,
    sync::{Arc, Mutex, mpsc},
    time::Duration,
};

use pirx::{
    engine::{Backend, Cut},
    field::{Coefficients, Form},
};
use pirx_server::Settings;
use tokio::{io::AsyncWriteExt, net::TcpStream, task::JoinHandle};

use crate::harness::*;

/// The metric that counts requests whose clients have left.
const LEFT: &str = r#"pirx_requests_total{route="/v1/databases/{name}/answers",status="499"}"#;

/// Notes the size of each batch, and of each stint of a product, and holds it until the gate's sender is dropped.
struct Gate {
    batches: Mutex<Vec<usize>>,
    opened: Mutex<mpsc::Receiver<()>>,
}

impl Gate {
    fn pass(&self, queries: usize) {
        self.batches.lock().unwrap().push(queries);
        self.opened.lock().unwrap().recv().ok();
    }
}

/// A sound backend behind a gate.
struct Gated {
    sound: Box<dyn Backend>,
    gate: Arc<Gate>,
}

impl Backend for Gated {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> pirx::Result<()> {
        self.gate.pass(queries.len());
        self.sound.multiply(form, queries, answers)
    }

    fn multiply_rows(
        &self,
        range: Range<usize>,
        cut: Cut,
        queries: &[&[u8]],
        answers: &mut [u8],
    ) -> Option<pirx::Result<()>> {
        self.gate.pass(queries.len());
        self.sound.multiply_rows(range, cut, queries, answers)
    }
}

fn table() -> Table {
    Table::with("t", "replica:n=2", "gf13", 1)
}

/// A server whose engine is stuck in its first batch.
struct Busy {
    server: Running,
    oracle: Oracle,
    gate: Arc<Gate>,
    /// Each message lets one batch through the gate, and dropping this lets all.
    key: mpsc::Sender<()>,
    asked: Vec<JoinHandle<String>>,
}

impl Busy {
    async fn start(settings: Settings, first_queries: usize) -> Self {
        Self::start_in(Form::default(), settings, first_queries).await
    }

    async fn start_in(form: Form, settings: Settings, first_queries: usize) -> Self {
        let table = table();
        let (key, opened) = mpsc::channel();
        let gate = Arc::new(Gate { batches: Mutex::default(), opened: opened.into() });
        let own = gate.clone();
        let wrap = move |sound| Ok(Box::new(Gated { sound, gate: own.clone() }) as _);
        let server = Running::wrapping(&table, settings, wrap).await;
        let mut busy = Self { server, oracle: table.oracle(None), gate, key, asked: Vec::new() };
        busy.ask(form, first_queries).await;
        while busy.gate.batches.lock().unwrap().is_empty() {
            tokio::task::yield_now().await;
        }
        busy
    }

    /// Sends a request on a connection of its own, and waits until it is queued.
    async fn ask(&mut self, form: Form, queries: usize) {
        let exchange = self.oracle.exchange(form, queries, self.asked.len() as u64);
        self.asked.push(self.server.ask(ANSWERS, exchange));
        self.server.await_metric("pirx_queued_requests", self.asked.len()).await;
    }

    /// Lets the engine go, checks every reply, and gives the sizes of the batches.
    async fn finish(self) -> (Running, Vec<usize>) {
        drop(self.key);
        for asked in self.asked {
            asked.await.unwrap();
        }
        (self.server, self.gate.batches.lock().unwrap().clone())
    }
}

#[tokio::test]
async fn requests_that_arrive_while_the_engine_is_busy_become_one_product() {
    let mut busy = Busy::start(Settings::default(), 1).await;
    for queries in 1..=8 {
        busy.ask(Form::default(), queries).await;
    }
    let (server, batches) = busy.finish().await;
    assert_eq!(batches, [1, 36]);
    assert_eq!(server.metric("pirx_batch_queries_sum").await, 37.0);
}

#[tokio::test]
async fn a_small_request_of_another_form_goes_between_the_slices_of_a_large_one() {
    let mut busy = Busy::start(settings(|s| s.limits.batch_queries = 16), 11).await;
    busy.ask(Form::new(Coefficients::Bits, 2), 1).await;
    assert_eq!(busy.finish().await.1, [4, 1, 4, 3]);
}

#[tokio::test]
async fn odd_shapes_hold_up_no_plain_request_from_the_same_address() {
    // Requests with different stripes cannot share a batch, so each of these has one of its own.
    let striped = |stripes| Form::new(Coefficients::Bits, stripes);
    let mut busy = Busy::start_in(striped(2), Settings::default(), 1).await;
    for stripes in 3..10 {
        busy.ask(striped(stripes), 1).await;
    }
    busy.ask(Form::default(), 3).await;
    assert_eq!(busy.finish().await.1, [1, 1, 3, 1, 1, 1, 1, 1, 1]);
}

/// So many stripes that one batch of them takes several stints, even on a small table.
fn narrow() -> Form {
    Form::new(Coefficients::Bits, 1000)
}

#[tokio::test]
async fn other_requests_go_between_the_stints_of_a_long_batch() {
    let mut busy = Busy::start_in(narrow(), Settings::default(), 2).await;
    busy.ask(Form::default(), 1).await;
    let (server, batches) = busy.finish().await;
    assert_eq!(batches[..3], [2, 1, 2]);
    assert_eq!(server.metric("pirx_batch_queries_sum").await, 3.0);
}

#[tokio::test]
async fn a_request_is_in_one_long_batch_at_a_time() {
    let busy = Busy::start_in(narrow(), settings(|s| s.limits.batch_queries = 2), 3).await;
    let (_, mut batches) = busy.finish().await;
    assert!(batches.len() > 2, "{batches:?}");
    batches.dedup();
    assert_eq!(batches, [2, 1]);
}

#[tokio::test]
async fn a_long_batch_is_abandoned_once_its_client_has_gone() {
    let mut busy = Busy::start_in(narrow(), Settings::default(), 2).await;
    busy.ask(Form::default(), 1).await;
    busy.asked.remove(0).abort();
    busy.server.await_metric(LEFT, 1).await;
    let (server, batches) = busy.finish().await;
    server.await_metric("pirx_queued_bytes", 0).await;
    assert_eq!(batches, [2, 1]);
}

#[tokio::test]
async fn a_bad_request_does_not_spoil_the_batch_that_it_would_have_joined() {
    let mut busy = Busy::start(Settings::default(), 1).await;
    busy.ask(Form::default(), 2).await;
    refused(busy.server.post(ANSWERS, vec![13; busy.oracle.rows.count()]), 400, "query 0").await;
    assert_eq!(busy.finish().await.1, [1, 2]);
}

#[tokio::test]
async fn work_for_a_client_that_has_gone_is_dropped() {
    let mut busy = Busy::start(Settings::default(), 1).await;
    busy.ask(Form::default(), 2).await;
    let body = busy.oracle.exchange(Form::default(), 5, 1).body;
    let head = format!("POST {ANSWERS} HTTP/1.1\r\ncontent-length: {}\r\n\r\n", body.len());
    let mut leaver = TcpStream::connect(busy.server.address).await.unwrap();
    leaver.write_all(&[head.as_bytes(), &body].concat()).await.unwrap();
    busy.server.await_metric("pirx_queue_depth", 7).await;
    drop(leaver);
    busy.server.await_metric(LEFT, 1).await;
    let (server, batches) = busy.finish().await;
    assert_eq!(batches, [1, 2]);
    server.await_metric("pirx_queued_bytes", 0).await;
}

#[tokio::test]
async fn a_request_that_would_wait_too_long_is_refused_and_another_clients_is_not() {
    let limited = settings(|s| {
        s.limits.wait = Duration::from_millis(1);
        s.limits.batch_queries = 1;
        s.proxies = vec!["127.0.0.1".into()];
    });
    let mut busy = Busy::start(limited, 2).await;
    busy.ask(Form::default(), 1).await;
    tokio::time::sleep(Duration::from_millis(20)).await;
    busy.key.send(()).unwrap();
    busy.server.await_metric("pirx_queue_depth", 1).await;
    busy.server.await_metric("pirx_batch_queries_count", 1).await;
    let body = busy.oracle.exchange(Form::default(), 1, 9).body;
    refused(busy.server.post(ANSWERS, body.clone()), 503, "would wait about").await;
    let other = tokio::spawn(succeeds(
        busy.server.post(ANSWERS, body).header("x-forwarded-for", "192.0.2.1"),
    ));
    busy.server.await_metric("pirx_queued_requests", 3).await;
    busy.finish().await;
    other.await.unwrap();
}

#[tokio::test]
async fn a_full_queue_refuses_at_once_and_recovers() {
    let rows = table().oracle(None).rows;
    let one = rows.count() + rows.row_bytes();
    let by_bytes = settings(|s| {
        s.limits.body_bytes = rows.count();
        s.limits.reply_bytes = rows.row_bytes();
        s.limits.queued_bytes = 3 * one;
    });
    let by_count = settings(|s| s.limits.queued_requests = 2);
    for (settings, cause) in [(by_bytes, "no room"), (by_count, "limit of 2 requests")] {
        let mut busy = Busy::start(settings, 1).await;
        busy.ask(Form::default(), 1).await;
        let exchange = busy.oracle.exchange(Form::default(), 1, 9);
        refused(busy.server.post(ANSWERS, exchange.body.clone()), 503, cause).await;
        let (server, _) = busy.finish().await;
        server.await_metric("pirx_queued_bytes", 0).await;
        server.ask(ANSWERS, exchange).await.unwrap();
    }
}

#[tokio::test]
async fn shutdown_turns_readiness_off_and_finishes_what_was_admitted() {
    let mut busy = Busy::start(Settings::default(), 1).await;
    busy.ask(Form::default(), 2).await;
    succeeds(busy.server.get("/readyz")).await;
    busy.server.shut_down();
    while busy.server.get("/readyz").send().await.unwrap().status() == 200 {}
    refused(busy.server.get("/readyz"), 503, "shutting down").await;
    refused(busy.server.post_json(ANSWERS, "{}"), 503, "shutting down").await;
    succeeds(busy.server.get("/healthz")).await;
    assert!(!busy.server.served.is_finished());
    busy.finish().await.0.served.await.unwrap();
}
