//! Changes are read as their table was: any line of an input can be put or deleted as it was spelled.

use itertools::Itertools;
use rand::seq::SliceRandom;

use super::{Workspace, assert_warns, rules};
use crate::{
    input::Options,
    store::Updated,
    table::{Format, Match},
    testing::rng,
};

/// A kind of input. In each spelling of a line, and in the key that finds it, `N` stands for a number.
struct Syntax {
    options: Options,
    /// What opens the input, and what must open changes too.
    opening: &'static str,
    header: &'static str,
    lines: &'static [(&'static str, &'static str)],
}

fn syntaxes() -> Vec<Syntax> {
    let list = |kind, lines| Syntax { options: rules(kind), opening: "", header: "", lines };
    let hosts = &[("0.0.0.0 hN.test", "hN.test"), ("127.0.0.1\twN.test HN.Test # two", "hN.test")];
    let adblock =
        &[("||hN.test^", "hN.test"), ("||hN.test^$important", "hN.test"), ("|hN.test^", "hN.test")];
    let dnsmasq = &[("address=/hN.test/", "hN.test"), ("local=/wN.test/hN.test/", "hN.test")];
    let unbound = &[
        ("local-zone: \"hN.test.\" refuse", "hN.test"),
        ("local-data: \"hN.test A 0.0.0.0\"", "hN.test"),
    ];
    let prefixes = Options { last: Some("to".into()), ..rules(Match::Prefix) };
    let counts =
        Options { key: Some("net".into()), count: Some("size".into()), ..rules(Match::Network) };
    let pattern =
        Options { pattern: Some("^deny (?<key>[^;]+);(?<why>.*)".into()), ..rules(Match::Network) };
    let nested = Options { key: Some("user.id".into()), ..Options::default() };
    vec![
        list(Match::Exact, hosts),
        list(Match::Domain, hosts),
        list(Match::Exact, adblock),
        list(Match::Domain, adblock),
        list(Match::Exact, dnsmasq),
        list(Match::Domain, dnsmasq),
        list(
            Match::Domain,
            &[("address=/*.hN.test/#", "a.hN.test"), ("server=/.hN.test/", "hN.test")],
        ),
        list(Match::Exact, unbound),
        list(Match::Domain, unbound),
        list(Match::Domain, &[("hN.test # why", "hN.test"), ("*.HN.test", "a.hN.test")]),
        list(
            Match::Network,
            &[("10.N.0.0/16 ; SBL", "10.N.9.9"), ("10.N.0.1-10.N.0.9", "10.N.0.5")],
        ),
        list(Match::Network, &[("Some, Inc:10.N.0.0-10.N.0.255", "10.N.0.5")]),
        list(Match::Exact, &[("hN.test ssh-ed25519 AAAA", "hN.test")]),
        list(
            Match::Exact,
            &[("0123456789ABCDEF0123456789ABCDN:7", "0123456789abcdef0123456789abcdN")],
        ),
        Syntax {
            opening: "zone.local. 60 IN SOA ns. admin. 1 1 1 1 1\n",
            ..list(
                Match::Domain,
                &[
                    ("hN.test.zone.local. 60 IN CNAME .", "hN.test"),
                    ("*.hN.test.zone.local. CNAME .", "a.hN.test"),
                ],
            )
        },
        Syntax {
            opening: ":127.0.0.3:listed\n",
            ..list(Match::Network, &[("10.N", "10.N.9.9"), ("10.N.0.1-9 :4:why", "10.N.0.5")])
        },
        Syntax {
            header: "name;size\n",
            ..list(Match::Exact, &[("a N;1", "a N"), ("\"b;N\";2", "b;N")])
        },
        Syntax {
            options: prefixes,
            header: "from,to\n",
            ..list(Match::Prefix, &[("N-ab,", "N-abc"), ("N1,N5", "N3")])
        },
        Syntax {
            options: counts,
            header: "why,net,size\n",
            ..list(Match::Network, &[("x,10.N.0.0,768", "10.N.2.255")])
        },
        Syntax {
            options: pattern,
            ..list(Match::Network, &[("deny 10.N.0.0/16; spam", "10.N.9.9")])
        },
        Syntax { options: nested, ..list(Match::Exact, &[("{\"user\": {\"id\": \"uN\"}}", "uN")]) },
    ]
}

