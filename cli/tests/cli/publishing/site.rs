//! A static web server for a folder, which has ranges, records each request and may spoil its replies.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    mem,
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use itertools::Itertools;

use crate::support::wait_until;

pub const NOT_FOUND: &[u8] = b"HTTP/1.0 404 -\r\n\r\n";
/// A reply that ends with this goes on for ever, a byte at a time.
pub const TRICKLE: &[u8] = b"trickle";
/// A reply that ends with this goes on for ever, as fast as the client reads.
pub const FLOOD: &[u8] = b"endless";

/// Changes a reply. It is given the path that was asked for, and the reply from its status line on.
pub type Spoil = fn(&str, &mut Vec<u8>);

pub const UNAVAILABLE: Spoil = |_, reply| *reply = b"HTTP/1.0 503 -\r\n\r\n".into();

/// A request that the site has had.
#[derive(Debug)]
pub struct Visit {
    pub path: String,
    /// The lines of its head, in lower case.
    head: Vec<String>,
    /// A moment after the request had come, and before any of its reply was sent.
    pub time: Instant,
}

impl Visit {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The byte from which the file was asked for.
    pub fn start(&self) -> usize {
        let Some(range) = self.header("range") else { return 0 };
        range.strip_prefix("bytes=").unwrap().strip_suffix('-').unwrap().parse().unwrap()
    }
}

type AnySpoil = Box<dyn FnMut(&str, &mut Vec<u8>) + Send>;

/// What a test and its site's thread share.
#[derive(Default)]
struct SiteState {
    spoil: Option<AnySpoil>,
    ignores_ranges: bool,
    visits: Vec<Visit>,
}

/// A web server on loopback, which takes one request at a time.
pub struct MockSite {
    pub url: String,
    state: Arc<Mutex<SiteState>>,
}

impl MockSite {
    pub fn start(folder: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let site = Self { url, state: Arc::default() };
        let state = site.state.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                answer(socket, &folder, &state);
            }
        });
        site
    }

    /// From now on, `spoil` changes each reply.
    pub fn spoil(&self, spoil: impl FnMut(&str, &mut Vec<u8>) + Send + 'static) {
        self.state.lock().unwrap().spoil = Some(Box::new(spoil));
    }

    pub fn be_honest(&self) {
        self.state.lock().unwrap().spoil = None;
    }

    /// From now on, each reply has the whole file.
    pub fn ignore_ranges(&self) {
        self.state.lock().unwrap().ignores_ranges = true;
    }

    /// Returns the requests that have come, and forgets them.
    pub fn take_visits(&self) -> Vec<Visit> {
        mem::take(&mut self.state.lock().unwrap().visits)
    }

    /// Waits for `count` more requests, and returns all that have come since this call began.
    #[track_caller]
    pub fn next_visits(&self, count: usize) -> Vec<Visit> {
        self.state.lock().unwrap().visits.clear();
        let have_come = wait_until(|| self.state.lock().unwrap().visits.len() >= count);
        let visits = self.take_visits();
        assert!(have_come, "only these requests came: {visits:?}");
        visits
    }
}

fn answer(socket: TcpStream, folder: &Path, state: &Mutex<SiteState>) {
    let Some(visit) = read_request(&socket) else { return };
    let mut state = state.lock().unwrap();
    let start = if state.ignores_ranges { 0 } else { visit.start() };
    let mut reply = match fs::read(folder.join(visit.path.trim_start_matches('/'))) {
        Ok(file) => reply_with(&file, start),
        Err(_) => NOT_FOUND.into(),
    };
    if let Some(spoil) = &mut state.spoil {
        spoil(&visit.path, &mut reply);
    }
    state.visits.push(visit);
    drop(state);

    send(socket, &reply);
}

/// Reads the whole head of a request.
fn read_request(socket: &TcpStream) -> Option<Visit> {
    let lines = BufReader::new(socket).lines().map_while(Result::ok);
    let head = lines.take_while(|line| !line.is_empty()).collect_vec();
    let path = head.first()?.split(' ').nth(1)?.into();
    let head = head.iter().map(|line| line.to_lowercase()).collect();
    Some(Visit { path, head, time: Instant::now() })
}

/// The reply that has `file` from the byte `start` on.
fn reply_with(file: &[u8], start: usize) -> Vec<u8> {
    let length = file.len();
    let head = match start {
        0 => "HTTP/1.0 200 -\r\n\r\n".into(),
        _ => format!(
            "HTTP/1.0 206 -\r\ncontent-range: bytes {start}-{}/{length}\r\n\r\n",
            length - 1
        ),
    };
    [head.as_bytes(), &file[start..]].concat()
}

/// Makes `reply` state the length of its body, and then break off after `bytes` of it.
pub fn break_off(reply: &mut Vec<u8>, bytes: usize) {
    let end_of_head = reply.windows(4).position(|four| four == b"\r\n\r\n").unwrap();
    let (head, body) = reply.split_at(end_of_head);
    let body = &body[4..];
    let length = format!("\r\ncontent-length: {}\r\n\r\n", body.len());
    *reply = [head, length.as_bytes(), &body[..bytes.min(body.len())]].concat();
}

/// Sends `reply`, and after [`TRICKLE`] or [`FLOOD`] goes on until the client hangs up.
fn send(mut socket: TcpStream, reply: &[u8]) {
    socket.write_all(reply).ok();
    if reply.ends_with(TRICKLE) {
        while socket.write_all(b" ").is_ok() {
            thread::sleep(Duration::from_millis(20));
        }
    } else if reply.ends_with(FLOOD) {
        while socket.write_all(&[0; 1 << 16]).is_ok() {}
    }
}
