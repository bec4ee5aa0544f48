//! What the servers see of DNS questions, when they watch, delay or spoil the lookups.

use std::{
    thread,
    time::{Duration, Instant},
};

use axum::http::StatusCode;
use hickory_proto::rr::RecordType;
use itertools::Itertools;
use pirx_server::Settings;
use rustix::process::Signal;

use super::{
    NAMES,
    asking::{address, ask, backwards, question, send},
    dns::start_dns_proxy,
    http::status,
    serve_list,
    upstream::{alias, ordinary, start_ordinary_upstream, start_upstream},
};
use crate::{
    client::mock::Mock,
    support::{Sandbox, Server, repeated_flag, wait_until},
};

/// A proxy with these `flags`, and the two servers that it has for `list`.
struct Watched {
    proxy: Server,
    port: u16,
    mocks: [Mock; 2],
    sandbox: Sandbox,
}

impl Watched {
    fn start(list: &str, build_flags: &str, flags: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("list.txt", list);
        sandbox
            .pirx(&format!("build list.txt --code replica:n=2 --out db {build_flags}"))
            .succeeds();
        let mocks = ["db/server-0", "db/server-1"]
            .map(|share| Mock::start(&sandbox, share, Settings::default()));
        let urls = repeated_flag("--server", mocks.iter().map(|mock| &mock.url));
        let (proxy, port) = start_dns_proxy(&sandbox, &[], &format!("{flags} {urls}"));
        Self { proxy, port, mocks, sandbox }
    }

    /// The address and the length of each query that the first server has got since this was last called.
    fn view(&self) -> Vec<(String, usize)> {
        self.mocks[0].take_queries().into_iter().map(|seen| (seen.uri, seen.body.len())).collect()
    }

    /// Asserts that each of `names` causes one request, the same for all, whatever is asked next.
    fn assert_alike(&self, names: &[&str], kinds: &[RecordType]) {
        let views = names.iter().map(|name| {
            kinds.iter().for_each(|&kind| drop(ask(self.port, name, kind)));
            self.view()
        });
        let views = views.collect_vec();
        assert!(views[0].len() == 1 && views.iter().all_equal(), "{views:?}");
    }
}

#[test]
fn with_aliases_every_name_that_the_resolver_answers_for_looks_alike() {
    let upstream = start_upstream(|asked| {
        Some(match asked.name.as_str() {
            "cloaked.example" => asked.answer(&[alias("spy.test"), ordinary()]),
            "hosted.example" => asked.answer(&[alias("a.example"), alias("b.example"), ordinary()]),
            "long.example" => {
                asked.answer(&(0..20).map(|hop| alias(&format!("h{hop}.example"))).collect_vec())
            }
            "absent.example" => asked.refuse(3),
            "refused.example" | "refused.ads.example" => asked.refuse(5),
            _ => asked.answer(&[ordinary()]),
        })
    });
    let watched =
        Watched::start(NAMES, "--match domain", &format!("--upstream {upstream} --aliases"));
    let names = [
        "ads.example",
        "fine.example",
        "cloaked.example",
        "hosted.example",
        "long.example",
        "absent.example",
    ];
    watched.assert_alike(&names, &[RecordType::A, RecordType::AAAA]);

    for name in ["refused.example", "refused.ads.example"] {
        assert_eq!(address(watched.port, name), "REFUSED");
    }
    assert_eq!(watched.view(), []);
}

#[test]
fn in_a_table_that_matches_as_written_every_spelling_looks_alike() {
    let watched = Watched::start("Ads.Example\n2001:0db8::0001\n", "--format lines", "--zone bl");
    let six = format!("{}.bl", backwards("2001:db8::1"));
    let names = ["Ads.Example.bl", "fine.example.bl", "LOUD.bl", "1.2.0.192.bl", "44.bl", &six];
    watched.assert_alike(&names, &[RecordType::A, RecordType::TXT]);
}