fn delete(workspace: &Workspace, lines: &str) -> Updated {
    workspace.update().delete_lines(lines.lines()).run().unwrap()
}

#[test]
fn any_line_of_an_input_can_be_deleted_and_put_as_it_was_spelled() {
    change_lines_as_spelled("first");
}

#[test]
fn any_line_of_several_inputs_can_be_deleted_and_put_as_it_was_spelled() {
    change_lines_as_spelled("first second");
}

/// Deals lines of each syntax among the files `inputs`, and deletes and puts back some of them.
fn change_lines_as_spelled(inputs: &str) {
    let mut rng = rng(7);
    for Syntax { options, opening, header, lines } in syntaxes() {
        let numbered = |(number, (line, key)): (u32, &(&str, &str))| {
            let fill = |text: &str| {
                text.replace("CNAME", "cname").replace("IN", "in").replace('N', &number.to_string())
            };
            (fill(line), fill(key))
        };
        let mut entries = (10..22).zip(lines.iter().cycle()).map(numbered).collect_vec();
        let text_of = |entries: &[(String, String)]| {
            entries.iter().map(|(line, _)| format!("{line}\n")).join("")
        };
        let workspace = Workspace::with(&[]);
        let names = inputs.split(' ').collect_vec();
        for (name, own) in names.iter().zip(entries.chunks(entries.len() / names.len())) {
            workspace.write(name, &format!("{opening}{header}{}", text_of(own)));
        }
        workspace.build(inputs, &options).unwrap();
        let found = |entries: &[(String, String)]| {
            let table = workspace.table();
            entries.iter().filter(|(_, key)| !table.get(key).is_empty()).count()
        };

        entries.shuffle(&mut rng);
        let (changed, others) = entries.split_at(7);
        let changes = format!("{header}{}", text_of(changed));
        let records = workspace.table().manifest.records();
        let deleted = delete(&workspace, &changes);
        assert_eq!((deleted.absent, found(changed), found(others)), (0, 0, 5), "{changes}");

        workspace.write("changes", &changes);
        assert_eq!(workspace.put("changes").unwrap().manifest.records(), records, "{changes}");
        assert_eq!(found(&entries), 12, "{changes}");
        // Among several inputs, a record that was put names its own file.
        assert_eq!(workspace.replace(inputs).unwrap().unchanged, names.len() == 1, "{changes}");
    }
}

#[test]
fn a_bare_name_deletes_the_rule_that_its_format_made_of_it() {
    let workspace = Workspace::with(&[
        ("dnsmasq", "address=/*.a.test/\naddress=/*.b.test/\naddress=/b.test/\n"),
        (
            "unbound",
            "local-data: \"a.test A 0.0.0.0\"\nlocal-zone: b.test refuse\nlocal-zone: c.test refuse\n",
        ),
    ]);
    workspace.build("dnsmasq", &rules(Match::Domain)).unwrap();
    let deleted = workspace.update().delete(["*.a.test", "*.b.test"]).run().unwrap();
    assert_eq!((deleted.deleted, deleted.absent), (2, 0));
    assert_eq!(workspace.found("x.a.test b.test"), "b.test");

    workspace.build("unbound", &rules(Match::Domain)).unwrap();
    let deleted = workspace.update().delete(["a.test", "b.test", "d.test"]).run().unwrap();
    assert_eq!((deleted.deleted, deleted.absent), (2, 1));
    assert_eq!(workspace.found("a.test b.test c.test"), "c.test");
}

#[test]
fn a_prefix_with_a_hyphen_is_a_range_only_if_the_table_has_that_range() {
    let workspace = Workspace::with(&[("t.csv", "from,to\nab-cd,\nmm-oo,\nmm,oo\n")]);
    let options = Options { last: Some("to".into()), header: Some(true), ..rules(Match::Prefix) };
    workspace.build("t.csv", &options).unwrap();
    assert_eq!(delete(&workspace, "ab-cd\nmm-oo").deleted, 2);
    assert_eq!(workspace.found("ab-cd1 nn mm-oo1"), "mm-oo1");
}

