//! Files that are given as a table's next edition, and are something else.

use std::fs;

use super::{Workspace, assert_warns, rules};
use crate::{
    input::Options,
    table::{Format, Match},
    testing::assert_fails,
};

const NAMES: &str = "a.test b.test c.test";
const LIST: &str = "a.test\nb.test\nc.test\n";
const HOSTS: &str = "0.0.0.0 a.test\n0.0.0.0 b.test\n0.0.0.0 c.test\n";
const ADBLOCK: &str = "||a.test^\n||b.test^\n||c.test^\n";

/// A table of `first`, with `next` beside it in the file `next`.
fn table_of(first: &str, next: &str, options: &Options) -> Workspace {
    let workspace = Workspace::with(&[("first", first), ("next", next)]);
    workspace.build("first", options).unwrap();
    workspace
}

fn both_matchings() -> [Options; 2] {
    [Options::default(), rules(Match::Domain)]
}

#[test]
fn another_syntax_is_taken_if_it_gives_the_same_keys() {
    for options in both_matchings() {
        for (first, next) in
            [(LIST, ADBLOCK), (LIST, HOSTS), (HOSTS, ADBLOCK), (HOSTS, LIST), (ADBLOCK, HOSTS)]
        {
            let workspace = table_of(first, next, &options);
            workspace.replace("next").unwrap();
            assert_eq!(workspace.found(NAMES), NAMES, "{first:?}, {next:?}");
        }
    }
}

#[test]
fn another_syntax_with_other_keys_is_refused_until_it_is_named() {
    for first in [LIST, HOSTS] {
        let next = "||a.test^\n||b.test^\n||d.test^\n@@||ok.a.test^\n";
        let workspace = table_of(first, next, &Options::default());
        assert_fails(workspace.replace("next"), "it looks like adblock, and the table was read as");
        assert_eq!(workspace.found(NAMES), NAMES);

        let update = workspace.update();
        let named = Options { format: Some(Format::Adblock), ..update.replacement_options() };
        update.replace(workspace.open("next", &named).unwrap()).run().unwrap();
        // From then on that is the table's syntax.
        workspace.write("next", &format!("{next}||e.test^\n"));
        workspace.replace("next").unwrap();
        assert_eq!(workspace.found("a.test c.test d.test e.test"), "a.test d.test e.test");
    }

    let workspace = table_of("address=/a.test/\n", HOSTS, &rules(Match::Domain));
    assert_fails(
        workspace.replace("next"),
        "it looks like hosts, and the table was read as dnsmasq",
    );
}

#[test]
fn an_error_page_replaces_no_list() {
    let pages = [
        "<!doctype html>\n<html><body>\nService\nis\ndown\n</body></html>\n",
        "Rate limit exceeded\nPlease wait\nSorry\n",
        "Error\nForbidden\nGoodbye\n",
        "{\"error\": \"quota\"}\n",
    ];
    let as_list = Options { format: Some(Format::List), ..Options::default() };
    let as_lines = Options { format: Some(Format::Lines), ..Options::default() };
    let fitting = both_matchings()
        .into_iter()
        .flat_map(|options| [(LIST, options.clone()), (HOSTS, options)]);
    for (first, options) in fitting.chain([(LIST, as_list), (LIST, as_lines)]) {
        let workspace = table_of(first, "", &options);
        for page in pages {
            workspace.write("next", page);
            assert!(workspace.replace("next").is_err(), "{first:?} took {page:?}");
        }
        assert_eq!(workspace.found(NAMES), NAMES);
    }
}

#[test]
fn another_kind_of_key_is_refused_even_by_a_table_that_kept_no_census() {
    let hashes = |digits: usize| (0..4).map(|i| format!("{i:0digits$x}:1\n")).collect::<String>();
    let cases = [
        (hashes(40), hashes(32), "hashes of 128 bits, where they were hashes of 160 bits"),
        (
            LIST.into(),
            "192.0.2.1\n192.0.2.2\n192.0.2.3\n".into(),
            "IPv4 addresses, where they were host names",
        ),
    ];
    for (first, next, cause) in cases {
        let workspace = table_of(&first, &next, &Options::default());
        assert_fails(workspace.replace("next"), cause);

        let path = workspace.path("db/dialect.json");
        let mut dialect: serde_json::Value =
            serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        dialect.as_object_mut().unwrap().remove("keys").unwrap();
        fs::write(path, dialect.to_string()).unwrap();
        assert_fails(workspace.replace("next"), cause);
    }
}

#[test]
fn an_edition_that_only_gains_another_kind_of_key_is_taken() {
    let addresses: String = (1..20).map(|i| format!("192.0.2.{i}\n")).collect();
    let workspace = table_of(LIST, &format!("{addresses}{LIST}"), &rules(Match::Domain));
    assert_eq!(workspace.replace("next").unwrap().warnings, [""; 0]);
}

#[test]
fn a_format_that_the_user_chose_against_its_look_stays() {
    let as_list = Options { format: Some(Format::List), ..Options::default() };
    let workspace = table_of(HOSTS, &format!("{HOSTS}0.0.0.0 d.test\n"), &as_list);
    assert_eq!(workspace.replace("next").unwrap().put, 1);
    assert_eq!(workspace.table().get("0.0.0.0 d.test").len(), 1);
}

#[test]
fn losing_over_half_the_keys_is_warned_of() {
    let workspace = table_of(LIST, "a.test\nx.test\ny.test\n", &Options::default());
    assert_warns(&workspace.replace("next").unwrap().warnings, "lacks 2 of the table's 3 keys");
    workspace.write("next", "a.test\nx.test\nz.test\n");
    assert_eq!(workspace.replace("next").unwrap().warnings, [""; 0]);
}
