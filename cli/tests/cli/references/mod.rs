//! Generated lists, each read by pirx and by the program that it is written for. Their answers must agree.

mod rbldnsd;
mod resolvers;

use std::{
    net::{SocketAddr, UdpSocket},
    process::{Child, Command, Stdio},
    time::Duration,
};

use hickory_proto::{
    op::{Message, Query},
    rr::{Name, RecordType},
};
use itertools::Itertools;
use rand::{SeedableRng, rngs::SmallRng, seq::IndexedRandom};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::{Sandbox, is_sweep, wait_until};

/// A source of randomness for each list that a test generates.
fn seeds() -> impl Iterator<Item = SmallRng> {
    (0..if is_sweep() { 20 } else { 1 }).map(SmallRng::seed_from_u64)
}

fn pick<'a>(rng: &mut SmallRng, choices: &[&'a str]) -> &'a str {
    choices.choose(rng).unwrap()
}

/// Small trees of names, in which random rules often lie within one another.
fn names(trees: usize) -> Vec<String> {
    let below = ["", "a.", "b.", "a.a.", "b.a.", "a.b.", "a.a.a."];
    (0..trees).flat_map(|tree| below.map(|labels| format!("{labels}n{tree}.example"))).collect()
}

/// The records of each of `keys`, in the table that was built into `out`.
fn look_up(sandbox: &Sandbox, out: &str, keys: &[String]) -> Vec<Vec<Value>> {
    let servers = sandbox.serve_all(out, "cpu");
    let found = sandbox.get(&servers, &format!("--json {}", keys.join(" "))).exits(1).json();
    assert_eq!(found.len(), keys.len());
    found.iter().map(|entry| entry["records"].as_array().unwrap().clone()).collect_vec()
}

/// A DNS server on loopback, which may have no TCP. It is ended when dropped.
struct DnsServer {
    process: Child,
    socket: UdpSocket,
}

impl DnsServer {
    /// Starts `command`, and waits until it answers at `address`.
    fn start(command: &mut Command, address: SocketAddr) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let mut server = Self { process: command.spawn().unwrap(), socket };
        let is_answering = wait_until(|| {
            assert!(server.process.try_wait().unwrap().is_none(), "{command:?} has ended");
            server.try_ask("ready.example", RecordType::A).is_some()
        });
        assert!(is_answering, "{command:?} never answered");
        server
    }

    /// The data of the records that answer for `name`, sorted and without repeats.
    fn ask(&self, name: &str, kind: RecordType) -> Vec<String> {
        let reply = self.try_ask(name, kind).unwrap_or_else(|| panic!("no reply for {name}"));
        reply.answers.iter().map(|record| record.data.to_string()).sorted().dedup().collect()
    }

    fn try_ask(&self, name: &str, kind: RecordType) -> Option<Message> {
        let mut request = Message::query();
        request.metadata.recursion_desired = true;
        request.add_query(Query::query(Name::from_ascii(name).unwrap(), kind));
        self.socket.send(&request.to_vec().unwrap()).ok()?;
        let mut reply = [0; 4096];
        let length = self.socket.recv(&mut reply).ok()?;
        Some(Message::from_vec(&reply[..length]).unwrap())
    }
}

impl Drop for DnsServer {
    fn drop(&mut self) {
        // NSD must be left time to end its own children.
        kill_process(Pid::from_child(&self.process), Signal::TERM).ok();
        self.process.wait().ok();
    }
}
