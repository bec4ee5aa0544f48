//! A publisher that runs one command for each edition, and operators that follow it by themselves.

use std::ops::RangeInclusive;

use itertools::Itertools;
use pirx::client::{Client, blocking};

use super::{
    publisher::{EVERY, Publisher, SWEEPING_EDITION, await_version, value},
    site::{FLOOD, MockSite, NOT_FOUND, Spoil, TRICKLE, UNAVAILABLE},
};
use crate::support::{Nginx, Sandbox, Server, server_flags, wait_until, while_repeating};

#[test]
fn a_source_can_neither_hold_an_install_by_a_trickle_nor_take_a_held_version_away() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let site = publisher.start_site();
    let install =
        format!("install {}/server-0 share --publisher {}", site.url, publisher.public_key);
    let first_header = sandbox.read("db/server-0/share.json");
    publisher.publish(2);
    sandbox.pirx(&install).succeeds();

    publisher.publish(3);
    site.spoil(|_, reply| reply.extend(TRICKLE));
    sandbox.pirx(&format!("{install} --timeout 2")).fails("bytes a second");
    site.be_honest();

    // The source now claims that version 1 came just before version 3.
    sandbox.write("db/server-0/previous/share.json", first_header);
    sandbox.pirx(&install).succeeds();
    sandbox.pirx("check share").succeeds().prints(" and 2-");
}

/// Ways in which a site can fail, each with what a follower must log about it.
const SITE_FAULTS: [(Spoil, &str); 7] = [
    (|_, reply| *reply = NOT_FOUND.into(), "it has no share.json"),
    (|_, reply| *reply = b"HTTP/1.0 200 -\r\n\r\n<html>Sign in</html>".into(), "not valid JSON"),
    (cut_nodes_short, "is cut short"),
    (flip_a_bit_of_nodes, "does not match its manifest"),
    (flood_after_nodes, "sent more than"),
    (
        |_, reply| *reply = b"HTTP/1.0 302 -\r\nlocation: /elsewhere\r\n\r\n".into(),
        "redirects are never followed",
    ),
    (UNAVAILABLE, "503 Service Unavailable"),
];

fn cut_nodes_short(path: &str, reply: &mut Vec<u8>) {
    if path.contains("node") {
        reply.pop();
    }
}

fn flip_a_bit_of_nodes(path: &str, reply: &mut Vec<u8>) {
    if path.contains("node") {
        let last = reply.pop().unwrap();
        reply.push(last ^ 1);
    }
}

fn flood_after_nodes(path: &str, reply: &mut Vec<u8>) {
    if path.contains("node") {
        reply.extend(FLOOD);
    }
}

/// Waits until `follower` has logged `cause`, and asserts that it still serves this version.
#[track_caller]
fn assert_held_back(follower: &Server, cause: &str, sequence: u64) {
    follower.await_log(cause);
    await_version(follower, sequence);
}

/// Sets how large a file `server` may write, or lifts the limit.
#[cfg(target_os = "linux")]
fn limit_file_size(server: &Server, bytes: Option<u64>) {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let limit = Rlimit { current: bytes, maximum: None };
    prlimit(Pid::from_raw(server.id() as i32), Resource::Fsize, limit).unwrap();
}

/// Asserts that a follower who is up to date goes on polling, with one request each time.
fn assert_each_poll_is_one_request(site: &MockSite) {
    let visits = site.next_visits(20);
    for visit in &visits {
        assert_eq!(visit.path, "/server-0/share.json");
    }
    // A poll's own time counts towards its period, so the next request may follow a late one closely.
    // But each poll between the first and the last takes a whole period, however busy the machine is.
    let shortest_period = EVERY * 3 / 4;
    let count = visits.len();
    let span = visits[count - 1].time - visits[0].time;
    assert!(span >= shortest_period * (count as u32 - 2), "{count} requests came in {span:?}");
}

