//! A process of `pirx serve`, `proxy` or `gate`, with ways to ask it, signal it and read its log.

use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::TcpStream,
    process::{Child, ChildStdout, Command, Stdio},
};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use serde_json::Value;
use tempfile::NamedTempFile;
use tokio::net::TcpSocket;

use super::{run, wait_until, waiting::PATIENCE};

/// A running server, which is killed when dropped.
pub struct Server {
    process: Child,
    output: BufReader<ChildStdout>,
    url: String,
    log: NamedTempFile,
    /// Holds the port once the process has ended.
    _reservation: Option<TcpSocket>,
}

impl Server {
    /// Starts `command`, and waits until it prints the URL at which it answers.
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let mut server = Self::spawn(command);
        server.await_listening();
        server
    }

    /// Starts `command`. The server has no URL until [`Self::await_listening`].
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut process =
            command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        Self { process, output, url: String::new(), log, _reservation: None }
    }

    /// Waits until the server prints the URL at which it answers.
    #[track_caller]
    pub fn await_listening(&mut self) {
        let line = self.next_line();
        match line.trim_end().strip_prefix("listening on ") {
            Some(url) => self.url = url.into(),
            None => panic!("the server printed {line:?} and logged:\n{}", self.log()),
        }
    }

    /// Waits for the next line of the server's standard output.
    pub fn next_line(&mut self) -> String {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line
    }

    /// The server's URL, such as `http://127.0.0.1:41234`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The server's URL without its scheme.
    pub fn address(&self) -> &str {
        self.url.split_once("//").unwrap().1
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Opens a connection and sends `bytes` on it.
    pub fn send(&self, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut socket = TcpStream::connect(self.address()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        // A server that refuses a request may close the connection before all of it is sent.
        socket.write_all(bytes.as_ref()).ok();
        socket
    }

    /// The whole reply to a plain `GET`, from its status line on.
    pub fn get(&self, path: &str) -> String {
        io::read_to_string(self.send(format!("GET {path} HTTP/1.0\r\n\r\n"))).unwrap()
    }

    /// The body of the reply to a plain `GET`.
    pub fn get_body(&self, path: &str) -> String {
        self.get(path).split_once("\r\n\r\n").unwrap().1.into()
    }

    /// What the server publishes about the table `t`.
    pub fn describe(&self) -> Value {
        serde_json::from_str(&self.get_body("/v1/databases/t")).unwrap()
    }

    /// The sum of the samples in `/metrics` whose lines start with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        let text = self.get("/metrics");
        let lines = text.lines().filter(|line| line.starts_with(prefix));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// The metrics from the listener of `--metrics-listen`, whose address the log gives.
    pub fn private_metrics(&self) -> String {
        let log = self.log();
        let address = log.lines().find_map(|line| line.split_once("metrics on http://")).unwrap().1;
        let mut socket = TcpStream::connect(address).unwrap();
        write!(socket, "GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        io::read_to_string(socket).unwrap()
    }

    /// The server's standard error so far.
    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Asserts that the server has logged no warning and no error.
    ///
    /// If a GPU fails, the CPU stands in and the answers are still right. Only the log tells.
    #[track_caller]
    pub fn assert_untroubled(&self) {
        let log = self.log();
        // On a machine without a card, `--backend gpu` always gives this one warning.
        for line in log.lines().filter(|line| !line.contains("Shaders in software")) {
            assert!(!line.contains("WARN") && !line.contains("ERROR"), "{log}");
        }
    }

    /// Waits until the log holds `text`.
    #[track_caller]
    pub fn await_log(&self, text: &str) {
        self.await_times(text, 1);
    }

    /// Sends SIGHUP, and waits until the log has `text` once more.
    #[track_caller]
    pub fn reload(&self, text: &str) {
        let before = self.log().matches(text).count();
        self.signal(Signal::HUP);
        self.await_times(text, before + 1);
    }

    /// Sends SIGHUP, and waits until the server has switched the table `t` to `version`.
    #[track_caller]
    pub fn switch_to(&self, version: &str) {
        self.reload(&format!("now serving database=\"t\" version=\"{version}\""));
    }

    #[track_caller]
    fn await_times(&self, text: &str, times: usize) {
        let has_come = wait_until(|| self.log().matches(text).count() >= times);
        assert!(has_come, "{text:?} never came in:\n{}", self.log());
    }

    /// The memory that the server holds now.
    pub fn resident_bytes(&self) -> u64 {
        let ps = run(Command::new("ps").args(["-o", "rss=", "-p", &self.id().to_string()]));
        let kibibytes: u64 = ps.text().trim().parse().unwrap();
        kibibytes * 1024
    }

    /// Sends `signal`. After SIGSTOP it waits until every thread has stopped, since one may still answer.
    pub fn signal(&self, signal: Signal) {
        let pid = Pid::from_child(&self.process);
        kill_process(pid, signal).unwrap();
        if signal == Signal::STOP {
            // A server that has ended instead is left for `Self::wait` to collect.
            let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            waitid(WaitId::Pid(pid), options).unwrap();
        }
    }

    /// Waits for the server to end, and returns its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        let status = self.process.wait().unwrap();
        self._reservation = self.reserve_port();
        status.code()
    }

    /// Ends the server at once, as a crash would.
    pub fn kill(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
        self._reservation = self.reserve_port();
    }

    /// A socket that keeps this server's port from going to another test, which asks for port 0.
    ///
    /// It does not listen. So connections are refused, and Linux lets in a server that names the port.
    fn reserve_port(&self) -> Option<TcpSocket> {
        if !cfg!(target_os = "linux") {
            return None;
        }
        let (_, address) = self.url.split_once("//")?;
        let socket = TcpSocket::new_v4().ok()?;
        socket.set_reuseaddr(true).ok()?;
        socket.bind(address.parse().ok()?).ok()?;
        Some(socket)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
