//! Formats that nothing knows, and the advice that reads them.

use super::*;

fn numbered(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

/// The pattern that `warnings` advise. Rust quotes it as JSON would.
fn advised_pattern(warnings: &str) -> Option<String> {
    let (_, rest) = warnings.split_once("`Options::pattern` = ")?;
    serde_json::Deserializer::from_str(rest).into_iter().next()?.ok()
}

#[test]
fn the_advised_pattern_finds_each_hidden_key_and_keeps_every_line_whole() {
    let hash = "5e".repeat(19);
    for (form, key) in [
        ("deny from KEY; # seen", "192.0.2.N"),
        ("  ip route KEY via lo", "2001:db8::N/128"),
        ("zone \"KEY\" { type master; };", "hN.example.test"),
        ("DOMAIN-SUFFIX,KEY,REJECT", "hN.example.test"),
        ("block('KEY')", "hN.example.test"),
        ("sha1=KEY", &format!("{hash}0N")),
        ("KEY=spam", "hN.example.test"),
    ] {
        let key = |number: usize| key.replace('N', &number.to_string());
        let text = numbered(10, |number| form.replace("KEY", &key(number)));
        let has_no_header = form.contains([',', ';']).then_some(false);
        let warnings =
            read_with("t", &text, |options| options.header = has_no_header).unwrap().warnings;
        let pattern = advised_pattern(&warnings);
        if form.contains(',') {
            assert!(warnings.contains("a field that differs, such as \"2\""), "{warnings}");
            continue;
        }
        let text = text + "a line of another form\n";
        let table = read_with("t", &text, |o| o.pattern = Some(pattern.expect(&warnings))).unwrap();
        assert!(
            table.keys().starts_with(&(0..10).map(key).collect::<Vec<_>>().join(" ")),
            "{table:?}"
        );
        assert!(table.records.iter().map(|cells| cells.concat()).eq(text.lines()), "{table:?}");
    }
}

#[test]
fn an_odd_cell_is_noticed_unless_the_user_chose_it() {
    let text =
        "who,n\n".to_owned() + &numbered(5, |number| format!("h{number}.test (old),{number}"));
    read("t.csv", &text)
        .unwrap()
        .warns("a lookup of \"h0.test\" finds nothing")
        .warns("or give `Options::key` = 1");
    assert_eq!(read_with("t.csv", &text, |o| o.key = Some("1".into())).unwrap().warnings, "");
}

#[test]
fn keys_that_are_meant_whole_pass_in_silence() {
    for line in [
        "http://hN.test/x",
        "uN@mail.test",
        "192.0.2.N:80",
        "docs/fN.txt",
        "plain words N",
        ".hN.test",
    ] {
        let text = numbered(9, |number| line.replace('N', &number.to_string()));
        assert_eq!(read("t", text).unwrap().warnings, "", "{line}");
    }
    let lines = read_with("t", "deny 192.0.2.1\n".repeat(9), |o| o.format = Some(Format::Lines));
    assert_eq!(lines.unwrap().warnings, "");
}

#[test]
fn one_key_for_nearly_all_records_is_noticed_with_the_fields_that_differ() {
    let feature =
        |id| format!(r#"{{"type":"Feature","id":"e{id}","properties":{{"m":{id},"k":1}}}}"#);
    read("t.jsonl", numbered(40, feature))
        .unwrap()
        .warns("40 of the 40 records have the one key \"Feature\"")
        .warns("such as \"id\", \"properties.m\"");
    // A sorted table begins with one key, and goes on with others.
    let sorted =
        "land,n\n".to_owned() + &numbered(3000, |n| format!("{},{n}", ["AT", "BE"][n / 1500]));
    assert_eq!(read("t.csv", sorted).unwrap().warnings, "");
}

#[test]
fn lines_with_more_fields_are_noticed_far_into_a_list() {
    let text = numbered(3000, |number| format!("h{number}.test")) + "late.test both:1.0\n";
    read("t", text).unwrap().warns("found only whole: 1, at \"late.test both:1.0\"");
}

#[test]
fn words_as_domains_beside_a_column_of_hosts_are_warned_of() {
    let read = |key: Option<&str>| {
        let set = |options: &mut Options| {
            options.matching = Some(Match::Domain);
            options.key = key.map(Into::into);
        };
        read_with("t.csv", "why,host\nspam,a.test\nfraud,b.test\n", set).unwrap()
    };
    read(None).warns("the column \"host\" holds host names");
    assert_eq!(read(Some("1")).warnings, "");
}
