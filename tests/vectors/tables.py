"""The vectors of manifests, side files and lookups, from docs/formats.md."""

import bisect
import copy
import ipaddress
import json
import os

from blake3 import blake3
from common import noise, number
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493


def checksum(members):
    text = json.dumps(
        members, sort_keys=True, separators=(",", ":"), ensure_ascii=False
    )
    return blake3(text.encode())


def sealed(members):
    members = {name: value for name, value in members.items() if name != "checksum"}
    return {**members, "checksum": checksum(members).hexdigest()}


def signer(label):
    return Ed25519PrivateKey.from_private_bytes(noise(label, 32))


def public(secret):
    return secret.public_key().public_bytes_raw().hex()


def encode(fields):
    cells = [f if isinstance(f, bytes) else f.encode() for f in fields]
    return bytes([len(cells)]) + b"".join(bytes([len(c)]) + c for c in cells)


class Layer:
    """Two parts on `replica:n=2`, whose keys go to each in turn."""

    ROW_BYTES = 128

    def __init__(self, label, segments, each, entries, encode=encode):
        self.salt = noise(f"salt {label}", 32)
        self.segments, self.each = segments, each
        payloads = [[b""] * (segments * each) for _ in (0, 1)]
        for turn, (key, records) in enumerate(entries.items()):
            part = turn % 2
            payloads[part][self.locate(key)[part]] += b"".join(map(encode, records))
        self.secrets = [signer(f"{label} {part}") for part in (0, 1)]
        self.blocks = [
            [self.sign(secret, *pair) for pair in enumerate(part)]
            for secret, part in zip(self.secrets, payloads)
        ]

    def locate(self, key):
        key = key if isinstance(key, bytes) else key.encode()
        digest = blake3(key, key=self.salt).digest()
        cell, *choices = (
            int.from_bytes(digest[at : at + 4], "big") for at in (0, 4, 8)
        )
        first = ((cell >> 8) * self.segments >> 24) * self.each
        return [first + (choice * self.each >> 32) for choice in choices]

    def sign(self, secret, index, payload):
        assert len(payload) <= self.ROW_BYTES - 64
        payload = payload.ljust(self.ROW_BYTES - 64, b"\0")
        leaf = blake3(b"\0" + index.to_bytes(8, "little") + payload).digest()
        return payload + secret.sign(leaf)

    def members(self):
        digests = [blake3(b"".join(part)).hexdigest() for part in self.blocks]
        return {
            "words": self.segments * self.each,
            "row_bytes": self.ROW_BYTES,
            "index": {
                "kind": "choices",
                "salt": self.salt.hex(),
                "segments": self.segments,
                "blocks_per_segment": self.each,
            },
            "parts": [
                {"key": public(secret), "nodes": [[[digest], [digest]]]}
                for secret, digest in zip(self.secrets, digests)
            ],
        }


COLUMNS = ["symbol", "name"]
ELEMENTS = {
    "H": [["H", "hydrogen"], ["H", "deuterium"]],
    "Fe": [["Fe", "iron"]],
    "Au": [["Au", "gold"]],
    "Ag": [["Ag", "silver"]],
    "\u00c5": [["\u00c5", "no element"]],
}
BASE = Layer("base", 3, 4, ELEMENTS)
MANIFEST = sealed(
    {
        "format": 2,
        "name": "elements",
        "sequence": 1,
        "field": "gf256",
        "code": "replica:n=2",
        "records": 6,
        "schema": {"format": "csv", "columns": COLUMNS, "key": 0, "ignore_case": False},
        "base": BASE.members(),
    }
)


def signed(members, secret, term):
    publisher = {"key": public(secret), "term": term}
    unsigned = sealed({**members, "publisher": publisher})
    signature = secret.sign(b"pirx manifest " + bytes.fromhex(unsigned["checksum"]))
    halves = [signature[:32].hex(), signature[32:].hex()]
    return sealed({**members, "publisher": {**publisher, "signature": halves}})


CHANGES = {
    "Fe": [],
    "H": [["H", "protium"]],
    "Cu": [["Cu", "copper"], ["Cu", "cuprum"]],
}


def entries_of(changes):
    return {
        key: [[key, *record] for record in records] or [[key]]
        for key, records in changes.items()
    }


