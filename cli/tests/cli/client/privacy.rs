//! What a server can see of a lookup.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use axum::http::{StatusCode, header};
use itertools::Itertools;
use pirx::{
    client::{Builder, Client, Network},
    scheme::Queries,
};
use pirx_server::Settings;

use super::{
    deployment::{Deployment, assert_fails, look_up},
    mock::{Mock, RUNTIME, Seen},
};
use crate::support::run;

/// A request without its queries' content, which is random and so differs in every lookup.
#[derive(Debug, PartialEq)]
struct Envelope {
    without_body: Seen,
    body_bytes: usize,
}

/// The envelopes that a server has seen since it was last asked.
fn envelopes(mock: &Mock) -> Vec<Envelope> {
    let mut requests = mock.take();
    // Shards are asked at once, so their requests arrive in any order.
    requests.sort_by(|a, b| a.uri.cmp(&b.uri));
    let envelope = |seen: Seen| Envelope {
        body_bytes: seen.body.len(),
        without_body: Seen { body: Default::default(), ..seen },
    };
    requests.into_iter().map(envelope).collect()
}

/// What each server sees of a lookup of `keys`, whether or not the lookup succeeds.
fn views(deployment: &Deployment, client: Builder, keys: &[&str]) -> Vec<Vec<Envelope>> {
    client.build_blocking().unwrap().get(keys.iter().copied()).ok();
    deployment.mocks.iter().map(envelopes).collect()
}

#[test]
fn traffic_is_the_same_for_any_keys_of_the_same_number() {
    let huge = "k".repeat(100_000);
    for (flags, tolerate) in
        [("", 0), ("--code rs:n=5,k=2 --shards 2", 1), ("--code msr:n=6,k=3", 0)]
    {
        let deployment = Deployment::new(flags);
        let view = |keys| views(&deployment, deployment.client().tolerate(tolerate), keys);
        let usual = view(&["key-1", "key-2", "key-3"]);
        assert!(usual[0].iter().any(|envelope| envelope.body_bytes > 0));
        assert_eq!(view(&["key-1", "key-1", " key-1 "]), usual, "repeated keys");
        assert_eq!(view(&["long", "twice", "absent"]), usual, "long, double and absent values");
        let malformed = ["", "\0\n", &huge];
        assert_eq!(view(&malformed), usual, "malformed keys");
    }
}

/// For each server, the length of the one request with queries that it must have had.
fn query_bytes(deployment: &Deployment) -> Vec<usize> {
    let only_request = |mock: &Mock| mock.take_queries().into_iter().exactly_one().unwrap();
    deployment.mocks.iter().map(|mock| only_request(mock).body.len()).collect()
}

#[test]
fn each_server_gets_one_request_with_a_fetch_for_every_key() {
    let deployment = Deployment::new("");
    let client = deployment.client().queries(Queries::Dense);
    let one = look_up(client.clone(), 0).unwrap();
    let for_one = query_bytes(&deployment);

    // There are more keys than blocks, so many keys share a block. Each must still be fetched.
    assert!(one.manifest.words() < 250);
    let many = look_up(client, 249).unwrap();
    let for_many = query_bytes(&deployment);
    assert_eq!(for_many, for_one.iter().map(|bytes| 250 * bytes).collect_vec());
    assert_eq!(many.stats.bytes_up, for_many.iter().sum::<usize>() as u64);
    assert_eq!(many.stats.bytes_down, 250 * one.stats.bytes_down);
}

#[test]
fn a_scheme_of_several_blocks_pads_its_last_run() {
    let deployment = Deployment::new("--code mbr:n=7,k=2,d=2");
    let bytes = |keys: usize| {
        look_up(deployment.client().scheme("dorkson-5"), keys - 1).unwrap().stats.bytes_up
    };
    // One run of this scheme fetches two blocks.
    let one_run = bytes(1);
    assert_eq!(bytes(2), one_run);
    assert_eq!(bytes(3), 2 * one_run);
    assert_eq!(bytes(4), 2 * one_run);
}

#[test]
fn servers_that_a_scheme_does_not_need_get_no_query() {
    let deployment = Deployment::new("--code mbr:n=7,k=2,d=2");
    look_up(deployment.client().scheme("dorkson-2"), 3).unwrap();
    let asked = deployment.mocks.iter().filter(|mock| !mock.take_queries().is_empty());
    assert_eq!(asked.count(), 4);
}

#[test]
fn masks_are_fresh_in_every_run_and_every_process() {
    let deployment = Deployment::new("");
    let mut queries = Vec::new();
    for _ in 0..2 {
        deployment.get("key-1 key-1 key-1 --collude 2 --scheme star").succeeds();
        // At t = 2 this code takes two rounds, so three keys make six queries.
        let body = deployment.mocks[3].take_queries().remove(0).body;
        queries.extend(body.chunks(body.len() / 6).map(<[u8]>::to_vec));
    }
    assert!(queries[0].len() >= 8, "too short to differ surely");
    assert!(queries.iter().all_unique());
}

#[test]
fn a_wrong_answer_changes_nothing_that_is_sent() {
    let mut settings = Settings::default();
    settings.limits.queries = 4;
    let deployment = Deployment::with_settings("", &settings);
    for tolerate in [0, 1] {
        let view = || views(&deployment, deployment.client().tolerate(tolerate), &["key-1"; 20]);
        deployment.mocks[0].be_honest();
        let honest = view();
        assert!(honest[0].len() > 5);
        deployment.mocks[0].lie();
        assert_eq!(view(), honest);
    }
}

