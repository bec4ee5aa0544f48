//! `pirx check`, `repair` and `export`, as an operator runs them.

use std::{collections::BTreeMap, process::Stdio, thread};

use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::support::{Sandbox, Server, repeated_flag, run};

/// A sandbox with `db`, built with `flags` from `bytes` random bytes in `t.bin`.
fn built(bytes: usize, flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut data = vec![0; bytes];
    StdRng::seed_from_u64(0).fill_bytes(&mut data);
    sandbox.write("t.bin", data);
    sandbox.pirx(&format!("build t.bin --record-size 100 --out db {flags}")).succeeds();
    sandbox
}

/// `--from URL` for each of the servers.
fn from(servers: &[Server]) -> String {
    repeated_flag("--from", servers.iter().map(Server::url))
}

#[test]
fn check_names_each_bad_file_and_repair_restores_it() {
    let sandbox = built(50_000, "--code mrlrc:groups=4,r=2,delta=3,k=3");
    sandbox.pirx("check db/server-0 db/server-1").succeeds().prints("server-1: ok");
    let whole = sandbox.read("db/server-1/node-0");
    sandbox.write("db/server-1/node-0", &whole[..whole.len() - 1]);
    sandbox.remove("db/server-1/node-2");
    sandbox
        .pirx("check db/server-0 db/server-1 db nowhere")
        .fails("db/server-1/node-0 is truncated")
        .notes("db/server-1/node-2 is missing")
        .notes("db holds a whole build")
        .notes("cannot read nowhere");

    sandbox.pirx("repair db/server-1").succeeds().prints("moved 0 bytes");
    assert!(sandbox.read("db/server-1/node-0") == whole);
    sandbox.pirx("repair db/server-1").succeeds().prints("nothing to repair");
}

#[test]
fn running_servers_rebuild_a_vanished_share_once_they_allow_it() {
    const NODE_HEADER_BYTES: usize = 64;
    let flags = "--code mbr:n=5,k=2,d=3 --shards 2";
    let sandbox = built(50_000, flags);
    // After a second build, the share holds a previous version too.
    sandbox.pirx(&format!("build t.bin --record-size 50 --out db {flags}")).succeeds();
    sandbox.rename("db/server-0", "lost");
    let serve =
        |flags| [1, 2, 4].map(|i| sandbox.serve(&format!("db/server-{i} --backend cpu {flags}")));

    let unwilling = serve("");
    sandbox.pirx(&format!("repair db/server-0 {}", from(&unwilling))).fails("--allow-repair");
    assert!(!sandbox.path("db/server-0").exists());

    let willing = serve("--allow-repair");
    let repair = sandbox.pirx(&format!("repair new --server 0 {}", from(&willing))).succeeds();
    let mut data_bytes = 0;
    for folder in ["shard-0", "shard-1", "shard-0/previous", "shard-1/previous"] {
        let read = |share, file| sandbox.read(&format!("{share}/{folder}/{file}"));
        for file in ["share.json", "node-0"] {
            assert!(read("new", file) == read("lost", file), "{folder}/{file} differs");
        }
        data_bytes += read("new", "node-0").len() - NODE_HEADER_BYTES;
    }
    // A minimum-bandwidth regenerating (MBR) code moves exactly what was lost.
    repair.prints(&format!("moved {data_bytes} bytes"));
}

#[test]
fn a_full_disk_is_an_error_that_leaves_nothing_behind() {
    let sandbox = built(200_000, "");
    sandbox.write("db/server-0/node-0", "damaged");
    let helpers = "--from db/server-1 --from db/server-2";
    sandbox.pirx_with_room(16, &format!("repair db/server-0 {helpers}")).fails("cannot write");
    assert_eq!(sandbox.list("db/server-0"), ["node-0", "share.json"]);
    assert_eq!(sandbox.read("db/server-0/node-0"), b"damaged");
    sandbox.pirx_with_room(16, &format!("export {helpers} --out new/t.bin")).fails("cannot write");
    assert_eq!(sandbox.list(""), ["db", "t.bin"]);
}

