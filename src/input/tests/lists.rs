//! Lists as they are published, and tables that lack a header.

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as},
};

#[test]
fn every_entry_of_a_list_is_a_key() {
    let a = "AB".repeat(20);
    let b = "c0".repeat(20);
    let hashes = format!("{} {b}", a.to_lowercase());
    for (text, expected) in [
        (&*format!("{a}:3\n{b}:41\n"), &*hashes),
        (&format!("# dump\n{a}\n{b}\n"), &hashes),
        (
            "# hosts\n127.0.0.1 one\n::1\tip6-two\n0.0.0.0  A.test b.test#why\n",
            "one ip6-two a.test b.test",
        ),
        (
            "0.0.0.0\ta.test\n0.0.0.0\tb.test\t# twice\nc.test\n0 d.test\n",
            "a.test b.test c.test d.test",
        ),
        (&format!("Leaked\n{a}:3\n{b}:41\nEnd\n"), &hashes),
        (&format!("{a}:3,000\n{b}:41,234,567\n"), &hashes),
        (&format!("{a}\n{b}:41\n"), &hashes),
        ("127.0.1.1\tbox\n0.0.0.0 a.test\n", "box a.test"),
        ("My own list\n0.0.0.0\ta.test\n0.0.0.0\tb.test\n", "a.test b.test"),
        ("a.test\n0.0.0.0 b.test\nc.test\n", "a.test b.test c.test"),
        ("ip\thost\n192.0.2.1\ta.test\n192.0.2.2\tb.test\n", "192.0.2.1 192.0.2.2"),
        ("# networks\nAS1 #spam\nAS2 ;scans\n", "AS1 AS2"),
        ("# rooms\nRoom #1\nRoom #2\n", "Room #1 Room #2"),
        (
            "[Adblock Plus 2.0]\n! Title: x\n||a.test^\n@@||ok.test^\nx.test##.ad\n||B.test^$important\n||c.test^$script\n",
            "a.test b.test",
        ),
        ("||a.test^\n||b.test^\n", "a.test b.test"),
        ("a.test\nB.test # seen, twice\n!off\n;off\n", "a.test b.test"),
        ("a.test\nB.test#why\nc.test\n", "a.test b.test c.test"),
        ("192.0.2.1\n192.0.2.2;R1\n192.0.2.3\n", "192.0.2.1 192.0.2.2 192.0.2.3"),
        ("a.test\nb.test##.ad\nc.test\n", "a.test b.test##.ad c.test"),
        ("a.test\nb.test/#top\nc.test\n", "a.test b.test/#top c.test"),
        ("# pages\na.html#top\nb.html#end\n", "a.html#top b.html#end"),
        ("; nets\n192.0.2.0/24 ; R1\n2001:db8::/32 ; R2\n", "192.0.2.0/24 2001:db8::/32"),
        (
            "http://a.test/x,y#top\nhttp://b.test/P,q\nhttp://c.test/ # dead\n",
            "http://a.test/x,y#top http://b.test/P,q http://c.test/",
        ),
        ("# words\nalpha\n#tag\n!bang # loud\n", "alpha #tag !bang"),
        ("a.test\n\u{FEFF}b.test\n\u{200B}c.test\u{200F}\n", "a.test b.test c.test"),
        ("\u{202A}word\u{202C}\nمی\u{200C}خواهم\n", "word می\u{200C}خواهم"),
        ("A.test\na.test\nB.test\n", "a.test a.test b.test"),
        (&format!("{a}\n{}\n", a.to_lowercase()), &format!("{a} {a}").to_lowercase()),
        ("README.txt\nreadme.txt\n", "README.txt readme.txt"),
    ] {
        assert_keys("t.txt", text, None, expected);
    }
    assert_keys("t.txt", &format!("{a}:3\n{b}:41\n"), Some("1"), &hashes);
    assert_eq!(read("t", format!("{a}:3\n")).unwrap().shown(), format!("hash/count {a}/3"));
    read("t", "||a.test^\n/ads/*\n").unwrap().warns("not plain domains, skipped: 1, at line 2");
}

