//! A follower that starts with no share, or with a damaged one.

use std::fs;

use rustix::process::Signal;

use super::{
    publisher::{Publisher, await_version},
    site::UNAVAILABLE,
};
use crate::support::{Sandbox, Server, wait_until};

fn cut_a_byte(sandbox: &Sandbox, path: &str) {
    let content = sandbox.read(path);
    sandbox.write(path, &content[..content.len() - 1]);
}

#[test]
fn any_file_that_is_damaged_at_a_start_is_fetched_again() {
    let publisher = Publisher::new("--compress");
    let sandbox = &publisher.sandbox;
    publisher.publish(2);
    publisher.publish(3);
    let site = publisher.start_site();
    sandbox.pirx(&publisher.install_line(&site.url)).succeeds();

    let mut files = sandbox.list("share-0");
    assert!(files.iter().any(|name| name.starts_with("side")), "{files:?}");
    files.retain(|name| name != "previous");
    files.extend(["previous/share.json".into(), "previous/previous/share.json".into()]);
    for file in files {
        cut_a_byte(sandbox, &format!("share-0/{file}"));
        let follower = sandbox.serve(&publisher.follower_flags(0, &site.url));
        follower.await_log("installed");
        let has_all = || follower.describe()["versions"].as_array().unwrap().len() == 3;
        assert!(wait_until(has_all), "{file}:\n{}", follower.log());
        assert_eq!(follower.metric("pirx_behind"), 0.0);
        let original = sandbox.read(&format!("db/server-0/{file}"));
        assert!(sandbox.read(&format!("share-0/{file}")) == original, "{file}");
    }
}

#[test]
fn damage_that_a_reload_finds_is_fetched_again() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    sandbox.pirx(&publisher.install_line("db")).succeeds();
    let site = publisher.start_site();
    site.spoil(UNAVAILABLE);
    let follower = sandbox.serve(&publisher.follower_flags(0, &site.url));
    follower.await_log("503");

    // The headers are the publisher's own, so no poll finds anything new.
    publisher.publish(2);
    sandbox.pirx(&publisher.install_line("db")).succeeds();
    for node in sandbox.list("share-0").iter().filter(|name| name.starts_with("node")) {
        cut_a_byte(sandbox, &format!("share-0/{node}"));
    }
    follower.reload("cannot reload");

    site.be_honest();
    await_version(&follower, 2);
    sandbox.pirx("check share-0").succeeds();
}

#[test]
fn a_first_follower_waits_for_its_publisher_says_why_and_can_be_stopped() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    fs::create_dir_all(sandbox.path("share-0/lost+found")).unwrap();
    let site = publisher.start_site();
    site.spoil(UNAVAILABLE);
    let start_waiting = || {
        let line = format!("serve --listen 0 {}", publisher.follower_flags(0, &site.url));
        let follower = Server::spawn(&mut sandbox.command(&line));
        follower.await_log("waiting for the publisher");
        follower.await_log("503 Service Unavailable");
        follower
    };

    let mut stopped = start_waiting();
    stopped.signal(Signal::TERM);
    assert_eq!(stopped.wait(), Some(0));

    let mut follower = start_waiting();
    site.be_honest();
    follower.await_listening();
    await_version(&follower, 1);
}

#[test]
fn a_first_follower_exits_at_a_fault_that_no_publisher_can_mend() {
    let publisher = Publisher::new("");
    let sandbox = &publisher.sandbox;
    sandbox.write("notes/todo.txt", "");
    let serve = format!("serve --listen 0 --backend cpu --publisher {}", publisher.public_key);
    for (line, cause) in [
        ("share --follow ftp://127.0.0.1/db", "begin it with https://"),
        ("share --follow db", "holds a whole build"),
        ("share --follow t.csv", "is a file"),
        ("notes --follow later", "no part of a share"),
        ("t.csv/share --follow later", "cannot create"),
        ("share --follow later --tokens none.txt", "none.txt"),
    ] {
        sandbox.pirx(&format!("{serve} {line}")).fails(cause);
    }
}