#[test]
fn a_failure_in_the_answers_is_kept_like_a_result_and_one_before_them_is_not() {
    let list = "name,code\ngood.example,2\nspoilt.example,none\n";
    let flags = "--zone bl --address-from code";
    let watched = Watched::start(list, "--match domain --format csv --header", flags);
    let Watched { proxy, port, mocks, .. } = &watched;
    let is_ready = || status(&proxy.get("/readyz")) == 200;

    // One key that a publisher has spoilt shows neither in the lookups nor in the readiness.
    watched.assert_alike(&["good.example.bl", "spoilt.example.bl"], &[RecordType::A; 3]);
    assert_eq!(address(*port, "spoilt.example.bl"), "SERVFAIL");
    assert!(is_ready());

    mocks[1].lie();
    assert!(wait_until(|| !is_ready()));
    assert_eq!(address(*port, "a.good.example.bl"), "SERVFAIL");
    mocks[1].be_honest();
    watched.view();
    assert_eq!(address(*port, "a.good.example.bl"), "SERVFAIL");
    assert_eq!(watched.view(), []);

    // This server still describes its table, so only a lookup shows that it fails.
    mocks[1].edit_answers(|reply| reply.status = StatusCode::INTERNAL_SERVER_ERROR);
    assert_eq!(address(*port, "b.good.example.bl"), "SERVFAIL");
    assert!(!is_ready());
    mocks[1].be_honest();
    assert_eq!(address(*port, "b.good.example.bl"), "127.0.0.2");
    assert!(wait_until(is_ready));
}

#[test]
fn beside_a_hung_server_all_who_ask_fail_together_and_lifetimes_begin_when_it_replies() {
    let (sandbox, servers) = serve_list(NAMES, "--match domain");
    let flags = format!("--upstream {} --collude 2 --timeout 600", start_ordinary_upstream());
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, &flags);
    let names = ["ads.example", "fine.example"];

    // With that timeout no lookup ends, so these replies cannot have waited for one.
    servers[0].signal(Signal::STOP);
    thread::scope(|scope| {
        for name in names.repeat(8) {
            scope.spawn(move || assert_eq!(address(port, name), "SERVFAIL"));
        }
        assert_eq!(status(&proxy.get("/readyz")), 503);
    });

    let resumed = Instant::now();
    servers[0].signal(Signal::CONT);
    for name in names {
        let reply = send(port, &question(name, RecordType::A));
        let ttl = Duration::from_secs(reply.all_sections().next().unwrap().ttl.into());
        assert!(ttl + resumed.elapsed() >= Duration::from_secs(60), "{name}: {ttl:?}");
    }
    assert_eq!(proxy.metric("pirx_proxy_lookups_total"), 2.0);
}

#[test]
fn a_reply_that_a_slow_resolver_has_held_up_ends_before_the_result_does() {
    let upstream = start_upstream(|asked| {
        thread::sleep(Duration::from_millis(1100));
        Some(asked.answer(&[ordinary()]))
    });
    let watched = Watched::start(NAMES, "--match domain", &format!("--upstream {upstream}"));
    let reply = send(watched.port, &question("fine.example", RecordType::A));
    assert!((1..60).contains(&reply.answers[0].ttl), "{reply:?}");
}

#[test]
fn a_second_type_that_is_asked_just_after_the_result_has_expired_costs_no_lookup() {
    let flags = format!("--upstream {} --ttl 1", start_ordinary_upstream());
    let watched = Watched::start(NAMES, "--match domain", &flags);
    let lookups_for = |kind| {
        ask(watched.port, "fine.example", kind);
        watched.view().len()
    };
    assert_eq!(lookups_for(RecordType::A), 1);
    thread::sleep(Duration::from_secs(2));
    assert_eq!([RecordType::AAAA, RecordType::A].map(lookups_for), [0, 1]);
}

#[test]
fn a_new_version_is_noticed_whether_or_not_the_records_could_be_read() {
    let flags = "--zone bl --max-reply-bytes 1000";
    let list = format!("name,text\nlarge.example,{}\n", "x".repeat(2000));
    let watched = Watched::start(&list, "--match domain --format csv --header", flags);
    watched.sandbox.write("put.csv", "name,text\nnew.example,y\n");
    watched.sandbox.pirx("update db --put put.csv").succeeds();
    watched.mocks.iter().for_each(|mock| mock.service.reload().unwrap());

    assert_eq!(address(watched.port, "large.example.bl"), "SERVFAIL");
    watched.proxy.await_log("as Unsupported");
    let info =
        format!("pirx_proxy_version_info{{version=\"{}\"}}", watched.sandbox.manifest().version());
    assert_eq!(watched.proxy.metric(&info), 1.0);
}
