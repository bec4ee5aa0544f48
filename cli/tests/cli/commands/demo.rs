//! `pirx demo`. Its first act shows one lookup, and its second shows many users at once.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::{Run, Sandbox, wait_until};

/// Words that only the second act prints.
const SECOND_ACT: &str = "Queries merged";

#[test]
fn with_no_arguments_it_shows_one_lookup_and_then_many_users() {
    let demo = Sandbox::new().pirx("demo").succeeds();
    let (first, second) = demo.text().split_once("Now a large table").unwrap();
    for expected in ["118 records", r#""name":"Gold","number":"79""#, "server 3  ", "of answers"] {
        assert!(first.contains(expected), "{first}");
    }
    for expected in ["of the table", "computing on", "One query at a time", SECOND_ACT, "Checked"] {
        assert!(second.contains(expected), "{second}");
    }
}

#[test]
fn a_chosen_key_or_table_gets_the_first_act_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("cities.csv", "name,country,code\nLisbon,Portugal,011\nParis,Texas,903\n");
    for (flags, expected) in [
        ("--key name --lookup iron", "55.845"),
        ("--key name", "Hydrogen"),
        ("--lookup Xx", "no record has this key"),
        ("--sample blocklist", r#"-0.example","threat""#),
        ("cities.csv", "Portugal"),
        ("cities.csv --key code --lookup 903 --sample blocklist", "Texas"),
    ] {
        let demo = sandbox.pirx(&format!("demo {flags}")).succeeds();
        let text = demo.text();
        assert!(text.contains(expected) && !text.contains(SECOND_ACT), "{flags}: {text}");
    }
    sandbox.pirx("demo cities.csv --key town").fails("country");
    sandbox.pirx("demo missing.csv").fails("missing.csv");
}

/// The flags that the help of `subcommand` lists for reading the input.
fn reading_flags(sandbox: &Sandbox, subcommand: &str) -> Vec<String> {
    let help = sandbox.pirx(&format!("{subcommand} --help")).succeeds();
    let (_, below) = help.text().split_once("Reading the input:").unwrap();
    let section = below.split("Examples:").next().unwrap();
    section.split_whitespace().filter(|word| word.starts_with("--")).map(String::from).collect()
}

#[test]
fn it_takes_every_flag_that_build_has_for_reading() {
    let sandbox = Sandbox::new();
    assert_eq!(reading_flags(&sandbox, "build"), reading_flags(&sandbox, "demo"));

    sandbox.write("years.csv", "2023;2024\nLisbon;Porto\n");
    sandbox
        .pirx("demo years.csv --header --delimiter ; --ignore-case --lookup LISBON")
        .succeeds()
        .prints(r#""2024":"Porto""#);
}

/// Looks iron up with these flags, and the `config` that the demo printed with `changes` made to it.
fn get_iron(sandbox: &Sandbox, config: &str, changes: Value, flags: &str) -> Run {
    let mut config: Value = serde_json::from_str(config).unwrap();
    for (name, value) in changes.as_object().unwrap() {
        config[name] = value.clone();
    }
    sandbox.write("config.json", config.to_string());
    sandbox.pirx(&format!("get Fe --config config.json {flags}"))
}

#[test]
fn it_serves_until_interrupted_and_flags_override_its_config() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("temporary")).unwrap();
    let mut command = sandbox.command("demo --serve");
    command.env("TMPDIR", sandbox.path("temporary")).stdout(Stdio::piped());
    let mut demo = command.spawn().unwrap();
    let config = BufReader::new(demo.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let get = |changes, flags| get_iron(&sandbox, &config, changes, flags);

    // These runs are judged only once the demo has ended, so that a failure leaves no process.
    let plain = get(json!({}), "");
    let overridden =
        get(json!({"collude": 3, "database": "other"}), "--collude 2 --database elements");
    let too_many = get(json!({"collude": 3}), "");
    let misspelt = get(json!({"colude": 3}), "");
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert!(demo.wait().unwrap().success());

    assert_eq!(plain.succeeds().text().to_lowercase().matches("iron").count(), 1);
    overridden.succeeds();
    too_many.fails("the largest t is 2");
    misspelt.fails("config.json").notes("colude");
    get(json!({}), "").fails("is unreachable");
    assert!(sandbox.list("temporary").is_empty());
}

#[test]
fn an_interrupted_demo_leaves_no_folder() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("temporary")).unwrap();
    // The build waits for the rest of its input, with its folder made.
    let mut command = sandbox.command("demo -");
    command.env("TMPDIR", sandbox.path("temporary")).stdin(Stdio::piped()).stdout(Stdio::null());
    let mut demo = command.spawn().unwrap();
    let mut input = demo.stdin.take().unwrap();
    writeln!(input, "name,size").unwrap();
    for row in 0..100_000 {
        writeln!(input, "key{row},1").unwrap();
    }

    let has_folder = wait_until(|| !sandbox.list("temporary").is_empty());
    kill_process(Pid::from_child(&demo), Signal::INT).unwrap();
    assert_eq!(demo.wait().unwrap().code(), Some(130));
    assert!(has_folder && sandbox.list("temporary").is_empty());
}
