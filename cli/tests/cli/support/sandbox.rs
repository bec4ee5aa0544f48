//! A temporary folder, in which a test writes its files and runs `pirx`.

use std::{
    fs,
    path::PathBuf,
    process::{Command, Stdio},
};

use itertools::Itertools;
use pirx::table::Manifest;
use serde_json::Value;
use tempfile::TempDir;

use super::{Run, Server, run, server_flags};

/// The path of the built command.
pub const PIRX: &str = env!("CARGO_BIN_EXE_pirx");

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

    pub fn read_text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Removes a file, or a folder with all that it holds.
    pub fn remove(&self, name: &str) {
        let path = self.path(name);
        if path.is_dir() {
            fs::remove_dir_all(path).unwrap();
        } else {
            fs::remove_file(path).unwrap();
        }
    }

    /// The names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).sorted().collect()
    }

    /// Writes a self-signed certificate for 127.0.0.1 to `cert.pem`, and its key to `key.pem`.
    pub fn issue_certificate(&self) {
        self.issue_certificate_until(4000);
    }

    /// Like [`Self::issue_certificate`], for a certificate that expires as `year` begins.
    pub fn issue_certificate_until(&self, year: i32) {
        let mut parameters = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
        parameters.not_after = rcgen::date_time_ymd(year, 1, 1);
        let key = rcgen::KeyPair::generate().unwrap();
        self.write("cert.pem", parameters.self_signed(&key).unwrap().pem());
        self.write("key.pem", key.serialize_pem());
    }

    /// The manifest of the newest version in `db`, the folder that most tests build into.
    pub fn manifest(&self) -> Manifest {
        Manifest::from_json(self.read("db/manifest.json")).unwrap()
    }

    /// The folders of the shares of the build in `out`, in order.
    pub fn shares(&self, out: &str) -> Vec<String> {
        let shares = (0..).map(|number| format!("{out}/server-{number}"));
        shares.take_while(|share| self.path(share).exists()).collect()
    }

    /// `pirx LINE`, not yet started.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(PIRX);
        command.args(line.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Like [`Self::command`], but a shell first runs `setup`, which may set limits for `pirx` alone.
    pub fn command_after(&self, setup: &str, line: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", &format!(r#"{setup} && exec "$0" "$@""#), PIRX]);
        command.args(line.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Runs `pirx LINE` to its end.
    pub fn pirx(&self, line: &str) -> Run {
        run(&mut self.command(line))
    }

    /// Runs `pirx LINE` where no file can grow past `blocks` of 512 bytes.
    ///
    /// The limit's signal is ignored, so a write past it fails as it would on a full disk.
    pub fn pirx_with_room(&self, blocks: usize, line: &str) -> Run {
        run(&mut self.command_after(&format!("trap '' XFSZ && ulimit -f {blocks}"), line))
    }

    /// Runs `pirx plan --json LINE`, and returns the one object that it prints.
    #[track_caller]
    pub fn plan(&self, line: &str) -> Value {
        let printed = self.pirx(&format!("plan --json {line}")).succeeds().json();
        printed.into_iter().exactly_one().unwrap()
    }

    /// Writes a publisher's secret key to the file `name`, and returns its public key.
    pub fn keygen(&self, name: &str) -> String {
        self.pirx(&format!("keygen --out {name}")).succeeds().text().trim().to_owned()
    }

    /// Starts `pirx serve LINE` on a free port, and waits until it can answer.
    pub fn serve(&self, line: &str) -> Server {
        Server::start(&mut self.command(&format!("serve --listen 127.0.0.1:0 {line}")))
    }

    /// Starts `pirx gate LINE` on a free port, and waits until it can answer.
    pub fn gate(&self, line: &str) -> Server {
        Server::start(&mut self.command(&format!("gate --listen 127.0.0.1:0 {line}")))
    }

    /// Like [`Self::serve`], at the address of a server that has ended.
    pub fn serve_again(&self, ended: &Server, line: &str) -> Server {
        Server::start(&mut self.command(&format!("serve --listen {} {line}", ended.address())))
    }

    /// Serves each share of the build in `out` from a process of its own, on this backend.
    pub fn serve_all(&self, out: &str, backend: &str) -> Vec<Server> {
        let shares = self.shares(out);
        shares.iter().map(|share| self.serve(&format!("{share} --backend {backend}"))).collect()
    }

    /// Runs `pirx get LINE` against these servers.
    pub fn get(&self, servers: &[Server], line: &str) -> Run {
        self.pirx(&format!("get {line} {}", server_flags(servers)))
    }
}
