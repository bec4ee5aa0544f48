//! The client keeps within a server's limits, and holds a server's replies and manifests to its own.

use std::time::Duration;

use axum::http::{StatusCode, header::RETRY_AFTER};
use itertools::Itertools;
use pirx::{client::Network, scheme::Queries};
use pirx_server::Settings;
use serde_json::{Value, json};

use super::{
    deployment::{Deployment, assert_fails, look_up},
    mock::Mock,
};
use crate::support::run;

#[test]
fn work_is_split_to_fit_each_published_limit() {
    // A lookup of one key sends each of the four servers one query.
    let one_key = look_up(Deployment::new("").client(), 0).unwrap().stats;
    let query_bytes = one_key.bytes_up as usize / 4;
    let answer_bytes = one_key.bytes_down as usize / 4;

    // Each of these settings leaves room for three queries in a request.
    let mut few_queries = Settings::default();
    few_queries.limits.queries = 3;
    let mut short_bodies = Settings::default();
    short_bodies.limits.body_bytes = 4 * query_bytes - 1;
    let mut short_replies = Settings::default();
    short_replies.limits.reply_bytes = 3 * answer_bytes;

    for settings in [few_queries, short_bodies, short_replies] {
        let deployment = Deployment::with_settings("", &settings);
        look_up(deployment.client(), 9).unwrap();
        let requests = deployment.mocks[0].take_queries();
        let counts = requests.iter().map(|seen| seen.body.len() / query_bytes);
        assert_eq!(counts.collect_vec(), [3, 3, 3, 1]);
    }
}

#[test]
fn limits_that_let_nothing_through_are_one_servers_fault() {
    let deployment = Deployment::new("");
    for limit in ["queries", "body_bytes", "reply_bytes", "stripes"] {
        deployment.mocks[1].edit_description(move |database| database["limits"][limit] = 0.into());
        assert_fails(look_up(deployment.client(), 1), "cannot take one query");
        deployment.assert_blames(look_up(deployment.client().tolerate(1), 1), &[1]);
        deployment.mocks[1]
            .edit_description(move |database| database["limits"][limit] = u64::MAX.into());
        look_up(deployment.client(), 1).unwrap();
    }
}

#[test]
fn each_shard_is_asked_and_the_answers_add_up() {
    for (flags, collude) in [("", 1), ("", 2), ("--field gf13", 1), ("--code mbr:n=6,k=3,d=3", 1)] {
        let deployment = Deployment::new(&format!("--shards 3 {flags}"));
        look_up(deployment.client().collude(collude), 40).unwrap();
        let uris = deployment.mocks[0].take_queries().into_iter().map(|seen| seen.uri).sorted();
        for (uri, shard) in uris.zip_eq(0..3) {
            assert!(uri.starts_with(&format!("/v1/databases/t/shards/{shard}/answers?")), "{uri}");
        }
    }
}

#[test]
fn many_shards_of_many_servers_are_asked_within_256_open_files() {
    let deployment = Deployment::new("--code rs:n=20,k=2 --shards 16");
    let line = format!("get key-7 --scheme star {}", deployment.server_flags());
    let found = run(&mut deployment.sandbox.command_after("ulimit -n 256", &line)).succeeds();
    assert_eq!(found.json()[0]["value"], "49");
}

#[test]
fn an_overloaded_server_is_sent_the_same_bytes_again() {
    let deployment = Deployment::new("");
    let mut waits = ["0", "Sun, 06 Nov 1994 08:49:37 GMT"].into_iter();
    deployment.mocks[2].edit_answers(move |reply| {
        if let Some(wait) = waits.next() {
            reply.status = StatusCode::SERVICE_UNAVAILABLE;
            reply.headers.insert(RETRY_AFTER, wait.parse().unwrap());
        }
    });
    deployment.assert_blames(look_up(deployment.client(), 20), &[]);
    let sent = deployment.mocks.iter().map(Mock::take_queries).collect_vec();
    assert_eq!(sent.iter().map(Vec::len).collect_vec(), [1, 1, 3, 1]);
    assert!(sent[2].iter().all_equal());
}

