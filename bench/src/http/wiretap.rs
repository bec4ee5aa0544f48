//! A relay that keeps what a real client and a server say to each other, and when.
//!
//! It does not parse HTTP. It takes the client's first bytes after a reply to begin the next request.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread::{self, JoinHandle},
    time::Instant,
};

use anyhow::{Context, Result};

/// A running relay to one server, with a thread for each connection.
pub struct Wiretap {
    /// Where clients connect in place of the server.
    pub address: SocketAddr,
    is_finished: Arc<AtomicBool>,
    /// The thread that accepts connections. It returns the threads that it started for them.
    acceptor: JoinHandle<Vec<JoinHandle<io::Result<Call>>>>,
}

/// All that passed on one connection.
pub struct Call {
    pub turns: Vec<Turn>,
    /// When the client closed the connection.
    pub closed: Instant,
}

/// A request and its reply.
pub struct Turn {
    request: Vec<u8>,
    reply: Vec<u8>,
    /// When the request's first byte passed.
    pub began: Instant,
    /// When the reply's last byte passed.
    pub ended: Instant,
}

/// A `POST`, and its reply.
pub struct Post {
    pub path: String,
    pub queries: Vec<u8>,
    pub answers: Vec<u8>,
}

impl Wiretap {
    /// Starts a relay on loopback, which passes each connection on to `server` until it is stopped.
    pub fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = listener.local_addr()?;
        let is_finished = Arc::new(AtomicBool::new(false));
        let acceptor = thread::spawn({
            let is_finished = is_finished.clone();
            move || accept(&listener, server, &is_finished)
        });
        Ok(Self { address, is_finished, acceptor })
    }

    /// Stops the relay, and returns what passed on each connection, in order, once its client has closed it.
    pub fn calls(self) -> Result<Vec<Call>> {
        self.is_finished.store(true, SeqCst);
        // One more connection wakes the acceptor, which then sees the flag.
        drop(TcpStream::connect(self.address)?);
        let relays = self.acceptor.join().expect("accepting does not panic").into_iter();
        relays.map(|relay| Ok(relay.join().expect("relaying does not panic")?)).collect()
    }

    /// Stops the relay, and returns the bytes of all requests and replies.
    pub fn bytes(self) -> Result<u64> {
        let turns = self.calls()?.into_iter().flat_map(|call| call.turns);
        Ok(turns.map(|turn| (turn.request.len() + turn.reply.len()) as u64).sum())
    }

    /// Stops the relay, and returns every `POST` that passed, in order.
    pub fn posts(self) -> Result<Vec<Post>> {
        let mut posts = Vec::new();
        for Turn { request, reply, .. } in self.calls()?.into_iter().flat_map(|call| call.turns) {
            let Some(rest) = request.strip_prefix(b"POST ") else { continue };
            let path = rest.split(|&byte| byte == b' ').next().unwrap_or_default();
            let path = String::from_utf8_lossy(path).into();
            posts.push(Post { path, queries: body(&request)?, answers: body(&reply)? });
        }
        Ok(posts)
    }
}

/// What follows the headers of an HTTP `message`.
fn body(message: &[u8]) -> Result<Vec<u8>> {
    let head =
        message.windows(4).position(|four| four == b"\r\n\r\n").context("a message has no body")?;
    Ok(message[head + 4..].to_vec())
}

/// Starts a thread that relays each connection to `server`, until `is_finished` is set.
fn accept(
    listener: &TcpListener,
    server: SocketAddr,
    is_finished: &AtomicBool,
) -> Vec<JoinHandle<io::Result<Call>>> {
    let mut relays = Vec::new();
    for client in listener.incoming() {
        if is_finished.load(SeqCst) {
            break;
        }
        relays.push(thread::spawn(move || relay(&client?, &TcpStream::connect(server)?)));
    }
    relays
}

/// Relays one connection in both directions, until it closes.
fn relay(client: &TcpStream, server: &TcpStream) -> io::Result<Call> {
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let turns = Mutex::new(Vec::new());
    let closed = thread::scope(|scope| {
        scope.spawn(|| pass(server, client, Speaker::Server, &turns));
        pass(client, server, Speaker::Client, &turns)
    });
    Ok(Call { turns: turns.into_inner().expect("noting does not panic"), closed })
}

#[derive(Clone, Copy, PartialEq)]
enum Speaker {
    Client,
    Server,
}

/// Passes on all that `speaker` says, and notes it in `turns`. Returns when the speaker stopped.
fn pass(
    mut from: &TcpStream,
    mut to: &TcpStream,
    speaker: Speaker,
    turns: &Mutex<Vec<Turn>>,
) -> Instant {
    let mut buffer = vec![0; 64 << 10];
    // A client closes by a reset, so an error counts as the end.
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let bytes = &buffer[..length];
        note(&mut turns.lock().expect("noting does not panic"), speaker, bytes);
        if to.write_all(bytes).is_err() {
            break;
        }
    }
    let closed = Instant::now();
    to.shutdown(Shutdown::Both).ok();
    closed
}

/// Adds `bytes` to the last turn, or to a new one if they are the client's first after a reply.
fn note(turns: &mut Vec<Turn>, speaker: Speaker, bytes: &[u8]) {
    let now = Instant::now();
    if turns.last().is_none_or(|turn| speaker == Speaker::Client && !turn.reply.is_empty()) {
        turns.push(Turn { request: Vec::new(), reply: Vec::new(), began: now, ended: now });
    }

    let turn = turns.last_mut().expect("there is one");
    match speaker {
        Speaker::Client => turn.request.extend(bytes),
        Speaker::Server => turn.reply.extend(bytes),
    }
    turn.ended = now;
}
