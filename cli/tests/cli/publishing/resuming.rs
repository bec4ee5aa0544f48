//! Downloads that break off, and go on from where they stopped.

use itertools::Itertools;

use super::{
    publisher::Publisher,
    site::{MockSite, UNAVAILABLE, Visit, break_off},
};
use crate::support::{Nginx, wait_until};

/// How much of a node has come when its download breaks off.
const BEGUN_BYTES: usize = 30_000;

/// The byte that each request to `site` for a node began at.
fn node_starts(site: &MockSite) -> Vec<usize> {
    let visits = site.take_visits();
    visits.iter().filter(|visit| visit.path.contains("node")).map(Visit::start).collect()
}

/// Runs an install that gets the first of the base's two nodes, and the start of the second.
fn fail_midway(publisher: &Publisher, site: &MockSite) {
    let mut nodes = 0;
    site.spoil(move |path, reply| {
        nodes += usize::from(path.contains("node"));
        match nodes {
            0 | 1 => {}
            2 => break_off(reply, BEGUN_BYTES),
            _ => UNAVAILABLE(path, reply),
        }
    });
    publisher.sandbox.pirx(&publisher.install_line(&site.url)).fails("503");
    assert_eq!(node_starts(site), [0, 0, BEGUN_BYTES]);
    site.be_honest();
}

/// Asserts that an install from `source` makes a whole share and leaves nothing else. Then removes it.
#[track_caller]
fn assert_installs(publisher: &Publisher, source: &str) {
    let sandbox = &publisher.sandbox;
    sandbox.pirx(&publisher.install_line(source)).succeeds();
    sandbox.pirx("check share-0").succeeds();
    assert!(!sandbox.path(".pirx-install-share-0").exists());
    sandbox.remove("share-0");
}

#[test]
fn a_download_goes_on_from_where_it_broke_off_in_this_process_or_the_next() {
    let publisher = Publisher::new("");
    let site = publisher.start_site();
    site.spoil(|_, reply| break_off(reply, BEGUN_BYTES));
    assert_installs(&publisher, &site.url);
    assert_eq!(node_starts(&site)[..3], [0, BEGUN_BYTES, 2 * BEGUN_BYTES]);

    fail_midway(&publisher, &site);
    // A page in the file's place must not cost what has come.
    site.spoil(|path, reply| {
        if path.contains("node") {
            *reply = b"HTTP/1.0 200 -\r\n\r\n<html>Back soon</html>".into();
        }
    });
    publisher.sandbox.pirx(&publisher.install_line(&site.url)).fails("cut short");
    site.be_honest();
    assert_installs(&publisher, &site.url);
    assert_eq!(node_starts(&site), [BEGUN_BYTES, BEGUN_BYTES]);
}

#[test]
fn a_host_that_botches_or_ignores_ranges_still_gives_a_whole_share() {
    let publisher = Publisher::new("");
    let site = publisher.start_site();
    let botches: [fn(&mut Vec<u8>); 4] = [
        |reply| *reply = b"HTTP/1.0 416 -\r\n\r\n".into(),
        |reply| *reply = b"HTTP/1.0 206 -\r\n\r\nno range".into(),
        |reply| *reply = b"HTTP/1.0 206 -\r\ncontent-range: bytes 0-0/1\r\n\r\nx".into(),
        |reply| *reply.last_mut().unwrap() ^= 1,
    ];
    for botch in botches {
        fail_midway(&publisher, &site);
        site.spoil(move |_, reply| {
            if reply.starts_with(b"HTTP/1.0 206") {
                botch(reply);
            }
        });
        assert_installs(&publisher, &site.url);
        assert_eq!(node_starts(&site), [BEGUN_BYTES, 0]);
    }

    fail_midway(&publisher, &site);
    site.ignore_ranges();
    assert_installs(&publisher, &site.url);
    assert_eq!(node_starts(&site), [BEGUN_BYTES]);
}

#[test]
fn nginx_sends_only_the_rest_of_a_file_and_compresses_none() {
    let Some(program) = Nginx::find() else { return };
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let nginx = Nginx::start(program, sandbox, |address, folder| {
        format!(
            "log_format sent '$status $body_bytes_sent $uri';
            server {{
                listen {address};
                access_log {folder}access.log sent;
                root {folder}db;
                gzip on;
                gzip_types *;
                if ($http_user_agent = '') {{ return 403; }}
            }}"
        )
    });

    fail_midway(&publisher, &publisher.start_site());
    assert_installs(&publisher, &nginx.url().replace("https", "http"));

    assert!(wait_until(|| sandbox.read_text("access.log").contains("node")));
    let log = sandbox.read_text("access.log");
    let line = log.lines().filter(|line| line.contains("node")).exactly_one().unwrap();
    let path = line.rsplit(' ').next().unwrap();
    let rest = sandbox.read(&format!("db{path}")).len() - BEGUN_BYTES;
    assert_eq!(line, format!("206 {rest} {path}"));
}
