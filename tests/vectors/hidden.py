"""The vectors of a hidden table and its gate, from docs/formats.md and protocol.md."""

from typing import Any

import tables
import voprf
from blake3 import blake3
from common import noise, number
from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV

SEED = noise("hiding", 32)
SECRET = voprf.Secret(SEED, b"pirx hidden table")
PADDING = [16, 32]
# The key's cell of the last row is not the normalized key, so it is stored.
TABLE = {**tables.ELEMENTS, "Pt": [[" Pt ", "platinum"]]}


def prf_input(key: str) -> bytes:
    return voprf.framed(b"pirx hidden table 1", b"elements", key.encode())


def derived(key: str, what: str) -> bytes:
    output = SECRET.evaluate(prf_input(key))
    context = f"pirx 2027-01-02 {what} of an entry"
    return blake3(output, derive_key_context=context).digest()


def tag(key: str) -> bytes:
    return derived(key, "tag")[:16]


def ciphertext(key: str, records: list[list[str]]) -> bytes:
    text = b"".join(
        tables.encode(["" if symbol == key else symbol, name])
        for symbol, name in records
    )
    length = next(length for length in PADDING if length >= len(text))
    cipher = AESGCMSIV(derived(key, "key"))
    return cipher.encrypt(bytes(12), text.ljust(length, b"\0"), tag(key))


def pack(fields: list[bytes]) -> bytes:
    """A tag and other fields, as a record with a fingerprint is stored."""
    first, *rest = fields
    framed = b"".join(bytes([len(field)]) + field for field in rest)
    return bytes([2 * len(rest) + 2]) + first + framed


class Hidden(tables.Layer):
    """Keys go by their tags."""

    ROW_BYTES = 256

    def locate(self, key: str) -> list[int]:
        return super().locate(tag(key))


BASE = Hidden(
    "hidden",
    3,
    4,
    {key: [[tag(key), ciphertext(key, rows)]] for key, rows in TABLE.items()},
    pack,
)
PATCH = Hidden(
    "hidden patch",
    1,
    3,
    {
        key: [[tag(key), tag(key), ciphertext(key, rows)] if rows else [tag(key)]]
        for key, rows in tables.CHANGES.items()
    },
    pack,
)
MEMBERS = {
    **tables.MANIFEST,
    "format": 4,
    "hidden": {"key": SECRET.public.hex(), "padding": PADDING},
    "base": BASE.members(),
    "patch": PATCH.members(),
}


def signed(**changes: object) -> Any:
    return tables.signed(MEMBERS | changes, tables.signer("publisher"), tables.TERM)


def exchange(keys: list[str]) -> dict[str, Any]:
    """One request to the gate and its reply, with every random choice."""
    blinds = [number(noise(f"blind {key}", 64)) % voprf.ORDER for key in keys]
    nonce = number(noise("proof", 64)) % voprf.ORDER
    blinded = [
        voprf.times(blind, voprf.hash_to_group(prf_input(key)))
        for key, blind in zip(keys, blinds)
    ]
    reply = SECRET.answer(blinded, nonce)
    other = voprf.Secret(noise("another secret", 32), b"pirx hidden table")
    invalid = {
        "two elements in the wrong order": reply[32:64] + reply[:32] + reply[64:],
        "a proof for that order": SECRET.answer(blinded[::-1], nonce),
        "an element that is not evaluated": voprf.encode(blinded[0]) + reply[32:],
        "the identity": bytes(32) + reply[32:],
        "a changed proof": reply[:-32] + bytes([reply[-32] ^ 1]) + reply[-31:],
        "another secret, with its own proof": other.answer(blinded, nonce),
        "an element too few": SECRET.answer(blinded[1:], nonce),
    }
    return {
        "keys": keys,
        "blinds": b"".join(blind.to_bytes(32, "little") for blind in blinds).hex(),
        "proof_scalar": nonce.to_bytes(32, "little").hex(),
        "request": b"".join(map(voprf.encode, blinded)).hex(),
        "reply": reply.hex(),
        "tags": [tag(key).hex() for key in keys],
        "invalid": [{"why": why, "reply": r.hex()} for why, r in invalid.items()],
    }


def invalid_manifests() -> list[dict[str, Any]]:
    hidden = MEMBERS["hidden"]
    invalid = {
        "no signature": tables.sealed(MEMBERS),
        "format 3": signed(format=3),
        "the identity as the gate's key": signed(hidden=hidden | {"key": "00" * 32}),
        "no padding": signed(hidden=hidden | {"padding": []}),
        "lengths out of order": signed(hidden=hidden | {"padding": [32, 16]}),
        "compression": signed(compression="fsst"),
        "fingerprints": signed(fingerprints=tables.PACKED["fingerprints"]),
    }
    return [{"why": why, "manifest": m} for why, m in invalid.items()]


def lookups() -> dict[str, Any]:
    table = TABLE | tables.CHANGES
    cases = tables.lookups(signed(), [BASE, PATCH], table)["valid"]
    return {
        "secret": f"pirx-secret-hiding-{SEED.hex()}",
        "manifest": signed(),
        "exchange": exchange(["H", "Xx", "\u00c5"]),
        "valid": [
            {"input": prf_input(c["key"]).hex(), "tag": tag(c["key"]).hex(), **c}
            for c in cases
        ],
        "invalid": invalid_manifests(),
    }


FILES = {"hidden-lookups": lookups()}
