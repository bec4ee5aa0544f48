//! Asks a hidden table's gate for what finds and opens each key's entry.
//!
//! The gate sees only blinded elements, so it learns the number of keys and nothing else of them. A wrong
//! evaluation would lead to another block and make a key seem absent. So the proofs for the whole list are
//! verified before any query is drawn, and a fault fails every key alike.
//!
//! Nothing is kept from one lookup to the next, so no request shows whether a key was asked before.

use std::sync::Arc;

use super::{Session, roster::Roster, strategy::Strategy};
use crate::{
    error::{Error, Hint, Result, error},
    hiding::{
        entry::{self, EntryKey},
        prf::{Blinding, GateKey, MAX_KEYS},
    },
    table::{Key, Manifest},
    transport::{Fault, Io, Server},
};

/// One lookup's dealings with the gate, over all its attempts.
#[derive(Default)]
pub(super) struct Gate {
    last: Option<Evaluated>,
    /// Whether the gate has said that it lacks a secret.
    pub lacks_secret: bool,
    pub bytes_up: u64,
    pub bytes_down: u64,
}

/// What the gate has given, which serves any version with the same inputs and secret.
struct Evaluated {
    secret: GateKey,
    inputs: Vec<Vec<u8>>,
    entry_keys: Arc<[EntryKey]>,
}

impl Gate {
    /// The entry key of each of `keys`, or `None` if the table of `manifest` is not hidden.
    pub async fn entry_keys(
        &mut self,
        io: &Io,
        session: &Session,
        manifest: &Manifest,
        keys: &[Key],
    ) -> Result<Option<Arc<[EntryKey]>>> {
        let Some(hidden) = &manifest.body().hidden else { return Ok(None) };
        let server = server_of(session, manifest)?;
        let input = |key| entry::input(manifest.name(), manifest.keying().text(key).as_bytes());
        let inputs: Vec<_> = keys.iter().map(input).collect();

        // A lookup that begins again is not charged again.
        let is_same = |last: &&Evaluated| last.secret == hidden.key && last.inputs == inputs;
        if let Some(last) = self.last.as_ref().filter(is_same) {
            return Ok(Some(last.entry_keys.clone()));
        }

        let mut entry_keys = Vec::new();
        for inputs in inputs.chunks(MAX_KEYS) {
            entry_keys.extend(self.ask(io, server, &hidden.key, inputs).await?);
        }
        let evaluated = Evaluated { secret: hidden.key, inputs, entry_keys: entry_keys.into() };
        Ok(Some(self.last.insert(evaluated).entry_keys.clone()))
    }

    /// Has `server` evaluate `inputs` under `secret` in one request, and verifies its proof.
    async fn ask(
        &mut self,
        io: &Io,
        server: &Server,
        secret: &GateKey,
        inputs: &[Vec<u8>],
    ) -> Result<Vec<EntryKey>> {
        let blinding = Blinding::new(inputs.to_vec())?;
        // Read the clock again, so that the time spent blinding does not count against the gate.
        io.catch_up().await;
        let reply = server.evaluate(io, secret, &blinding).await;
        self.lacks_secret = reply.as_ref().is_err_and(Fault::is_not_found);
        let reply = reply.map_err(|fault| Error::from(fault).context("the gate failed"))?;

        self.bytes_up += blinding.body().len() as u64;
        self.bytes_down += reply.len() as u64;
        let outputs = blinding.finish(secret, &reply).map_err(|cause| {
            cause.context(format_args!("the reply of the gate {} is wrong", server.address()))
        })?;
        Ok(outputs.iter().map(EntryKey::new).collect())
    }
}

/// Has a lookup that is about to run discovery connect to its gate meanwhile. A client that keeps its
/// connections has no need to.
pub(super) fn connect_to_gate(io: &Io, session: &Session) {
    if let Some(gate) = session.gate.as_ref().filter(|_| !session.choices.keep_alive) {
        gate.connect(io, None);
    }
}

/// Has a lookup that has skipped discovery connect to the servers of `strategy` while it asks the gate.
pub(super) fn connect_to_servers(io: &Io, session: &Session, roster: &Roster, strategy: &Strategy) {
    if !strategy.manifest.is_hidden() || session.choices.keep_alive {
        return;
    }
    for claimant in roster.claimants.iter().filter(|own| strategy.asked.contains(&own.share)) {
        claimant.server.connect(io, claimant.peer);
    }
}

/// The gate of `session`, if that has all that the hidden table of `manifest` needs.
///
/// The gate's key is in the manifest. Unless the publisher vouches for that, servers could name a key of
/// their own.
fn server_of<'a>(session: &'a Session, manifest: &Manifest) -> Result<&'a Server> {
    let missing = |hint: Hint, what: String| {
        error!(Invalid, "the table {:?} is hidden: give {what}", manifest.name()).with_hint(hint)
    };
    let address = format!("its gate's address with {}", Hint::Gate);
    let key = format!("its publisher's key with {}", Hint::Publisher);
    match (&session.gate, &session.choices.publishers) {
        (Some(gate), Some(_)) => Ok(gate),
        (Some(_), None) => Err(missing(Hint::Publisher, key)),
        (None, Some(_)) => Err(missing(Hint::Gate, address)),
        (None, None) => Err(missing(Hint::Gate, format!("{address}, and {key}"))),
    }
}
