//! The oblivious pseudorandom function (PRF) of RFC 9497, in its verifiable mode on ristretto255, and
//! the two messages that carry it.
//!
//! A client makes a [`Blinding`] of its inputs, and sends the gate its body. The gate reads that as
//! [`Blinded`] elements, and its [`Secret`] answers. The client checks the answer against the [`GateKey`].

use std::{fmt, str::FromStr};

use rand::{
    SeedableRng, TryCryptoRng,
    rngs::{StdRng, SysRng},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use voprf_ng::{
    BlindedElement, EvaluationElement, Group, Proof, Ristretto255, VoprfClient, VoprfServer,
};

use crate::error::{Error, Result, ensure, error};

/// The gate's route is `POST /v1/{ROUTE}/{GateKey}`.
pub const ROUTE: &str = "evaluations";
/// The length of an element, whether blinded or evaluated.
pub const ELEMENT_BYTES: usize = 32;
/// The length of the proof that ends a reply.
pub const PROOF_BYTES: usize = 64;
/// The most keys in one request.
pub const MAX_KEYS: usize = 4096;

/// What the PRF gives for one input.
pub type Output = [u8; 64];

/// The public half of a [`Secret`], written as 64 hexadecimal digits. It names that secret to the
/// gate, and verifies the gate's proofs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct GateKey([u8; ELEMENT_BYTES]);

impl GateKey {
    fn element(&self) -> voprf_ng::Result<<Ristretto255 as Group>::Elem> {
        Ristretto255::deserialize_elem(&self.0)
    }
}

impl FromStr for GateKey {
    type Err = Error;

    /// No error repeats the text, which may be a secret given by mistake.
    fn from_str(text: &str) -> Result<Self> {
        let key = text.parse::<blake3::Hash>().ok().map(|bytes| Self(bytes.into()));
        key.filter(|key| key.element().is_ok()).ok_or_else(|| {
            error!(Invalid, "a gate's key is an element of ristretto255, as 64 hexadecimal digits")
        })
    }
}

impl fmt::Display for GateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for GateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for GateKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for GateKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// One key of the PRF. It is wiped when dropped, and shows only its public half.
#[derive(Clone)]
pub struct Secret {
    server: Box<VoprfServer<Ristretto255>>,
    public: GateKey,
}

impl Secret {
    /// The key that the RFC's `DeriveKeyPair` gives.
    pub(crate) fn derive(seed: &[u8; 32], info: &[u8]) -> Result<Self> {
        let server = VoprfServer::new_from_seed(seed, info).map_err(failed)?;
        let public = GateKey(Ristretto255::serialize_elem(server.get_public_key()).into());
        Ok(Self { server: server.into(), public })
    }

    /// The public half, which a manifest holds.
    pub fn public(&self) -> GateKey {
        self.public
    }

    /// The output for an `input` that is in the clear, as a publisher has it.
    pub fn evaluate(&self, input: &[u8]) -> Result<Output> {
        Ok(self.server.evaluate(input).map_err(failed)?.into())
    }

    /// The body of the gate's reply: each element evaluated, and then one proof for them all.
    pub fn answer(&self, blinded: &Blinded) -> Result<Vec<u8>> {
        self.answer_with(blinded, &mut fresh_generator()?)
    }

    pub(super) fn answer_with(
        &self,
        blinded: &Blinded,
        random: &mut impl TryCryptoRng,
    ) -> Result<Vec<u8>> {
        let answer = self.server.batch_blind_evaluate(random, &blinded.0).map_err(failed)?;
        let elements = answer.messages.iter().flat_map(EvaluationElement::serialize);
        Ok(elements.chain(answer.proof.serialize()).collect())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the secret of {}", self.public)
    }
}

/// The number of keys in a request whose body has `bytes` bytes. Fails if no request has that length.
pub fn count_keys(bytes: usize) -> Result<usize> {
    let keys = bytes / ELEMENT_BYTES;
    ensure!(
        bytes.is_multiple_of(ELEMENT_BYTES) && (1..=MAX_KEYS).contains(&keys),
        Invalid,
        "a request is from 1 to {MAX_KEYS} elements of {ELEMENT_BYTES} bytes, and not {bytes} bytes"
    );
    Ok(keys)
}

/// The elements of one request, as the gate has them.
pub struct Blinded(Vec<BlindedElement<Ristretto255>>);

impl Blinded {
    /// Reads the `body` of a request.
    pub fn parse(body: &[u8]) -> Result<Self> {
        count_keys(body.len())?;
        let parse = |(number, element)| {
            BlindedElement::deserialize(element).map_err(|_| {
                error!(Invalid, "element {number} is not in ristretto255, or is its identity")
            })
        };
        (1_usize..).zip(body.chunks(ELEMENT_BYTES)).map(parse).collect::<Result<_>>().map(Self)
    }

    /// The number of keys that the request asks for.
    pub fn keys(&self) -> usize {
        self.0.len()
    }
}

/// A client's side of one request: its inputs, and the random factors that hide them.
pub struct Blinding {
    inputs: Vec<Vec<u8>>,
    blinds: Vec<VoprfClient<Ristretto255>>,
    body: Vec<u8>,
}

impl Blinding {
    /// Blinds from 1 to [`MAX_KEYS`] `inputs`, each afresh, so that equal ones do not look equal.
    pub fn new(inputs: Vec<Vec<u8>>) -> Result<Self> {
        Self::with(inputs, &mut fresh_generator()?)
    }

    pub(super) fn with(inputs: Vec<Vec<u8>>, random: &mut impl TryCryptoRng) -> Result<Self> {
        count_keys(inputs.len() * ELEMENT_BYTES)?;
        let mut blinds = Vec::new();
        let mut body = Vec::new();
        for input in &inputs {
            let blinded = VoprfClient::blind(input, random).map_err(failed)?;
            body.extend(blinded.message.serialize());
            blinds.push(blinded.state);
        }
        Ok(Self { inputs, blinds, body })
    }

    /// The body of the request.
    pub fn body(&self) -> Vec<u8> {
        self.body.clone()
    }

    /// The length of the reply's body.
    pub fn reply_bytes(&self) -> usize {
        self.body.len() + PROOF_BYTES
    }

    /// The output for each input, if `reply` proves that the secret of `key` evaluated them all, in order.
    pub fn finish(&self, key: &GateKey, reply: &[u8]) -> Result<Vec<Output>> {
        let expected = self.reply_bytes();
        ensure!(reply.len() == expected, Damaged, "it is {} bytes, not {expected}", reply.len());
        self.unblind(key, reply)
            .map_err(|_| error!(Damaged, "its proof does not hold for the table's key {key}"))
    }

    fn unblind(&self, key: &GateKey, reply: &[u8]) -> voprf_ng::Result<Vec<Output>> {
        let (elements, proof) = reply.split_at(self.body.len());
        let elements = elements.chunks(ELEMENT_BYTES).map(EvaluationElement::deserialize);
        let elements: Vec<_> = elements.collect::<voprf_ng::Result<_>>()?;
        let proof = Proof::deserialize(proof)?;
        VoprfClient::batch_finalize(&self.inputs, &self.blinds, &elements, &proof, key.element()?)?
            .map(|output| output.map(Output::from))
            .collect()
    }
}

/// A generator that the operating system has just seeded. A scalar takes 16 draws on average, each of
/// which would otherwise be a system call.
pub(crate) fn fresh_generator() -> Result<StdRng> {
    StdRng::try_from_rng(&mut SysRng)
        .map_err(|e| error!(Io, "the operating system gives no randomness: {e}").with_source(e))
}

fn failed(cause: voprf_ng::Error) -> Error {
    error!(Invalid, "the oblivious PRF failed: {cause}")
}
