"""What the vectors of queries and of tables are both made from."""

from blake3 import blake3


def noise(label, length):
    return blake3(label.encode()).digest(length)


def number(data):
    return int.from_bytes(data, "little")
