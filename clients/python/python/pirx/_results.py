"""What a lookup gives back."""

import json
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any


@dataclass(frozen=True)
class Fault:
    """A server that failed or lied, and was tolerated."""

    server: str
    message: str


@dataclass(frozen=True)
class Stats:
    """What a lookup cost. The bytes are of bodies, over all servers."""

    scheme: str
    queries: str
    bytes_up: int
    bytes_down: int
    seconds: float
    side_bytes: int = 0
    """Of the side files that it had to fetch, which the client then keeps."""
    collude: int = 1
    """The keys were hidden from any this many servers together."""


@dataclass(frozen=True)
class Lookup:
    """For each key its records, all from one version."""

    records: list[list[Any]]
    database: str
    version: str
    newer: str | None
    """A newer version that too few of the servers hold."""
    faults: list[Fault]
    stats: Stats
    malformed: list[int] = field(default_factory=list)
    """In a table of domains or networks, the positions of the keys that are neither."""
    unmet_collude: int | None = None
    """The t that the table is shaped for, if none was set and it could not be had."""


def parse_json(text: str) -> Any:
    """A JSON value, in which a number that would lose digits is a `Decimal`."""
    return json.loads(text, parse_float=_fraction, parse_int=_integer)


def _fraction(text: str) -> float | Decimal:
    rounded, exact = float(text), Decimal(text)
    return rounded if Decimal(repr(rounded)) == exact else exact


def _integer(text: str) -> int | Decimal:
    try:
        return int(text)
    except ValueError:  # Python limits the digits of an integer.
        return Decimal(text)
