//! Bad requests and bad settings.

use std::fs;

use pirx::field::{Coefficients, Form};
use pirx_server::{Service, Settings, Tls};
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_bad_request_gets_a_problem_that_gives_the_right_value() {
    let table = Table::with("t", "replica:n=2", "gf13", 1);
    let oracle = table.oracle(None);
    let rows = oracle.rows.count();
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let with = |parameters: &str| server.post(&format!("{ANSWERS}?{parameters}"), vec![0; rows]);
    let query = |first: i64| [vec![first], vec![0; rows - 1]].concat();
    let as_json = |queries| server.post_json(ANSWERS, json!({ "queries": queries }));
    let bits = format!("{ANSWERS}?coefficients=bits");
    let length = format!("queries of {rows} bytes each");
    for (request, status, cause) in [
        (server.post(ANSWERS, ""), 400, length.as_str()),
        (server.post(ANSWERS, vec![0; rows + 1]), 400, &length),
        (server.post(ANSWERS, [vec![0; rows], vec![13; rows]].concat()), 400, "query 1: 13"),
        (with("stripes=0"), 400, "from 1 to 1024"),
        (with("stripes=many"), 400, "stripes"),
        (with("stripe=2"), 400, "`stripes`"),
        (with("coefficients=bytes"), 400, "`field` or `bits`"),
        (with("stripes=1025"), 413, "the limit is 1024"),
        (with("version=7"), 409, &oracle.version),
        (server.post_json(ANSWERS, "{"), 400, "must be JSON such as"),
        (as_json(json!("none")), 400, "a list of queries"),
        (as_json(json!([])), 400, "one or more"),
        (as_json(json!([[1]])), 400, &format!("must have {rows}")),
        (as_json(json!([query(0), query(13)])), 400, "query 1: field coefficients over gf13"),
        (as_json(json!([query(-1)])), 400, "from 0 to 12"),
        (as_json(json!([query(65_536)])), 400, "from 0 to 12"),
        (server.post_json(&bits, json!({ "queries": [query(2)] })), 400, "from 0 to 1, not 2"),
        (server.post("/v1/databases/u/answers", ""), 404, r#"holds ["t"]"#),
        (server.post("/v1/databases/t/shards/x/answers", ""), 400, "shard"),
        (server.post("/v1/databases/t/repair", ""), 403, "--allow-repair"),
        (server.get("/v1/databases/%ff"), 400, "UTF-8"),
        (server.get("/v1/databases/t?version=7"), 409, &oracle.version),
        (server.get("/v2"), 404, "/openapi.json"),
        (server.get(ANSWERS), 405, "does not take GET"),
        (server.post("/healthz", ""), 405, "does not take POST"),
    ] {
        refused(request, status, cause).await;
    }
    assert_eq!(server.metric("pirx_batch_queries_count").await, 0.0);
    assert_eq!(server.metric("pirx_queued_bytes").await, 0.0);
}

#[tokio::test]
async fn a_request_at_each_limit_is_answered_and_one_past_it_is_refused() {
    let table = Table::new();
    let oracle = table.oracle(None);
    let rows = oracle.rows.count();
    let row_bytes = oracle.rows.row_bytes();
    let exchange = |count| oracle.exchange(Form::default(), count, 1);
    for (settings, cause) in [
        (settings(|s| s.limits.queries = 3), "4 queries in the request, and the limit is 3"),
        (settings(|s| s.limits.body_bytes = 3 * rows), "bytes in the body"),
        (settings(|s| s.limits.reply_bytes = 3 * row_bytes), "bytes in the reply"),
    ] {
        let server = Running::start(&[table.share(0)], settings).await;
        server.ask(ANSWERS, exchange(3)).await.unwrap();
        refused(server.post(ANSWERS, exchange(4).body), 413, cause).await;
        let body = json!({ "queries": exchange(4).queries });
        refused(server.post_json(ANSWERS, body), 413, cause).await;
    }
}

#[tokio::test]
async fn the_default_limits_allow_over_a_thousand_queries() {
    let table = Table::new();
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let mut exchange = table.oracle(None).exchange(Form::new(Coefficients::Bits, 2), 5, 1);
    exchange.body = exchange.body.repeat(205);
    exchange.reply = exchange.reply.repeat(205);
    server.ask(ANSWERS, exchange).await.unwrap();
}

#[tokio::test]
async fn tokens_guard_the_databases_and_metrics_and_are_read_again_on_reload() {
    let table = Table::new();
    let file = table.share(0).with_file_name("tokens");
    fs::write(&file, "# partners\r\nalpha\r\n\r\n beta \r\n").unwrap();
    let settings = settings(|s| s.tokens = Some(file.clone()));
    let server = Running::start(&[table.share(0)], settings).await;
    for request in [server.get("/v1/databases"), server.get("/metrics"), server.post(ANSWERS, "")] {
        refused(request, 401, "needs a token").await;
    }
    for open in ["/healthz", "/readyz", "/openapi.json"] {
        succeeds(server.get(open)).await;
    }
    let with = |token| server.get("/v1/databases").bearer_auth(token);
    succeeds(with("alpha")).await;
    succeeds(with("beta")).await;
    refused(with("alph"), 401, "does not accept").await;

    fs::write(&file, "").unwrap();
    assert!(server.service.reload().unwrap_err()[0].to_string().contains("it holds none"));
    refused(with("alpha"), 401, "does not accept").await;
    fs::write(&file, "gamma").unwrap();
    server.service.reload().unwrap();
    refused(with("alpha"), 401, "does not accept").await;
    succeeds(with("gamma")).await;
}

#[tokio::test]
async fn only_the_named_origins_are_let_in_by_cors() {
    let table = Table::new();
    let open = settings(|s| {
        s.cors = ["https://A.example:443/", "http://bücher.example:8080"].map(String::from).into()
    });
    let open = Running::start(&[table.share(0)], open).await;
    let closed = Running::start(&[table.share(0)], Settings::default()).await;
    for (server, origin, allowed) in [
        (&open, "https://a.example", "https://a.example"),
        (&open, "http://xn--bcher-kva.example:8080", "http://xn--bcher-kva.example:8080"),
        (&open, "https://b.example", ""),
        (&closed, "https://a.example", ""),
    ] {
        let (client, request) = server.get(ANSWERS).header("origin", origin).build_split();
        let mut preflight = request.unwrap();
        *preflight.method_mut() = reqwest::Method::OPTIONS;
        let response = client.execute(preflight).await.unwrap();
        assert_eq!(header(&response, "access-control-allow-origin"), allowed);
    }
    let response = succeeds(open.get("/v1/databases").header("origin", "https://a.example")).await;
    assert!(header(&response, "access-control-expose-headers").contains("pirx-version"));
    let missing = open.get("/no/route").header("origin", "https://a.example").send().await.unwrap();
    assert_eq!(
        (missing.status().as_u16(), header(&missing, "access-control-allow-origin")),
        (404, "https://a.example")
    );
}

#[test]
fn a_service_that_cannot_work_does_not_start() {
    let table = Table::new();
    let other = Table::with("t", "replica:n=2", "gf256", 1);
    let fails = |shares: &[_], settings, cause: &str| {
        let error = Service::open(shares, &cpu(), settings).err().expect(cause).to_string();
        assert!(error.contains(cause), "{cause:?} is not in {error:?}");
    };
    let share = [table.share(0)];
    let header = table.share(0).join("share.json");
    fails(&share, settings(|s| s.limits.queries = 0), "the limit on queries is 0");
    fails(&share, settings(|s| s.limits.queued_bytes = 9), "cannot hold one body");
    fails(&share, settings(|s| s.cors = vec!["a.example".into()]), "is not an origin");
    fails(&share, settings(|s| s.tokens = Some("absent".into())), "cannot use absent");
    fails(&share, settings(|s| s.tls = Some(Tls::new(&header, &header))), "none in PEM form");
    fails(&[], Settings::default(), "no share");
    fails(&[table.share(0), table.share(1)], Settings::default(), "different servers' shares");
    fails(&[table.share(0), table.share(0)], Settings::default(), "name them once");
    fails(&[table.share(0), other.share(0)], Settings::default(), "different builds");
    fs::write(other.share(0).join("node-0"), "short").unwrap();
    fails(&[other.share(0)], Settings::default(), "node-0");
}
