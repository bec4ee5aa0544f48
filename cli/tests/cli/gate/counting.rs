//! Quotas, repeated requests, and counts that outlast a crash.

use std::{sync::Mutex, thread, time::Duration};

use rustix::process::Signal;
use serde_json::json;

use super::{Customers, FILES, Request, prepared, usage};
use crate::support::{Server, wait_until};

#[test]
fn a_request_past_its_quota_is_refused_whole_and_told_when_to_come_back() {
    let sandbox = prepared("t-ann ann\nt-ann2 ann\nt-bob bob 70/1h\nt-old\n");
    let gate = sandbox.gate(&format!("{FILES} --quota 10/1d --metrics-listen 0"));
    let customers = Customers::of(&sandbox, &gate);

    assert_eq!(customers.ask("t-ann", 7).status, 200);
    let refused = customers.ask("t-ann", 4);
    refused.refuses(429, "10 in any 1day, with 3 left and 4 asked for: come back in");
    assert!((86_000..=86_400).contains(&refused.retry_after()));
    assert_eq!(customers.ask("t-ann", 3).status, 200);
    customers.ask("t-ann", 1).refuses(429, "0 left");

    customers.ask("t-ann2", 11).refuses(413, "this request alone has 11");
    assert_eq!(customers.ask("t-ann2", 10).status, 200);
    assert_eq!(customers.ask("t-old", 1).status, 200);
    assert_eq!(customers.ask("t-bob", 70).status, 200);
    assert!((3200..=3600).contains(&customers.ask("t-bob", 1).retry_after()));

    assert_eq!(usage(&sandbox), "(unnamed),1,1\nann,20,3\nbob,70,1\n");
    let printed = sandbox.pirx("usage state --json --from 2020-01-01 --to 2999-12-31").succeeds();
    assert_eq!(printed.json()[2], json!({"name": "bob", "keys": 70, "requests": 1}));
    for span in ["--to 2020-01-01", "--from 2999-01-01"] {
        assert_eq!(sandbox.pirx(&format!("usage state --json {span}")).succeeds().text(), "");
    }
    let metrics = gate.private_metrics();
    assert!(metrics.contains("pirx_gate_keys_total{name=\"ann\"} 20\n"), "{metrics}");
    assert!(metrics.contains("pirx_refusals_total{name=\"ann\",status=\"429\"} 2\n"), "{metrics}");
}

#[test]
fn a_customer_who_comes_back_when_told_is_answered() {
    let sandbox = prepared("t ann 1/1s\n");
    let gate = sandbox.gate(FILES);
    let customers = Customers::of(&sandbox, &gate);
    let mut request = Request::of(1);
    let refused = loop {
        match customers.send("t", &request) {
            reply if reply.status == 200 => request = Request::of(1),
            reply => break reply,
        }
    };
    thread::sleep(Duration::from_secs(refused.retry_after()));
    assert_eq!(customers.send("t", &request).status, 200);
}

#[test]
fn repeats_are_counted_by_name_and_held_to_a_rate_and_a_suspended_token_gets_none() {
    let sandbox = prepared("t ann\n");
    let gate = sandbox.gate(&format!("{FILES} --metrics-listen 0"));
    gate.await_log("may be guessed count=1");
    let customers = Customers::of(&sandbox, &gate);
    let body = Request::of(1).blinding.body().repeat(4096);
    let post = || customers.try_post("t", body.clone()).unwrap();
    assert_eq!(post().status, 200);

    // Sent together, so that the time of one evaluation does not pay for the next.
    let mut replies = thread::scope(|scope| {
        [(); 2].map(|()| scope.spawn(post)).map(|thread| thread.join().unwrap())
    });
    replies.sort_by_key(|reply| reply.status);
    assert_eq!(replies[0].status, 200);
    replies[1].refuses(429, "again for no charge");
    assert!(gate.private_metrics().contains("pirx_gate_repeated_keys_total{name=\"ann\"} 4096\n"));

    sandbox.write("tokens", "t ann 0/1d\n");
    gate.reload("reloaded");
    post().refuses(413, "0 in any 1day");
    assert_eq!(usage(&sandbox), "ann,4096,1\n");
}

