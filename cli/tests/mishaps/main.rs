//! What goes wrong for an operator, with real processes.

#[path = "../common/mod.rs"]
mod common;
mod credentials;
mod following;
mod greed;
mod nginx;
mod restarts;
mod soak;
mod versions;

use common::Sandbox;

/// Builds a version of `db` in which key `k7` has the value `7` and then `mark`.
fn publish(sandbox: &Sandbox, mark: &str, flags: &str) {
    let rows: String = (0..300).map(|key| format!("k{key},{key}{mark}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx(&format!("build t.csv --out db {flags}")).succeeds();
}

fn published(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    publish(&sandbox, "", flags);
    sandbox
}
