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
    """The bytes of side files that the lookup fetched, which the client then keeps."""
    collude: int = 1
    """The most servers that could have colluded and learned nothing of the keys."""


@dataclass(frozen=True)
class Lookup:
    """What a lookup found: for each key its records, all from one version."""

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
    """The table's own `collude`, if none was set and that could not be had."""


def parse_json(text: str) -> Any:
    """Parses the JSON `text`. A number that would lose digits becomes a `Decimal`."""
    return json.loads(text, parse_float=_fraction, parse_int=_integer)


def _fraction(text: str) -> float | Decimal:
    rounded, exact = float(text), Decimal(text)
    return rounded if Decimal(repr(rounded)) == exact else exact


def _integer(text: str) -> int | Decimal:
    try:
        return int(text)
    except ValueError:  # Python limits the digits of an integer.
        return Decimal(text)
