//! What each spelling of a rule covers. The expected values are from RFC 4291, RFC 3492, the RPZ
//! draft and the filter syntax of Adblock Plus.

use itertools::Itertools;

use super::{
    rule::{Flaw, in_force},
    *,
};
use Match::{Domain, Network, Prefix};

fn keying(matching: Matching) -> Keying {
    Keying::new(&Schema::Lines { ignore_case: false }, Some(matching))
}

/// The `rules` that a lookup of `key` gives, or `None` if it is malformed.
fn found<'a>(matching: &Matching, rules: &[&'a str], key: &str) -> Option<Vec<&'a str>> {
    let keying = keying(matching.clone());
    let key = Key::new(key);
    let point = keying.point(&key)?;
    let rules = rules.iter().map(|&text| {
        let (first, last) = text.split_once(',').unwrap_or((text, ""));
        (matching.rule(&keying.normalize(first), last).expect(text), text)
    });
    let found = in_force(rules.filter(|(rule, _)| rule.span.covers(point)).collect()).collect_vec();
    (!found.is_empty() || keying.may_be_absent(&key)).then_some(found)
}

#[track_caller]
fn assert_covers(matching: &Matching, rules: &str, inside: &str, outside: &str) {
    for rule in rules.split(' ') {
        for key in inside.split(' ') {
            assert_eq!(found(matching, &[rule], key), Some(vec![rule]), "{key}");
        }
        for key in outside.split(' ') {
            assert_eq!(found(matching, &[rule], key), Some(vec![]), "{key}");
        }
    }
}

#[test]
fn a_domain_covers_itself_and_what_is_below_it_in_every_spelling() {
    let domains = &Matching::plain(Domain);
    assert_covers(
        domains,
        "example.com Example.COM. *.example.com .example.com ||example.com^",
        "example.com EXAMPLE.com. a.b.example.com _dmarc.example.com ｅｘａｍｐｌｅ。com \
         https://me:pw@a.example.com:8443/p?q#f example.com:80 example.com/path me@example.com \
         http://a$b.example.com/ //example.com/ HTTP://EXAMPLE.COM. http://ex%61mple.com/ https://example.com\\@evil.org",
        "com badexample.com example.com-x.org example.com.org example.co example-.com 192.0.2.1 \
         https://example.com@evil.org/ https://evil.org/example.com evil.org#.example.com",
    );
    assert_covers(
        domains,
        "bücher.test BÜCHER.test bu\u{308}cher.test xn--bcher-kva.test",
        "Bücher.test a.XN--BCHER-KVA.test https://www.bücher.test/",
        "bucher.test",
    );
    assert_covers(domains, "faß.test", "xn--fa-hia.test", "fass.test");
    assert_covers(
        domains,
        "192.0.2.1",
        "192.0.2.1 http://192.0.2.1/ ::ffff:c000:201",
        "192.0.2.10",
    );
}

#[test]
fn nothing_that_is_written_around_a_listed_name_hides_it() {
    let domains = &Matching::plain(Domain);
    let is_found = |key: &str| found(domains, &["junk.test"], key) == Some(vec!["junk.test"]);
    let long = "é".repeat(300);
    let marks = (' '..='~').chain("\t\u{AD}\u{3002}\u{FF20}\u{FFFD}é".chars()).map(String::from);
    for odd in marks.chain([long]) {
        let encoded = odd.bytes().map(|byte| format!("%{byte:02X}")).join("");
        for key in [
            format!("ann{odd}1@junk.test"),
            format!("{odd}@mail.junk.test"),
            format!("\"ann.lee{odd}1\"@junk.test"),
            format!("Ann <ann{odd}1@junk.test>"),
            format!("mailto:ann.lee{encoded}1@junk.test?cc=bo@fine.test"),
            format!("a{odd}b.junk.test"),
            format!("a{odd}b\u{3002}junk\u{FF0E}test"),
            format!("http://a{encoded}b.junk.test/"),
            format!("irc://bücher{encoded}.junk.test/"),
        ] {
            assert!(is_found(&key), "{key:?}");
        }
    }
    for key in [
        "ann.lee#1@junk.test",
        "junk.test/login?user=ann@fine.test",
        "junk.test/@ann.lee",
        "irc://bücher.junk.test/",
        "git+ssh://ann@ｊｕｎｋ.test/x",
        "http://xn--a.junk.test/",
        "http://junk.test:99999/",
    ] {
        assert!(is_found(key), "{key:?}");
    }
    let literals = "ann/1@[192.0.2.1] ann@[IPv6:::ffff:c000:201] irc://%31%39%32.0.2.1/";
    assert_covers(&Matching::plain(Network), "192.0.2.1", literals, "ann@[192.0.2.2]");
}

