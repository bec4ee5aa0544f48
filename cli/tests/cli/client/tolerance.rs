//! A lookup among faulty servers gives the right record and names those servers, or else fails.

use std::time::Duration;

use axum::http::StatusCode;
use itertools::Itertools;
use pirx::{client::Network, scheme::Queries};

use super::{
    deployment::{Deployment, assert_fails, look_up},
    mock::Mock,
};

fn fail_internally(mock: &Mock) {
    mock.edit_answers(|reply| reply.status = StatusCode::INTERNAL_SERVER_ERROR);
}

/// Each of these makes a server faulty in one way.
const FAULTS: [fn(&Mock); 12] = [
    Mock::lie,
    |mock| mock.edit_answers(|reply| *reply.body.last_mut().unwrap() ^= 1),
    |mock| mock.edit_answers(|reply| reply.body.fill(0)),
    |mock| mock.edit_answers(|reply| reply.body.truncate(1)),
    |mock| mock.edit_answers(|reply| reply.headers.clear()),
    fail_internally,
    |mock| mock.behave(|_, reply| reply.body = "<html>".into()),
    |mock| mock.edit_description(|database| database["manifest"]["records"] = 1.into()),
    |mock| mock.edit_description(|database| database["server"] = 999.into()),
    |mock| mock.edit_description(|database| database["rows"] = 999.into()),
    |mock| mock.edit_description(|database| database["name"] = "other".into()),
    |mock| mock.edit_description(|database| database["manifest"] = 7.into()),
];

#[test]
fn any_one_server_may_be_wrong_in_any_way_and_is_named() {
    // With six servers, a decoder leaves some answers unread.
    for (code, scheme) in [("rs:n=4,k=2", "robust-rs"), ("rs:n=6,k=2", "robust")] {
        let deployment = Deployment::new(&format!("--code {code}"));
        let client = deployment.client().tolerate(1).scheme(scheme);
        deployment.assert_blames(look_up(client.clone(), 3), &[]);
        for ((server, mock), fault) in deployment.mocks.iter().enumerate().cartesian_product(FAULTS)
        {
            fault(mock);
            deployment.assert_blames(look_up(client.clone(), 3), &[server]);
            mock.be_honest();
        }
    }
}

#[test]
fn liars_cost_no_more_than_dead_servers() {
    // Two faulty servers leave four, which is just the k + t that a lookup needs.
    let deployment = Deployment::new("--code rs:n=6,k=2");
    for (a, b) in (0..6).tuple_combinations() {
        deployment.mocks[a].lie();
        if b % 2 == 0 {
            deployment.mocks[b].lie();
        } else {
            fail_internally(&deployment.mocks[b]);
        }
        deployment.assert_blames(look_up(deployment.client().collude(2).tolerate(2), 2), &[a, b]);
        deployment.mocks.iter().for_each(Mock::be_honest);
    }
}

#[test]
fn other_codes_and_fields_tolerate_a_liar_too() {
    for flags in [
        "--code replica:n=3 --field gf2",
        "--code rs:n=5,k=2 --field gf13 --shards 2",
        "--code msr:n=6,k=3",
        "--code mrlrc:groups=4,r=2,delta=2,k=3",
    ] {
        let deployment = Deployment::new(flags);
        deployment.mocks[1].lie();
        deployment.assert_blames(look_up(deployment.client().tolerate(1), 3), &[1]);
    }
}

#[test]
fn a_server_may_fail_midway() {
    let deployment = Deployment::new("--code replica:n=3 --row-bytes 1048576");
    let mut requests = 0;
    deployment.mocks[0].edit_answers(move |reply| {
        requests += 1;
        if requests == 2 {
            reply.status = StatusCode::BAD_GATEWAY;
        }
    });
    deployment
        .assert_blames(look_up(deployment.client().tolerate(1).queries(Queries::Dense), 24), &[0]);
}

#[test]
fn a_slow_server_is_left_behind_long_before_the_timeout() {
    let deployment = Deployment::new("");
    deployment.mocks[3].behave(|_, reply| reply.never_sent = true);
    let network = Network::default().timeout(Duration::from_secs(30));
    let lookup = look_up(deployment.client().tolerate(1).network(network), 1).unwrap();
    let fault = format!("{} was far slower than the others", deployment.mocks[3].url);
    assert_eq!(lookup.faults.iter().map(ToString::to_string).collect_vec(), [fault]);
}

#[test]
fn more_faults_than_tolerated_give_the_right_record_or_an_error() {
    let deployment = Deployment::new("");
    for (first, second) in FAULTS.iter().cartesian_product(FAULTS) {
        first(&deployment.mocks[0]);
        second(&deployment.mocks[2]);
        // `look_up` asserts that whatever it gets is right.
        look_up(deployment.client().tolerate(1), 2).ok();
    }
    deployment.mocks[0].lie();
    deployment.mocks[2].lie();
    assert_fails(look_up(deployment.client().tolerate(1), 2), "more servers are faulty than the 1");
    assert_fails(look_up(deployment.client(), 2), "`Builder::tolerate` = 1");
}

#[test]
fn servers_of_another_build_are_outvoted_or_stop_the_lookup() {
    let mut deployment = Deployment::new("");
    deployment.forge(&[1], "");
    assert_fails(look_up(deployment.client(), 2), "different builds");
    deployment.assert_blames(look_up(deployment.client().tolerate(1), 2), &[1]);
    let run = deployment.get("key-7 --tolerate 1").succeeds().notes(&deployment.mocks[1].url);
    assert_eq!(run.json()[0]["value"], "49");
}

#[test]
fn a_pinned_manifest_holds_against_any_number_of_liars() {
    let pinned = |deployment: &Deployment, tolerate| {
        let manifest = deployment.sandbox.manifest();
        look_up(deployment.client().manifest(manifest).tolerate(tolerate), 2)
    };
    let mut even = Deployment::new("--code replica:n=4");
    even.forge(&[0, 1], "--code replica:n=4");
    assert_fails(look_up(even.client().tolerate(1), 2), "different builds");
    assert_fails(look_up(even.client().tolerate(2), 2), "pin it with `Builder::manifest`");
    even.assert_blames(pinned(&even, 2), &[0, 1]);

    let mut outvoted = Deployment::new("");
    outvoted.forge(&[0, 1, 2], "");
    assert_fails(pinned(&outvoted, 1), "3 servers failed, past the 1 tolerated");
}

#[test]
fn a_version_that_is_listed_but_refused_gives_way_to_the_one_before() {
    // This happens when only some of the replicas behind one address have been updated.
    let deployment = Deployment::new("");
    deployment.sandbox.pirx("build t.csv --out db --code rs:n=4,k=1").succeeds();
    for mock in &deployment.mocks {
        mock.service.reload().unwrap();
    }
    assert_eq!(look_up(deployment.client(), 2).unwrap().manifest.sequence(), 2);
    deployment.mocks[0].behave(|seen, reply| {
        if seen.uri.contains("version=2-") {
            reply.status = StatusCode::CONFLICT;
        }
    });
    assert_eq!(look_up(deployment.client(), 2).unwrap().manifest.sequence(), 1);
}
