//! The parts that need no table. Whole lookups are tested in `cli/tests`.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc::{self, Receiver},
    thread,
    time::Duration,
};

use super::{Builder, Client, Config, Connector};
use crate::{
    ErrorKind, Hint, Result,
    testing::{assert_advises, assert_fails_as, find_source},
};

const PATIENCE: Duration = Duration::from_secs(20);

fn client(servers: &[&str]) -> Result<Client> {
    Client::builder(servers.iter().copied()).build()
}

#[test]
fn one_address_is_refused_twice_in_any_spelling() {
    for pair in [
        ["https://pir.example", "https://pir.example"],
        ["https://pir.example", "HTTPS://PIR.Example.:443/"],
        ["https://pir.example/a", "https://pir.example/b"],
        ["https://bücher.example", "https://xn--bcher-kva.example"],
        ["https://192.0.2.1", "https://[::ffff:192.0.2.1]"],
        ["http://127.0.0.1:9", "http://localhost:9"],
        ["http://127.1:9", "http://0x7f000001:09"],
        ["http://[::1]:9", "http://0.0.0.0:9"],
        ["http://127.0.0.1:9", "https://a.localhost:9"],
    ] {
        assert_fails_as(client(&pair), ErrorKind::Invalid, "given twice");
    }
    assert!(client(&["http://127.0.0.1:8", "http://127.0.0.1:9", "http://127.0.0.2:9"]).is_ok());
}

#[test]
fn plain_http_stays_on_this_machine_unless_allowed() {
    for url in ["http://pir.example", "http://192.0.2.1", "http://localhost.pir.example"] {
        assert_advises(client(&[url]), ErrorKind::Invalid, Hint::AllowHttp, "not encrypted");
        assert!(
            Client::builder([url]).network(Connector::default().allow_http(true)).build().is_ok()
        );
    }
    assert_fails_as(client(&["pir.example:8080"]), ErrorKind::Invalid, "not a server's address");
    assert_fails_as(client(&["ftp://pir.example"]), ErrorKind::Invalid, "not a server's address");
}

#[test]
fn no_message_repeats_a_credential() {
    let with_token = |token| Connector::default().token("http://localhost:9", token);
    let builder = |url| Client::builder([url]).network(with_token("hunter2").unwrap());
    for shown in [
        client(&["https://me:hunter2@pir.example"]).unwrap_err().to_string(),
        client(&["me:hunter2@pir.example"]).unwrap_err().to_string(),
        client(&["https://pir.example/?token=hunter2"]).unwrap_err().to_string(),
        with_token("hunter2\n").unwrap_err().to_string(),
        builder("http://localhost:8").build().unwrap_err().to_string(),
        format!("{:?}", builder("http://localhost:9")),
        format!("{:?}", builder("http://localhost:9").build().unwrap()),
    ] {
        assert!(!shown.contains("hunter2"), "{shown}");
    }
}

#[test]
fn a_config_is_read_however_it_was_saved_and_a_wrong_member_is_named() {
    let text = "\u{FEFF}{\"servers\": [\"https://é.example\"],\r\n \"collude\": 2, \"database\": null}\r\n";
    let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(
            Config::from_json(bytes).unwrap().to_json(),
            r#"{"servers":["https://é.example"],"collude":2}"#
        );
    }
    for (json, cause) in [
        ("", "it must be JSON such as"),
        (r#"["https://a.example"]"#, "it must be JSON such as"),
        ("{}", "missing field `servers`"),
        (r#"{"servers": "https://a.example"}"#, "servers: invalid type"),
        (r#"{"servers": [], "colude": 2}"#, "unknown field `colude`"),
        (r#"{"servers": [], "tolerate": -1}"#, "tolerate: invalid value"),
        (r#"{"servers": [], "publisher": "00"}"#, "publisher: that is no Ed25519"),
        (r#"{"servers": [], "publisher": ["00"]}"#, "publisher: that is no Ed25519"),
        (r#"{"servers": [], "publisher": []}"#, "publisher: the list has no key"),
        (r#"{"servers": []} {}"#, "trailing characters"),
    ] {
        assert_fails_as(Config::from_json(json), ErrorKind::Invalid, cause);
    }
}

#[test]
fn a_config_keeps_one_key_or_several_as_they_were_written_and_none_is_no_list() {
    // The public keys of RFC 8032's first two tests.
    let first = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
    let second = "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c";
    for publisher in [format!("{first:?}"), format!("[{first:?},{second:?}]")] {
        let json = format!(r#"{{"servers":[],"publisher":{publisher}}}"#);
        let config = Config::from_json(&json).unwrap();
        assert_eq!(config.publisher, Some(first.parse().unwrap()));
        assert_eq!(config.to_json(), json);
    }
    let none = Client::builder(["https://a.example"]).publishers([]).build();
    assert_advises(none, ErrorKind::Invalid, Hint::Publisher, "lists no key");
}

#[test]
fn a_config_that_is_no_json_has_the_error_of_serde_as_its_source() {
    let error = Config::from_json(r#"{"servers": [}"#).unwrap_err();
    assert!(find_source::<serde_json::Error>(&error).is_syntax());
}

/// A client of one server, which calls `reply` on each connection once a request has come. The
/// receiver gets a message whenever the client closes a connection.
fn served_by(reply: fn(&mut TcpStream)) -> (Builder, Receiver<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (tell, closed) = mpsc::channel();
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let tell = tell.clone();
            thread::spawn(move || {
                while socket.read(&mut [0; 4096]).is_ok_and(|bytes| bytes > 0) {
                    reply(&mut socket);
                }
                tell.send(()).map_err(io::Error::other)
            });
        }
    });
    (Client::builder([url]), closed)
}

fn list_nothing(socket: &mut TcpStream) {
    socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 16\r\n\r\n{\"databases\":[]}").unwrap();
}

#[test]
fn no_connection_outlives_a_blocking_lookup_on_any_thread() {
    let (builder, closed) = served_by(list_nothing);
    let client = builder.build_blocking().unwrap();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..3 {
                    assert_fails_as(client.get(["key"]), ErrorKind::Server, "holds no database");
                }
            });
        }
    });
    for _ in 0..4 * 3 {
        assert_eq!(closed.recv_timeout(PATIENCE), Ok(()));
    }
}

#[test]
fn a_blocking_lookup_that_times_out_closes_its_connection() {
    let (builder, closed) = served_by(|_| ());
    let network = Connector::default().timeout(Duration::from_secs(1));
    let client = builder.network(network).build_blocking().unwrap();
    assert_fails_as(client.get(["key"]), ErrorKind::Server, "gave no reply");
    assert_eq!(closed.recv_timeout(PATIENCE), Ok(()));
}

#[test]
fn a_blocking_client_may_be_dropped_in_an_async_task() {
    for keep_alive in [false, true] {
        let (builder, closed) = served_by(list_nothing);
        let client = builder.keep_alive(keep_alive).build_blocking().unwrap();
        assert_fails_as(client.get(["key"]), ErrorKind::Server, "holds no database");
        crate::transport::block_on(async move { drop(client) }).unwrap();
        assert_eq!(closed.recv_timeout(PATIENCE), Ok(()));
    }
}
