//! Columns that say how far a row's range reaches, and the guard against ignoring one.

use itertools::Itertools;

use super::{Workspace, assert_warns, rules};
use crate::{
    Hint,
    input::Options,
    store::export,
    table::{Format, Match},
    testing::assert_fails,
};

const KEYS: &str = "192.0.1.255 192.0.2.0 192.0.2.127 192.0.2.128 198.51.100.255 198.51.101.0";
/// What 192.0.2.0/25 and 198.51.100.0/24 cover of [`KEYS`].
const COVERED: &str = "192.0.2.0 192.0.2.127 198.51.100.255";

fn with_extent(setting: Hint, column: &str) -> Options {
    let named = |hint| (setting == hint).then(|| column.into());
    Options {
        last: named(Hint::Last),
        length: named(Hint::Length),
        count: named(Hint::Count),
        ..rules(Match::Network)
    }
}

#[test]
fn a_column_that_widens_each_row_stops_a_build_until_it_is_named_or_denied() {
    let cases = [
        ("t.csv", "192.0.2.0,192.0.2.127,a\n198.51.100.0,198.51.100.255,b\n", Hint::Last, "2"),
        (
            "t.tsv",
            "# top\nFrom\tTo\tBits\tHits\n192.0.2.0\t192.0.2.127\t25\t90\n198.51.100.0\t198.51.100.255\t24\t70\n",
            Hint::Last,
            "To",
        ),
        ("t.tsv", "192.0.2.0\t25\t64496\n198.51.100.0\t24\t64497\n", Hint::Length, "2"),
        (
            "t.csv",
            "net,mask\n192.0.2.9,255.255.255.128\n198.51.100.0,255.255.255.0\n",
            Hint::Length,
            "mask",
        ),
        ("t.csv", "192.0.2.0,0.0.0.127\n198.51.100.0,0.0.0.255\n", Hint::Length, "2"),
        ("t.csv", "192.0.2.0,0xffffff80\n198.51.100.0,0xFFFFFF00\n", Hint::Length, "2"),
        ("t.csv", "net,bits\n192.0.2.0,25.0\n198.51.100.0,24.0\n", Hint::Length, "bits"),
        ("t.csv", "net,why,size\n192.0.2.0,a,128\n198.51.100.0,b,256\n", Hint::Count, "size"),
        (
            "t.jsonl",
            "{\"ip\":\"192.0.2.0\",\"bits\":25}\n{\"ip\":\"198.51.100.0\",\"bits\":24}\n",
            Hint::Length,
            "bits",
        ),
    ];
    for (name, text, setting, column) in cases {
        let workspace = Workspace::with(&[(name, text)]);
        let refusal = workspace.build(name, &rules(Match::Network)).unwrap_err();
        assert_eq!(refusal.hint(), Some(setting), "{refusal}");
        assert!(refusal.to_string().contains(column), "{refusal}");
        assert!(refusal.to_string().contains("`Options::last` = none"), "{refusal}");

        workspace.build(name, &with_extent(setting, column)).unwrap();
        assert_eq!(workspace.found(KEYS), COVERED, "{text}");
        assert!(workspace.replace(name).unwrap().unchanged);

        let denied = workspace.build(name, &with_extent(Hint::Last, "none")).unwrap();
        assert_eq!(workspace.found("192.0.2.127 198.51.100.0"), "198.51.100.0");
        assert!(!denied.warnings.concat().contains("bare addresses"));
        assert!(!workspace.replace(name).unwrap().warnings.concat().contains("bare addresses"));
    }
}

#[test]
fn a_word_that_widens_each_line_stops_a_build_with_the_pattern_that_reads_it() {
    let ends = "192.0.2.0 192.0.2.127 a\n198.51.100.0 198.51.100.255 b\n";
    let lengths = "192.0.2.0  a 25\n198.51.100.0 b 24\n";
    let whole =
        Options { pattern: Some(r"^(?<key>\S+)(?<after>.*)".into()), ..rules(Match::Network) };
    let keyed = Options { format: Some(Format::Keyed), ..rules(Match::Network) };
    for (text, options, setting, group) in
        [(ends, whole, Hint::Last, "last"), (lengths, keyed, Hint::Length, "length")]
    {
        let workspace = Workspace::with(&[("t", text)]);
        let refusal = workspace.build("t", &options).unwrap_err();
        assert_eq!(refusal.hint(), Some(setting), "{refusal}");

        let message = refusal.to_string();
        let quoted = message.split("`Options::pattern` = ").nth(1).unwrap().split(" with ").next();
        let pattern = serde_json::from_str(quoted.unwrap()).unwrap();
        workspace.build("t", &Options { pattern, ..with_extent(setting, group) }).unwrap();
        assert_eq!(workspace.found(KEYS), COVERED);
    }
}

