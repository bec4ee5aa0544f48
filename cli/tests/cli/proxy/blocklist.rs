//! What a zone answers: each record's own code and text, from each kind of table.

use serde_json::{Value, json};

use super::{
    asking::{address, backwards, text},
    dns::start_dns_proxy,
    http::look_up,
    serve_list,
    upstream::start_ordinary_upstream,
};
use crate::support::{Sandbox, server_flags};

fn under_zone(address: &str) -> String {
    format!("{}.bl", backwards(address))
}

#[test]
fn each_record_gives_the_code_and_the_text_in_its_columns() {
    let list = "range,Reply,reason\n\
        192.0.2.0/24,127.0.0.11,residential\n\
        192.0.2.128/25,4,\"infected, costs $5\"\n\
        192.0.2.200,127.0.0.4,\n\
        2001:db8:7::/48,,rented\n\
        198.18.0.0/15,soon,unfinished\n\
        127.0.0.0/8,127.0.0.9,unroutable\n";
    let (sandbox, servers) = serve_list(list, "--match network --format csv --header");
    let (proxy, port) =
        start_dns_proxy(&sandbox, &servers, "--zone bl --address-from reply --text-from 3");
    for (key, codes, texts) in [
        ("192.0.2.5", "127.0.0.11", "residential"),
        ("192.0.2.200", "127.0.0.11, 127.0.0.4", "infected, costs $5, residential"),
        ("2001:db8:7::1", "127.0.0.2", "rented"),
        ("192.0.3.5", "NXDOMAIN", "NXDOMAIN"),
        ("198.18.0.1", "SERVFAIL", "SERVFAIL"),
        ("127.0.0.2", "127.0.0.9", "unroutable"),
        ("127.0.0.1", "NXDOMAIN", "NXDOMAIN"),
    ] {
        assert_eq!(address(port, &under_zone(key)), codes, "{key}");
        assert_eq!(text(port, &under_zone(key)), texts, "{key}");
    }
    assert_eq!(address(port, "test.bl"), "127.0.0.2");
    proxy.await_log("no IPv4 address");

    let misspelt = format!(
        "proxy --listen 0 --dns 0 --zone bl --address-from code {}",
        server_flags(&servers)
    );
    sandbox.pirx(&misspelt).fails("no zone's table has the column \"code\"");
}