PATCH = Layer("patch", 1, 3, entries_of(CHANGES))
TERM = {"signed": 1_800_000_000, "expires": 1_800_003_600}
UPDATED = signed(
    {**MANIFEST, "sequence": 2, "patch": PATCH.members()}, signer("publisher"), TERM
)

# Two more patches: a deleted key comes back, and keys of each lower layer change or go.
LATER_CHANGES = [
    {
        "Fe": [["Fe", "ferrum"]],
        "Cu": [],
        "Au": [["Au", "aurum"]],
        "Sn": [["Sn", "tin"]],
    },
    {"Au": [], "Sn": [["Sn", "stannum"]], "Pb": [["Pb", "lead"]]},
]
STACK = [
    BASE,
    PATCH,
    *(Layer(f"patch {n}", 1, 2, entries_of(c)) for n, c in enumerate(LATER_CHANGES, 2)),
]
STACKED_TABLE = ELEMENTS | CHANGES | LATER_CHANGES[0] | LATER_CHANGES[1]
PACED = sealed({**MANIFEST, "format": 4, "pace": 1000})
STACKED = signed(
    {
        **PACED,
        "sequence": 4,
        "records": sum(map(len, STACKED_TABLE.values())),
        "patches": [layer.members() for layer in STACK[1:]],
    },
    signer("publisher"),
    TERM,
)


def change(before, point):
    kept = len(os.path.commonprefix([before, point]))
    return bytes([kept, len(point) - kept]) + point[kept:]


def with_section(kind, section):
    numbers = (n.to_bytes(4, "little") for n in (3, kind, len(section)))
    return b"PIRXSIDE" + b"".join(numbers) + section


def side_file(fences):
    return with_section(1, b"".join(map(change, [b"", *fences], fences)))


def address_point(address):
    address = ipaddress.ip_address(address)
    address = getattr(address, "ipv4_mapped", None) or address
    return bytes([address.version]) + address.packed


def name_point(name):
    labels = name.lower().rstrip(".").encode("idna").split(b".")
    return b"".join(label + b"." for label in reversed(labels))


def beginning(prefix):
    return prefix, prefix[:-1] + bytes([prefix[-1] + 1])


def network_span(rule):
    network = ipaddress.ip_network(rule)
    return address_point(network[0]), address_point(network[-1]) + b"\0"


class Ordered(Layer):
    """One part, whose blocks each hold the entries that touch their stretch."""

    ROW_BYTES = 192

    def __init__(self, label, fences, entries):
        self.fences, self.side = fences, side_file(fences)
        payloads = [
            b"".join(
                stored
                for (start, end), stored in sorted(entries, key=lambda e: e[0][0])
                if start < high and low < end
            )
            for low, high in zip([b"", *fences], [*fences, b"\xff"])
        ]
        self.secret = signer(label)
        self.blocks = [self.sign(self.secret, *pair) for pair in enumerate(payloads)]

    def members(self):
        digest = blake3(b"".join(self.blocks)).hexdigest()
        side = {"digest": blake3(self.side).hexdigest(), "bytes": len(self.side)}
        return {
            "words": len(self.blocks),
            "row_bytes": self.ROW_BYTES,
            "index": {"kind": "ordered"},
            **({"side": side} if self.fences else {}),
            "parts": [{"key": public(self.secret), "nodes": [[[digest], [digest]]]}],
        }


