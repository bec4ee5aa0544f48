//! A resolver on loopback, whose replies a test writes byte by byte.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpListener, UdpSocket},
    sync::Arc,
    thread,
};

use hickory_proto::{op::Message, rr::RecordType};

const HEADER_BYTES: usize = 12;

/// A question, as the resolver got it.
pub struct Asked {
    /// In lower case, and without a final dot.
    pub name: String,
    pub kind: RecordType,
    pub is_over_tcp: bool,
    /// The request's header and question.
    head: Vec<u8>,
}

/// The type and the data of a record, whose owner is the name that was asked.
pub type RawRecord = (RecordType, Vec<u8>);

/// The A record that says where every ordinary name is.
pub fn ordinary() -> RawRecord {
    (RecordType::A, vec![192, 0, 2, 1])
}

pub fn alias(target: &str) -> RawRecord {
    let labels = target.split('.').chain([""]);
    let data = labels.flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()));
    (RecordType::CNAME, data.collect())
}

impl Asked {
    fn read(request: &[u8], is_over_tcp: bool) -> Self {
        let query = Message::from_vec(request).unwrap().queries.remove(0);
        let name = query.name.to_ascii().to_lowercase();
        // Each dot stands for a length. A zero, the type and the class follow.
        let head = request[..HEADER_BYTES + name.len() + 5].to_vec();
        Self { name: name.trim_end_matches('.').into(), kind: query.query_type, is_over_tcp, head }
    }

    /// A reply with these answers, each of which may be kept for a day.
    pub fn answer(&self, records: &[RawRecord]) -> Vec<u8> {
        let mut reply = self.head.clone();
        reply[2..HEADER_BYTES].copy_from_slice(&[
            0x81,
            0x80,
            0,
            1,
            0,
            records.len() as u8,
            0,
            0,
            0,
            0,
        ]);
        for (kind, data) in records {
            reply.extend([0xC0, HEADER_BYTES as u8]);
            reply.extend(u16::from(*kind).to_be_bytes());
            reply.extend([0, 1]);
            reply.extend(86_400u32.to_be_bytes());
            reply.extend((data.len() as u16).to_be_bytes());
            reply.extend(data);
        }
        reply
    }

    /// A reply that is only a header, with this response `code`.
    pub fn refuse(&self, code: u8) -> Vec<u8> {
        [&self.head[..2], &[0x81, code], &[0; 8]].concat()
    }
}

/// Starts a resolver that sends what `script` returns, if anything. It lasts as long as the process.
pub fn start_upstream(
    script: impl Fn(&Asked) -> Option<Vec<u8>> + Send + Sync + 'static,
) -> SocketAddr {
    let (udp, tcp) = loop {
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        if let Ok(tcp) = TcpListener::bind(udp.local_addr().unwrap()) {
            break (udp, tcp);
        }
    };
    let address = udp.local_addr().unwrap();
    let script = Arc::new(script);

    let for_datagrams = script.clone();
    thread::spawn(move || {
        let mut request = [0; 4096];
        while let Ok((length, client)) = udp.recv_from(&mut request) {
            if let Some(reply) = for_datagrams(&Asked::read(&request[..length], false)) {
                udp.send_to(&reply, client).ok();
            }
        }
    });
    thread::spawn(move || {
        for mut stream in tcp.incoming().flatten() {
            let mut length = [0; 2];
            stream.read_exact(&mut length).unwrap();
            let mut request = vec![0; u16::from_be_bytes(length).into()];
            stream.read_exact(&mut request).unwrap();
            if let Some(reply) = script(&Asked::read(&request, true)) {
                stream.write_all(&[&(reply.len() as u16).to_be_bytes(), &reply[..]].concat()).ok();
            }
        }
    });
    address
}

/// A resolver that has every name at 192.0.2.1.
pub fn start_ordinary_upstream() -> SocketAddr {
    start_upstream(|asked| Some(asked.answer(&[ordinary()])))
}
