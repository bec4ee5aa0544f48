from collections.abc import Mapping
from typing import Self, final

from ._results import Lookup

__all__ = ["Client", "Pending", "Runtime", "read_config"]

@final
class Runtime:
    def __new__(cls) -> Self: ...

@final
class Client:
    def __new__(cls, config: bytes, options: Mapping[str, object]) -> Self: ...
    def start(self, runtime: Runtime, keys: list[str]) -> Pending: ...

@final
class Pending:
    def wait(self) -> Lookup: ...
    def cancel(self) -> None: ...

def read_config(json: bytes) -> str: ...
