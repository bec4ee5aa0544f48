//! Runs the built binary as a user would: in a folder of its own, with servers as processes.

mod server;

use std::{
    env, fs,
    io::{self, Write},
    path::PathBuf,
    process::{Command, Stdio},
};

use serde_json::Value;
pub use server::Server;
use tempfile::TempDir;

/// A temporary folder to run `pirx` in.
///
/// Command lines are split at spaces, and their paths are relative to the folder. For any other
/// argument, add it to [`Self::command`] and call [`run`].
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and any folders above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// `pirx LINE`, not yet started.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pirx"));
        command.args(line.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Runs `pirx LINE` to its end.
    pub fn pirx(&self, line: &str) -> Run {
        run(&mut self.command(line))
    }

    /// Starts `pirx serve LINE` on a free port, and waits until it can answer.
    pub fn serve(&self, line: &str) -> Server {
        Server::start(&mut self.command(&format!("serve --listen 127.0.0.1:0 {line}")))
    }

    /// The same at the address of a server that has ended.
    pub fn serve_again(&self, ended: &Server, line: &str) -> Server {
        Server::start(&mut self.command(&format!("serve --listen {} {line}", ended.address())))
    }

    /// Serves each share of the build in `out` from a process of its own, on this backend.
    pub fn serve_all(&self, out: &str, backend: &str) -> Vec<Server> {
        let shares = (0..).map(|i| format!("{out}/server-{i}"));
        let shares = shares.take_while(|share| self.path(share).exists());
        shares.map(|share| self.serve(&format!("{share} --backend {backend}"))).collect()
    }

    /// Runs `pirx get LINE` against these servers.
    pub fn get(&self, servers: &[Server], line: &str) -> Run {
        self.pirx(&format!("get {line} {}", server_flags(servers.iter().map(Server::url))))
    }
}

/// `--server URL` for each.
pub fn server_flags<'a>(urls: impl IntoIterator<Item = &'a str>) -> String {
    urls.into_iter().map(|url| format!(" --server {url}")).collect()
}

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Run {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    Run { status: output.status.code(), stdout: output.stdout, stderr }
}

impl Run {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "standard error:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    /// Asserts an error that names `cause`.
    #[track_caller]
    pub fn fails(self, cause: &str) -> Self {
        self.exits(2).notes(cause)
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn notes(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{text:?} is not in:\n{}", self.stderr);
        self
    }

    /// Standard output.
    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// Standard output, as the JSON values that it holds.
    pub fn json(&self) -> Vec<Value> {
        let values = serde_json::Deserializer::from_slice(&self.stdout).into_iter();
        values.map(Result::unwrap).collect()
    }
}

/// Says that a test is skipped for want of something, or fails if `PIRX_REQUIRE` forbids that.
pub fn skip(test: &str, install: &str) {
    assert!(env::var_os("PIRX_REQUIRE").is_none(), "{test} cannot run: install {install}");
    // The harness captures `eprintln!`, but not this.
    writeln!(io::stderr(), "SKIPPED {test}: install {install}").ok();
}

/// Whether `--backend gpu` can work here. If not, `test` is skipped.
pub fn has_gpu(test: &str) -> bool {
    let found = pirx::engine::Gpu::open(None).is_ok();
    if !found {
        skip(test, "a Vulkan driver (on Debian, mesa-vulkan-drivers and libvulkan1)");
    }
    found
}
