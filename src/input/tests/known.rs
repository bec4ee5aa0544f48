//! The known line formats, each as its own manual writes it, and a pattern for all others.

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as},
};

#[track_caller]
fn assert_rows(matching: Option<Match>, text: &str, expected: &str) -> Table {
    for bytes in saved(text) {
        let shown = read_with("t", &bytes, |o| o.matching = matching).map(|table| table.shown());
        assert_eq!(
            shown.map_err(|e| e.to_string()).as_deref(),
            Ok(expected),
            "{}",
            bytes.escape_ascii()
        );
    }
    read_with("t", text, |options| options.matching = matching).unwrap()
}

#[test]
fn dnsmasq_lists_every_domain_of_an_option_and_keeps_its_exceptions_as_rules() {
    let text = "# list\naddress=/a.test/.b.test/#\nlocal=/c.test/ # why\nserver=/ok.c.test/#\n\
                address=/*.d.test/::\naddress=/#/192.0.2.1\ncache-size=9\n";
    let both = "name/option/value a.test/address/# b.test/address/# c.test/local/";
    assert_rows(None, text, &format!("{both} *.d.test/address/::")).warns("resolves, skipped: 1");
    let rules = format!("{both} @@ok.c.test/server/# ||*.d.test^/address/::");
    assert_rows(Some(Match::Domain), text, &rules).warns("no domain, skipped: 2");

    let below =
        crate::table::keys::Matching::plain(Match::Domain).rule("||*.d.test^", "").unwrap().span;
    assert_eq!([&b"test.d."[..], b"test.d.x."].map(|point| below.covers(point)), [false, true]);
}

#[test]
fn unbound_lists_zones_and_records_but_not_what_is_transparent() {
    let text = "server:\n  local-zone: \"a.test.\" always_nxdomain\n  local-zone: ok.a.test transparent # x\n\
                \x20 local-data: 'b.test. 60 IN TXT \"no ; way\"'\n";
    assert_rows(None, text, "name/type/data a.test/always_nxdomain/ b.test/TXT/\"no ; way\"");
    let rules =
        "name/type/data a.test/always_nxdomain/ @@ok.a.test/transparent/ |b.test^/TXT/\"no ; way\"";
    assert_rows(Some(Match::Domain), text, rules);
}

#[test]
fn a_checksum_is_found_by_its_hash_in_any_of_its_spellings() {
    let a = "ab".repeat(32);
    let b = "0C".repeat(32);
    let text = format!(
        "{a}  one, #2.tar\n{b} *two\nSHA256 (x (1)) = {a}\nSHA2-256(y)= {b}\n\\{a}  a\\\\n\\nb\n"
    );
    let expected = format!("hash/file {a}/one, #2.tar {b}/two {a}/x (1) {b}/y {a}/a\\n\nb");
    assert_rows(None, &text, &expected);
}

#[test]
fn a_line_is_found_by_the_host_address_or_hash_that_begins_it() {
    let hash = "0f".repeat(16);
    for (text, expected) in [
        (&*format!("{hash}:1000:Made.Up\n"), &*format!("{hash}/1000:Made.Up")),
        ("192.0.2.1 14\n2001:db8::1 9\n", "192.0.2.1/14 2001:db8::1/9"),
        (
            "192.0.2.1#3#Town#1.5,2.5\n192.0.2.2#4#City#3,4\n",
            "192.0.2.1/3#Town#1.5,2.5 192.0.2.2/4#City#3,4",
        ),
        ("# map\na.test\nb.test both:1.0\nc.test\n", "a.test/ b.test/both:1.0 c.test/"),
        ("a.test,192.0.2.1 ssh-rsa AAAA\n", "a.test/ssh-rsa AAAA 192.0.2.1/ssh-rsa AAAA"),
        ("a.test 1\nb.test 2\nodd one\n", "a.test/1 b.test/2 odd/one"),
    ] {
        assert_rows(None, text, &format!("key/rest {expected}"));
    }
    assert_keys("t", "192.0.2.1:80\n192.0.2.2:81\n", None, "192.0.2.1:80 192.0.2.2:81");
    assert_keys("t", "192.0.2.1 - 192.0.2.9\n", None, "192.0.2.1 - 192.0.2.9");
    assert_keys("t", "// list\n// more\nA.test\nb.test // why\n", None, "a.test b.test");
    assert_keys("t", "//a.test/x\nb.test\nc.test\n", None, "//a.test/x b.test c.test");
}

