//! A static web server for a folder, which records each request and may spoil its replies.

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

/// A request that the site has had.
#[derive(Debug)]
pub struct Visit {
    pub path: String,
    /// A moment after the request had come, and before any of its reply was sent.
    pub time: Instant,
}

/// What a test and its site's thread share.
#[derive(Default)]
struct SiteState {
    spoil: Option<Spoil>,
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
    pub fn spoil(&self, spoil: Spoil) {
        self.state.lock().unwrap().spoil = Some(spoil);
    }

    pub fn be_honest(&self) {
        self.state.lock().unwrap().spoil = None;
    }

    /// Waits for `count` more requests, and returns all that have come since this call began.
    #[track_caller]
    pub fn next_visits(&self, count: usize) -> Vec<Visit> {
        self.state.lock().unwrap().visits.clear();
        let have_come = wait_until(|| self.state.lock().unwrap().visits.len() >= count);
        let visits = mem::take(&mut self.state.lock().unwrap().visits);
        assert!(have_come, "only these requests came: {visits:?}");
        visits
    }
}

fn answer(socket: TcpStream, folder: &Path, state: &Mutex<SiteState>) {
    let Some(path) = requested_path(&socket) else { return };
    let mut reply = match fs::read(folder.join(path.trim_start_matches('/'))) {
        Ok(file) => [b"HTTP/1.0 200 -\r\n\r\n", &file[..]].concat(),
        Err(_) => NOT_FOUND.into(),
    };

    let mut state = state.lock().unwrap();
    if let Some(spoil) = state.spoil {
        spoil(&path, &mut reply);
    }
    state.visits.push(Visit { path, time: Instant::now() });
    drop(state);

    send(socket, &reply);
}

/// Reads the whole head of a request, and returns the path in its first line.
fn requested_path(socket: &TcpStream) -> Option<String> {
    let lines = BufReader::new(socket).lines().map_while(Result::ok);
    let head = lines.take_while(|line| !line.is_empty()).collect_vec();
    head.first()?.split(' ').nth(1).map(String::from)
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
