//! Tables that are built from several inputs.

use std::fs;

use itertools::Itertools;

use super::{Workspace, assert_warns, rules};
use crate::{
    input::Options,
    store::export,
    table::{Format, Match},
    testing::assert_fails,
};

const LISTS: [(&str, &str); 4] = [
    ("lists/ads.hosts", "0.0.0.0 ads.test\n0.0.0.0 both.test\n"),
    ("lists/filter.txt", "[Adblock Plus 2.0]\n||track.test^\n@@||ok.ads.test^\n@@||spared.test^\n"),
    ("lists/plain.txt", "# ours\nboth.test\nspared.test\n"),
    (
        "lists/more/policy.zone",
        "only.test CNAME .\n*.below.test CNAME .\nfine.track.test CNAME rpz-passthru.\n",
    ),
];
const KEYS: &str = "ads.test x.ads.test ok.ads.test track.test fine.track.test x.fine.track.test spared.test only.test x.only.test below.test x.below.test ads.hosts";
const LISTED: &str = "ads.test x.ads.test track.test x.fine.track.test only.test x.below.test";

/// The `input` of each record of `key`.
fn inputs_of(workspace: &Workspace, key: &str) -> String {
    workspace
        .table()
        .get(key)
        .iter()
        .map(|record| record.get("input").unwrap().to_owned())
        .join(" ")
}

#[test]
fn each_list_keeps_its_meaning_and_lifts_the_others_in_any_order() {
    let workspace = Workspace::with(&LISTS);
    for order in LISTS.iter().map(|(name, _)| name).permutations(LISTS.len()).step_by(5) {
        let built = workspace.build(&order.iter().join(" "), &rules(Match::Domain)).unwrap();
        assert_eq!(workspace.found(KEYS), LISTED);
        assert_eq!(inputs_of(&workspace, "both.test"), "ads.hosts plain.txt");
        assert_eq!(built.manifest.name(), "ads");
        assert_eq!(built.accounts.len(), LISTS.len());
    }
}

#[test]
fn a_folder_is_its_lists_unless_its_files_are_asked_for() {
    let workspace = Workspace::with(&LISTS);
    workspace.write("lists/README.md", "Usage\n");
    workspace.write("lists/.git/HEAD", "main\n");
    let built = workspace.build("lists", &rules(Match::Domain)).unwrap();
    assert_eq!(workspace.found(&format!("{KEYS} usage main")), LISTED);
    assert_eq!(inputs_of(&workspace, "only.test"), "more/policy.zone");
    assert_warns(&built.warnings, "documents skipped: 2");

    let files = Options { format: Some(Format::Files), ..rules(Match::Prefix) };
    workspace.build("lists", &files).unwrap();
    assert_eq!(workspace.found("plain.txt.bak both.test"), "plain.txt.bak");
    assert_fails(workspace.build("lists lists/plain.txt", &Options::default()), "is a folder");
}

#[test]
fn an_exception_lifts_another_lists_key_from_an_exact_table() {
    let workspace = Workspace::with(&LISTS);
    workspace.write("empty.txt", "");
    let names = "lists/plain.txt lists/filter.txt lists/ads.hosts empty.txt";
    let built = workspace.build(names, &Options::default()).unwrap();
    assert_eq!(
        workspace.found("ADS.test x.ads.test track.test spared.test"),
        "ADS.test track.test"
    );
    assert_warns(&built.warnings, "empty.txt: it gives no key");
}

#[test]
fn networks_join_from_ranges_prefixes_and_exclusions() {
    let workspace = Workspace::with(&[
        ("geo.csv", "from,to,why\n192.0.2.0,192.0.2.99,scan\n"),
        ("drop.txt", "198.51.100.0/24 ; one\n"),
        ("own.rbldnsd", "203.0.113\n!192.0.2.7\n!198.51.100.128/25\n"),
    ]);
    let options = Options { last: Some("to".into()), ..rules(Match::Network) };
    workspace.build("geo.csv drop.txt own.rbldnsd", &options).unwrap();
    let keys = "192.0.2.7 192.0.2.99 192.0.2.100 198.51.100.127 198.51.100.128 203.0.113.255";
    assert_eq!(workspace.found(keys), "192.0.2.99 198.51.100.127 203.0.113.255");
}