#[test]
fn a_registrys_delegations_count_ipv4_addresses_and_give_ipv6_a_length() {
    let text = "2|nic|20250101|3|19900101|20250101|+0000\nnic|*|ipv4|*|1|summary\nnic|ZZ|asn|64496|1|20110101|assigned\n\
                nic|ZZ|ipv4|198.19.0.0|1280|20110101|assigned\nnic|ZZ|ipv6|2001:db8:100::|40|20110101|assigned\n";
    let workspace = Workspace::with(&[("t.txt", text)]);
    let keyed = |options| Options { key: Some("4".into()), header: Some(false), ..options };
    let refusal = workspace.build("t.txt", &keyed(rules(Match::Network))).unwrap_err();
    assert_eq!(refusal.hint(), Some(Hint::Count), "{refusal}");

    let built = workspace.build("t.txt", &keyed(with_extent(Hint::Count, "5"))).unwrap();
    assert_warns(&built.warnings, "count is read as a prefix length: 1");
    let keys = "198.19.4.255 198.19.5.0 2001:db8:1ff::1 2001:db8:200:: 0.0.251.240";
    assert_eq!(workspace.found(keys), "198.19.4.255 2001:db8:1ff::1");

    let exported =
        export(&[workspace.path("db/server-0")], workspace.path("out.csv"), drop).unwrap();
    workspace.update().delete(["198.19.0.0,1280"]).run().unwrap();
    assert_eq!(workspace.found(keys), "2001:db8:1ff::1");
    workspace.build("out.csv", &exported.options).unwrap();
    assert_eq!(workspace.found(keys), "198.19.4.255 2001:db8:1ff::1");
}

#[test]
fn a_fit_that_could_be_chance_only_warns() {
    let rows = |value: fn(u32) -> String| {
        (1..40).map(|i| format!("192.0.2.{},{}\n", i * 5, value(i))).join("")
    };
    let attacks = rows(|i| (i * 37 % 90 + 2).to_string());
    let few = rows(|i| (i % 8 + 1).to_string());
    let reporter = rows(|_| "203.0.113.1".into());
    let ports = "192.0.2.0,443\n198.51.100.0,80\n203.0.113.0,22\n".to_owned();
    for text in [attacks, few, reporter, ports] {
        let workspace = Workspace::with(&[("t.csv", &text)]);
        let built = workspace.build("t.csv", &rules(Match::Network)).unwrap();
        assert_warns(&built.warnings, "column 2 could hold");
    }

    let dates = rows(|i| (20_250_100 + i).to_string());
    let workspace = Workspace::with(&[("t.csv", &dates)]);
    assert_eq!(workspace.build("t.csv", &rules(Match::Network)).unwrap().warnings, [""; 0]);
}

#[test]
fn a_mask_of_zeros_covers_one_address_unless_that_is_zero_too() {
    let masked = with_extent(Hint::Length, "mask");
    let keys = "192.0.2.9 192.0.2.10 203.0.113.1";
    let one = Workspace::with(&[("t.csv", "net,mask\n192.0.2.9,0.0.0.0\n")]);
    one.build("t.csv", &masked).unwrap();
    assert_eq!(one.found(keys), "192.0.2.9");

    let all = Workspace::with(&[("t.csv", "net,mask\n0.0.0.0,0.0.0.0\n")]);
    all.build("t.csv", &masked).unwrap();
    assert_eq!(all.found(keys), keys);
}

#[test]
fn commas_set_off_only_the_thousands_of_a_count() {
    let text = "net,size\n10.0.0.0,\"65,536\"\n10.2.0.0,\"1,024\"\n";
    let workspace = Workspace::with(&[("t.csv", text)]);
    let refusal = workspace.build("t.csv", &rules(Match::Network)).unwrap_err();
    assert_eq!(refusal.hint(), Some(Hint::Count), "{refusal}");

    let workspace = Workspace::with(&[("t.csv", &format!("{text}10.3.0.0,\"80,44\"\n"))]);
    let built = workspace.build("t.csv", &with_extent(Hint::Count, "size")).unwrap();
    assert_warns(&built.warnings, "no network rule, skipped: 1");
    let keys = "10.0.255.255 10.1.0.0 10.2.3.255 10.2.4.0 10.3.0.0";
    assert_eq!(workspace.found(keys), "10.0.255.255 10.2.3.255");
}

