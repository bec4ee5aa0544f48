//! `pirx check`, `repair` and `export`, as an operator runs them.

use std::{
    fs,
    process::{Command, Stdio},
    thread,
};

use crate::support::{Run, Sandbox, Server};
use rand::{Rng, SeedableRng, rngs::StdRng};

/// A sandbox with `db`, built with `flags` from `bytes` random bytes in `t.bin`.
fn built(bytes: usize, flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut data = vec![0; bytes];
    StdRng::seed_from_u64(0).fill_bytes(&mut data);
    sandbox.write("t.bin", data);
    sandbox.pirx(&format!("build t.bin --record-size 100 --out db {flags}")).succeeds();
    sandbox
}

fn from(servers: &[Server]) -> String {
    servers.iter().map(|server| format!(" --from {}", server.url())).collect()
}

fn names(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path(folder)).unwrap();
    let mut names: Vec<_> =
        entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn check_names_each_bad_file_and_repair_restores_it() {
    let sandbox = built(50_000, "--code mrlrc:groups=4,r=2,delta=3,k=3");
    assert!(
        sandbox.pirx("check db/server-0 db/server-1").succeeds().text().contains("server-1: ok")
    );
    let whole = sandbox.read("db/server-1/node-0");
    sandbox.write("db/server-1/node-0", &whole[..whole.len() - 1]);
    fs::remove_file(sandbox.path("db/server-1/node-2")).unwrap();
    sandbox
        .pirx("check db/server-0 db/server-1 db nowhere")
        .fails("db/server-1/node-0 is truncated")
        .notes("db/server-1/node-2 is missing")
        .notes("db holds a whole build")
        .notes("cannot read nowhere");

    assert!(sandbox.pirx("repair db/server-1").succeeds().text().contains("moved 0 bytes"));
    assert!(sandbox.read("db/server-1/node-0") == whole);
    assert!(sandbox.pirx("repair db/server-1").succeeds().text().contains("nothing to repair"));
}

#[test]
fn running_servers_rebuild_a_vanished_share_once_they_allow_it() {
    let sandbox = built(50_000, "--code mbr:n=5,k=2,d=3 --shards 2");
    sandbox
        .pirx("build t.bin --record-size 50 --out db --code mbr:n=5,k=2,d=3 --shards 2")
        .succeeds();
    fs::rename(sandbox.path("db/server-0"), sandbox.path("lost")).unwrap();
    let serve =
        |flags| [1, 2, 4].map(|i| sandbox.serve(&format!("db/server-{i} --backend cpu {flags}")));

    let unwilling = serve("");
    sandbox.pirx(&format!("repair db/server-0 {}", from(&unwilling))).fails("--allow-repair");
    assert!(!sandbox.path("db/server-0").exists());

    let willing = serve("--allow-repair");
    let run = sandbox.pirx(&format!("repair new --server 0 {}", from(&willing))).succeeds();
    let mut data_bytes = 0;
    for part in ["shard-0", "shard-1", "shard-0/previous", "shard-1/previous"] {
        let read = |share, file| sandbox.read(&format!("{share}/{part}/{file}"));
        assert!(
            ["share.json", "node-0"]
                .into_iter()
                .all(|file| read("new", file) == read("lost", file))
        );
        data_bytes += read("new", "node-0").len() - 64;
    }
    // An MBR repair moves exactly what was lost.
    assert!(run.text().contains(&format!("moved {data_bytes} bytes")), "{}", run.text());
}

/// Runs `pirx LINE` where no file can grow past a few kilobytes, which fails as a full disk does.
fn without_room(sandbox: &Sandbox, line: &str) -> Run {
    let script = format!("trap '' XFSZ; ulimit -f 16; exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    crate::support::run(
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_pirx")]).current_dir(sandbox.path("")),
    )
}

#[test]
fn a_full_disk_is_an_error_that_leaves_nothing_behind() {
    let sandbox = built(200_000, "");
    sandbox.write("db/server-0/node-0", "damaged");
    let helpers = "--from db/server-1 --from db/server-2";
    without_room(&sandbox, &format!("repair db/server-0 {helpers}")).fails("cannot write");
    assert_eq!(names(&sandbox, "db/server-0"), ["node-0", "share.json"]);
    assert_eq!(sandbox.read("db/server-0/node-0"), b"damaged");
    without_room(&sandbox, &format!("export {helpers} --out new/t.bin")).fails("cannot write");
    assert_eq!(names(&sandbox, ""), ["db", "t.bin"]);
}

#[test]
fn a_killed_repair_can_be_run_again() {
    let sandbox = built(2_000_000, "--shards 2");
    let whole = sandbox.read("db/server-0/shard-1/node-0");
    let line = "repair db/server-0 --from db/server-2 --from db/server-3";
    for sign in ["", "shard-0/.pirx-node-0", "shard-0/node-0", "shard-1", "shard-1/.pirx-node-0"] {
        fs::remove_dir_all(sandbox.path("db/server-0")).unwrap();
        let mut repair = sandbox.command(line).stdout(Stdio::null()).spawn().unwrap();
        let sign = sandbox.path("db/server-0").join(sign);
        while !sign.exists() && repair.try_wait().unwrap().is_none() {
            thread::yield_now();
        }
        repair.kill().and_then(|()| repair.wait()).unwrap();

        sandbox.pirx(line).succeeds();
        sandbox.pirx("check db/server-0").succeeds();
        assert!(sandbox.read("db/server-0/shard-1/node-0") == whole);
        assert_eq!(names(&sandbox, "db/server-0/shard-0"), ["node-0", "share.json"]);
    }
}

#[test]
fn export_gives_raw_bytes_back_and_overwrites_nothing() {
    let sandbox = built(1_234_567, "");
    let export =
        |out| sandbox.pirx(&format!("export --from db/server-3 --from db/server-2 --out {out}"));
    assert!(export("copy").succeeds().text().contains("--record-size=100"));
    assert!(sandbox.read("copy") == sandbox.read("t.bin"));
    export("t.bin").fails("already exists");
    export("db").fails("already exists");
    sandbox.pirx("export --from db/server-3 --out other").fails("needs 2");
}