class Rules:
    """A table of lines that are rules, and patches that each put one and delete one."""

    def __init__(self, kind, point, span, fences, rules, *changes):
        def entry(rule, *record):
            start, end = span(rule)
            identity = b"\0" + change(b"", start) + change(start, end)
            return (start, end), encode([identity, *record])

        self.point = point
        self.layers = [
            Ordered(kind, fences, [(span(rule), encode([rule])) for rule in rules])
        ]
        label = kind
        for put, deleted in changes:
            label += " patch"
            self.layers.append(Ordered(label, [], [entry(put, put), entry(deleted)]))
        base, *patches = (layer.members() for layer in self.layers)
        stack = {"format": 4, "pace": 1000, "patches": patches}
        self.manifest = sealed(
            {
                **MANIFEST,
                "format": 3,
                "name": kind,
                "records": len(rules),
                "schema": {"format": "lines", "ignore_case": False},
                "match": {"kind": kind},
                "base": base,
                **(stack if len(patches) > 1 else {"patch": patches[0]}),
            }
        )

    def lookups(self, expected):
        def case(key):
            point = self.point(key)
            blocks = [bisect.bisect_right(each.fences, point) for each in self.layers]
            rows = [each.blocks[at].hex() for each, at in zip(self.layers, blocks)]
            return {
                "key": key,
                "blocks": blocks,
                "rows": rows,
                "records": expected[key],
            }

        base = self.layers[0]
        moved = {"why": "another block's number", "part": 0, "block": 1}
        return {
            "manifest": self.manifest,
            "side": base.side.hex(),
            "valid": [case(key) for key in expected],
            "invalid": [{**moved, "rows": base.blocks[0].hex()}],
        }


NETWORKS = Rules(
    "network",
    address_point,
    network_span,
    [bytes([4, 10, 1]), bytes([4, 10, 1, 128]), bytes([6])],
    ["10.0.0.0/8", "10.1.0.0/16", "10.1.200.0/24", "2001:db8::/32"],
    ("10.1.127.255", "10.1.200.0/24"),
)
BY_NETWORK = {
    "9.255.255.255": [],
    "10.0.255.255": ["10.0.0.0/8"],
    "10.1.127.255": ["10.1.127.255", "10.1.0.0/16", "10.0.0.0/8"],
    "::ffff:10.1.128.0": ["10.1.0.0/16", "10.0.0.0/8"],
    "10.1.200.1": ["10.1.0.0/16", "10.0.0.0/8"],
    "2001:db8::1": ["2001:db8::/32"],
    "2001:db9::": [],
}
DOMAINS = Rules(
    "domain",
    name_point,
    lambda rule: beginning(name_point(rule.lstrip("*."))),
    [b"test.a.m", b"test.b"],
    ["a.test", "*.x.a.test", "y.a.test", "b\u00fccher.test"],
    ("b.a.test", "y.a.test"),
)
BY_DOMAIN = {
    "test": [],
    "A.test.": ["a.test"],
    "c.b.a.test": ["b.a.test", "a.test"],
    "x.a.test": ["*.x.a.test", "a.test"],
    "y.a.test": ["a.test"],
    "a-x.test": [],
    "ba.test": [],
    "www.xn--bcher-kva.test": ["b\u00fccher.test"],
}
STACKED_NETWORKS = Rules(
    "network",
    address_point,
    network_span,
    NETWORKS.layers[0].fences,
    ["10.0.0.0/8", "10.1.0.0/16", "10.1.200.0/24", "2001:db8::/32"],
    ("10.1.127.255", "10.1.200.0/24"),
    ("10.1.200.0/24", "10.0.0.0/8"),
    ("10.0.0.0/15", "10.1.127.255"),
)
BY_STACKED_NETWORK = {
    "10.0.255.255": ["10.0.0.0/15"],
    "10.1.127.255": ["10.1.0.0/16", "10.0.0.0/15"],
    "10.1.200.1": ["10.1.200.0/24", "10.1.0.0/16", "10.0.0.0/15"],
    "10.2.0.0": [],
    "2001:db8::1": ["2001:db8::/32"],
}


SYMBOLS = [b"hydro", b"gen", b"er", b"i", b"\xff"]
SYMBOL_FILE = with_section(2, b"".join(bytes([len(s)]) + s for s in SYMBOLS))


def fingerprint(key):
    return blake3(key.encode(), key=noise("fingerprints", 32)).digest(10)


def pack(fields):
    """A fingerprint and other fields, compressed unless they hold the word `gold`."""
    first, *rest = (f if isinstance(f, bytes) else f.encode() for f in fields)
    if not rest or b"gold" in rest:
        return bytes([2 * len(rest) + 2]) + first + encode(rest)[1:]
    escaped = (
        f.replace(b"\xfe", b"\xfe\xfe").replace(b"\xff", b"\xfe\xff") for f in rest
    )
    joined, codes = b"\xff".join(escaped), b""
    while joined:
        symbol = next((s for s in SYMBOLS if joined.startswith(s)), None)
        codes += bytes([SYMBOLS.index(symbol)] if symbol else [255, joined[0]])
        joined = joined[len(symbol) if symbol else 1 :]
    return bytes([2 * len(codes) + 1]) + first + codes