#[test]
fn one_damaged_row_hides_no_column() {
    let rows = (0..200).map(|i| format!("10.0.{i}.0,10.0.{i}.255\n")).join("");
    let workspace = Workspace::with(&[("t.csv", &format!("10.1.0.0,unknown\n{rows}"))]);
    assert_fails(workspace.build("t.csv", &rules(Match::Network)), "holds the end of each range");
    let exact = workspace.build("t.csv", &Options::default()).unwrap();
    assert_warns(&exact.warnings, "ranges need `Options::matching` = network");
}

#[test]
fn a_length_or_a_count_that_cannot_be_is_no_rule() {
    let text = "net,size\n192.0.2.0,24\n255.255.255.0,257\n198.51.100.0,0\n203.0.113.0,x\n";
    let workspace = Workspace::with(&[("t.csv", text)]);
    let built = workspace.build("t.csv", &with_extent(Hint::Count, "size")).unwrap();
    assert_warns(&built.warnings, "no network rule, skipped: 3");
    assert_eq!(workspace.found("192.0.2.23 192.0.2.24"), "192.0.2.23");

    let domains = Options { length: Some("size".into()), ..rules(Match::Domain) };
    assert_fails(workspace.build("t.csv", &domains), "sizes a network");
}

#[test]
fn a_column_is_noticed_wherever_it_begins() {
    let ranges = (0..30).map(|i| format!("10.{i}.0.0,10.{i}.0.255\n")).join("");
    let above = |row: &str| format!("ip,end\n{}{ranges}", row.repeat(15));
    let cases = [
        ("t.csv", format!("192.0.2.9\n{ranges}")),
        ("t.csv", above("192.0.2.0/24,\n")),
        ("t.csv", above("192.0.2.9,-\n")),
        ("t.jsonl", "{\"ip\":\"192.0.2.9\"}\n{\"ip\":\"10.0.0.0\",\"bits\":16}\n".into()),
        ("t.jsonl", "{\"ip\":\"10.0.0.0\",\"to\":{\"ip\":\"10.0.0.255\"}}\n".into()),
    ];
    for (name, text) in cases {
        let workspace = Workspace::with(&[(name, &text)]);
        assert_fails(workspace.build(name, &rules(Match::Network)), "the keys are bare addresses");
    }

    let workspace =
        Workspace::with(&[("t.csv", "ip,seen by\n10.1.2.3,192.0.2.1\n198.51.100.7,203.0.113.1\n")]);
    assert_warns(&workspace.build("t.csv", &rules(Match::Network)).unwrap().warnings, "could hold");
}

#[test]
fn the_network_of_mapped_addresses_covers_no_ipv4_but_a_part_of_it_does() {
    let bogons = "::/8\n::ffff:0:0/96\n::ffff:198.51.100.0/120\n10.0.0.0/8\n";
    let workspace = Workspace::with(&[("bogons", bogons)]);
    let built = workspace.build("bogons", &rules(Match::Network)).unwrap();
    assert_warns(&built.warnings, "mapped IPv4 addresses, skipped: 1");
    assert_eq!(workspace.found("192.0.2.1 198.51.100.1 10.0.0.1"), "198.51.100.1 10.0.0.1");
}

#[test]
fn a_range_with_blanks_is_never_cut_to_its_first_address_for_rbldnsd() {
    let list = "192.0.2.0 - 192.0.2.255\n198.51.100.0/24\n10.0.0.0/8\n!10.1.1.1\n";
    let workspace = Workspace::with(&[("list", list), ("t.rbldnsd", "192.0.2.0 255.255.255.0\n")]);
    let built = workspace.build("list", &rules(Match::Network)).unwrap();
    assert_warns(&built.warnings, "!10.1.1.1");
    assert_eq!(workspace.found("192.0.2.9"), "192.0.2.9");
    assert_fails(workspace.build("t.rbldnsd", &Options::default()), "blanks within its range");
}
