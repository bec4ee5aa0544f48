//! JSON in every form that holds a table.

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as},
};

#[test]
fn maps_lists_and_wrappers_give_a_record_an_entry() {
    for (name, text, key, expected) in [
        ("t", r#"{"a@x.test": "A", "b@x.test": ["B"]}"#, None, "a@x.test b@x.test"),
        ("t.json", r#"{"ada": {"n": 1}, "bo": {"n": 2}}"#, None, "ada bo"),
        ("t", "[\n \"A.test\",\n \"b.test\"\n]\n", None, "a.test b.test"),
        ("t.json", "[7, 1.50]", None, "7 1.50"),
        (
            "t.json",
            r#"{"status": "ok", "data": {"rows": [{"id": "a"}, {"id": "b"}], "n": [2]}}"#,
            None,
            "a b",
        ),
        ("t", "{\"ok\": true,\n\"data\": [{\"id\": 1, \"v\": \"x\"}]}", Some("v"), "x"),
        (
            "t.json",
            r#"{"ok": true, "all": {"A.test": 1, "b.test": 2}, "n": 2}"#,
            None,
            "a.test b.test",
        ),
        ("t.jsonl", r#"{"ada": "A", "bo": "B"}"#, None, "A"),
        ("t.json", r#"{"id": "a", "tags": ["x"]}"#, None, "a"),
        ("t.json", r#"{"ada": "A", "bo": "B"}"#, Some("bo"), "B"),
        ("t", "{\"u\": {\"m\": \"a\"}}\n{\"u\": {\"m\": \"b\"}}\n", Some("u.m"), "a b"),
        ("t", "{\"u.m\": \"a\", \"u\": {\"m\": \"b\"}}\n", Some("u.m"), "a"),
        ("t", "{\"m\": [\"a\", \"b\"]}\n{\"m\": \"c\"}\n", None, "a b c"),
        ("t.jsonl", "{\"m\": \"\\u200ba\"}\n", None, "a"),
    ] {
        assert_keys(name, text, key, expected);
    }
    assert_eq!(read("t.json", r#"{"7": [1.0]}"#).unwrap().shown(), r#"{"key":"7","value":[1.0]}"#);
    let users = r#"{"ok": true, "users": {"ada": "A", "bo": "B"}}"#;
    read("t.json", users).unwrap().warns("all of it is one record");
    let selected = read_with("t.json", users, |o| o.select = Some("users".into())).unwrap();
    assert_eq!((&*selected.keys(), &*selected.warnings), ("ada bo", ""));
    let nested = read_with("t.jsonl", r#"{"u":{"m":1}}"#, |o| o.key = Some("u.m".into()));
    assert_eq!(nested.unwrap().shown(), r#"{"u.m":1,"u":{"m":1}}"#);
}

#[test]
fn a_document_past_the_limit_on_a_record_streams() {
    let filler = "x".repeat(10_000);
    let count = 2100;
    let all = |each: &dyn Fn(usize) -> String| (0..count).map(each).collect::<Vec<_>>().join(",");
    let map = format!("{{{}}}", all(&|i| format!(r#""k{i}":"{filler}""#)));
    assert_eq!(read("t", map).unwrap().records.len(), count);
    let two =
        format!(r#"{{"a":[{}],"b":["late"]}}"#, all(&|i| format!(r#"{{"k":{i},"v":"{filler}"}}"#)));
    assert_advises(read("t", &two), ErrorKind::Invalid, Hint::Select, r#""b" has the second"#);
    assert_eq!(read_with("t", &two, |o| o.select = Some("b".into())).unwrap().keys(), "late");
}

#[test]
fn doubt_and_faults_are_named() {
    for (name, text, hint, cause) in [
        ("t.json", r#"{"a": [{"k": 1}], "b": [{"k": 2}]}"#, Hint::Select, r#"one of "a", "b""#),
        ("t.jsonl", r#"{"user": {"mail": "a"}}"#, Hint::Key, r#"= "user.mail""#),
        ("t.jsonl", "{\"k\": 1}\n# why\n", Hint::Comment, "line 2"),
    ] {
        assert_advises(read(name, text), ErrorKind::Invalid, hint, cause);
    }
    for (name, text, cause) in [
        ("t.jsonl", r#"{"m": [{"a": 1}]}"#, "cannot be keys"),
        ("t.jsonl", r#"{"id": "a", "score": NaN}"#, "NaN and Infinity"),
        ("t.jsonl", r#"{"id": "a", "score": -Infinity}"#, "NaN and Infinity"),
        ("t.jsonl", r#"{"id": "a", "n": 1,}"#, "a comma has nothing after it"),
        ("t.json", r#"["a", {"b": 1}]"#, "one line of text"),
        ("t.json", r#"{"data": [{"id": 1}"#, "EOF"),
    ] {
        assert_fails_as(read(name, text), ErrorKind::Invalid, cause);
    }
}