#[test]
fn every_batch_is_sent_before_the_first_is_decoded() {
    // A key costs four rows of 1 MiB. So 17 keys take two batches, and their answers spill to disk.
    let deployment = Deployment::new("--row-bytes 1048576");
    let client = deployment.client().scheme("star").queries(Queries::Dense);
    look_up(client.clone(), 16).unwrap();
    let lengths =
        || deployment.mocks[1].take_queries().iter().map(|seen| seen.body.len()).collect_vec();
    let honest = lengths();
    assert!(honest.len() > 1);
    deployment.mocks[0].edit_answers(|reply| reply.body[0] ^= 1);
    assert_fails(look_up(client.clone(), 16), "fail authentication");
    assert_eq!(lengths(), honest);
}

#[test]
fn one_wrong_byte_fails_every_key_alike() {
    let deployment = Deployment::new("");
    let client = deployment.client().build_blocking().unwrap();
    for place in [0.0, 0.5, 0.999] {
        deployment.mocks[1].edit_answers(move |reply| {
            let index = (reply.body.len() as f64 * place) as usize;
            reply.body[index] ^= 1;
        });
        let errors =
            ["key-1", "key-200", "long", "absent"].map(|key| client.get([key]).unwrap_err());
        assert!(errors.iter().map(ToString::to_string).all_equal());
    }
}

#[test]
fn no_connection_outlives_its_reply() {
    // This server would keep the connection open. Its thread returns how the client closed it.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let server = thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        let reply = "HTTP/1.1 200 OK\r\ncontent-length: 16\r\n\r\n{\"databases\":[]}";
        stream.write_all(reply.as_bytes()).unwrap();
        stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind())
    });
    let client = Client::builder([url]).build().unwrap();
    assert_fails(RUNTIME.block_on(client.get(["key"])), "holds no database");
    assert_eq!(server.join().unwrap(), Err(ErrorKind::ConnectionReset));
}

#[test]
fn a_redirect_is_not_followed() {
    let deployment = Deployment::new("");
    let target = Mock::start(&deployment.sandbox, "db/server-0", Settings::default());
    let url = target.url.clone();
    deployment.mocks[0].behave(move |seen, reply| {
        if !seen.body.is_empty() {
            reply.status = StatusCode::TEMPORARY_REDIRECT;
            reply.headers.insert(header::LOCATION, format!("{url}{}", seen.uri).parse().unwrap());
        }
    });
    assert_fails(look_up(deployment.client(), 1), "redirects are never followed");
    assert_eq!(target.take(), []);
}

#[test]
fn a_proxy_in_the_environment_sees_nothing() {
    let deployment = Deployment::new("");
    let proxy = Mock::start(&deployment.sandbox, "db/server-0", Settings::default());
    let mut command = deployment.command("key-1");
    command.env_remove("NO_PROXY").env_remove("no_proxy");
    command.envs(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, &proxy.url)));
    run(&mut command).succeeds();
    assert_eq!(proxy.take(), []);
}

#[test]
fn a_token_goes_only_to_its_server_and_into_no_message() {
    let deployment = Deployment::new("");
    let network = Network::default().token(&deployment.mocks[2].url, "hunter2").unwrap();
    let client = deployment.client().network(network);
    look_up(client.clone(), 1).unwrap();
    for (server, mock) in deployment.mocks.iter().enumerate() {
        for seen in mock.take() {
            let token = seen.headers.get(header::AUTHORIZATION).map(|value| value.as_bytes());
            assert_eq!(token, (server == 2).then_some(&b"Bearer hunter2"[..]));
        }
    }
    deployment.mocks[2].behave(|_, reply| {
        reply.status = StatusCode::UNAUTHORIZED;
        reply.body = br#"{"detail": "hunter2 is\nwrong\u001b[2J"}"#.into();
    });
    assert_fails(look_up(client, 1), "401 Unauthorized: [token] is wrong [2J");
}

#[test]
fn a_server_that_claims_anothers_share_gets_one_shares_queries_and_displaces_nobody() {
    let deployment = Deployment::new("");
    for (liar, victim) in [(0, 2), (3, 1)] {
        deployment.mocks[liar].edit_description(move |database| database["server"] = victim.into());
        assert_fails(look_up(deployment.client(), 3), &format!("both hold share {victim}"));
        assert!(deployment.mocks.iter().all(|mock| mock.take_queries().is_empty()));

        deployment.assert_blames(look_up(deployment.client().tolerate(1), 3), &[liar]);
        let bodies =
            |mock: &Mock| mock.take_queries().into_iter().map(|seen| seen.body).collect_vec();
        let bodies = deployment.mocks.iter().map(bodies).collect_vec();
        assert_eq!(bodies[liar], bodies[victim]);
        deployment.mocks[liar].be_honest();
    }
}

#[test]
fn a_lookup_that_begins_again_draws_fresh_masks() {
    let deployment = Deployment::new("");
    let refusals = Arc::new(Mutex::new(1));
    let left = refusals.clone();
    deployment.mocks[0].edit_answers(move |reply| {
        let mut left = left.lock().unwrap();
        if *left > 0 {
            *left -= 1;
            reply.status = StatusCode::CONFLICT;
        }
    });
    look_up(deployment.client(), 20).unwrap();
    for mock in &deployment.mocks {
        let (first, second) = mock.take_queries().into_iter().collect_tuple().unwrap();
        assert_ne!(first.body, second.body);
    }
    *refusals.lock().unwrap() = usize::MAX;
    assert_fails(look_up(deployment.client(), 1), "409 Conflict");
}
