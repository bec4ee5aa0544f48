//! Several lists as one table, and what the command says of its inputs and outputs.

use serde_json::json;

use crate::support::Sandbox;

#[test]
fn several_lists_are_built_updated_and_looked_up() {
    let sandbox = Sandbox::new();
    sandbox.write("lists/ads.hosts", "# ads\n0.0.0.0 ads.test\n0.0.0.0 spy.test\n");
    sandbox.write("lists/allow.txt", "@@||ok.ads.test^\n/banner/*\n");
    let built = sandbox.pirx("build lists --match domain --code replica:n=2 --out db").succeeds();
    let built = built.notes("lists/ads.hosts has 3 lines:\n  rules: 2, the first at line 2");
    assert_eq!(built.stderr.matches("skipped: 1, at line 2").count(), 1, "{}", built.stderr);

    // The folder may stand before the inputs or after them.
    sandbox.write("new.txt", "new.test\n");
    sandbox.pirx("update db --from lists new.txt").succeeds().prints("1 record put");
    sandbox.pirx("update --from new.txt lists db").succeeds().prints("nothing differs");
    sandbox.pirx("update --from db").fails("give the table's folder too");

    let servers = sandbox.serve_all("db", "cpu");
    let found = sandbox.get(&servers, "x.ads.test ok.ads.test new.test").exits(1).json();
    let ads = json!({"key": "ads.test", "input": "ads.hosts", "detail": "0.0.0.0"});
    assert_eq!(found, [ads, json!({"key": "new.test", "input": "new.txt", "detail": ""})]);
}

#[test]
fn a_column_of_lengths_is_named_by_its_flag() {
    let sandbox = Sandbox::new();
    sandbox.write("t.tsv", "192.0.2.0\t24\t64496\n198.51.100.0\t25\t64497\n");
    let build = "build t.tsv --match network --code replica:n=2 --out db";
    sandbox.pirx(build).fails("give --length 2, or --last none");
    sandbox.pirx(&format!("{build} --length 2")).succeeds();
    sandbox.pirx("export --from db/server-0 --out copy.csv").succeeds().prints("--length=2");

    let found = sandbox.get(&sandbox.serve_all("db", "cpu"), "192.0.2.200").succeeds().json();
    assert_eq!(found, [json!({"1": "192.0.2.0", "2": "24", "3": "64496"})]);
}

#[test]
fn lines_that_their_first_word_would_read_name_that_format() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.cidr",
        "192.0.2.0/24\tdeny\n2001:db8::/32\tdeny\n198.51.100.0/24\tdeny\n203.0.113.5 deny # late\n",
    );
    sandbox.pirx("build t.cidr --match network --out db").succeeds().notes("--format keyed");
    sandbox.pirx("build t.cidr --match network --format keyed --out db").prints("4 records");
    sandbox.pirx("build t.cidr --out exact").succeeds().notes("--format keyed");

    sandbox.write("types.map", "image/vnd.some.kind 1\nimage/Other.Kind+xml 1\ntext/csv 0\n");
    sandbox.pirx("build types.map --out types").succeeds().notes("--format keyed");
    let keyed = sandbox.pirx("build types.map --format keyed --out types").succeeds();
    keyed.notes(r#"keys are "image/vnd.some.kind", "image/other.kind+xml", "text/csv""#);
}

#[test]
fn no_mark_that_reorders_text_is_printed() {
    let sandbox = Sandbox::new();
    let name = "bill\u{202e}vsc.txt";
    sandbox.write(name, "# \u{2067}why\na\u{202e}b\nc\u{200f}d\n");
    let built = sandbox.pirx(&format!("build {name} --layout compact --out db")).succeeds();
    let updated = sandbox.pirx(&format!("update db --from {name}")).succeeds();
    let checked = sandbox.pirx("check db/server-0").succeeds();
    let exported =
        sandbox.pirx("export --from db/server-0 --from db/server-1 --out out").succeeds();
    for run in [built, updated, checked, exported] {
        let printed = format!("{}{}", run.text(), run.stderr);
        assert!(printed.contains("\\u{202e}"), "{printed}");
        assert!(!printed.contains(['\u{202e}', '\u{2067}', '\u{200f}']), "{printed}");
    }
}

#[test]
fn an_export_stays_exact_and_warns_of_formulas() {
    let sandbox = Sandbox::new();
    let export = |rows: &str| {
        sandbox.write("t.csv", format!("name,value\n{rows}"));
        sandbox.pirx("build t.csv --header --code replica:n=2 --out db").succeeds();
        let run = sandbox.pirx("export --from db/server-0 --out out.csv").succeeds();
        let written = sandbox.read_text("out.csv");
        assert!(rows.lines().all(|row| written.lines().any(|line| line == row)), "{written}");
        sandbox.remove("out.csv");
        run
    };
    export("a,-1.5\nb,+44\nc,-\nd,x=1\n").never_notes("formulas");
    export("a,=1+1\nb,@SUM(A1)\nc,-2+3\nd,+cmd\ne,7\n").notes("would take for formulas: 4");
}

#[test]
fn a_url_is_sent_to_publish() {
    let sandbox = Sandbox::new();
    sandbox.pirx("build https://lists.invalid/hosts.txt --out db").fails("`pirx publish` fetch it");
}
