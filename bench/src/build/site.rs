//! A web server for a publisher's folder, from which a follower's bytes are counted.

use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    thread,
};

use anyhow::Result;

/// Starts a static web server for `folder` on loopback, fit only for this process's own requests.
pub fn serve_folder(folder: PathBuf) -> Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = listener.local_addr()?;
    thread::spawn(move || -> io::Result<()> {
        for socket in listener.incoming() {
            serve_file(&folder, socket?)?;
        }
        Ok(())
    });
    Ok(address)
}

/// Answers one `GET` on `socket` with a file under `folder`.
fn serve_file(folder: &Path, mut socket: TcpStream) -> io::Result<()> {
    let lines = BufReader::new(&socket).lines().map_while(Result::ok);
    let head: String = lines.take_while(|line| !line.is_empty()).collect();
    let path = head.split(' ').nth(1).filter(|path| !path.contains("..")).unwrap_or_default();

    let file = fs::read(folder.join(path.trim_start_matches('/')));
    let status = if file.is_ok() { 200 } else { 404 };
    let body = file.unwrap_or_default();
    write!(socket, "HTTP/1.0 {status} -\r\ncontent-length: {}\r\n\r\n", body.len())?;
    socket.write_all(&body)
}
