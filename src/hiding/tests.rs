use std::convert::Infallible;

use rand::{TryCryptoRng, TryRng};

use serde_json::json;

use super::{
    entry::{self, EntryKey},
    prf::{Blinded, Blinding, GateKey, MAX_KEYS, Secret, count_keys},
};
use crate::testing::{cases, unhex, vectors};

/// One test vector of RFC 9497, in hexadecimal. The values of a batch are back to back.
struct Vector {
    inputs: &'static [&'static str],
    blinds: &'static str,
    blinded: &'static str,
    evaluated: &'static str,
    proof: &'static str,
    proof_scalar: &'static str,
    outputs: &'static str,
}

/// Appendix A.1.2: ristretto255-SHA512 in the verifiable mode.
const RFC_VECTORS: [Vector; 3] = [
    Vector {
        inputs: &["00"],
        blinds: "64d37aed22a27f5191de1c1d69fadb899d8862b58eb4220029e036ec4c1f6706",
        blinded: "863f330cc1a1259ed5a5998a23acfd37fb4351a793a5b3c090b642ddc439b945",
        evaluated: "aa8fa048764d5623868679402ff6108d2521884fa138cd7f9c7669a9a014267e",
        proof: "ddef93772692e535d1a53903db24367355cc2cc78de93b3be5a8ffcc6985dd06\
            6d4346421d17bf5117a2a1ff0fcb2a759f58a539dfbe857a40bce4cf49ec600d",
        proof_scalar: "222a5e897cf59db8145db8d16e597e8facb80ae7d4e26d9881aa6f61d645fc0e",
        outputs: "b58cfbe118e0cb94d79b5fd6a6dafb98764dff49c14e1770b566e42402da1a7d\
            a4d8527693914139caee5bd03903af43a491351d23b430948dd50cde10d32b3c",
    },
    Vector {
        inputs: &["5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a"],
        blinds: "64d37aed22a27f5191de1c1d69fadb899d8862b58eb4220029e036ec4c1f6706",
        blinded: "cc0b2a350101881d8a4cba4c80241d74fb7dcbfde4a61fde2f91443c2bf9ef0c",
        evaluated: "60a59a57208d48aca71e9e850d22674b611f752bed48b36f7a91b372bd7ad468",
        proof: "401a0da6264f8cf45bb2f5264bc31e109155600babb3cd4e5af7d181a2c9dc0a\
            67154fabf031fd936051dec80b0b6ae29c9503493dde7393b722eafdf5a50b02",
        proof_scalar: "222a5e897cf59db8145db8d16e597e8facb80ae7d4e26d9881aa6f61d645fc0e",
        outputs: "8a9a2f3c7f085b65933594309041fc1898d42d0858e59f90814ae90571a6df60\
            356f4610bf816f27afdd84f47719e480906d27ecd994985890e5f539e7ea74b6",
    },
    Vector {
        inputs: &["00", "5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a"],
        blinds: "64d37aed22a27f5191de1c1d69fadb899d8862b58eb4220029e036ec4c1f6706\
            222a5e897cf59db8145db8d16e597e8facb80ae7d4e26d9881aa6f61d645fc0e",
        blinded: "863f330cc1a1259ed5a5998a23acfd37fb4351a793a5b3c090b642ddc439b945\
            90a0145ea9da29254c3a56be4fe185465ebb3bf2a1801f7124bbbadac751e654",
        evaluated: "aa8fa048764d5623868679402ff6108d2521884fa138cd7f9c7669a9a014267e\
            cc5ac221950a49ceaa73c8db41b82c20372a4c8d63e5dded2db920b7eee36a2a",
        proof: "cc203910175d786927eeb44ea847328047892ddf8590e723c37205cb74600b0a\
            5ab5337c8eb4ceae0494c2cf89529dcf94572ed267473d567aeed6ab873dee08",
        proof_scalar: "419c4f4f5052c53c45f3da494d2b67b220d02118e0857cdbcf037f9ea84bbe0c",
        outputs: "b58cfbe118e0cb94d79b5fd6a6dafb98764dff49c14e1770b566e42402da1a7d\
            a4d8527693914139caee5bd03903af43a491351d23b430948dd50cde10d32b3c\
            8a9a2f3c7f085b65933594309041fc1898d42d0858e59f90814ae90571a6df60\
            356f4610bf816f27afdd84f47719e480906d27ecd994985890e5f539e7ea74b6",
    },
];
const RFC_KEY: &str = "c803e2cc6b05fc15064549b5920659ca4a77b2cca6f04f6b357009335476ad4e";

fn rfc_secret() -> Secret {
    Secret::derive(&[0xA3; 32], b"test key").unwrap()
}

