//! The driver, against sockets that behave as a faulty server might.

use std::{
    fs,
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    thread,
    time::Duration,
};

use rustls::{
    CertificateError, RootCertStore,
    client::verify_server_cert_signed_by_trust_anchor,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};

use super::{Connector, Io, Request, TlsMistake, block_on, connection::handshake_mistake};
use crate::{
    Error, ErrorKind, Hint, Result,
    client::Config,
    testing::{assert_advises, assert_fails_as, find_source},
};

const PATIENCE: Duration = Duration::from_secs(20);

/// The certificate of an authority that has signed nothing else.
const AUTHORITY: &[u8] = b"-----BEGIN CERTIFICATE-----
MIIBdTCCARugAwIBAgIUPKewZtcynshrNZ9sII5JmUQI/7kwCgYIKoZIzj0EAwIw
DzENMAsGA1UEAwwEcGlyeDAgFw0yNjEyMjUxMDMyMTJaGA8yMTI2MTIwMTEwMzIx
MlowDzENMAsGA1UEAwwEcGlyeDBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABEna
SU1Wh1qDA1kOvVd0VzmcVmYDnSre/iheAP4FoL2LPj9atcRBLPSuyyzLPdDlfSrD
iBi6yLqSEDIaCVXdup2jUzBRMB0GA1UdDgQWBBSiZ537oqRtfDaUKuJaGxziJa4G
NDAfBgNVHSMEGDAWgBSiZ537oqRtfDaUKuJaGxziJa4GNDAPBgNVHRMBAf8EBTAD
AQH/MAoGCCqGSM49BAMCA0gAMEUCIFertP4U35DyesynSsUqBXfDfTU3UWYGxAJs
Faib+Kr8AiEA05zqvuIIZm8IPA8CSz+agWCEA/XCRJI1aUvD3YnTYbg=
-----END CERTIFICATE-----
";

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
            for _ in 0..requests {
                reply(&socket, "");
            }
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
fn a_connection_that_is_opened_ahead_carries_its_request_or_is_closed_before_decoding() {
    let (used, used_listener) = pinned(0);
    let (unused, unused_listener) = pinned(0);
    let (tell, accepted) = mpsc::channel();
    let server = thread::spawn(move || {
        let (socket, _) = used_listener.accept().unwrap();
        tell.send(unused_listener.accept().unwrap().0).unwrap();
        reply(&socket, "");
    });
    let read = drive(|io| async move {
        io.connect(used.clone());
        io.connect(unused);
        io.catch_up().await;
        // Both are accepted before any request is made.
        let mut idle = accepted.recv_timeout(PATIENCE).unwrap();
        assert!(io.send(used).await.is_ok());
        io.hang_up().await;
        idle.set_read_timeout(Some(PATIENCE)).unwrap();
        idle.read(&mut [0]).map_err(|cause| cause.kind())
    });
    assert!(matches!(read, Ok(0) | Err(io::ErrorKind::ConnectionReset)), "{read:?}");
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

/// The address, with this `scheme`, of a server that sends `bytes` in reply to anything. It takes one
/// connection, so a second try would end in another error.
fn serve_once(scheme: &str, bytes: &'static [u8]) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        assert!(socket.read(&mut [0; 1000]).unwrap() > 0);
        socket.write_all(bytes).unwrap();
        io::copy(&mut socket, &mut io::sink()).ok();
    });
    url
}

/// Asks for the databases of a server that [`serve_once`] starts.
fn ask(scheme: &str, bytes: &'static [u8]) -> Result<()> {
    let url = serve_once(scheme, bytes);
    let network = Connector::default().ca(AUTHORITY).unwrap();
    let servers = network.access.servers(&[url]).unwrap();
    let driver = network.driver(&servers).unwrap();
    let asked = driver.run(|io| async move { servers[0].databases(&io).await.map(drop) });
    block_on(asked).unwrap().map_err(Error::from)
}

#[test]
fn an_address_with_the_wrong_scheme_is_told_by_the_reply() {
    let plain = ask("https", b"HTTP/1.1 400 Bad Request\r\n\r\n");
    assert!(matches!(find_source(plain.as_ref().unwrap_err()), rustls::Error::InvalidMessage(_)));
    assert_fails_as(plain, ErrorKind::Server, "it may not speak TLS, so try http://");

    let alert = ask("http", b"\x15\x03\x03\x00\x02\x02\x32");
    assert_fails_as(alert, ErrorKind::Server, "it may speak TLS, so try https://");
}

#[test]
fn a_handshake_installs_no_provider_for_the_process() {
    let plain = ask("https", b"HTTP/1.1 400 Bad Request\r\n\r\n");
    assert_fails_as(plain, ErrorKind::Server, "it may not speak TLS");
    assert!(CryptoProvider::get_default().is_none());
}

#[test]
fn a_file_of_authorities_is_read_when_the_client_is_built_and_not_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ca.pem");
    let servers = vec![serve_once("https", b"HTTP/1.1 400 Bad Request\r\n\r\n")];
    let builder = Config { servers, ca: Some(path.clone()), ..Config::default() }.builder();

    let missing = builder.clone().build();
    assert_fails_as(missing, ErrorKind::Io, "cannot read the certificate authority");
    fs::write(&path, "text").unwrap();
    assert_fails_as(builder.clone().build(), ErrorKind::Invalid, "ca.pem: it holds no certificate");

    fs::write(&path, AUTHORITY).unwrap();
    let client = builder.build_blocking().unwrap();
    fs::remove_file(&path).unwrap();
    assert_fails_as(client.get(["key"]), ErrorKind::Server, "it may not speak TLS");
}

#[test]
fn a_server_that_wants_a_token_gives_that_hint() {
    let refused = ask("http", b"HTTP/1.1 401 -\r\ncontent-length: 0\r\n\r\n");
    assert_advises(refused, ErrorKind::Server, Hint::Token, "replied 401");
}

#[test]
fn a_refused_certificate_is_told_by_the_type_of_its_error() {
    let authority = CertificateDer::from_pem_slice(AUTHORITY).unwrap();
    let parsed = ParsedCertificate::try_from(&authority).unwrap();
    let in_2033 = UnixTime::since_unix_epoch(Duration::from_secs(2_000_000_000));
    let roots = RootCertStore::empty();
    let as_server = verify_server_cert_signed_by_trust_anchor(&parsed, &roots, &[], in_2033, &[]);

    for (error, mistake) in [
        (as_server.unwrap_err(), Some(TlsMistake::AuthorityAsServer)),
        (CertificateError::UnknownIssuer.into(), Some(TlsMistake::UnknownAuthority)),
        (CertificateError::Expired.into(), Some(TlsMistake::BadCertificate)),
        (rustls::Error::DecryptError, None),
    ] {
        assert_eq!(handshake_mistake(&error), mistake, "{error}");
    }
}