#[test]
fn a_key_with_a_delimiter_is_not_taken_for_a_row() {
    let workspace = Workspace::with(&[("t.csv", "name,town\nSmith,Leeds\n\"Jones, Ann\",York\n")]);
    workspace.build("t.csv", &Options::default()).unwrap();
    let deleted = delete(&workspace, "Smith, John\nJones, Ann");
    assert_eq!((deleted.deleted, deleted.absent), (1, 1));
    assert_eq!(workspace.found("Smith"), "Smith");
    assert_eq!(delete(&workspace, "Smith,Leeds").deleted, 1);

    workspace.write("t.csv", "url,hits\n\"http://a.test/x,y\",1\nhttp://a.test/x,2\n");
    workspace.build("t.csv", &Options::default()).unwrap();
    assert_eq!(delete(&workspace, "http://a.test/x,y").deleted, 1);
    assert_eq!(delete(&workspace, "http://a.test/x,y").absent, 1);
    assert_eq!(workspace.found("http://a.test/x"), "http://a.test/x");
}

#[test]
fn a_row_to_delete_is_compared_with_the_newest_records_of_its_key() {
    let others = (0..2000).map(|i| format!("Name {i},Hull\n")).join("");
    let table = format!("name,town\nSmith,Leeds\n{others}");
    let workspace = Workspace::with(&[("t.csv", &table), ("new.csv", "name,town\nSmith,York\n")]);
    workspace.build("t.csv", &Options::default()).unwrap();
    assert_eq!(workspace.put("new.csv").unwrap().manifest.height(), 2);

    assert_eq!(delete(&workspace, "Smith,Leeds").deleted, 0);
    assert_eq!(delete(&workspace, "Smith,York\nName 7,Hull").deleted, 2);
    assert_eq!(workspace.found("Smith"), "");
}

#[test]
fn a_table_of_several_lists_deletes_a_line_of_any() {
    let workspace = Workspace::with(&[
        ("a", "0.0.0.0 a.test\n0.0.0.0 b.test\n"),
        ("b", "address=/*.c.test/\n"),
    ]);
    workspace.build("a b", &rules(Match::Domain)).unwrap();
    delete(&workspace, "0.0.0.0 a.test\naddress=/*.c.test/");
    assert_eq!(workspace.found("a.test b.test x.c.test"), "b.test");

    workspace.write("a.csv", "id,host\n1,a.test\n2,b.test\n");
    workspace.write("b.csv", "id,host\n3,c.test\n");
    let options = Options { key: Some("host".into()), ..rules(Match::Domain) };
    workspace.build("a.csv b.csv", &options).unwrap();
    delete(&workspace, "1,a.test");
    assert_eq!(workspace.found("a.test b.test"), "b.test");
}

#[test]
fn an_exception_that_is_put_into_an_exact_table_is_warned_of() {
    for (list, format) in [("||a.test^\n", Format::Adblock), ("0.0.0.0 a.test\n", Format::Hosts)] {
        let workspace = Workspace::with(&[("list", list), ("put", "@@||a.test^\n")]);
        workspace.build("list", &Options { format: Some(format), ..Options::default() }).unwrap();
        assert_warns(&workspace.put("put").unwrap().warnings, "stores no exception");
    }
    let workspace =
        Workspace::with(&[("list", "address=/a.test/\n"), ("put", "server=/a.test/#\n")]);
    workspace.build("list", &Options::default()).unwrap();
    assert_warns(&workspace.put("put").unwrap().warnings, "skipped: 1");
}

#[test]
fn a_change_beside_rules_that_several_lines_gave_is_warned_of() {
    let workspace = Workspace::with(&[("zone", "*.a.test CNAME .\nb.a.test CNAME .\n")]);
    workspace.build("zone", &rules(Match::Domain)).unwrap();
    assert_warns(&delete(&workspace, "b.a.test").warnings, "from several lines together");

    workspace.write("zone", "*.a.test CNAME .\nc.test CNAME .\n");
    workspace.replace("zone").unwrap();
    assert_eq!(workspace.found("b.a.test x.b.a.test"), "b.a.test x.b.a.test");
    assert_eq!(delete(&workspace, "c.test").warnings, [""; 0]);
}

#[test]
fn deleting_an_exception_leaves_the_rule_that_it_lifts() {
    let workspace = Workspace::with(&[("list", "a.test\nb.test\n@@b.test\n@@c.a.test\n")]);
    workspace.build("list", &rules(Match::Domain)).unwrap();
    assert_eq!(workspace.found("a.test b.test c.a.test"), "a.test");

    let deleted = delete(&workspace, "@@a.test\n@@b.test\n@@c.a.test");
    assert_warns(
        &deleted.warnings,
        "exceptions to delete that the table lacks: 1, at \"@@a.test\"",
    );
    assert_eq!(workspace.found("a.test b.test c.a.test"), "a.test b.test c.a.test");
    assert_eq!(deleted.manifest.records(), 2);
}