#[test]
fn a_key_that_may_mean_another_host_is_malformed_and_never_absent() {
    let domains = &Matching::plain(Domain);
    for key in ["ann.lee/1@junk.test", "junk.test#@fine.test", "junk.test fine.test"] {
        assert_eq!(found(domains, &["junk.test"], key), None, "{key}");
    }
    let plain = "ann#1@fine.test a/b@fine.test fine.test/junk.test http://fine.test/a@junk.test \
                 http://a$b.fine.test/ mailto:junk.test/1@fine.test";
    assert_covers(domains, "junk.test", "junk.test", plain);
}

#[test]
fn a_rule_of_any_format_is_written_so_that_a_merged_table_reads_it_back() {
    let zone = Matching { zone: true, ..Matching::plain(Domain) };
    for (matching, texts) in [
        (zone, "a.test *.a.test @@a.test @@*.a.test"),
        (
            Matching::plain(Domain),
            "bücher.test @@a.test @@||a.test^ |a.test^$all ||*.a.test^$important,badfilter ::1 @@||192.0.2.1^",
        ),
        (
            Matching::merged(Network),
            "192.0.2.1 !192.0.2.0/25 0.0.0.0/0 ::/0 ::1-::2 !10.0.0.0-10.0.0.2",
        ),
    ] {
        let merged = Matching::merged(matching.kind);
        for text in texts.split(' ') {
            let rule = matching.rule(text, "").unwrap();
            assert_eq!(merged.rule(&merged.write(&rule), ""), Ok(rule), "{text}");
        }
    }
}

#[test]
fn in_a_zone_a_name_is_only_itself_and_a_wildcard_only_what_is_below() {
    let zone = &Matching { zone: true, ..Matching::plain(Domain) };
    assert_covers(zone, "a.test", "a.test A.test.", "b.a.test test");
    assert_covers(zone, "*.a.test", "b.a.test c.b.a.test -.a.test", "a.test ba.test");
    let rules = ["*.test", "*.a.test", "@@*.ok.a.test", "@@b.a.test", "bad.ok.a.test"];
    for (key, expected) in [
        ("x.a.test", &["*.a.test", "*.test"][..]),
        ("b.a.test", &[]),
        ("c.b.a.test", &["*.a.test", "*.test"]),
        ("x.ok.a.test", &[]),
        ("bad.ok.a.test", &["bad.ok.a.test"]),
    ] {
        assert_eq!(found(zone, &rules, key).unwrap(), expected, "{key}");
    }
}

#[test]
fn an_adblock_exception_lifts_wider_and_narrower_rules_but_not_important_ones() {
    let block = "a.test";
    let lift = "@@||ok.a.test^";
    let important = "||a.test^$important";
    for (rules, key, expected) in [
        (&[block, lift][..], "x.a.test", &[block][..]),
        (&[block, lift], "x.ok.a.test", &[]),
        (&["x.ok.a.test", lift], "x.ok.a.test", &[]),
        (&[block, important, lift], "ok.a.test", &[important]),
        (&[important, "@@||ok.a.test^$important"], "ok.a.test", &[]),
        (&[block, "@@|ok.a.test^"], "x.ok.a.test", &[block]),
        (&[block, "test", "||a.test^$badfilter"], "a.test", &["test"]),
        (&[block, lift, "@@||ok.a.test^$badfilter"], "ok.a.test", &[block]),
    ] {
        assert_eq!(found(&Matching::plain(Domain), rules, key).unwrap(), expected, "{rules:?}");
    }
}

