//! A `pirx serve` or `pirx proxy` process.

use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::TcpStream,
    process::{Child, ChildStdout, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

/// A running server, which is killed when dropped.
pub struct Server {
    process: Child,
    output: BufReader<ChildStdout>,
    url: String,
    log: NamedTempFile,
}

impl Server {
    /// Starts a `pirx serve` command, and waits until it says that it can answer.
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut process =
            command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        let mut server = Self { process, output, url: String::new(), log };
        let line = server.next_line();
        match line.trim_end().strip_prefix("listening on ") {
            Some(url) => server.url = url.into(),
            None => panic!("the server printed {line:?} and logged:\n{}", server.log()),
        }
        server
    }

    /// What it prints next.
    pub fn next_line(&mut self) -> String {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line
    }

    /// Such as `http://127.0.0.1:41234`.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn address(&self) -> &str {
        self.url.split_once("//").unwrap().1
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Opens a connection and sends `bytes` on it.
    pub fn send(&self, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut socket = TcpStream::connect(self.address()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        socket.write_all(bytes.as_ref()).ok();
        socket
    }

    /// The sum of the samples whose lines start with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        let text = self.get("/metrics");
        let lines = text.lines().filter(|line| line.starts_with(prefix));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Sends SIGHUP, and waits until the log has `text` once more.
    #[track_caller]
    pub fn reload(&self, text: &str) {
        let before = self.log().matches(text).count();
        self.signal(Signal::HUP);
        self.await_times(text, before + 1);
    }

    /// The whole reply to a plain `GET`.
    pub fn get(&self, path: &str) -> String {
        io::read_to_string(self.send(format!("GET {path} HTTP/1.0\r\n\r\n"))).unwrap()
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Its log, less the warning that `--backend gpu` always gives on a machine without a card.
    pub fn log_but_for_software(&self) -> String {
        let log = self.log();
        log.split_inclusive('\n').filter(|line| !line.contains("Shaders in software")).collect()
    }

    /// Waits until the log holds `text`.
    #[track_caller]
    pub fn await_log(&self, text: &str) {
        self.await_times(text, 1);
    }

    #[track_caller]
    fn await_times(&self, text: &str, times: usize) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while self.log().matches(text).count() < times {
            assert!(Instant::now() < deadline, "{text:?} never came in:\n{}", self.log());
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// The memory that it holds now.
    pub fn resident_bytes(&self) -> u64 {
        let ps =
            Command::new("ps").args(["-o", "rss=", "-p", &self.process.id().to_string()]).output();
        String::from_utf8(ps.unwrap().stdout).unwrap().trim().parse::<u64>().unwrap() << 10
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Waits for it to end, and returns its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        self.process.wait().unwrap().code()
    }

    /// Ends it at once, as a crash would.
    pub fn kill(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
