//! Lists of rules as they are published.

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as},
};
use Match::{Domain, Network, Prefix};

fn read_rules(kind: Match, text: impl AsRef<[u8]>, last: Option<&str>) -> Result<Table> {
    read_with("list", text, |options| {
        options.matching = Some(kind);
        options.last = last.map(Into::into);
    })
}

#[track_caller]
fn assert_rules(kind: Match, text: &str, last: Option<&str>, expected: &str) -> Table {
    for bytes in saved(text) {
        let shown = read_rules(kind, &bytes, last).map(|table| table.shown());
        assert_eq!(shown.map_err(|e| e.to_string()).as_deref(), Ok(expected), "{bytes:?}");
    }
    read_rules(kind, text, last).unwrap()
}

#[test]
fn an_adblock_list_keeps_the_rules_and_exceptions_that_hold_for_whole_hosts() {
    let text = "[Adblock Plus 2.0]\n! Title: t\n||a.test^\n@@||ok.a.test^\n||b.test^$important\n\
                ||c.test^$third-party\n@@||a.test/ok.js\nd.test##.ad\nbanner.gif\n";
    assert_rules(Domain, text, None, "a.test @@||ok.a.test^ ||b.test^$important")
        .warns("not plain domains, skipped: ");
}

#[test]
fn a_policy_zone_gives_its_owners_without_the_zones_name() {
    let text = "$TTL 300\n$ORIGIN rpz.test.\n@ IN SOA ns. me. ( 1 ; serial\n 2 3 4 5 )\n  IN NS ns.\n\
                a.example CNAME . ; why\n*.a.example.rpz.test. 60 IN CNAME .\n\
                ok.a.example CNAME rpz-passthru.\nb.example A 192.0.2.1\n\tTXT \"a;b\"\n\
                32.1.2.0.192.rpz-ip CNAME .\n";
    let expected = "name/type/data a.example/CNAME/. *.a.example/CNAME/. \
                    @@ok.a.example/CNAME/rpz-passthru. b.example/A/192.0.2.1 b.example/TXT/\"a;b\" \
                    @@*.ok.a.example/CNAME/rpz-passthru.";
    assert_rules(Domain, text, None, expected).warns("list no name, skipped: 1");
}

#[test]
fn networks_are_read_from_netsets_p2p_lists_and_geoip_tables() {
    let netset = "; DROP\n192.0.2.0/24 ; SBL1\n198.51.100.7\n2001:db8::/32#why\n";
    assert_rules(Network, netset, None, "192.0.2.0/24 198.51.100.7 2001:db8::/32");
    let p2p = "# list\nAds, Inc: #2:001.002.003.000-001.002.003.255\nb:10.0.0.0 - 10.0.0.9\n";
    let named = "range/name 001.002.003.000-001.002.003.255/Ads, Inc: #2 10.0.0.0 - 10.0.0.9/b";
    assert_rules(Network, p2p, None, named);
    let geoip = "# Location, by someone\n#\n16777216,16777471,AU\n16777472,16778239,CN\n";
    assert_rules(Network, geoip, Some("2"), "16777216/16777471/AU 16777472/16778239/CN");
    assert_rules(Prefix, "from,to,brand\n51,55,M\n", Some("to"), "from/to/brand 51/55/M");
}

#[test]
fn what_is_no_rule_is_counted_and_shown() {
    let text = "192.0.2.0/24\nnonsense\n192.0.2.9-192.0.2.1\n198.51.100.7/24\n192.0.2.300\n";
    assert_rules(Network, text, None, "192.0.2.0/24 198.51.100.7/24")
        .warns("no network rule, skipped: 2, the first at line 2 (\"nonsense\")")
        .warns("reversed ranges, skipped: 1, at line 3 (\"192.0.2.9-192.0.2.1\")")
        .warns("host bits set, kept: 1, at \"198.51.100.7/24\"");
    assert_fails_as(
        read_rules(Network, "a.test\nb.test\n", None),
        ErrorKind::Invalid,
        "holds no network rule",
    );
    assert_advises(
        read_rules(Network, "1,2,AU\n3,4,CN\n", None),
        ErrorKind::Invalid,
        Hint::Key,
        "give `Options::last`",
    );
    assert_advises(
        read_rules(Domain, "a,b\nx.test,y\n", Some("b")),
        ErrorKind::Invalid,
        Hint::Matching,
        "= network",
    );
}

#[test]
fn keys_that_look_like_rules_are_noticed_where_no_way_of_matching_was_chosen() {
    for (text, expected) in [
        ("192.0.2.1\n198.51.100.0/24\n", Some(Network)),
        ("*.a.test\n.b.test\n", Some(Domain)),
        ("0.0.0.0 a.test\n0.0.0.0 b.test\n", Some(Domain)),
        ("192.0.2.1\n192.0.2.2\n", None),
        ("iron\ngold\n", None),
    ] {
        let mut input = Input::from_reader("t", text.as_bytes(), &Options::default()).unwrap();
        while input.next_record(&mut Fields::default()).unwrap() {}
        assert_eq!(input.suggested_match(), expected, "{text}");
    }
}
