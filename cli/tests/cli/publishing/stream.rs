//! `pirx publish --changes`, and the operators and clients of a table that changes all the time.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{BufRead, BufReader, Lines, Write},
    process::{Child, ChildStdout, Stdio},
    thread,
    time::Duration,
};

use itertools::Itertools;
use pirx::client::Client;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::{Run, Sandbox, Server, run, server_flags, wait_until, while_repeating};

const PUBLISH: &str = "publish --changes --out db --sign publisher.key";

/// A running `pirx publish --changes`, which is killed when dropped.
struct Stream {
    process: Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Stream {
    fn start(sandbox: &Sandbox, flags: &str) -> Self {
        let mut command = sandbox.command(&format!("{PUBLISH} {flags}"));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(process.stdout.take().unwrap()).lines();
        Self { process, replies }
    }

    fn send(&mut self, change: &Value) {
        writeln!(self.process.stdin.as_ref().unwrap(), "{change}").unwrap();
    }

    /// The next reply, unless the process has ended.
    fn reply(&mut self) -> Option<Value> {
        Some(serde_json::from_str(&self.replies.next()?.unwrap()).unwrap())
    }

    /// Sends `change`, and waits until it is on disk.
    #[track_caller]
    fn apply(&mut self, change: &Value) {
        self.send(change);
        let reply = self.reply().unwrap();
        assert!(reply["version"].is_string(), "{reply}");
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// Runs the command on these `lines` to their end.
fn publish(sandbox: &Sandbox, flags: &str, lines: &[&str]) -> Run {
    sandbox.write("changes", lines.join("\n"));
    let changes = File::open(sandbox.path("changes")).unwrap();
    run(sandbox.command(&format!("{PUBLISH} {flags}")).stdin(changes))
}

/// The lines of an export of the table, sorted.
fn exported(sandbox: &Sandbox) -> Vec<String> {
    sandbox.pirx("export --from db/server-0 --out exported").succeeds();
    let text = sandbox.read_text("exported");
    sandbox.remove("exported");
    text.lines().map(String::from).sorted().collect()
}

#[test]
fn each_line_gets_its_reply_in_order_and_a_bad_one_changes_nothing() {
    let sandbox = Sandbox::new();
    let lines = [
        (r#"{"delete": ["a"]}"#, Some("no table yet")),
        (r#"{"put": [{"wrong": "a"}, {}]}"#, Some("record 2")),
        (r#"{"put": [{"id":"a","n":1}, {"id":"b","n":2}, {"id":"c","n":3}]}"#, None),
        ("not JSON", Some("a JSON object")),
        (r#"{"put": [{"id":"half"}, {"n":4}], "delete": ["a"]}"#, Some("record 2")),
        (r#"{"put": [{"id":"b","n":5}], "delete": ["c", "absent"]}"#, None),
        ("{}", None),
    ];
    let replies = publish(&sandbox, "--every 1h", &lines.map(|(line, _)| line)).succeeds().json();
    assert_eq!(replies.len(), lines.len());
    for (index, (reply, (_, error))) in replies.iter().zip(lines).enumerate() {
        assert_eq!(reply["line"], index + 1);
        match error {
            Some(cause) => assert!(reply["error"].as_str().unwrap().contains(cause), "{reply}"),
            None => assert_eq!(reply["version"], replies[2]["version"].as_str().unwrap()),
        }
    }
    assert_eq!(exported(&sandbox), [r#"{"id":"a","n":1}"#, r#"{"id":"b","n":5}"#]);
    publish(&sandbox, "--key n", &[]).fails("--key");
}

#[test]
fn what_a_lookup_prints_can_be_put_back_in_a_table_of_rows_or_of_rules() {
    let tables = [
        ("t.csv", "name,n\nb,1\nc,2\n", "", "b"),
        ("hosts", "0.0.0.0 b.example\n0.0.0.0 c.example\n", "--match domain", "b.example"),
    ];
    for (file, text, flags, key) in tables {
        let sandbox = Sandbox::new();
        sandbox.write(file, text);
        sandbox.pirx(&format!("publish {file} {flags} --out db --sign publisher.key")).succeeds();
        let before = exported(&sandbox);
        let found = sandbox.get(&sandbox.serve_all("db", "cpu"), &format!("--json {key}")).json();

        publish(&sandbox, "", &[&json!({"delete": [key]}).to_string()]).succeeds();
        assert_eq!(exported(&sandbox).len(), before.len() - 1);
        publish(&sandbox, "", &[&json!({"put": found[0]["records"]}).to_string()]).succeeds();
        assert_eq!(exported(&sandbox), before);
    }
}

/// A change of a few among 60 keys, whose records name its `number`.
fn random_change(number: usize, rng: &mut SmallRng) -> Value {
    let keys = (0..12).map(|_| format!("k{}", rng.random_range(0..60))).unique().collect_vec();
    let (delete, put) = keys.split_at(keys.len() / 3);
    let put = put.iter().map(|key| json!({"id": key, "n": number})).collect_vec();
    json!({"put": put, "delete": delete})
}

/// The sorted records of a plain map that has had these `changes`.
fn model(changes: &[Value]) -> Vec<String> {
    let mut map = BTreeMap::new();
    for change in changes {
        for key in change["delete"].as_array().unwrap() {
            map.remove(key.as_str().unwrap());
        }
        for record in change["put"].as_array().unwrap() {
            map.insert(record["id"].as_str().unwrap(), record.to_string());
        }
    }
    map.into_values().sorted().collect()
}

#[test]
fn every_change_that_was_acknowledged_survives_a_kill() {
    let sandbox = Sandbox::new();
    let rng = &mut SmallRng::seed_from_u64(38);
    let mut changes = Vec::new();
    for _ in 0..8 {
        let mut stream = Stream::start(&sandbox, "--key id --every 10ms");
        changes.push(random_change(changes.len(), rng));
        stream.apply(changes.last().unwrap());

        // The kill comes while versions are being written.
        let mut acknowledged = changes.len();
        for _ in 0..rng.random_range(1..30) {
            changes.push(random_change(changes.len(), rng));
            stream.send(changes.last().unwrap());
            thread::sleep(Duration::from_millis(rng.random_range(0..15)));
        }
        stream.process.kill().unwrap();
        acknowledged += std::iter::from_fn(|| stream.reply()).count();
        drop(stream);

        // A later line may be there too, but only whole, and with all those before it.
        publish(&sandbox, "--every 10ms", &[]).succeeds();
        sandbox.pirx("check db/server-0 db/server-1").succeeds();
        let table = exported(&sandbox);
        let applied =
            (acknowledged..=changes.len()).find(|&count| model(&changes[..count]) == table);
        changes.truncate(applied.expect("an acknowledged change is lost, or one is torn"));
    }
}

#[test]
fn a_signal_ends_the_stream_once_the_waiting_lines_are_on_disk() {
    let sandbox = Sandbox::new();
    let mut stream = Stream::start(&sandbox, "--every 1h");
    stream.send(&json!({"put": ["a line"]}));
    // Only that line can have made the table.
    assert!(wait_until(|| sandbox.path("db/client.json").exists()));
    kill_process(Pid::from_child(&stream.process), Signal::TERM).unwrap();
    assert!(stream.reply().unwrap()["version"].is_string());
    assert!(stream.process.wait().unwrap().success());
    assert_eq!(exported(&sandbox), ["a line"]);
}

#[test]
fn the_signature_stays_fresh_with_no_lines_with_bad_ones_and_with_one_that_waits() {
    let sandbox = Sandbox::new();
    let mut stream = Stream::start(&sandbox, "--key id --expires 1s --every 1h");
    assert!(wait_until(|| sandbox.path("db/client.json").exists()));
    let await_renewal = |step: &mut dyn FnMut()| {
        let last = sandbox.manifest().expires();
        assert!(wait_until(|| {
            step();
            sandbox.manifest().expires() > last
        }));
    };
    await_renewal(&mut || ());
    await_renewal(&mut || {
        stream.send(&json!("no change"));
        assert!(stream.reply().unwrap()["error"].is_string());
    });
    stream.apply(&json!({"put": [{"id": "a"}]}));
}

#[test]
fn followers_keep_the_streams_pace_and_no_lookup_fails_while_one_of_them_is_stuck() {
    let sandbox = Sandbox::new();
    let mut stream = Stream::start(&sandbox, "--key id --every 10ms");
    let put = |n: u64| json!({"put": [{"id": "counter", "n": n}, {"id": format!("k{n}")}]});
    stream.apply(&put(0));
    let key = sandbox.manifest().publisher().unwrap();

    // The second follows through a link, so that it can be cut off.
    let link = || std::os::unix::fs::symlink("db", sandbox.path("mirror")).unwrap();
    link();
    let follow = |share, from| {
        sandbox.serve(&format!(
            "share-{share} --follow {from}/server-{share} --publisher {key} --backend cpu"
        ))
    };
    let servers = [follow(0, "db"), follow(1, "mirror")];
    let client = |keep_alive| {
        let builder = Client::builder(servers.iter().map(Server::url)).publisher(key);
        builder.keep_alive(keep_alive).build_blocking().unwrap()
    };
    let counter = |client: &pirx::client::blocking::Client| {
        json!(client.get(["counter"]).unwrap().records[0][0])["n"].as_u64().unwrap()
    };
    let holds_newest =
        |server: &Server| server.get_body("/v1/databases").contains(sandbox.manifest().version());

    // No query keeps the version that the stuck one is on, and the other leaves it far behind.
    std::fs::remove_file(sandbox.path("mirror")).unwrap();
    for n in 1..=20 {
        stream.apply(&put(n));
        assert!(wait_until(|| holds_newest(&servers[0])));
    }
    assert_eq!(counter(&client(false)), 0);
    sandbox.pirx(&format!("status {}", server_flags(&servers))).exits(1).prints("is behind");
    assert!(!servers[0].get_body("/metrics").contains("version=\""));

    link();
    let kept_alive = client(true);
    let mut last = 0;
    let look_up = || {
        let seen = counter(&kept_alive);
        assert!(seen >= last);
        last = seen;
        thread::sleep(Duration::from_millis(50));
    };
    while_repeating(look_up, || {
        (21..=30).for_each(|n| stream.apply(&put(n)));
        assert!(wait_until(|| servers.iter().all(holds_newest)));
        assert!(wait_until(|| counter(&kept_alive) == 30));
    });
}
