//! `pirx publish` of URLs, once and with `--every`, against web servers on loopback.

use std::{
    io::{self, Write},
    net::TcpStream,
    process::Command,
    time::{Duration, SystemTime},
};

use flate2::{Compression, write::GzEncoder};
use rustix::process::Signal;

use super::site::{FLOOD, MockSite, NOT_FOUND, TRICKLE, break_off};
use crate::support::{Run, Sandbox, Server, run, wait_until};

const PROXY_VARIABLES: [&str; 4] = ["http_proxy", "https_proxy", "all_proxy", "no_proxy"];

/// A sandbox, and a site whose `/t.csv` has ten rows.
fn start() -> (Sandbox, MockSite) {
    let sandbox = Sandbox::new();
    sandbox.write("site/t.csv", rows(10));
    let site = MockSite::start(sandbox.path("site"));
    (sandbox, site)
}

fn rows(count: usize) -> String {
    (0..count).fold("name,square\n".into(), |text, n| text + &format!("key{n},{}\n", n * n))
}

/// `pirx publish LINE` into `db`, with no proxy.
fn command(sandbox: &Sandbox, line: &str) -> Command {
    let mut command = sandbox.command(&format!("publish --out db --sign publisher.key {line}"));
    for name in PROXY_VARIABLES {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
}

fn publish(sandbox: &Sandbox, line: &str) -> Run {
    run(&mut command(sandbox, line))
}

fn reply(status: u16, headers: &[&str], body: impl AsRef<[u8]>) -> Vec<u8> {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    [format!("HTTP/1.0 {status} -\r\n{headers}\r\n").as_bytes(), body.as_ref()].concat()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// Has `site` give these `replies` in turn.
fn script(site: &MockSite, replies: impl IntoIterator<Item = Vec<u8>, IntoIter: Send + 'static>) {
    let mut replies = replies.into_iter();
    site.take_visits();
    site.spoil(move |_, reply| *reply = replies.next().unwrap_or(NOT_FOUND.into()));
}

#[test]
fn a_source_is_followed_through_a_redirect_and_unpacked() {
    let (sandbox, site) = start();
    let moved = reply(302, &["location: /elsewhere"], "");
    script(&site, [moved, reply(200, &["content-encoding: gzip"], gzip(&rows(7)))]);
    publish(&sandbox, &format!("{}/t.csv?token=s3cret", site.url)).succeeds();
    assert_eq!((sandbox.manifest().name(), sandbox.manifest().records()), ("t", 7));

    let visits = site.take_visits();
    assert_eq!(visits[1].path, "/elsewhere");
    assert_eq!(visits[1].header("accept-encoding"), Some("gzip"));
    assert_eq!(visits[1].header("referer"), None);
    assert!(!sandbox.read_text("db/sources.json").contains("s3cret"));
}

#[test]
fn a_source_is_downloaded_again_only_if_it_or_the_table_has_changed() {
    let (sandbox, site) = start();
    let url = format!("{}/t.csv", site.url);
    let edition = || reply(200, &[r#"etag: "ten""#], rows(10));
    let not_modified = || reply(304, &[], "");
    script(&site, [edition(), not_modified(), not_modified()]);
    publish(&sandbox, &format!("{url} --key name"))
        .succeeds()
        .notes(&format!("{url} has 11 lines"));
    publish(&sandbox, &format!("{url} --expires 1d")).succeeds().prints(", until ");
    publish(&sandbox, &url).succeeds().prints("no source has changed");
    assert_eq!(site.take_visits()[2].header("if-none-match"), Some(r#""ten""#));

    sandbox.write("gone.txt", "key3\n");
    sandbox.pirx("update db --delete gone.txt --sign publisher.key").succeeds();
    script(&site, [not_modified(), edition()]);
    publish(&sandbox, &url).succeeds().prints("1 record put");
}

#[test]
fn several_sources_make_one_table_and_only_a_change_in_one_makes_a_version() {
    let (sandbox, site) = start();
    let list =
        |name: &str| reply(200, &[&format!("etag: \"{name}\"")], format!("{name}.example\n"));
    let not_modified = || reply(304, &[], "");
    let urls = format!("{0}/ads.txt {0}/spies.txt --match domain", site.url);
    script(&site, [list("ads"), list("spy"), not_modified(), not_modified()]);
    publish(&sandbox, &urls).succeeds();
    publish(&sandbox, &urls).succeeds().prints("no source has changed");

    script(&site, [not_modified(), list("spook"), list("ads")]);
    publish(&sandbox, &urls).succeeds().prints("1 record put and 1 key deleted");
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.get(&servers, "www.spook.example").succeeds().prints(r#""spies.txt""#);
}

#[test]
fn a_local_source_that_is_left_out_takes_its_records_along() {
    let (sandbox, site) = start();
    sandbox.write("local.txt", "local.example\n");
    let list = |name: &str| reply(200, &["etag: \"1\""], format!("{name}.example\n"));
    script(&site, [list("ads"), list("spy"), list("ads"), list("spy")]);
    let urls = format!("{0}/ads.txt {0}/spies.txt", site.url);
    publish(&sandbox, &format!("{urls} local.txt --match domain")).succeeds();
    publish(&sandbox, &urls).succeeds().prints("1 key deleted");
    assert!(site.take_visits().iter().all(|visit| visit.header("if-none-match").is_none()));
}

#[test]
fn a_login_goes_to_no_other_host_and_a_token_into_no_name() {
    let (sandbox, site) = start();
    let other = MockSite::start(sandbox.path("nothing"));
    let to = |url: &str| reply(302, &[&format!("location: {url}")], "");
    script(&site, [to(&format!("{}/one", other.url)), reply(200, &[], rows(7))]);
    script(&other, [to("/two"), to(&format!("{}/back", site.url))]);
    let url = format!("{}/feed/T0KEN.csv", site.url.replace("//", "//me:pw@"));
    publish(&sandbox, &url).succeeds().never_notes("T0KEN");
    assert_eq!(sandbox.manifest().name(), "source");

    let logins = |site: &MockSite| -> Vec<_> {
        site.take_visits().iter().map(|visit| visit.header("authorization").is_some()).collect()
    };
    assert_eq!(logins(&site), [true, true]);
    assert_eq!(logins(&other), [false, false]);
}

#[test]
fn a_time_of_change_is_relied_on_only_once_its_second_is_over() {
    let (sandbox, site) = start();
    let modified = "last-modified: Tue, 01 Dec 2026 10:00:00 GMT";
    let sent =
        ["00", "01", "02"].map(|second| format!("date: Tue, 01 Dec 2026 10:00:{second} GMT"));
    script(&site, sent.map(|date| reply(200, &[modified, &date], rows(10))));
    for _ in 0..3 {
        publish(&sandbox, &format!("{}/t.csv", site.url)).succeeds();
    }
    let visits = site.take_visits();
    let conditional = visits.iter().map(|visit| visit.header("if-modified-since").is_some());
    assert_eq!(conditional.collect::<Vec<_>>(), [false, false, true]);
}

#[test]
fn a_busy_host_is_asked_again_no_sooner_than_it_says() {
    let (sandbox, site) = start();
    let url = format!("{}/t.csv", site.url);
    script(&site, [reply(429, &["retry-after: 2"], ""), reply(200, &[], rows(10))]);
    publish(&sandbox, &url).succeeds();
    let visits = site.take_visits();
    assert!(visits[1].time - visits[0].time >= Duration::from_secs(2));

    let dates =
        ["date: Tue, 01 Dec 2026 10:00:00 GMT", "retry-after: Tue, 01 Dec 2026 11:00:00 GMT"];
    script(&site, [reply(503, &dates, "")]);
    publish(&sandbox, &url).fails("asks for a wait of 3600s");
    assert_eq!(site.take_visits().len(), 1);
}

#[test]
fn a_source_that_fails_leaves_the_table_and_shows_no_secret() {
    let (sandbox, site) = start();
    let url = format!("{}/t.csv?token=s3cret", site.url.replace("//", "//me:s3cret@"));
    script(&site, [reply(200, &[], rows(10))]);
    publish(&sandbox, &url).succeeds();
    let first = sandbox.manifest();

    let packed = gzip(&rows(12));
    let mut broken_off = reply(200, &[], rows(12));
    break_off(&mut broken_off, rows(11).len());
    let failures = [
        (NOT_FOUND.into(), "", "404"),
        (reply(206, &[], rows(12)), "", "206"),
        (reply(304, &[], ""), "", "304"),
        (reply(302, &["location: /again"], ""), "", "more than 10 times"),
        (broken_off, "", "end of file"),
        (reply(200, &["content-encoding: br"], rows(12)), "", "not asked for"),
        (reply(200, &["content-encoding: gzip"], &packed[..packed.len() - 4]), "", "gzip"),
        (
            reply(200, &["content-encoding: gzip"], gzip(&rows(900))),
            "--max-source-bytes 9kB",
            "larger",
        ),
        (reply(200, &[], FLOOD), "--max-source-bytes 1MB", "larger"),
        (reply(200, &[], TRICKLE), "--timeout 0.3", "--timeout"),
        (reply(200, &[], rows(2)), "", "--allow-shrink"),
        (reply(200, &[], "other,columns\na,b\n"), "", "columns"),
        (reply(200, &[], "<!DOCTYPE html>\n<html><body>Sorry</body></html>\n"), "", &site.url),
    ];
    for (failure, flags, cause) in failures {
        script(&site, std::iter::repeat(failure));
        publish(&sandbox, &format!("{url} {flags}")).fails(cause).never_notes("s3cret");
        assert_eq!(sandbox.manifest(), first);
    }
}

#[test]
fn a_proxy_is_taken_from_the_environment() {
    let (sandbox, site) = start();
    let proxy = MockSite::start(sandbox.path("nothing"));
    script(&proxy, [reply(200, &[], rows(7))]);
    let url = format!("{}/t.csv", site.url);
    run(command(&sandbox, &url).env("http_proxy", &proxy.url)).succeeds();
    assert_eq!(proxy.take_visits()[0].path, url);
    assert_eq!(sandbox.manifest().records(), 7);

    run(command(&sandbox, &url).env("http_proxy", &proxy.url).env("no_proxy", "127.0.0.1"))
        .succeeds();
    assert_eq!(sandbox.manifest().records(), 10);
}

/// The value of the metric `name` at the publisher.
fn metric(publisher: &Server, name: &str) -> u64 {
    let log = publisher.log();
    let address = log.split_once("metrics on http://").unwrap().1.lines().next().unwrap();
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let text = io::read_to_string(socket).unwrap();
    let line = text.lines().find(|line| line.starts_with(name)).unwrap();
    line.rsplit(' ').next().unwrap().parse().unwrap()
}

#[test]
fn with_every_it_takes_each_edition_and_outlasts_one_that_fails() {
    let (sandbox, site) = start();
    let line = format!("{}/t.csv --every 100ms --metrics-listen 0", site.url);
    let mut publisher = Server::spawn(&mut command(&sandbox, &line));
    publisher.await_log("records=10");

    script(&site, std::iter::repeat(reply(200, &[], rows(2))));
    publisher.await_log("the table stays as it was");
    assert!(metric(&publisher, "pirx_publish_failures_in_a_row") > 0);
    assert_eq!(sandbox.manifest().sequence(), 1);

    script(&site, std::iter::repeat(reply(200, &[], rows(12))));
    publisher.await_log("publishing again");
    assert_eq!(sandbox.manifest().records(), 12);
    assert_eq!(metric(&publisher, "pirx_publish_failures_in_a_row"), 0);
    assert!(metric(&publisher, "pirx_publish_failures_total") > 0);

    publisher.signal(Signal::TERM);
    assert_eq!(publisher.wait(), Some(0));
}

#[test]
fn the_signature_is_renewed_between_rounds_and_while_a_source_hangs() {
    for every in ["1h", "10ms"] {
        let (sandbox, site) = start();
        script(&site, [reply(200, &[], rows(10)), reply(200, &[], TRICKLE)]);
        let line = format!("{}/t.csv --every {every} --expires 1s", site.url);
        let publisher = Server::spawn(&mut command(&sandbox, &line));
        publisher.await_log("published");
        let soon = SystemTime::now() + Duration::from_secs(2);
        assert!(wait_until(|| sandbox.manifest().expires().unwrap() > soon));
        assert_eq!(sandbox.manifest().records(), 10);
    }
}
