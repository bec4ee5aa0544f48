//! A relay that keeps what a real client and a server say to each other.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::mpsc::{self, Receiver},
    thread,
};

use anyhow::{Context, Result};

pub struct Wiretap {
    pub address: SocketAddr,
    heard: Receiver<io::Result<[Vec<u8>; 2]>>,
}

/// A `POST`, and its reply.
pub struct Post {
    pub path: String,
    pub queries: Vec<u8>,
    pub answers: Vec<u8>,
}

impl Wiretap {
    /// Relays one connection at a time to `server`, until it is finished.
    pub fn start(server: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let (address, (sender, heard)) = (listener.local_addr()?, mpsc::channel());
        thread::spawn(move || {
            let relayed =
                listener.incoming().map(|client| relay(&client?, &TcpStream::connect(server)?));
            let is_more = |both: &io::Result<[Vec<u8>; 2]>| {
                !both.as_ref().is_ok_and(|[sent, _]| sent.is_empty())
            };
            relayed.take_while(is_more).try_for_each(|both| sender.send(both)).ok();
        });
        Ok(Self { address, heard })
    }

    /// What was sent and what was replied on each connection.
    fn finish(self) -> Result<Receiver<io::Result<[Vec<u8>; 2]>>> {
        // A connection that says nothing ends the relay.
        drop(TcpStream::connect(self.address)?);
        Ok(self.heard)
    }

    /// The length of all that passed.
    pub fn bytes(self) -> Result<u64> {
        self.finish()?.into_iter().map(|both| Ok(both?.concat().len() as u64)).sum()
    }

    /// Every `POST` that passed, in order.
    pub fn posts(self) -> Result<Vec<Post>> {
        let mut posts = Vec::new();
        for both in self.finish()? {
            let [request, reply] = both?;
            let Some(rest) = request.strip_prefix(b"POST ") else { continue };
            let path = String::from_utf8_lossy(
                rest.split(|&byte| byte == b' ').next().unwrap_or_default(),
            );
            posts.push(Post {
                path: path.into(),
                queries: body(&request)?,
                answers: body(&reply)?,
            });
        }
        Ok(posts)
    }
}

fn body(message: &[u8]) -> Result<Vec<u8>> {
    let head =
        message.windows(4).position(|four| four == b"\r\n\r\n").context("a message has no body")?;
    Ok(message[head + 4..].to_vec())
}

/// All that was sent, and all that was replied.
fn relay(client: &TcpStream, server: &TcpStream) -> io::Result<[Vec<u8>; 2]> {
    let pass = |mut from: &TcpStream, mut to: &TcpStream| -> io::Result<Vec<u8>> {
        let (mut all, mut buffer) = (Vec::new(), vec![0; 64 << 10]);
        while let read @ 1.. = from.read(&mut buffer)? {
            to.write_all(&buffer[..read])?;
            all.extend(&buffer[..read]);
        }
        to.shutdown(Shutdown::Write).ok();
        Ok(all)
    };
    thread::scope(|scope| {
        let replied = scope.spawn(|| pass(server, client));
        Ok([pass(client, server)?, replied.join().expect("relaying does not panic")?])
    })
}
