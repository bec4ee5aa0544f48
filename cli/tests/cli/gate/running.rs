//! Starting a gate, changing its files, what it refuses, and what it leaves behind.

use std::{io, os::unix::fs::PermissionsExt};

use itertools::Itertools;
use pirx::store::Secrets;

use super::{Customers, FILES, Request, prepared, secret_in, usage};
use crate::support::wait_until;

#[test]
fn a_bad_request_is_refused_with_its_cause_and_costs_nothing() {
    let sandbox = prepared("t ann\n");
    let gate = sandbox.gate(&format!("{FILES} --cors https://page.example"));
    let customers = Customers::of(&sandbox, &gate);
    let good = Request::of(1).blinding.body();
    for (token, body, status, cause) in [
        ("ann", good.clone(), 401, "does not accept that token"),
        ("t", vec![], 400, "not 0 bytes"),
        ("t", good[..31].to_vec(), 400, "not 31 bytes"),
        ("t", [good.clone(), vec![0; 32]].concat(), 400, "element 2 "),
        ("t", [good.repeat(99), vec![0xFF; 32]].concat(), 400, "element 100 "),
        ("t", good.repeat(4097), 413, "the limit is 131072"),
    ] {
        let reply = customers.try_post(token, body).unwrap();
        reply.refuses(status, cause);
        assert_eq!(reply.headers["access-control-allow-origin"], "https://page.example");
    }

    let ask = |head: &str| io::read_to_string(gate.send(format!("{head}\r\n\r\n"))).unwrap();
    assert!(
        ask("POST /v1/evaluations/x HTTP/1.0\r\nauthorization: Bearer t")
            .contains("64 hexadecimal")
    );
    let preflight = "OPTIONS /v1/evaluations/x HTTP/1.0\r\norigin: https://page.example\r\naccess-control-request-method: POST";
    assert!(ask(preflight).contains("Access-Control-Allow-Headers: authorization"));
    assert!(gate.get("/v1/databases").contains("this is a gate"));
    assert!(gate.get("/metrics").contains(" 401 "));
    assert_eq!(gate.get_body("/readyz"), "ok\n");
    assert_eq!(usage(&sandbox), "");
}

#[test]
fn a_gate_follows_its_secrets_and_reloads_its_tokens() {
    let sandbox = prepared("t ann 4/1d\n");
    Secrets::generate().unwrap().write(sandbox.path("next")).unwrap();
    let gate = sandbox.gate(FILES);
    let old = Customers::of(&sandbox, &gate);
    let new = Customers::for_secret(&sandbox, &gate, secret_in(&sandbox, "next"));
    let request = Request::of(1);
    new.send("t", &request).refuses(404, "has no secret for the key");

    // A new secret is answered for at once. The same elements under it are another request.
    sandbox.write("both", [sandbox.read("secret"), sandbox.read("next")].concat());
    sandbox.rename("both", "secret");
    assert_eq!([new.send("t", &request).status, old.send("t", &request).status], [200, 200]);
    assert_eq!(usage(&sandbox), "ann,2,2\n");

    sandbox.write("secret", "damaged");
    gate.await_log("is no file of secrets");
    assert_eq!(old.ask("t", 2).status, 200);
    sandbox.rename("next", "secret");
    assert!(wait_until(|| old.send("t", &request).status == 404));

    // A token's count stays with it under a new name and a new quota.
    sandbox.write("tokens", "t anna 5/1d\n");
    gate.reload("reloaded");
    new.ask("t", 2).refuses(429, "1 left");
    sandbox.write("tokens", "other\n");
    gate.reload("reloaded");
    new.send("t", &request).refuses(401, "token");
}

#[test]
fn a_gate_that_cannot_start_says_why() {
    let sandbox = prepared("t ann\n");
    sandbox.write("bad", "t ann 10 a day\n");
    sandbox.write("damaged/counts.redb", [7; 8192]);
    let _first = sandbox.gate(FILES);
    for (line, cause) in [
        (FILES, "another gate is using it"),
        ("none --tokens tokens --state other", "none"),
        ("tokens --tokens tokens --state other", "is no file of secrets"),
        ("secret --tokens bad --state other", "line 1 must be a token"),
        ("secret --tokens tokens --state tokens", "as a gate's state folder"),
        ("secret --tokens tokens --state damaged", "as a gate's counts"),
        ("secret --tokens tokens --state other --quota 100", "such as 100/1d"),
        ("secret --state other", "--tokens"),
    ] {
        sandbox.pirx(&format!("gate --listen 0 {line}")).fails(cause);
    }
    assert_eq!(sandbox.read("damaged/counts.redb"), [7; 8192]);
    sandbox.pirx("usage other").fails("counts.redb");
    sandbox.pirx("usage state --from 2027-02-30").fails("give a date");
    sandbox.pirx("usage state --from 2027-02-02 --to 2027-02-01").fails("is after");
}

#[test]
fn no_log_metric_or_stored_byte_holds_an_element_a_token_or_the_secret() {
    const TOKEN: &str = "0f3c9a71d2b84e6a5c17";
    let sandbox = prepared(&format!("{TOKEN} ann 1/1d\n"));
    let mut gate = sandbox.gate(&format!("{FILES} --log-level debug --metrics-listen 0"));
    let customers = Customers::of(&sandbox, &gate);
    let [paid, refused] = [Request::of(1), Request::of(1)];
    let reply = customers.send(TOKEN, &paid);
    customers.send(TOKEN, &refused).refuses(429, "quota");
    customers.send(&format!("{TOKEN}x"), &refused).refuses(401, "token");
    sandbox.write("tokens", format!("ann {TOKEN} again\n"));
    gate.reload("cannot reload");

    let counts = sandbox.path("state/counts.redb").metadata().unwrap();
    assert_eq!(counts.permissions().mode() & 0o077, 0);

    let mut left = gate.private_metrics().into_bytes();
    gate.kill();
    left.extend(gate.log().bytes());
    left.extend(
        sandbox.list("state").iter().flat_map(|name| sandbox.read(&format!("state/{name}"))),
    );
    let holds = |needle: &[u8]| left.windows(needle.len()).any(|window| window == needle);
    assert!(holds(b"ann") && holds(b"replied") && holds(b"redb"));

    let seed: blake3::Hash =
        sandbox.read_text("secret").trim().rsplit('-').next().unwrap().parse().unwrap();
    for secret in [
        TOKEN.as_bytes(),
        blake3::hash(TOKEN.as_bytes()).as_bytes(),
        seed.as_bytes(),
        &paid.blinding.body(),
        &refused.blinding.body(),
        &reply.body,
    ] {
        let start = &secret[..8];
        let hex = start.iter().map(|byte| format!("{byte:02x}")).join("");
        assert!(!holds(start) && !holds(hex.as_bytes()), "{hex}");
    }
}