#[test]
fn deleting_a_rule_leaves_its_exception_however_often() {
    let workspace = Workspace::with(&[
        ("conf", "address=/corp.test/\nserver=/ok.corp.test/#\n"),
        ("hosts", "0.0.0.0 ok.corp.test\n"),
        ("t.rbldnsd", "10.0.0.0/8\n!10.2.2.2\n10.2.2.2\n"),
    ]);
    let cases = [
        ("conf hosts", Match::Domain, "0.0.0.0 ok.corp.test", "ok.corp.test", "a.corp.test"),
        ("t.rbldnsd", Match::Network, "10.2.2.2", "10.2.2.2", "10.2.2.3"),
    ];
    for (inputs, kind, line, spared, listed) in cases {
        let built = workspace.build(inputs, &rules(kind)).unwrap();
        assert_eq!(delete(&workspace, line).manifest.records(), built.manifest.records() - 1);
        assert_warns(&delete(&workspace, line).warnings, "only an exception, which stays");
        assert_eq!(workspace.found(&format!("{spared} {listed}")), listed);
    }
}

#[test]
fn a_bare_owner_deletes_a_zones_exception() {
    let workspace = Workspace::with(&[("zone", "a.test CNAME .\nb.test CNAME rpz-passthru.\n")]);
    workspace.build("zone", &rules(Match::Domain)).unwrap();
    assert_eq!(delete(&workspace, "b.test").deleted, 1);
}

#[test]
fn a_rule_that_is_put_while_its_exception_is_deleted_has_only_its_new_record() {
    let workspace = Workspace::with(&[
        ("t.rbldnsd", "!10.2.2.2\n10.2.2.2 :3:old\n"),
        ("new", "10.2.2.2 :4:new\n"),
    ]);
    workspace.build("t.rbldnsd", &Options::default()).unwrap();
    let update = workspace.update();
    let new = workspace.open("new", &update.options()).unwrap();
    let updated = update.put(new).delete_lines(["!10.2.2.2"]).run().unwrap();
    assert_eq!(updated.manifest.records(), 1);
    assert_eq!(workspace.table().get("10.2.2.2")[0].get("text"), Some("new"));
}

#[test]
fn a_zone_among_several_lists_is_changed_in_its_own_syntax() {
    let workspace = Workspace::with(&[
        ("hosts", "0.0.0.0 a.test\n"),
        ("conf", "address=/*.w.test/\n"),
        ("zone", "rpz. IN SOA ns. admin. 1 1 1 1 1\nr.test.rpz. CNAME .\ns.test.rpz. A 10.0.0.1\n"),
        ("new", "n.test.rpz. A 10.0.0.1\n"),
    ]);
    workspace.build("hosts conf zone", &rules(Match::Domain)).unwrap();
    workspace.put("new").unwrap();
    let keys = "a.test x.w.test r.test s.test n.test x.n.test";
    assert_eq!(workspace.found(keys), "a.test x.w.test r.test s.test n.test");

    assert_eq!(delete(&workspace, "r.test\n*.w.test\ns.test.rpz. A 10.0.0.1").deleted, 3);
    assert_eq!(workspace.found(keys), "a.test n.test");
}

#[test]
fn a_row_of_several_tables_is_deleted_with_its_own_delimiter() {
    let workspace = Workspace::with(&[
        ("a.csv", "name;town\nSmith;Hull\nJones;York\n"),
        ("b.tsv", "name\ttown\nLee\tBath\n"),
    ]);
    workspace.build("a.csv b.tsv", &Options::default()).unwrap();
    delete(&workspace, "name;town\nSmith;Hull");
    delete(&workspace, "name\ttown\nLee\tBath");
    assert_eq!(workspace.found("Smith Jones Lee"), "Jones");
}

