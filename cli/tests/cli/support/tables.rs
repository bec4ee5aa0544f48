//! Small tables for tests that do not care what a table holds. Each is named `t`, and built in `db`.

use super::Sandbox;

/// The number of keys that [`publish`] writes.
pub const PUBLISHED_KEYS: usize = 300;

/// Builds a version of `db` in which key `k7` has the value `7` and then `mark`, and so on.
pub fn publish(sandbox: &Sandbox, mark: &str, flags: &str) {
    let rows: String = (0..PUBLISHED_KEYS).map(|key| format!("k{key},{key}{mark}\n")).collect();
    sandbox.write("t.csv", format!("key,value\n{rows}"));
    sandbox.pirx(&format!("build t.csv --out db {flags}")).succeeds();
}

/// A sandbox with a first version from [`publish`], whose values have no mark.
pub fn published(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    publish(&sandbox, "", flags);
    sandbox
}

/// A sandbox with a table of two rows, built without any flag.
pub fn two_rows() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "id,name\n1,one\n2,two\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    sandbox
}
