//! `pirx get`, against a table that `pirx build` wrote and `pirx serve` serves.

use std::{io, process::Stdio};

use itertools::Itertools;
use serde_json::json;

use crate::support::{Sandbox, Server, has_gpu, run, server_flags};

const CITIES: &str = "name,country,code\nLisbon,Portugal,011\nZürich,Switzerland,044\n\
                      Paris,France,01\nParis,\"United States, Texas\",903\n";

/// Builds [`CITIES`] with these flags, and serves it.
fn cities(flags: &str) -> (Sandbox, Vec<Server>) {
    let sandbox = Sandbox::new();
    sandbox.write("cities.csv", CITIES);
    sandbox.pirx(&format!("build cities.csv --out db {flags}")).succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    (sandbox, servers)
}

fn every_row_comes_back(backend: &str) {
    let sandbox = Sandbox::new();
    let ids = 0..500;
    let text = |id: usize| format!("{:x}", id.pow(3)).repeat(id % 9);
    let rows: String = ids.clone().map(|id| format!("{id},{}\n", text(id))).collect();
    sandbox.write("t.csv", format!("id,text\n{rows}"));
    sandbox.write("keys", ids.clone().join("\n") + "\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    let servers = sandbox.serve_all("db", backend);

    let expected = ids.map(|id| json!({"id": id.to_string(), "text": text(id)})).collect_vec();
    for t in [1, 2] {
        let found = sandbox.get(&servers, &format!("--keys keys --collude {t}")).succeeds();
        assert_eq!(found.json(), expected);
    }
}

#[test]
fn every_row_comes_back_from_the_cpu() {
    every_row_comes_back("cpu");
}

#[test]
fn every_row_comes_back_from_the_gpu() {
    if has_gpu() {
        every_row_comes_back("gpu");
    }
}

#[test]
fn a_hit_prints_its_records_and_a_miss_exits_1() {
    let (sandbox, mut servers) = cities("");
    servers.rotate_left(1);
    let hit = sandbox
        .get(&servers, "Lisbon --stats --scheme star")
        .succeeds()
        .notes("cities, version 1-");
    assert_eq!(hit.text(), "{\"name\":\"Lisbon\",\"country\":\"Portugal\",\"code\":\"011\"}\n");
    hit.notes("rate    1/2").notes("up  ").notes("down  ").notes("time  ");

    let miss =
        sandbox.get(&servers, "Atlantis").exits(1).notes("no record has the key \"Atlantis\"");
    assert_eq!(miss.text(), "");
    let paris = json!([
        {"name": "Paris", "country": "France", "code": "01"},
        {"name": "Paris", "country": "United States, Texas", "code": "903"},
    ]);
    assert_eq!(
        sandbox.get(&servers, "--json Atlantis Paris").exits(1).json(),
        [json!({"key": "Atlantis", "records": []}), json!({"key": "Paris", "records": paris})]
    );
}

#[test]
fn keys_are_read_and_compared_as_the_build_did() {
    let (sandbox, servers) = cities("--ignore-case");
    let keys = "\u{feff} ZU\u{308}RICH \r\n\r\nlisbon\r\n".encode_utf16();
    sandbox.write("keys", keys.flat_map(u16::to_le_bytes).collect_vec());
    let found = sandbox.get(&servers, "LISBON --keys keys").succeeds().json();
    assert_eq!(found.iter().map(|row| &row["code"]).collect_vec(), ["011", "044", "011"]);
    sandbox.write("none", "");
    assert_eq!(sandbox.get(&servers, "--keys none").succeeds().text(), "");
}

#[test]
fn raw_records_come_back_as_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("t.bin", b"\x00\x01\x02\x1b\xff\n");
    sandbox.pirx("build t.bin --record-size 3 --code replica:n=2 --out db").succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    assert_eq!(sandbox.get(&servers, "1 0").succeeds().stdout, b"\x1b\xff\n\x00\x01\x02");
    let found = sandbox.get(&servers, "--json 0 2 x").exits(1).json();
    let records = found.iter().map(|entry| &entry["records"]).collect_vec();
    assert_eq!(records, [&json!([{"base64": "AAEC"}]), &json!([]), &json!([])]);
}

#[test]
fn one_of_several_databases_is_chosen_by_name() {
    let sandbox = Sandbox::new();
    for (out, name) in [("a", "a"), ("b", "b?c#d%2F é")] {
        sandbox.write("t.csv", format!("key,value\nk,{out}\n"));
        let mut build = sandbox.command(&format!("build t.csv --code replica:n=2 --out {out}"));
        run(build.args(["--name", name])).succeeds();
    }
    let servers =
        [0, 1].map(|i| sandbox.serve(&format!("a/server-{i} b/server-{i} --backend cpu")));
    sandbox.get(&servers, "k").fails("--database: a, b?c#d%2F é");
    sandbox.get(&servers, "k --database c").fails("404");
    assert_eq!(sandbox.get(&servers, "k --database a").succeeds().json()[0]["value"], "a");
    assert_eq!(
        sandbox.get(&servers, "k --manifest b/manifest.json").succeeds().json()[0]["value"],
        "b"
    );
    sandbox.get(&servers, "k --manifest b/manifest.json --database a").fails("not of \"a\"");
}