#[test]
fn a_network_covers_both_its_ends_in_every_spelling() {
    let networks = &Matching { last: Some(Column::Cell(1)), ..Matching::plain(Network) };
    assert_covers(
        networks,
        "203.0.113.0/24 203.0.113.9/24 203.0.113.0/255.255.255.0 203.0.113.0-203.0.113.255 \
         203.000.113.000-203.000.113.255 ::ffff:203.0.113.0/120 3405803776,3405804031 \
         203.0.113.0,203.0.113.255 281474087547136,281474087547391",
        "203.0.113.0 203.0.113.255 ::ffff:203.0.113.7 ::FFFF:cb00:7107 203.000.113.007 3405803783 \
         203.0.113.7:443 http://203.0.113.7/ [::ffff:203.0.113.7]:80",
        "203.0.112.255 203.0.114.0 ::203.0.113.7 cb00:7107::",
    );
    assert_covers(
        networks,
        "2001:db8::/32 2001:DB8::-2001:db8:ffff:ffff:ffff:ffff:ffff:ffff",
        "2001:db8:: 2001:0DB8:0:0:0:0:0:1 [2001:db8::1] 2001:db8::1%eth0 https://[2001:db8::1]:8/",
        "2001:db7:ffff:ffff:ffff:ffff:ffff:ffff 2001:db9:: 32.1.13.184",
    );
    assert_covers(networks, "0.0.0.0/0", "0.0.0.0 255.255.255.255", ":: ::1");
    assert_covers(networks, "::/0 ::/8", ":: ::1", "0.0.0.1 ::ffff:0.0.0.1");
}

#[test]
fn a_prefix_covers_what_begins_with_it() {
    let prefixes = &Matching { last: Some(Column::Cell(1)), ..Matching::plain(Prefix) };
    assert_covers(prefixes, "+44", "+44 +441 +44\u{10FFFF}", "+4 +45 +43\u{10FFFF} 44");
    assert_covers(prefixes, "400,499", "400 4509 49999", "399 500 45 4");
    assert_covers(prefixes, "é e\u{301}", "école e\u{301}cole", "ecole ê");
}

#[test]
fn an_asked_key_loses_the_invisible_marks_at_its_ends_unless_it_is_a_path() {
    let pasted = "\u{200B} a\u{200B}b\u{200E}";
    let text = |schema| Keying::new(&schema, None).text(&Key::new(pasted)).to_owned();
    assert_eq!(text(Schema::Lines { ignore_case: true }), "a\u{200B}b");
    assert_eq!(text(Schema::Files { ignore_case: false }), pasted);
    let mut classic = Keying::new(&Schema::Lines { ignore_case: false }, None);
    classic.keeps_marks = true;
    assert_eq!(classic.text(&Key::new(pasted)), pasted);
    assert_covers(&Matching::plain(Network), "10.0.0.0/8", "\u{200E}10.1.1.1", "11.1.1.1\u{200E}");
}

#[test]
fn the_narrowest_rule_comes_first() {
    for (kind, key, rules) in [
        (Domain, "a.b.c.test", &["|a.b.c.test^", "a.b.c.test", "b.c.test", "test"][..]),
        (Network, "10.0.1.0", &["10.0.1.0", "10.0.0.255-10.0.1.1", "10.0.1.0/24", "0.0.0.0/0"]),
        (Prefix, "12345", &["12345", "123", "1"]),
    ] {
        for shuffled in rules.iter().copied().permutations(rules.len()) {
            assert_eq!(found(&Matching::plain(kind), &shuffled, key).unwrap(), rules);
        }
    }
}

#[test]
fn what_is_no_name_or_address_is_malformed_as_a_key_and_as_a_rule() {
    let long_label = "a".repeat(64);
    let long_name = "a.".repeat(127) + "a";
    let names = ["", ".", "a..b", "a b", "a*.b", "1.2.3", "1.2.3.256", &long_label, &long_name];
    let addresses = ["", "a.test", "1.2.3", "1.2.3.4.5", "010.1.1.1", "1::2::3", "1.2.3.4/33"];
    for (kind, texts) in [(Domain, &names[..]), (Network, &addresses)] {
        for text in texts {
            assert_eq!(found(&Matching::plain(kind), &[], text), None, "{text}");
            assert_eq!(Matching::plain(kind).rule(text, ""), Err(Flaw::NoRule), "{text}");
        }
    }
    let networks = Matching::plain(Network);
    assert_eq!(found(&networks, &[], "192.0.2.0/24"), None);
    assert_eq!(networks.rule("192.0.2.9-192.0.2.1", ""), Err(Flaw::Reversed));
    assert_eq!(networks.rule("192.0.2.1-2001:db8::", ""), Err(Flaw::NoRule));
}