#[test]
fn odd_lines_among_hashes_read_as_they_would_alone() {
    let a = "ab".repeat(20);
    let b = "cd".repeat(20);
    let short = "ef".repeat(16);
    let long = "9".repeat(30);
    let wrong = "g".repeat(40);
    let text = format!(
        "{a}:1\r\n{b}:2 # seen\n{short}:3\r{a}:{long}\n{wrong}:4\n{b}:5x\n{b}:\n\n{a}: 6\n{b}:7"
    );
    let read = read_with("t", text, |o| o.format = Some(Format::Hashes)).unwrap();
    assert_eq!(
        read.shown(),
        format!("hash/count {a}/1 {b}/2 {short}/3 {a}/{long} {b}/ {a}/6 {b}/7")
    );
    read.warns("hold no hash, skipped: 2, the first at line 5");
}

#[test]
fn a_format_that_is_given_is_obeyed() {
    let keys = |format| {
        read_with("t", "0.0.0.0 a.test # x\n", |o| o.format = Some(format)).unwrap().keys()
    };
    assert_eq!(
        [Format::Lines, Format::List, Format::Hosts].map(keys),
        ["0.0.0.0 a.test # x", "0.0.0.0 a.test", "a.test"]
    );
    let commented = read_with("t", "a.test // x\n#b.test\n", |o| o.comment = Some("//".into()));
    assert_eq!(commented.unwrap().keys(), "a.test #b.test");
}

#[test]
fn a_first_row_that_looks_like_the_rest_is_a_record() {
    let hash = "0f".repeat(16);
    let k = "q7Zp".repeat(11);
    let l = "3xYY".repeat(11);
    let m = "Ab+9".repeat(11);
    for (text, expected) in [
        ("a.test,malware\nb.test,phishing\n", "a.test b.test"),
        ("A.test\nb.test\n", "a.test b.test"),
        ("host\nA.test\nb.test\n", "A.test b.test"),
        (&format!("ada,ssh-ed25519 {k}\nbo,ssh-ed25519 {l}\ncy,ssh-ed25519 {m}\n"), "ada bo cy"),
        (&format!("user,ed25519_public_key\nbo,{l}\ncy,{m}\n"), "bo cy"),
        (&format!("{hash},x\n{hash},y\n"), &*format!("{hash} {hash}")),
        ("a@x.test\tkeyA\nb@x.test\tkeyB\nc@x.test\tkeyC\n", "a@x.test b@x.test c@x.test"),
        ("(202) 555-0101,a\n(202) 555-0102,b\n", "(202) 555-0101 (202) 555-0102"),
        ("1,a.test\n2,b.test\n", "1 2"),
        ("# host,kind\na.test,x\nb.test,y\n", "a.test b.test"),
        ("host,kind\na.test,x\n\u{FEFF}host,kind\nb.test,y\n", "a.test b.test"),
    ] {
        assert_keys("t.csv", text, None, expected);
    }
    assert_keys(
        "t.csv",
        "####\n# \"seen\",\"id\"\n\"a,b\", \"3\"\n\"c\", \"4\"\n",
        Some("seen"),
        "a,b c",
    );
    assert_keys(
        "t.csv",
        "####\n# \"seen\",\"id\"\n\"a,b\", \"3\"\n\"c\", \"4\"\n",
        Some("id"),
        "3 4",
    );
    for text in [
        "SKU-1,pen\nSKU-22,ink\n",
        "ada,admin\nbo,user\ncy,admin\n",
        "0a:1b:22:c3:d4:55,pen\nf0:11:2e:3d:44:5c,ink\n",
        &format!("ada,{k}{k}\nbo,{l}\ncy,{m}\n"),
    ] {
        assert_advises(
            read("t.csv", text),
            ErrorKind::Invalid,
            Hint::Header,
            "cannot tell whether",
        );
    }
    read("t.csv", "card,n\n6.22202E+18,a\n").unwrap().warns("seems to have rounded");
}

#[test]
fn what_is_no_list_is_named() {
    for (name, text, cause) in [
        ("t.csv", "<!DOCTYPE html>\n<title>429</title>", "HTML"),
        ("t", "<?xml version=\"1.0\"?>\n<a/>", "XML"),
        ("t", "- name: a\n  n: 1\n", "YAML"),
        ("t", "rows: [{\n  a: 1\n}]\n", "Protocol Buffers"),
        ("t", "ARROW1\0\0", "Arrow"),
        ("t", &format!("{:257}ustar\0", ""), "tar archive"),
    ] {
        assert_fails_as(read(name, text), ErrorKind::Invalid, cause);
    }
    let urls = read("t", "http://a.test/x,1\nhttp://b.test/y,2\n");
    assert_advises(urls, ErrorKind::Invalid, Hint::Format, "= csv or `Options::format` = list");
}
