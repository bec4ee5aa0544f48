//! A stream of changes means by a row or a key what an update does.

use std::time::Duration;

use super::{Workspace, assert_warns, rules};
use crate::{
    input::{Options, jobs::as_listed},
    records::line::ChangeLine,
    store::{Feed, Updated},
    table::Match,
};

/// Commits `lines` of a stream of changes as one version.
fn stream(workspace: &Workspace, lines: &[&str]) -> Updated {
    let mut feed = Feed::open(workspace.path("db"), Duration::from_secs(1), None).unwrap();
    for line in lines {
        let line = ChangeLine::parse(line.as_bytes()).unwrap();
        let records = as_listed(&feed, line.records(feed.manifest().schema()).unwrap());
        feed.change(Some(records), &line.delete).unwrap();
    }
    feed.close().unwrap()
}

#[test]
fn a_row_blocks_or_lets_through_as_its_line_would() {
    let cases = [
        ("*.a.test CNAME .", r#"{"name": "ok.a.test", "type": "CNAME", "data": "rpz-passthru."}"#),
        ("address=/a.test/#", r#"{"name": "ok.a.test", "option": "server", "value": "192.0.2.1"}"#),
        (
            "local-zone: a.test refuse",
            r#"{"name": "ok.a.test", "type": "transparent", "data": ""}"#,
        ),
        ("local-zone: a.test refuse", r#"{"name": "@@ok.a.test", "type": "inform", "data": ""}"#),
    ];
    for (list, row) in cases {
        let workspace = Workspace::with(&[("list", list)]);
        workspace.build("list", &rules(Match::Domain)).unwrap();
        stream(&workspace, &[&format!(r#"{{"put": [{row}]}}"#)]);
        assert_eq!(workspace.found("x.a.test ok.a.test"), "x.a.test", "{row}");
    }
}

#[test]
fn a_rule_is_deleted_as_by_an_update() {
    let cases = [
        ("address=/*.a.test/#\naddress=/a.test/#\n", "*.a.test", "a.test x.a.test"),
        ("address=/*.a.test/#\naddress=/b.test/#\n", "*.a.test", ""),
        ("local-data: \"a.test A 0.0.0.0\"\nlocal-zone: b.test refuse\n", "a.test", ""),
        ("a.test\nx.a.test\n@@x.a.test\n", "x.a.test", "a.test"),
        ("a.test\n@@x.a.test\n", "@@x.a.test", "a.test x.a.test"),
    ];
    for (list, rule, found) in cases {
        let workspace = Workspace::with(&[("list", list)]);
        workspace.build("list", &rules(Match::Domain)).unwrap();
        let updated = stream(&workspace, &[&format!(r#"{{"delete": ["{rule}"]}}"#)]);
        assert_eq!(updated.manifest.records() as usize, list.lines().count() - 1, "{list}");
        assert_eq!(workspace.found("a.test x.a.test"), found, "{list}");
    }
}

#[test]
fn a_deletion_sees_the_changes_before_it_that_are_not_committed() {
    let workspace = Workspace::with(&[("list", "a.test\n")]);
    workspace.build("list", &rules(Match::Domain)).unwrap();
    let put = r#"{"put": ["x.a.test", "@@x.a.test", "@@y.a.test"]}"#;
    let delete = r#"{"delete": ["x.a.test", "@@y.a.test", "@@z.a.test"]}"#;
    let updated = stream(&workspace, &[put, delete]);
    assert_eq!(workspace.found("x.a.test y.a.test"), "y.a.test");
    assert_warns(&updated.warnings, "exceptions to delete that the table lacks: 1");
}

#[test]
fn a_key_with_invisible_marks_is_deleted_as_it_was_put() {
    let workspace = Workspace::with(&[("t.csv", "id,name\nada,Ada\n")]);
    workspace.build("t.csv", &Options::default()).unwrap();
    let put = r#"{"put": [{"id": "\u202abob\u202c", "name": ""}, {"id": "\u200bcy", "name": ""}]}"#;
    assert_warns(&stream(&workspace, &[put]).warnings, "invisible marks");
    assert_eq!(workspace.found("ada bob cy"), "ada bob cy");

    stream(&workspace, &[r#"{"delete": ["\u202abob\u202c"]}"#]);
    workspace.update().delete(["\u{200b}cy"]).run().unwrap();
    assert_eq!(workspace.found("ada bob cy"), "ada");
}

#[test]
fn a_deletion_that_is_sent_again_leaves_the_exception_too() {
    let workspace = Workspace::with(&[("list", "a.test\nx.a.test\n@@x.a.test\n")]);
    workspace.build("list", &rules(Match::Domain)).unwrap();
    for _ in 0..2 {
        stream(&workspace, &[r#"{"delete": ["x.a.test"]}"#]);
        assert_eq!(workspace.found("a.test x.a.test"), "a.test");
    }
}
