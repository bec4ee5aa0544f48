//! `pirx publish` of local files: what a first run chooses, and what later runs remember.

use std::{fs, process::Command};

use serde_json::{Value, json};

use crate::support::{PIRX, Sandbox, Server};

const PUBLISH: &str = "publish t.csv --out db --sign publisher.key";

/// A sandbox whose `t.csv` has this many rows of text that compresses well.
fn with_rows(rows: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    let rows: String =
        (0..rows).map(|n| format!("the same old words;{};Key{n}\n", n * n)).collect();
    sandbox.write("t.csv", format!("words;square;name\n{rows}"));
    sandbox
}

fn json_file(sandbox: &Sandbox, name: &str) -> Value {
    serde_json::from_slice(&sandbox.read(name)).unwrap()
}

#[test]
fn the_printed_commands_serve_the_table_and_the_config_reads_it() {
    let sandbox = with_rows(20);
    let out = "it's $(mine)";
    let mut publish = sandbox.command("publish t.csv --key name --sign publisher.key");
    let published = crate::support::run(publish.args(["--out", out])).succeeds();

    let commands = published.text().lines().filter_map(|line| line.strip_prefix("  pirx serve "));
    let servers = commands.map(|command| {
        let (command, _port) = command.rsplit_once(' ').unwrap();
        let line = format!("exec {PIRX} serve {command} 0 --backend cpu");
        Server::start(Command::new("sh").args(["-c", &line]).current_dir(sandbox.path("")))
    });
    let servers: Vec<_> = servers.collect();
    assert_eq!(servers.len(), 2);

    let mut config = json_file(&sandbox, &format!("{out}/client.json"));
    assert!(published.text().contains(config["publisher"].as_str().unwrap()));
    config["servers"] = json!([servers[0].url(), servers[1].url()]);
    sandbox.write("client.json", config.to_string());
    sandbox.pirx("get Key12 --config client.json").succeeds().prints(r#""square":"144""#);
}

#[test]
fn a_first_run_writes_format_4_on_two_replicas_and_compresses_only_where_that_pays() {
    for (rows, compression) in [(20, Value::Null), (4000, json!("fsst"))] {
        let sandbox = with_rows(rows);
        sandbox.pirx(&format!("{PUBLISH} --key name")).succeeds().notes("made the secret key");
        let manifest = json_file(&sandbox, "db/manifest.json");
        assert_eq!(manifest["format"], 4);
        assert_eq!(manifest["code"], "replica:n=2");
        assert_eq!(manifest["compression"], compression);
    }
}

#[test]
fn the_code_is_the_planners_for_that_many_operators() {
    let sandbox = with_rows(20);
    for (servers, needs) in [(4, ""), (3, "--collude 2"), (5, "--collude 2 --tolerate 1")] {
        let plan = sandbox.plan(needs);
        let mut codes = plan["codes"].as_array().unwrap().iter();
        let planned = codes.find(|code| code["servers"] == servers).unwrap();
        sandbox
            .pirx(&format!("{PUBLISH} --key name --rebuild --servers {servers} {needs}"))
            .succeeds();
        assert_eq!(sandbox.manifest().code().to_string(), planned["code"]);
    }
    let config = json_file(&sandbox, "db/client.json");
    assert_eq!(config["tolerate"], 1);
    assert_eq!(config["servers"].as_array().unwrap().len(), 5);

    sandbox.pirx(&format!("{PUBLISH} --rebuild --servers 2 --collude 2")).fails("takes 3");
    sandbox.pirx(&format!("{PUBLISH} --tolerate 2")).fails("--tolerate 2 is too much");
}

#[test]
fn later_runs_update_with_the_first_ones_flags_or_with_none() {
    let sandbox = with_rows(20);
    let flags =
        "--key name --ignore-case --name squares --servers 3 --tolerate 1 --shards 2 --expires 2d";
    sandbox.pirx(&format!("{PUBLISH} {flags}")).succeeds();
    let config = sandbox.read_text("db/client.json").replace("127.0.0.1", "operator.example");
    sandbox.write("db/client.json", &config);
    sandbox.pirx(&format!("{PUBLISH} {flags}")).succeeds().prints("nothing differs");

    sandbox.write("t.csv", sandbox.read_text("t.csv").replace(";144;", ";gross;"));
    sandbox.pirx(PUBLISH).succeeds().prints("1 record put and 0 keys deleted").prints(", until ");
    assert_eq!(sandbox.read_text("db/client.json"), config);
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.get(&servers, "KEY12 --database squares").succeeds().prints("gross");
}

#[test]
fn a_slip_in_the_clients_config_stops_no_update() {
    let sandbox = with_rows(20);
    sandbox.pirx(&format!("{PUBLISH} --key name")).succeeds();
    sandbox.write("db/client.json", "{\"servers\": [");
    sandbox.pirx(&format!("{PUBLISH} --expires 1d")).succeeds().notes("mend or remove");
    assert_eq!(sandbox.manifest().sequence(), 2);
}

#[test]
fn a_flag_that_contradicts_the_table_is_refused_until_it_is_rebuilt() {
    let sandbox = with_rows(20);
    sandbox.pirx(&format!("{PUBLISH} --key name --name squares --expires 2d")).succeeds();
    let first = sandbox.manifest();
    let others = [
        "--servers 3",
        "--code rs:n=4,k=2",
        "--collude 2",
        "--shards 2",
        "--tune rate",
        "--row-bytes 4000",
        "--fingerprints",
        "--key square",
        "--match prefix",
    ];
    for flag in others {
        sandbox.pirx(&format!("{PUBLISH} {flag}")).fails(flag.split(' ').next().unwrap());
    }
    assert_eq!(sandbox.manifest(), first);

    sandbox.pirx(&format!("{PUBLISH} --rebuild --key square --servers 3")).succeeds();
    let rebuilt = sandbox.manifest();
    assert_eq!((rebuilt.name(), rebuilt.sequence()), ("squares", 2));
    assert_eq!(rebuilt.code().servers(), 3);
    assert!(rebuilt.expires().is_some());
}

#[test]
fn keys_that_look_like_rules_are_published_only_once_it_is_said_how_they_match() {
    let lists =
        [("ads.example\nspy.example\n", "domain"), ("192.0.2.0/24\n10.0.0.0/8\n", "network")];
    for (list, kind) in lists {
        let sandbox = Sandbox::new();
        sandbox.write("list.txt", list);
        let publish = "publish list.txt --out db --sign publisher.key";
        sandbox.pirx(publish).fails(&format!("--match {kind}")).notes("--match exact");
        assert!(!sandbox.path("db").exists());

        for how in [kind, "exact"] {
            sandbox.pirx(&format!("{publish} --rebuild --match {how}")).succeeds();
            sandbox.pirx(publish).succeeds().prints("nothing differs");
            assert_eq!(sandbox.manifest().matching().to_string(), how);
        }
    }
}

#[test]
fn a_key_is_never_put_in_the_published_folder() {
    let sandbox = with_rows(20);
    let publish =
        |key: &str| sandbox.pirx(&format!("publish t.csv --key name --out db --sign {key}"));
    for key in ["db/k", "./db/deep/k", "other/../db/k"] {
        publish(key).fails("which is published");
    }
    assert_eq!(sandbox.list(""), ["t.csv"]);

    publish("publisher.key").succeeds();
    publish("db/../publisher.key").succeeds();
    std::os::unix::fs::symlink("db", sandbox.path("into")).unwrap();
    std::os::unix::fs::symlink("../publisher.key", sandbox.path("db/out")).unwrap();
    for key in ["into/k", "db/out"] {
        publish(key).fails("which is published");
    }
}

#[test]
fn a_signed_table_gets_no_new_key_and_takes_no_other() {
    let sandbox = with_rows(20);
    sandbox.pirx(&format!("{PUBLISH} --key name")).succeeds();
    fs::remove_file(sandbox.path("publisher.key")).unwrap();
    sandbox.pirx(PUBLISH).fails("needs that key");
    assert!(!sandbox.path("publisher.key").exists());

    let new_key = sandbox.keygen("publisher.key");
    sandbox.pirx(PUBLISH).fails("pirx update --new-key");
    sandbox.pirx("update db --sign publisher.key --new-key").succeeds();
    sandbox.pirx(PUBLISH).succeeds();
    assert_eq!(json_file(&sandbox, "db/client.json")["publisher"], new_key);
}

#[test]
fn a_build_points_to_publish_which_can_take_its_folder_over() {
    let sandbox = with_rows(20);
    let built = sandbox.pirx("build t.csv --key name --out db").succeeds();
    assert!(built.stderr.lines().last().unwrap().contains("pirx publish"));
    sandbox.pirx(PUBLISH).fails("give --rebuild");

    sandbox.pirx("build t.csv --key name --layout compact --out db").succeeds();
    sandbox.pirx(PUBLISH).succeeds().prints("signed by");
}