#[test]
fn what_an_adblock_exception_lifts_is_left_out_of_an_exact_table() {
    let text = "||a.test^$important,all\n||shop.b.test^\n||old.test^\n||old.test^$badfilter\n\
                ||bank.b.test^$important\n0.0.0.0 c.test\nd.test\n||bücher.test^\n||e.test^\n\
                @@||B.test^\n@@||xn--bcher-kva.test^\n@@||e.test^\n@@||e.test^$badfilter\n";
    assert_rows(None, text, "a.test bank.b.test c.test d.test e.test").warns("lifts, left out: 3");
    assert_rows(None, "[Adblock Plus 2.0]\n||a.test^\nbanner.gif\n", "a.test").warns("skipped: 1");
}

#[test]
fn the_first_row_is_a_record_if_it_holds_a_value_and_a_title_if_it_names_groups() {
    let text = "# x\nNA | NA | 192.0.2.1\n64500 | ONE | 192.0.2.2\n64501 | TWO | 192.0.2.3\n";
    assert_keys("t.txt", text, Some("3"), "192.0.2.1 192.0.2.2 192.0.2.3");
    assert_keys("t.txt", "# x\n64500 | ONE | 192.0.2.2\n", None, "64500");
    assert_keys("t.csv", "Who,,,Sums\nname,mail,city,paid\nann,a@x.test,Graz,1\n", None, "ann");
    assert_advises(
        read("t.csv", "North,NO,\nSouth,SO,SL\nEast,EA,EL\n"),
        ErrorKind::Invalid,
        Hint::Header,
        "= false for a record",
    );
    let a = "AB".repeat(16);
    let b = "cd".repeat(20);
    let table = read_with("t", format!("{a};x\n{b};y\n"), |options| options.header = Some(false));
    assert_eq!(table.unwrap().keys(), format!("{} {b}", a.to_lowercase()));
}

#[test]
fn a_pattern_makes_its_groups_the_columns_and_counts_the_lines_that_it_misses() {
    let with = |pattern: &str, key: Option<&str>, text: &str| {
        read_with("t.csv", text, |o| {
            o.pattern = Some(pattern.into());
            o.key = key.map(Into::into);
        })
    };
    let text = "deny 7 from A.test;\n\nallow all\ndeny 8 from b.test; x\n";
    let table = with(r"(\d+) from (?<key>[^;]+);( x)?", None, text).unwrap();
    assert_eq!(
        (table.shown().as_str(), table.keys().as_str()),
        ("1/key/3 7/A.test/ 8/b.test/ x", "a.test b.test")
    );
    table.warns("do not match `Options::pattern`, skipped: 1, at line 3 (\"allow all\")");
    assert_eq!(with(r"(?<n>\d) from (\S+)", Some("2"), text).unwrap().keys(), "A.test; b.test;");
    for (pattern, cause) in [
        ("(", "not usable"),
        ("deny", "no group"),
        ("(z)", "no line matches"),
        ("(a{9999}){9999}", "limit"),
    ] {
        assert_fails_as(with(pattern, None, text), ErrorKind::Invalid, cause);
    }
    // A matcher that backtracks would never finish this.
    assert_fails_as(
        with("^(a|aa)+$", None, &format!("{}!", "a".repeat(5000))),
        ErrorKind::Invalid,
        "no line matches",
    );
}
