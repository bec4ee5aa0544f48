"""The vectors of each kind of query, from docs/protocol.md."""

import math

from common import noise, number
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

AES = Cipher(algorithms.AES(b"pirx point query"), modes.ECB()).encryptor()


def block(value):
    return value.to_bytes(16, "little")


def children(node, corrections=(0, 0)):
    inputs = [node & ~3 | side for side in (0, 1)]
    return [
        number(AES.update(block(x))) ^ x ^ (node & 1) * correction
        for x, correction in zip(inputs, corrections)
    ]


def by_side(correction):
    return [correction & ~3 | correction >> side & 1 for side in (0, 1)]


def levels(bits):
    return ((bits - 1) // 256).bit_length()


def key_pair(bits, point, random):
    first, second = map(number, random)
    nodes = roots = [first, second & ~1 | ~first & 1]
    corrections = []
    for level in reversed(range(levels(bits))):
        turn = point // 256 >> level & 1
        apart = [a ^ b for a, b in zip(*map(children, nodes))]
        controls = sum((apart[side] & 1 ^ (side == turn)) << side for side in (0, 1))
        corrections.append(apart[1 - turn] & ~3 | controls)
        nodes = [children(node, by_side(corrections[-1]))[turn] for node in nodes]
    apart = [a ^ b for a, b in zip(*map(children, nodes))]
    apart[point % 256 // 128] ^= 1 << point % 128
    return [b"".join(map(block, [root, *corrections, *apart])) for root in roots]


def expand(key, bits):
    root, *corrections, left, right = (
        number(key[at : at + 16]) for at in range(0, len(key), 16)
    )
    nodes = [root]
    for pair in [*map(by_side, corrections), (left, right)]:
        nodes = [child for node in nodes for child in children(node, pair)]
    return number(b"".join(map(block, nodes))) % 2**bits


def packed(value, bits):
    return value.to_bytes((bits + 7) // 8, "little").hex()


def point_keys():
    def case(bits, point):
        random = [noise(f"{bits} {point} {side}", 16) for side in (0, 1)]
        keys = key_pair(bits, point, random)
        assert expand(keys[0], bits) ^ expand(keys[1], bits) == 1 << point
        return {
            "bits": bits,
            "point": point,
            "random": [half.hex() for half in random],
            "keys": [key.hex() for key in keys],
            "expansions": [packed(expand(key, bits), bits) for key in keys],
        }

    sizes = [(1, 0), (256, 255), (257, 256), (513, 130), (1024, 700), (2100, 2099)]
    return {"valid": [case(*size) for size in sizes]}


def point_queries():
    def case(words, symbols, stripes, points):
        query, coefficients = b"", 0
        for term in range(stripes * points):
            key = noise(f"key {words} {term}", 16 * (levels(words) + 3))
            marks = number(noise(f"marks {term}", 8)) % 2**symbols | 1
            query += key + bytes.fromhex(packed(marks, symbols))
            expansion = expand(key, words)
            for row in range(words * symbols):
                bit = expansion >> row // symbols & marks >> row % symbols & 1
                coefficients ^= bit << row * stripes + term // points
        return {
            "words": words,
            "symbols": symbols,
            "stripes": stripes,
            "points": points,
            "query": query.hex(),
            "coefficients": packed(coefficients, words * symbols * stripes),
        }

    valid = [case(300, 1, 1, 1), case(70, 1, 3, 1), case(33, 9, 2, 2)]
    query = valid[0]["query"]
    invalid = {
        "a byte too few": query[2:],
        "a byte too many": query + "01",
        "a key for fewer words": query[32:],
        "a mark past the last symbol": query[:-2] + "03",
    }
    shape = {name: valid[0][name] for name in ("words", "symbols", "stripes", "points")}
    return {
        "valid": valid,
        "invalid": [{"why": why, **shape, "query": q} for why, q in invalid.items()],
    }


def grid_queries():
    cipher = Cipher(algorithms.AES(b"pirx grid query."), modes.ECB()).encryptor()

    def stretch(seed, blocks):
        inputs = b"".join(block(seed ^ i) for i in range(blocks))
        return number(cipher.update(inputs)) ^ number(inputs)

    def case(words, symbols, stripes, keys, seeds):
        total = (words + 127) // 128
        blocks = min(total, math.isqrt(total * seeds))
        rows, stride = (total + blocks - 1) // blocks, symbols * stripes
        query, coefficients = b"", 0
        for key in range(stride * keys):
            all_seeds = noise(f"seeds {words} {key}", 16 * rows * seeds)
            switches = noise(f"switches {words} {key}", (rows + 7) // 8)
            correction = noise(f"correction {words} {key}", 16 * blocks)
            query += all_seeds + switches + correction
            grid = 0
            for row in range(rows):
                bits = (number(switches) >> row & 1) * number(correction)
                for at in range(row * seeds, (row + 1) * seeds):
                    bits ^= stretch(number(all_seeds[16 * at :][:16]), blocks)
                grid |= bits << row * blocks * 128
            for word in range(words):
                coefficients ^= (grid >> word & 1) << word * stride + key // keys
        return {
            "words": words,
            "symbols": symbols,
            "stripes": stripes,
            "grid": keys,
            "seeds": seeds,
            "query": query.hex(),
            "coefficients": packed(coefficients, words * stride),
        }

    shapes = [
        (1, 1, 1, 1, 1),
        (20001, 1, 1, 1, 2),
        (700, 2, 3, 2, 4),
        (300, 1, 1, 1, 17),
    ]
    return {"valid": [case(*shape) for shape in shapes]}


def bucket_queries():
    def case(words, buckets):
        seed, rows = noise(f"seed {words}", 16), noise(f"rows {words}", 4 * words)
        vectors = [number(noise(f"vector {t}", words)) % 2**words for t in range(3)]
        cipher = Cipher(algorithms.AES(seed), modes.ECB()).encryptor()
        homes, sums = [], [0] * (3 * buckets)
        for word in range(words):
            digest = cipher.update(block(word))
            homes.append(
                [number(digest[at : at + 4]) * buckets >> 32 for at in (0, 4, 8)]
            )
            for table, home in enumerate(homes[-1]):
                row = number(rows[4 * word : 4 * word + 4])
                sums[table * buckets + home] ^= (vectors[table] >> word & 1) * row
        return {
            "words": words,
            "buckets": buckets,
            "rows": rows.hex(),
            "query": seed.hex() + "".join(packed(v, words) for v in vectors),
            "first_homes": homes[0],
            "answer": "".join(packed(total, 32) for total in sums),
        }

    return {"valid": [case(5, 1), case(61, 7), case(970, 40)]}


FILES = {
    "point-keys": point_keys(),
    "point-queries": point_queries(),
    "grid-queries": grid_queries(),
    "buckets": bucket_queries(),
}