#[test]
fn datasets_of_rbldnsd_keep_their_answers() {
    let workspace = Workspace::with(&[
        ("a.rbldnsd", ":127.0.0.3:see $\n192.0.2.0/24\n"),
        ("b.rbldnsd", "!192.0.2.7\n198.51.100.1 :4:other\n"),
        ("c.txt", "203.0.113.1\n"),
    ]);
    workspace.build("a.rbldnsd b.rbldnsd", &Options::default()).unwrap();
    let edition = workspace.replace("a.rbldnsd b.rbldnsd c.txt").unwrap();
    assert_warns(&edition.warnings, "though they do not look it: \"c.txt\"");
    assert_eq!(workspace.found("192.0.2.7 192.0.2.8 203.0.113.1"), "192.0.2.8 203.0.113.1");
    let records = workspace.table().get("192.0.2.8");
    let cells = ["address", "text", "input"].map(|name| records[0].get(name).unwrap());
    assert_eq!(cells, ["127.0.0.3", "see 192.0.2.8", "a.rbldnsd"]);
}

#[test]
fn tables_with_the_same_columns_keep_them() {
    let workspace = Workspace::with(&[
        ("north/t.csv", "name,size\nOslo,7\nBergen\n"),
        ("south/t.csv", "size;name\n28;Rome;more\n"),
        ("other.csv", "name,height\nBern,5\n"),
        ("a.jsonl", "{\"id\": 1, \"n\": 1.10}\n"),
        ("b.jsonl", "{\"id\": 2}\n"),
    ]);
    let options = Options { key: Some("name".into()), ..Options::default() };
    workspace.build("south/t.csv north/t.csv", &options).unwrap();
    let shown = |key| serde_json::to_string(&workspace.table().get(key)).unwrap();
    assert_eq!(shown("Rome"), r#"[{"name":"Rome","size":"28","input":"south/t.csv","4":"more"}]"#);
    assert_eq!(shown("Bergen"), r#"[{"name":"Bergen","size":"","input":"north/t.csv"}]"#);
    assert_fails(
        workspace.put("other.csv"),
        "have the columns \"name\", \"size\", and this has not",
    );

    workspace.build("a.jsonl b.jsonl", &Options::default()).unwrap();
    assert_eq!(shown("1"), r#"[{"id": 1, "n": 1.10,"input":"a.jsonl"}]"#);
}

#[test]
fn a_table_of_lists_takes_editions_changes_and_its_own_export() {
    let workspace = Workspace::with(&LISTS);
    workspace.build("lists", &rules(Match::Domain)).unwrap();
    assert!(workspace.replace("lists").unwrap().unchanged);

    let exported =
        export(&[workspace.path("db/server-0")], workspace.path("all.csv"), drop).unwrap();
    assert!(workspace.replace("all.csv").unwrap().unchanged);

    workspace.write("lists/new.conf", "address=/new.test/\n");
    fs::remove_file(workspace.path("lists/ads.hosts")).unwrap();
    assert_warns(&workspace.replace("lists").unwrap().warnings, "their records go: \"ads.hosts\"");
    workspace.write("hand.txt", "@@||a.new.test^\n||put.test^\n");
    workspace.put("hand.txt").unwrap();
    assert_eq!(workspace.found("ads.test b.new.test a.new.test put.test"), "b.new.test put.test");
    assert_eq!(inputs_of(&workspace, "put.test"), "hand.txt");

    workspace.build("all.csv", &exported.options).unwrap();
    assert_eq!(workspace.found(KEYS), LISTED);
}

#[test]
fn one_list_of_several_that_goes_wrong_stops_the_edition() {
    let workspace = Workspace::with(&LISTS);
    workspace.build("lists", &rules(Match::Domain)).unwrap();
    let failures = [
        ("<html><body>Not found</body></html>", "it is HTML"),
        ("Unavailable\nSorry\n", "mostly single words, where they were host names"),
        ("", "under half the keys that it had"),
    ];
    for (text, cause) in failures {
        workspace.write("lists/ads.hosts", text);
        assert_fails(workspace.replace("lists"), cause);
        assert_eq!(workspace.found(KEYS), LISTED);
    }
}

#[test]
fn a_table_of_one_list_takes_an_edition_of_two() {
    let workspace = Workspace::with(&LISTS);
    workspace.build("lists/plain.txt", &rules(Match::Domain)).unwrap();
    workspace.write("more.txt", "more.test\n");
    let updated = workspace.replace("lists/plain.txt more.txt").unwrap();
    assert_eq!(workspace.found("both.test more.test"), "both.test more.test");
    assert_warns(&updated.warnings, "do not say which of these they came from");
}

#[test]
fn a_put_is_not_read_with_the_skipped_lines_or_the_encoding_of_the_inputs() {
    let workspace = Workspace::with(&[
        ("a", "Our list\na.test\n"),
        ("b", "Their list\nb.test\n"),
        ("new", "bücher.test\nc.test\n"),
    ]);
    let options =
        Options { skip_lines: Some(1), encoding: Some("cp1251".into()), ..rules(Match::Domain) };
    workspace.build("a b", &options).unwrap();
    assert!(workspace.replace("a b").unwrap().unchanged);
    workspace.put("new").unwrap();
    assert_eq!(workspace.found("a.test bücher.test c.test"), "a.test bücher.test c.test");

    fs::write(workspace.path("new"), b"\xe4\xee\xec.test\n").unwrap();
    workspace.put("new").unwrap();
    assert_eq!(workspace.found("дом.test"), "дом.test");
}

#[test]
fn columns_and_fields_in_another_order_are_keyed_as_the_table_is() {
    let workspace = Workspace::with(&[
        ("a.csv", "host,why\na.test,spam\n"),
        ("b.csv", "host,why\nb.test,ads\n"),
        ("new.csv", "why,host\nbad site,c.test\n"),
        ("a.jsonl", "{\"host\": \"a.test\"}\n"),
        ("b.jsonl", "{\"host\": \"b.test\"}\n"),
        ("new.jsonl", "{\"why\": \"bad site\", \"host\": \"c.test\"}\n"),
    ]);
    for kind in ["csv", "jsonl"] {
        workspace.build(&format!("a.{kind} b.{kind}"), &rules(Match::Domain)).unwrap();
        workspace.put(&format!("new.{kind}")).unwrap();
        assert_eq!(workspace.found("a.test x.c.test"), "a.test x.c.test");
    }
    assert_fails(workspace.build("a.csv new.csv", &Options::default()), "in another order");
}

#[test]
fn an_edition_of_several_maps_is_read_as_they_were() {
    let workspace = Workspace::with(&[
        ("a.json", "{\"a\": {\"n\": 1}, \"b\": {\"n\": 2}}"),
        ("b.json", "{\"c\": {\"n\": 3}, \"d\": {\"n\": 4}}"),
    ]);
    for format in [None, Some(Format::Map)] {
        workspace.build("a.json b.json", &Options { format, ..Options::default() }).unwrap();
        assert_eq!(workspace.found("a d n"), "a d");
        assert!(workspace.replace("a.json b.json").unwrap().unchanged);
    }
}

#[test]
fn a_table_among_lists_keeps_its_key_when_its_columns_move() {
    let workspace = Workspace::with(&[
        ("hosts", "0.0.0.0 a.test\n"),
        ("t.csv", "domain,reporter\nbad.test,good.test\n"),
    ]);
    workspace.build("hosts t.csv", &rules(Match::Domain)).unwrap();
    for day in ["1", "2"] {
        workspace.write("t.csv", &format!("reporter,day,domain\ngood.test,{day},bad.test\n"));
        workspace.replace("hosts t.csv").unwrap();
        assert_eq!(workspace.found("bad.test good.test"), "bad.test");
    }
}

#[test]
fn objects_that_begin_with_different_fields_are_warned_of() {
    let workspace = Workspace::with(&[
        ("a.jsonl", r#"{"mail": "a@x.test", "name": "Al"}"#),
        ("b.jsonl", r#"{"name": "Bo", "mail": "b@x.test"}"#),
    ]);
    let built = workspace.build("a.jsonl b.jsonl", &Options::default()).unwrap();
    assert_warns(&built.warnings, "keyed by different fields");
}

#[test]
fn objects_of_a_selected_array_take_a_plain_put_and_their_own_export() {
    let wrapped =
        |name| format!(r#"{{"data": [{{"mails": ["{name}1", "{name}2"]}}], "more": [{{}}]}}"#);
    let workspace = Workspace::with(&[
        ("a.json", &wrapped("a")),
        ("b.json", &wrapped("b")),
        ("new.jsonl", r#"{"mails": ["c1"]}"#),
    ]);
    let options =
        Options { select: Some("data".into()), key: Some("mails".into()), ..Options::default() };
    workspace.build("a.json b.json", &options).unwrap();
    assert!(workspace.replace("a.json b.json").unwrap().unchanged);
    workspace.put("new.jsonl").unwrap();
    assert_eq!(workspace.found("a1 b2 c1"), "a1 b2 c1");

    export(&[workspace.path("db/server-0")], workspace.path("all.jsonl"), drop).unwrap();
    assert_eq!(workspace.put("all.jsonl").unwrap().manifest.records(), 5);
}

#[test]
fn a_table_is_not_keyed_by_the_column_of_another() {
    let workspace =
        Workspace::with(&[("a.csv", "id,name\n1,Ada\n"), ("b.csv", "name,town\nBob,Hull\n")]);
    workspace.build("a.csv b.csv", &Options::default()).unwrap();
    workspace.write("a.csv", "name,id\nAda,1\n");
    workspace.write("c.csv", "mail,name\ncy,Cyrus\n");
    workspace.replace("a.csv b.csv c.csv").unwrap();
    assert_eq!(workspace.found("1 Ada Bob cy Cyrus"), "1 Bob cy");
}
