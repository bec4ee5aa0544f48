//! Which names a list blocks. The command's tests compare that with dnsmasq and Unbound themselves.

use itertools::Itertools;

use super::*;
use crate::table::{Key, keys::rule::in_force};

/// Those of `names` that the domain table of `text` lists.
fn blocked(text: &str, names: &str) -> String {
    let options = Options { matching: Some(Match::Domain), ..Options::default() };
    let mut input = Input::from_reader("t", Cursor::new(text.to_owned()), &options).unwrap();
    let keying = input.begin_table().unwrap().keying;
    let mut rules = Vec::new();
    let mut record = Fields::default();
    while input.next_record(&mut record).unwrap() {
        rules.push((keying.rule(&record).unwrap(), ()));
    }
    let is_blocked = |name: &&str| {
        let key = Key::new(name);
        let over = rules.iter().filter(|(rule, ())| rule.span.covers(keying.point(&key).unwrap()));
        in_force(over.cloned().collect()).next().is_some()
    };
    names.split_whitespace().filter(is_blocked).join(" ")
}

#[track_caller]
fn assert_blocks(text: &str, listed: &str, unlisted: &str) {
    assert_eq!(blocked(text, &format!("{listed} {unlisted}")), listed, "{text:.400}");
}

#[test]
fn the_names_that_a_hosts_file_begins_with_are_skipped_and_counted() {
    let text = "127.0.0.1 localhost LOCALHOST.localdomain\n127.0.0.1 local\n::1 ip6-loopback\n\
                255.255.255.255 broadcasthost\nff02::2 ip6-allrouters\n0.0.0.0 0.0.0.0\n\
                0.0.0.0 a.test localhost.b.test\n0.0.0.0 c.test/page\n";
    let own =
        "localhost localhost.localdomain printer.local broadcasthost ip6-allrouters 0.0.0.0 c.test";
    assert_blocks(text, "a.test localhost.b.test", own);
    assert_blocks(&format!("||d.test^\n{text}"), "a.test d.test", own);
    assert!(!read("t", text).unwrap().warns("line 1").keys().contains("ip6"));
}

#[test]
fn dnsmasq_blocks_no_name_that_it_forwards_or_gives_a_host() {
    let text = "local=/a.test/\nserver=/in.a.test/office.test/198.51.100.5#53\nnftset=/tv.test/4#inet#t#s\n\
                ipset=/x.a.test/s\naddress=/box.test/box.a.test/198.51.100.6\naddress=/b.test/::\nserver=/b.test/#\n";
    let resolved = "in.a.test office.test tv.test box.test box.a.test";
    assert_blocks(text, "a.test x.a.test b.test x.b.test", resolved);
    assert_eq!(read("t", text).unwrap().keys(), "a.test b.test");
}

#[test]
fn unbound_blocks_by_the_closest_zone_and_the_data_that_it_heeds() {
    let text = "local-data: \"x.free.test A 127.0.0.1\"\nlocal-zone: free.test always_transparent\n\
                local-zone: a.test refuse\nlocal-zone: x.a.test nodefault\nlocal-zone: seen.a.test inform\n\
                local-zone: seen.test inform\nlocal-data: \"safe.test CNAME strict.test\"\n\
                local-zone: b.test inform_deny\nlocal-zone: c.test deny\n";
    assert_blocks(
        text,
        "a.test x.a.test b.test c.test",
        "x.free.test seen.a.test seen.test safe.test",
    );
}

/// The zone and the names are those of RFC 4592, section 2.2.1.
#[test]
fn a_wildcard_stops_at_each_name_that_exists() {
    let passing = ["host1", "_ssh._tcp.host1", "_ssh._tcp.host2"];
    let passing = passing.map(|owner| format!("{owner}.example CNAME rpz-passthru.\n")).concat();
    assert_blocks(
        &format!("{passing}*.example CNAME .\n"),
        "host3.example foo.bar.example",
        "example host1.example _telnet._tcp.host1.example host2.example _tcp.host2.example",
    );
    let changes = read_with("t", "*.a.test CNAME .\nb.a.test CNAME .\n", |options| {
        options.matching = Some(Match::Domain);
        options.is_one_of_several = true;
    });
    assert_eq!(changes.unwrap().keys(), "*.a.test b.a.test");
}

#[test]
fn an_adblock_rule_needs_no_anchor() {
    let text = "||a.test^\n@@://one.a.test^|\n@@all.a.test^\n@@.below.a.test^\n://b.test^\nc.test^$important\n\
                203.0.113.5\n||203.0.113.6^\n||*.zone^$denyallow=d.zone\n||*.other^\npixel.gif^\n";
    assert_blocks(
        text,
        "x.one.a.test below.a.test b.test x.c.test 203.0.113.5 203.0.113.6 x.other",
        "one.a.test all.a.test x.all.a.test x.below.a.test x.b.test d.zone pixel.gif",
    );
}

#[test]
fn a_line_means_the_same_whatever_was_joined_before_it() {
    let lists = [
        "[Adblock Plus 2.0]\n||a.test^\n@@://ok.a.test^\nnews.test##.banner\n",
        "127.0.0.1 localhost\n0.0.0.0 b.test\n",
        "c.test\n*.d.test\n_e.test\n192.0.2.1\n",
    ];
    // A format is told from the first lines alone, which here may all be of one kind.
    let fillers = ["", "||z.test^\n", "0.0.0.0 z.test\n", "z.test\n"];
    for (order, filler) in lists.iter().permutations(3).cartesian_product(fillers) {
        let text = filler.repeat(2001) + &order.into_iter().join("");
        assert_blocks(
            &text,
            "a.test b.test c.test d.test _e.test 192.0.2.1",
            "ok.a.test news.test localhost",
        );
    }
    let bogons = read_with("t", "192.0.2.1\n0.0.0.0 - 0.255.255.255\n", |options| {
        options.matching = Some(Match::Network);
        options.format = Some(Format::List);
    });
    assert_eq!(bogons.unwrap().keys(), "192.0.2.1 0.0.0.0 - 0.255.255.255");
}

#[test]
fn several_names_on_a_line_are_all_listed_or_else_warned_of() {
    let text = "a.test b.test c.test\nd.test e.test\n";
    let with = |format| {
        let table = read_with("t", text, |options| {
            options.matching = Some(Match::Domain);
            options.format = format;
        });
        table.unwrap()
    };
    assert_eq!(with(None).warns("line 1").keys(), "a.test d.test");
    assert_eq!(with(Some(Format::Hosts)).keys(), "a.test b.test c.test d.test e.test");
}