#[test]
fn many_threads_over_tls_get_exactly_the_quota_and_pay_once_for_one_request() {
    let sandbox = prepared("t-ann ann 100/1d\nt-bob bob 5/1d\n");
    let gate = sandbox.gate(&format!("{FILES} --tls-cert cert.pem --tls-key key.pem"));
    assert!(gate.url().starts_with("https://"));
    let customers = Customers::of(&sandbox, &gate);

    let shared = Request::of(5);
    let work = || {
        assert_eq!(customers.send("t-bob", &shared).status, 200);
        [(); 5].map(|()| customers.ask("t-ann", 2).status)
    };
    let statuses = thread::scope(|scope| {
        [(); 16].map(|()| scope.spawn(work)).map(|thread| thread.join().unwrap()).concat()
    });
    let count = |wanted| statuses.iter().filter(|&&status| status == wanted).count();
    assert_eq!([count(200), count(429)], [50, 30]);
    assert_eq!(usage(&sandbox), "ann,100,50\nbob,5,1\n");
}

#[test]
fn a_kill_loses_no_charge_and_a_request_sent_again_after_it_is_charged_once() {
    let sandbox = prepared("t-ann ann\nt-bob bob 3/1d\n");
    let first = Request::of(3);
    let answered = Mutex::new(Vec::new());
    let cut_off = Mutex::new(Vec::new());
    let count = || answered.lock().unwrap().len();

    for round in 0..3 {
        let mut gate = sandbox.gate(FILES);
        assert_eq!(gate.log().contains("begins afresh"), round == 0);
        let customers = Customers::of(&sandbox, &gate);
        assert_eq!(customers.send("t-bob", &first).status, 200);
        customers.ask("t-bob", 1).refuses(429, "0 left");

        let ask_until_killed = || {
            loop {
                let request = Request::of(2);
                let Some(reply) = customers.try_send("t-ann", &request) else {
                    return cut_off.lock().unwrap().push(request);
                };
                assert_eq!(reply.status, 200);
                answered.lock().unwrap().push(request);
            }
        };
        let enough = count() + 20;
        thread::scope(|scope| {
            for _ in 0..6 {
                scope.spawn(ask_until_killed);
            }
            let is_busy = wait_until(|| count() >= enough);
            gate.kill();
            assert!(is_busy);
        });

        // In the other rounds it is the next gate that meets what the kill left.
        if round == 1 {
            let printed = sandbox.pirx("usage state --json").succeeds().json();
            let charged = printed[0]["requests"].as_u64().unwrap() as usize;
            assert!((count()..=count() + cut_off.lock().unwrap().len()).contains(&charged));
        }
    }

    let mut gate = sandbox.gate(FILES);
    let customers = Customers::of(&sandbox, &gate);
    let resend = |requests: &Mutex<Vec<Request>>| {
        let requests = requests.lock().unwrap();
        assert!(requests.iter().all(|request| customers.send("t-ann", request).status == 200));
        requests.len()
    };
    let before = usage(&sandbox);
    let mut sent = resend(&answered);
    assert_eq!(usage(&sandbox), before);
    sent += resend(&cut_off);

    gate.signal(Signal::TERM);
    assert_eq!(gate.wait(), Some(0));
    assert_eq!(usage(&sandbox), format!("ann,{},{sent}\nbob,3,1\n", 2 * sent));
}

#[test]
#[cfg(target_os = "linux")]
fn a_gate_that_cannot_write_answers_nothing_until_it_can() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let sandbox = prepared("t ann\n");
    // With the signal ignored, a write past the limit fails as it would on a full disk.
    let gate = Server::start(
        &mut sandbox.command_after("trap '' XFSZ", &format!("gate --listen 0 {FILES}")),
    );
    let limit_files = |current| {
        let process = Pid::from_raw(gate.id() as i32);
        prlimit(process, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    };
    let customers = Customers::of(&sandbox, &gate);
    assert_eq!(customers.ask("t", 1).status, 200);

    limit_files(Some(4096));
    let request = Request::of(2);
    for _ in 0..2 {
        customers.send("t", &request).refuses(503, "cannot store its counts");
    }
    gate.await_log("refusing all that cannot be counted");
    limit_files(None);
    assert_eq!(customers.send("t", &request).status, 200);
    assert_eq!(usage(&sandbox), "ann,3,2\n");
}
