"""An exception for each kind of failure."""


class Error(Exception):
    """The base of all pirx errors. Raised itself for a local one, like a full disk."""


class InvalidError(Error, ValueError):
    """An argument or a setting is wrong."""


class UnsupportedError(Error):
    """This table's code or format cannot do what was asked."""


class DamagedError(Error):
    """Answers or a manifest fail authentication."""


class ServerError(Error):
    """A server is unreachable, refuses, or disagrees with the others."""


def of_kind(kind: str, message: str) -> Error:
    kinds = {
        "Invalid": InvalidError,
        "Unsupported": UnsupportedError,
        "Damaged": DamagedError,
        "Server": ServerError,
    }
    return kinds.get(kind, Error)(message)
