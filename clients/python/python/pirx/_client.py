"""The clients, which check their arguments and leave the rest to the core."""

from __future__ import annotations

import asyncio
import json
import os
import threading
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from . import _core
from ._errors import InvalidError
from ._results import Lookup

if TYPE_CHECKING:
    from typing import Self

_DAY = 24 * 60 * 60

# A fork copies no thread, and may copy a lock that is held. So a child takes nothing
# over from its parent, and the last of these stands for this process.
_processes = [object()]
_runtimes: dict[object, _core.Runtime] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _processes.append(object()))


class _Base:
    def __init__(
        self,
        servers: Iterable[str],
        collude: int | None = None,
        tolerate: int = 0,
        publisher: str | Iterable[str] | None = None,
        *,
        database: str | None = None,
        gate: str | None = None,
        manifest: str | None = None,
        scheme: str | None = None,
        queries: Literal["auto", "dense", "point", "buckets", "grid"] = "auto",
        ca: str | None = None,
        tokens: Mapping[str, str] | None = None,
        timeout: float = 30,
        allow_http: bool = False,
        keep_alive: bool = False,
    ) -> None:
        """Checks the settings. Nothing is sent until the first lookup.

        Args:
            servers: An address for each share, in any order.
            collude: The most servers that may collude and learn nothing of the keys.
                The default is the number that the table is shaped for, with a warning
                if that cannot be had.
            tolerate: The most servers that may be dead, slow or wrong in a lookup.
            publisher: Accept only unexpired versions that this public key, or any in
                this list, has signed.
            database: The database's name, where the servers hold several.
            gate: The address of the publisher's gate, if the table is hidden. It needs
                `publisher`, and a token in `tokens`.
            manifest: The text of a `manifest.json`: use that version or fail.
            scheme: A scheme that `pirx plan` lists, in place of the cheapest.
            queries: The kind of query to send. "auto" takes the cheapest.
            ca: Certificate authorities to trust beside the system's, as PEM text.
            tokens: A bearer token for each server's or gate's address that needs one.
            timeout: The seconds for each request, retries included.
            allow_http: Allow plain HTTP beyond this machine, which hides nothing.
            keep_alive: For a busy service: keep connections, merge lookups that
                overlap, and remember for a while which servers are down or slow.
        """
        if not timeout > 0:
            raise InvalidError(f"the timeout must be above 0, and is {timeout}")
        if isinstance(publisher, Iterable) and not isinstance(publisher, str):
            publisher = _strings(publisher, "publisher")
        config = {
            "servers": _strings(servers, "server"),
            "collude": collude,
            "tolerate": tolerate,
            "publisher": publisher,
            "database": database,
            "gate": gate,
            "keep_alive": keep_alive,
        }
        options = {
            "manifest": manifest,
            "scheme": scheme,
            "queries": queries,
            "ca": ca,
            "tokens": dict(tokens or {}),
            "timeout": timedelta(seconds=min(timeout, _DAY)),
            "allow_http": allow_http,
        }
        self._settings = json.dumps(config).encode(), options
        self._cores = {_processes[-1]: _core.Client(*self._settings)}

    def _start(self, keys: Iterable[str]) -> _core.Pending:
        process = _processes[-1]
        if process not in _runtimes:
            _runtimes.setdefault(process, _core.Runtime())
        if process not in self._cores:
            self._cores.setdefault(process, _core.Client(*self._settings))
        return self._cores[process].start(_runtimes[process], _strings(keys, "key"))

    @classmethod
    def from_config(cls, path: str | PathLike[str], **overrides: Any) -> Self:
        """A client with the settings at `path`, a file that `pirx get --config` reads.

        `overrides` are arguments of the constructor, and replace the file's.
        """
        config = json.loads(_core.read_config(Path(path).read_bytes()))
        if "ca" in config and "ca" not in overrides:
            config["ca"] = (Path(path).parent / config["ca"]).read_text("latin-1")
        return cls(**{**config, **overrides})


class Client(_Base):
    """Looks keys up so that no `collude` of the servers learn which.

    A client remembers the manifest, so each lookup after the first is one request to
    each server: one round trip, with `keep_alive`.
    Threads may share it, and others run while it waits.
    """

    def get(self, keys: Iterable[str]) -> list[list[Any]]:
        """Looks `keys` up, and returns the list of records for each, in order.

        A record is a dict for a table's row, the value for JSON, a string for a line,
        and bytes for a file or a raw record. Servers see how many keys there are, and
        nothing else of them. Do not ask again because of what a lookup gave.
        """
        return self.lookup(keys).records

    def lookup(self, keys: Iterable[str]) -> Lookup:
        """Like `get`, but also returns the version, the faulty servers and the cost."""
        pending = self._start(keys)
        try:
            return _warned(pending.wait())
        finally:
            pending.cancel()


class AsyncClient(_Base):
    """A `Client` for asyncio. Cancelling a lookup harms no other."""

    async def get(self, keys: Iterable[str]) -> list[list[Any]]:
        """Looks `keys` up, and returns the list of records for each, in order."""
        return (await self.lookup(keys)).records

    async def lookup(self, keys: Iterable[str]) -> Lookup:
        """Like `get`, but also returns the version, the faulty servers and the cost."""
        pending = self._start(keys)
        outcome = Future[Lookup]()
        outcome.set_running_or_notify_cancel()

        def wait() -> None:
            try:
                outcome.set_result(pending.wait())
            except Exception as error:  # noqa: BLE001
                outcome.set_exception(error)

        try:
            # Not a daemon, so that the interpreter outlives it.
            threading.Thread(target=wait, name="pirx", daemon=False).start()
            return _warned(await asyncio.wrap_future(outcome))
        finally:
            pending.cancel()


def _warned(lookup: Lookup) -> Lookup:
    if lookup.unmet_collude:
        warnings.warn(
            f"the table is shaped for collude={lookup.unmet_collude}, but these "
            f"servers and settings allow only {lookup.stats.collude}",
            stacklevel=4,
        )
    return lookup


def _strings(items: object, noun: str) -> list[str]:
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        found = type(items).__name__
        raise TypeError(f"the {noun}s must be a list of strings, not a single {found}")
    strings = list(items)
    for index, item in enumerate(strings):
        if not isinstance(item, str):
            found = type(item).__name__
            raise TypeError(
                f"each {noun} must be a string, and {noun} {index} is {found}"
            )
    return strings