class Packed(Layer):
    """Keys go by their fingerprints."""

    ROW_BYTES = 192

    def locate(self, key):
        return super().locate(fingerprint(key))


def without_keys(table):
    return {
        k: [[fingerprint(k), name] for _, name in rows] for k, rows in table.items()
    }


PACKED_BASE = Packed("packed", 3, 4, without_keys(ELEMENTS), pack)
PACKED_ENTRIES = {
    key: [[fingerprint(key), *record] for record in records] or [[fingerprint(key)]]
    for key, records in without_keys(CHANGES).items()
}
PACKED_PATCH = Packed("packed patch", 1, 3, PACKED_ENTRIES, pack)
PACKED = sealed(
    {
        **MANIFEST,
        "format": 3,
        "compression": "fsst",
        "fingerprints": {"salt": noise("fingerprints", 32).hex(), "bytes": 10},
        "base": {
            **PACKED_BASE.members(),
            "side": {
                "digest": blake3(SYMBOL_FILE).hexdigest(),
                "bytes": len(SYMBOL_FILE),
            },
        },
        "patch": PACKED_PATCH.members(),
    }
)
HUGE_INDEX = {**BASE.members()["index"], "segments": 2**15, "blocks_per_segment": 2**9}
HUGE = sealed(
    {
        **MANIFEST,
        "format": 3,
        "records": 2**32,
        "fingerprints": PACKED["fingerprints"],
        "base": {
            **BASE.members(),
            "words": 2**24,
            "row_bytes": 2048,
            "index": HUGE_INDEX,
        },
    }
)


def side_files():
    fences = DOMAINS.layers[0].fences
    whole = side_file(fences)
    invalid = {
        "a byte too few": whole[:-1],
        "a byte too many": whole + b"\0",
        "fences out of order": side_file(fences[::-1]),
        "one fence twice": side_file([b"a", b"a"]),
        "a symbol of nine bytes": with_section(2, b"\x09123456789"),
        "256 symbols": with_section(2, b"\1a" * 256),
        "an unknown section": with_section(3, b"a"),
        "an empty fence": side_file([b""]),
        "more kept than there was": whole[:20] + b"\1" + whole[21:],
    }
    return {
        "valid": [{"content": whole.hex(), "fences": [f.hex() for f in fences]}],
        "invalid": [{"why": why, "content": c.hex()} for why, c in invalid.items()],
    }


def changed(path, value, original=MANIFEST):
    manifest = parent = copy.deepcopy(original)
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = value
    return sealed(manifest)


