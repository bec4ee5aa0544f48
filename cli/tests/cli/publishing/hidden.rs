//! A hidden table from end to end: `publish --hide`, its servers and gate, and each way to look a key up.

use serde_json::json;

use crate::{
    proxy::http::look_up,
    support::{Sandbox, Server, run, server_flags},
};

const PUBLISH: &str = "publish --out db --sign key --hide secret";

/// A hidden table of three keys that is served, and the flags that reach it.
struct Deployment {
    sandbox: Sandbox,
    servers: Vec<Server>,
    gate: Server,
}

impl Deployment {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("t.csv", "key,value\nFe,iron\nH,hydrogen\nH,deuterium\nAu,gold\n");
        sandbox.write("token", "a-token-of-one-customer\n");
        let published = sandbox.pirx(&format!("{PUBLISH} t.csv --key key")).succeeds();
        published
            .notes("made the secret secret")
            .prints("3 hidden keys")
            .prints("pirx gate secret");

        let gate = sandbox.gate("secret --tokens token --state counts");
        Self { servers: sandbox.serve_all("db", "cpu"), gate, sandbox }
    }

    /// The flags of a client that has the published config.
    fn flags(&self) -> String {
        let gate = self.gate.url();
        let servers = server_flags(&self.servers);
        format!("--config db/client.json {servers} --gate {gate} --token-file {gate}=token")
    }

    fn assert_value(&self, key: &str, value: &str) {
        self.sandbox.pirx(&format!("get {key} {}", self.flags())).succeeds().prints(value);
    }

    fn switch_servers(&self) {
        let manifest = self.sandbox.manifest();
        self.servers.iter().for_each(|server| server.switch_to(manifest.version()));
    }
}

#[test]
fn get_and_the_proxy_read_a_hidden_table_and_say_what_they_lack() {
    let mut deployment = Deployment::new();
    let flags = deployment.flags();
    let Deployment { sandbox, servers, gate } = &mut deployment;
    sandbox.pirx(&format!("get H {flags}")).succeeds().prints("hydrogen").prints("deuterium");
    sandbox.pirx(&format!("get Xx {flags}")).exits(1);

    let proxy = Server::start(&mut sandbox.command(&format!("proxy --listen 0 {flags}")));
    assert_eq!(
        look_up(&proxy, &["Fe", "Xx"]).body["records"],
        json!([[{"key": "Fe", "value": "iron"}], []])
    );
    assert!(proxy.get("/readyz").contains(" 200 "));

    sandbox
        .get(servers, "Fe")
        .fails("address with --gate, and its publisher's key with --publisher");
    let no_token = format!("Fe --config db/client.json --gate {}", gate.url());
    sandbox.get(servers, &no_token).fails("401").notes("--token-file");
    gate.kill();
    // A dead gate is tried for a sixth of the timeout, and the servers must answer within all of it.
    sandbox.pirx(&format!("get Xx --timeout 6 {flags}")).fails("the gate failed");
}

#[test]
fn changes_editions_and_a_new_secret_leave_every_lookup_right() {
    let deployment = Deployment::new();
    let sandbox = &deployment.sandbox;
    let put = json!({"put": [{"key": "Cu", "value": "copper ".repeat(9)}], "delete": ["Fe"]});
    sandbox.write("lines", format!("{put}\n"));
    let lines = std::fs::File::open(sandbox.path("lines")).unwrap();
    run(sandbox.command(&format!("{PUBLISH} --changes")).stdin(lines)).succeeds().prints("version");
    deployment.switch_servers();
    deployment.assert_value("Cu", "copper copper");
    sandbox.pirx(&format!("get Fe {}", deployment.flags())).exits(1);

    sandbox.pirx("rotate secret").succeeds();
    deployment.assert_value("Au", "gold");
    sandbox.pirx("rotate secret --finish").fails("still hidden under an old secret");
    sandbox.pirx(&format!("{PUBLISH} t.csv")).succeeds().never_notes("warning");
    deployment.assert_value("Cu", "copper");
    deployment.switch_servers();
    deployment.assert_value("Fe", "iron");
    sandbox.pirx("rotate secret --finish").succeeds().prints("destroyed 1 old secret");
    deployment.assert_value("Fe", "iron");
    sandbox.pirx(&format!("{PUBLISH} t.csv")).succeeds().prints("nothing differs");
}

#[test]
fn a_stream_begins_a_hidden_table_and_nothing_puts_it_in_the_clear() {
    let sandbox = Sandbox::new();
    sandbox.write("t.jsonl", "{\"id\": \"ada\"}\n");
    let inside = "publish t.jsonl --key id --out db --sign key --hide db/secret";
    sandbox.pirx(inside).fails("which is published");
    sandbox.pirx(&format!("{PUBLISH} t.jsonl --key id --match prefix")).fails("cannot be hidden");

    sandbox.pirx(&format!("{PUBLISH} --changes --key id --pad 64")).succeeds();
    assert!(sandbox.manifest().is_hidden());
    for more in ["t.jsonl", "t.jsonl --rebuild", "--changes"] {
        sandbox.pirx(&format!("publish --out db --sign key {more}")).fails("give --hide");
    }
    sandbox.pirx("update db --put t.jsonl --sign key").fails("give --hide");
    sandbox.pirx("update db --put t.jsonl --sign key --hide secret").succeeds();
    sandbox.pirx("export --from db/server-0 --out t").fails("cannot be exported");
}
