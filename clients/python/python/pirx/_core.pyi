from collections.abc import Awaitable, Mapping
from typing import Self, final

from ._results import Lookup

__all__ = ["Client", "read_config"]

@final
class Client:
    def __new__(cls, config: bytes, options: Mapping[str, object]) -> Self: ...
    def wait(self, keys: list[str]) -> Lookup: ...
    def start(self, keys: list[str]) -> Awaitable[Lookup]: ...

def read_config(json: bytes) -> str: ...
