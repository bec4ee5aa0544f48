//! `demo --serve` and `get --config`, as the README uses them.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::support::Sandbox;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

#[test]
fn the_demo_serves_until_interrupted_and_flags_override_its_config() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("temporary")).unwrap();
    let mut demo = sandbox.command("demo --serve");
    let mut demo =
        demo.env("TMPDIR", sandbox.path("temporary")).stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(demo.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let get = |members: Value, flags: &str| {
        let mut config: Value = serde_json::from_str(&line).unwrap();
        members.as_object().unwrap().iter().for_each(|(name, value)| config[name] = value.clone());
        sandbox.write("config.json", config.to_string());
        sandbox.pirx(&format!("get Fe --config config.json {flags}"))
    };
    let runs = [
        get(json!({}), ""),
        get(json!({"collude": 3, "database": "other"}), "--collude 2 --database elements"),
        get(json!({"collude": 3}), ""),
        get(json!({"colude": 3}), ""),
    ];
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success());

    let [plain, overridden, too_many, misspelt] = runs;
    assert_eq!(plain.succeeds().text().to_lowercase().matches("iron").count(), 1);
    overridden.succeeds();
    too_many.fails("the largest t is 2");
    misspelt.fails("config.json").notes("colude");
    get(json!({}), "").fails("is unreachable");
    assert_eq!(fs::read_dir(sandbox.path("temporary")).unwrap().count(), 0);
}