#[test]
fn a_follower_keeps_serving_through_each_fault_says_why_and_recovers() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let site = publisher.start_site();
    // With SIGXFSZ ignored, a write past the limit on a file's size fails as on a full disk.
    let line = format!("serve --listen 0 {}", publisher.follower_flags(0, &site.url));
    let follower = Server::start(&mut sandbox.command_after("trap '' XFSZ", &line));

    for (edition, (spoil, cause)) in (2..).zip(SITE_FAULTS) {
        site.spoil(spoil);
        publisher.publish(edition);
        assert_held_back(&follower, cause, edition - 1);
        site.be_honest();
        await_version(&follower, edition);
    }

    // The site is down meanwhile, so that the follower cannot take edition 9 before the swap.
    site.spoil(UNAVAILABLE);
    publisher.publish(9);
    publisher.swap_shares();
    site.be_honest();
    assert_held_back(&follower, "is the share of server 1", 8);
    assert!(wait_until(|| follower.metric("pirx_follow_failures") > 0.0));
    publisher.swap_shares();
    await_version(&follower, 9);

    #[cfg(target_os = "linux")]
    {
        // The log must fit within this limit too, and a new base must not.
        limit_file_size(&follower, Some(60_000));
        publisher.publish(SWEEPING_EDITION);
        assert_held_back(&follower, "cannot write", 9);
        limit_file_size(&follower, None);
        await_version(&follower, 10);
    }

    follower.await_log("following the publisher again");
    assert_each_poll_is_one_request(&site);
    assert_eq!(follower.metric("pirx_follow_failures"), 0.0);
    sandbox.pirx("check share-0").succeeds();
}

#[test]
fn a_mirror_cannot_choose_the_first_share_of_an_operator_who_names_it() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let install = publisher.install_line("db");
    let following = publisher.follower_flags(0, "db");
    sandbox.pirx(&format!("{install} --database u")).fails("must be that of server 0 of \"u\"");

    publisher.swap_shares();
    sandbox.pirx(&format!("{install} --share 0")).fails("must be that of server 0 of \"t\"");
    let line = format!("serve --listen 0 {following}");
    let pins = [("PIRX_DATABASE", "t"), ("PIRX_SHARE", "0")];
    let mut follower = Server::spawn(sandbox.command(&line).envs(pins));
    follower.await_log("is the share of server 1");
    publisher.swap_shares();
    follower.await_listening();
    assert_eq!(follower.describe()["server"], 0);

    drop(follower);
    sandbox.pirx(&format!("{line} --share 1")).fails("share-0 is the share of server 0");
}

#[test]
fn an_operator_may_trust_several_keys() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    let right = &publisher.public_key;
    let other = sandbox.keygen("other");
    let install = format!("install db/server-0 share --publisher {other}");
    sandbox.pirx(&install).fails("must be signed by");
    sandbox.pirx(&format!("{install} --publisher {right}")).succeeds();

    let mut command = sandbox.command("serve share --listen 0 --backend cpu --follow db/server-0");
    publisher.publish(2);
    await_version(&Server::start(command.env("PIRX_PUBLISHER", format!("{other},{right}"))), 2);
}

#[test]
fn status_tells_of_a_server_that_is_behind_or_down_and_of_an_expiry() {
    let publisher = Publisher::new("--shards 2");
    let sandbox = &publisher.sandbox;
    let status = |servers: &[Server], flags: &str| {
        sandbox.pirx(&format!("status {flags} {}", server_flags(servers)))
    };

    // The first server follows the publisher. The second is installed once, and never again.
    let site = publisher.start_site();
    sandbox
        .pirx(&format!("install {}/server-1 share-1", site.url))
        .succeeds()
        .notes("without --publisher");
    let following = publisher.follower_flags(0, "db");
    let mut servers = [sandbox.serve(&following), sandbox.serve("share-1 --backend cpu")];
    status(&servers, "").succeeds().prints("on the cpu backend");
    status(&servers, "--database other").exits(2);
    status(&servers, "--collude 2").exits(2);

    for edition in 2..=8 {
        publisher.publish(edition);
    }
    await_version(&servers[0], 8);
    servers[0] = sandbox.serve(&following);
    let report = status(&servers, "--json").exits(1).json().remove(0);
    assert!(report["version"].as_str().unwrap().starts_with("1-"), "{report}");
    assert!(report["problems"][0].as_str().unwrap().contains("is behind"), "{report}");
    for server in &servers {
        assert_eq!(server.metric("pirx_batch_queries_sum"), 0.0, "status sent a query");
    }
    sandbox.get(&servers, "k1").succeeds();

    drop(servers);
    sandbox.pirx("update db --sign key --expires 1s").succeeds();
    let mut servers = sandbox.serve_all("db", "cpu");
    servers[0].await_log("expired");
    status(&servers, "").exits(1).prints("expired");
    assert!(servers[0].get("/readyz").contains("expired"));
    assert!(servers[0].metric("pirx_manifest_expiry_timestamp_seconds{database=\"t\"}") > 1e9);
    sandbox.pirx("check db/server-0").succeeds().notes("expired");

    servers[1].kill();
    // A dead server is tried for a sixth of the timeout.
    status(&servers, "--timeout 6").exits(1).prints("is unreachable");
}

