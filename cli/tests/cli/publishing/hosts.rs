//! Installing from web servers as they are found: behind firewalls, and with their own ways to say no.

use std::{process::Command, time::Duration};

use itertools::Itertools;

use super::{
    publisher::{Publisher, await_version},
    site::{MockSite, NOT_FOUND},
};
use crate::support::{Nginx, has_program, repository, run};

#[test]
fn requests_to_a_publisher_name_the_program_and_ask_for_files_as_they_are() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    sandbox.rename("db", "db@2");
    let site = MockSite::start(sandbox.path(""));
    sandbox.pirx(&publisher.install_line(&format!("{}/db@2", site.url))).succeeds();

    let visits = site.take_visits();
    assert!(visits.len() > 1);
    for visit in visits {
        assert!(visit.header("user-agent").unwrap().starts_with("pirx/"));
        assert_eq!(visit.header("accept-encoding"), Some("identity"));
        assert_eq!(visit.header("cache-control").is_some(), visit.path.ends_with("share.json"));
    }

    // A lookup's requests must not tell one client from another.
    let other = publisher.start_site();
    sandbox.pirx(&format!("get k1 --server {} --server {}", site.url, other.url)).exits(2);
    let visits = [site.take_visits(), other.take_visits()].into_iter().flatten().collect_vec();
    assert!(!visits.is_empty() && visits.iter().all(|visit| visit.header("user-agent").is_none()));
}

#[test]
fn a_host_may_answer_as_it_likes_for_a_file_that_is_not_there() {
    // The header of a share in shards is not where it is first looked for.
    let publisher = Publisher::new("--shards 2");
    let sandbox = &publisher.sandbox;
    publisher.publish(2);
    publisher.publish(3);
    sandbox.remove("db/server-0/shard-0/previous/previous");
    let site = publisher.start_site();

    for absent in [
        "HTTP/1.0 200 -\r\n\r\n<html>Welcome</html>",
        "HTTP/1.0 200 -\r\ncontent-encoding: gzip\r\n\r\npage",
        "HTTP/1.0 302 -\r\nlocation: /\r\n\r\n",
        "HTTP/1.0 403 -\r\n\r\n",
    ] {
        site.spoil(move |_, reply| {
            if reply == NOT_FOUND {
                *reply = absent.into();
            }
        });
        sandbox.pirx(&publisher.install_line(&site.url)).succeeds().prints("version 3-");
        sandbox.pirx("check share-0").succeeds().prints(" and 2-");
        sandbox.remove("share-0");
    }
}

#[test]
fn a_refusal_is_shown_as_what_it_is() {
    let publisher = Publisher::new("");
    let site = publisher.start_site();
    for (file, refusal, cause) in [
        ("share.json", "HTTP/1.0 403 -\r\n\r\n", "replied 403 Forbidden"),
        ("node", "HTTP/1.0 403 -\r\n\r\n", "replied 403 Forbidden"),
        ("node", "HTTP/1.0 200 -\r\ncontent-encoding: gzip\r\n\r\n", "as gzip"),
        ("node", "HTTP/1.0 200 -\r\ncontent-length: 4\r\n\r\npage", "offers 4 bytes"),
        ("node", "HTTP/1.0 206 -\r\n\r\n", "replied 206"),
        ("node", "HTTP/1.0 503 -\r\nretry-after: 18446744073709551615\r\n\r\n", "wait of 900s"),
        ("node", "HTTP/1.0 429 -\r\nretry-after: Fri, 31 Dec 9999 23:59:59 GMT\r\n\r\n", "900s"),
    ] {
        site.spoil(move |path, reply| {
            if path.contains(file) {
                *reply = refusal.into();
            }
        });
        let install = publisher.sandbox.pirx(&publisher.install_line(&site.url));
        install.fails(cause).never_notes("not a share").never_notes("missing");
    }
}

/// Has `site` ask for a wait of a second, in reply to the next request for a node.
fn be_busy_once(site: &MockSite) {
    let mut busy = Some("HTTP/1.0 503 -\r\nretry-after: 1\r\n\r\n");
    site.spoil(move |path, reply| {
        if let Some(busy) = busy.take_if(|_| path.contains("node")) {
            *reply = busy.into();
        }
    });
}

/// The time from the first request to `site` for a node until the next request of any kind.
fn pause_after_first_node(site: &MockSite) -> Duration {
    let visits = site.take_visits();
    let mut pairs = visits.iter().tuple_windows();
    let (busy, next) = pairs.find(|(visit, _)| visit.path.contains("node")).unwrap();
    next.time - busy.time
}

#[test]
fn a_host_that_asks_for_a_wait_gets_it() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let site = publisher.start_site();
    be_busy_once(&site);
    sandbox.pirx(&publisher.install_line(&site.url)).succeeds();
    assert!(pause_after_first_node(&site) >= Duration::from_secs(1));

    // A wait that is past the timeout fails the poll, and puts off the next.
    be_busy_once(&site);
    publisher.publish(2);
    let flags = publisher.follower_flags(0, &site.url);
    let follower = sandbox.serve(&format!("{flags} --timeout 0.9"));
    follower.await_log("asks for a wait of 1s");
    await_version(&follower, 2);
    assert!(pause_after_first_node(&site) >= Duration::from_secs(1));
}

#[test]
fn the_publishers_nginx_shows_every_file_of_a_share_and_lets_no_cache_keep_a_header() {
    let Some(program) = Nginx::find() else { return };
    let publisher = Publisher::new("--shards 2");
    let sandbox = &publisher.sandbox;
    publisher.publish(2);
    let nginx = Nginx::start(program, sandbox, |address, folder| {
        let site = std::fs::read_to_string(repository("deploy/nginx-publish.conf")).unwrap();
        let site = site.replace("listen 443", &format!("listen {address}"));
        let site = site.replace("/etc/pirx/", folder).replace("/srv/pirx", folder);
        let log = site.replace("    root ", "    access_log connections number;\n    root ");
        format!("log_format number $connection;\n{log}")
    });
    let install = publisher.install_line(&format!("{}/db", nginx.url()));
    sandbox.pirx(&format!("{install} --ca cert.pem")).succeeds();
    sandbox.pirx("check share-0").succeeds().prints(" and 1-");

    // Only the first request, for a header that a share in shards lacks, ends its connection.
    let connections = sandbox.read_text("connections");
    assert!(connections.lines().count() > 5 && connections.lines().unique().count() == 2);

    if !has_program("curl", "Debian's curl") {
        return;
    }
    let head = |path: &str| {
        let mut curl = Command::new("curl");
        curl.args(["--head", "--noproxy", "*", "--cacert"]).arg(sandbox.path("cert.pem"));
        run(curl.arg(format!("{}/db/{path}", nginx.url()))).succeeds()
    };
    head("server-0/shard-1/previous/share.json").prints("no-cache");
    head("dialect.json").prints(" 404 ");
}

#[test]
fn the_older_versions_are_found_though_the_publisher_moves_on_during_an_install() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    publisher.publish(2);
    let site = publisher.start_site();
    let mut renewal = Some(sandbox.command("update db --sign key"));
    site.spoil(move |_, _| {
        if let Some(mut renewal) = renewal.take() {
            run(&mut renewal).succeeds();
        }
    });
    sandbox.pirx(&publisher.install_line(&site.url)).succeeds().prints("version 2-");
    sandbox.pirx("check share-0").succeeds().prints(" and 1-");
}