#[test]
fn bad_input_gets_a_clear_error() {
    let (sandbox, mut servers) = cities("");
    for (line, cause) in [
        ("", "required"),
        ("Paris --collude 3", "the largest t is 2"),
        ("Paris --collude 0", "at least 1"),
        ("Paris --tolerate 2", "tolerate fewer"),
        ("Paris --tolerate 4", "would leave none"),
        ("Paris --scheme best", "there are subset, one-row, star, "),
        ("--keys missing", "missing"),
        ("Paris --manifest missing", "cannot read missing"),
        ("Paris --manifest cities.csv", "not valid JSON"),
        ("Paris --ca cities.csv", "no certificate"),
        ("Paris --token-file secret", "URL=FILE"),
        ("Paris --timeout 0", "above 0"),
    ] {
        assert_eq!(sandbox.get(&servers, line).fails(cause).text(), "");
    }
    sandbox.get(&servers[..2], "Paris").fails("no working server holds share 2, 3");
    let twice = format!("Paris --server {}/", servers[0].url().replace("127.0.0.1", "localhost"));
    sandbox.get(&servers, &twice).fails("given twice");

    servers[2].kill();
    let unreachable = format!("{} is unreachable", servers[2].url());
    sandbox.get(&servers, "Paris").fails(&unreachable);
    sandbox.get(&servers, "Paris --tolerate 1").succeeds().notes(&unreachable);

    sandbox.pirx("build cities.csv --key code --out other").succeeds();
    servers[2] = sandbox.serve("other/server-2 --backend cpu");
    sandbox.get(&servers, "Paris").fails("different builds");
}

#[test]
fn a_key_may_be_negative_and_a_database_may_have_any_name() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "celsius,kelvin\n-5,268\n");
    sandbox.pirx("build t.csv --out db --code replica:n=2 --name a%2F?é#+").succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    let flags = server_flags(&servers).replace("127.0.0.1", "localhost");
    let found = sandbox.pirx(&format!("get -5 --database a%2F?é#+ {flags}")).succeeds();
    assert_eq!(found.json(), [json!({"celsius": "-5", "kelvin": "268"})]);
}

/// Writes an authority to `ca.pem`, and a certificate that it signed to `cert.pem` and `key.pem`.
fn issue_through_an_authority(sandbox: &Sandbox) {
    let mut parameters = rcgen::CertificateParams::default();
    parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
    let authority_key = rcgen::KeyPair::generate().unwrap();
    let authority = rcgen::CertifiedIssuer::self_signed(parameters, authority_key).unwrap();
    sandbox.write("ca.pem", authority.pem());

    let key = rcgen::KeyPair::generate().unwrap();
    let parameters = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
    sandbox.write("cert.pem", parameters.signed_by(&key, &authority).unwrap().pem());
    sandbox.write("key.pem", key.serialize_pem());
}

#[test]
fn servers_may_have_a_private_authority_and_a_token_each() {
    let sandbox = Sandbox::new();
    issue_through_an_authority(&sandbox);
    sandbox.write("cities.csv", CITIES);
    sandbox.pirx("build cities.csv --code replica:n=2 --out db").succeeds();
    let servers = [0, 1].map(|i| {
        sandbox.write(&format!("token-{i}"), format!("the-secret-of-server-{i}\n"));
        let tls = "--tls-cert cert.pem --tls-key key.pem --backend cpu";
        sandbox.serve(&format!("db/server-{i} --tokens token-{i} {tls}"))
    });

    let first = servers[0].url();
    let second = servers[1].url();
    let tokens = format!("--token-file {first}=token-0 --token-file {second}=token-1");
    let swapped = format!("--token-file {first}=token-1 --token-file {second}=token-0");
    sandbox.get(&servers, &format!("Paris --ca ca.pem {tokens}")).succeeds();
    sandbox.get(&servers, &format!("Paris --ca ca.pem {swapped}")).fails("401");
    sandbox.get(&servers, "Paris --ca ca.pem").fails("401");
    sandbox.get(&servers, &format!("Paris {tokens}")).fails("certificate");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (sandbox, servers) = cities("");
    let mut command = sandbox.command(&format!("get Paris {}", server_flags(&servers)));
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    assert!(command.stdout(writer).stderr(Stdio::null()).status().unwrap().success());
}
