//! Updates while serving.

use std::{fs, path::Path};

use pirx::field::Form;
use pirx_server::Settings;
use serde_json::json;

use crate::harness::*;

async fn answers_by_name(server: &Running, oracle: &Oracle) {
    let path = format!("{ANSWERS}?version={}", oracle.version);
    let version = server.ask(&path, oracle.exchange(Form::default(), 1, 1)).await.unwrap();
    assert_eq!(version, oracle.version);
}

/// Asserts that exactly these versions are listed, and that the first is the default.
async fn holds(server: &Running, oracles: &[&Oracle]) {
    let names: Vec<_> = oracles.iter().map(|oracle| &oracle.version).collect();
    assert_eq!(json(server.get("/v1/databases/t")).await["versions"], json!(names));
    let version = server.ask(ANSWERS, oracles[0].exchange(Form::default(), 1, 1)).await.unwrap();
    assert_eq!(version, *names[0]);
}

fn damage(node: &Path) {
    let mut bytes = fs::read(node).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(node, bytes).unwrap();
}

#[tokio::test]
async fn a_reload_switches_to_the_new_version_and_keeps_the_one_before() {
    let mut table = Table::new();
    let first = table.oracle(None);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    table.build();
    let second = table.oracle(None);
    holds(&server, &[&first]).await;

    server.service.reload().unwrap();
    holds(&server, &[&second, &first]).await;
    answers_by_name(&server, &first).await;
    let described = json(server.get(&format!("/v1/databases/t?version={}", first.version))).await;
    assert_eq!(described["version"], first.version);

    table.build();
    server.service.reload().unwrap();
    holds(&server, &[&table.oracle(None), &second]).await;
    let pruned = format!("{ANSWERS}?version={}", first.version);
    refused(server.post(&pruned, ""), 409, "is not held").await;
    assert_eq!(server.metric("pirx_share_info").await, 2.0);
}

#[tokio::test]
async fn a_version_whose_files_are_gone_still_answers_only_if_it_was_being_asked() {
    let mut table = Table::new();
    let first = table.oracle(None);
    let busy = Running::start(&[table.share(0)], Settings::default()).await;
    let idle = Running::start(&[table.share(0)], Settings::default()).await;
    table.build();
    let second = table.oracle(None);
    table.build();
    let third = table.oracle(None);

    answers_by_name(&busy, &first).await;
    busy.service.reload().unwrap();
    answers_by_name(&busy, &first).await;
    idle.service.reload().unwrap();
    holds(&idle, &[&third, &second]).await;
}

#[tokio::test]
async fn a_damaged_new_version_leaves_the_old_one_served() {
    let mut table = Table::new();
    let first = table.oracle(None);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    table.build();
    damage(&table.share(0).join("node-0"));
    assert!(server.service.reload().unwrap_err()[0].to_string().contains("node-0"));
    holds(&server, &[&first]).await;
    assert_eq!(server.metric("pirx_reload_failures_total").await, 1.0);
}

#[tokio::test]
async fn the_previous_version_is_loaded_before_any_request_unless_it_is_unwanted_or_damaged() {
    let mut table = Table::new();
    let first = table.oracle(None);
    table.build();
    let second = table.oracle(None);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    assert_eq!(server.metric("pirx_share_info").await, 2.0);
    let frugal = Running::start(&[table.share(0)], settings(|s| s.newest_only = true)).await;
    holds(&frugal, &[&second]).await;

    let node = table.share(0).join("previous/node-0");
    damage(&node);
    answers_by_name(&server, &first).await;
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    holds(&server, &[&second]).await;
    damage(&node);
    server.service.reload().unwrap();
    holds(&server, &[&second, &first]).await;

    table.build();
    frugal.service.reload().unwrap();
    holds(&frugal, &[&table.oracle(None)]).await;
}

#[tokio::test]
async fn a_version_in_use_outlasts_reloads_and_later_builds_for_a_while() {
    let mut table = Table::new();
    let first = table.oracle(None);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    table.build();
    answers_by_name(&server, &first).await;
    for is_built in [true, false, true] {
        if is_built {
            table.build();
        }
        server.service.reload().unwrap();
        answers_by_name(&server, &first).await;
        assert_eq!(server.metric("pirx_share_info").await, 2.0);
    }
}
