//! The driver, against sockets that behave as a faulty server might.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    thread,
    time::Duration,
};

use super::{Connector, Io, Request, block_on};

const PATIENCE: Duration = Duration::from_secs(20);

/// A request, and the listener that it is pinned to. Its name leads elsewhere.
fn pinned(body_bytes: usize) -> (Request, TcpListener) {
    let listener =
        TcpListener::bind("127.0.0.2:0").or_else(|_| TcpListener::bind("127.0.0.1:0")).unwrap();
    let peer = listener.local_addr().unwrap();
    let url = format!("http://pinned.localhost:{}", peer.port()).parse().unwrap();
    let body = (body_bytes > 0).then(|| ("a/b", vec![0; body_bytes].into()));
    (Request { url, peer: Some(peer), token: None, body, reply_bytes: 0 }, listener)
}

/// Reads the start of a request, and replies with these headers.
fn reply(mut socket: &TcpStream, headers: &str) {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(socket.read(&mut [0; 1000]).unwrap() > 0);
    let head = format!("HTTP/1.1 200 -\r\ncontent-length: 0\r\n{headers}\r\n");
    socket.write_all(head.as_bytes()).unwrap();
}

fn drive<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
    task: impl FnOnce(Io) -> F,
) -> T {
    block_on(Connector::default().driver(&[]).unwrap().run(task)).unwrap()
}

#[test]
fn requests_go_to_their_peer_on_one_connection_until_the_server_closes_it() {
    let (request, listener) = pinned(0);
    let server = thread::spawn(move || {
        for requests in [2, 1] {
            let (socket, _) = listener.accept().unwrap();
            (0..requests).for_each(|_| reply(&socket, ""));
        }
    });
    drive(|io| async move {
        for _ in 0..3 {
            assert!(io.send(request.clone()).await.is_ok_and(|reply| reply.peer == request.peer));
        }
    });
    server.join().unwrap();
}

#[test]
fn a_socket_is_closed_before_decoding_though_its_server_leaves_the_request_unread() {
    for (body_bytes, headers) in [(64 << 20, "connection: close\r\n"), (64 << 20, ""), (0, "")] {
        let (request, listener) = pinned(body_bytes);
        let (tell, closed) = mpsc::channel();
        thread::spawn(move || {
            let (socket, _) = listener.accept().unwrap();
            reply(&socket, headers);
            while socket.take_error().is_ok_and(|error| error.is_none()) {
                thread::sleep(Duration::from_millis(1));
            }
            tell.send(()).map_err(io::Error::other)
        });
        let is_closed = drive(|io| async move {
            assert!(io.send(request).await.is_ok());
            io.hang_up().await;
            // This stands for the decoding.
            closed.recv_timeout(PATIENCE).is_ok()
        });
        assert!(is_closed, "{body_bytes} bytes, {headers:?}");
    }
}