#[test]
fn a_zone_is_named_by_an_absolute_origin_below_its_soa_record() {
    for (origin, key) in [("rpz.local.", "bad.example"), ("test", "bad.example.test")] {
        let zone =
            format!("@ IN SOA ns. admin. 1 1 1 1 1\n$ORIGIN {origin}\nbad.example CNAME .\n");
        let workspace = Workspace::with(&[("zone", &zone)]);
        workspace.build("zone", &rules(Match::Domain)).unwrap();
        assert_eq!(workspace.found(key), key);
    }
}

#[test]
fn owners_that_may_end_in_an_untold_name_of_their_zone_are_warned_of() {
    let soa = "@ IN SOA ns. admin. 1 1 1 1 1\na.test CNAME .\n";
    for rest in ["$ORIGIN b.test.rpz.local.\n@ CNAME .\n", "b.test.rpz.local. CNAME .\n"] {
        let workspace = Workspace::with(&[("zone", &format!("{soa}{rest}"))]);
        let built = workspace.build("zone", &rules(Match::Domain)).unwrap();
        assert_warns(&built.warnings, "owners that are kept whole");

        workspace.write("zone", &format!("$ORIGIN rpz.local.\n{soa}{rest}"));
        assert_eq!(workspace.build("zone", &rules(Match::Domain)).unwrap().warnings, [""; 0]);
        assert_eq!(workspace.found("a.test b.test"), "a.test b.test");
    }
}

#[test]
fn a_row_in_another_order_deletes_its_own_key_or_none() {
    let workspace = Workspace::with(&[
        ("a.csv", "from,to\na.test,b.test\nb.test,c.test\n"),
        ("b.csv", "to,from\na.test,y.test\na.test,z.test\n"),
    ]);
    let options = Options { key: Some("from".into()), ..rules(Match::Domain) };
    workspace.build("a.csv b.csv", &options).unwrap();
    assert_warns(&delete(&workspace, "a.test,z.test").warnings, "each read in another way");
    delete(&workspace, "to,from\na.test,z.test");
    assert_eq!(workspace.found("a.test y.test z.test"), "a.test y.test");
}

#[test]
fn a_range_is_deleted_as_its_row_from_several_tables_without_headers() {
    let workspace = Workspace::with(&[
        ("a.csv", "10.0.0.0,10.0.0.9,x\n10.1.0.0,10.1.0.9,x\n"),
        ("b.csv", "10.2.0.0;10.2.0.9;y\n"),
    ]);
    let options = Options { last: Some("2".into()), ..rules(Match::Network) };
    workspace.build("a.csv b.csv", &options).unwrap();
    delete(&workspace, "10.0.0.0,10.0.0.9,x\n10.2.0.0;10.2.0.9;y");
    assert_eq!(workspace.found("10.0.0.5 10.1.0.5 10.2.0.5"), "10.1.0.5");
}

#[test]
fn a_row_that_a_list_would_read_as_another_key_needs_its_header() {
    let workspace = Workspace::with(&[
        ("hosts", "0.0.0.0 cdn.test\n"),
        ("filter", "||a.test^\n||b.test^\n"),
        ("t.tsv", "via\tdomain\ncdn.test\tevil.test\n"),
    ]);
    let options = Options { key: Some("domain".into()), ..rules(Match::Domain) };
    workspace.build("hosts filter t.tsv", &options).unwrap();
    assert_warns(&delete(&workspace, "cdn.test\tevil.test").warnings, "each read in another way");
    assert_eq!(workspace.found("a.test cdn.test evil.test"), "a.test cdn.test evil.test");
    delete(&workspace, "via\tdomain\ncdn.test\tevil.test");
    assert_eq!(workspace.found("a.test cdn.test evil.test"), "a.test cdn.test");
}

#[test]
fn a_header_tells_the_order_of_the_rows_to_delete() {
    let rows = "domain,via\na.test,cdn.test\nb.test,cdn.test\ncdn.test,x.test\n";
    let workspace = Workspace::with(&[("a.csv", rows), ("b.csv", "domain,via\nc.test,x.test\n")]);
    for inputs in ["a.csv", "a.csv b.csv"] {
        workspace.build(inputs, &rules(Match::Domain)).unwrap();
        delete(&workspace, "via,domain\ncdn.test,a.test");
        assert_eq!(workspace.found("a.test b.test cdn.test"), "b.test cdn.test");
    }
    delete(&workspace, "input,via,domain\na.csv,cdn.test,b.test");
    assert_eq!(workspace.found("b.test c.test cdn.test"), "c.test cdn.test");
}