/// Looks up a key that changes often and one that seldom does. Returns the edition that it found.
fn look_up(client: &blocking::Client) -> u64 {
    let lookup = client.get(["k7", "k2999"]).unwrap();
    let edition = lookup.manifest.sequence();
    let found = lookup.records.iter().map(|records| records[0].get("value").unwrap()).collect_vec();
    assert_eq!(found, [value(7, edition), value(2999, edition)]);
    edition
}

/// Shows the folder `db` twice: at `/db` for a token, and at `/link` unless a file `cut` exists.
fn start_nginx(program: &str, sandbox: &Sandbox) -> Nginx {
    Nginx::start(program, sandbox, |address, folder| {
        format!(
            "server {{
                listen {address} ssl;
                ssl_certificate cert.pem;
                ssl_certificate_key key.pem;
                root {folder};
                location /db/ {{ if ($http_authorization != 'Bearer word') {{ return 401; }} }}
                location /link/ {{ if (-f {folder}cut) {{ return 502; }} alias {folder}db/; }}
            }}"
        )
    })
}

/// Publishes each of the `editions`, and waits each time until these `followers` serve it.
fn publish_to(followers: &[Server], publisher: &Publisher, editions: RangeInclusive<u64>) {
    for edition in editions {
        let is_rebuilt = publisher.publish(edition).stderr.contains("rebuilt");
        assert_eq!(is_rebuilt, edition == SWEEPING_EDITION, "edition {edition}");
        for follower in followers {
            await_version(follower, edition);
        }
    }
}

#[test]
fn fifty_editions_reach_both_operators_through_nginx_and_no_lookup_fails() {
    let Some(program) = Nginx::find() else { return };
    let publisher = Publisher::new("--compress");
    let sandbox = &publisher.sandbox;
    let nginx = start_nginx(program, sandbox);

    sandbox.write("token", "word");
    let flags = [(0, "db"), (1, "link")].map(|(server, path)| {
        let source = format!("{}/{path}", nginx.url());
        let following = publisher.follower_flags(server, &source);
        format!("{following} --ca cert.pem --token-file {source}/server-{server}=token")
    });
    let mut servers = flags.each_ref().map(|flags| sandbox.serve(flags));
    let client = Client::builder(servers.iter().map(Server::url))
        .publisher(publisher.public_key.parse().unwrap())
        .build_blocking()
        .unwrap();

    let keep_looking_up = || {
        look_up(&client);
    };
    while_repeating(keep_looking_up, || {
        publish_to(&servers, &publisher, 2..=25);

        // The second operator is cut off for seven editions, one of which rebuilds the base.
        sandbox.write("cut", "");
        publish_to(&servers[..1], &publisher, 26..=32);
        for (server, flags) in servers.iter_mut().zip(&flags) {
            server.kill();
            *server = sandbox.serve_again(server, flags);
        }
        assert_eq!(look_up(&client), 25);

        sandbox.remove("cut");
        await_version(&servers[1], 32);
        publish_to(&servers, &publisher, 33..=51);
    });
    assert_eq!(look_up(&client), 51);
}
