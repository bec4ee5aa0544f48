//! The account of an input, which gives every line one fate.

use rand::{RngExt, seq::IndexedRandom};
use regex::Regex;

use super::*;
use crate::testing::rng;

fn account(name: &str, bytes: &[u8], set: impl FnOnce(&mut Options)) -> Result<String> {
    let mut options = Options::default();
    set(&mut options);
    let mut input = Input::from_reader(name, Cursor::new(bytes.to_vec()), &options)?;
    while input.next_record(&mut Fields::default())? {}
    Ok(input.accounts().concat())
}

fn of_rules(kind: Match, format: Format, text: &str) -> String {
    let set = |options: &mut Options| {
        options.matching = Some(kind);
        options.format = Some(format);
    };
    account("t", text.as_bytes(), set).unwrap()
}

/// Asserts that `account` states `lines` lines, and that its counts add up to them.
#[track_caller]
fn assert_adds_up(account: &str, lines: usize) {
    assert!(account.contains(&format!(" has {lines} line")), "{lines} lines:\n{account}");
    let count = Regex::new(r": (\d+), (at|the first at) ").unwrap();
    let counts =
        account.lines().skip(1).map(|line| count.captures(line).unwrap()[1].parse::<usize>());
    assert_eq!(counts.map(Result::unwrap).sum::<usize>(), lines, "{account}");
}

#[test]
fn an_account_gives_the_count_and_the_first_of_each_fate() {
    let text =
        "[Adblock Plus 2.0]\n! Title\n||a.test^\n\n@@||b.a.test^\n/ads/*\n||c.test^\n! End\n";
    let expected = r#"t has 8 lines:
  rules: 2, the first at line 3 ("a.test")
  exceptions: 1, at line 5 ("@@||b.a.test^")
  comment lines skipped: 2, the first at line 2 ("! Title"); `Options::format` = lines keeps every line whole
  headers and settings: 1, at line 1 ("[Adblock Plus 2.0]")
  blank lines: 1, at line 4 ("")
  warning: rules that are not plain domains, skipped: 1, at line 6 ("/ads/*")"#;
    assert_eq!(of_rules(Match::Domain, Format::Adblock, text), expected);
}

#[test]
fn a_line_with_several_names_counts_once() {
    let text = "0.0.0.0 x/y a.test b.test\n0.0.0.0 c.test x/y\n";
    let account = of_rules(Match::Domain, Format::Hosts, text);
    assert!(account.contains("rules: 2, the first at line 1"), "{account}");
    assert_adds_up(&account, 2);
}

#[test]
fn a_line_that_could_be_an_exception_is_no_comment() {
    let cases = [
        (
            Match::Network,
            Format::List,
            "192.0.2.0/24",
            &["!192.0.2.7", "! 192.0.2.8", "!192.0.2.16/28 permit"][..],
        ),
        (Match::Domain, Format::List, "a.test", &["!b.a.test", "!.c.a.test", "!*.d.a.test"]),
        (Match::Domain, Format::Hosts, "0.0.0.0 a.test", &["!b.a.test"]),
        (Match::Domain, Format::Adblock, "||a.test^", &["!b.a.test", "#@#.banner"]),
    ];
    for (kind, format, rule, lines) in cases {
        for line in lines {
            let account = of_rules(kind, format, &format!("{rule}\n! a.test is why\n{line}\n"));
            assert!(account.contains("comment lines skipped: 1, at line 2"), "{account}");
            assert!(account.contains("may be exceptions, skipped: 1, at line 3"), "{account}");
        }
    }
}

/// For each format, a line that it reads, and then lines of other fates.
const LINES: &[(Format, &[&str])] = &[
    (Format::List, &["a.test", "@@b.test", "# c", "!d.test", "", "no rule", "e.test # why"]),
    (Format::Lines, &["a.test", "", " ", "# c"]),
    (
        Format::Hosts,
        &["0.0.0.0 a.test b.test", "127.0.0.1 localhost", "# c", "0.0.0.0", "", "0 x/y"],
    ),
    (
        Format::Adblock,
        &["||a.test^", "@@||a.test^", "! c", "/x/*", "[Adblock]", "", "||b.test^$badfilter"],
    ),
    (
        Format::Dnsmasq,
        &[
            "address=/a.test/b.test/",
            "server=/c.a.test/#",
            "server=/a.test/#",
            "ipset=/d.test/x",
            "no-resolv",
            "# c",
            "",
        ],
    ),
    (
        Format::Unbound,
        &[
            "local-zone: \"a.test\" refuse",
            "server:",
            "local-zone: b.a.test transparent",
            "local-data: \"c.test A 0.0.0.0\"",
            "local-zone: d.test inform",
            "# c",
            "",
        ],
    ),
    (
        Format::Rpz,
        &[
            "a.test CNAME .",
            "*.a.test CNAME .",
            "b.c.a.test CNAME rpz-passthru.",
            "$TTL 60",
            "; c",
            "",
            "x",
        ],
    ),
    (
        Format::Rbldnsd,
        &["a.test", ".b.test :3:why", "!c.b.test", ":127.0.0.2:text", "# c", "", "$TTL 60"],
    ),
    (Format::Keyed, &["a.test why", "# c", "", "what why"]),
    (Format::Csv, &["a.test,1", "b.test,\"two\nlines\"", "# a comment", "", ",", "no rule,2"]),
    (Format::Pattern, &["deny a.test", "allow b.test", "", "deny no rule"]),
];

#[test]
fn the_counts_add_up_to_the_file_in_every_format_however_it_is_saved() {
    let mut rng = rng(37);
    for &(format, lines) in LINES {
        for matching in [None, Some(Match::Domain)] {
            let count = rng.random_range(10..40);
            let others = (0..count).map(|_| *lines.choose(&mut rng).unwrap());
            let all: Vec<_> =
                ["title", lines[0]].into_iter().chain(others).chain([lines[0]]).collect();
            let text = all.join("\n");

            for ending in ["\n", "\r\n", "\r"] {
                let saved = text.replace('\n', ending) + if rng.random() { ending } else { "" };
                let set = |options: &mut Options| {
                    options.format = Some(format);
                    options.matching = matching;
                    options.skip_lines = Some(1);
                    options.header = (format == Format::Csv).then_some(true);
                    options.pattern = (format == Format::Pattern).then(|| "^deny (.*)".into());
                };
                let account = account("t", saved.as_bytes(), set).unwrap();
                assert_adds_up(&account, text.lines().count());
            }
        }
    }
}

#[test]
fn what_stands_above_a_table_is_counted() {
    let text = "sep=;\n\"A title\nin two lines\"\n\n# note\nname;size\na;1\nb;2\n";
    let account = account("t.csv", text.as_bytes(), |_| ()).unwrap();
    assert!(account.contains("records: 2, the first at line 7 (\"a\")"), "{account}");
    assert_adds_up(&account, 8);
}

#[test]
fn a_first_row_with_an_address_is_a_record_above_ragged_rows() {
    let text = "none | none | 192.0.2.1 | scan\n64496 | A | 192.0.2.2 | scan\n64497 | B | C | 192.0.2.3 | scan\n";
    let table = read_with("t.txt", text, |options| options.key = Some("3".into())).unwrap();
    assert_eq!(table.keys(), "192.0.2.1 192.0.2.2 C");
}
