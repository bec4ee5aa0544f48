"""A private lookup, as docs/protocol.md and docs/formats.md describe it.

    python3 lookup.py KEY URL...

It reads a CSV table stored as `rs` or `replica` over gf256, and hides the key from each
single server. It needs `pip install blake3`.
"""

import bisect
import http.client
import io
import json
import secrets
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, urlsplit

from blake3 import blake3

Json = dict[str, Any]


def require(condition: bool, problem: str) -> None:
    if not condition:
        print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)


def request(url: str, limit: int, body: bytes | None = None) -> bytes:
    """Unlike urllib, http.client uses no proxy and follows no redirect."""
    parts = urlsplit(url)
    secure = parts.scheme == "https"
    require(secure or parts.hostname == "127.0.0.1", f"{url} is not encrypted")
    connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
    connection = connect(parts.netloc, timeout=30)
    headers = {"Content-Type": "application/octet-stream"}
    target = f"{parts.path}?{parts.query}"
    connection.request("POST" if body else "GET", target, body, headers)
    reply = connection.getresponse()
    require(reply.status == 200, f"{url} replied {reply.status}")
    data = reply.read(limit)
    connection.close()
    return data


def discover(urls: list[str]) -> tuple[Json, dict[int, str]]:
    """The manifest that all the servers hold, and the address of each share."""
    manifests, shares = [], {}
    for url in urls:
        (database,) = json.loads(request(f"{url}/v1/databases", 1 << 24))["databases"]
        manifests.append(database["manifest"])
        shares[database["server"]] = url
    require(all(m == manifests[0] for m in manifests), "the manifests differ")
    require(
        len({urlsplit(u).netloc for u in urls}) == len(urls), "a server is repeated"
    )
    require(set(shares) == set(range(len(urls))), "give one server for each share")
    body = {name: value for name, value in manifests[0].items() if name != "checksum"}
    text = json.dumps(body, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    checksum = blake3(text.encode()).hexdigest()
    require(checksum == manifests[0]["checksum"], "the manifest is damaged")
    return manifests[0], shares


def normalize(key: str, schema: Json) -> str:
    key = key.strip()
    if schema["ignore_case"]:
        key = unicodedata.normalize("NFD", key).casefold()
    return unicodedata.normalize("NFC", key)


def locate(key: str, index: Json) -> int:
    digest = blake3(key.encode(), key=bytes.fromhex(index["salt"])).digest()
    cell = int.from_bytes(digest[:3], "big")
    segment = bisect.bisect_right(index["fences"], cell)
    start, end = [0, *index["fences"], 1 << 24][segment : segment + 2]
    blocks = index["blocks_per_segment"]
    return int(segment * blocks + (cell - start) * blocks // (end - start))


def multiply(a: int, b: int) -> int:
    """The product in GF(256), modulo 0x11D."""
    product = 0
    for bit in range(7, -1, -1):
        product = product << 1 ^ (product >> 7) * 0x11D ^ (b >> bit & 1) * a
    return product


def divide(a: int, b: int) -> int:
    return next(c for c in range(256) if multiply(b, c) == a)


def add_scaled(total: bytes, scale: int, row: bytes) -> bytes:
    scaled = row.translate(bytes(multiply(scale, x) for x in range(256)))
    return bytes(a ^ b for a, b in zip(total, scaled, strict=True))


def ask(url: str, manifest: Json, query: int) -> bytes:
    """One server's answer to a query whose coefficients are the bits of an integer."""
    name, words, size = manifest["name"], manifest["words"], manifest["row_bytes"]
    version = f"{manifest['sequence']}-{manifest['checksum'][:16]}"
    answer, shards = bytes(size), len(manifest["nodes"])
    for shard in range(shards):
        start, end = words * shard // shards, words * (shard + 1) // shards
        part = (query % (1 << end) >> start).to_bytes((end - start + 7) // 8, "little")
        route = f"{url}/v1/databases/{quote(name, safe='')}/shards/{shard}/answers"
        reply = request(f"{route}?coefficients=bits&version={version}", size, part)
        answer = add_scaled(answer, 1, reply)
    return answer


def fetch(block: int, manifest: Json, shares: dict[int, str]) -> bytes:
    family, _, parameters = manifest["code"].partition(":")
    code = dict(parameter.split("=") for parameter in parameters.split(","))
    require(family in ("rs", "replica"), "this example reads only rs and replica")
    n, k = int(code["n"]), int(code.get("k", 1))
    require(k < n == len(shares), f"give all {n} servers of a code with redundancy")

    rows = []
    for first in range(0, k, n - k):
        selected = range(first, min(first + n - k, k))
        helpers = [j for j in range(n) if j not in selected][:k]
        mask = secrets.randbits(manifest["words"])
        queries = {j: mask for j in helpers} | {i: mask ^ 1 << block for i in selected}
        answers = {j: ask(shares[j], manifest, query) for j, query in queries.items()}
        for i in selected:
            row = answers[i]
            for j in helpers:
                weight = 1
                for m in set(helpers) - {j}:
                    weight = multiply(weight, divide(i ^ m, j ^ m))
                row = add_scaled(row, weight, answers[j])
            rows.append(row)
    return b"".join(rows)


def authenticate(block: int, data: bytes, manifest: Json) -> bytes:
    """The payload of a block, if its path leads to the manifest's root."""
    levels = (manifest["words"] - 1).bit_length()
    payload = data[32 * levels :]
    node = blake3(b"\0" + block.to_bytes(8, "little") + payload).digest()
    for level in range(levels):
        sibling = data[32 * level : 32 * level + 32]
        pair = sibling + node if block >> level & 1 else node + sibling
        node = blake3(b"\1" + pair).digest()
    require(node.hex() == manifest["root"], "the block fails authentication")
    return payload


def records(payload: bytes) -> Iterator[list[str]]:
    stream = io.BytesIO(payload)

    def number() -> int:
        byte = int.from_bytes(stream.read(1), "little")
        return byte if byte < 0x80 else byte & 0x7F | number() << 7

    while cells := number():
        yield [stream.read(number()).decode() for _ in range(cells)]


def main(key: str, urls: list[str]) -> int:
    manifest, shares = discover([url.rstrip("/") for url in urls])
    schema = manifest["schema"]
    kind = manifest["format"], manifest["field"], schema["format"]
    require(kind == (1, "gf256", "csv"), "this example reads only CSV over gf256")

    key = normalize(key, schema)
    block = locate(key, manifest["index"])
    status = 1
    for cells in records(authenticate(block, fetch(block, manifest, shares), manifest)):
        row_key = cells[schema["key"]] if schema["key"] < len(cells) else ""
        if key and normalize(row_key, schema) == key:
            print(json.dumps(cells))
            status = 0
    return status


if __name__ == "__main__":
    require(len(sys.argv) > 3, "give a key, then the address of each server")
    sys.exit(main(sys.argv[1], sys.argv[2:]))