def manifests():
    parts = MANIFEST["base"]["parts"]
    withdrawal = sealed({**MANIFEST, "format": 4, "sequence": 5, "oldest": 3})
    many = [Layer(f"empty {n}", 1, 1, {}).members() for n in range(8)]
    stacks = (PACED, STACKED, changed(["patches"], many[:7], PACED))
    valid = (MANIFEST, UPDATED, NETWORKS.manifest, PACKED, withdrawal, *stacks, HUGE)
    invalid = {
        "a wrong checksum": {**MANIFEST, "records": 7},
        "a later format": changed(["format"], 5),
        "an unknown member": changed(["base", "extra"], 1),
        "one part where the index has two": changed(["base", "parts"], parts[:1]),
        "one key for two parts": changed(["base", "parts", 1], parts[0]),
        "a key of small order": changed(["base", "parts", 0, "key"], "01" + "00" * 31),
        "more blocks than words": changed(["base", "index", "segments"], 4),
        "no room for a signature": changed(["base", "row_bytes"], 63),
        "a later expiry than was signed": changed(
            ["publisher", "term", "expires"], TERM["expires"] + 1, UPDATED
        ),
        "another name than was signed": changed(["name"], "metals", UPDATED),
        "another publisher's key": changed(
            ["publisher", "key"], public(signer("forger")), UPDATED
        ),
        "a publisher without a signature": changed(
            ["publisher"], {"key": UPDATED["publisher"]["key"]}
        ),
        "a patch under the base's keys": changed(["patch"], MANIFEST["base"]),
        "rules in format 2": changed(["format"], 2, NETWORKS.manifest),
        "format 3 that adds nothing": changed(["format"], 3),
        "rules in hashed blocks": changed(["base"], BASE.members(), NETWORKS.manifest),
        "an unknown kind of rule": changed(["match", "kind"], "x", NETWORKS.manifest),
        "an unknown compression": changed(["compression"], "zip", PACKED),
        "fingerprints of no bytes": changed(["fingerprints", "bytes"], 0, PACKED),
        "a zone of networks": changed(["match", "zone"], True, NETWORKS.manifest),
        "format 4 that withdraws nothing": changed(["format"], 4),
        "a withdrawal in format 3": changed(["oldest"], 1, PACKED),
        "a withdrawal of the version itself": changed(["oldest"], 6, withdrawal),
        "a pace in format 2": changed(["format"], 2, PACED),
        "a pace of no time": changed(["pace"], 0, PACED),
        "a pace of over 366 days": changed(["pace"], 366 * 86_400_000 + 1, PACED),
        "a pace with `patch`": changed(["patch"], PATCH.members(), PACED),
        "`patches` without a pace": changed(["patches"], [PATCH.members()], withdrawal),
        "an empty list of patches": changed(["patches"], [], PACED),
        "one patch twice": changed(["patches"], [PATCH.members()] * 2, PACED),
        "eight patches": changed(["patches"], many, PACED),
        "patches in another order than was signed": changed(
            ["patches"], STACKED["patches"][::-1], STACKED
        ),
        "a withdrawal that is not signed": sealed(
            {**UPDATED, "format": 4, "oldest": UPDATED["sequence"]}
        ),
    }
    return {
        "valid": [
            {"manifest": m, "version": f"{m['sequence']}-{m['checksum'][:16]}"}
            for m in valid
        ],
        "invalid": [{"why": why, "manifest": m} for why, m in invalid.items()],
    }


def lookups(manifest, layers, table):
    def case(key):
        places = [
            (layer.blocks[part][index], index)
            for layer in layers
            for part, index in enumerate(layer.locate(key))
        ]
        return {
            "key": key,
            "blocks": [index for _, index in places],
            "rows": [rows.hex() for rows, _ in places],
            "records": [dict(zip(COLUMNS, record)) for record in table.get(key, [])],
        }

    index = layers[0].locate("H")[0]
    rows = layers[0].blocks[0][index]
    scalar = (number(rows[-32:]) + GROUP_ORDER).to_bytes(32, "little")
    invalid = [
        ("another block's number", 0, index ^ 1, rows),
        ("another part's block", 1, index, rows),
        ("a changed record", 0, index, rows[:3] + bytes([rows[3] ^ 1]) + rows[4:]),
        ("changed padding", 0, index, rows[:63] + b"\1" + rows[64:]),
        ("a signature plus the group's order", 0, index, rows[:-32] + scalar),
        ("nothing but zeros", 0, index, bytes(len(rows))),
    ]
    return {
        "manifest": manifest,
        "valid": [case(key) for key in sorted({*ELEMENTS, *table, "Xx", ""})],
        "invalid": [
            {"why": why, "part": part, "block": index, "rows": rows.hex()}
            for why, part, index, rows in invalid
        ],
    }


FILES = {
    "manifests": manifests(),
    "lookups": lookups(MANIFEST, [BASE], ELEMENTS),
    "patched-lookups": lookups(UPDATED, [BASE, PATCH], {**ELEMENTS, **CHANGES}),
    "packed-lookups": {
        **lookups(PACKED, [PACKED_BASE, PACKED_PATCH], {**ELEMENTS, **CHANGES}),
        "side": SYMBOL_FILE.hex(),
    },
    "stacked-lookups": lookups(STACKED, STACK, STACKED_TABLE),
    "stacked-network-lookups": STACKED_NETWORKS.lookups(BY_STACKED_NETWORK),
    "side-files": side_files(),
    "network-lookups": NETWORKS.lookups(BY_NETWORK),
    "domain-lookups": DOMAINS.lookups(BY_DOMAIN),
}
