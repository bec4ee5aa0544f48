//! What goes wrong for an operator, with real processes.

mod credentials;
mod gpu;
mod greed;
pub mod nginx;
mod restarts;
mod soak;

use crate::support::Sandbox;

/// Builds a version of `db` in which key `k7` has the value `7` and then `mark`.
pub fn publish(sandbox: &Sandbox, mark: &str, flags: &str) {
    let rows: String = (0..300).map(|key| format!("k{key},{key}{mark}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx(&format!("build t.csv --out db {flags}")).succeeds();
}

pub fn published(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    publish(&sandbox, "", flags);
    sandbox
}