#[test]
fn a_wait_past_the_timeout_is_not_begun() {
    let deployment = Deployment::new("");
    deployment.mocks[2].edit_answers(|reply| {
        reply.status = StatusCode::SERVICE_UNAVAILABLE;
        reply.headers.insert(RETRY_AFTER, u64::MAX.into());
    });
    assert_fails(look_up(deployment.client(), 1), "503 Service Unavailable");
    assert_eq!(deployment.mocks[2].take_queries().len(), 1);
}

#[test]
fn a_silent_server_times_out() {
    let deployment = Deployment::new("");
    deployment.mocks[1].edit_answers(|reply| reply.never_sent = true);
    let network = Network::default().timeout(Duration::from_secs(2));
    let cause = format!("{} gave no reply in 2s", deployment.mocks[1].url);
    assert_fails(look_up(deployment.client().network(network), 1), &cause);
}

#[test]
fn a_reply_is_read_only_so_far() {
    let deployment = Deployment::new("");
    deployment.mocks[0].edit_answers(|reply| reply.body.push(0));
    assert_fails(look_up(deployment.client(), 1), "sent more than");
    deployment.mocks[0].behave(|_, reply| reply.body.resize(17 << 20, b' '));
    assert_fails(look_up(deployment.client(), 1), "sent more than 16777216 bytes");
}

/// Makes `changes` to the manifest in a description, and mends the checksum and all that repeats it.
fn rewrite(database: &mut Value, changes: &Value) {
    let manifest = database["manifest"].as_object_mut().unwrap();
    manifest.extend(changes.as_object().unwrap().clone());
    manifest.remove("checksum");
    manifest.sort_keys();
    let checksum = blake3::hash(serde_json::to_string(manifest).unwrap().as_bytes()).to_hex();
    manifest.insert("checksum".into(), checksum.as_str().into());
    database["version"] = format!("1-{}", &checksum[..16]).into();
    database["versions"] = json!([database["version"]]);
    database["rows"] = database["manifest"]["words"].clone();
    database["row_bytes"] = database["manifest"]["row_bytes"].clone();
}

#[test]
fn a_hostile_manifest_is_refused_before_any_query() {
    let deployment = Deployment::new("--code rs:n=8,k=3");
    for (changes, cause) in [
        (json!({"words": 1u64 << 40}), "to the limit of"),
        (json!({"words": 1 << 24, "row_bytes": 4096}), "past the limits of"),
        (json!({"row_bytes": 1u64 << 40}), "past the limits"),
        (json!({"code": "rs:n=100000,k=2"}), "the limit is 256 servers"),
        (json!({"code": "rs:n=8,k=8"}), "allows no private retrieval"),
        (json!({"name": "../metrics"}), "cannot name a database"),
        (json!({"format": 5}), "upgrade pirx"),
    ] {
        for mock in &deployment.mocks {
            let changes = changes.clone();
            mock.edit_description(move |database| rewrite(database, &changes));
        }
        let mut client = deployment.client();
        if changes.get("code").is_none() {
            client = client.scheme("star");
        }
        assert_fails(look_up(client, 1), cause);
        assert!(deployment.mocks.iter().all(|mock| mock.take_queries().is_empty()));
    }
}

#[test]
fn a_server_of_the_first_release_gets_only_what_it_knows() {
    let deployment = Deployment::with_records(
        60_000,
        "--row-bytes 800 --code replica:n=2",
        &Settings::default(),
    );
    assert_eq!(look_up(deployment.client(), 1).unwrap().stats.queries, Queries::Point);

    deployment.mocks[1].edit_description(|database| {
        database.as_object_mut().unwrap().remove("queries");
        database["limits"].as_object_mut().unwrap().remove("fold");
    });
    for mock in &deployment.mocks {
        mock.take();
    }

    assert_eq!(look_up(deployment.client(), 1).unwrap().stats.queries, Queries::Dense);
    for seen in deployment.mocks.iter().flat_map(Mock::take_queries) {
        let names = seen.uri.split(['?', '&']).skip(1).map(|pair| pair.split('=').next().unwrap());
        assert_eq!(names.collect_vec(), ["coefficients", "stripes", "version"]);
    }
    assert_fails(look_up(deployment.client().queries(Queries::Point), 1), "takes no point queries");
}
