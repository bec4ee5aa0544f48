//! `pirx demo`, in both its acts.

use crate::support::Sandbox;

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

#[test]
fn it_takes_every_flag_that_build_has_for_reading() {
    let sandbox = Sandbox::new();
    let [build, demo] = ["build", "demo"].map(|command| {
        let help = sandbox.pirx(&format!("{command} --help")).succeeds();
        let (_, flags) = help.text().split_once("Reading the input:").unwrap();
        let words = flags.split("Examples:").next().unwrap().split_whitespace();
        words.filter(|word| word.starts_with("--")).map(String::from).collect::<Vec<_>>()
    });
    assert_eq!(build, demo);

    sandbox.write("years.csv", "2023;2024\nLisbon;Porto\n");
    let demo = sandbox.pirx("demo years.csv --header --delimiter ; --ignore-case --lookup LISBON");
    assert!(demo.succeeds().text().contains(r#""2024":"Porto""#));
}