fn bytes(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// A generator that gives out a vector's scalars in place of random ones.
struct Replay(Vec<u8>);

impl TryRng for Replay {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("scalars are drawn as bytes")
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        unreachable!("scalars are drawn as bytes")
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), Infallible> {
        out.copy_from_slice(self.0.drain(..out.len()).as_slice());
        Ok(())
    }
}

impl TryCryptoRng for Replay {}

#[test]
fn every_message_and_output_is_as_in_rfc_9497() {
    let secret = rfc_secret();
    assert_eq!(secret.public().to_string(), RFC_KEY);

    for vector in RFC_VECTORS {
        let inputs: Vec<_> = vector.inputs.iter().map(|input| bytes(input)).collect();
        let blinding = Blinding::with(inputs.clone(), &mut Replay(bytes(vector.blinds))).unwrap();
        assert_eq!(blinding.body(), bytes(vector.blinded));

        let blinded = Blinded::parse(&blinding.body()).unwrap();
        let reply = secret.answer_with(&blinded, &mut Replay(bytes(vector.proof_scalar))).unwrap();
        assert_eq!(reply, [bytes(vector.evaluated), bytes(vector.proof)].concat());

        let outputs = blinding.finish(&RFC_KEY.parse().unwrap(), &reply).unwrap();
        assert_eq!(outputs.concat(), bytes(vector.outputs));
        let direct = inputs.iter().flat_map(|input| secret.evaluate(input).unwrap());
        assert_eq!(Vec::from_iter(direct), bytes(vector.outputs));
    }
}

#[test]
fn an_exchange_with_the_gate_is_as_the_vectors_say() {
    let vectors = vectors("hidden-lookups");
    let (_, seed) = vectors["secret"].as_str().unwrap().rsplit_once('-').unwrap();
    let secret = Secret::derive(&bytes(seed).try_into().unwrap(), b"pirx hidden table").unwrap();
    assert_eq!(json!(secret.public()), vectors["manifest"]["hidden"]["key"]);

    let exchange = &vectors["exchange"];
    let keys = cases(&exchange["keys"]).iter().map(|key| key.as_str().unwrap());
    let inputs = keys.map(|key| entry::input("elements", key.as_bytes())).collect();
    let blinding = Blinding::with(inputs, &mut Replay(unhex(&exchange["blinds"]))).unwrap();
    assert_eq!(blinding.body(), unhex(&exchange["request"]));

    let blinded = Blinded::parse(&blinding.body()).unwrap();
    let random = &mut Replay(unhex(&exchange["proof_scalar"]));
    let reply = secret.answer_with(&blinded, random).unwrap();
    assert_eq!(reply, unhex(&exchange["reply"]));

    let outputs = blinding.finish(&secret.public(), &reply).unwrap();
    let tags: Vec<_> = outputs.iter().map(|output| EntryKey::new(output).tag.to_vec()).collect();
    assert_eq!(tags, Vec::from_iter(cases(&exchange["tags"]).iter().map(unhex)));
    for case in cases(&exchange["invalid"]) {
        let outcome = blinding.finish(&secret.public(), &unhex(&case["reply"]));
        assert!(outcome.is_err(), "{}", case["why"]);
    }
}

#[test]
fn a_reply_with_any_byte_changed_is_refused() {
    let secret = rfc_secret();
    let blinding = Blinding::new(vec![b"same".into(), b"same".into()]).unwrap();
    let body = blinding.body();
    assert_ne!(body[..32], body[32..]);

    let reply = secret.answer(&Blinded::parse(&body).unwrap()).unwrap();
    assert!(blinding.finish(&secret.public(), &reply).is_ok());
    for at in 0..reply.len() {
        let mut changed = reply.clone();
        changed[at] ^= 2;
        assert!(blinding.finish(&secret.public(), &changed).is_err(), "byte {at}");
    }
    assert!(blinding.finish(&secret.public(), &reply[32..]).is_err());
}

#[test]
fn a_request_is_whole_elements_of_the_group_within_the_limit() {
    let counts = [0, 31, 32, 33, 32 * MAX_KEYS, 32 * MAX_KEYS + 32].map(|n| count_keys(n).ok());
    assert_eq!(counts, [None, None, Some(1), None, Some(MAX_KEYS), None]);

    // The identity, and a number past the field's order.
    for bad in [[0; 32], [0xFF; 32]] {
        let error = Blinded::parse(&[&bytes(RFC_KEY)[..], &bad].concat()).err().unwrap();
        assert!(error.to_string().starts_with("element 2 "), "{error}");
        assert!(blake3::Hash::from(bad).to_hex().parse::<GateKey>().is_err());
    }
}
