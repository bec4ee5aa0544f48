//! A relay that keeps what a real client and a server say to each other, and when.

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

pub struct Wiretap {
    pub address: SocketAddr,
    is_finished: Arc<AtomicBool>,
    relays: JoinHandle<Vec<JoinHandle<io::Result<Call>>>>,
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
    /// The time of the request's first byte, and of the reply's last.
    pub began: Instant,
    pub ended: Instant,
}

/// A `POST`, and its reply.
pub struct Post {
    pub path: String,
    pub queries: Vec<u8>,
    pub answers: Vec<u8>,
}

impl Wiretap {
    /// Starts a relay on loopback, which passes each connection on to `server` until its record is taken.
    pub fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = listener.local_addr()?;
        let is_finished = Arc::new(AtomicBool::new(false));
        let ends = is_finished.clone();
        let relays = thread::spawn(move || {
            let clients = listener.incoming().take_while(|_| !ends.load(SeqCst));
            let start = |client: io::Result<_>| {
                thread::spawn(move || relay(&client?, &TcpStream::connect(server)?))
            };
            clients.map(start).collect()
        });
        Ok(Self { address, is_finished, relays })
    }

    /// Stops the relay, and returns what passed on each connection, in order, once its client has closed it.
    pub fn calls(self) -> Result<Vec<Call>> {
        self.is_finished.store(true, SeqCst);
        drop(TcpStream::connect(self.address)?);
        let relays = self.relays.join().expect("accepting does not panic").into_iter();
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

fn body(message: &[u8]) -> Result<Vec<u8>> {
    let head =
        message.windows(4).position(|four| four == b"\r\n\r\n").context("a message has no body")?;
    Ok(message[head + 4..].to_vec())
}

fn relay(client: &TcpStream, server: &TcpStream) -> io::Result<Call> {
    [client, server].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
    let turns = Mutex::new(Vec::<Turn>::new());
    let note = |is_request: bool, bytes: &[u8]| {
        let mut turns = turns.lock().expect("noting does not panic");
        let now = Instant::now();
        if turns.last().is_none_or(|turn| is_request && !turn.reply.is_empty()) {
            turns.push(Turn { request: Vec::new(), reply: Vec::new(), began: now, ended: now });
        }
        let turn = turns.last_mut().expect("there is one");
        if is_request { &mut turn.request } else { &mut turn.reply }.extend(bytes);
        turn.ended = now;
    };
    // A client closes by a reset, which is no error here.
    let pass = |mut from: &TcpStream, mut to: &TcpStream, is_request| {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(read @ 1..) = from.read(&mut buffer) {
            note(is_request, &buffer[..read]);
            if to.write_all(&buffer[..read]).is_err() {
                break;
            }
        }
        let closed = Instant::now();
        to.shutdown(Shutdown::Both).ok();
        closed
    };
    let closed = thread::scope(|scope| {
        scope.spawn(|| pass(server, client, false));
        pass(client, server, true)
    });
    Ok(Call { turns: turns.into_inner().expect("noting does not panic"), closed })
}
