"""The verifiable OPRF of RFC 9497 on ristretto255 (RFC 9496), from those two texts.

It is slow and takes no care of timing, so it is fit only for making vectors.
"""

from hashlib import sha512

P = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, P) % P
SQRT_M1 = pow(2, (P - 1) // 4, P)
CONTEXT = b"OPRFV1-\x01-ristretto255-SHA512"

# A point of edwards25519, as its affine coordinates.
Point = tuple[int, int]
IDENTITY = (0, 1)


def is_negative(x: int) -> bool:
    return x % P % 2 == 1


def absolute(x: int) -> int:
    return (-x if is_negative(x) else x) % P


def sqrt_ratio(u: int, v: int) -> tuple[bool, int]:
    root = u * v**3 * pow(u * v**7, (P - 5) // 8, P) % P
    check = v * root**2 % P
    if check in (-u % P, -u * SQRT_M1 % P):
        root *= SQRT_M1
    return check in (u % P, -u % P), absolute(root)


SQRT_AD_MINUS_ONE = P - sqrt_ratio(-D - 1, 1)[1]
INVSQRT_A_MINUS_D = sqrt_ratio(1, -1 - D)[1]
BASE_Y = 4 * pow(5, -1, P) % P
GENERATOR = (sqrt_ratio(BASE_Y**2 - 1, D * BASE_Y**2 + 1)[1], BASE_Y)


def add(a: Point, b: Point) -> Point:
    product = D * a[0] * b[0] * a[1] * b[1]
    x = (a[0] * b[1] + a[1] * b[0]) * pow(1 + product, -1, P)
    y = (a[1] * b[1] + a[0] * b[0]) * pow(1 - product, -1, P)
    return x % P, y % P


def times(scalar: int, point: Point) -> Point:
    result = IDENTITY
    for bit in f"{scalar:b}":
        result = add(result, result)
        if bit == "1":
            result = add(result, point)
    return result


def encode(point: Point) -> bytes:
    x, y = point
    u1 = (1 + y) * (1 - y)
    u2 = x * y
    inverse = sqrt_ratio(1, u1 * u2**2 % P)[1]
    z_inverse = inverse**2 * u1 * u2 * u2
    denominator = inverse * u2
    if is_negative(u2 * z_inverse):
        x, y = y * SQRT_M1, x * SQRT_M1
        denominator = inverse * u1 * INVSQRT_A_MINUS_D
    if is_negative(x * z_inverse):
        y = -y
    return absolute(denominator * (1 - y)).to_bytes(32, "little")


def map_to_point(uniform: bytes) -> Point:
    t = int.from_bytes(uniform, "little") % 2**255
    r = SQRT_M1 * t**2 % P
    u = (r + 1) * (1 - D**2) % P
    v = (-1 - r * D) * (r + D) % P
    was_square, s = sqrt_ratio(u, v)
    if not was_square:
        s = -absolute(s * t)
    n = (-1 if was_square else r) * (r - 1) * (D - 1) ** 2 - v
    x = 2 * s * v * pow(n * SQRT_AD_MINUS_ONE, -1, P)
    y = (1 - s**2) * pow(1 + s**2, -1, P)
    return x % P, y % P


def expand(message: bytes, purpose: bytes) -> bytes:
    """64 bytes of RFC 9380's `expand_message_xmd`."""
    domain = purpose + CONTEXT + bytes([len(purpose + CONTEXT)])
    first = sha512(bytes(128) + message + b"\x00\x40\x00" + domain).digest()
    return sha512(first + b"\x01" + domain).digest()


def hash_to_group(message: bytes) -> Point:
    uniform = expand(message, b"HashToGroup-")
    return add(map_to_point(uniform[:32]), map_to_point(uniform[32:]))


def hash_to_scalar(message: bytes, purpose: bytes = b"HashToScalar-") -> int:
    return int.from_bytes(expand(message, purpose), "little") % ORDER


def framed(*parts: bytes) -> bytes:
    return b"".join(len(part).to_bytes(2, "big") + part for part in parts)


class Secret:
    def __init__(self, seed: bytes, info: bytes) -> None:
        self.scalar = hash_to_scalar(seed + framed(info) + b"\0", b"DeriveKeyPair")
        self.public = encode(times(self.scalar, GENERATOR))

    def evaluate(self, message: bytes) -> bytes:
        element = encode(times(self.scalar, hash_to_group(message)))
        return sha512(framed(message, element) + b"Finalize").digest()

    def answer(self, blinded: list[Point], nonce: int) -> bytes:
        """Each element evaluated, and then the proof whose random scalar is `nonce`."""
        evaluated = [encode(times(self.scalar, point)) for point in blinded]
        seed = sha512(framed(self.public, b"Seed-" + CONTEXT)).digest()
        composite = IDENTITY
        for index, (point, result) in enumerate(zip(blinded, evaluated)):
            pair = framed(encode(point), result)
            transcript = framed(seed) + index.to_bytes(2, "big") + pair + b"Composite"
            composite = add(composite, times(hash_to_scalar(transcript), point))

        points = [
            composite,
            times(self.scalar, composite),
            times(nonce, GENERATOR),
            times(nonce, composite),
        ]
        transcript = framed(self.public, *map(encode, points)) + b"Challenge"
        challenge = hash_to_scalar(transcript)
        response = (nonce - challenge * self.scalar) % ORDER
        proof = challenge.to_bytes(32, "little") + response.to_bytes(32, "little")
        return b"".join(evaluated) + proof


# The first vector of the RFC's appendix A.1.2.
_RFC = Secret(b"\xa3" * 32, b"test key")
assert _RFC.public.hex().startswith("c803e2cc6b05fc15064549b5920659ca")
assert _RFC.evaluate(b"\0").hex().startswith("b58cfbe118e0cb94d79b5fd6a6dafb98")