/// Every file under a folder: its path in the sandbox, and a hash of its content.
type Snapshot = BTreeMap<String, blake3::Hash>;

fn snapshot(sandbox: &Sandbox, folder: &str) -> Snapshot {
    let mut files = Snapshot::new();
    for name in sandbox.list(folder) {
        let path = format!("{folder}/{name}");
        if sandbox.path(&path).is_dir() {
            files.extend(snapshot(sandbox, &path));
        } else {
            let hash = blake3::hash(&sandbox.read(&path));
            files.insert(path, hash);
        }
    }
    files
}

const REPAIR: &str = "repair db/server-0 --from db/server-2 --from db/server-3";

/// Runs [`REPAIR`], and asserts that the share is then `whole`, with no other file in it.
#[track_caller]
fn assert_repairs(sandbox: &Sandbox, whole: &Snapshot) {
    sandbox.pirx(REPAIR).succeeds();
    sandbox.pirx("check db/server-0").succeeds();
    assert_eq!(snapshot(sandbox, "db/server-0"), *whole);
}

#[test]
fn a_killed_repair_can_be_run_again() {
    let sandbox = built(2_000_000, "--shards 2");
    let whole = snapshot(&sandbox, "db/server-0");

    // A write past the limit on a file's size kills the repair with SIGXFSZ. So it dies in the first
    // file that it restores, on any machine, and what the share has lost chooses that file.
    for (lost, half_written) in [
        (&[""][..], "shard-0/.pirx-node-0"),
        (&["shard-0/share.json", "shard-1"], "shard-0/.pirx-share.json"),
        (&["shard-1"], "shard-1/.pirx-node-0"),
        (&["shard-1/share.json"], "shard-1/.pirx-share.json"),
    ] {
        for name in lost {
            sandbox.remove(&format!("db/server-0/{name}"));
        }
        let killed = run(&mut sandbox.command_after("ulimit -c 0 && ulimit -f 1", REPAIR));
        assert_eq!(killed.status, None, "the repair was not killed: {killed:?}");

        let mut left = snapshot(&sandbox, "db/server-0");
        assert!(left.remove(&format!("db/server-0/{half_written}")).is_some(), "{left:?}");
        assert!(left.iter().all(|(path, hash)| whole.get(path) == Some(hash)), "{left:?}");
        assert_repairs(&sandbox, &whole);
    }

    // SIGKILL can land between two files too, though a quick repair may end before it does.
    for sign in ["", "shard-0/.pirx-node-0", "shard-0/node-0", "shard-1", "shard-1/.pirx-node-0"] {
        sandbox.remove("db/server-0");
        kill_repair_on_sight_of(&sandbox, sign);
        assert_repairs(&sandbox, &whole);
    }
}

/// Starts [`REPAIR`], and kills it as soon as the share holds the file or folder `sign`.
fn kill_repair_on_sight_of(sandbox: &Sandbox, sign: &str) {
    let sign = sandbox.path("db/server-0").join(sign);
    let mut repair = sandbox.command(REPAIR).stdout(Stdio::null()).spawn().unwrap();
    while !sign.exists() && repair.try_wait().unwrap().is_none() {
        thread::yield_now();
    }
    repair.kill().unwrap();
    repair.wait().unwrap();
}

#[test]
fn export_gives_raw_bytes_back_and_overwrites_nothing() {
    let sandbox = built(1_234_567, "");
    let export =
        |out| sandbox.pirx(&format!("export --from db/server-3 --from db/server-2 --out {out}"));
    export("copy").succeeds().prints("--record-size=100");
    assert!(sandbox.read("copy") == sandbox.read("t.bin"));
    export("t.bin").fails("already exists");
    export("db").fails("already exists");
    sandbox.pirx("export --from db/server-3 --out other").fails("needs 2");
}
