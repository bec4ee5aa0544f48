//! A request that a server has let in, and whose body the test holds back until it chooses.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use super::Server;

/// A request for answers from the table `t`, to which the server has said `100 Continue`.
pub struct Admitted {
    socket: TcpStream,
    body: Vec<u8>,
}

impl Admitted {
    /// The body is this text again and again, so that a test can search a log for it.
    pub const FILLING: &str = "QUERY";

    #[track_caller]
    pub fn to(server: &Server) -> Self {
        let rows = server.describe()["rows"].as_u64().unwrap() as usize;
        let body = Self::FILLING.repeat(rows).into_bytes();
        let mut socket = server.send(format!(
            "POST /v1/databases/t/answers HTTP/1.1\r\n\
             connection: close\r\n\
             content-length: {}\r\n\
             expect: 100-continue\r\n\r\n",
            body.len()
        ));

        let mut go_on = [0; 25];
        socket.read_exact(&mut go_on).unwrap();
        assert_eq!(&go_on, b"HTTP/1.1 100 Continue\r\n\r\n");
        Self { socket, body }
    }

    /// Sends the body, and asserts that the server answers it.
    #[track_caller]
    pub fn assert_answered(mut self) {
        self.socket.write_all(&self.body).unwrap();
        let mut reply = Vec::new();
        self.socket.read_to_end(&mut reply).unwrap();
        assert!(reply.starts_with(b"HTTP/1.1 200"), "{}", String::from_utf8_lossy(&reply));
    }
}
