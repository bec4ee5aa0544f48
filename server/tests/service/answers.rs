//! What the routes give for good requests.

use pirx::field::{Coefficients, Form};
use pirx_server::Settings;
use serde_json::{Value, json};

use crate::harness::*;

fn forms() -> impl Iterator<Item = Form> {
    let with = |stripes| [Coefficients::Field, Coefficients::Bits].map(|c| Form::new(c, stripes));
    [1, 3].into_iter().flat_map(with)
}

#[tokio::test]
async fn binary_and_json_answers_are_the_product_in_every_kind_of_field() {
    for field in ["gf2", "gf13", "gf256", "gf257", "gf65536"] {
        let table = Table::with("t", "replica:n=2", field, 1);
        let oracle = table.oracle(None);
        let server = Running::start(&[table.share(0)], Settings::default()).await;
        for form in forms() {
            let exchange = oracle.exchange(form, 2, 1);
            let body = json!({ "queries": exchange.queries });
            let reply = json(server.post_json(&with_form(ANSWERS, form), body)).await;
            assert_eq!(reply, json!({ "answers": exchange.answers }), "{field} {form:?}");
            assert_eq!(server.ask(ANSWERS, exchange).await.unwrap(), oracle.version);
        }
    }
}

#[tokio::test]
async fn several_databases_are_described_and_answered_each_by_its_name() {
    let first = Table::new();
    let second = Table::with("é \"?", "replica:n=2", "gf13", 1);
    let server = Running::start(&[first.share(2), second.share(0)], Settings::default()).await;
    let path = "/v1/databases/%C3%A9%20%22%3F";
    let oracle = second.oracle(None);
    let described = json(server.get(path)).await;
    let manifest = std::fs::read(second.share(0).with_file_name("manifest.json")).unwrap();
    let rows = oracle.rows.count();
    let expected = json!({
        "name": "é \"?",
        "version": oracle.version,
        "versions": [oracle.version],
        "server": 0,
        "backend": "cpu",
        "field": "gf13",
        "rows": rows,
        "row_bytes": oracle.rows.row_bytes(),
        "shards": [{ "first_row": 0, "rows": rows }],
        "queries": ["dense", "point", "buckets", "grid"],
        "limits": {
            "body_bytes": 64 << 20, "queries": 4096, "stripes": 1024, "reply_bytes": 128 << 20,
            "fold": 1024, "buckets": 16_384, "expanded_bytes": 16u64 << 30,
        },
        "manifest": serde_json::from_slice::<Value>(&manifest).unwrap(),
    });
    assert_eq!(described, expected);
    let listed = json(server.get("/v1/databases")).await;
    assert_eq!(listed["databases"][0]["server"], 2);
    assert_eq!(listed["databases"][1], expected);
    server.ask(&format!("{path}/answers"), oracle.exchange(Form::default(), 1, 1)).await.unwrap();
    assert_eq!(server.metric(r#"pirx_share_info{database="é \"?""#).await, 1.0);
}

#[tokio::test]
async fn a_process_with_every_shard_answers_for_each_and_for_the_whole() {
    for field in ["gf2", "gf257"] {
        let table = Table::with("t", "replica:n=2", field, 3);
        let server = Running::start(&[table.share(0)], Settings::default()).await;
        for (path, shard) in [(ANSWERS, None), ("/v1/databases/t/shards/1/answers", Some(1))] {
            let oracle = table.oracle(shard);
            for form in forms() {
                server.ask(path, oracle.exchange(form, 2, 1)).await.unwrap();
            }
        }
    }
}

#[tokio::test]
async fn a_process_with_some_shards_answers_only_for_those() {
    let table = Table::with("t", "rs:n=4,k=2", "gf256", 3);
    let shards = ["shard-2", "shard-0"].map(|shard| table.share(0).join(shard));
    let server = Running::start(&shards, Settings::default()).await;
    let exchange = table.oracle(Some(2)).exchange(Form::default(), 1, 1);
    server.ask("/v1/databases/t/shards/2/answers", exchange).await.unwrap();
    refused(server.post("/v1/databases/t/shards/1/answers", ""), 404, "holds [0, 2]").await;
    refused(server.post(ANSWERS, ""), 404, "use the routes under shards/").await;
    assert_eq!(json(server.get("/v1/databases/t")).await["rows"], table.oracle(None).rows.count());
}

#[tokio::test]
async fn the_repair_route_combines_the_symbols_of_each_word() {
    let table = Table::with("t", "mbr:n=5,k=2,d=2", "gf256", 2);
    let server = Running::start(&[table.share(0)], settings(|s| s.allow_repair = true)).await;
    let oracle = table.oracle(Some(1));
    let first = table.oracle(Some(0)).rows.count() / 2;
    let field = oracle.field();
    let row_bytes = oracle.rows.row_bytes();
    let combine = |word: &[u8]| {
        let pairs = word[..row_bytes].iter().zip(&word[row_bytes..]);
        let sums = pairs.map(|(&a, &b)| field.add(field.mul(3, a.into()), field.mul(7, b.into())));
        sums.map(|sum| sum as u8).collect::<Vec<_>>()
    };
    let words = oracle.rows.bytes().chunks(2 * row_bytes).skip(1).take(2);
    let request = |start, end, matrix| {
        let body = json!({ "words": { "start": start, "end": end }, "matrix": matrix });
        server.post_json("/v1/databases/t/shards/1/repair", body)
    };
    let reply = succeeds(request(first + 1, first + 3, json!([[3, 7]]))).await;
    assert_eq!(reply.bytes().await.unwrap(), words.flat_map(combine).collect::<Vec<_>>());

    refused(request(first - 1, first + 1, json!([[3, 7]])), 400, "within one of").await;
    refused(request(first + 1, first, json!([[3, 7]])), 400, "one or more").await;
    refused(request(first, usize::MAX, json!([[3, 7]])), 400, "within one of").await;
    refused(request(first, first + 1, json!([[3]])), 400, "rows of 2 elements").await;
    refused(request(first, first + 1, json!([[3, 256]])), 400, "256").await;
}

#[tokio::test]
async fn every_documented_route_exists_and_every_reference_resolves() {
    let table = Table::new();
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let document = json(server.get("/openapi.json")).await;
    let paths = document["paths"].as_object().unwrap();
    assert_eq!(paths.len(), 11);
    for (pattern, item) in paths {
        let path = pattern.replace("{name}", "t").replace("{shard}", "0");
        let (method, operation) = item.as_object().unwrap().iter().next().unwrap();
        let request = if method == "get" { server.get(&path) } else { server.post(&path, "") };
        let status = request.send().await.unwrap().status();
        // This table has no side file.
        let is_routed = status != 404 || pattern.ends_with("{file}");
        assert!(is_routed && operation["responses"].get(status.as_str()).is_some(), "{path}");
    }
    for rest in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = rest.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
}

#[tokio::test]
async fn the_router_can_be_nested_in_another() {
    let table = Table::new();
    let service = pirx_server::Service::open(&[table.share(0)], &cpu(), Settings::default());
    let app = axum::Router::new().nest("/{tenant}", service.unwrap().router()).fallback("mine");
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/pir", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    let client = client().build().unwrap();
    let exchange = table.oracle(None).exchange(Form::default(), 1, 1);
    let reply = succeeds(client.post(format!("{url}{ANSWERS}")).body(exchange.body)).await;
    assert_eq!(reply.bytes().await.unwrap(), exchange.reply);
    assert_eq!(succeeds(client.get(format!("{url}/other"))).await.text().await.unwrap(), "mine");
}