#[test]
fn a_row_that_permits_is_not_listed_unless_its_column_is_asked_for() {
    let list = "192.0.2.9\tpermit\n192.0.2.16/30\tDUNNO\n192.0.2.17\tREJECT go away\n192.0.2.0/24\treject\n";
    let (sandbox, servers) = serve_list(list, "--match network --format csv --no-header");
    let (_proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl");
    let answers = ["9", "16", "17", "99"].map(|last| address(port, &format!("{last}.2.0.192.bl")));
    assert_eq!(answers, ["NXDOMAIN", "NXDOMAIN", "127.0.0.2", "127.0.0.2"]);

    let (_proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl --text-from 2");
    assert_eq!(text(port, "9.2.0.192.bl"), "permit, reject");
}

#[test]
fn keys_that_match_only_as_written_are_found_and_the_table_is_warned_of() {
    let hash = "OBUXE6BAORSXG5BANNSXSIDPMYQG65LSEBXXO3Q";
    let list = format!(
        "key,why\nAds.Example,a\nlow.example,b\n{hash},c\n2001:0db8::0001,d\n2001:db8::2,e\n\
         2001:0db8:0000:0000:0000:0000:0000:0003,f\n192.000.002.001,g\nme+you@mail.example,h\n44,i\n"
    );
    let (sandbox, servers) = serve_list(&list, "--format csv --header");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl --text-from why");
    proxy.await_log("--ignore-case");

    // The lower-case question comes first, since what is kept of it must not hide the key.
    assert_eq!(address(port, "ads.example.bl"), "NXDOMAIN");
    assert_eq!(text(port, "Ads.Example.bl"), "SERVFAIL");
    for (name, why) in [
        ("Ads.Example".to_owned(), "a"),
        ("lOw.eXample".into(), "b"),
        (hash.into(), "c"),
        (hash.to_lowercase(), "c"),
        (backwards("2001:db8::1"), "d"),
        (backwards("2001:db8::2"), "e"),
        (backwards("2001:db8::3"), "f"),
        (backwards("192.0.2.1"), "g"),
        ("me+you@mail.example".into(), "h"),
        ("44".into(), "i"),
    ] {
        assert_eq!(address(port, &format!("{name}.bl")), "127.0.0.2", "{name}");
        assert_eq!(text(port, &format!("{name}.bl")), why, "{name}");
    }
    assert_eq!(address(port, &under_zone("2001:db8::4")), "NXDOMAIN");
}

#[test]
fn a_table_that_could_miss_a_key_never_says_not_listed() {
    let (sandbox, servers) = serve_list("2001:0db8::0001\n2001:db8::2\n", "--ignore-case");
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone bl");
    let answers =
        ["2001:db8::1", "2001:db8::2", "192.0.2.1"].map(|key| address(port, &under_zone(key)));
    assert_eq!(answers, ["SERVFAIL", "127.0.0.2", "NXDOMAIN"]);
    proxy.await_log("--match network");

    for (list, flags) in
        [("Ads.Example\n", "--format lines"), ("192.0.2.0/24\n", "--match network")]
    {
        let (sandbox, servers) = serve_list(list, flags);
        let filter =
            format!("proxy --listen 0 --dns 0 --upstream 127.0.0.1:1 {}", server_flags(&servers));
        sandbox.pirx(&filter).fails("with --match domain");
    }
}

#[test]
fn zones_read_their_own_databases_beside_the_filter() {
    let sandbox = Sandbox::new();
    sandbox.write("phones.txt", "44\n1900\n");
    sandbox.write("hosts.txt", "ads.example\n");
    sandbox.write("nets.jsonl", r#"{"net": "192.0.2.0/24", "verdict": {"code": 7}}"#);
    let tables = [("phones.txt", "prefix"), ("hosts.txt", "domain"), ("nets.jsonl", "network")];
    for (file, matching) in tables {
        sandbox
            .pirx(&format!("build {file} --match {matching} --code replica:n=2 --out {matching}"))
            .succeeds();
    }
    let servers = [0, 1].map(|n| {
        sandbox
            .serve(&format!("prefix/server-{n} domain/server-{n} network/server-{n} --backend cpu"))
    });

    let zones = "--zone bl=nets --zone tel.bl=phones --address-from verdict.code";
    let filter = format!("--zone names --database hosts --upstream {}", start_ordinary_upstream());
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, &format!("{zones} {filter}"));
    for (name, expected) in [
        ("1.2.0.192.bl", "127.0.0.7"),
        ("2.0.192.bl", "NOERROR"),
        ("44.tel.bl", "127.0.0.2"),
        ("442079460000.tel.bl", "127.0.0.2"),
        ("45.tel.bl", "NOERROR"),
        ("4500.tel.bl", "NXDOMAIN"),
        ("www.ads.example.names", "127.0.0.2"),
        ("www.ads.example", "NXDOMAIN"),
        ("fine.example", "192.0.2.1"),
    ] {
        assert_eq!(address(port, name), expected, "{name}");
    }
    let ready: Value = serde_json::from_str(&proxy.get_body("/readyz")).unwrap();
    let names = [&ready, &ready["others"][0], &ready["others"][1]].map(|one| &one["database"]);
    assert_eq!(names, ["hosts", "nets", "phones"]);
    assert_eq!(proxy.metric(r#"pirx_proxy_version_info{database="phones""#), 1.0);

    // With no database of its own, HTTP reads the first zone's. One that is missing fails only its zone.
    let (proxy, port) = start_dns_proxy(&sandbox, &servers, "--zone a=phones --zone b=missing");
    assert_eq!(look_up(&proxy, &["4420"]).body["records"], json!([["44"]]));
    assert_eq!(
        ["44.a", "44.b", "44.c"].map(|name| address(port, name)),
        ["127.0.0.2", "SERVFAIL", "REFUSED"]
    );
    assert_eq!(super::http::status(&proxy.get("/readyz")), 503);
}
