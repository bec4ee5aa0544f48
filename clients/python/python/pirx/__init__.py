"""Look keys up on pirx servers, so that they do not learn which."""

from ._client import AsyncClient, Client
from ._errors import DamagedError, Error, InvalidError, ServerError, UnsupportedError
from ._results import Fault, Lookup, Stats

__all__ = [
    "AsyncClient",
    "Client",
    "DamagedError",
    "Error",
    "Fault",
    "InvalidError",
    "Lookup",
    "ServerError",
    "Stats",
    "UnsupportedError",
]
