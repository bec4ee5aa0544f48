//! Clients that are slow, many or still sending, and TLS.

use std::{fs, time::Duration};

use pirx::field::{Coefficients, Form};
use pirx_server::{Settings, Tls};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

use crate::harness::*;

const BRIEF: Duration = Duration::from_millis(200);

async fn send(server: &Running, bytes: impl AsRef<[u8]>) -> BufReader<TcpStream> {
    let mut stream = TcpStream::connect(server.address).await.unwrap();
    stream.write_all(bytes.as_ref()).await.unwrap();
    BufReader::new(stream)
}

async fn status(stream: &mut BufReader<TcpStream>) -> String {
    let mut line = String::new();
    stream.read_line(&mut line).await.unwrap();
    line.split(' ').nth(1).unwrap_or("closed").into()
}

fn head(path: &str, headers: &str) -> String {
    format!("POST {path} HTTP/1.1\r\nhost: test\r\n{headers}\r\n\r\n")
}

#[tokio::test]
async fn a_body_past_the_limit_is_refused_whether_withheld_sent_whole_or_chunked() {
    let table = Table::new();
    let server = Running::start(&[table.share(0)], settings(|s| s.limits.body_bytes = 999)).await;
    let stated = |length: usize| head(ANSWERS, &format!("content-length: {length}"));
    let chunked = head(ANSWERS, "transfer-encoding: chunked");
    for request in [
        stated(1 << 50),
        head(ANSWERS, "content-length: 1000\r\nexpect: 100-continue"),
        // More than the sockets buffer: the server must read on for the write to succeed.
        stated(32 << 20) + &"x".repeat(32 << 20),
        chunked + &format!("64\r\n{:100}\r\n", "").repeat(10),
    ] {
        assert_eq!(status(&mut send(&server, request).await).await, "413");
    }
}

#[tokio::test]
async fn a_client_that_stalls_while_sending_is_cut_off() {
    let table = Table::new();
    let rows = table.oracle(None).rows.count();
    let server =
        Running::start(&[table.share(0)], settings(|s| s.limits.body_timeout = BRIEF)).await;
    let request = head(ANSWERS, &format!("content-length: {rows}")) + "x";
    assert_eq!(status(&mut send(&server, request).await).await, "408");
    assert_eq!(server.metric("pirx_queued_bytes").await, 0.0);

    let hasty = settings(|s| s.limits.header_timeout = BRIEF);
    let server = Running::start(&[table.share(0)], hasty).await;
    for request in ["", "GET /healthz HTTP/1.1\r\nhost"] {
        assert_eq!(status(&mut send(&server, request).await).await, "closed");
    }
}

#[tokio::test]
async fn a_client_that_does_not_read_its_replies_loses_their_room() {
    let table = Table::new();
    let exchange = table.oracle(None).exchange(Form::new(Coefficients::Bits, 1), 1, 1);
    let server =
        Running::start(&[table.share(0)], settings(|s| s.limits.body_timeout = BRIEF)).await;
    let body = exchange.body.repeat(512);
    let head = head(&with_form(ANSWERS, exchange.form), &format!("content-length: {}", body.len()));
    let request = [head.as_bytes(), &body].concat();
    let mut stream = send(&server, "").await;
    while stream.write_all(&request).await.is_ok() {}
    server.await_metric("pirx_queued_bytes", 0).await;
}

#[tokio::test]
async fn a_connection_past_the_limit_gets_503_but_can_still_probe() {
    let table = Table::new();
    let server = Running::start(&[table.share(0)], settings(|s| s.limits.connections = 1)).await;
    let rows = table.oracle(None).rows.count();
    let mut first =
        send(&server, head(ANSWERS, &format!("content-length: {rows}\r\nexpect: 100-continue")))
            .await;
    assert_eq!(status(&mut first).await, "100");
    refused(server.get("/v1/databases"), 503, "limit of 1 connections").await;
    succeeds(server.get("/healthz")).await;
    first.shutdown().await.unwrap();
    first.read_to_end(&mut Vec::new()).await.unwrap();
    succeeds(server.get("/v1/databases")).await;
}

#[tokio::test]
async fn tls_serves_the_certificate_in_its_files_and_a_renewed_one_after_a_reload() {
    let table = Table::new();
    let [certificate, key] =
        ["cert.pem", "key.pem"].map(|name| table.share(0).with_file_name(name));
    let issue = || {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        fs::write(&certificate, issued.cert.pem()).unwrap();
        fs::write(&key, issued.signing_key.serialize_pem()).unwrap();
        let trusted = reqwest::Certificate::from_der(issued.cert.der()).unwrap();
        client().tls_certs_only([trusted]).build().unwrap()
    };
    let first = issue();
    let mut settings = Settings::default();
    settings.tls = Some(Tls::new(&certificate, &key));
    let server = Running::start(&[table.share(0)], settings).await;
    let url = format!("https://{}{ANSWERS}", server.address);
    let exchange = table.oracle(None).exchange(Form::default(), 3, 1);
    let reply = succeeds(first.post(&url).body(exchange.body.clone())).await;
    assert_eq!(reply.bytes().await.unwrap(), exchange.reply);
    assert!(server.get("/healthz").send().await.is_err());

    let second = issue();
    assert!(second.post(&url).send().await.is_err());
    server.service.reload().unwrap();
    succeeds(second.post(&url).body(exchange.body)).await;
}
